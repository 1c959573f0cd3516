"""Node values for data with kinks or jumps, such that the error stays a clean multiple of h².

A feature across an axis lies on a node, which takes the mean over its cell (Pooley, Vetzal and Forsyth, 2003).
Any other feature crosses cells; there, what the multilinear interpolant misses is integrated and shared among the
cell's corners, which keeps the data's mass and first moments. Linear data are never changed.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._jit import kernel
from .._types import Array
from .axis import on_nodes, open_grid
from .features import JUMP, KINK, SMOOTH

#: Takes one array for each axis; they broadcast together.
Data = Callable[[Sequence[Array]], Any]

#: Quadrature points along the first axis of a cell that a feature crosses: for one axis, two, and more.
_POINTS = {KINK: (96, 8, 5), JUMP: (8192, 48, 13)}
#: A cell may hold a feature if it departs from the interpolant this many times as far as a cell nearby.
_ROUGH = 3.0
#: It does hold one if cubics leave this share of the squared departure unexplained.
_UNEXPLAINED = 2e-5
_CHUNK = 1 << 16


class Rest(NamedTuple):
    """A jump across an axis on which the state can stop. The node on it takes the data's value at one `place`."""

    axis: int
    anchor: float
    place: float

    def node(self, nodes: Array) -> Array:
        """Its index among an axis's nodes, if it has one."""
        return on_nodes(nodes, [self.anchor])


def smoothed(
    data: Data,
    nodes: Sequence[Array],
    anchors: Sequence[Array],
    rest: int,
    average: Sequence[bool],
    sampled: Collection[int] = (),
    rests: Sequence[Rest] = (),
) -> Array:
    """Values that broadcast against the grid.

    Parameters
    ----------
    anchors
        For each axis, the indices of the nodes that lie on features.
    rest
        The worst kind of feature that may lie elsewhere.
    average
        For each axis, whether an anchored node takes its cell's mean. Otherwise it takes the mean of the two limits.
    sampled
        The axes along which nothing between the nodes is read.
    """
    _ready()
    split = [split_at(x, marked) for x, marked in zip(nodes, anchors)]
    values = np.array(data(open_grid(split)), dtype=float, ndmin=len(nodes), order="C")
    if rest != SMOOTH and values.size > 1:
        varied = [x if size > 1 else x[:1] for x, size in zip(split, values.shape)]
        values += _corrections(data, varied, anchors, values, rest, sampled)
    for axis, (x, marked) in enumerate(zip(nodes, anchors)):
        if marked.size and values.shape[axis] > 1:
            before, after = values.shape[:axis], values.shape[axis + 1 :]
            joined = np.empty((math.prod(before), x.size, math.prod(after)))
            _join(
                values.reshape(len(joined), values.shape[axis], -1), x, marked, 0.25 * average[axis], joined
            )
            values = joined.reshape(*before, x.size, *after)
    for own in (own for own in rests if values.shape[own.axis] > 1):
        face, marks = list(nodes), list(anchors)
        face[own.axis], marks[own.axis] = np.array([own.place]), anchors[own.axis][:0]
        on_face = smoothed(data, face, marks, rest, average, sampled, rests)
        values[(slice(None),) * own.axis + (own.node(nodes[own.axis]),)] = on_face
    return values


@functools.cache
def _ready() -> None:
    """Compile these small kernels together, so that a later problem with other kinks compiles nothing."""
    x, anchor = np.arange(3.0), np.ones(1, np.int64)
    _join(split_at(x, anchor).reshape(1, 4, 1), x, anchor, 0.0, np.zeros((1, 3, 1)))


def blurred(values: Array, nodes: Sequence[Array], shares: Sequence[float]) -> Array:
    """Give each neighbour this share of a node's value, along each axis. Linear data do not change.

    A sixth turns smoothed values into means under the hat functions, which do not overshoot the data.
    A quarter removes the ripple that alternates from node to node.
    """
    for axis, (x, share) in enumerate(zip(nodes, shares)):
        if share and values.shape[axis] > 1:
            lines, widths = values.swapaxes(axis, -1).copy(), np.diff(x)
            lines[..., 1:-1] += np.diff(np.diff(lines) / widths) * (
                2 * share / (1 / widths[1:] + 1 / widths[:-1])
            )
            values = lines.swapaxes(axis, -1)
    return values


