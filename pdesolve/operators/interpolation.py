"""u off the nodes, as events and jumps read it: interpolated inside the grid, and continued beyond it."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..grids.interpolation import NO_BREAKS, Weights, combine, tensor_product, weights_at
from .boundaries import FarField
from .linear import LinearTerm
from .mesh import Mesh

#: Where cells grow so fast that a cubic's weights add up to more than this in size, it would magnify every
#: ripple, and a straight line takes its place.
_LEBESGUE = 4.0
#: A continuation is fixed by the end and by a node this share of the distance inside it, within the outer
#: share of the nodes. A baseline in proportion to the distance keeps the weights, and so the iteration, tame.
_BASELINE, _OUTER = 1 / 3, 0.1
#: A mesh remembers the last so many sets of weights, for up to so many points in all.
_REMEMBERED_SETS, _REMEMBERED_POINTS = 24, 1 << 18


class Interpolation(LinearTerm):
    """The map from u on the grid to u at some points, one array for each axis. It is the linear part of an event."""

    def __init__(self, mesh: Mesh, points: Sequence[Array], width: int = 4) -> None:
        self.grid = mesh.grid
        self._weights = [
            _remembered(mesh, axis, np.asarray(x, dtype=float), width) for axis, x in enumerate(points)
        ]

    def apply(self, u: Array) -> Array:
        if u.ndim > self.grid.ndim:
            return np.array([self.apply(state) for state in u])
        return combine(u, self._weights)

    def apply_transpose(self, p: Array) -> Array:
        shape = np.broadcast_shapes(*(indices.shape[:-1] for indices, _ in self._weights))
        spread = p.reshape(-1, math.prod(shape)) @ self.matrix()
        return spread.reshape(*p.shape[: p.ndim - len(shape)], *self.grid.shape)

    def matrix(self) -> Any:
        return _rows_of(tensor_product(self._weights, self.grid.shape), self.grid.size)


def _remembered(mesh: Mesh, axis: int, x: Array, width: int) -> Weights:
    """The weights along one axis. A run of like events asks for the same ones again and again."""
    key = (axis, width, x.shape, x.tobytes()) if x.size <= _REMEMBERED_POINTS else None
    if (weights := mesh.interpolations.pop(key, None)) is None:
        weights = _on_nodes(mesh.grid.nodes[axis], x) or weights_along(mesh, axis, x, width)
    if key:
        (kept := mesh.interpolations)[key] = weights
        while len(kept) > _REMEMBERED_SETS or sum([math.prod(own[2]) for own in kept]) > _REMEMBERED_POINTS:
            del kept[next(iter(kept))]
    return weights


def _on_nodes(nodes: Array, x: Array) -> Weights | None:
    """A single weight for each point, if all are nodes, as along an axis that an event does not move."""
    index = nodes[:-1].searchsorted(x)[..., np.newaxis]
    return (index, np.ones(index.shape)) if np.array_equal(nodes[index[..., 0]], x) else None


def _rows_of(weights: Weights, size: int) -> Any:
    """A sparse matrix with a row for each point."""
    from scipy import sparse

    columns, shares = weights
    pointers = np.arange(0, columns.size + 1, columns.shape[-1])
    matrix = sparse.csr_matrix(
        (shares.ravel(), columns.ravel(), pointers), (pointers.size - 1, size), copy=True
    )
    matrix.sum_duplicates()
    return matrix


def _variable(mesh: Mesh, axis: int, width: int, x: Array) -> Array:
    """What polynomials are in. Beyond cubics, that is a root of the growth for which differences are exact."""
    if width <= 4:
        return x
    coordinate, rate = mesh.grid.coordinates[axis].far, mesh.rules[axis].fit / (width // 2)
    z = coordinate.forward(x) - coordinate.forward(mesh.grid.nodes[axis][mesh.grid.window[axis].start])
    return np.exp(rate * z) / rate if rate else z


def weights_along(mesh: Mesh, axis: int, x: Array, width: int) -> Weights:
    """Interpolation weights along one axis. Beyond a far field they continue its shape."""
    nodes, x = mesh.grid.nodes[axis], np.asarray(x, dtype=float)
    inside = np.asarray(np.minimum(np.maximum(x, nodes[0]), nodes[-1]))
    if mesh.grid.discrete[axis]:
        return weights_at(nodes, inside, 1)
    breaks = mesh.grid.anchors[axis] if mesh.rules[axis].broken else NO_BREAKS
    if fitted := width > 4 and mesh.width > 3:
        indices, weights = mesh.bases[axis].weights_at(inside)
    else:
        variable = functools.partial(_variable, mesh, axis, width)
        indices, weights = weights_at(variable(nodes), variable(inside), width, 0, breaks)
    if not fitted and (wild := ~(np.abs(weights) @ np.ones(weights.shape[-1]) <= _LEBESGUE)).any():
        indices[wild, :2], line = weights_at(nodes, inside[wild], 2)
        weights[wild] = np.pad(line, ((0, 0), (0, weights.shape[-1] - 2)))
    for side, boundary in enumerate(mesh.rules[axis].boundaries):
        if isinstance(boundary, FarField) and (outside := x > nodes[-1] if side else x < nodes[0]).any():
            end, far, outer = nodes[-side], x[outside], 1 + int(nodes.size * _OUTER)
            if boundary.levels_off:
                reach = abs(end - nodes[-1 - outer if side else outer]) / _BASELINE
                far = far.clip(end - reach, end + reach)
            base = nodes.searchsorted(end - (far - end) * _BASELINE)
            base = (base - 1).clip(nodes.size - 1 - outer, nodes.size - 2) if side else base.clip(1, outer)
            ratio = boundary.coordinate.continued(boundary.growth, far, end, nodes[base])
            indices[outside, 0], indices[outside, 1] = side * (nodes.size - 1), base
            weights[outside] = 0.0
            weights[outside, 0], weights[outside, 1] = 1 + ratio, -ratio
    return indices, weights
