"""Running rewards: u is the integral over time of a discounted expectation, up to the horizon or for ever."""

import math

import numpy as np

from benchmarks.generated import square_root
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import LINE, Equation
from benchmarks.generated.formula import X
from benchmarks.generated.marginals import Normal, expect
from benchmarks.generated.payoffs import payoff
from benchmarks.generated.quadrature import gauss

_BOUNDED = ("digital", "bump")


def reward(d: Dice) -> Equation:
    """A source with kinks, under an Ornstein–Uhlenbeck or a square-root diffusion."""
    d.part("source", "state")
    rate, stationary = d.scale("discount", 0.01, 0.5), d.chance(0.6)
    last = 36 / rate if stationary else d.horizon
    if d.chance(0.3):
        d.part("domain", "half line")
        law = square_root.process(d)
        domain, drift, volatility = (0.0, math.inf), law.drift(X), law.noise * np.sqrt(X)
        centre, spread = law.level, law.level / 2.1
        if not stationary:
            spread = min(spread, law.noise * math.sqrt(law.level * last))
        start = centre + spread * d.several("start", -1.5, 1.5, d.points)
        marginal = lambda t: law.marginal(start, t)
        kinds = ("call", "put", "digital", "square")
    else:
        d.part("domain", "line")
        outward = d.part("drift", "inward", "inward", "outward") == "outward"
        speed, volatility = d.scale("reversion", 0.05, 5), d.scale("volatility", 0.02, 1)
        k = -min(speed, 200 / last) if outward else speed
        spread = volatility * math.sqrt(min(1 / (2 * abs(k)), 1 / rate, last))
        centre, domain, drift = 0.0, LINE, -k * X
        start = spread * d.several("start", -1.5, 1.5, d.points)
        marginal = lambda t: Normal(start * np.exp(-k * t), -(volatility**2) * np.expm1(-2 * k * t) / (2 * k))
        kinds = (
            (*_BOUNDED, "range")
            if outward
            else (*_BOUNDED, "range", "call", "butterfly", "stock call", "square")
        )
    data = payoff(d, centre, spread, kinds)

    def integral(order: int) -> np.ndarray:
        # The expectation is smooth in √t, on a scale that shrinks with the distance from a kink.
        root, weights = gauss(math.sqrt(last) * np.append(0, 1.5 ** np.arange(-20, 1)), order)
        values = np.array(expect(marginal(root[:, None] ** 2), data))
        return (2 * root * weights * np.exp(-rate * root**2)) @ values

    (rough, _), (truth, rounding) = integral(5), integral(8)
    return Equation(
        domain={"x": domain},
        horizon=math.inf if stationary else last,
        at={"x": start},
        truth=truth,
        doubt=np.abs(truth - rough) + rounding,
        size=data.size * min(last, 1 / rate),
        width={"x": spread * (10 if d.has("drift: outward") else 1)},
        terminal=None if stationary else 0.0,
        drift={"x": drift},
        volatility={"x": volatility},
        discount=rate,
        source=data.formula,
        kinks={"x": data.kinks},
        slope=data.slope if domain == LINE else 0,
        convex_in="x" if data.convex_in == "x" else "",
    )
