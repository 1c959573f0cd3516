"""Seeded random problems with known answers, for the honesty study.

Maturities (a day to 30 years), volatilities (2% to 100%), prices (1e-3 to 1e9) and tolerances (1e-3
to 1e-6) are uniform in the logarithm. Rates go from -2% to 10%. Strikes, barriers and debts lie within
about two standard deviations of the spot or the forward.

A draw is repeated only for reasons that do not depend on the solver: if the answer is under a thousandth
of its natural size, where a relative error says little; or if the oracle for an American option
disagrees with itself by more than a twentieth of the tolerance.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks import peers
from pdesolve import problems
from pdesolve.problems import Model


class Dice:
    """The random numbers of one problem; those that all families need are drawn at once."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.maturity = self.scale(1 / 365, 30)
        self.volatility = self.scale(0.02, 1)
        self.spot = self.scale(1e-3, 1e9)
        self.rate = self.between(-0.02, 0.1)
        self.kind = self.pick("call", "put")
        self.deviation = min(self.volatility * math.sqrt(self.maturity), 1)

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        return math.exp(self.between(math.log(low), math.log(high)))

    def pick(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def near(self, level: float, growth: float = 0.0) -> float:
        """A level close to this one, or to where it is expected to end."""
        return level * math.exp(self.pick(0, growth) * self.maturity + self.between(-2, 2) * self.deviation)

    def option(self) -> dict[str, Any]:
        dividend_yield = self.pick(0, self.between(0, 0.08))
        strike = self.near(self.spot, self.rate - dividend_yield)
        return self.take("spot", "maturity", "rate", "kind") | {
            "strike": strike,
            "dividend_yield": dividend_yield,
        }

    def take(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}


def _barrier(d: Dice) -> Model:
    side, distance = d.pick(1, -1), d.between(0.1, 2.5) * d.deviation
    knock = f"{'up' if side > 0 else 'down'}-and-{d.pick('out', 'out', 'in')}"
    barrier = d.spot * math.exp(side * distance)
    return problems.BarrierOption(**d.option(), volatility=d.volatility, barrier=barrier, knock=knock)


def _jumps(d: Dice) -> Model:
    jumps = {
        "intensity": d.scale(0.05, 2),
        "jump_mean": d.between(-0.4, 0.1),
        "jump_deviation": d.scale(0.05, 0.4),
    }
    return problems.MertonJump(**d.option(), volatility=d.volatility, **jumps)


def variance(d: Dice) -> dict[str, float]:
    """Heston's parameters, with Feller's ratio 2κθ/ξ² from 0.3 to 5."""
    kappa, theta = d.scale(0.5, 5), d.volatility**2 * d.scale(0.5, 2)
    return {
        "variance": d.volatility**2,
        "mean_reversion": kappa,
        "long_variance": theta,
        "variance_volatility": min(math.sqrt(2 * kappa * theta / d.scale(0.3, 5)), 1.0),
        "correlation": d.between(-0.9, 0.3),
    }


def _nontraded_bond(d: Dice) -> Model:
    # Past a deviation of 1.5, the hedging error is so large that the price underflows.
    sigma = min(d.volatility, 1.5 / math.sqrt(d.maturity))
    return problems.NontradedBond(
        firm_value=d.spot,
        debt=d.near(d.spot),
        maturity=d.maturity,
        firm_drift=d.between(0, 0.06),
        firm_volatility=sigma,
        drift=d.between(0.01, 0.08),
        volatility=d.between(0.15, 0.4),
        correlation=d.between(-0.9, 0.9),
        risk_aversion=d.scale(0.1, 10),
    )


def _bond_option(d: Dice) -> Model:
    return problems.BondOption(
        forward=d.spot,
        strike=d.near(d.spot),
        **d.take("maturity", "volatility", "kind"),
        drift=d.between(0, 0.08),
        jump=d.between(-0.6, -0.05),
        intensity=d.scale(0.01, 0.3),
        defaults=d.pick("single", "repeated"),
    )


def _firm(d: Dice) -> dict[str, float]:
    """What Lotz's two bonds share. Their intensity and recovery fix the unit of the firm's value."""
    return {
        "firm_value": d.scale(0.5, 2),
        "maturity": d.maturity,
        "firm_volatility": d.volatility,
        "bond_volatility": d.between(0, 0.1),
        "correlation": d.between(-0.9, 0.9),
        "discount_factor": math.exp(-d.rate * d.maturity),
    }


def _intensity_bond(d: Dice) -> Model:
    return problems.IntensityBond(
        **_firm(d),
        recovery=d.between(0, 0.8),
        intensity_level=d.between(0.01, 0.1),
        intensity_slope=d.between(0.02, 0.2),
    )


def _recovery_bond(d: Dice) -> Model:
    return problems.RecoveryBond(
        **_firm(d),
        intensity=d.scale(0.01, 0.3),
        recovery_level=d.between(0.2, 0.7),
        recovery_slope=d.between(0.1, 0.8),
    )


def _vulnerable(d: Dice) -> dict[str, Any]:
    firm_value, firm_volatility = d.spot * d.scale(0.1, 1000), d.scale(0.05, 0.6)
    distance = d.between(-0.5, 2) * min(firm_volatility * math.sqrt(d.maturity), 1)
    return d.take("spot", "maturity", "rate", "volatility", "kind") | {
        "strike": d.near(d.spot, d.rate),
        "firm_value": firm_value,
        "debt": firm_value * math.exp(-distance),
        "firm_volatility": firm_volatility,
        "correlation": d.between(-0.8, 0.8),
        "deadweight": d.between(0, 0.8),
    }


def _good_deal(d: Dice) -> Model:
    sharpe = d.between(0, 0.4)
    return problems.GoodDealOption(
        **_vulnerable(d),
        drift=d.rate + sharpe * d.volatility,
        firm_drift=d.between(0, 0.08),
        sharpe_limit=sharpe + d.between(0.05, 0.4),
        stock_traded=True,
    )


# Each family's number of problems, and how to draw one.
FAMILIES: dict[str, tuple[int, Callable[[Dice], Model]]] = {
    "European": (80, lambda d: problems.BlackScholes(**d.option(), volatility=d.volatility)),
    "digital": (70, lambda d: problems.DigitalOption(**d.option(), volatility=d.volatility, payout=d.spot)),
    "barrier": (80, _barrier),
    "American": (80, lambda d: problems.AmericanOption(**d.option(), volatility=d.volatility)),
    "Merton jumps": (20, _jumps),
    "Heston": (50, lambda d: problems.Heston(**d.option(), **variance(d))),
    "non-traded bond": (30, _nontraded_bond),
    "bond option": (30, _bond_option),
    "intensity bond": (20, _intensity_bond),
    "recovery bond": (20, _recovery_bond),
    "vulnerable option": (24, lambda d: problems.VulnerableOption(**_vulnerable(d))),
    "good-deal option": (16, _good_deal),
}


@dataclass(frozen=True)
class Draw:
    """A model, the tolerance to ask for, the true outputs and the error allowed in each.

    If `bare`, the model's spec is to be solved without its `kinks`, and the one output is its unknown.
    """

    model: Model
    rtol: float
    bare: bool
    truth: dict[str, float]
    tolerance: dict[str, float]


def _tolerance(truth: dict[str, float], rtol: float, model: Model, d: Dice) -> dict[str, float]:
    """The error allowed in each output. Those that can be next to zero have an absolute part."""
    sizes = {"delta": 1, "gamma": 1 / (d.spot * d.deviation), "spread": 1 / d.maturity, "hedge": 1}
    if isinstance(model, problems.NontradedBond):
        sizes |= dict.fromkeys(["c", "unknown"], (d.spot * d.deviation) ** 2) | {"hedge": d.spot}
    return {
        name: rtol * (10 if name == "hedge" else 1) * (abs(value) + 1e-4 * sizes.get(name, 0))
        for name, value in truth.items()
    }


def draw(family: str, index: int, seed: int = 0) -> Draw:
    """A family's problem number `index`, which does not depend on what else is drawn."""
    rng = np.random.default_rng([seed, zlib.crc32(family.encode()), index])
    rtol, bare = Dice(rng).scale(1e-6, 1e-3), index % 2 == 1
    while True:
        dice = Dice(rng)
        model = FAMILIES[family][1](dice)
        if isinstance(model, problems.AmericanOption):
            price, doubt = peers.american_by_integral_equation(model)
            if not doubt <= rtol * price / 20:
                continue
            truth = {"price": price}
        else:
            truth = model.exact().values
        price = truth.get("price", truth.get("lower"))
        natural = dice.spot * dice.deviation if hasattr(model, "strike") else 0.0
        if bare and not isinstance(model, problems.AmericanOption):
            truth = {"unknown": model.oracle()}
        if min(price, truth.get("unknown", price) if natural else price) > 1e-3 * natural:
            return Draw(model, rtol, bare, truth, _tolerance(truth, rtol, model, dice))
