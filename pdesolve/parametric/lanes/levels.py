"""One level of many contracts of one form: their nodes and steps, the march, and what is read at the points."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._clock import tick
from ..._types import Array
from ...accuracy.free_boundary import ripple_fading
from ...accuracy.richardson import WIDE_SAFETY
from ...kernels import batch_grids, batch_march
from ...kernels.batch_grids import BEND, BEYOND, CELL, CHANGE, CURVATURE, HEIGHT, READINGS, SLOPE, VALUE
from ...kernels.lane_bounds import aligned
from ...kernels.lanes import WIDTH
from ...spec.arguments import TIME
from ..free_boundary import edge_share
from .features import TILE, filled
from .layout import WIDER, Layout

#: The true edge of an obstacle is within this many cells of the middle of the first cell that is free.
_EDGE = 1.5
#: An edge beyond this many coarsest cells, about three deviations, is too remote to spoil a derivative by a parameter.
_REMOTE = 3.5
#: A call of the kernel takes about this many node-steps at most, so that Ctrl-C is heard.
_WORK = 1 << 25
_NONE = np.zeros((0, 0))


class Readings(NamedTuple):
    """One level at each contract's point. The mappings are by the axes of a derivative."""

    values: dict[tuple[int, ...], Array]
    #: What an obstacle's edge between two nodes may add to each, which comparing levels does not show.
    doubts: dict[tuple[int, ...], Any]
    #: The same for a derivative by a parameter, as a share of it.
    unmoved: Any
    #: Whether the point lies by that edge, and whether on the obstacle.
    by_edge: Array
    exercised: Array
    #: A bound on the error of projecting onto the obstacle.
    misses: Array
    #: The largest |u| in the window, if it was asked for.
    scale: Array


def node_steps(layout: Layout, multiple: int) -> int:
    """The size of one contract's level."""
    return int(layout.indices[-1, 0] * layout.steps[-1, 0]) * multiple**2


