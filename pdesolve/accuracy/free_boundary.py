"""The error from an obstacle's edge falling between nodes.

Nested grids can all miss the edge by the same distance, so comparing levels does not show it. With the edge anywhere
in a cell of length h, it is at most h²/8 times the jump in u″ there; or h times u′, if the obstacle jumps there.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..schemes.level import EDGE_WIDTH, Level, Snapshot

#: The name of this source of error.
FREE_BOUNDARY = "free boundary"
#: With smooth pasting, u is under this many second differences from the obstacle at the first free node.
_PASTED = 4.0
#: Parallel lines are nearby within one in this many of their axis's nodes, which is about a deviation.
_NEARBY = 8
#: An obstacle's force has settled if it changes by under this share from one level to the next.
_SETTLED = 0.2
_NOWHERE = np.zeros((), bool)


def free_boundary_error(
    level: Level, time: float, points: Sequence[Array], found: Array, is_value: bool, ragged: bool
) -> tuple[Any, Array]:
    """The error in what was `found` at the points, and the points that lie by the edge.

    If `ragged`, the obstacle may jump between the nodes.
    """
    kept, nodes = level.snapshots[time], level.nodes
    if kept.active is None:
        return 0.0, _NOWHERE
    points = level.own(points)
    edge, inside = level.contact(kept.active, points)
    line = len(nodes) == level.discrete + 1
    if line and edge.any():
        # An edge at a kink of the obstacle is on a node of every grid.
        kinks, pinned = level.anchors[-1], np.zeros(kept.active.shape, bool)
        pinned[..., kinks] = kept.active[..., kinks - 1] != kept.active[..., kinks + 1]
        inside = inside | (level.nearest(pinned, points) & np.isin(points[-1], nodes[-1][kinks]))
    error: Any = 0.0
    for axis, x in enumerate(nodes[level.discrete :] if is_value and edge.any() else (), level.discrete):
        cell = x.searchsorted(points[axis]).clip(1, x.size - 1)
        curvature = level.interpolate(
            kept.values, kept, points, EDGE_WIDTH, [2 * (a == axis) for a in range(len(nodes))]
        )
        error = error + (edge & ~inside) * np.abs(curvature) * (x[cell] - x[cell - 1]) ** 2 / 8
    # Any one line may pass its error on.
    worst: Any = 0.0
    for along in _lines(level, kept.active):
        edges = list(_standing_edges(level, kept, along, ragged))
        shares = [own.at(found, is_value) for own in edges]
        if is_value:
            shares += [~edge * own.ripple_at(nodes[own.axis], points[own.axis]) for own in edges]
        worst = np.maximum(worst, sum(shares))
    # An intervention passes on the error of where it lands.
    return error + (~inside | (kept.obstacles is None)) * worst, edge


def ripple_fading(crossed: Any) -> Any:
    """The rate, per deviation, at which the error of an edge that has `crossed` so many cells fades away from it.

    That error repeats with each cell, and a periodic signal diffuses only as far as a Stokes layer. It averages out
    beyond, but not within.
    """
    return np.sqrt(2 * np.pi * np.minimum(crossed, 1e9))


def difference_at_edge(level: Level, other: Level, points: Sequence[Array] | None) -> Any:
    """For each point at which an obstacle binds, how far two levels differ at the nearest free node."""
    active, points = level.snapshots[0.0].active, points and level.own(points)
    if (
        active is None
        or points is None
        or active.all()
        or not (held := level.nearest(active, points) > 0).any()
    ):
        return 0.0
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(active, return_distances=False, return_indices=True)
    free = [x[level.nearest(index, points)] for x, index in zip(level.nodes, nearest)]
    first, second = (replace(own, shear=None).read(0.0, free, ()) for own in (level, other))
    return held * np.abs(first - second)


def difference_in_force(level: Level, other: Level, life: float) -> Any:
    """For each point that an obstacle holds, how far two levels would differ over its `life` if it let go.

    An error in the equation, however large, can press u onto an obstacle. It then shows in the force alone.
    """
    first, second = level.snapshots[0.0], other.snapshots[0.0]
    if level.points is None or first.obstacles is None or first.active is None:
        return 0.0
    assert first.force is not None and second.force is not None
    if not (held := level.contact(first.active, own := level.own(level.points))[1]).any():
        return 0.0
    return held * life * np.abs(level.nearest(first.force, own) - other.nearest(second.force, own))


def false_contact(coarse: Level, fine: Level, time: float, points: Sequence[Array]) -> Any:
    """For points that an obstacle holds on the coarser of two levels, how far from it they may be all the same.

    Where u is closer to an obstacle than a level's own error, that error can press it on, and all levels then agree.
    The force shows it, since it does not settle. The gap is at most what the levels differ by where u comes free.
    """
    first, second = coarse.snapshots[time], fine.snapshots[time]
    if time or first.obstacles is None or first.force is None or second.force is None or first.active is None:
        return 0.0
    if not (held := coarse.contact(first.active, own := coarse.own(points))[1]).any():
        return 0.0
    before, after = coarse.nearest(first.force, own), fine.nearest(second.force, own)
    if not (doubtful := held & (np.abs(after - before) > _SETTLED * np.maximum(after, before))).any():
        return 0.0
    return doubtful * np.maximum(after * second.age, difference_at_edge(coarse, fine, points))


def contact_at_kinks(level: Level, time: float, points: Sequence[Array], diffusing: Sequence[int]) -> Any:
    """For points beside a kink that an obstacle cannot hold, but does, how far from it they may be.

    Diffusion lifts u off a convex kink of a floor at once. If the nodes all bind, it does so within their cells.
    """
    kept = level.snapshots[time]
    doubt: Any = 0.0
    if time or kept.direct or kept.obstacles is None or kept.sides is None:
        return doubt
    for axis in diffusing:
        x, kinks = level.nodes[axis], level.anchors[axis]
        kinks = kinks[(kinks > 0) & (kinks < x.size - 1)]
        if kinks.size and (held := kept.sides.take(kinks, axis)).any():
            along = lambda values, axis=axis: values.reshape(-1, *[1] * (kept.values.ndim - 1 - axis))
            slopes = np.diff(kept.values, axis=axis) / along(np.diff(x))
            bends = held * (slopes.take(kinks, axis) - slopes.take(kinks - 1, axis))
            gaps = np.zeros(kept.values.shape)
            gaps[(slice(None),) * axis + (kinks,)] = bends.clip(0.0) * along(x[kinks + 1] - x[kinks - 1]) / 16
            doubt = doubt + level.interpolate(gaps, kept, level.own(points), 2, [0] * gaps.ndim)
    return doubt


def edges_of(level: Level) -> list[Edge]:
    """The edges at t = 0."""
    kept = level.snapshots[0.0]
    lines = () if kept.active is None else _lines(level, kept.active)
    return [own for line in lines for own in _standing_edges(level, kept, line)]


class _Line(NamedTuple):
    """A line of the grid along an axis, and the cells that its edges cross to reach the parallel lines nearby."""

    axis: int
    nodes: tuple[Any, ...]
    crossed: int


def _lines(level: Level, active: Array) -> Iterator[_Line]:
    """In each state of the discrete axes, the line along each other axis through the middle of the points."""
    listed, shape = level.discrete, active.shape
    if len(shape) > listed + 1 and level.points is None:
        return
    for state, axis in itertools.product(np.ndindex(shape[:listed]), range(listed, len(shape))):
        others = [other for other in range(listed, len(shape)) if other != axis]
        index: list[Any] = [*state, *[slice(None)] * (len(shape) - listed)]
        for other in others:
            assert level.points
            index[other] = min(
                int(level.nodes[other].searchsorted(level.own(level.points)[other].mean())), shape[other] - 1
            )
        crossed = 0
        for other in others:
            reach = max(shape[other] // _NEARBY, 1)
            below, above = (
                active[
                    (*index[:other], min(max(index[other] + step, 0), shape[other] - 1), *index[other + 1 :])
                ]
                for step in (-reach, reach)
            )
            crossed += int(np.count_nonzero(below != above))
        yield _Line(axis, tuple(index), crossed)


class Edge(NamedTuple):
    """An edge on a line: its axis, the node that holds it, its cell, the cells crossed, and the error in u there."""

    axis: int
    held: int
    cell: tuple[float, float]
    crossed: float
    error: float
    #: u there, and at the end of the line on the free side.
    near: float
    far: float
    #: For an impulse, what it pays.
    payoff: float | None
    #: What the edge would cost if it stood still, beyond `error`; and the rate, per deviation, at which that fades.
    ripple: float
    fading: float

    def ripple_at(self, x: Array, points: Array) -> Any:
        """The error in u at points along the axis whose nodes are `x`, from the cells that the edge crossed last."""
        cells = np.abs(np.interp(points, x, np.arange(x.size)) - self.held)
        return self.ripple * np.exp(-self.fading * cells * _NEARBY / x.size)

    def at(self, found: Array, is_value: bool) -> Any:
        """The error in what was found elsewhere, which is times the discounted number of visits to the edge."""
        share = lambda part, whole: np.abs(part) / (abs(whole) + 8 * self.error)
        if self.payoff is not None:
            return self.error * share(found, min(abs(self.payoff), abs(self.near)))
        if not is_value:
            return self.error * share(found, self.near)
        # There is one visit at most. What it is worth fades toward 0, or toward whatever else u tends to.
        fading = np.maximum(share(found, self.near), share(found - self.far, self.near - self.far))
        return self.error * np.minimum(fading, 1.0)


def _standing_edges(level: Level, kept: Snapshot, line: _Line, ragged: bool = False) -> Iterator[Edge]:
    """Those of one line. An edge that crosses many cells, in time or along its length, averages its error away."""
    assert kept.active is not None
    axis, state, aslant = line
    x, u, active = level.nodes[axis], kept.values[state], kept.active[state]
    theta = None if kept.theta is None else kept.theta[state]
    for cell in np.flatnonzero(active[1:] != active[:-1]).tolist():
        held, free, node = (cell, cell + 1, cell + 2) if active[cell] else (cell + 1, cell, cell - 1)
        # What holds at the end alone is the far field's doing, and the check on truncation sees that.
        if min(held, node) < 1 or max(held, node) > x.size - 2:
            continue
        # u″ jumps from the obstacle's own, which is read where that binds at three nodes and has no kink.
        outside, within = _curvature(x, u, node), 2 * held - free
        plain = (
            0 < within < x.size - 1
            and active[within - 1 : within + 2].all()
            and within not in level.anchors[axis]
        )
        jump = max(abs(outside), abs(outside - _curvature(x, u, within)) if plain else 0.0)
        bend = jump * (0.5 * (x[node + 1] - x[node - 1])) ** 2 + 1e-300
        if held in level.anchors[axis] and not ragged and _gap(kept, state, free) > _PASTED * bend:
            continue  # Without smooth pasting, the edge is on the obstacle's own kink, and so on a node.
        travel = 0.0 if theta is None else abs(theta[node] - theta[held]) * kept.age
        crossed = 0.25 * travel / bend + aslant
        error, payoff = bend / 8 / (1 + min(crossed, 1e9)) ** 2, None
        for own in (own for own in kept.contacts if own.binding[state][held]):
            if own.landing is not None and not own.singular and own.landing[state][held] != x[held]:
                payoff = u[held] - np.interp(own.landing[state][held], x, u)
            if ragged and own.gap[state][free] > _PASTED * bend:
                rise = abs(u[free] - u[held]) + bend
                error = rise / (1 + (crossed := 0.25 * travel / rise))
        cycles = _aliased(0.25 * travel / bend, _pace(x, theta, node, jump) * kept.step)
        ripple, fading = max(bend / 8 - error, 0.0), ripple_fading(cycles) + np.pi * aslant
        near, far = u[node], u[-1 if active[cell] else 0]
        yield Edge(axis, held, (x[cell], x[cell + 1]), crossed, error, near, far, payoff, ripple, fading)


def _gap(kept: Snapshot, line: tuple[Any, ...], node: int) -> float:
    """How far u is from the nearer obstacle, at a node of a line."""
    bounds = [np.broadcast_to(own, kept.values.shape)[line][node] for own in kept.obstacles or ()]
    return min([abs(kept.values[line][node] - bound) for bound in bounds], default=np.inf)


def _pace(x: Array, theta: Array | None, node: int, jump: float) -> float:
    """The cells that an edge crosses in unit time: by smooth pasting, its speed is u_tx over the jump in u″."""
    if theta is None:
        return 0.0
    return float(
        abs(theta[node + 1] - theta[node - 1]) / (0.5 * jump * (x[node + 1] - x[node - 1]) ** 2 + 1e-300)
    )


def _aliased(crossed: float, stride: float) -> float:
    """The cells that an edge seems to cross. With a `stride` of a cell a step, each step finds it in the same place."""
    return crossed if stride < 0.5 else max(crossed * (1 - stride) / stride, min(crossed, 1.0))


def _curvature(x: Array, u: Array, node: int) -> float:
    (a, b, c), (below, here, above) = x[node - 1 : node + 2].tolist(), u[node - 1 : node + 2].tolist()
    return 2 * ((above - here) / (c - b) - (here - below) / (b - a)) / (c - a)
