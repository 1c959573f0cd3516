"""Seeded random parameters for each model, with the true outputs.

Maturities (three months to 20 years) and volatilities (10% to 50%) are uniform in the logarithm. Correlations reach
±0.95 and Sharpe limits 2.5. Where a model allows it, one draw in five loses everything at default, and the payoff is as
likely a digital or a butterfly as a call or a put.

A draw is repeated only if the model refuses its parameters, if its closed form cannot be evaluated, or if the price is
under a thousandth of the spot's deviation.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import pdesolve as ps
from benchmarks import draws, peers
from benchmarks.catalogue.claims import Claim, hedging_error, swap_for_virtual
from pdesolve import problems
from pdesolve.problems import Model


@dataclass(frozen=True)
class Draw:
    """A model, its true outputs, and the natural sizes of those that can be next to zero.

    If `truth` is empty there is no formula, and the answer can be held only against a solve to a tighter tolerance.
    """

    model: Model
    truth: dict[str, float]
    sizes: dict[str, float] = field(default_factory=dict)
    note: str = ""


class Dice(draws.Dice):
    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self.maturity, self.volatility, self.spot = self.scale(0.25, 20), self.scale(0.1, 0.5), 100.0
        self.rate, self.correlation = self.between(0, 0.06), self.between(-0.95, 0.95)
        self.deviation = min(self.volatility * math.sqrt(self.maturity), 1)
        self.total_loss = self.between(0, 5) < 1

    def near(self, level: float, growth: float = 0.0) -> float:
        return level * math.exp(self.pick(0, growth) * self.maturity + self.between(-1, 1) * self.deviation)

    def claim(self, level: float, growth: float = 0.0) -> Claim:
        strike = self.near(level, growth)
        width = strike * self.between(0.3, 0.8) * self.deviation
        return Claim(self.pick("call", "put", "digital", "butterfly"), strike, width)

    def firm(self) -> dict[str, float]:
        """The writer of a vulnerable option."""
        volatility = self.scale(0.1, 0.5)
        distance = self.between(-0.5, 2) * min(volatility * math.sqrt(self.maturity), 1)
        return self.take("maturity", "rate") | {
            "firm_value": 100 * math.exp(distance),
            "debt": 100.0,
            "firm_volatility": volatility,
            "deadweight": 1.0 if self.total_loss else self.between(0, 0.9),
        }


def _exact(model: Model, d: Dice) -> Draw:
    sizes = {"delta": 1, "gamma": 1 / (d.spot * d.deviation), "spread": 1 / d.maturity, "hedge": 1}
    return Draw(model, model.exact().values, sizes | {"default_probability": 1e-4})


def _of(make: Callable[[Dice], Model]) -> Callable[[Dice], Draw]:
    return lambda d: _exact(make(d), d)


def _paying(model: Any, claim: Claim, outputs: tuple[str, ...], sizes: dict[str, float]) -> Draw:
    """The model with this claim on its first axis. The `outputs` are those that are linear in it."""
    if claim.plain:
        model = replace(model, kind=claim.kind, strike=claim.strike)
        return Draw(model, model.exact().values, sizes)
    values = claim.added_up(lambda kind, strike: replace(model, kind=kind, strike=strike).exact().values)
    payoff = (lambda x: claim(x)) if isinstance(model, problems.BondOption) else lambda s: claim(s)
    truth = {name: values[name] for name in outputs}
    return Draw(replace(model, strike=claim.strike, payoff=payoff), truth, sizes, str(claim))


def _american(d: Dice) -> Draw:
    model = problems.AmericanOption(**d.option(), volatility=d.volatility)
    price, doubt = peers.american_by_integral_equation(model)
    if not doubt <= 5e-6 * price:
        raise ArithmeticError("the oracle is in doubt")
    return Draw(model, {"price": price})


def _variance(d: Dice) -> dict[str, float]:
    return draws.variance(d) | d.take("correlation")


def _portfolio(d: Dice) -> Model:
    return problems.MertonPortfolio(
        **d.take("maturity", "rate", "volatility"),
        wealth=d.scale(0.1, 1000),
        drift=d.rate + d.between(0.05, 0.6) * d.volatility,
        risk_aversion=d.pick(1.0, d.between(0.5, 0.9), d.scale(1.2, 8), d.scale(1.2, 8)),
        discount=d.between(0, 0.1),
        bequest=d.scale(0.3, 10),
    )


def _uncertain(d: Dice) -> Draw:
    claim, terms = d.claim(d.spot, d.rate), {"max_volatility": d.volatility * d.between(1.1, 2)}
    if not claim.plain:
        terms |= {"kind": "butterfly", "strike": claim.strike, "width": claim.width}
    model = problems.UncertainVolatility(**d.option() | terms, min_volatility=d.volatility)
    return Draw(model, model.exact().values if claim.plain else {})


def _merton_bond(d: Dice) -> Model:
    return problems.MertonBond(
        **d.take("maturity", "rate"),
        firm_value=d.spot,
        debt=d.near(0.8 * d.spot),
        firm_volatility=d.volatility,
        firm_drift=d.between(0, 0.1),
    )


def _nontraded(d: Dice) -> Draw:
    sigma, rho, growth, sharpe = d.volatility, d.correlation, d.between(0, 0.06), d.between(0.05, 0.6)
    model = problems.NontradedBond(
        **d.take("maturity", "correlation"),
        firm_value=d.spot,
        debt=d.near(d.spot),
        firm_drift=growth,
        firm_volatility=sigma,
        drift=0.2 * sharpe,
        volatility=0.2,
        risk_aversion=d.scale(0.1, 10),
    )
    sizes = {"c": (1e-3 * d.spot) ** 2, "hedge": d.spot, "spread": 1 / d.maturity}
    if (claim := d.claim(d.spot)).plain:
        return Draw(model, model.exact().values, sizes)
    alpha = growth - rho * sharpe * sigma
    b, slope = claim.lognormal(d.spot * math.exp(alpha * d.maturity), sigma * math.sqrt(d.maturity))
    weight = lambda t: sigma**2 * (1 - rho**2) * math.exp(-(sharpe**2) * (d.maturity - t))
    c = hedging_error(claim, d.spot, d.maturity, sigma, (growth, alpha), weight)
    truth = {"b": b, "c": c, "hedge": rho * sigma * slope / 0.2}
    truth["price"] = b * math.exp(-model.risk_aversion * c / d.spot**2)
    return Draw(replace(model, payoff=lambda v: claim(v)), truth, sizes, str(claim))


def _heston_hedge(d: Dice) -> Draw:
    model = problems.HestonHedge(
        **d.take("spot", "maturity"),
        **_variance(d),
        strike=100,
        risk_premium=d.between(0, 0.5) / d.volatility,
    )
    return _paying(model, d.claim(d.spot), ("b",), {"c": (1e-3 * d.spot) ** 2})


def _mean_variance(d: Dice) -> Draw:
    """A claim on the ratio of a firm v to the traded asset s, paid in units of s."""
    own, theirs, rho, horizon = d.volatility, d.scale(0.1, 0.4), d.correlation, d.maturity
    growth, sharpe = d.between(0, 0.06), d.between(0.05, 0.5)
    volatility, drift = math.sqrt(own**2 + theirs**2 - 2 * rho * own * theirs), sharpe * theirs
    d.deviation = min(volatility * math.sqrt(horizon), 1)
    claim, alpha = d.claim(1.0), growth - rho * sharpe * own
    model = replace(
        problems.MeanVarianceHedge.example(),
        drift={"s": lambda s: drift * s, "v": lambda v: growth * v},
        volatility={"s": lambda s: theirs * s, "v": lambda v: own * v},
        correlation={("s", "v"): rho},
        payoff=lambda s, v: s * claim(v / s),
        maturity=horizon,
    )
    # E[s²·f(v/s)] is E[s²] times the mean of f under the measure that s² tilts.
    tilted = growth - drift + rho * own * theirs - theirs**2
    squared = lambda t: 100**2 * math.exp((2 * drift + theirs**2) * t - sharpe**2 * (horizon - t))
    truth = {
        "a": math.exp(-(sharpe**2) * horizon),
        "b": 100 * claim.lognormal(math.exp(alpha * horizon), volatility * math.sqrt(horizon))[0],
        "c": own**2 * (1 - rho**2) * hedging_error(claim, 1.0, horizon, volatility, (tilted, alpha), squared),
    }
    note = f"{claim}; s: {drift:.4g}, {theirs:.4g}; v: {growth:.4g}, {own:.4g}"
    return Draw(model, truth, {"c": (1e-3 * d.spot) ** 2}, note)


def _bond_option(d: Dice) -> Draw:
    d.spot, d.volatility = 0.8, d.volatility / 2
    model = problems.BondOption(
        **d.take("maturity", "volatility"),
        forward=d.spot,
        strike=d.spot,
        drift=d.between(0, 0.08),
        jump=-1.0 if d.total_loss else d.between(-0.6, -0.05),
        intensity=d.scale(0.01, 0.3),
        defaults=d.pick("single", "repeated"),
    )
    d.deviation = min(d.volatility * math.sqrt(d.maturity), 1)
    if d.pick(True, False):
        return _paying(model, d.claim(d.spot), model.outputs, {"hedge": 1.0})
    units = d.near(d.spot)
    model = replace(model, payoff=lambda x, y: np.maximum(x - units * y, 0))
    return Draw(model, swap_for_virtual(model, units), {"hedge": 1.0}, f"(x − {units:.6g}y)⁺")


def _firm_bond(make: Callable[[Dice], Any], loss: str) -> Callable[[Dice], Draw]:
    def drawn(d: Dice) -> Draw:
        return _exact(replace(make(d), correlation=d.correlation, **{loss: 0.0} if d.total_loss else {}), d)

    return drawn


def _vulnerable(d: Dice) -> Draw:
    model = problems.VulnerableOption(**d.firm(), **d.take("spot", "volatility", "correlation"), strike=100)
    return _paying(model, d.claim(d.spot, d.rate), model.outputs, {})


def _good_deal(d: Dice) -> Draw:
    sharpe, claim = d.between(0, 0.4), d.claim(d.spot, d.rate)
    model = problems.GoodDealOption(
        **d.firm(),
        **d.take("spot", "volatility", "correlation"),
        strike=100,
        drift=d.rate + sharpe * d.volatility,
        firm_drift=d.between(0, 0.08),
        sharpe_limit=d.between(sharpe + 0.05, 2.5),
    )
    found = _paying(model, claim, model.outputs, {"lower": d.spot * d.deviation})
    if d.pick(True, True, False):
        return found
    return replace(found, model=replace(found.model, stock_traded=False), truth={})


def _exchange(d: Dice, kind: type, **terms: Any) -> Draw:
    first, second, between = d.between(-0.95, 0.95), d.between(-0.95, 0.95), d.correlation
    model = kind(
        **d.firm() | terms,
        spot1=d.spot,
        spot2=d.near(d.spot),
        volatility1=d.volatility,
        correlation12=between,
        correlation1y=first,
        correlation2y=second,
    )
    claim, sizes = d.claim(1.0), {"lower": d.spot * d.deviation}
    if claim.plain:
        model = replace(model, payoff=d.pick(None, lambda s1, s2: np.minimum(s1, s2)))
        return Draw(model, model.exact().values, sizes)
    truth = claim.added_up(lambda _, strike: replace(model, spot2=strike * model.spot2).exact().values)
    return Draw(replace(model, payoff=lambda s1, s2: s2 * claim(s1 / s2)), truth, sizes, str(claim))


def _good_deal_exchange(d: Dice) -> Draw:
    volatility = d.scale(0.1, 0.5)
    return _exchange(
        d,
        problems.GoodDealExchange,
        volatility2=volatility,
        drift1=d.rate + d.between(0, 0.4) * d.volatility,
        drift2=d.rate + d.between(0, 0.4) * volatility,
        firm_drift=d.between(0, 0.08),
        sharpe_limit=d.between(0.2, 2.5),
    )


#: By a model's name on the command line, how to draw one.
FAMILIES: dict[str, Callable[[Dice], Draw]] = {
    "nontraded-bond": _nontraded,
    "merton-bond": _of(_merton_bond),
    "heston-hedge": _heston_hedge,
    "mean-variance-hedge": _mean_variance,
    "bond-option": _bond_option,
    "intensity-bond": _firm_bond(draws.FAMILIES["intensity bond"][1], "recovery"),
    "recovery-bond": _firm_bond(draws.FAMILIES["recovery bond"][1], "recovery_level"),
    "good-deal-option": _good_deal,
    "good-deal-exchange": _good_deal_exchange,
    "vulnerable-option": _vulnerable,
    "vulnerable-exchange": lambda d: _exchange(d, problems.VulnerableExchange, volatility2=d.scale(0.1, 0.5)),
    "american-option": _american,
    "barrier-option": _of(draws.FAMILIES["barrier"][1]),
    "black-scholes": _of(draws.FAMILIES["European"][1]),
    "digital-option": _of(draws.FAMILIES["digital"][1]),
    "heston": _of(lambda d: problems.Heston(**d.option(), **_variance(d))),
    "merton-jump": _of(draws.FAMILIES["Merton jumps"][1]),
    "merton-portfolio": _of(_portfolio),
    "uncertain-volatility": _uncertain,
}


def draw(family: str, index: int, seed: int = 0) -> Draw:
    """A model's draw number `index`, which does not depend on what else is drawn."""
    rng = np.random.default_rng([seed, zlib.crc32(family.encode()), index])
    while True:
        try:
            found = FAMILIES[family](dice := Dice(rng))
        except (ps.ProblemError, ArithmeticError):
            continue
        price = next((found.truth[name] for name in ("b", "price", "upper") if name in found.truth), math.inf)
        if price > 1e-3 * dice.deviation * (1.0 if hasattr(found.model, "discount_factor") else dice.spot):
            return found