def split_at(nodes: Array, anchors: Array) -> Array:
    """The nodes, with each anchored one replaced by a point just below it and one just above."""
    if not anchors.size:
        return nodes
    split = np.empty(nodes.size + anchors.size)
    _split(nodes, anchors, split)
    return split


def beside(nodes: Array, anchors: Array, side: int) -> Array:
    """The nodes, with the anchored ones just below (0) or just above (1) their place."""
    moved = nodes.flatten()
    moved[anchors] = split_at(moved, anchors)[anchors + np.arange(anchors.size) + side]
    return moved


@kernel
def _split(nodes: Array, anchors: Array, out: Array) -> None:
    passed = 0
    for node in range(nodes.size):
        x = out[node + passed] = nodes[node]
        if passed < anchors.size and anchors[passed] == node:
            gap = max(1e-8 * min(nodes[node + 1] - x, x - nodes[node - 1]), 1e-12 * abs(x))
            out[node + passed], out[node + passed + 1] = x - gap, x + gap
            passed += 1


@kernel
def _join(values: Array, nodes: Array, anchors: Array, bend: float, out: Array) -> None:
    """Merge the two limits at each anchor along the middle axis, and add `bend` times the change of slope."""
    for line in range(values.shape[0]):
        passed = 0
        for node in range(nodes.size):
            at, anchored = node + passed, passed < anchors.size and anchors[passed] == node
            for k in range(values.shape[2]):
                left = out[line, node, k] = values[line, at, k]
                if anchored:
                    before, after, right = (
                        nodes[node] - nodes[node - 1],
                        nodes[node + 1] - nodes[node],
                        values[line, at + 1, k],
                    )
                    turn = (values[line, at + 2, k] - right) * before - (
                        left - values[line, at - 1, k]
                    ) * after
                    out[line, node, k] = (before * left + after * right + bend * turn) / (before + after)
            passed += anchored


def _points(kind: int, axes: int) -> tuple[int, ...]:
    """The quadrature points along each axis. They differ, so that no diagonal passes through them all."""
    first = _POINTS[kind][min(axes, 3) - 1]
    return tuple(range(first, first + axes))


def _corrections(
    data: Data,
    nodes: list[Array],
    anchors: Sequence[Array],
    values: Array,
    kind: int,
    sampled: Collection[int],
) -> Array:
    """For each node, the mean of (data − interpolant) under its hat function, from the rough cells alone."""
    if not (axes := [axis for axis, x in enumerate(nodes) if x.size > 1 and axis not in sampled]):
        return np.zeros(values.shape)
    widths = [x[1:] - x[:-1] if axis in axes else np.ones(x.size) for axis, x in enumerate(nodes)]
    centres = [x[:-1] + 0.5 * widths[axis] if axis in axes else x for axis, x in enumerate(nodes)]
    cells = _rough_cells(values, data(open_grid(centres)), axes)
    for axis in axes:  # The cell between an anchor's two limits has no width.
        wide = ~np.isin(cells[axis], anchors[axis] + np.arange(anchors[axis].size))
        cells = tuple(index[wide] for index in cells)
    if kind == JUMP and len(axes) > 1:
        # The fine rule is dear, so the coarse one first weeds out the cells that are merely steep.
        kept = [
            real
            for _, _, real in _integrate(data, nodes, axes, widths, values, cells, _points(KINK, len(axes)))
        ]
        cells = tuple(index[np.concatenate(kept)] for index in cells) if kept else cells
    moments = np.zeros(values.size)
    for corners, missed, real in _integrate(
        data, nodes, axes, widths, values, cells, _points(kind, len(axes))
    ):
        moments += np.bincount(corners.ravel(), (missed * real[:, np.newaxis]).ravel(), values.size)
    masses = [np.convolve(width, (0.5, 0.5)) if axis in axes else width for axis, width in enumerate(widths)]
    return moments.reshape(values.shape) / math.prod(open_grid(masses))


