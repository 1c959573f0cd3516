"""Node values for data with kinks or jumps, such that the error stays a clean multiple of h².

A feature across an axis lies on a node, which takes the mean over its cell. Any other feature cuts
through cells; there, what the multilinear interpolant misses is integrated and shared among the cell's
corners, which keeps the data's mass and first moments. Linear data are never changed.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._types import Array
from .features import JUMP, KINK, SMOOTH

#: Takes one array for each axis; they broadcast together.
Data = Callable[[Sequence[Array]], Any]

# Quadrature points along each axis of a cut cell. They differ so that no diagonal passes through them all.
_POINTS = {KINK: [(96,), (8, 9), (4, 5, 6)], JUMP: [(8192,), (48, 49), (13, 14, 15)]}
_CHUNK = 1 << 16


def open_grid(nodes: Sequence[Array]) -> list[Array]:
    """The nodes of each axis, shaped to broadcast against the others."""
    return [x.reshape((1,) * axis + (-1,) + (1,) * (len(nodes) - 1 - axis)) for axis, x in enumerate(nodes)]


def beside(nodes: Array, anchors: Array, side: int) -> Array:
    """Points just below (side −1) or above (side 1) the anchored nodes, for one-sided limits."""
    return nodes[anchors] + side * np.maximum(
        1e-8 * (nodes[anchors + 1] - nodes[anchors]), 1e-12 * np.abs(nodes[anchors])
    )


def smoothed(data: Data, nodes: Sequence[Array], anchors: Sequence[Array], rest: int, average: bool) -> Array:
    """Values on the grid.

    Parameters
    ----------
    anchors
        For each axis, the indices of the nodes that lie on features.
    rest
        The worst kind of feature that may lie elsewhere.
    average
        Whether an anchored node takes its cell's mean. Otherwise it takes the mean of the two limits.
    """
    split = []
    for x, marked in zip(nodes, anchors):
        twice = np.ones(x.size, np.int64)
        twice[marked] = 2
        lower = marked + np.arange(marked.size)
        split.append(x.repeat(twice))
        split[-1][lower], split[-1][lower + 1] = beside(x, marked, -1), beside(x, marked, 1)
    values = np.asarray(data(open_grid(split)), dtype=float)
    values = values.reshape((1,) * (len(nodes) - values.ndim) + values.shape)
    if rest != SMOOTH and values.size > 1:
        values = values + _corrections(data, split, values, rest)
    for axis, (x, marked) in enumerate(zip(nodes, anchors)):
        if marked.size and values.shape[axis] > 1:
            values = _joined(values.swapaxes(0, axis), x, marked, average).swapaxes(0, axis)
    return np.broadcast_to(values, [x.size for x in nodes])


def _joined(values: Array, nodes: Array, anchors: Array, average: bool) -> Array:
    """Merge the two limits at each anchor, along the first axis."""
    keep = np.ones(len(values), bool)
    keep[anchors + np.arange(anchors.size)] = False
    joined = values[keep]
    for order, node in enumerate(anchors.tolist()):
        below, left, right, above = values[node + order - 1 : node + order + 3]
        before, after = nodes[node] - nodes[node - 1], nodes[node + 1] - nodes[node]
        bend = 0.25 * average * ((above - right) * before - (left - below) * after)
        joined[node] = (before * left + after * right + bend) / (before + after)
    return joined


def _corrections(data: Data, nodes: list[Array], values: Array, kind: int) -> Array:
    """For each node, the mean of (data − interpolant) under its hat function, from the rough cells alone."""
    axes = [axis for axis, size in enumerate(values.shape) if size > 1]
    nodes = [x if axis in axes else x[:1] for axis, x in enumerate(nodes)]
    cells = _rough_cells(data, nodes, values, axes)
    rules = [_rule(count) for count in _POINTS[kind][len(axes) - 1]]
    moments = np.zeros(values.shape)
    chunk = max(_CHUNK // int(np.prod([len(points) for points, _ in rules])), 1)
    for start in range(0, cells[0].size, chunk):
        part = [index[start : start + chunk] for index in cells]
        points: list[Array] = [x[:1].reshape((1,) * (len(axes) + 1)) for x in nodes]
        volume: Any = 1.0
        for order, (axis, (where, _)) in enumerate(zip(axes, rules)):
            left, width = nodes[axis][part[axis]], np.diff(nodes[axis])[part[axis]]
            shape = (left.size,) + (1,) * order + (-1,) + (1,) * (len(axes) - 1 - order)
            points[axis] = (left[:, np.newaxis] + width[:, np.newaxis] * where).reshape(shape)
            volume = volume * width
        exact = np.broadcast_to(data(points), (part[0].size, *(len(where) for where, _ in rules)))
        corners = [
            tuple(index + (sides[axes.index(axis)] if axis in axes else 0) for axis, index in enumerate(part))
            for sides in itertools.product((0, 1), repeat=len(axes))
        ]
        linear = np.stack([values[corner] for corner in corners], axis=1).reshape((-1,) + (2,) * len(axes))
        volume = volume * _defy_cubics(exact, [where for where, _ in rules])
        for _, hats in rules:
            exact, linear = np.moveaxis(exact, 1, -1) @ hats, np.moveaxis(linear, 1, -1) @ _MASS
        for corner, missed in zip(corners, (exact - linear).reshape(-1, len(corners)).T):
            moments[corner] += volume * missed
    for axis in axes:
        x = nodes[axis]
        moments /= open_grid(
            [np.convolve(np.diff(x), [0.5, 0.5]) if a == axis else x[:1] for a in range(len(nodes))]
        )[axis]
    return moments


_MASS = np.array([[2.0, 1.0], [1.0, 2.0]]) / 6


@functools.cache
def _rule(count: int) -> tuple[Array, Array]:
    """Points in a unit cell, and their weights times the two hat functions."""
    if count < 64:
        points, weights = np.polynomial.legendre.leggauss(count)
        points, weights = 0.5 * (points + 1), 0.5 * weights
    else:
        points = (
            (np.arange(count // 2)[:, np.newaxis] + 0.5 + np.array([-1, 1]) / 12**0.5) * 2 / count
        ).ravel()
        weights = np.full(count, 1 / count)
    return points, np.stack([weights * (1 - points), weights * points], axis=1)


def _defy_cubics(samples: Array, points: list[Array]) -> Array:
    """Which cells hold a real feature. A steep but smooth one must stay as it is, as it will on finer grids."""
    cubic = linear = samples - samples[(slice(None),) + (slice(1),) * len(points)]
    whole = cubic.reshape(len(samples), -1)
    for where in points:
        basis = _polynomials(where.size)
        cubic, linear = np.moveaxis(cubic, 1, -1) @ basis, np.moveaxis(linear, 1, -1) @ basis[:, :2]
    total, *fitted = (
        np.einsum("ij,ij->i", part, part) for part in (x.reshape(len(x), -1) for x in (whole, cubic, linear))
    )
    return total - fitted[0] > 0.002 * (total - fitted[1]) - 1e-13 * total - 1e-300


@functools.cache
def _polynomials(count: int) -> Array:
    """An orthonormal basis of the cubics on a rule's points, lowest degree first."""
    return np.linalg.qr(np.vander(_rule(count)[0] - 0.5, 4, increasing=True))[0]


def _rough_cells(data: Data, nodes: list[Array], values: Array, axes: list[int]) -> tuple[Array, ...]:
    """The cells whose centre departs from the interpolant far more than does that of a cell nearby."""
    mean = values
    for axis in axes:
        mean = mean.swapaxes(0, axis)
        mean = (0.5 * (mean[1:] + mean[:-1])).swapaxes(0, axis)
    departure = np.abs(data(open_grid([0.5 * (x[1:] + x[:-1]) if x.size > 1 else x for x in nodes])) - mean)
    calm = np.full(departure.shape, np.inf)
    for axis in axes:
        near, here = calm.swapaxes(0, axis), departure.swapaxes(0, axis)
        np.minimum(near[2:], here[:-2], out=near[2:])
        np.minimum(near[:-2], here[2:], out=near[:-2])
    return np.nonzero(departure > 3 * calm + 1e-11 * np.abs(mean) + 1e-60)