def solve_level(
    layout: Layout, multiple: int, theta: bool, widened: bool = False, scaled: bool = False
) -> Readings:
    """With each coarsest cell and step divided into `multiple`, and if `widened`, with the cut ends further out."""
    line, size, work = layout.line, len(layout.line), node_steps(layout, multiple)
    timed = any("t" in term.names for term in line.terms)
    width = min(4 * TILE // work if timed else TILE // (layout.indices[-1, 0] * multiple), _WORK // work)
    width = max(width // WIDTH, 1) * WIDTH
    out = np.empty((READINGS + 3, size))
    for start in range(0, size, width):
        tick()
        count = min(width, size - start)
        # The last contract fills the lanes that are left over.
        lanes: Any = np.minimum(start + np.arange(count + -count % WIDTH), size - 1)
        part = layout[lanes if count % WIDTH else slice(start, start + count)]
        out[:, start : start + count] = _solve(part, multiple, widened, scaled)[:, :count]
    misses, scale, last_step = out[READINGS:]
    values: dict[tuple[int, ...], Array] = dict(
        zip([(), (0,), (0, 0)], line.sign * out[[VALUE, SLOPE, CURVATURE]])
    )
    inside, by_edge = out[BEYOND] < 0.5, np.abs(out[BEYOND] - 0.5) < _EDGE
    if theta:
        drift, volatility, discount, source = (
            line(term, line.point, line.start + 1e-9 * (line.horizon - line.start)) for term in line.terms
        )
        rate = drift * values[(0,)] + 0.5 * volatility**2 * values[0, 0] - discount * values[()] + source
        values[(TIME,)] = np.where(inside, 0.0, -rate)
    doubts: dict[tuple[int, ...], Any] = dict.fromkeys(values, 0.0)
    unmoved: Any = 0.0
    if line.equation.obstacles:
        # As in `accuracy.free_boundary`: an edge that has lately crossed many cells has averaged its error away.
        bend = out[BEND] + 1e-300
        crossed = np.minimum(0.25 * out[CHANGE] / last_step / bend, 1e9)
        standing = (by_edge | ~inside) * WIDE_SAFETY * bend / 8 / (1 + crossed) ** 2 / (out[HEIGHT] + bend)
        unmoved = (
            WIDE_SAFETY * edge_share(out[BEYOND], crossed) * (~inside & (out[BEYOND] < _REMOTE * multiple))
        )
        doubts = {
            axes: standing * np.abs(own) + np.where(by_edge, np.inf, 0.0) for axes, own in values.items()
        }
        deviations = np.abs(out[BEYOND]) * 3 / (_REMOTE * multiple)
        ripple = ~inside * (1 - (1 + crossed) ** -2) * np.exp(-ripple_fading(crossed) * deviations) / 8
        doubts[()] = standing * np.minimum(np.abs(values[()]), out[HEIGHT] + bend) + bend * np.where(
            by_edge, WIDE_SAFETY / 4, ripple
        )
        doubts[(0,)] = standing * np.abs(values[(0,)]) + by_edge * bend / out[CELL]
    return Readings(values, doubts, unmoved, by_edge, inside, misses, scale)


def _solve(layout: Layout, multiple: int, widened: bool, scaled: bool) -> Array:
    """The rows of `batch_grids.read`, and then the misses, the scale, and the last step's share of the time."""
    line, size, fixed = layout.line, len(layout.line), layout.fixed[:, 0].tolist()
    below, above = (WIDER * multiple * (widened and not own) for own in fixed)
    x = np.empty((layout.indices[-1, 0] * multiple + 1 + below + above, size))
    batch_grids.join_marks(_plain(layout.indices), _plain(layout.marks), multiple, below, True, x)
    x = layout.coordinate.back(layout.centre + layout.width * np.sinh(x))
    for side in (side for side in (0, 1) if fixed[side]):
        x[-side] = line.ends[side]
    u = _data(layout, x, multiple, below)
    floor = filled(line.floor(x), x) if line.equation.obstacles else _NONE
    for side, end in enumerate(line.equation.ends[0]):
        if fixed[side] and end and end.value:
            u[-side] = np.maximum(
                line.sign * line(end.value, x[-side]), floor[-side] if floor.size else -np.inf
            )
    if layout.falling[0]:
        x, u, floor, fixed = _plain(x[::-1]), _plain(u[::-1]), _plain(floor[::-1]), fixed[::-1]

    shares, duration = np.empty((layout.steps[-1, 0] * multiple + 1, size)), line.horizon - line.start
    batch_grids.join_marks(_plain(layout.steps), _plain(layout.stops), multiple, 0, False, shares)
    shares = shares**2 if floor.size else shares
    lengths = np.diff(shares, axis=0) * duration
    if not floor.size:
        # Equal steps are made equal to the last bit, so that their matrix is factored once.
        lengths = np.where((layout.stops[1] == 1), duration / len(lengths), lengths)
    middles = (line.horizon - 0.5 * (shares[1:] + shares[:-1]) * duration)[:, np.newaxis]
    terms = [line(term, x, middles) for term in line.terms]
    terms[3] = line.sign * terms[3]

    out, previous = np.zeros((READINGS + 3, size)), np.empty(floor.shape)
    inside = (layout.window[0] <= x) & (x <= layout.window[1]) if scaled else None
    data = 0.0 if inside is None else (np.abs(u) * inside).max(axis=0)
    work = aligned(batch_march.ROWS, (len(x) | 1) * WIDTH)
    tables: Any = tuple(_table(values, size) for values in terms)
    batch_march.march(
        x[np.newaxis], tables, (fixed[0], fixed[1]), lengths, floor, u, previous, out[READINGS], work
    )
    batch_grids.read(x, u, floor, previous, _plain(line.point), np.empty(batch_grids.POINTS), out)
    if inside is not None:
        out[READINGS + 1] = np.maximum(data, (np.abs(u) * inside).max(axis=0))
    out[READINGS + 2] = lengths[-1] / duration
    return out


def _data(layout: Layout, x: Array, multiple: int, below: int) -> Array:
    """The terminal data. A node on a feature takes its cell's mean, which cancels much of the error of diffusing it."""
    u = np.broadcast_to(layout.line.data(x), x.shape).copy()
    for index, (left, right, falling, rising) in zip(layout.indices[1:-1], layout.sides.swapaxes(0, 1)):
        lanes = np.flatnonzero(index < layout.indices[-1])
        node = index[lanes] * multiple + below
        before, after = x[node, lanes] - x[node - 1, lanes], x[node + 1, lanes] - x[node, lanes]
        mean = (before * left[lanes] + after * right[lanes]) / (before + after)
        u[node, lanes] = mean + (rising[lanes] - falling[lanes]) * (before + after) / 16
    return u


def _plain(values: Array) -> Array:
    """Contiguous and writeable, so that one compiled kernel serves every call."""
    return values if values.flags.carray else values.copy()


def _table(values: Any, size: int) -> Array:
    """A coefficient by step, node and contract, with a length of 1 where it does not vary with the first two."""
    values = np.reshape(values, (1,) * (3 - np.ndim(values)) + np.shape(values))
    return _plain(values if values.shape[2] == size else values + np.zeros(size))
