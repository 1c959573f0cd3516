"""From a survey to a discretization: each axis's closures and upwinding, and the times to land on."""

from __future__ import annotations

import bisect
import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..grids.axis import Axis, DiscreteAxis
from ..grids.time_grid import SteadyState, TimeGrid
from ..operators.boundaries import Boundary, DirichletBoundary, FarField, LinearBoundary, ReflectingCut
from ..operators.controls import each, extremes
from ..operators.treatment import Closures, Differencing, Treatment
from ..schemes.catalogue import SCHEMES, Method
from ..schemes.discretization import Discretization
from ..spec.coefficient import Coefficient
from ..spec.equation import SAME_TIME, Equation
from ..spec.parts import Neumann
from ..spec.unknowns import Equations
from .far_field import boundary_at, steady_boundary
from .landings import landings_of
from .method import (
    attempts,
    has_stiff_jumps,
    initial_layer,
    is_graded,
    may_coarsen_jumps,
    may_filter,
    singular_grading,
    switches_on_u,
)
from .pillars import averages_for, between_pillars
from .sampling import sample
from .survey import Survey


def is_central(survey: Survey, scheme: Method) -> bool:
    """Whether a solve to a tolerance on one axis can do without upwinding.

    Upwinding would hide a small diffusion until the cells were tiny. A linear equation with no boundary
    layer does not need it: the ripples of central differences show in the error, and are refined away.
    """
    equations, line = survey.equations, len(survey.continuous) == 1 and survey.envelopes[-1].diffuses
    layered = any(e.sets or e.constrained or e.name in e.reads or any(e.ends[-1]) for e in equations.values())
    return line and not (layered or scheme.monotone or equations.first.stationary)


def discretization_of(
    survey: Survey, scheme: Method, times: Iterable[float] = (), order: int = 2
) -> Discretization:
    """All but the sizes: the axes are yet to be divided, and each segment of time is one step."""
    equations, envelopes = survey.equations, survey.envelopes
    time_grid, kept, restarts = _times(survey, scheme, times)
    central, discontinuous = (
        order > 2 or (survey.refining and is_central(survey, scheme)),
        frozenset().union(*[a.discontinuous for a in survey.along]),
    )
    treatments = {
        name: Treatment(
            Closures(
                [_differencing(survey, equation, a, scheme, central) for a in range(len(envelopes))],
                [e.coordinate for e in envelopes],
            ),
            discontinuous,
            survey.laws[name],
            survey.searches.get(name),
            survey.guesses[name],
            restarts[name],
            _integrated(survey, equation) if order == 2 else frozenset(),
            survey.rests[name],
        )
        for name, equation in equations.items()
    }
    listed, line = equations.first.discrete, len(survey.continuous) <= 1
    axes = tuple(
        [
            DiscreteAxis(e.coordinate, listed[a].nodes)
            if a in listed
            else Axis(e.coordinate, survey.given.get(a, np.zeros(0)))
            for a, e in enumerate(envelopes)
        ]
    )
    # Pure transport on one axis is upwinded, and of first order in space too.
    power = max(order / scheme.order_on(equations.values()), 1) if not line or envelopes[-1].diffuses else 1
    varies = any([e.time_dependent for e in equations.values()])
    return Discretization(
        axes,
        time_grid,
        scheme,
        treatments,
        survey.features,
        kept,
        survey.memory or 1.0,
        power if varies or not scheme.exponential else 0,
        varies or (survey.refining and switches_on_u(equations)),
        order + 1,
        stiff_jumps=has_stiff_jumps(survey, scheme),
        kept_phase=0.5 if may_coarsen_jumps(survey) else None,
        shear=survey.shear,
        frames=survey.frames,
        corrected=survey.refining and not scheme.monotone,
        intervenes=any([e.interventions for e in equations.values()]),
    )


