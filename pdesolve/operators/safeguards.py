"""What a branch must not do: lead out through an end that has no condition, or outgrow an implicit step."""

from __future__ import annotations

import numpy as np

from ..errors import ProblemError
from ..spec.equation import DISCOUNT
from .hamiltonian import Branch
from .mesh import Mesh
from .terms import Terms

#: An implicit step has its pole where the rate of growth times its length is 1. Rates are held below this.
MOST_GROWTH = 0.5
#: A coefficient counts as zero at an end if it is under this share of its size at the nodes beside it.
_VANISHING = 1e-6
_ZERO = np.float64(0.0)


def check_degenerate_ends(mesh: Mesh, branch: Branch) -> None:
    """An end without a condition must have no diffusion, and no outward drift."""
    grid = mesh.grid
    for axis, side in mesh.closures.degenerate:
        outward = (2 * side - 1) * branch.terms.get((axis,), _ZERO)
        if branch.slopes and (swing := branch.swing((axis,))) is not None:
            outward = outward + swing
        for cause, values in (
            ("volatility is not zero", branch.terms.get((axis, axis), _ZERO)),
            ("drift points outward", outward),
        ):
            values = np.array(values, ndmin=grid.ndim) if values.ndim < grid.ndim else values
            edge = values[grid.edge(axis, side)]
            worst, beside = edge.item(edge.argmax()), slice(-3, None) if side else slice(3)
            if worst > 0 and worst > _VANISHING * np.abs(values[grid.index(axis, beside)]).max():
                name = grid.names[axis]
                pair = "None, ps.Dirichlet(value)" if side else "ps.Dirichlet(value), None"
                raise ProblemError(
                    f'The {"upper" if side else "lower"} end of "{name}" needs a boundary condition: at '
                    f'{name}={grid.nodes[axis][-side]:g} the {cause}. Give one, as in boundary={{"{name}": ({pair})}}, '
                    "or make that end infinite."
                )


def limit_far_drift(mesh: Mesh, terms: Terms, step: float) -> None:
    """Cap the drift at a far field, in place, where a step could not follow the growth that it causes.

    Such an end lets u grow as a price does, at the price's rate less the discount. In an extreme corner of the
    grid, this can put an implicit step on its pole. The cap lifts as the steps shorten.
    """
    grid = mesh.grid
    for axis, side, boundary in mesh.closures.far:
        if (axis,) not in terms:
            continue
        x, drift = grid.nodes[axis], terms[axis,]
        if boundary.confines and not step:
            terms[axis,] = np.where(
                grid.along(axis, x == x[-side]) & ((2 * side - 1) * drift > 0), 0.0, drift
            )
            continue
        if not (slope := boundary.outgrowth(side, x[-side])[0]):
            continue
        edge = drift[grid.edge(axis, side)] if drift.ndim >= grid.ndim - axis else drift
        if edge.item(edge.argmax() if side else edge.argmin()) * slope * step > MOST_GROWTH:
            most = MOST_GROWTH / step + mesh.closures.discount_shares[axis] * np.maximum(
                terms.get(DISCOUNT, 0.0), 0.0
            )
            terms[axis,] = np.where(
                grid.along(axis, x == x[-side]) & (drift * slope > most), most / slope, drift
            )


def tilt_far_faces(mesh: Mesh, terms: Terms) -> None:
    """A far field's face takes no mixed derivative. Where u grows across it, put that back as a drift along it.

    This is a change of numeraire. Without it the face could outgrow its discount, though u does not.
    """
    grid = mesh.grid
    for axis, side, boundary in mesh.closures.far:
        for other in range(grid.ndim) if boundary.tilt else ():
            if other != axis and (mixed := terms.get((min(axis, other), max(axis, other)))) is not None:
                x = grid.nodes[axis]
                slope = boundary.tilt / boundary.coordinate.unit(x[-side])
                drift, face = terms.get((other,), _ZERO), grid.edge(axis, side)
                shape = np.broadcast_shapes(drift.shape, mixed.shape, grid.along(axis, x).shape)
                terms[other,] = np.array(np.broadcast_to(drift, shape))
                terms[other,][face] += slope * np.broadcast_to(mixed, shape)[face]


def limit_discount(terms: Terms, step: float) -> bool:
    """Cap a negative discount, in place, short of the pole of an implicit step. Returns whether it had to."""
    discount = terms.get(DISCOUNT)
    if discount is None or (discount.min() if discount.ndim else discount) * step >= -MOST_GROWTH:
        return False
    terms[DISCOUNT] = np.maximum(terms[DISCOUNT], -MOST_GROWTH / step)
    return True
