"""The survey, made twice if only a rough solve can tell what controls and interventions do to the state."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..schemes.catalogue import SCHEMES
from ..schemes.discretization import Side
from ..schemes.level import Level
from ..schemes.march import march
from ..schemes.unknown import Iteration
from ..spec.controls import Ball, Interval
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from . import constants as C
from .choices import discretization_of, follows_growth
from .closed_loop import pens_under
from .destinations import destinations_of, with_hints
from .guesses import Guess
from .remote import departures_of, is_felt
from .sizes import coarsest
from .survey import Survey, survey_of


def surveyed(
    equations: Equations,
    points: Sequence[Array] | None,
    given: Mapping[int, Array],
    refining: bool = False,
    earlier: Survey | None = None,
) -> Survey:
    """The survey, with the policy of a coarse solve in place of any control that had to be guessed.

    To a tolerance, it also reaches any remote place that it pays to move to, and any remote change of the data that
    the points feel.

    An `earlier` one, of the same problem on other axes, spares the scan in time. It also says how the controls enter:
    a change of axes leaves that as it is, but can hide it in rounding.
    """
    survey, reach = _piloted(equations, points, given, refining, earlier, {}), dict[Side, float]()
    if not (refining and points and survey.memory and len(survey.continuous) <= 3):
        return survey
    if places := destinations_of(survey, points):
        points = list(map(np.append, points, places))
        survey = _piloted(equations, points, given, refining, survey, reach)
    for _ in range(C.DEPARTURES if not earlier or any([e.remote for e in earlier.envelopes]) else 0):
        if not (departures := departures_of(survey)):
            break
        reach |= {side: own.first for side, own in departures.items()}
        try:
            wide = _piloted(equations, points, given, refining, survey, reach)
        except ProblemError:  # So far out, a function may fail.
            break
        if not is_felt(wide, departures, points):
            break
        survey = wide
    return with_hints(survey, places) if places else survey


def _piloted(
    equations: Equations,
    points: Sequence[Array] | None,
    given: Mapping[int, Array],
    refining: bool,
    earlier: Survey | None,
    reach: Mapping[Side, float],
) -> Survey:
    look = functools.partial(
        survey_of, equations, points, given, refining, searches=earlier and earlier.searches, reach=reach
    )
    survey, first = look(earlier=earlier), equations.first
    penned = len(first.continuous) == 1 and all([equation.interventions for equation in equations.values()])
    if (
        not (survey.searches or penned)
        or points is None
        or first.horizon == 0
        or len(given) == len(first.continuous)
    ):
        return survey
    if wide := _wide_controls(survey):
        survey = look(wide=wide, earlier=survey)
    if not penned and all([guess.passive for own in survey.guesses.values() for guess in own.values()]):
        return survey
    free = survey._replace(given={}, refining=False, confining=refining and not follows_growth(survey))
    base = coarsest(
        free,
        discretization_of(
            free,
            SCHEMES["implicit"],
            [] if first.stationary else [share * first.horizon for share in C.PILOT_TIMES],
        ),
    )
    cells = [max(C.PILOT_CELLS // max(len(first.continuous), 1), 1)] * len(points)
    if penned:
        # An edge moves one cell in each solve, and a strong drift or a layer may have made many cells already.
        cells = [min(cells[-1], max(C.PILOT_NODES // base.shape[-1], 1))] * len(points)
    pilot = base._replace(time_grid=base.time_grid.exactly(C.PILOT_STEPS)).divided(cells, 1)
    try:
        levels = march(equations, pilot, None, Iteration(C.PILOT_TOLERANCE, {}, checked=True))
    except (ConvergenceError, ProblemError):
        return survey  # If the fault is the problem's and not the coarse grid's, the solve proper reports it.
    centre, guesses = [float(np.median(x)) for x in points], {}
    for name, level in levels.items():
        level.detach(wanted=bool(survey.guesses[name]))
        guesses[name] = {
            control: _fitted(guess, control, equations[name], level, survey, centre)
            for control, guess in survey.guesses[name].items()
        }
    pens = {len(points) - 1: _pen(levels, points[-1])} if penned else {}
    if refining and _is_steady_diffusion(equations):
        found = pens_under(first, levels[first.name], points, survey.memory)
        pens = {axis: (lo, hi) for axis, (lo, hi) in enumerate(found) if lo < hi}
    survey = look(guesses, earlier=survey, pens=pens)
    return survey._replace(pilot=levels) if first.stationary else survey


def _is_steady_diffusion(equations: Equations) -> bool:
    """Whether paths can tell more than envelopes, which hold each other axis at an extreme for all time."""
    first, *others = equations.values()
    plain = not (others or first.jumps or first.constrained or first.reads or first.discrete)
    return plain and first.stationary and len(first.axes) > 1 and Ball not in map(type, first.sets.values())


def _pen(levels: Mapping[str, Level], points: Array) -> tuple[float, float]:
    """The points, and all nodes at which nothing binds at t = 0, with a cell to spare. An end among them is open."""
    x = next(iter(levels.values())).nodes[-1]
    binding = [
        np.asarray(level.snapshots[0.0].active).reshape(-1, x.size).all(axis=0) for level in levels.values()
    ]
    free = np.flatnonzero(~np.logical_and.reduce(binding)[1:-1]) + 1
    edges = np.concatenate([[-math.inf], x[1:-1], [math.inf]])[
        [free[0] - 1, free[-1] + 1] if free.size else [0, -1]
    ]
    return min(float(edges[0]), float(points.min())), max(float(edges[1]), float(points.max()))


def _wide_controls(survey: Survey) -> list[str]:
    """The bounded intervals that move the state, span orders of magnitude, and may have an inner optimum."""
    wide = []
    for name, search in survey.searches.items():
        equation = survey.equations[name]
        movers = {
            named for c in (*equation.drift.values(), *equation.volatility.values()) for named in c.names
        }
        wide += [
            control
            for control, given in {**search.quadratic, **search.general}.items()
            if control in movers and isinstance(given, Interval)
            if C.WIDE_CONTROL * max(given.lo, -given.hi) < given.hi - given.lo < math.inf
        ]
    return wide


def _fitted(
    guess: Guess, control: str, equation: Equation, level: Level, survey: Survey, centre: list[float]
) -> Guess:
    """The guess that matches the policy at the centre, at each kept time."""
    point = [np.full(2, x) for x in centre]
    axis = equation.axes.index(guess.axis) if guess.axis else 0
    x = point[axis]
    if guess.axis and not guess.proportional:
        x[1] -= 0.5 * (x[0] - survey.features.window[axis][0])
    times = sorted(level.snapshots)
    values = np.array(
        [level.smooth_or_nearest(level.snapshots[time].policy[control], point)[0] for time in times]
    )
    if moving := equation.moving.get(control):
        values = moving.own(values, {**dict(zip(equation.axes, point)), "t": np.array(times)[:, np.newaxis]})
    x = guess.coordinate.forward(x) - guess.origin
    run = x[0] if guess.proportional else x[0] - x[1]
    least = np.full(len(times), guess.levels[0])
    slopes = (values[:, 0] - (least if guess.proportional else values[:, 1])) / run if run else 0 * least
    levels = least if guess.proportional else values[:, 0] - slopes * x[0]
    return replace(guess, times=tuple(times), levels=tuple(levels), slopes=tuple(slopes))
