"""The error from an obstacle's edge falling between nodes.

Nested grids can all miss the edge by the same distance, so comparing levels does not show it. With the edge anywhere
in a cell of length h, it is at most h²/8 times the jump in u″ there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..schemes.level import EDGE_WIDTH, Level, Snapshot

_NOWHERE = np.zeros((), bool)


def free_boundary_error(
    level: Level, time: float, points: Sequence[Array], found: Array, is_value: bool
) -> tuple[Any, Array]:
    """The error in what was `found` at the points, and the points that lie by the edge."""
    kept, nodes = level.snapshots[time], level.nodes
    if kept.active is None:
        return 0.0, _NOWHERE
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
    # Of the lines of a discrete state, any one may pass its error on.
    worst: Any = 0.0
    for state in np.ndindex(kept.active.shape[:-1]) if line else ():
        shares = [
            size * np.minimum(np.abs(found) / height, 1.0 if is_value and once else np.inf)
            for size, height, once in _standing_edges(level, kept, state)
        ]
        worst = np.maximum(worst, sum(shares))
    # An intervention passes on the error of where it lands.
    return error + (~inside | (kept.obstacles is None)) * worst, edge


def _standing_edges(level: Level, kept: Snapshot, state: tuple[int, ...]) -> Iterator[tuple[float, float, bool]]:
    """For each edge on a line: the error that it leaves in u, what is paid there, and whether that is paid only once.

    An edge that has lately crossed many cells has averaged its error away. An impulse meets its edge again and again.
    """
    assert kept.active is not None
    x, u, active = level.nodes[-1], kept.values[state], kept.active[state]
    theta = None if kept.theta is None else kept.theta[state]
    for cell in np.flatnonzero(active[1:] != active[:-1]).tolist():
        node, held = (cell + 2, cell) if active[cell] else (cell - 1, cell + 1)
        if 0 < node < x.size - 1 and held not in level.anchors[-1]:
            slopes = np.diff(u[node - 1 : node + 2]) / np.diff(x[node - 1 : node + 2])
            bend = abs(slopes[1] - slopes[0]) * 0.5 * (x[node + 1] - x[node - 1]) + 1e-300
            crossed = 0.0 if theta is None else 0.25 * abs(theta[node]) * kept.age / bend
            landings = [
                own.landing[state][held]
                for own in kept.contacts
                if own.landing is not None and not own.singular and own.binding[state][held]
            ]
            once = not landings or landings[0] == x[held]
            paid = abs(u[node]) if once else min(abs(u[held] - np.interp(landings[0], x, u)), abs(u[node]))
            yield bend / 8 / (1 + min(crossed, 1e9)) ** 2, paid + bend, once
