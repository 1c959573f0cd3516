"""Sampling the drifts and volatilities along one axis at a time, and the coordinate that suits each."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from .._types import Array
from ..grids.chart import Chart
from ..spec.equation import Equation
from .guess import Guesses, guesses_for
from .probe import extremes, reshaped, sample

_TIMES = (np.arange(16) + 0.5) / 16


class Dynamics:
    """Samples the coefficients along one axis at a time.

    Arguments have five dimensions: the axis's line, the two other axes, the controls and time.
    """

    def __init__(
        self,
        equations: Mapping[str, Equation],
        ranges: list[tuple[float, float]],
        guesses: Guesses | None,
        wide: Collection[str],
    ) -> None:
        self.equations, self.ranges = equations, ranges
        first = next(iter(equations.values()))
        self.axes, self.domain, self.horizon = first.axes, first.domain, first.horizon
        self.scenarios = [
            np.array([off_ends(0.5 * (lo + hi), ends)]) for (lo, hi), ends in zip(ranges, self.domain)
        ]
        self.controls = {
            name: reshaped(extremes(equation.sets), lambda value: value.reshape(1, 1, 1, -1, 1))
            if equation.sets
            else {}
            for name, equation in equations.items()
        }
        centre = {name: float(x[0]) for name, x in zip(self.axes, self.scenarios)}
        self._guessing = guesses is None
        self.guesses = guesses or {
            name: guesses_for(e, equations, centre, wide) for name, e in equations.items()
        }
        self.times = (_TIMES * (self.horizon if math.isfinite(self.horizon) else 0.0)).reshape(1, 1, 1, 1, -1)
        if math.isinf(self.horizon):
            rates = [
                self.values(equation, equation.discount, 0, self.scenarios[0]).mean()
                for equation in equations.values()
            ]
            # Discounting ends a stationary problem's memory. Without it, widening must find the range.
            self.horizon = 2.0 / min(rates) if min(rates) > 0 else 30.0

    def movers(self, axis: int) -> Iterator[tuple[Equation, Any]]:
        for equation in self.equations.values():
            for coefficients in (equation.drift, equation.volatility):
                if axis in coefficients:
                    yield equation, coefficients[axis]

    def unknown_steering(self, axis: int) -> bool:
        """Whether an unbounded control, still only guessed, moves this axis."""
        return self._guessing and any(
            name in self.guesses[e.name] for e, c in self.movers(axis) for name in c.names
        )

    def values(self, equation: Equation, coefficient: Any, axis: int, x: Array, **more: Any) -> Array:
        if coefficient is None:
            return np.zeros((1,) * 5)
        arguments = {
            self.axes[axis]: x.reshape(-1, 1, 1, 1, 1),
            "t": self.times,
            **self.controls[equation.name],
            **more,
        }
        for position, other in enumerate(other for other in range(len(self.axes)) if other != axis):
            arguments[self.axes[other]] = self.scenarios[other].reshape(
                (1, 1, -1, 1, 1) if position else (1, -1, 1, 1, 1)
            )
        arguments |= {name: guess(arguments) for name, guess in self.guesses[equation.name].items()}
        values = np.asarray(sample(coefficient, equation, self.equations, arguments))
        if not math.isfinite(values.sum()):
            values = np.where(np.isfinite(values), values, 0.0)
        return values.reshape((1,) * (5 - values.ndim) + values.shape)

    def _end(self, axis: int, end: float) -> str:
        """How the dynamics behave toward a finite end: "log", "root" or "linear"."""
        x = end + (self.scenarios[axis][0] - end) * np.array([1e-9, 1e-5])
        kinds = set()
        for equation in self.equations.values():
            near, far = np.abs(self.values(equation, equation.volatility.get(axis), axis, x)).max(
                axis=(1, 2, 3, 4)
            )[[0, -1]]
            power = math.log(far / near) / math.log(1e4) if near > 0 and far > 0 else math.inf
            if power >= 0.85:
                drift = self.values(equation, equation.drift.get(axis), axis, x)
                vanishes = (np.abs(drift[0]) <= 0.01 * np.abs(drift[-1])).any()
                kinds.add("log" if vanishes or (far > 0 and drift[0].max() > 0) else "linear")
            else:
                kinds.add("root" if power > 0.05 else "linear")
        return "linear" if "linear" in kinds else "root" if "root" in kinds else "log"

    def chart(self, axis: int) -> Chart:
        lo, hi = self.domain[axis]
        centre = self.scenarios[axis]
        kind = self._end(axis, lo) if math.isfinite(lo) else "linear"
        if kind == "linear":
            # Above a barrier, a price still spreads evenly in its logarithm.
            if 0 < 4 * lo < hi and self._volatility(axis, 2 * centre) > 1.5 * self._volatility(axis, centre):
                return Chart("log", 0.0)
            return Chart()
        if math.isfinite(hi) and self._end(axis, hi) != "linear" and self._volatility(axis, centre) > 0:
            return Chart("arc", lo, hi)
        if kind == "log" and math.isfinite(hi):
            # A finite domain is covered whole, unless the state spreads over orders of magnitude.
            modest = self._volatility(axis, centre) * math.sqrt(self.horizon) < 0.4 * (centre[0] - lo)
            if (
                modest
                and self.ranges[axis][0] - lo > 1e-2 * (self.ranges[axis][1] - lo)
                and self._finite_at(axis, lo)
            ):
                kind = "root"
        return Chart("root" if self.ranges[axis][0] <= lo else kind, lo)

    def _finite_at(self, axis: int, end: float) -> bool:
        point = {name: values[:1] for name, values in zip(self.axes, self.scenarios)} | {
            self.axes[axis]: np.array([end])
        }
        point["t"] = self.times.ravel()[:1]
        return all(
            not equation.sets and not equation.fields and np.isfinite(coefficient.unchecked(point)).all()
            for equation in self.equations.values()
            for coefficient in (equation.terminal, *equation.operator(), *equation.obstacles())
        )

    def _volatility(self, axis: int, x: Array) -> float:
        return max(
            float(np.abs(self.values(e, e.volatility.get(axis), axis, x[:1])).max())
            for e in self.equations.values()
        )


def off_ends(x: float, ends: tuple[float, float]) -> float:
    """x, moved off an end of the domain, where the dynamics may vanish."""
    lo, hi = ends
    if lo < x < hi:
        return x
    margin = 0.01 * min(hi - lo, abs(x) or 1.0)
    return lo + margin if x <= lo else hi - margin
