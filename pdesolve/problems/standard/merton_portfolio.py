"""Merton's problem of investment and consumption."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...solution import Solution
from ...spec.controls import Interval, Maximize
from ...spec.problem import Problem
from ..accuracy import Reader
from ..base import Model, Result
from ..checks import NON_NEGATIVE, POSITIVE
from ..closed_forms.textbook import merton_portfolio
from ..parameters import model, parameter


@model
class MertonPortfolio(Model):
    """The best way to split wealth between a stock and a bank account, and to consume it.

    The investor holds the fraction p of wealth w in the stock and consumes c w a year. Utility is
    U(x) = x^(1 - γ) / (1 - γ), or ln x at γ = 1, and what is left at the end is worth ε^γ U(w). Then
    ``u_t + max over p, c of [(r + p (μ - r) - c) w u_w + ½ p² σ² w² u_ww + U(c w)] - δ u = 0``.
    The outputs are today's `value` u, `fraction` p and `consumption` c w.
    """

    wealth: float = parameter("Today's wealth w.", POSITIVE, example=1)
    maturity: float = parameter("Years until the end.", NON_NEGATIVE, example=10)
    rate: float = parameter("The riskless rate r.", example=0.02)
    drift: float = parameter("The stock's expected return μ.", example=0.07)
    # With no volatility or no risk aversion, the investor would take an unbounded position.
    volatility: float = parameter("The stock's volatility σ.", POSITIVE, example=0.2)
    risk_aversion: float = parameter("The relative risk aversion γ.", POSITIVE, example=2)
    discount: float = parameter("The rate δ at which utility is discounted.", default=0.0, example=0.03)
    bequest: float = parameter("The weight ε of final wealth.", POSITIVE, default=1.0)

    outputs = ("value", "fraction", "consumption")

    def problem(self) -> Problem:
        """The expected utility u(t, w)."""
        rate, premium, sigma = self.rate, self.drift - self.rate, self.volatility
        return Problem(
            domain={"w": (0, np.inf)},
            horizon=self.maturity,
            terminal=lambda w: self.bequest**self.risk_aversion * self._utility(w),
            drift={"w": lambda w, p, c: (rate + p * premium - c) * w},
            volatility={"w": lambda w, p: p * sigma * w},
            discount=self.discount,
            source=lambda w, c: self._utility(c * w),
            control=Maximize(p=Interval(-np.inf, np.inf), c=Interval(0, np.inf), best=self._best),
        )

    def at(self) -> dict[str, float]:
        """Today's wealth."""
        return {"w": self.wealth}

    def exact(self) -> Result:
        """Merton's solution: p is constant, and c is one over an annuity factor f."""
        market = self.maturity, self.rate, self.drift, self.volatility
        fraction, f, g = merton_portfolio(*market, self.risk_aversion, self.discount, self.bequest)
        value = f**self.risk_aversion * self._utility(self.wealth) + g
        return Result({"value": value, "fraction": fraction, "consumption": self.wealth / f})

    def _utility(self, x: Any) -> Any:
        gamma = self.risk_aversion
        return np.log(x) if gamma == 1 else x ** (1 - gamma) / (1 - gamma)

    def _best(self, w: Any, u_w: Any, u_ww: Any) -> dict[str, Any]:
        """The first-order conditions."""
        return {
            "p": (self.rate - self.drift) * u_w / (self.volatility**2 * w * u_ww),
            "c": u_w ** (-1 / self.risk_aversion) / w,
        }

    def _run(self, **options: Any) -> Mapping[str, Solution]:
        # The value is smooth, so second-order steps are safe although the control is in the diffusion.
        return super()._run(**options | {"scheme": options.get("scheme") or "crank-nicolson"})

    def _derivatives(self) -> tuple[Any, ...]:
        return "w", ("w", "w")

    def _outputs(self, read: Reader) -> Mapping[str, float]:
        best = self._best(self.wealth, np.float64(read("u", "w")), read("u", "w", "w"))
        return {"value": read("u"), "fraction": best["p"], "consumption": best["c"] * self.wealth}
