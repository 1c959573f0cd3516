"""What an edge that stands between two nodes does to a derivative by a parameter.

A level holds the edge on a node, up to half a cell away. That costs u an error of second order, by smooth pasting. But
a small bump leaves the edge on its node, so the derivative is that of a problem with a fixed boundary. It grows from
zero there, and errs by about half a cell over the distance to the point. Levels that miss it alike do not show this.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..accuracy.free_boundary import edges_of
from ..schemes.level import Level


def edge_share(cells: Any, crossed: Any) -> Any:
    """The relative error, so many cells from an edge that has lately `crossed` so many, which averages it away."""
    return 0.5 / np.maximum(cells, 0.5) / (1 + crossed) ** 2


def level_edge_share(
    level: Level, points: Sequence[Array], region: Sequence[tuple[float, float]] | None
) -> Any:
    """The same at the points of a level, from its edges; or from those within a region, which is by axis."""
    kept, points = level.snapshots[0.0], level.own(points)
    if kept.contacts and all(contact.singular for contact in kept.contacts):
        return 0.0  # There the second derivative is continuous too.
    share: Any = 0.0
    for edge in edges_of(level):
        x = level.nodes[edge.axis]
        if region is None or region[edge.axis][0] <= x[edge.held] <= region[edge.axis][1]:
            cells = np.abs(np.interp(points[edge.axis], x, np.arange(x.size)) - edge.held)
            share = np.maximum(share, edge_share(cells, min(edge.crossed, 1e9)))
    return share
