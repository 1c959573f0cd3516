"""Making the survey; twice, if only a first rough solve can tell what the controls do to the state."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..schemes.catalogue import SCHEMES
from ..spec.controls import Interval
from ..spec.equation import Equation, solving_order
from .dynamics import Dynamics
from .events import terminal_data
from .far_field import earnings, find_growths
from .guess import Guess, Guesses
from .layout import lay_out, window_of
from .level import Level
from .plan import Plan
from .reach import reaches_of
from .scanning import look_along, look_along_time, probe_for
from .strategy import strategy_of
from .survey import Survey
from .unknown import Settings

#: The shares of the horizon at which the policy is read.
_TIMES = (0.0, 0.4, 0.7, 0.9, 0.97)


def survey_of(
    equations: Mapping[str, Equation],
    points: Sequence[Array] | None,
    grid: Mapping[int, Array],
    guesses: Guesses | None = None,
    wide: Collection[str] = (),
) -> Survey:
    """Look at the equations around the points of interest, or all over if there are none."""
    first = next(iter(equations.values()))
    spans = [
        (grid[axis][0], grid[axis][-1]) if axis in grid else ends for axis, ends in enumerate(first.domain)
    ]
    ranges = spans if points is None else [(float(x.min()), float(x.max())) for x in points]
    dynamics = Dynamics(equations, ranges, guesses, wide)
    survey = Survey(
        equations,
        reaches_of(dynamics),
        dynamics.guesses,
        dynamics.horizon,
        terminal_data(equations),
        solving_order(equations),
    )
    data = terminal_data(equations, checked=False)
    for axis, reach in enumerate(survey.reaches):
        sight = reach.chart.span(*spans[axis]) if axis in grid else reach.sight
        narrow = look_along(survey, data, axis, probe_for(reach, sight))
        z = [] if points is None else sorted(set(reach.chart.forward(points[axis].ravel()).tolist()))
        z = z[:: len(z) // 200 + 1] + z[-1:]
        survey.windows.append(window_of(survey, axis))
        survey.axes.append(lay_out(survey, axis, z, narrow))
        for name, (function, names) in data.items():
            find_growths(
                survey,
                name,
                (function, names) if first.axes[axis] in names else earnings(survey, name),
                axis,
            )
        if any(along == axis and fit != reach.chart.straight for (_, along), fit in survey.fits.items()):
            survey.axes[axis] = lay_out(survey, axis, z, narrow)
    if math.isfinite(first.horizon) and first.horizon > 0:
        look_along_time(survey)
    return survey


def surveyed(
    equations: Mapping[str, Equation], points: Sequence[Array] | None, grid: Mapping[int, Array]
) -> Survey:
    """The survey, made again with the policy of a coarse solve if any control had to be guessed."""
    survey = survey_of(equations, points, grid)
    horizon = survey.first.horizon
    if points is None or horizon == 0 or len(grid) == len(points):
        return survey
    if wide := [name for equation in equations.values() for name in _wide_controls(survey, equation)]:
        survey = survey_of(equations, points, grid, wide=wide)
    if not any(survey.guesses.values()):
        return survey
    times = [share * horizon for share in _TIMES] if math.isfinite(horizon) else [0.0]
    plan = Plan.of(survey, SCHEMES["implicit"], times, None).balanced().stepped(12)
    try:
        levels = plan.solve([6 // len(points)] * len(points) + [1], Settings(plan.scheme, 1e-4, {}, 1))
    except (ConvergenceError, ProblemError):
        return survey  # If the fault is the problem's and not the coarse grid's, the solve proper reports it.
    centre = [float(np.median(x)) for x in points]
    guesses = {}
    for name, level in levels.items():
        level.settle(wanted=True)
        guesses[name] = {
            control: _fitted(guess, control, level, survey, centre)
            for control, guess in survey.guesses[name].items()
        }
    return survey_of(equations, points, grid, guesses)


def _wide_controls(survey: Survey, equation: Equation) -> list[str]:
    """The bounded intervals that move the state, span orders of magnitude, and may have an inner optimum."""
    if not equation.sets:
        return []
    strategy = strategy_of(survey, equation)
    movers = {name for c in (*equation.drift.values(), *equation.volatility.values()) for name in c.names}
    return [
        name
        for name, given in {**strategy.quadratic, **strategy.general}.items()
        if name in movers
        and isinstance(given, Interval)
        and 5 * max(given.lo, -given.hi) < given.hi - given.lo < math.inf
    ]


def _fitted(guess: Guess, control: str, level: Level, survey: Survey, centre: list[float]) -> Guess:
    """The guess that matches the policy at the centre, at each kept time."""
    point = [np.full(2, x) for x in centre]
    axis = survey.first.axes.index(guess.axis) if guess.axis else 0
    x = point[axis]
    if guess.axis and not guess.proportional:
        x[1] -= 0.5 * (x[0] - survey.windows[axis][0])
    times = sorted(level.slices)
    values = np.array(
        [level.smooth_or_nearest(level.slices[time].policy[control], point)[0] for time in times]
    )
    run = x[0] if guess.proportional else x[0] - x[1]
    slopes = (values[:, 0] - (0.0 if guess.proportional else values[:, 1])) / run if run else 0 * values[:, 0]
    levels = 0 * slopes if guess.proportional else values[:, 0] - slopes * x[0]
    return replace(guess, times=tuple(times), levels=tuple(levels), slopes=tuple(slopes))
