"""The Gaussian affine law with compound Poisson jumps: dx = (a(t) − κx) dt + σ(t) dW + dJ.

Events move the state to αx + β. The state at a date is then linear in the start and in every shock, with the
weight G(s) = exp(−κ(date − s))·Πα on a shock at s, so its characteristic function is an integral over time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.generated import sizes, tables
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import LINE, Equation, Event, Jump
from benchmarks.generated.formula import Term, X, evaluate, variables
from benchmarks.generated.marginals import Fourier, Normal, expect
from benchmarks.generated.payoffs import BOUNDED, PIECEWISE, SMOOTH, Payoff, payoff
from benchmarks.generated.quadrature import gauss


@dataclass(frozen=True)
class Affine:
    """a, κ and σ; the moves as (time, α, β); and edges between which the coefficients are smooth."""

    level: Term
    reversion: float
    volatility: Term
    panels: np.ndarray
    moves: tuple[tuple[float, float, float], ...] = ()
    intensity: Term = 0.0
    size: sizes.Size | None = None

    def _weight(self, s: np.ndarray | float, date: float) -> np.ndarray:
        weight = np.exp(-self.reversion * (date - s))
        for time, factor, _ in self.moves:
            if time < date and factor != 1:
                weight = weight * np.where(s < time, factor, 1)
        return weight

    def _rule(self, date: float, order: int) -> tuple[np.ndarray, np.ndarray]:
        even = np.linspace(0, date, 3 + math.ceil(2 * abs(self.reversion) * date))
        edges = np.unique(np.concatenate([even, self.panels, [move[0] for move in self.moves]]))
        return gauss(edges[(edges >= 0) & (edges <= date)], order)

    def diffusion(self, start: np.ndarray, date: float) -> Normal:
        """The law at a date, without the jumps."""
        s, ds = self._rule(date, 6)
        weight = self._weight(s, date)
        mean = start * self._weight(0.0, date) + np.sum(ds * weight * evaluate(self.level, t=s))
        mean += sum(shift * self._weight(time, date) for time, _, shift in self.moves if time < date)
        return Normal(mean, np.sum(ds * (weight * evaluate(self.volatility, t=s)) ** 2))

    def _shocks(self, date: float, order: int) -> tuple[np.ndarray, np.ndarray]:
        """The distinct weights G, and the expected number of jumps that get each."""
        # Under reversion the intensity is constant, and the tables' panels would only add cost.
        law = replace(self, panels=np.empty(0)) if self.reversion else self
        s, ds = law._rule(date, order)
        weights, which = np.unique(self._weight(s, date), return_inverse=True)
        return weights, np.bincount(which, ds * evaluate(self.intensity, t=s))

    def expect(self, start: np.ndarray, date: float, data: Payoff) -> tuple[np.ndarray, np.ndarray]:
        """The expectation of the data at a date, and a bound on its error."""
        normal, size = self.diffusion(start, date), self.size
        if size is None:
            return expect(normal, data)

        def inverted(order: int) -> tuple[np.ndarray, np.ndarray]:
            weights, counts = self._shocks(date, order)
            mean, variance = size.mean * (counts @ weights), size.square * (counts @ weights**2)

            def characteristic(w: np.ndarray) -> np.ndarray:
                jumps = ((size.characteristic(np.outer(w, weights)) - 1) * counts).sum(axis=1)
                return np.exp(jumps - normal.variance * w**2 / 2)

            places = np.array([*data.kinks, *(data.bump or normal.mean)[:1]])
            reach = np.abs(places[:, None] - normal.mean).max() + abs(mean)
            reach += 3 * math.sqrt(normal.variance + variance) + 4 * math.sqrt(size.square) * weights.max()
            moments, cutoff = (mean, normal.variance + variance), 8 / math.sqrt(normal.variance)
            return expect(Fourier(characteristic, normal.mean, moments, cutoff, reach, order), data)

        (rough, _), (value, rounding) = inverted(8), inverted(11)
        return value, np.abs(value - rough) + rounding

    def discounted(self, start: np.ndarray, date: float, slope: float) -> tuple[np.ndarray, Normal]:
        """With no jumps or moves: the bond for the short rate slope·x, and the law in its forward measure."""
        normal, (s, ds) = self.diffusion(start, date), self._rule(date, 6)
        k = self.reversion
        duration = lambda s: slope * (-np.expm1(-k * (date - s)) / k if k else date - s)
        variance = ds * evaluate(self.volatility, t=s) ** 2
        exponent = np.sum(variance * duration(s) ** 2 / 2 - ds * evaluate(self.level, t=s) * duration(s))
        tilt = np.sum(variance * duration(s) * self._weight(s, date))
        return np.exp(exponent - duration(0.0) * start), Normal(normal.mean - tilt, normal.variance)


def _moves(d: Dice, spread: float) -> tuple[tuple[float, float, float], ...]:
    kind = d.part("events", "shift", "shift", "proportional", "reset")
    count = d.count("moves", 1, 30 if kind == "shift" else 3)
    times = np.sort(d.several("dates", 0.02, 0.98, count)) * d.horizon
    factor = {"shift": 1.0, "reset": 0.0}.get(kind) if kind != "proportional" else d.scale("factor", 0.5, 1.3)
    shift = 0.0 if kind == "proportional" else spread * d.between("shift", -1.5, 1) / math.sqrt(count)
    return tuple((float(time), factor, shift) for time in times)


def _with_jumps(d: Dice, law: Affine, spread: float) -> Affine:
    straight = not law.reversion
    size = sizes.size(d, min(d.scale("jump", 0.02, 0.4), (40 if straight else 3) * spread))
    pace = tables.table(d, 0.2 * straight)
    intensity = min(d.scale("intensity", 0.05, 20), 40 / d.horizon, 2 / (size.square * d.horizon))
    return replace(
        law, size=size, intensity=intensity * pace.value, panels=np.append(law.panels, pace.panels)
    )


def gaussian(d: Dice) -> Equation:
    """An expectation under the affine law, perhaps with coupons that depend on the state or a short rate."""
    d.part("domain", "line")
    horizon, jumping = d.horizon, d.chance(0.36)
    sigma = min(d.scale("volatility", 0.02, 1), 3 / math.sqrt(horizon))
    kind = d.part("drift", "martingale", "constant", "constant", "inward", "outward")
    reversion = 0.0
    if kind in ("inward", "outward"):
        most = 3 if jumping else 60 if kind == "inward" else 15
        reversion = (1 if kind == "inward" else -1) * min(d.scale("reversion", 0.05, 10), most / horizon)
    spread = sigma * math.sqrt(min(horizon, 1 / (2 * abs(reversion))) if reversion else horizon)
    noise, trend = tables.table(d, 0.25), tables.table(d, 0.12 * (kind != "martingale"))
    volatility = sigma * (np.sqrt(noise.value) if d.has("time table: pulse") else noise.value)
    stock = not reversion and d.chance(0.6)
    if reversion:
        level = reversion * spread * d.between("centre", -3, 3) * trend.value if d.chance(0.7) else 0.0
    else:
        level = 0.0 if kind == "martingale" else d.between("growth", -0.1, 0.15) * trend.value
        level = level - 0.5 * volatility**2 if stock else level
    law = Affine(level, reversion, volatility, np.append(noise.panels, trend.panels))
    if d.chance(0.18):
        law = replace(law, moves=_moves(d, spread))
    if jumping:
        law = _with_jumps(d, law, spread)

    start = spread * d.several("start", -1.5, 1.5, d.points) * (d.points > 1 or d.chance(0.6))
    end = law.diffusion(start, horizon)
    width = math.sqrt(end.variance)
    heavy = law.size is not None and law.size.heavy
    kinds = (*BOUNDED, *SMOOTH) if heavy else (*PIECEWISE, *SMOOTH, "square")
    if stock and not heavy and d.chance(0.5):
        kinds = ("stock call", "stock put", "digital")
    # An outward drift carries the state far from data that were written for where it starts.
    local = d.chance(0.5 if reversion < 0 else 0.3)
    place = (0.0, spread) if local else (float(end.mean[0]), width)
    data = payoff(d, *place, kinds)
    truth, doubt = law.expect(start, horizon, data)
    exact_convexity = data.convex_in == "x" or not (reversion or any(move[1] != 1 for move in law.moves))
    equation = Equation(
        domain={"x": LINE},
        horizon=horizon,
        at={"x": start},
        truth=truth,
        doubt=doubt,
        size=data.size,
        width={"x": max(width, spread, abs(end.mean[0]) / 3)},
        terminal=data.formula,
        drift={"x": level - reversion * X if reversion else level},
        volatility={"x": volatility},
        kinks={"x": data.kinks, "t": [*noise.kinks, *trend.kinks]},
        jumps=(Jump(law.intensity, {"x": X + law.size.move}, law.size.distribution),) if law.size else (),
        events=tuple(Event(time, {"x": factor * X + shift}) for time, factor, shift in law.moves),
        slope=data.slope,
        convex_in=data.convex_in if exact_convexity else "",
        nonnegative=data.nonnegative,
    )
    plain = not (jumping or law.moves)
    if plain and kind == "martingale" and data.convex_in == ("exp" if stock else "x") and d.chance(0.6):
        # By Jensen's inequality this floor is approached far from the strike, but never crossed.
        d.part("obstacle", "never binds")
        return replace(equation, floor=data.formula, slope=0, convex_in="", nonnegative=False)
    if reversion < 0 and local and d.chance(0.5):
        # The Fokker–Planck equation of mean reversion, run backward.
        d.part("discount", "negative")
        growth = math.exp(-reversion * horizon)
        return replace(equation, discount=reversion, truth=truth * growth, doubt=doubt * growth)
    if plain and reversion >= 0 and d.chance(0.2):
        d.part("discount", "state")
        slope = min(d.scale("rate deviation", 0.003, 0.05), 1 / horizon) / spread
        bond, forward = law.discounted(start, horizon, slope)
        truth, doubt = expect(forward, data)
        changes = {"truth": bond * truth, "doubt": bond * doubt, "size": data.size * bond.max()}
        return replace(equation, discount=slope * X, slope=0, convex_in="", **changes)
    if not variables(law.intensity) and d.chance(0.1):
        return _with_coupons(d, equation, law, data)
    return equation


def _with_coupons(d: Dice, equation: Equation, law: Affine, data: Payoff) -> Equation:
    """The payoff is also paid on earlier dates, as a cap's is."""
    d.part("events", "state coupons")
    count = d.count("fixings", 2, 4 if law.size or law.panels.size > 500 else 20)
    dates = d.horizon * np.arange(1, count) / count
    values, doubts = np.sum([law.expect(equation.at["x"], date, data) for date in dates], axis=0)
    events = [*equation.events, *(Event(float(date), {}, data.formula) for date in dates)]
    return replace(
        equation,
        truth=equation.truth + values,
        doubt=equation.doubt + doubts,
        size=count * equation.size,
        events=tuple(sorted(events, key=lambda event: event.time)),
    )
