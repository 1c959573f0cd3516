"""A jump's expectation on fewer nodes than the grid has, so that its cost grows little faster than the grid.

It is smoother than u, so only some rows are integrated and the rest interpolated. And it averages u, so it can read
a restriction of u that keeps its integral, as in multilevel integration (Brandt and Lubrecht, 1990). The kept nodes
close up as levels refine, but what falls between them, such as a table's kinks, can be lost alike on each. So
`accuracy.sources.KeptNodes` solves the last level again with others.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..grids.axis import StretchedAxis
from ..grids.interpolation import weights_at
from ..kernels.jumps import Factor
from .interpolation import weights_along
from .mesh import Mesh

#: From this fineness on, only some rows of a line are integrated.
_THINNED = 200
#: There they are this many to the sizes' spread. They close up as fast as the differences' error falls, to this many.
_ROWS, _MOST_ROWS = 30, 128
#: Restricting u pays from so many nodes times sizes on, and along an axis that keeps under this share of its nodes.
_WORTH, _KEPT = 30_000, 0.75
#: It keeps at least this many nodes across the bulk of the sizes. Many small jumps would each lose a little of u.
_LEAST = 4
#: The rest is for a jump that spans one axis, and for one that spans more, which smooths nothing across its path.
#: A kept cell is this many cells long, times the cube root of their multiple. Its error of sixth order then falls about
#: as fast as what extrapolation leaves. So many kept nodes interpolate, and the rule has so many times its points.
_RATIO, _BETWEEN, _POINTS = (1.2, 0.9), (8, 6), (2, 1)

#: For an axis, by node: its cell over the distance in which the expectation varies. That is for the narrowest part of
#: the sizes' law, or if so told for its bulk.
Variation = Callable[[int, bool], Array]


@dataclass(frozen=True)
class Coarsening:
    """Which nodes of a mesh are kept.

    Attributes
    ----------
    kept
        Their indices, for the axes that lose any.
    between
        The kept nodes from which another is interpolated.
    coarse
        Their mesh, if u is restricted to them.
    finer
        How many times its usual points the rule for the size needs. Over rough data a rule's error changes from row
        to row, and diffusion averages that out only if all are there.
    """

    mesh: Mesh
    kept: Mapping[int, Array]
    between: int = 0
    finer: float = 1.0
    coarse: Mesh | None = None

    @property
    def columns(self) -> Mesh:
        """The mesh on which the integral reads u."""
        return self.coarse or self.mesh

    @property
    def width(self) -> int:
        """The nodes along an axis from which it reads a value, or 0 for as many as usual."""
        return self.between if self.coarse else 0

    def around(self, integral: Factor) -> list[Factor]:
        """The factors of the whole, from the integral on the kept nodes."""
        shape, down, up = list(self.mesh.grid.shape), [], []
        for axis, kept in self.kept.items():
            spread, view = self._interpolation(axis), (math.prod(shape[:axis]), math.prod(shape[axis + 1 :]))
            up.append(_factor(spread, *view))
            if self.coarse:
                down.append(_factor(self._restriction(axis, spread), *view))
            shape[axis] = kept.size
        return [*down, integral, *up[::-1]]

    def _interpolation(self, axis: int) -> Any:
        from scipy import sparse

        x, kept = self.mesh.grid.nodes[axis], self.kept[axis]
        columns, shares = (
            weights_along(self.coarse, axis, x, self.between)
            if self.coarse
            else weights_at(x[kept], x, self.between)
        )
        spread = sparse.csr_matrix(
            (shares.ravel(), columns.ravel(), np.arange(x.size + 1) * columns.shape[1]), (x.size, kept.size)
        )
        spread.eliminate_zeros()
        return spread

    def _restriction(self, axis: int, spread: Any) -> Any:
        """The values at the kept nodes, and their share of what their interpolant misses. The ends take none."""
        from scipy import sparse

        grid, kept = self.mesh.grid, self.kept[axis]
        cells = np.gradient(grid.coordinates[axis].forward(grid.nodes[axis]))
        own, inside = sparse.identity(cells.size, format="csr"), np.ones(kept.size)
        inside[[0, -1]] = 0.0
        weighed = spread.T.multiply(cells).tocsr()
        gather = sparse.diags(inside / (weighed @ np.ones(cells.size))) @ weighed
        return (own[kept] + gather @ (own - spread @ own[kept])).sorted_indices()


def _factor(matrix: Any, before: int, after: int) -> Factor:
    return Factor(matrix.indptr.astype(np.int64), matrix.indices, matrix.data, before, matrix.shape[1], after)


def _kept(density: Array, start: int, phase: float = 0.5) -> Array:
    """Each node counts for its `density`. The count is `phase` at `start`, so that widening changes none of them."""
    progress = np.cumsum(np.fmin(density, 1.0))
    progress -= progress[start] - phase
    return np.union1d(np.unique(np.floor(progress), return_index=True)[1], [density.size - 1])


def rows_alone(mesh: Mesh, span: range, variation: Variation, fineness: int, monotone: bool) -> Coarsening:
    """On a fine line, fewer rows that each read u itself."""
    if len(span) > 1 or fineness < _THINNED:
        return Coarsening(mesh, {})
    axis, between = span[0], 2 if monotone else mesh.width + 3
    rate = min(_ROWS * (fineness / _THINNED) ** ((mesh.width - 1) / between), _MOST_ROWS)
    near = range(mesh.grid.shape[axis])[mesh.grid.window[axis]]
    kept = _kept(variation(axis, False) * rate, near.start)
    if kept.size == mesh.grid.shape[axis]:
        return Coarsening(mesh, {})
    thinning = len(near) / max(int(np.ptp(kept.searchsorted([near.start, near.stop]))), 1)
    return Coarsening(mesh, {axis: kept}, between, thinning)


def both_ways(
    mesh: Mesh,
    span: range,
    moved: Collection[int],
    variation: Variation,
    fineness: int,
    sizes: int,
    phase: float,
) -> Coarsening:
    """For a level of second order, the fewest nodes on which wide stencils still do better than its extrapolation."""
    grid, kept, several = mesh.grid, {}, len(span) > 1
    moved = [axis for axis in moved if not grid.discrete[axis]]
    if grid.size * sizes < _WORTH or mesh.idle or not moved:
        return Coarsening(mesh, {})
    bulk = {axis: variation(axis, True) for axis in moved}
    for axis in span:
        own, x = grid.axes[axis], grid.nodes[axis]
        if not isinstance(own, StretchedAxis) or mesh.rules[axis].broken:
            continue
        cells = np.gradient(own.stretching.stretch(own.coordinate.forward(x)))
        density = cells / own.spacing * own.multiple ** (2 / 3) / _RATIO[several]
        if several:
            least = min([np.median(bulk[a][grid.window[a]]) for a in moved])
        else:
            rate = _ROWS * (fineness / _THINNED) ** (2 / _BETWEEN[several])
            density, least = np.minimum(density, rate * variation(axis, False)), bulk[axis]
        nodes = _kept(np.maximum(density, _LEAST * least), grid.window[axis].start, phase)
        if 2 * _BETWEEN[several] < nodes.size < _KEPT * x.size:
            kept[axis] = nodes
    if not kept:
        return Coarsening(mesh, {})
    coarse = grid.with_nodes({axis: grid.nodes[axis][nodes] for axis, nodes in kept.items()})
    return Coarsening(mesh, kept, _BETWEEN[several], _POINTS[several], Mesh(coarse, mesh.closures))
