"""Whether steps can average over the pillars of tables in time, and at which of them they must still stop."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .._clock import tick
from .._types import Array
from ..operators.averaging import GAUSS, TimeAverage
from ..operators.terms import terms_of
from ..schemes.catalogue import Method
from ..spec.equation import DISCOUNT, SAME_TIME, Equation
from . import constants as C
from .lines import lines_through
from .survey import Survey

#: Between sparse pillars, what is smooth is integrated over this many parts of the horizon.
_PARTS = 256
#: The terms are sampled on so many lines in turn, and half as many times may be chosen.
_LINES = (8, 32)
#: The most times at which they are sampled at once.
_CHUNK = 1 << 12


def averages_for(survey: Survey, scheme: Method) -> dict[str, TimeAverage] | None:
    """By unknown, if there are many pillars and a step's mean operator stands for them. That of an optimum does not."""
    found, equations = survey.in_time, survey.equations
    horizon, knots = equations.first.horizon, {*found.breaks, *found.stops}
    if (
        len(knots)
        < max(C.MANY_PILLARS[len(survey.continuous) > 1], 4 * len(found.binding), 4 * survey.periods)
        or scheme.two_step
        or scheme.monotone
        or scheme.exponential
        or any([e.sets or e.fields or e.interventions for e in equations.values()])
    ):
        return None
    ends = np.unique([*knots, *np.linspace(0.0, horizon, _PARTS + 1)])
    ends = ends[np.append(np.diff(ends) > SAME_TIME * horizon, True)]
    times = (ends[:-1, np.newaxis] + np.outer(np.diff(ends), GAUSS)).ravel()
    averages = {}
    for name, equation in equations.items():
        for count in _LINES if any(["t" in own.names for own in equation.operator]) else ():
            samples = _samples(survey, equation, times, count)
            if np.isfinite(samples).all() and (average := TimeAverage.of(ends, samples, count // 2)):
                averages[name] = average
                break
            if count == _LINES[-1]:
                return None
    return averages


def between_pillars(survey: Survey, kept: Sequence[float]) -> Survey:
    """With only the times at which steps must stop all the same. Theta needs the first after each kept time."""
    found = survey.in_time
    knots = np.unique([*found.breaks, *found.stops, survey.memory])
    after = knots.searchsorted(np.array([0.0, *kept]) + 2 * SAME_TIME * survey.memory).clip(0, knots.size - 1)
    return survey._replace(in_time=found._replace(breaks=[*found.binding, *knots[after].tolist()], stops=[]))


def _samples(survey: Survey, equation: Equation, times: Array, count: int) -> Array:
    """A row for each line of each term that names t, over the size at which that term matters."""
    lines = lines_through(survey.envelopes, equation, count)
    point, parts = {name: lines[name][:, np.newaxis] for name in equation.axes}, []
    for start in range(0, times.size, _CHUNK):
        tick()
        now = times[np.newaxis, start : start + _CHUNK]
        parts.append({term: x + 0 * now for term, x in terms_of(equation, point | {"t": now}).items()})
    terms = {term: np.hstack([part[term] for part in parts]) for term in parts[0]}
    sizes = {term: np.abs(values).mean(axis=1, keepdims=True) for term, values in terms.items()}
    # Terms that cancel leave rounding, which must not pass for one more function of t.
    least = {DISCOUNT: 1 / survey.memory}
    noise = [np.sqrt(sizes.get((axis, axis), 0.0)) for axis in range(len(equation.axes))]
    least |= {(axis,): own / np.sqrt(survey.memory) for axis, own in enumerate(noise)}
    least |= {(a, b): noise[a] * noise[b] for a, b in itertools.combinations(range(len(noise)), 2)}
    return np.vstack(
        [
            values / (sizes[term] + least.get(term, 0.0) + 1e-300)  # type: ignore[arg-type]
            for term, values in terms.items()
            if any(["t" in factor.names for factor in equation.terms[term][1]])
        ]
        or [np.zeros((1, times.size))]
    )
