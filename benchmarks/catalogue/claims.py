"""Payoffs built from calls, puts and digitals, and the values for them that the catalogue has no formula for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import norm, poisson

from pdesolve.problems import BondOption


def _gauss(edges: Any, points: int = 12) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on the panels between these edges."""
    x, w = np.polynomial.legendre.leggauss(points)
    half = 0.5 * np.diff(edges)[:, np.newaxis]
    return (edges[:-1, np.newaxis] + half * (x + 1)).ravel(), (half * w).ravel()


@dataclass(frozen=True)
class Claim:
    """A "call", a "put", a "digital" that pays the strike above it, or a "butterfly" with wings `width` away."""

    kind: str
    strike: float
    width: float

    def __call__(self, x: Any) -> Any:
        if self.kind == "digital":
            return np.where(x > self.strike, self.strike, 0.0)
        if self.kind == "butterfly":
            return np.maximum(self.width - np.abs(x - self.strike), 0.0)
        return np.maximum(x - self.strike if self.kind == "call" else self.strike - x, 0.0)

    @property
    def plain(self) -> bool:
        return self.kind in ("call", "put")

    def legs(self) -> list[tuple[str, float, float]]:
        """The kind, strike and units of the options that it is made of. A digital is two very tight call spreads."""
        strike, step = self.strike, 0.01 * self.width
        if self.kind == "digital":
            differences = zip((-2, -1, 1, 2), (-1, 8, -8, 1))
            return [("call", strike + k * step, strike * units / (12 * step)) for k, units in differences]
        if self.kind == "butterfly":
            return [("call", strike + k * self.width, units) for k, units in ((-1, 1), (0, -2), (1, 1))]
        return [(self.kind, strike, 1.0)]

    def added_up(self, values: Callable[[str, float], Mapping[str, float]]) -> dict[str, float]:
        """The outputs that are linear in the payoff, from their `values` for an option's kind and strike."""
        parts = [(units, values(kind, strike)) for kind, strike, units in self.legs()]
        return {name: sum(units * part[name] for units, part in parts) for name in parts[0][1]}

    def lognormal(self, forward: Any, deviation: Any) -> tuple[Any, Any]:
        """Its mean, and the derivative of that by the logarithm of the forward."""
        d = lambda strike: np.log(forward / strike) / deviation - deviation / 2
        if self.kind == "digital":
            return self.strike * norm.cdf(d(self.strike)), self.strike * norm.pdf(d(self.strike)) / deviation
        mean = slope = 0.0
        for kind, strike, units in self.legs():
            sign = 1 if kind == "call" else -1
            own = sign * units * forward * norm.cdf(sign * (d(strike) + deviation))
            mean, slope = mean + own - sign * units * strike * norm.cdf(sign * d(strike)), slope + own
        return mean, slope


def hedging_error(
    claim: Claim, start: float, maturity: float, volatility: float, growths: tuple[float, float], weight: Any
) -> float:
    """∫ weight(t)·E[(z b_z)²] dt, for a lognormal z of the first growth. b is the claim's mean at the second."""
    strikes = np.log([claim.strike] if claim.kind == "digital" else [leg[1] for leg in claim.legs()])
    total = 0.0
    # A digital's integrand is 1/√τ, and a point near a kink makes it steep at the start too.
    for angle, share in zip(*_gauss(np.linspace(0, math.pi / 2, 9), 8)):
        t, left = maturity * math.sin(angle) ** 2, maturity * math.cos(angle) ** 2
        spread, deviation = volatility * math.sqrt(t), volatility * math.sqrt(left)
        mean = math.log(start) + (growths[0] - volatility**2 / 2) * t
        around = np.add.outer(strikes - growths[1] * left, deviation * np.arange(-9.0, 10.0)).ravel()
        whole = mean + spread * np.arange(-10.0, 11.0 + 2 * spread)
        y, w = _gauss(np.unique([*whole, *around.clip(whole[0], whole[-1])]))
        slope = claim.lognormal(np.exp(y + growths[1] * left), deviation)[1]
        total += (
            share * maturity * math.sin(2 * angle) * weight(t) * (w * norm.pdf(y, mean, spread)) @ slope**2
        )
    return float(total)


def swap_for_virtual(model: BondOption, units: float) -> dict[str, float]:
    """The price and hedge of (x − units·y)⁺: Margrabe's formula, mixed over the defaults."""
    s, jump, rate, horizon = model.volatility, model.jump, model.intensity, model.maturity
    total = jump**2 * rate + s**2
    star, apart = rate * (s**2 - model.drift * jump) / total, (s + jump * rate) ** 2

    def margrabe(x: Any, y: Any, variance: Any) -> np.ndarray:
        """The value, and its derivatives by ln x and ln y."""
        with np.errstate(divide="ignore"):
            d = (np.log(x / (units * y)) + variance / 2) / np.sqrt(variance)
        first, second = x * norm.cdf(d), -units * y * norm.cdf(d - np.sqrt(variance))
        return np.array([first + second, first, second])

    def after(x: float, y: float, defaults: Any, time: Any, variance: Any) -> np.ndarray:
        x, y = x * (1 + jump) ** defaults, y * (1 + s) ** defaults
        return margrabe(x * np.exp(-star * jump * time), y * np.exp(-star * s * time), variance)

    x, y = model.forward, model.virtual
    if model.defaults == "single":
        t, w = _gauss(np.linspace(0, horizon, 41))
        found = math.exp(-star * horizon) * after(x, y, 0, horizon, apart * horizon)
        found += after(x, y, 1, t, apart * t + s**2 * (horizon - t)) @ (w * star * np.exp(-star * t))
        landed = after(x, y, 1, 0.0, s**2 * horizon)[0]
    else:
        counts = np.arange(200)
        odds = poisson.pmf(counts, star * horizon)
        found, (landed, *_) = (after(x, y, counts + more, horizon, apart * horizon) @ odds for more in (0, 1))
    price, in_x, in_y = found
    return {
        "price": price,
        "hedge": (jump * rate * (landed - price) + s**2 * in_x - s * jump * rate * in_y) / (x * total),
    }
