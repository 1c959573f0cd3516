"""Values and derivatives between the nodes, by Lagrange polynomials along each axis."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._jit import inner, kernel
from .._types import Array

#: For each point, the indices of its nodes and their weights, on the last axis.
Weights = tuple[Array, Array]

NO_BREAKS = np.zeros(0, np.int64)
_WHOLE = (np.zeros((1, 1), np.int64), np.ones((1, 1)), np.zeros(1, np.int64))


def weights_at(nodes: Array, x: Array, width: int, order: int = 0, breaks: Array = NO_BREAKS) -> Weights:
    """Weights on `width` nodes for the derivative of this order. They avoid crossing the nodes in `breaks`."""
    width = min(width, nodes.size)
    indices, weights = np.empty((x.size, width), np.int64), np.empty((x.size, width))
    known = np.zeros((nodes.size if x.size > nodes.size else 1, width))
    _lagrange(nodes, x.flatten(), order, breaks, known, indices, weights)
    return indices.reshape(*x.shape, width), weights.reshape(*x.shape, width)


def tensor_product(weights: Sequence[Weights], shape: Sequence[int]) -> Weights:
    """One set of weights on a flattened grid of this shape, from a set for each of its axes."""
    columns, shares = weights[0]
    for (indices, own), size in zip(weights[1:], shape[1:]):
        columns = columns[..., np.newaxis] * size + indices[..., np.newaxis, :]
        shares = shares[..., np.newaxis] * own[..., np.newaxis, :]
        columns, shares = (array.reshape(*array.shape[:-2], -1) for array in (columns, shares))
    return columns, shares


def combine(values: Array, weights: Sequence[Weights]) -> Array:
    """Apply one set of weights along each axis of `values`. The sets' points broadcast together."""
    if len(weights) > 3:
        # The kernel loops over three axes, so the leading ones are folded into one.
        leading = tensor_product(weights[:-2], values.shape[:-2])
        return combine(values.reshape(-1, *values.shape[-2:]), [leading, *weights[-2:]])
    shapes = [indices.shape[:-1] for indices, _ in weights]
    shape = shapes[0] if shapes.count(shapes[0]) == len(shapes) else np.broadcast_shapes(*shapes)
    parts = [*_WHOLE * (3 - len(weights))]
    for (indices, shares), own in zip(weights, shapes):
        width = indices.shape[-1]
        rows = (_few_rows if math.prod(shape) <= _FEW else _rows)(own, shape)
        parts += [indices.reshape(-1, width), shares.reshape(-1, width), rows]
    out = np.empty(rows.size)
    grid = (values if values.flags.carray else values.copy()).reshape((1,) * (3 - values.ndim) + values.shape)
    _gather(grid, tuple(parts[0::3]), tuple(parts[1::3]), tuple(parts[2::3]), out)
    return out.reshape(shape)


def _rows(own: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """For each point, its row among the weights of one axis."""
    rows = np.arange(math.prod(own))
    return rows if own == shape else np.broadcast_to(rows.reshape(own), shape).flatten()


#: A run of like events asks for the same rows again and again. They are remembered for up to so many points.
_FEW, _few_rows = 1 << 15, functools.lru_cache(8)(_rows)


@inner
def cell_of(nodes: Array, x: float) -> int:
    """The cell that holds x, or the nearest."""
    lo, hi = 0, nodes.size - 1
    while hi - lo > 1:
        middle = (lo + hi) // 2
        lo, hi = (middle, hi) if nodes[middle] <= x else (lo, middle)
    return lo


@inner
def _values(stencil: Array, x: float, highest: Array, out: Array) -> None:
    """Each Lagrange polynomial at x. Their `highest` coefficients are found only if they are still 0."""
    width = stencil.size
    unit = 1.0 / (stencil[-1] - stencil[0]) if width > 1 else 1.0
    for own in range(width if highest[0] == 0 else 0):
        product = 1.0
        for other in range(width):
            product *= (stencil[own] - stencil[other]) * unit if other != own else 1.0
        highest[own] = 1.0 / product
    before = after = 1.0
    for own in range(width):
        out[own], before = highest[own] * before, before * (x - stencil[own]) * unit
    for own in range(width - 1, -1, -1):
        out[own] = 1.0 if x == stencil[own] else out[own] * after
        after *= (x - stencil[own]) * unit


@kernel
def _lagrange(
    nodes: Array, points: Array, order: int, breaks: Array, known: Array, indices: Array, weights: Array
) -> None:
    """Jumps and events ask for millions of values. What a stencil's have in common is `known`, if there is room."""
    width, cell = weights.shape[1], 0
    for point in range(points.size):
        x, lo, hi = points[point], 0, nodes.size - 1
        cell += cell < hi - 1 and x >= nodes[cell + 1]
        if not (cell < hi and nodes[cell] <= x < nodes[cell + 1]):
            cell = cell_of(nodes, x)
        for node in breaks:
            lo, hi = (max(lo, node), hi) if node <= cell else (lo, min(hi, node))
        if hi - lo < width - 1:
            lo, hi = 0, nodes.size - 1
        start = min(max(cell + 1 - width // 2, lo), hi + 1 - width)
        if width == 1 and x - nodes[cell] <= nodes[cell + 1] - x:
            start = cell
        for own in range(width):
            indices[point, own] = start + own
        if order == 0:
            if known.shape[0] == 1:
                known[0, 0] = 0.0
            _values(nodes[start : start + width], x, known[min(start, known.shape[0] - 1)], weights[point])
        for own in range(width if order else 0):
            # The Taylor coefficients at x of this node's Lagrange polynomial.
            c0, c1, c2, c3 = 1.0, 0.0, 0.0, 0.0
            for other in range(width):
                if other != own:
                    gap = nodes[start + own] - nodes[start + other]
                    value, slope = (x - nodes[start + other]) / gap, 1.0 / gap
                    c0, c1, c2, c3 = (
                        c0 * value,
                        c1 * value + c0 * slope,
                        c2 * value + c1 * slope,
                        c3 * value + c2 * slope,
                    )
            weights[point, own] = c1 if order == 1 else 2 * c2 if order == 2 else 6 * c3


@kernel
def _gather(
    values: Array, indices: tuple[Array, ...], weights: tuple[Array, ...], rows: tuple[Array, ...], out: Array
) -> None:
    i0, i1, i2 = indices
    w0, w1, w2 = weights
    r0, r1, r2 = rows
    at = np.uint64  # An unsigned index needs no test for wrapping round.
    for point in range(out.size):
        p, q, r = at(r0[min(point, r0.size - 1)]), at(r1[min(point, r1.size - 1)]), at(r2[point])
        total = 0.0
        for a in range(i0.shape[1]):
            for b in range(i1.shape[1]):
                i, j, line = at(i0[p, a]), at(i1[q, b]), 0.0
                for c in range(i2.shape[1]):
                    line += w2[r, c] * values[i, j, at(i2[r, c])]
                total += w0[p, a] * w1[q, b] * line
        out[point] = total
