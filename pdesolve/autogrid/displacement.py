"""What jumps, events and impulses add to the paths of the state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..errors import ProblemError
from ..grids.coordinates import Coordinate
from ..operators.controls import each, extremes
from ..operators.levy_measure import LevyMeasure
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from ..spec.rules import EventRule, InterventionRule
from . import constants as C
from .dynamics import Dynamics, Laws

#: The square of a longer step would overflow.
_FURTHEST = 1e150
#: The exponent beyond which a variance is not multiplied further.
_MOST_FANNING = 60.0


class Displacement(NamedTuple):
    """What jumps and events add to the paths."""

    below: float = 0.0
    above: float = 0.0
    shift: float = 0.0
    variance: float = 0.0
    drift: float = 0.0
    jumps: float = 0.0
    #: The variance that another axis's diffusion passes on.
    smooth: float = 0.0

    def fanned(self, exponent: float) -> Displacement:
        """Where an outward drift multiplies an early jump by the exponential of this, and a late one by 1."""
        twice = min(2 * exponent, _MOST_FANNING)
        mean = math.expm1(twice) / twice if twice > 0 and self.jumps else 1.0
        return self._replace(
            below=self.below * mean**0.5, above=self.above * mean**0.5, variance=self.variance * mean
        )


def displacement_of(
    dynamics: Dynamics, laws: Laws, axis: int, own: Coordinate, starts: Array
) -> Displacement:
    parts = []

    def step(equation: Equation, move: Coefficient, y: Array, **more: Any) -> Array:
        """The largest step from any of these points, for each size."""
        ends = own.back(np.array([-math.inf, math.inf]))
        landed = dynamics.values(equation, move, axis, own.back(y), **more)[:, 0].clip(*ends)
        deepest = np.where(np.isfinite(ends), math.log(C.DEEPEST_FALL), -math.inf) * [1, -1]
        steps = (own.forward(landed) - y.reshape(-1, 1, 1)).clip(*deepest)
        return np.take_along_axis(steps, np.abs(steps).argmax(axis=0, keepdims=True), axis=0)[0].mean(axis=1)

    for name, equation in dynamics.equations.items():
        events = [event for event in equation.events if axis in event.to and not event.decision.sets]
        decided = [rule for rule in equation.events if axis in rule.to and rule.decision.sets]
        if rules := [*decided, *[rule for rule in equation.interventions if axis in rule.to]]:
            parts.append(_chosen(dynamics, equation, rules, axis, own, starts))  # type: ignore[arg-type]
        if equation.slanted:
            parts.append(_pushed(dynamics, equation, axis, own, starts))
        if dynamics.refining and any(
            set(event.to[axis].names) - {equation.axes[axis], "t"} for event in events
        ):
            parts.append(_driven(dynamics, equation, events, axis, own, starts))
        else:
            for event in events:
                mean = float(step(equation, event.to[axis], starts, t=event.time).mean())
                parts.append(Displacement(min(mean, 0.0), max(mean, 0.0), mean))
        for jump, law in zip(equation.jumps, laws[name]):
            if axis in jump.to:
                if levy := isinstance(law, LevyMeasure):
                    sizes, odds, _ = law.rule(law.scale, 25)
                    sizes, odds = sizes[abs(sizes) >= law.scale], odds[abs(sizes) >= law.scale]
                    rate, odds = odds.sum(), odds / odds.sum()
                else:
                    rate, (sizes, odds) = 1.0, law.rule(25)
                steps = step(equation, jump.to[axis], starts, size=sizes.reshape(1, 1, -1, 1))
                if levy or not law.discrete:
                    order = steps.argsort()
                    steps = (
                        steps.clip(
                            *steps[order[odds[order].cumsum().searchsorted([C.JUMP_TAIL, 1 - C.JUMP_TAIL])]]
                        )
                        if steps.size > 1
                        else steps
                    )
                if not np.abs(steps).max() < _FURTHEST:
                    raise ProblemError(
                        f"{jump.to[axis].label} can land over {_FURTHEST:g} away, which no grid can span. "
                        "State the problem in the logarithm of that axis."
                    )
                mean = float((odds * steps).sum())
                again = float(
                    (
                        odds * step(equation, jump.to[axis], starts + mean, size=sizes.reshape(1, 1, -1, 1))
                    ).sum()
                )
                intensity = np.abs(dynamics.values(equation, jump.intensity, axis, own.back(starts)))
                intensity = dynamics.over_time(intensity) if dynamics.refining else intensity
                expected = float(intensity.max()) * dynamics.memory * rate
                # If a second jump is q times the first, as with a reset, all together go as far as 1/(1 − q) of them.
                counted = (
                    expected if abs(again) >= abs(mean) else min(expected, 1 / (1 - max(again / mean, 0.0)))
                )
                found = _jumps(counted, dynamics.memory, mean, math.sqrt((odds * (steps - mean) ** 2).sum()))
                parts.append(found._replace(jumps=expected, drift=found.drift - levy * rate * mean))
    return Displacement(*map(sum, zip(*parts)))


def _chosen(
    dynamics: Dynamics,
    equation: Equation,
    rules: Sequence[EventRule | InterventionRule],
    axis: int,
    own: Coordinate,
    starts: Array,
) -> Displacement:
    """Decisions in turn, each at its extremes. What has no extreme is known only to keep the state in its domain."""
    ends = own.back(np.array(own.limits)).clip(*equation.domain[axis])
    reached = own.back(starts[[0, -1]])
    for rule in sorted(rules, key=lambda rule: getattr(rule, "time", 0.0)):
        unbounded = any(
            math.isinf(getattr(x, "hi", 0) - getattr(x, "lo", 0)) for x in rule.decision.sets.values()
        )
        if unbounded or getattr(rule, "singular", False):
            continue
        choices = each(lambda x: x.reshape(1, 1, -1, 1), extremes(rule.decision.sets))
        dated = {"t": rule.time} if isinstance(rule, EventRule) else {}
        landed = dynamics.values(equation, rule.to[axis], axis, reached, **choices, **dated).clip(*ends)
        reached = np.array([min(landed.min(), reached[0]), max(landed.max(), reached[1])])
    below, above = (own.forward(reached) - starts[[0, -1]]).tolist()
    below = max(below, math.log(C.DEEPEST_FALL)) if own.geometric else below
    return Displacement(
        below, above, smooth=0.0 if own.geometric else (C.UNCERTAIN_DRIFT * (above - below)) ** 2
    )


def _pushed(
    dynamics: Dynamics, equation: Equation, axis: int, own: Coordinate, starts: Array
) -> Displacement:
    """A push that undoes the noise of one axis passes it on to the others that it moves."""
    x, passed = own.back(starts[:1]), [0.0]
    typical = lambda coefficient: abs(dynamics.values(equation, coefficient, axis, x).item(0))
    for rule in (rule for rule in equation.interventions if rule.slanted and axis in rule.to):
        for other in (other for other in rule.to if other != axis and typical(rule.to[other])):
            passed.append(
                typical(equation.volatility.get(other)) * typical(rule.to[axis]) / typical(rule.to[other])
            )
    deviation = max(passed) * math.sqrt(dynamics.memory) / float(own.unit(x[0]))
    deviation = math.log1p(deviation) if own.geometric else deviation
    return Displacement(-C.TRUNCATION * deviation, C.TRUNCATION * deviation, smooth=deviation**2)


def _driven(
    dynamics: Dynamics,
    equation: Equation,
    events: Sequence[EventRule],
    axis: int,
    own: Coordinate,
    starts: Array,
) -> Displacement:
    """Events that read other axes, as an average's fixings do. The state goes through them in each scenario."""
    start, ends = float(starts.mean()), own.back(np.array(own.limits)).clip(*equation.domain[axis])
    path = [own.back(np.full(1, start))]
    for event in sorted(events, key=lambda event: event.time):
        here = {equation.axes[axis]: path[-1].reshape(1, -1, 1, 1), "t": event.time}
        path.append(
            dynamics.values(equation, event.to[axis], axis, starts[:1], **here)[0, :, 0, 0].clip(*ends)
        )
    steps = own.forward(np.array(np.broadcast_arrays(*path))) - start
    steps = steps.clip(math.log(C.DEEPEST_FALL), None) if own.geometric else steps
    typical, further = steps[:, :1], C.TRUNCATION / C.SCENARIO
    extreme, deviation = typical + further * (steps - typical), np.abs(steps - typical).max() / C.SCENARIO
    return Displacement(
        float(extreme.min()), float(extreme.max()), float(steps[-1, 0]), smooth=float(deviation) ** 2
    )


def _jumps(expected: float, horizon: float, mean: float, deviation: float) -> Displacement:
    """So many compound Poisson jumps, whose steps have this mean and deviation."""
    usual, unusual = expected * expected / (expected + C.FREQUENT_JUMPS), C.TRUNCATION * math.sqrt(expected)
    spread = C.JUMP_SPREAD * C.TRUNCATION * deviation * math.sqrt(expected + 1)
    surprises = (-min(usual, unusual) * mean, (expected + unusual + 1 - usual) * mean)
    variance = expected * min(expected, 1.0) * (mean**2 + deviation**2) / 2
    return Displacement(
        min(surprises) - spread,
        max(surprises) + spread,
        0.0,
        variance,
        usual * mean / (horizon or 1.0),
        expected,
    )
