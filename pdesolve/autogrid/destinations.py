"""Remote places to which it may pay to move the state, by a choice or a control that has no bound.

No wider twin would find them: a fixed cost, or the cost of speed, makes every nearer move a loss. So simple plans are
tried on the data alone. Each takes the state to one place, and leaves it there.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Arguments, Array
from ..errors import ProblemError
from ..operators.controls import each, extremes
from ..operators.decisions import Lattice, choices_for
from ..spec.coefficient import Coefficient
from ..spec.controls import Interval
from ..spec.equation import Equation
from ..spec.rules import EventRule, InterventionRule
from . import constants as C
from .sampling import sample
from .survey import Survey

#: Plans aim so many deviations beyond a cut, and on a geometric axis no further than this.
_BEYOND, _FURTHEST = np.append(0.0, np.geomspace(0.1, 1e6, 1024)), 60.0
#: A drift takes these shares of the time to get there. Nodes then gather at so many places on its way.
_JOURNEYS, _STAGES = (1.0, 1 / 4, 1 / 16), 8
#: A plan must gain this share more than the one that stops at the cut, and than the furthest.
_GAIN = 1e-9
#: An impulse can be repeated if the second goes this share as far as the first. So many dates' moves are tried.
_REPEATED, _DATES = 0.5, 4
#: A decision tries landing so many deviations from a destination, and steps of these multiples of that range.
_AROUND, _STEPS = np.array([[-1.0], [0.0], [1.0]]), np.outer([-1, 1], np.geomspace(1e-4, 1e6, 21)).ravel()
_ANY, _POSITIVE = Interval(-math.inf, math.inf), Interval(0.0, math.inf)


class Plan(NamedTuple):
    """For the values of one choice from a set: where the state lands, by axis; and what is gained in all."""

    given: Interval
    landing: Callable[[Array], dict[int, Any]]
    gain: Callable[[Array], Any]
    stages: int = 1


def destinations_of(survey: Survey, points: Sequence[Array]) -> list[Array]:
    """By axis, the best place beyond each cut and the way there. Empty if none is better than the cut itself."""
    found: list[Array] = []
    for equation in survey.equations.values():
        if not (equation.decisions or equation.name in equation.reads or survey.guesses[equation.name]):
            continue
        for axis in equation.continuous:
            for side in (side for side in (0, 1) if survey.stretchings[axis].truncated[side]):
                nearest = (np.argmax if side else np.argmin)(points[axis])
                start = np.array([x.flat[nearest] for x in points])
                for plan in _Planner(survey, equation, start).plans(axis):
                    if (end := _best(survey, plan, axis, side, start)) is not None:
                        found.append(_way(survey, start, end, plan.stages))
                        break
    return list(np.hstack(found)) if found else []


def with_hints(survey: Survey, places: Sequence[Array]) -> Survey:
    """Decisions on dates try these places, since their own scan could step over them; and steps of every size."""
    hints = {}
    for axis in survey.equations.first.continuous:
        envelope = survey.envelopes[axis]
        own, deviation = envelope.coordinate, min(*envelope.deviations)
        around = own.back((own.forward(places[axis]) + deviation * _AROUND).clip(*own.limits))
        hints[axis] = Lattice(around.ravel().tolist(), (np.ptp(around, axis=0).min() * _STEPS).tolist())
    return survey._replace(features=survey.features._replace(destinations=hints))


def _way(survey: Survey, start: Array, end: Array, stages: int) -> Array:
    coordinates = [envelope.coordinate for envelope in survey.envelopes]
    return np.array(
        [
            own.back(np.linspace(own.forward(b), own.forward(a), stages, endpoint=False))
            for own, a, b in zip(coordinates, start, end)
        ]
    )


def _best(survey: Survey, plan: Plan, axis: int, side: int, start: Array) -> Array | None:
    """Where a plan does best beyond one cut, unless that is at the cut itself or as far as it can go."""
    envelope, given = survey.envelopes[axis], plan.given
    own, distances = envelope.coordinate, max(envelope.deviations) * _BEYOND
    distances = distances[distances < _FURTHEST] if own.geometric else distances
    z = own.forward(survey.stretchings[axis].ends[side]) + (2 * side - 1) * distances
    aims = own.back(z.clip(*own.limits))
    try:
        choices = choices_for(aims, lambda choice: plan.landing(choice)[axis], given).clip(given.lo, given.hi)
        gains = np.fmax(plan.gain(choices) + np.zeros(choices.size), -math.inf)
        if not (allowed := np.flatnonzero(np.isfinite(gains))).size:
            return None
        top = int(gains.argmax())
        if not gains[top] - _GAIN * abs(gains[top]) > gains[allowed[[0, -1]]].max():
            return None
        choices = np.linspace(choices[top - 1], choices[top + 1], 257)
        best = choices[np.fmax(plan.gain(choices), -math.inf).argmax(), np.newaxis]
        landed = plan.landing(best)
    except ProblemError:  # A table need not reach so far.
        return None
    end = np.array([np.ravel(landed.get(other, x))[0] for other, x in enumerate(start)])
    inside = all([lo <= x <= hi for x, (lo, hi) in zip(end, survey.equations.first.domain)])
    return end if inside and (end[axis] - aims[0]) * (2 * side - 1) > 0 else None


class _Planner:
    """The plans from one start. What a plan does not choose stands at its guess, or at an extreme."""

    def __init__(self, survey: Survey, equation: Equation, start: Array) -> None:
        self.survey, self.equation = survey, equation
        fixed = each(lambda values: values[0], extremes({**equation.sets, **equation.choices}))
        self.start = self._guessed({**fixed, **dict(zip(equation.axes, start)), "t": np.float64(0.0)})
        self.rate = max(float(np.max(self._read(equation.discount, self.start))), 0.0)
        #: The time that is left; with no horizon, all that counts.
        self.span = equation.horizon if self.rate or not equation.stationary else survey.memory
        paying = [event for event in equation.events if not (event.to or event.decision.sets)]
        self._payments = sorted(paying, key=lambda event: -event.time)[:: len(paying) // C.EVENT_SCANS + 1]
        self._regimes = {
            equation.axes[axis]: np.resize(np.repeat(states.nodes, 1 + axis), (C.DISCRETE_SCENARIOS, 1))
            for axis, states in equation.discrete.items()
        }

    def plans(self, axis: int) -> Iterator[Plan]:
        """Those that move this axis."""
        equation = self.equation
        events = {own.to[axis].identity: own for own in equation.events if axis in own.to}.values()
        rules: list[Any] = [
            *[own for own in equation.interventions if axis in own.to],
            *list(events)[:_DATES],
        ]
        for rule in rules:
            dated = isinstance(rule, EventRule)
            for left in [self.span - rule.time] if dated else [self.span, 0.0][: 2 - equation.stationary]:
                for step, price in () if dated else self._steps(rule, axis):
                    yield self._push(step, price, rule.decision.sense, left)
                for name, given in rule.decision.sets.items():
                    if isinstance(given, Interval) and name in rule.to[axis].names:
                        yield self._move(rule, name, given, left)
        for time in (share * self.survey.memory for share in _JOURNEYS):
            for name, guess in self.survey.guesses[equation.name].items():
                if axis in equation.drift and name in equation.drift[axis].names:
                    yield self._journey(
                        guess.given, functools.partial(self._steered, name), equation.sense, time
                    )
            for name, field in equation.fields.items():
                if field == (equation.name, (axis,)) and name in equation.source.names:
                    pace = functools.partial(self._transformed, name, axis)
                    slow, fast = pace(np.array([0.0, 1.0]))[0][axis]
                    yield self._journey(_ANY, pace, float(np.sign(fast - slow)), time)

    def _move(self, rule: EventRule | InterventionRule, name: str, given: Interval, left: float) -> Plan:
        time = np.float64(self.span - left if math.isfinite(self.span) else 0.0)
        at = lambda choice: {**self.start, name: choice, "t": time}
        landing = lambda choice: self._each(rule.to, at(choice))

        def gain(choice: Array) -> Any:
            worth = self._stay(landing(choice), left)
            if isinstance(rule, EventRule):
                return rule.decision.sense * self._paid(rule, at(choice), worth)
            return rule.decision.sense * (worth + self._read(rule.payoff, at(choice)))

        return Plan(given, landing, gain)

    def _steps(self, rule: InterventionRule, axis: int) -> Iterator[tuple[dict[int, Any], Any]]:
        """The direction and payoff of a singular control; or those of the longest impulses that can be repeated."""
        if rule.singular:
            yield self._each(rule.to, self.start), self._read(rule.payoff, self.start)
            return
        along, choices = self.equation.axes[axis], extremes(rule.decision.sets)
        reached = self._read(rule.to[axis], self.start | choices) + np.zeros(1)
        for index in {int(reached.argmin()), int(reached.argmax())}:
            point = self.start | {name: values[index] for name, values in choices.items()}
            first, second = reached[index], self._read(rule.to[axis], point | {along: reached[index]})
            if (second - first) / (first - point[along]) > _REPEATED:
                yield {axis: first - point[along]}, self._read(rule.payoff, point)

    def _push(self, step: dict[int, Any], price: Any, sense: float, left: float) -> Plan:
        landing = functools.partial(self._along, step)
        return Plan(
            _POSITIVE, landing, lambda count: sense * (count * price + self._stay(landing(count), left))
        )

    def _journey(
        self, given: Interval, pace: Callable[[Array], tuple[dict[int, Any], Any]], sense: float, time: float
    ) -> Plan:
        """At a constant pace, which gives the speeds and the income on the way (Hopf and Lax's formula)."""
        landing = lambda choice: self._along(pace(choice)[0], time)
        later = lambda choice: math.exp(-self.rate * time) * self._stay(landing(choice), self.span - time)
        gain = lambda choice: sense * (pace(choice)[1] * self._annuity(time) + later(choice))
        return Plan(given, landing, gain, _STAGES)

    def _steered(self, name: str, control: Array) -> tuple[dict[int, Any], Any]:
        point = {**self.start, name: control}
        return self._each(self.equation.drift, point), self._read(self.equation.source, point)

    def _transformed(self, name: str, axis: int, slope: Array) -> tuple[dict[int, Any], Any]:
        """A source f(u_x) is a control of the speed f′ that earns f − u_x·f′, by Legendre's transform."""
        step = 1e-4 * np.abs(slope) + 1e-6
        below, here, above = (
            self._read(self.equation.source, {**self.start, name: slope + k * step}) for k in (-1, 0, 1)
        )
        speed, drift = (above - below) / (2 * step), self.equation.drift.get(axis)
        return {axis: speed + (self._read(drift, self.start) if drift else 0.0)}, here - slope * speed

    def _along(self, speeds: dict[int, Any], length: Any) -> dict[int, Any]:
        return {axis: self.start[self.equation.axes[axis]] + length * own for axis, own in speeds.items()}

    def _stay(self, landing: dict[int, Any], left: float) -> Any:
        """What the data pay a state that stands still, on average over the regimes. NaN outside the domain."""
        equation = self.equation
        point = self._guessed(
            {**self.start, **self._regimes, **{equation.axes[a]: x for a, x in landing.items()}}
        )
        worth = self._read(equation.source, point) * self._annuity(left) if left else 0.0
        if not equation.stationary:
            later = self._read(equation.terminal, point)
            for event in (own for own in self._payments if own.time >= self.span - left):
                later = self._paid(event, point | {"t": np.float64(event.time)}, later)
            worth = worth + math.exp(-self.rate * left) * later
        for obstacle, better in ((equation.floor, np.maximum), (equation.cap, np.minimum)):
            worth = better(worth, self._read(obstacle, point)) if obstacle else worth
        for axis, x in landing.items():
            worth = np.where((equation.domain[axis][0] <= x) & (x <= equation.domain[axis][1]), worth, np.nan)
        return np.mean(worth, axis=0) if np.ndim(worth) > 1 else worth

    def _paid(self, event: EventRule, point: Arguments, worth: Any) -> Any:
        if event.value is None:
            return worth
        return self._read(event.value, {**point, **dict.fromkeys(["u", self.equation.name], worth)})

    def _each(self, coefficients: Mapping[int, Coefficient], point: Arguments) -> dict[int, Any]:
        return {axis: self._read(own, point) for axis, own in coefficients.items()}

    def _annuity(self, time: float) -> float:
        return -math.expm1(-self.rate * time) / self.rate if self.rate else time

    def _guessed(self, point: Arguments) -> dict[str, Any]:
        return {
            **point,
            **{name: own(point) for name, own in self.survey.guesses[self.equation.name].items()},
        }

    def _read(self, coefficient: Coefficient, point: Arguments) -> Any:
        return sample(coefficient, self.equation, self.survey.equations, point)
