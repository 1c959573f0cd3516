"""A first guess for each control whose extreme values, if it has any, say nothing of the dynamics."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..grids.coordinates import IDENTITY, Coordinate, Logarithm
from ..operators.controls import each, extremes
from ..spec.coefficient import Coefficient
from ..spec.controls import Interval, nearest_zero
from ..spec.equation import Equation
from . import constants as C
from .sampling import sample

#: The data are read this many deviations out, and ten times as far, to see whether that is costly.
_FAR = 10.0


@dataclass(frozen=True)
class Guess:
    """A control that is affine in the `coordinate` z of one axis, if any: at each time, level + slope·z.

    If `proportional` the level is its least, as consumption is at the least wealth. If `passive`, it is known to
    let go a drift that runs away, as it costs nothing to be far off.
    """

    given: Interval
    axis: str | None
    proportional: bool
    times: tuple[float, ...]
    levels: tuple[float, ...]
    slopes: tuple[float, ...]
    coordinate: Coordinate = IDENTITY
    passive: bool = False
    #: Where a proportional one is at its level.
    origin: float = 0.0

    def __call__(self, arguments: Arguments) -> Any:
        level, slope = (
            np.interp(arguments.get("t", 0.0), self.times, values) for values in (self.levels, self.slopes)
        )
        z = self.coordinate.forward(arguments[self.axis]) - self.origin if self.axis else 0.0
        return np.clip(level + slope * z, self.given.lo, self.given.hi)


#: By unknown and control.
Guesses = Mapping[str, Mapping[str, Guess]]


def guesses_for(
    equation: Equation,
    equations: Mapping[str, Equation],
    centre: Mapping[str, float],
    wide: Collection[str] = (),
    refining: bool = False,
) -> dict[str, Guess]:
    """Modest values for the unbounded controls and the `wide` ones.

    They are near zero, but off an end, where a utility may be infinite.
    """
    unbounded = {
        name: given
        for name, given in equation.sets.items()
        if isinstance(given, Interval) and (name in wide or math.isinf(given.hi - given.lo))
    }
    if not unbounded:
        return {}
    point: dict[str, Any] = {name: np.array([x]) for name, x in centre.items()}
    point |= each(lambda values: values[:1], extremes(equation.sets))
    point["t"] = np.array([0.5 * min(equation.horizon, 1e3)])
    rate = 1 / equation.horizon if 0 < equation.horizon < math.inf else C.STATIONARY_RATE
    axes = _proportions(
        equation, equations, point, {n: given for n, given in unbounded.items() if n not in wide}, refining
    )
    guesses = {}
    for name, given in unbounded.items():
        end = nearest_zero(given)
        inward = ((end == given.lo) - (end == given.hi)) * min(1.0, 0.5 * (given.hi - given.lo) / rate)
        if name in axes:
            origin = equation.domain[equation.axes.index(axes[name])][0]
            guesses[name] = Guess(given, axes[name], True, (0.0,), (end,), (inward * rate,), origin=origin)
        elif feedback := _feedback(equation, equations, point, name, rate):
            guesses[name] = feedback
        else:
            steered = (
                equation.axes[a]
                for a, c in equation.drift.items()
                if name in c.names and equation.domain[a][0] == -math.inf
            )
            guesses[name] = Guess(given, next(steered, None), False, (0.0,), (end + inward * rate,), (0.0,))
    return guesses


def _feedback(
    equation: Equation, equations: Mapping[str, Equation], point: dict[str, Any], name: str, rate: float
) -> Guess | None:
    """For a free control that pushes along one line or price. If paths fan out, it is the feedback that turns them.

    Left alone they would go astronomically far, and with no horizon their value would be infinite. But if it costs
    nothing to be far away, the control will let them go.
    """
    given, pushed = equation.sets[name], [axis for axis, own in equation.drift.items() if name in own.names]
    if (
        given != Interval(-math.inf, math.inf)
        or len(pushed) != 1
        or equation.controls_any(equation.diffusion)
    ):
        return None
    axis, (lo, hi) = equation.axes[pushed[0]], equation.domain[pushed[0]]
    if pushed[0] not in equation.volatility or math.isfinite(hi) or point[axis] == lo:
        return None
    own = Logarithm(lo) if math.isfinite(lo) else IDENTITY
    start = float(own.forward(point[axis])[0])

    def at(coefficient: Coefficient, offsets: list[float], controls: list[float]) -> Array:
        x = own.back(start + np.array(offsets))
        values = sample(coefficient, equation, equations, {**point, axis: x, name: np.array(controls)})
        return np.broadcast_to(values / own.unit(x), x.shape)

    noise, lower = at(equation.volatility[pushed[0]], [0.0, -5.0], [0.0, 0.0])
    if own.geometric and not math.isclose(noise, lower, rel_tol=0.5):
        return None
    if equation.stationary:
        rate = (
            float(np.max(sample(equation.discount, equation, equations, point | {name: np.zeros(1)}))) / 2
            or rate
        )
    step = 1e-3 * abs(noise) / math.sqrt(abs(rate))
    here, further, moved = at(equation.drift[pushed[0]], [0.0, step, 0.0], [0.0, 0.0, 1.0])
    growth, gain, far = (further - here) / step, moved - here, _FAR * abs(noise) / math.sqrt(abs(rate))
    if not (growth > rate and abs(gain) > 0):
        return Guess(given, axis, False, (0.0,), (0.0,), (0.0,), own)
    x = own.back(start + far * np.array([[0.0], [1.0], [10.0]]) * np.array([-1.0, 1.0]))
    if not _is_costly(equation, equations, {**point, axis: x, name: 0 * x}):
        return Guess(given, None, False, (0.0,), (0.0,), (0.0,), passive=True)
    return Guess(
        given, axis, False, (0.0,), ((2 * growth * start - here) / gain,), (-2 * growth / gain,), own
    )


def _is_costly(equation: Equation, equations: Mapping[str, Equation], places: Arguments) -> bool:
    """Whether the data worsen without bound on either side. `places` has rows at the centre, far out, and further."""
    for given in (equation.terminal, equation.source):
        centre, far, further = equation.sense * sample(given, equation, equations, places) + np.zeros((3, 2))
        if np.any((centre > far) & ~(centre - further < 2 * (centre - far))):
            return True
    return False


def _proportions(
    equation: Equation,
    equations: Mapping[str, Equation],
    point: dict[str, Any],
    unbounded: Mapping[str, Interval],
    refining: bool,
) -> dict[str, str]:
    """The controls that must grow with an axis for its drift and volatility to stay in proportion to it."""
    found: dict[str, str] = {}
    for position, axis in enumerate(equation.axes):
        lo, hi = equation.domain[position]
        if math.isinf(lo) or math.isfinite(hi):
            continue
        movers = [
            coefficients[position]
            for coefficients in (equation.drift, equation.volatility)
            if position in coefficients
        ]
        x = ((point[axis] - lo) or 1.0) * np.array([1e-6, 1e-3])
        # An end counts only if the state would rest there, as at a natural borrowing limit; or on a given grid, at 0.
        idle = {**point, axis: lo + x * [0, 1]} | {
            name: np.full(2, nearest_zero(own)) for name, own in unbounded.items()
        }
        rests = [np.abs(sample(c, equation, equations, idle)) + 0 * x for c in movers if lo or refining]
        if not all([at_end <= 1e-6 * beside for at_end, beside in rests]):
            continue
        subsets = (
            c for size in range(min(len(unbounded), 4) + 1) for c in itertools.combinations(unbounded, size)
        )
        for chosen in subsets:
            effects = []
            for value in (0.7, 0.3):
                controls = {
                    name: idle[name] + value * (x if name in chosen else np.ones(2)) for name in unbounded
                }
                effects.append(
                    [sample(c, equation, equations, {**point, axis: lo + x, **controls}) / x for c in movers]
                )
            if all(
                math.isclose(a[0] - b[0], a[1] - b[1], rel_tol=1e-3, abs_tol=1e-9) for a, b in zip(*effects)
            ):
                found |= dict.fromkeys(chosen, axis)
                break
    return found
