"""Square-root diffusions: dx = κ(θ − x) dt + ξ√x dW alone, and as the variance of Heston's model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import LINE, Equation, Unusable
from benchmarks.generated.formula import Formula, Term, X, Y
from benchmarks.generated.marginals import ChiSquare, Fourier, expect
from benchmarks.generated.payoffs import payoff

KINDS = ("call", "put", "digital", "range", "butterfly", "spread", "square", "wave", "exponential")


@dataclass(frozen=True)
class SquareRoot:
    """dx = (inflow − reversion·x) dt + noise·√x dW, whose typical level is `level`."""

    inflow: float
    reversion: float
    noise: float
    level: float

    def drift(self, x: Formula) -> Term:
        return self.inflow - self.reversion * x

    def marginal(self, start: np.ndarray, date: np.ndarray | float) -> ChiSquare:
        scale = -(self.noise**2) * np.expm1(-self.reversion * date) / (4 * self.reversion)
        return ChiSquare(
            scale, 4 * self.inflow / self.noise**2, start * np.exp(-self.reversion * date) / scale
        )

    def discounted(self, start: np.ndarray, date: float) -> tuple[np.ndarray, ChiSquare]:
        """The bond for the short rate x, and the law in its forward measure (Cox, Ingersoll and Ross)."""
        k, variance = self.reversion, self.noise**2
        h = math.sqrt(k**2 + 2 * variance)
        grown, freedom = math.expm1(h * date), 4 * self.inflow / variance
        denominator = 2 * h + (k + h) * grown
        factor = (2 * h * math.exp((k + h) * date / 2) / denominator) ** (freedom / 2)
        rho, psi = 2 * h / (variance * grown), (k + h) / variance
        shift = 2 * rho**2 * start * math.exp(h * date) / (rho + psi)
        return factor * np.exp(-2 * grown / denominator * start), ChiSquare(0.5 / (rho + psi), freedom, shift)


def process(d: Dice, outward: bool = False) -> SquareRoot:
    """Feller's ratio goes from 0.1, where the state often touches 0, to 8."""
    d.part("end", "square root")
    d.part("drift", "outward" if outward else "inward")
    level, speed = d.scale("level", 0.01, 0.2), d.scale("reversion", 0.1, 5)
    speed = min(speed, 2 / d.horizon) if outward else speed
    noise = math.sqrt(2 * speed * level / d.scale("Feller ratio", 0.1, 8))
    return SquareRoot(speed * level, -speed if outward else speed, min(noise, 1.5), level)


def square_root(d: Dice) -> Equation:
    """An expectation under the noncentral chi-square law, perhaps discounted at the state."""
    d.part("domain", "half line")
    law = process(d, outward=d.chance(0.15))
    start = law.level * np.exp(d.several("log start", -1.5, 1, d.points))
    if d.chance(0.12):
        d.part("point", "on an end")
        start[0] = 0.0
    bond, end, short_rate = np.ones(d.points), law.marginal(start, d.horizon), d.chance(0.3)
    if short_rate:
        d.part("discount", "state")
        bond, end = law.discounted(start, d.horizon)
    mean = end.below(math.inf, 1, 0)[0]
    spread = math.sqrt(end.below(math.inf, 2, 0)[0] - mean**2)
    data = payoff(d, mean, min(spread, mean / 2.1), KINDS)
    truth, doubt = expect(end, data)
    equation = Equation(
        domain={"x": (0.0, math.inf)},
        horizon=d.horizon,
        at={"x": start},
        truth=bond * truth,
        doubt=bond * doubt,
        size=data.size * bond.max(),
        width={"x": spread},
        terminal=data.formula,
        drift={"x": law.drift(X)},
        volatility={"x": law.noise * np.sqrt(X)},
        kinks={"x": data.kinks},
        convex_in=data.convex_in,
        nonnegative=data.nonnegative,
    )
    return replace(equation, discount=X, convex_in="") if short_rate else equation


def heston(d: Dice) -> Equation:
    """x is the log of a martingale whose variance y is a square-root diffusion."""
    law, horizon = process(d), d.horizon
    rho, variance = d.between("correlation", -0.9, 0.4), law.level * d.scale("variance", 0.4, 2.5)
    k, xi = law.reversion, law.noise
    total = law.level * horizon - (variance - law.level) * math.expm1(-k * horizon) / k

    def characteristic(w: np.ndarray) -> np.ndarray:
        # The form of Albrecher and others, whose logarithm stays on its principal branch.
        b = k - 1j * rho * xi * w
        root = np.sqrt(b**2 + xi**2 * (w**2 + 1j * w))
        g, decay = (b - root) / (b + root), np.exp(-root * horizon)
        constant = law.inflow * ((b - root) * horizon - 2 * np.log((1 - g * decay) / (1 - g)))
        return np.exp((constant + variance * (b - root) * (1 - decay) / (1 - g * decay)) / xi**2)

    spread = math.sqrt(total)
    trials = 1.3 ** np.arange(40) / spread
    small = trials[np.abs(characteristic(trials)) < 1e-12]
    if not small.size or k < 1.1 * rho * xi:
        raise Unusable
    start = spread * d.several("start", -1, 1, d.points)
    data = payoff(d, 0.0, spread, ("stock call", "stock put", "stock call", "digital", "butterfly", "bump"))
    # Of these data only the butterfly reads the variance, which cancels among its strikes.
    laws = (Fourier(characteristic, start, (-total / 2, total), small[0], 8 * spread, n) for n in (8, 11))
    (rough, _), (truth, rounding) = (expect(marginal, data) for marginal in laws)
    volatility = np.sqrt(Y)
    return Equation(
        domain={"x": LINE, "y": (0.0, math.inf)},
        horizon=horizon,
        at={"x": start, "y": np.full(d.points, variance)},
        truth=truth,
        doubt=np.abs(truth - rough) + rounding,
        size=data.size,
        width={"x": spread, "y": law.level},
        terminal=data.formula,
        drift={"x": 0.0 - 0.5 * volatility**2, "y": law.drift(Y)},
        volatility={"x": volatility, "y": xi * volatility},
        correlation=rho,
        kinks={"x": data.kinks},
    )
