"""A grid with one equation's boundary conditions: its differences, and the values and slopes on its faces."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ..grids.differences import FOLDED, NARROW, ONE_SIDED, Bands, Basis, slope_closure
from ..grids.grid import Grid
from ..grids.smoothing import beside
from ..kernels import wide
from ..kernels.lanes import WIDTH
from ..kernels.stencil import fill_weights
from ..kernels.table import BEND, CHORD, FIRST, LIVE, SECOND, SHARE, SLOTS, DirichletNodes, Stencil
from .boundaries import NeumannBoundary, ReflectingCut
from .linear import Difference, LinearTerm, Product
from .treatment import Closures

#: What given slopes add to each difference on their faces, by the axes differentiated.
Slopes = dict[tuple[int, ...], Array]

#: The nodes along an idle axis.
_FEW = 4


class Mesh:
    """Differences with stencils of `width` points, closed at the boundaries.

    Attributes
    ----------
    stencil
        The three-point weights as kernels read them, if there are at most three axes.
    idle
        The axes along which it has been `narrowed`.
    """

    idle: Sequence[int] = ()

    def __init__(self, grid: Grid, closures: Closures, width: int = 3) -> None:
        self.grid, self.closures, self.rules, self.width = grid, closures, closures.rules, width
        self._differences: dict[tuple[int, ...], LinearTerm] = {}
        #: The interpolation weights that were last asked for, the latest last.
        self.interpolations: dict[Any, Any] = {}
        slots, sizes = SLOTS.get(grid.ndim, range(grid.ndim)), [1] * max(grid.ndim, 3)
        table = np.zeros((len(sizes), SHARE + 1, max(grid.shape) + WIDTH))
        table[:, LIVE, 0] = 1.0
        self._weights = []
        for slot, x, coordinate, rule, share in zip(
            slots, grid.nodes, grid.coordinates, self.rules, closures.discount_shares
        ):
            weights, sizes[slot] = table[slot], x.size
            if coordinate.geometric:
                fill_weights(x, rule.fit * coordinate.linear_growth, coordinate.origin, weights)
            else:
                fill_weights(x, rule.fit, math.nan, weights)
            weights[SHARE, 0] = share
            for boundary, node, inward in zip(rule.boundaries, (0, x.size - 1), (1, 0)):
                weights[LIVE, node] = not boundary.fixed
                if closure := boundary.closure(coordinate, rule.fit, x[node], x[node + 2 * inward - 1]):
                    weights[FIRST + inward, node], weights[SECOND + inward, node] = closure
                    weights[BEND, node] = 0.0
            self._weights.append(weights[:, : x.size])
        self.stencil = Stencil(table, *sizes[:3])

    def narrowed(self, idle: Sequence[int]) -> Mesh:
        """For a function that is constant along these axes: a few of their nodes by the points, between mirrors."""
        grid, mirrors = self.grid, (NeumannBoundary(), NeumannBoundary())
        starts = {axis: min(grid.window[axis].start, grid.shape[axis] - _FEW) for axis in idle}
        rules = [
            replace(rule, boundaries=mirrors) if a in idle else rule for a, rule in enumerate(self.rules)
        ]
        mesh = Mesh(
            grid.with_nodes({axis: grid.nodes[axis][start : start + _FEW] for axis, start in starts.items()}),
            Closures(rules, grid.coordinates),
            self.width,
        )
        mesh.idle = idle
        return mesh

    def thinned(self, values: Array) -> Array:
        """Values on this mesh, with one node left along each `idle` axis, so that they broadcast against any."""
        for axis in self.idle:
            values = values[self.grid.index(axis, slice(1))]
        return values

    @functools.cached_property
    def line(self) -> Stencil:
        """The stencil of all lines along the last axis, end to end. It is the whole if the other axes are discrete."""
        if (grid := self.grid).ndim == 1:
            return self.stencil
        table = np.zeros((3, SHARE + 1, grid.size + WIDTH))
        table[:, LIVE, 0] = 1.0
        table[2, :, : grid.size] = np.tile(self._weights[-1], grid.size // grid.shape[-1])
        return Stencil(table, 1, 1, grid.size)

    def weights(self, axis: int, row: int) -> Array:
        """One row of an axis's three-point weights, shaped to broadcast against the grid."""
        return self.grid.along(axis, self._weights[axis][row])

    @property
    def live(self) -> Array:
        """Where the equation holds: everywhere but on Dirichlet faces."""
        return functools.reduce(np.multiply, (self.weights(axis, LIVE) for axis in range(self.grid.ndim))) > 0

    @functools.cached_property
    def far(self) -> Array:
        """The far fields' faces, whose rows need not be monotone."""
        far = np.zeros(self.grid.shape, bool)
        for axis, side, _ in self.closures.far:
            far[self.grid.edge(axis, side)] = True
        return far

    @functools.cached_property
    def inner(self) -> tuple[slice, ...]:
        """The nodes that are not in the outer sixth toward a far field, and all those around the points."""
        cuts = [[0, size] for size in self.grid.shape]
        for axis, side, _ in self.closures.far:
            size, window = self.grid.shape[axis], self.grid.window[axis]
            cuts[axis][side] = max(size - size // 6, window.stop) if side else min(size // 6, window.start)
        return tuple([slice(*cut) for cut in cuts])

    @property
    def inner_point(self) -> dict[str, Array]:
        """The nodes, but just inside Dirichlet faces, where the coefficients are not used and need not be finite."""
        point = dict(self.grid.point)
        for axis, side, _ in self.closures.dirichlet:
            name, x = self.grid.names[axis], self.grid.nodes[axis]
            point[name] = point[name].copy()
            point[name].flat[-side] = 0.5 * (x[-side] + x[-2 if side else 1])
        return point

    def difference(self, axes: tuple[int, ...]) -> LinearTerm:
        """The difference along one or two axes. On a fitted axis, the second one is that in the fitted variable."""
        if axes not in self._differences:
            if len(set(axes)) == 2:
                term: LinearTerm = Product(
                    *(Difference(self.grid, a, self._bands(a, CHORD)) for a in axes[::-1])
                )
            else:
                term = Difference(
                    self.grid, axes[0], self._bands(axes[0], FIRST if len(axes) == 1 else SECOND)
                )
            self._differences[axes] = term
        return self._differences[axes]

    def _bands(self, axis: int, row: int) -> Bands:
        weights = self._weights[axis]
        lower, upper = (-weights[row], weights[row]) if row == CHORD else weights[row : row + 2]
        if self.width == 3:
            return {-1: lower, 1: upper}
        kind = {FIRST: wide.FIRST, SECOND: wide.SECOND, CHORD: wide.CHORD}[row]
        bands = self.wide_weights[axis, kind, :, : lower.size]
        return {offset: bands[wide.REACH + offset] for offset in range(1 - self.width, self.width) if offset}

    @functools.cached_property
    def bases(self) -> list[Basis]:
        """For each axis, the functions that wide stencils fit."""
        along = zip(self.grid.nodes, self.grid.coordinates, self.rules)
        return [Basis(x, coordinate, rule.fit, self.width) for x, coordinate, rule in along]

    @functools.cached_property
    def wide_weights(self) -> Array:
        """The weights for this mesh's own width, laid out as `kernels.wide` reads them."""
        grid, reach, most = self.grid, wide.REACH, max(self.grid.shape) + WIDTH
        weights = np.zeros((grid.ndim, 3, wide.OFFSETS, most))
        for axis, (x, rule) in enumerate(zip(grid.nodes, self.rules)):
            own, compact = weights[axis], self._weights[axis]
            ends = [self._closure(axis, side) for side in (0, 1)]
            if self.width == 3:
                for kind, row in ((wide.FIRST, FIRST), (wide.SECOND, SECOND)):
                    lower, upper = compact[row : row + 2]
                    own[kind, reach - 1 : reach + 2, : x.size] = lower, -lower - upper, upper
            else:
                self.bases[axis].differences(ends, grid.skirts[axis], reach, own)
            for side, (boundary, node) in enumerate(zip(rule.boundaries, (0, x.size - 1))):
                inward = 1 - 2 * side
                if isinstance(boundary, NeumannBoundary) and ends[side] != NARROW and self.width > 3:
                    shares = slope_closure(x[::inward], self.width)[0]
                    own[:, :, node] = 0.0
                    own[wide.SECOND, reach + inward * np.arange(shares.size + 1), node] = (
                        -shares.sum(),
                        *shares,
                    )
                elif not own[wide.FIRST, reach, node]:
                    for kind, row in ((wide.FIRST, FIRST), (wide.SECOND, SECOND)):
                        weight = own[kind, reach + inward, node] = compact[row + 1 - side, node]
                        own[kind, reach, node] = -weight
            own[wide.CHORD, :, 1 : x.size - 1] = own[wide.FIRST, :, 1 : x.size - 1]
        return weights

    def _closure(self, axis: int, side: int) -> int:
        """How wide stencils fit in by an end."""
        boundary, coordinate = self.rules[axis].boundaries[side], self.grid.coordinates[axis]
        if boundary.extrapolates or isinstance(boundary, ReflectingCut):
            return NARROW
        if coordinate.square_root and coordinate.forward(self.grid.nodes[axis][-side]) in coordinate.limits:
            return FOLDED
        return ONE_SIDED

    def derivative(self, values: Array, axes: tuple[int, ...], slopes: Slopes) -> Array:
        """The derivative that a coefficient sees, along no, one or two axes. `slopes` is from `neumann_terms`."""
        if not axes:
            return values
        result, axis = self.difference(axes).apply(values), axes[0]
        if axes == (axis, axis):
            if axis in self.closures.fitted:
                result += self.weights(axis, BEND) * self.difference((axis,)).apply(values)
            for side, boundary in enumerate(self.rules[axis].boundaries):
                if not boundary.curved:
                    # Nothing multiplies it there, but a coefficient may divide by it.
                    result[self.grid.index(axis, -side)] = result[self.grid.index(axis, -2 if side else 1)]
        return result + slopes[axes] if axes in slopes else result

    def neumann_terms(self, time: Any) -> Slopes:
        """What the given slopes add to each difference."""
        grid, terms = self.grid, dict[tuple[int, ...], Any]()
        for axis, side, given in self.closures.neumann:
            x, face = grid.nodes[axis], np.zeros(grid.shape[axis])
            face[-side] = 1.0
            slope = given({**grid.face(axis, side), "t": time}) * grid.along(axis, face)
            bend = slope_closure(x[:: 1 - 2 * side], 2 if self.width == 3 else self.width)[1]
            parts = {(axis,): slope, (axis, axis): slope * bend}
            for other in range(max(grid.ndim - slope.ndim, 0), grid.ndim):
                if other != axis and slope.shape[other - grid.ndim] > 1:
                    # Where two such faces meet, each knows the whole mixed derivative.
                    share = np.ones(grid.shape[other])
                    share[[0, -1]] = [
                        1 - 0.5 * isinstance(end, NeumannBoundary) for end in self.rules[other].boundaries
                    ]
                    turn = self._gradient(slope, other)
                    parts[min(axis, other), max(axis, other)] = turn * grid.along(other, share)
            for axes, part in parts.items():
                terms[axes] = terms.get(axes, 0.0) + part
        return terms

    def _gradient(self, values: Array, axis: int) -> Array:
        """The derivative of given values along an axis, at its ends too."""
        x, position = self.grid.nodes[axis], axis - self.grid.ndim
        if self.width == 3:
            return np.gradient(values, x, axis=position, edge_order=2)
        indices, weights = self.bases[axis].weights_at(x, 1)
        return (values.swapaxes(position, -1)[..., indices] * weights).sum(axis=-1).swapaxes(position, -1)

    def dirichlet(self, time: Any, obstacles: tuple[Array, Array] | None = None) -> DirichletNodes:
        """The nodes on Dirichlet faces and their values at these times, held between the obstacles."""
        grid = self.grid
        if not self.closures.dirichlet:
            return DirichletNodes(_NO_NODES, _NO_VALUES, np.zeros(grid.size // grid.shape[-1] + 1, np.int64))
        nodes, places, start = _dirichlet_layout(
            grid.shape, tuple([face[:2] for face in self.closures.dirichlet])
        )
        values = np.empty((np.size(time), nodes.size))
        # Where faces meet, the first has the say.
        for (axis, side, boundary), place in zip(self.closures.dirichlet[::-1], places[::-1]):
            face = {**grid.face(axis, side), "t": time}
            value = boundary.value(face)
            if boundary.discontinuous:
                below, above = (boundary.value(face | self._beside(axis, limit)) for limit in (0, 1))
                value = 0.5 * (below + above)
            if obstacles:
                value = np.clip(value, *(bound[grid.edge(axis, side)] for bound in obstacles))
            values[:, place] = value
        return DirichletNodes(nodes, values, start)

    def _beside(self, face: int, side: int) -> dict[str, Array]:
        """The other axes' nodes, with the anchored ones just to one side."""
        grid = self.grid
        return {
            name: grid.along(axis, beside(grid.nodes[axis], grid.anchors[axis], side))
            for axis, name in enumerate(grid.names)
            if axis != face
        }


@functools.lru_cache(32)
def _dirichlet_layout(
    shape: tuple[int, ...], faces: tuple[tuple[int, int], ...]
) -> tuple[Array, list[Array], Array]:
    """The nodes on these faces, each face's places among them, and where each row of the grid starts there."""
    ranges = list(map(np.arange, shape))
    on = [
        np.ravel_multi_index(np.ix_(*ranges[:a], ranges[a][[-side]], *ranges[a + 1 :]), shape)
        for a, side in faces
    ]
    nodes = np.unique(np.concatenate([face.ravel() for face in on]))
    return (
        nodes,
        list(map(nodes.searchsorted, on)),
        nodes.searchsorted(np.arange(0, math.prod(shape) + 1, shape[-1])),
    )


_NO_NODES, _NO_VALUES = np.zeros(0, np.int64), np.zeros((1, 0))
