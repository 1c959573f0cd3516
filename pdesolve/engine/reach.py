"""How far the state travels along each axis."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..grids.chart import Chart
from ..grids.envelope import envelopes
from .dynamics import Dynamics, off_ends
from .landing import size_rule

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


def reaches_of(dynamics: Dynamics) -> list[Reach]:
    """Each axis's reach, with those that depend on other axes found after them."""
    reads = [
        {
            dynamics.axes.index(name)
            for _, c in dynamics.movers(axis)
            for name in c.names
            if name in dynamics.axes
        }
        - {axis}
        for axis in range(len(dynamics.axes))
    ]
    order = sorted(range(len(reads)), key=lambda axis: len(reads[axis]))
    early = [axis for position, axis in enumerate(order) if not reads[axis] <= set(order[:position])]
    found: dict[int, Reach] = {}
    for axis in order + early:
        found[axis] = _reach(dynamics, axis, found[axis].chart if axis in found else dynamics.chart(axis))
        dynamics.scenarios[axis] = np.array(found[axis].scenarios)
    return [found[axis] for axis in range(len(reads))]


def _reach(dynamics: Dynamics, axis: int, chart: Chart) -> Reach:
    """The paths are followed in y, which is z on a log chart and x on any other."""
    logarithmic = chart.kind == "log"
    own = chart if logarithmic else Chart()
    starts = own.forward(np.array(dynamics.ranges[axis], dtype=float))
    if starts[0] == starts[1]:
        starts = starts[:1]
    lo, hi = own.span(*dynamics.domain[axis])
    offsets = _LOG_OFFSETS if logarithmic else _OFFSETS * (np.abs(starts).max() or 1.0)
    pieces = [starts, *(start + sign * offsets for start in starts for sign in (-1, 1))]
    if not logarithmic:
        pieces += [
            end + (dynamics.scenarios[axis][0] - end) * _TOWARD_END
            for end in dynamics.domain[axis]
            if math.isfinite(end)
        ]
    line = np.unique(np.concatenate(pieces).clip(lo, hi))
    out = np.empty((starts.size, len(_PATHS), 2))
    below, above, shift, variance, lean, jumps = _leaps(dynamics, axis, own, starts)
    rates = _rates(dynamics, axis, own, line)
    here = rates[:, min(int(line.searchsorted(starts[0])), line.size - 1)].tolist()
    rates[:3] += lean
    if dynamics.unknown_steering(axis) and not logarithmic:
        # The control will hold back a drift that, left alone, would run away.
        room = 10 * max(np.abs(starts).max(), here[4] * math.sqrt(dynamics.horizon)) or math.inf
        lo, hi = max(lo, starts[0] - room), min(hi, starts[-1] + room)
    if logarithmic:
        # A volatility that explodes reaches infinity at once; past this much, going further changes nothing.
        calm = (
            rates[4] * math.sqrt(dynamics.horizon) < 30 * max(here[4] * math.sqrt(dynamics.horizon), 1.0)
        ) | (line <= starts[-1])
        hi = min(hi, float(line[min(int(calm.argmin()), line.size - 1) if not calm.all() else -1]))
    envelopes(line, rates, starts, _PATHS, dynamics.horizon, out)
    out[:, 0, 0] += min(shift, 0.0)
    out[:, 0, 1] += max(shift, 0.0)
    out[:, 7:, 0] += below
    out[:, 7:, 1] += above
    x = own.back(out.clip(max(lo, line[0]), min(hi, line[-1])))
    z = chart.forward(x.clip(*dynamics.domain[axis])).tolist()
    points = chart.forward(np.array(dynamics.ranges[axis], dtype=float)).tolist()
    spreads = []
    for start, paths in zip(points, z):
        (path_lo, path_hi), low, high = paths[0], paths[1][0], paths[2][1]
        diffusive = max(path_lo - low, high - path_hi)
        uncertain = 0.25 * (paths[4][1] - paths[3][0] - (path_hi - path_lo))
        spread = math.sqrt(diffusive**2 + uncertain**2 + variance * (chart.kind in ("log", "linear")))
        unit = (
            1.0
            if logarithmic
            else abs(start) or min(dynamics.domain[axis][1] - dynamics.domain[axis][0], 1.0)
        )
        least = max(
            (path_hi - path_lo) / (2000 if diffusive > 0 and len(dynamics.axes) == 1 else 40),
            1e-7 * abs(start),
        )
        if dynamics.unknown_steering(axis):
            spread = max(spread, 0.5 * unit)
        spreads.append(max(spread, least) if spread + path_hi > path_lo else 0.05 * unit)
    bottom, top = chart.span(*dynamics.domain[axis])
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
        scenarios = [off_ends(value, dynamics.domain[axis]) for value in scenarios]
    return Reach(
        chart=chart,
        starts=(points[0], points[1]),
        spreads=(spreads[0], spreads[-1]),
        paths=(tuple(z[0][0]), tuple(z[-1][0])),
        cut=ranges[0],
        sight=ranges[1],
        scenarios=tuple(scenarios),
        peclet=here[5] * math.sqrt(dynamics.horizon) / here[3] if here[3] > 0 else 0.0,
        diffuses=bool(rates[4].any()),
        jumps=jumps,
    )


def _rates(dynamics: Dynamics, axis: int, own: Chart, line: Array) -> Array:
    x = own.back(line)
    rates = np.zeros((6, line.size))
    for count, equation in enumerate(dynamics.equations.values()):
        drift = dynamics.values(equation, equation.drift.get(axis), axis, x)
        variance = dynamics.values(equation, equation.volatility.get(axis), axis, x) ** 2
        for name, (unknown, along) in equation.fields.items():
            if unknown == equation.name and set(along) == {axis} and name in equation.source.names:
                # A drift or a diffusion may be written in the source, as its response to a derivative.
                up, down = (
                    dynamics.values(equation, equation.source, axis, x, **{name: np.float64(step)})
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


def _leaps(dynamics: Dynamics, axis: int, own: Chart, starts: Array) -> tuple[float, ...]:
    """What jumps and events add in y: reach below and above, a shift, variance and drift; and how many jump."""
    below = above = shift = variance = lean = jumps = 0.0
    for equation in dynamics.equations.values():
        moves: list[Any] = [
            (event.to[axis], None, event.time) for event in equation.events if axis in event.to
        ]
        moves += [(jump.to[axis], jump, None) for jump in equation.jumps if axis in jump.to]
        for move, jump, time in moves:
            sizes, odds = size_rule(jump and jump.size, 25)
            x = own.back(starts)
            more = {"size": sizes.reshape(1, 1, 1, -1, 1), **({} if time is None else {"t": time})}
            landed = dynamics.values(equation, move, axis, x, **more)[:, 0, 0]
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
            expected = (
                float(np.abs(dynamics.values(equation, jump.intensity, axis, x)).max()) * dynamics.horizon
            )
            # A rare jump is an excursion from the path, while frequent ones are a drift.
            usual = expected * expected / (expected + 2)
            spread = 0.8 * _CUT * deviation * math.sqrt(expected + 1)
            surprises = (
                -min(usual, _CUT * math.sqrt(expected)) * mean,
                (expected + _CUT * math.sqrt(expected) + 1 - usual) * mean,
            )
            below, above = below + min(surprises) - spread, above + max(surprises) + spread
            variance += expected * min(expected, 1.0) * (mean**2 + deviation**2) / 2
            lean, jumps = lean + usual * mean / (dynamics.horizon or 1.0), jumps + expected
    return below, above, shift, variance, lean, jumps
