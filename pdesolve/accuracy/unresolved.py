"""What no level resolves, so that all could agree on a wrong answer."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._types import Array
from ..autogrid.survey import Survey
from ..schemes.level import Level
from .cost import Shortfall
from .table import RichardsonTable

#: A step is over this share of the unknown's size on the finest level, and over this share of what it was on the
#: two coarsest, whose cells are at least half as long again.
_LARGE, _KEPT = 0.05, 0.8
#: Steps miss about this share of what a singular coefficient holds beyond their reach.
_MISSED = 0.25


def refuse_unresolved_times(survey: Survey, rtol: float) -> None:
    """Refuse a coefficient that steps cannot follow."""
    for label in survey.in_time.unresolved:
        raise Shortfall(
            f"{label} changes too often in time for steps to follow it. Give its average over longer periods."
        )
    for share, time, label in survey.in_time.singular:
        if _MISSED * share > rtol:
            raise Shortfall(
                f"{label} is singular at t={time:g}, and {share:.1g} of its integral lies closer than steps can get. "
                f"Ask for rtol={1.5 * _MISSED * share:.1g}, or change the time variable so that it is bounded."
            )


def refuse_unresolved_steps(survey: Survey, tables: Mapping[str, RichardsonTable]) -> None:
    """Where the state diffuses, u is continuous, so its change across a cell must shrink with the cell."""
    for axis, (envelope, found) in enumerate(zip(survey.envelopes, survey.along)):
        for name, table in tables.items() if envelope.diffuses and found.anchors else ():
            fine = _across(table.levels[-1], axis)
            if (large := fine > _LARGE * table.scale + 1e-70).any() and np.any(
                large & (fine > _KEPT * np.max([_across(own, axis) for own in table.levels[:2]], axis=0))
            ):
                along = survey.equations.first.axes[axis]
                raise Shortfall(
                    f'{name} changes by {fine.max():.3g} within one cell of "{along}" around a point, however fine the '
                    f'grid. Give "{along}" finite ends, or a coordinate in which it spreads evenly.'
                )


def _across(level: Level, axis: int) -> Array:
    """By point, the change in u along one axis across the cell that holds it; 0 if it is a node or beside an end."""
    if level.points is None or level.snapshots[0.0].direct:  # An event today has had no time to diffuse.
        return np.zeros(1)
    points = level.shear.points(level.points) if level.shear else level.points
    above = [x.searchsorted(np.ravel(own)).clip(max=x.size - 1) for x, own in zip(level.nodes, points)]
    below, nodes = [index - (other == axis) for other, index in enumerate(above)], level.nodes[axis]
    inside = (
        (above[axis] > 1) & (above[axis] < nodes.size - 1) & (nodes[above[axis]] != np.ravel(points[axis]))
    )
    values = level.snapshots[0.0].values
    return np.abs(values[tuple(above)] - values[tuple(below)]) * inside