def _integrated(survey: Survey, equation: Equation) -> frozenset[Coefficient]:
    """Those of the lower terms that have an oblique feature, and stay as they are. What they multiply is continuous."""
    lower = [
        equation.source,
        equation.discount,
        *equation.drift.values(),
        *[j.intensity for j in equation.jumps],
    ]
    return frozenset(
        [
            own
            for own in lower * survey.refining
            if sum([own in found.slanting for found in survey.along]) > 1
            and set(own.names) <= set(equation.axes)
        ]
    )


def _times(
    survey: Survey, scheme: Method, wanted: Iterable[float]
) -> tuple[TimeGrid | SteadyState, tuple[float, ...], dict[str, frozenset[float]]]:
    """The time grid, the kept times, and each unknown's restarts."""
    equations, found = survey.equations, survey.in_time
    if equations.first.stationary:
        # A nonlinear stationary solve needs a sound start: the user's first guess, or else a warm-up.
        starts = (
            (survey.memory, 0.0) if any(e.sets or e.name in e.reads for e in equations.values()) else (0.0,)
        )
        # Or the guess of a control, if the far fields follow its growth: a warm-up from 0 would outrun that.
        guessed = all(equation.terminal.constant is None for equation in equations.values()) or (
            any(survey.guesses.values()) and (follows_growth(survey) or equations.first.slanted)
        )
        return SteadyState(starts[::-1] if guessed else starts), (0.0,), dict.fromkeys(equations, frozenset())
    horizon = equations.first.horizon
    marks = [0.0, horizon]

    def snapped(time: float) -> float:
        index = bisect.bisect(marks, time)
        for near in marks[max(index - 1, 0) : index + 1]:
            if abs(near - time) <= SAME_TIME * horizon:
                return near
        marks.insert(index, time)
        return time

    own = {name: [snapped(event.time) for event in equation.events] for name, equation in equations.items()}
    for name, shocks in found.shocks.items():
        own[name] += map(snapped, shocks)
    restarts = {
        name: frozenset([time for other in _obstacle_chain(equations, name) for time in own[other]])
        for name in own
    }
    kept = tuple(sorted({0.0, *map(snapped, wanted)}))
    breaks, stops = (
        list(map(snapped, found.breaks)),
        list(map(snapped, found.stops)) if survey.refining else [],
    )
    # Data seldom agree with a boundary condition. ADI takes their mixed derivative there explicitly, at order 3/2.
    walled = any(
        [
            e.correlation and any([end and end.value for pair in e.ends for end in pair])
            for e in equations.values()
        ]
    )
    graded = is_graded(equations) or (walled and survey.refining and scheme.split)
    grading = singular_grading(survey, scheme) or 1 + graded
    every = frozenset[float]().union(*restarts.values())
    return (
        TimeGrid.through(horizon, every, kept, breaks, stops, grading, initial_layer(survey)),
        kept,
        restarts,
    )


def _obstacle_chain(equations: Equations, name: str) -> Sequence[str]:
    """An unknown and those that its obstacles name, directly or not. It is rough again whenever one of them is."""
    found = [name]
    for other in found:
        found += {
            n for obstacle in equations[other].obstacles for n in obstacle.names if n in equations
        } - set(found)
    return found