def _integrate(
    data: Data,
    nodes: list[Array],
    axes: list[int],
    widths: list[Array],
    values: Array,
    cells: tuple[Array, ...],
    counts: tuple[int, ...],
) -> Iterator[tuple[Array, Array, Array]]:
    """For a batch of cells at a time: their corners, the integral of (data − interpolant) times each corner's
    hat function, and whether the cell holds a real feature."""
    rule = _rule(counts)
    offsets = rule.corners @ [values.strides[axis] // values.itemsize for axis in axes]
    batch = max(_CHUNK // math.prod(counts), 1)
    for start in range(0, cells[0].size, batch):
        part = [index[start : start + batch, np.newaxis] for index in cells]
        # Each axis keeps its own dimension, so that data which interpolate find their weights once for each.
        points = [
            (x[own] if x.size > 1 else x).reshape((-1,) + (1,) * len(axes)) for x, own in zip(nodes, part)
        ]
        volume = np.ones(1)
        for axis, where in zip(axes, rule.points):
            width = widths[axis][part[axis]]
            points[axis] = (nodes[axis][part[axis]] + width * where.ravel()).reshape(-1, *where.shape)
            volume = volume * width
        samples = np.empty((len(volume), *counts))
        samples[:] = data(points)
        corners = np.ravel_multi_index(part, values.shape) + offsets
        missed = samples.reshape(len(volume), -1) - values.take(corners) @ rule.shapes
        # A steep but smooth cell must stay as it is, as it will on finer grids: a cubic fits it.
        real = np.square(missed @ rule.cubics).sum(axis=1) < (1 - _UNEXPLAINED) * np.einsum(
            "ij,ij->i", missed, missed
        )
        yield corners, missed @ rule.hats * volume, real


class _Rule(NamedTuple):
    """Quadrature on the unit cell."""

    #: The points, as an open grid.
    points: list[Array]
    #: The corners; each one's hat function at the points; and the same, transposed, times the weights.
    corners: Array
    shapes: Array
    hats: Array
    #: An orthonormal basis of the polynomials of at most third degree along each axis. It counts the corners,
    #: where the interpolant misses nothing, so a jump that only clips a corner does not pass for smooth.
    cubics: Array


@functools.cache
def _rule(counts: tuple[int, ...]) -> _Rule:
    lines = []
    shapes: Array = np.ones((1, 1))
    weights, cubics, tips = shapes[0], shapes, shapes
    for count in counts:
        # One Gauss rule, or for many points a run of two-point rules.
        panels = 1 if count < 64 else count // 2
        x, w = np.polynomial.legendre.leggauss(count // panels)
        x, w = (
            ((np.arange(panels)[:, np.newaxis] + 0.5 * (x + 1)) / panels).ravel(),
            np.tile(w, panels) / (2 * panels),
        )
        lines.append(x)
        shapes, weights = np.kron(shapes, [1 - x, x]), np.kron(weights, w)
        cubics, tips = np.kron(cubics, np.vander(2 * x - 1, 4)), np.kron(tips, np.vander([-1.0, 1.0], 4))
    corners = np.array(list(itertools.product((0, 1), repeat=len(counts))))
    cubics = np.linalg.qr(np.vstack([cubics, tips]))[0][: len(cubics)]
    return _Rule(open_grid(lines), corners, shapes, np.ascontiguousarray((shapes * weights).T), cubics)


def _rough_cells(values: Array, centres: Array, axes: list[int]) -> tuple[Array, ...]:
    """The cells whose centre departs from the interpolant far more than does that of a cell two away."""
    along = lambda axis, start, stop: (slice(None),) * axis + (slice(start, stop),)
    mean = values
    for axis in axes:
        mean = 0.5 * (mean[along(axis, 1, None)] + mean[along(axis, None, -1)])
    departure = np.maximum(np.abs(centres - mean) - (1e-12 * np.abs(mean) + 1e-60), 0.0)
    calm = departure.copy()
    for axis in axes:
        for here, there in itertools.permutations((along(axis, 2, None), along(axis, None, -2))):
            np.minimum(calm[here], departure[there], out=calm[here])
    return (departure > _ROUGH * calm).nonzero()
