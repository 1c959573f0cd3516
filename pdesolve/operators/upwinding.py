"""Upwinding, as the least artificial diffusion that keeps both neighbours' weights non-negative.

Differences stay central wherever they can (Wang and Forsyth, 2008).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array
from ..grids.differences import van_leer
from ..kernels.table import SPAN
from ..spec.equation import SOURCE
from .hamiltonian import Branch
from .mesh import Mesh
from .terms import add_term

#: By a square-root end this many nodes may be upwinded on every level, which is an error of second order.
_ROOT_NODES = 8
#: Upwinding on more than this share of the nodes leaves an error of first order.
_WIDESPREAD = 0.25
#: An incremental correction scales the weights by at most this factor, up or down.
_FACTOR = 2.0


class Upwinding:
    """Adds artificial diffusion on one mesh, and remembers how much was needed.

    Parameters
    ----------
    excess
        How many times over to add it where there is a real diffusion too: 0, or 1 to measure its effect.
    responsive
        Whether the drift follows the solution's slope continuously.
    incremental
        Whether corrections scale the weights, as in Harten's (1983) limited scheme. In the source they are an
        income, which an intervention could return to again and again.

    Attributes
    ----------
    widespread
        Whether it was needed on much of the grid.
    swamped
        Whether it has outweighed a real diffusion. Levels then converge, for a while, to the limit without that
        diffusion, and comparing them does not show it.
    """

    def __init__(self, mesh: Mesh, excess: float, responsive: bool, incremental: bool) -> None:
        self._incremental = incremental
        self.mesh, self.excess, self.responsive = mesh, excess, responsive
        self.widespread = self.swamped = False
        #: By axis: the diffusion that a drift of 1 and of −1 needs, and whether more than the ends are upwinded.
        self.spans = []
        for axis, rule in enumerate(mesh.rules):
            rising, falling = mesh.weights(axis, SPAN).copy(), mesh.weights(axis, SPAN + 1).copy()
            if not rule.upwind:
                # The node beside an extrapolating end always is, or the two could feed each other's ripples.
                lo, hi = rule.boundaries
                inner = slice(1 + lo.extrapolates, -1 - hi.extrapolates)
                rising[inner] = falling[inner] = 0.0
            self.spans.append((rising, falling, rule.upwind))

    def apply(self, branch: Branch, differences: Callable[[tuple[int, ...]], Array] | None = None) -> bool:
        """Change a branch's diffusions in place, by enough for the whole of its ball. Returns whether any.

        Given the `differences` of a guess of u, the source takes the added diffusion out again where that guess is
        smooth. This deferred correction is of second order, and keeps the matrix monotone.
        """
        terms, grid, changed = branch.terms, self.mesh.grid, False
        for axis, (rising, falling, upwind) in enumerate(self.spans):
            drift = terms.get((axis,))
            if branch.slopes and (swing := branch.swing((axis,))) is not None:
                drift = terms.get((axis,), 0.0)
                needed = np.maximum((drift + swing) * rising, (drift - swing) * falling)
            elif drift is not None:
                needed = np.maximum(drift * rising, drift * falling)
            else:
                continue
            if upwind and self.responsive and np.ndim(drift) >= grid.ndim - axis:
                needed = np.maximum(needed, self._rarefaction(axis, drift) * rising)
            diffusion = terms.get((axis, axis), 0.0)
            short = needed > diffusion
            if not (count := np.count_nonzero(short)):
                continue
            terms[axis, axis] = np.maximum(diffusion, needed)
            if upwind:
                changed = True
                swamped = short & (diffusion > 0)
                if grid.coordinates[axis].square_root:
                    swamped &= self.felt(axis)
                self.note(0.0 if differences else count / short.size, bool(np.count_nonzero(swamped)))
                if self.excess:
                    terms[axis, axis] += self.excess * swamped * (needed - diffusion)
            if differences:
                curvature = differences((axis, axis))
                correction = (diffusion - terms[axis, axis]) * self._curvature(axis, curvature, drift)
                if self._incremental and not branch.slopes:
                    whole = drift * differences((axis,)) + terms[axis, axis] * curvature
                    factor = 1 + np.nan_to_num(correction / whole).clip(1 / _FACTOR - 1, _FACTOR - 1)
                    terms[(axis,)], terms[axis, axis] = factor * drift, factor * terms[axis, axis]
                else:
                    add_term(terms, SOURCE, correction)
        return changed

    def note(self, share: float, swamped: bool) -> None:
        """Record that this share of the nodes was upwinded with no correction, and whether that swamped a diffusion."""
        self.widespread, self.swamped = self.widespread or bool(share > _WIDESPREAD), self.swamped or swamped

    def felt(self, axis: int) -> Array:
        """The nodes along an axis at which upwinding can swamp a diffusion."""
        grid = self.mesh.grid
        coordinate, nodes = grid.coordinates[axis], np.arange(grid.shape[axis])
        inward = nodes if coordinate.limits[1] else nodes[::-1]
        return grid.along(axis, (inward >= _ROOT_NODES * coordinate.square_root) & self.spans[axis][2])

    def limited(self, axis: int) -> Array:
        """The nodes along an axis at which it may be corrected. The one beside an extrapolating end stays upwinded."""
        allowed = np.ones(self.mesh.grid.shape[axis], bool)
        for node, boundary in zip((1, -2), self.mesh.rules[axis].boundaries):
            allowed[node] &= not boundary.extrapolates
        return self.mesh.grid.along(axis, allowed)

    def _curvature(self, axis: int, own: Array, drift: Any) -> Array:
        """A node's second difference, limited by that of the node it drifts to."""
        inner, index = np.arange(own.shape[axis - self.mesh.grid.ndim]), self.mesh.grid.index
        below, above = (own[index(axis, (inner + step).clip(1, inner.size - 2))] for step in (-1, 1))
        return van_leer(own, np.where(drift > 0, above, below) * self.limited(axis))

    def _rarefaction(self, axis: int, drift: Array) -> Array:
        """The neighbours' speed, at nodes from which they drift apart: an entropy fix.

        A drift that follows the slope can be zero at a symmetric kink, which would then stand for ever.
        """
        speed, index = np.zeros(drift.shape), self.mesh.grid.index
        before, after = drift[index(axis, slice(None, -2))], drift[index(axis, slice(2, None))]
        speed[index(axis, slice(1, -1))] = np.maximum(np.minimum(-before, after), 0.0)
        return speed