def _differencing(
    survey: Survey, equation: Equation, axis: int, scheme: Method, central: bool
) -> Differencing:
    envelope, growth = survey.envelopes[axis], survey.growths[equation.name][axis]
    coordinate = envelope.coordinate
    if axis in equation.discrete:
        return Differencing((Boundary(), Boundary()), 0.0, False, False)
    # The monotone scheme's wide stencils are built on straight lines.
    fit = (
        coordinate.linear_growth
        if growth.fit is None or (scheme.monotone and equation.correlation)
        else growth.fit
    )
    ends = survey.given[axis][[0, -1]].tolist() if axis in survey.given else survey.stretchings[axis].ends
    boundaries: list[Boundary] = []
    for side, end in enumerate(ends):
        boundary = boundary_at(equation, axis, side, coordinate, end, growth, fit)
        if type(boundary) is FarField and growth.flat[side] and _may_escape(survey, equation, axis):
            boundary = DirichletBoundary(equation.terminal)
        if (
            equation.stationary
            and not _confines(survey, equation, axis, growth.rates[side])
            and isinstance(boundary, FarField)
            and not isinstance(boundary, LinearBoundary)
        ):
            face = {**survey.lines[equation.name], equation.axes[axis]: np.full(1, end)}
            face |= each(lambda values: values[:, np.newaxis], extremes(equation.sets))
            face |= {name: guess(face) for name, guess in survey.guesses[equation.name].items()}
            boundary = steady_boundary(
                survey.equations, equation, face, axis, side, boundary, fit, envelope.scenarios[0]
            )
        growing = envelope.leaps and survey.refining and not equation.stationary
        if type(boundary) is FarField and boundary.levels_off and growing:
            boundary = ReflectingCut()
        if type(boundary) is FarField and _confines(survey, equation, axis, growth.rates[side]):
            # If the data level off, a control would pay for nothing if it had to hold the state back.
            free = all(growth.flat) and survey.refining and not equation.stationary
            boundary = ReflectingCut() if free else replace(boundary, confines=True)
        if type(boundary) is FarField and survey.refining and equation.correlation:
            boundary = replace(boundary, tilt=growth.tilts[side])
        if isinstance(boundary, DirichletBoundary) and any(
            [boundary.value in a.discontinuous for a in survey.along]
        ):
            boundary = replace(boundary, discontinuous=True)
        boundaries.append(boundary)
    upwind = not central and _needs_upwinding(survey, equation, axis, scheme)
    filtered = not upwind and axis in equation.drift and not envelope.diffuses
    broken = axis in survey.features.lattices
    return Differencing((boundaries[0], boundaries[1]), fit, upwind, filtered, envelope.diffuses, broken)


def _may_escape(survey: Survey, equation: Equation, axis: int) -> bool:
    """Whether, with no horizon and no discount, a control that has no useful bound can take the state away for ever."""
    steered = axis in equation.drift and survey.guesses[equation.name].keys() & set(
        equation.drift[axis].names
    )
    return equation.stationary and equation.discount.constant == 0 and bool(steered)


def _confines(survey: Survey, equation: Equation, axis: int, growth: float | None) -> bool:
    """Whether a control that has no useful bound moves this axis, where the data have no known growth to follow."""
    drift, guessed = equation.drift.get(axis), survey.guesses[equation.name]
    if equation.slanted and equation.stationary:
        return True  # A push can reach the far corners at a modest cost, so nothing may be gained there.
    if drift is None or guessed.keys().isdisjoint(drift.names):
        return False
    # With no horizon, what it gains at the end of a user's grid would be all of u.
    guarded = survey.refining or (equation.stationary and axis in survey.given)
    return survey.confining or (guarded and (growth is None or not _trusts_growth(survey, equation, axis)))


def follows_growth(survey: Survey) -> bool:
    """Whether the data have a growth for the far fields to follow."""
    return any(
        rate is not None and _trusts_growth(survey, survey.equations[name], axis)
        for name, own in survey.growths.items()
        for axis, growth in enumerate(own)
        for rate in growth.rates
    )


def _trusts_growth(survey: Survey, equation: Equation, axis: int) -> bool:
    """With no volatility and no horizon, the growth was read from a guess of the control alone.

    That is still u's own if the state then moves in proportion to itself, as wealth does that only earns interest.
    """
    if axis in equation.volatility or not equation.stationary:
        return True
    envelope, drift = survey.envelopes[axis], equation.drift.get(axis)
    if drift is None or not envelope.coordinate.geometric:
        return False
    x = envelope.coordinate.back(envelope.starts[0] + np.array([[-5.0], [5.0]]))
    point = {**survey.lines[equation.name], equation.axes[axis]: x}
    point |= {name: guess(point) for name, guess in survey.guesses[equation.name].items()}
    low, high = sample(drift, equation, survey.equations, point) / envelope.coordinate.unit(x)
    return np.allclose(low, high, 1e-9, 0.0)


