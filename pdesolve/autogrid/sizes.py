"""How many cells and steps the coarsest level has."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..grids.axis import EvenAxis, StretchedAxis, Stretching
from ..schemes.discretization import Discretization
from . import constants as C
from .choices import is_central
from .survey import Survey


def with_sizes(survey: Survey, base: Discretization, nodes: Mapping[int, int], steps: int) -> Discretization:
    """With the user's numbers of nodes, by axis, and of steps."""
    axes = list(base.axes)
    for axis, count in nodes.items():
        axes[axis] = (_smooth(survey, axis) if base.order > 2 else survey.stretchings[axis]).divided(
            count - 1
        )
    return base._replace(axes=tuple(axes), time_grid=base.time_grid.exactly(steps))


def coarsest(
    survey: Survey, base: Discretization, densities: Sequence[float] | None = None
) -> Discretization:
    """With sizes from the dynamics, times `densities` for the axes and then for time. Any widening is kept."""
    envelopes, scheme, many = survey.envelopes, base.scheme, C.MANY_SEGMENTS if survey.refining else math.inf
    *space, time = densities or [1.0] * (len(envelopes) + 1)
    width, across = min([(found.ridges[2], axis) for axis, found in enumerate(survey.along)])
    if survey.refining and width < C.RIDGE and len(survey.continuous) > 1:
        space[across] *= min(C.RIDGE / width, C.MOST_FOR_RIDGE)
    if base.order > 2:
        return _coarsest_smooth(survey, base, space, time)
    transport = max(
        [
            min(e.transport, math.inf if carries else C.SMOOTH_TRANSPORT)
            for e, carries in zip(envelopes, survey.carries)
        ]
    )
    jumps = max([e.jumps for e in envelopes]) * scheme.split
    time *= max(transport / (C.ADI_TRANSPORT if scheme.split else C.TRANSPORT), 1.0)
    time *= math.sqrt(max(transport / C.LONG_TRANSPORT, 1.0) * max(jumps / C.MANY_JUMPS, 1.0))
    line = len(survey.continuous) == 1
    if line and (
        is_central(survey, scheme) or (base.corrected and survey.guesses[survey.equations.first.name])
    ):
        space[-1] *= max(math.sqrt(transport / C.CENTRAL_TRANSPORT), 1.0)
    elif line:
        space[-1] *= min(
            max(transport / C.UPWIND_TRANSPORT, envelopes[-1].peclet / C.UPWIND_PECLET, 1.0), C.UPWIND_DENSITY
        )
    steps = (C.ADI_STEPS if scheme.split else C.STEPS) * time / base.time_power if base.time_power else 0.0
    if survey.refining and scheme.split and base.time_power > 1:
        steps /= base.time_power  # They will soon outnumber the cells.
    many = many if base.time_power else math.inf
    marks = survey.stretchings[-1].marks
    cells = (marks[-1] - marks[0]) * space[-1] / C.SPACING
    if line and not survey.equations.first.stationary and (excess := cells * steps / C.LARGEST_START) > 1:
        space[-1], steps = space[-1] / math.sqrt(excess), steps / math.sqrt(excess)
    axes = []
    for stretching, density, old in zip(survey.stretchings, space, base.axes):
        axis: Any = stretching.spaced(C.SPACING / density, max(round(C.LEAST_CELLS * density), 4))
        axis = old if old.discrete else axis
        axes.append(axis.as_wide_as(old) if isinstance(old, StretchedAxis) else axis)
    return base._replace(axes=tuple(axes), time_grid=base.time_grid.about(steps, C.SHORT_SEGMENT, many))


def _coarsest_smooth(
    survey: Survey, base: Discretization, space: Sequence[float], time: float
) -> Discretization:
    """The same for differences of high order."""
    axes = []
    for index, (density, old) in enumerate(zip(space, base.axes)):
        stretching = _smooth(survey, index)
        if survey.along[index].stirred:
            density *= min(max(survey.periods**0.5 / C.STIRRED, 1.0), C.MOST_STIRRED)
        cells = (stretching.marks[1] - stretching.marks[0]) / C.SMOOTH_SPACING[min(len(space), 4) - 1]
        axis = EvenAxis.of(stretching, max(cells * density, C.LEAST_SMOOTH_CELLS))
        axes.append(axis.as_wide_as(old) if isinstance(old, StretchedAxis) else axis)
    if not base.time_power:
        time_grid = base.time_grid.about(0.0)
    elif base.scheme.exponential:
        # Its steps are so few that every segment between two breaks is short.
        time_grid = base.time_grid.about(time, 0.5, 2 if survey.refining else math.inf)
    else:
        time_grid = base.time_grid.about(
            C.STEPS * time, C.SHORT_SEGMENT, C.MANY_SEGMENTS if survey.refining else math.inf
        )
    return base._replace(axes=tuple(axes), time_grid=time_grid)


def _smooth(survey: Survey, axis: int) -> Stretching:
    """A stretching for high order. Where events renew a feature, u varies over the deviation of one period."""
    envelope, share = survey.envelopes[axis], C.RENEWED / survey.periods**0.5
    renewed = envelope.coordinate.forward(np.array(survey.along[axis].renewed if share < 1 else [])).tolist()
    return survey.stretchings[axis].smooth(
        [(z, share * envelope.deviation(z), 1 / len(renewed) ** 0.5) for z in renewed]
    )
