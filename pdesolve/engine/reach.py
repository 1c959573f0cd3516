"""From the dynamics: the natural coordinate of each axis, and how far the state travels along it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..grids.chart import Chart
from ..grids.envelope import envelopes
from ..spec.equation import Equation
from .guess import Guesses, guesses_for
from .landing import size_rule
from .probe import extremes, reshaped, sample

#: Standard deviations from the drift at which the grid is cut, and within which features are looked for.
_CUT, _SIGHT = 5.0, 8.5
# The rows of the rates: lowest, typical and highest drift, typical and highest volatility, and the fastest drift.
_PATHS = np.array(
    [(1, 3, 0), (1, 3, -1), (1, 3, 1), (0, 3, 0), (2, 3, 0), (0, 3, -2), (2, 3, 2)]
    + [(0, 4, -_CUT), (2, 4, _CUT), (0, 4, -_SIGHT), (2, 4, _SIGHT)],
    dtype=float,
)
_LOG_OFFSETS = np.geomspace(1e-3, 100.0, 40)
_OFFSETS = np.geomspace(1e-8, 1e9, 120)
_TOWARD_END = np.geomspace(1e-9, 0.9, 50)
_TIMES = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True)
class Reach:
    """One axis, in its chart's coordinate z. Pairs are for the lowest and the highest point of interest."""

    chart: Chart
    starts: tuple[float, float]
    #: The standard deviation at the horizon.
    spreads: tuple[float, float]
    #: The interval that the drift alone covers, from each start.
    paths: tuple[tuple[float, float], ...]
    #: Where to cut, and how far to look for features.
    cut: tuple[float, float]
    sight: tuple[float, float]
    #: A typical, a low and a high x, for the coefficients of the other axes.
    scenarios: tuple[float, float, float]

    #: At the start, the path of the drift at its fastest over the spread from diffusion; 0 without diffusion.
    peclet: float
    diffuses: bool
    #: The expected number of jumps.
    jumps: float

    def spread(self, z: float) -> float:
        """The standard deviation for a start at z."""
        share = min(max((z - self.starts[0]) / (self.starts[1] - self.starts[0] or 1.0), 0.0), 1.0)
        return self.spreads[0] ** (1 - share) * self.spreads[1] ** share

    @property
    def transport(self) -> float:
        """How many standard deviations the drift covers."""
        return max((hi - lo) / spread for (lo, hi), spread in zip(self.paths, self.spreads))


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
            np.array([_inside(0.5 * (lo + hi), ends)]) for (lo, hi), ends in zip(ranges, self.domain)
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
                self._values(equation, equation.discount, 0, self.scenarios[0]).mean()
                for equation in equations.values()
            ]
            # Discounting ends a stationary problem's memory. Without it, widening must find the range.
            self.horizon = 2.0 / min(rates) if min(rates) > 0 else 30.0

    def reaches(self) -> list[Reach]:
        """Each axis's reach, with those that depend on other axes found after them."""
        reads = [
            {self.axes.index(name) for _, c in self._movers(axis) for name in c.names if name in self.axes}
            - {axis}
            for axis in range(len(self.axes))
        ]
        order = sorted(range(len(reads)), key=lambda axis: len(reads[axis]))
        early = [axis for position, axis in enumerate(order) if not reads[axis] <= set(order[:position])]
        found: dict[int, Reach] = {}
        for axis in order + early:
            found[axis] = self._reach(axis, found[axis].chart if axis in found else self._chart(axis))
            self.scenarios[axis] = np.array(found[axis].scenarios)
        return [found[axis] for axis in range(len(reads))]

    def _movers(self, axis: int) -> Iterator[tuple[Equation, Any]]:
        for equation in self.equations.values():
            for coefficients in (equation.drift, equation.volatility):
                if axis in coefficients:
                    yield equation, coefficients[axis]

    def _unknown_steering(self, axis: int) -> bool:
        """Whether an unbounded control, still only guessed, moves this axis."""
        return self._guessing and any(
            name in self.guesses[e.name] for e, c in self._movers(axis) for name in c.names
        )

    def _values(self, equation: Equation, coefficient: Any, axis: int, x: Array, **more: Any) -> Array:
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
            near, far = np.abs(self._values(equation, equation.volatility.get(axis), axis, x)).max(
                axis=(1, 2, 3, 4)
            )[[0, -1]]
            power = math.log(far / near) / math.log(1e4) if near > 0 and far > 0 else math.inf
            if power >= 0.85:
                drift = self._values(equation, equation.drift.get(axis), axis, x)
                vanishes = (np.abs(drift[0]) <= 0.01 * np.abs(drift[-1])).any()
                kinds.add("log" if vanishes or (far > 0 and drift[0].max() > 0) else "linear")
            else:
                kinds.add("root" if power > 0.05 else "linear")
        return "linear" if "linear" in kinds else "root" if "root" in kinds else "log"

    def _chart(self, axis: int) -> Chart:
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
            float(np.abs(self._values(e, e.volatility.get(axis), axis, x[:1])).max())
            for e in self.equations.values()
        )

    def _reach(self, axis: int, chart: Chart) -> Reach:
        """The paths are followed in y, which is z on a log chart and x on any other."""
        logarithmic = chart.kind == "log"
        own = chart if logarithmic else Chart()
        starts = own.forward(np.array(self.ranges[axis], dtype=float))
        if starts[0] == starts[1]:
            starts = starts[:1]
        lo, hi = np.clip(own.forward(np.array(self.domain[axis])), *own.limits).tolist()
        offsets = _LOG_OFFSETS if logarithmic else _OFFSETS * (np.abs(starts).max() or 1.0)
        pieces = [starts, *(start + sign * offsets for start in starts for sign in (-1, 1))]
        if not logarithmic:
            pieces += [
                end + (self.scenarios[axis][0] - end) * _TOWARD_END
                for end in self.domain[axis]
                if math.isfinite(end)
            ]
        line = np.unique(np.concatenate(pieces).clip(lo, hi))
        out = np.empty((starts.size, len(_PATHS), 2))
        below, above, shift, variance, lean, jumps = self._leaps(axis, own, starts)
        rates = self._rates(axis, own, line)
        here = rates[:, min(int(line.searchsorted(starts[0])), line.size - 1)].tolist()
        rates[:3] += lean
        if self._unknown_steering(axis) and not logarithmic:
            # The control will hold back a drift that, left alone, would run away.
            room = 10 * max(np.abs(starts).max(), here[4] * math.sqrt(self.horizon)) or math.inf
            lo, hi = max(lo, starts[0] - room), min(hi, starts[-1] + room)
        if logarithmic:
            # A volatility that explodes reaches infinity at once; past this much, going further changes nothing.
            calm = (rates[4] * math.sqrt(self.horizon) < 30 * max(here[4] * math.sqrt(self.horizon), 1.0)) | (
                line <= starts[-1]
            )
            hi = min(hi, float(line[min(int(calm.argmin()), line.size - 1) if not calm.all() else -1]))
        envelopes(line, rates, starts, _PATHS, self.horizon, out)
        out[:, 0, 0] += min(shift, 0.0)
        out[:, 0, 1] += max(shift, 0.0)
        out[:, 7:, 0] += below
        out[:, 7:, 1] += above
        x = own.back(out.clip(max(lo, line[0]), min(hi, line[-1])))
        z = chart.forward(x.clip(*self.domain[axis])).tolist()
        points = chart.forward(np.array(self.ranges[axis], dtype=float)).tolist()
        spreads = []
        for start, paths in zip(points, z):
            (path_lo, path_hi), low, high = paths[0], paths[1][0], paths[2][1]
            diffusive = max(path_lo - low, high - path_hi)
            uncertain = 0.25 * (paths[4][1] - paths[3][0] - (path_hi - path_lo))
            spread = math.sqrt(diffusive**2 + uncertain**2 + variance * (chart.kind in ("log", "linear")))
            unit = 1.0 if logarithmic else abs(start) or min(self.domain[axis][1] - self.domain[axis][0], 1.0)
            least = max(
                (path_hi - path_lo) / (2000 if diffusive > 0 and len(self.axes) == 1 else 40),
                1e-7 * abs(start),
            )
            if self._unknown_steering(axis):
                spread = max(spread, 0.5 * unit)
            spreads.append(max(spread, least) if spread + path_hi > path_lo else 0.05 * unit)
        bottom, top = np.clip(chart.forward(np.array(self.domain[axis])), *chart.limits).tolist()
        ranges = [
            (
                max(min(z[0][low][0], z[0][0][0] - margin * spreads[0]), bottom),
                min(max(z[-1][low + 1][1], z[-1][0][1] + margin * spreads[-1]), top),
            )
            for low, margin in ((7, 4.0), (9, 7.0))
        ]
        typical = chart.back(0.25 * (z[0][1][0] + z[0][2][1] + z[-1][1][0] + z[-1][2][1]))
        scenarios: Any = [float(value) for value in (typical, x[0, 5, 0], x[-1, 6, 1])]
        if scenarios[1] < scenarios[2]:  # If not, the state is stuck where it starts, perhaps on an end.
            scenarios = [_inside(value, self.domain[axis]) for value in scenarios]
        return Reach(
            chart=chart,
            starts=(points[0], points[1]),
            spreads=(spreads[0], spreads[-1]),
            paths=(tuple(z[0][0]), tuple(z[-1][0])),
            cut=ranges[0],
            sight=ranges[1],
            scenarios=tuple(scenarios),
            peclet=here[5] * math.sqrt(self.horizon) / here[3] if here[3] > 0 else 0.0,
            diffuses=bool(rates[4].any()),
            jumps=jumps,
        )

    def _rates(self, axis: int, own: Chart, line: Array) -> Array:
        x = own.back(line)
        rates = np.zeros((6, line.size))
        for count, equation in enumerate(self.equations.values()):
            drift = self._values(equation, equation.drift.get(axis), axis, x)
            variance = self._values(equation, equation.volatility.get(axis), axis, x) ** 2
            for name, (unknown, along) in equation.fields.items():
                if unknown == equation.name and set(along) == {axis} and name in equation.source.names:
                    # A drift or a diffusion may be written in the source, as its response to a derivative.
                    up, down = (
                        self._values(equation, equation.source, axis, x, **{name: np.float64(step)})
                        for step in (1e-6, -1e-6)
                    )
                    if len(along) == 1:
                        drift = drift + (up - down) / 2e-6
                    else:
                        variance = np.maximum(variance + (up - down) / 1e-6, 0.0)
            new = np.empty_like(rates)
            if drift[0].size == variance[0].size == 1:
                new[:3], new[3:5], new[5] = drift.ravel(), np.sqrt(variance.ravel()), np.abs(drift.ravel())
            else:
                variance = variance.mean(axis=4)
                new[0], new[2] = (
                    drift.min(axis=(1, 2, 3)).mean(axis=1),
                    drift.max(axis=(1, 2, 3)).mean(axis=1),
                )
                new[1], new[5] = drift[:, 0, 0].mean(axis=(1, 2)), np.abs(drift[:, 0, 0]).max(axis=(1, 2))
                new[3], new[4] = (
                    np.sqrt(variance[:, 0, 0].mean(axis=1)),
                    np.sqrt(variance.max(axis=(1, 2, 3))),
                )
            if count == 0 or not rates.any():
                rates = new
            elif new.any():
                rates[0], rates[2:] = np.minimum(rates[0], new[0]), np.maximum(rates[2:], new[2:])
        if own.kind == "log":
            rates /= x - own.origin
            # Itô's term, with either sign: the price's own measure matters as much as the pricing one.
            rates[0] -= 0.5 * rates[4] ** 2
            rates[2] += 0.5 * rates[4] ** 2
        return rates

    def _leaps(self, axis: int, own: Chart, starts: Array) -> tuple[float, ...]:
        """What jumps and events add in y: reach below and above, a shift, variance and drift; and how many jump."""
        below = above = shift = variance = lean = jumps = 0.0
        for equation in self.equations.values():
            moves: list[Any] = [
                (event.to[axis], None, event.time) for event in equation.events if axis in event.to
            ]
            moves += [(jump.to[axis], jump, None) for jump in equation.jumps if axis in jump.to]
            for move, jump, time in moves:
                sizes, odds = size_rule(jump and jump.size, 25)
                x = own.back(starts)
                more = {"size": sizes.reshape(1, 1, 1, -1, 1), **({} if time is None else {"t": time})}
                landed = self._values(equation, move, axis, x, **more)[:, 0, 0]
                floor = own.origin + 1e-3 * (x[0] - own.origin) if own.kind == "log" else -math.inf
                step = own.forward(np.maximum(landed, floor)) - starts.reshape(-1, 1, 1)
                step = np.take_along_axis(step, np.abs(step).argmax(axis=0, keepdims=True), axis=0)[0].mean(
                    axis=1
                )
                mean = float((odds * step).sum())
                if jump is None:
                    below, above, shift = below + min(mean, 0.0), above + max(mean, 0.0), shift + mean
                    continue
                deviation = math.sqrt((odds * (step - mean) ** 2).sum())
                expected = float(np.abs(self._values(equation, jump.intensity, axis, x)).max()) * self.horizon
                # A rare jump is an excursion from the path, while frequent ones are a drift.
                usual = expected * expected / (expected + 2)
                spread = 0.8 * _CUT * deviation * math.sqrt(expected + 1)
                surprises = (
                    -min(usual, _CUT * math.sqrt(expected)) * mean,
                    (expected + _CUT * math.sqrt(expected) + 1 - usual) * mean,
                )
                below, above = below + min(surprises) - spread, above + max(surprises) + spread
                variance += expected * min(expected, 1.0) * (mean**2 + deviation**2) / 2
                lean, jumps = lean + usual * mean / (self.horizon or 1.0), jumps + expected
        return below, above, shift, variance, lean, jumps


def _inside(x: float, ends: tuple[float, float]) -> float:
    """x, moved off an end of the domain, where the dynamics may vanish."""
    lo, hi = ends
    if lo < x < hi:
        return x
    margin = 0.01 * min(hi - lo, abs(x) or 1.0)
    return lo + margin if x <= lo else hi - margin