def takes_no_condition(survey: Survey, name: str, axis: int, side: int) -> bool:
    """Whether a Dirichlet or Neumann condition is stated where there is no volatility and the drift leads inward.

    A value can still be given where a square-root diffusion reaches its end, as it does below Feller's ratio of 1,
    or where a jump or an event does, as a claim ruins an insurer.
    """
    equation = survey.equations[name]
    stated, end = equation.ends[axis][side], equation.domain[axis][side]
    if not (stated and stated.value and axis in equation.drift) or survey.stretchings[axis].truncated[side]:
        return False
    step = 1e-9 * (survey.envelopes[axis].scenarios[0] - end)
    face = {**survey.lines[name], equation.axes[axis]: np.array([[end], [end + step]])}
    values = lambda given: (
        np.zeros((2, 1)) + (0.0 if given is None else sample(given, equation, survey.equations, face))
    )
    if (volatility := values(equation.volatility.get(axis)))[0].any():
        return False
    drift = values(equation.drift[axis])
    unreached = stated.kind is Neumann or np.all(2 * drift[1] * step >= (1 - 1e-6) * volatility[1] ** 2)
    if not (unreached and np.all(drift[0] * step > 0)):
        return False
    landings = stated.kind is not Neumann and landings_of(
        survey.equations, survey.envelopes, survey.laws, axis
    )
    return not (landings and np.any((landings.places - end) * step <= 0))


def _needs_upwinding(survey: Survey, equation: Equation, axis: int, scheme: Method) -> bool:
    """With several axes, one's diffusion smooths along the others too, and upwinding would only cost an order."""
    if len(equation.continuous) == 1 or scheme.monotone:
        return True
    drift, envelope = equation.drift.get(axis), survey.envelopes[axis]
    if drift is None:
        return False
    # Howard's iteration needs non-negative weights; ADI does without, as its steps are short.
    steered = not scheme.split and (
        equation.controls_any([drift]) or (bool(equation.sets) and envelope.diffuses)
    )
    # By a square-root end, central weights make a diagonal negative, and an obstacle then has false solutions.
    pinched = equation.constrained and envelope.coordinate.square_root
    alone = set(drift.names).isdisjoint(set(equation.axes) - {equation.axes[axis]})
    return steered or pinched or (alone and not envelope.diffuses and bool(survey.features.anchors[axis]))


class Bases(NamedTuple):
    """The discretizations that a solve to a tolerance may refine, each made only if it is needed."""

    #: Those that it tries in turn.
    tried: Sequence[Callable[[], Discretization]]
    #: One of second order in time, to take over from a monotone one.
    filtered: Callable[[], Discretization] | None = None
    #: Whether no nearby equations will be solved on them, so that they may lean on what these happen to lack.
    alone: bool = False


def bases_for(
    survey: Survey,
    times: Sequence[float],
    rtol: float,
    scheme: str | None,
    order: int | None,
    alone: bool = False,
) -> Bases:
    """Those of the `attempts`. If a control had to be guessed, the last confines the state.

    If they are for these equations `alone`, the first may take steps across pillars.
    """
    tried = [(survey, *own) for own in attempts(survey, times, rtol, scheme, order)]
    if any(survey.guesses.values()):
        tried.append((survey._replace(confining=True), *tried[-1][1:]))
    bases: list[Callable[[], Discretization]] = [
        functools.partial(discretization_of, own, method, times, width) for own, method, width in tried
    ]
    if alone and tried[0][2] == 2 and (base := averaged(survey, tried[0][1], times)):
        bases.insert(0, lambda: base)
    return Bases(
        bases,
        functools.partial(discretization_of, survey, SCHEMES["bdf2"], times)
        if may_filter(survey, scheme)
        else None,
        alone,
    )


def averaged(survey: Survey, scheme: Method, times: Sequence[float]) -> Discretization | None:
    """The discretization whose steps pass over the pillars of tables, if they can."""
    if not (averages := averages_for(survey, scheme)):
        return None
    pillars = _times(survey, scheme, times)[0]
    assert isinstance(pillars, TimeGrid)
    base = discretization_of(between_pillars(survey, times), scheme, times)
    return base._replace(averages=averages, pillars=pillars)
