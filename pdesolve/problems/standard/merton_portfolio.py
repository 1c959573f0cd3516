"""Merton's problem of investment and consumption."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import exprel

import pdesolve as ps

from ..accuracy import Reader
from ..base import Model, Result
from ..checks import POSITIVE


@dataclass(frozen=True, kw_only=True)
class MertonPortfolio(Model):
    """The best way to split wealth between a stock and a bank account, and to consume it.

    The investor holds the fraction p of wealth w in the stock and consumes c w a year. Utility is
    U(x) = x^(1 - γ) / (1 - γ), or ln x at γ = 1, and what is left at the end is worth ε^γ U(w). Then
    ``u_t + max over p, c of [(r + p (μ - r) - c) w u_w + ½ p² σ² w² u_ww + U(c w)] - δ u = 0``.
    The outputs are today's `value` u, `fraction` p and `consumption` c w.

    Parameters
    ----------
    wealth : float
        Today's wealth w.
    maturity : float
        Years until the end.
    rate : float
        The riskless rate r.
    drift : float
        The stock's expected return μ.
    volatility : float
        The stock's volatility σ.
    risk_aversion : float
        The relative risk aversion γ.
    discount : float
        The rate δ at which utility is discounted.
    bequest : float
        The weight ε of final wealth.
    """

    wealth: float
    maturity: float
    rate: float
    drift: float
    volatility: float
    risk_aversion: float
    discount: float = 0.0
    bequest: float = 1.0

    outputs = ("value", "fraction", "consumption")
    # With no volatility or no risk aversion, the investor would take an unbounded position.
    _rules = dict.fromkeys(["wealth", "volatility", "risk_aversion", "bequest"], POSITIVE)

    @classmethod
    def example(cls) -> Self:
        """Ten years, with a moderate aversion to risk."""
        return cls(
            wealth=1, maturity=10, rate=0.02, drift=0.07, volatility=0.2, risk_aversion=2, discount=0.03
        )

    def problem(self) -> "ps.Problem":
        """The expected utility u(t, w)."""
        rate, premium, sigma = self.rate, self.drift - self.rate, self.volatility
        return ps.Problem(
            domain={"w": (0, np.inf)},
            horizon=self.maturity,
            terminal=lambda w: self.bequest**self.risk_aversion * self._utility(w),
            drift={"w": lambda w, p, c: (rate + p * premium - c) * w},
            volatility={"w": lambda w, p: p * sigma * w},
            discount=self.discount,
            source=lambda w, c: self._utility(c * w),
            control=ps.Maximize(p=ps.Interval(-np.inf, np.inf), c=ps.Interval(0, np.inf), best=self._best),
        )

    def at(self) -> dict[str, float]:
        """Today's wealth."""
        return {"w": self.wealth}

    def exact(self) -> Result:
        """Merton's solution: p is constant, and c is one over an annuity factor f."""
        gamma, delta, years = self.risk_aversion, self.discount, self.maturity
        fraction = (self.drift - self.rate) / (gamma * self.volatility**2)
        certain_return = self.rate + fraction * (self.drift - self.rate) / 2
        nu = (delta - (1 - gamma) * certain_return) / gamma
        f = lambda tau: tau * exprel(-nu * tau) + self.bequest * math.exp(-nu * tau)
        value = f(years) ** gamma * self._utility(self.wealth)
        if gamma == 1:
            from scipy.integrate import quad

            gain = lambda tau: (
                math.exp(-delta * (years - tau)) * (f(tau) * certain_return - 1 - math.log(f(tau)))
            )
            value += quad(gain, 0, years, epsabs=1e-12, epsrel=1e-12, limit=200)[0]
        return Result({"value": value, "fraction": fraction, "consumption": self.wealth / f(years)})

    def _utility(self, x: Any) -> Any:
        gamma = self.risk_aversion
        return np.log(x) if gamma == 1 else x ** (1 - gamma) / (1 - gamma)

    def _best(self, w: Any, u_w: Any, u_ww: Any) -> dict[str, Any]:
        """The first-order conditions."""
        return {
            "p": (self.rate - self.drift) * u_w / (self.volatility**2 * w * u_ww),
            "c": u_w ** (-1 / self.risk_aversion) / w,
        }

    def _run(self, **options: Any) -> Mapping[str, "ps.Solution"]:
        # The value is smooth, so second-order steps are safe although the control is in the diffusion.
        return super()._run(**options | {"scheme": options.get("scheme") or "crank-nicolson"})

    def _derivatives(self) -> tuple[Any, ...]:
        return "w", ("w", "w")

    def _outputs(self, read: Reader) -> Mapping[str, float]:
        best = self._best(self.wealth, np.float64(read("u", "w")), read("u", "w", "w"))
        return {"value": read("u"), "fraction": best["p"], "consumption": best["c"] * self.wealth}
