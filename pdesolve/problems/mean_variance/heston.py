"""The mean-variance hedge of an option under stochastic volatility."""

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...spec.problem import Problem, System
from ..accuracy import Reader
from ..base import Model, Result, solution_in
from ..checks import CALL_OR_PUT, CORRELATION, FUNCTION, NON_NEGATIVE, POSITIVE, REAL
from ..closed_forms.heston import HestonCall
from ..contracts import error_size, option_payoff, positive_kinks
from ..parameters import model, parameter
from ..simulation import State, onto_grid, rebalancing_times, simulate_hedge, uses_closed_form
from .general import MeanVarianceHedge


@model
class HestonHedge(Model):
    """An option hedged with the stock alone, under dS/S = λv dt + √v dW and dv = κ(θ - v)dt + ξ√v dZ.

    This is `MeanVarianceHedge` with a random Sharpe ratio λ√v, so that a depends on v and the
    nonlinear terms act. From wealth p the least mean squared error is a(p - b)² + c.
    """

    spot: float = parameter("The discounted price of the stock.", POSITIVE, example=100)
    strike: float = parameter(
        "The discounted strike. With a payoff of your own, where that has a kink, or zero.",
        NON_NEGATIVE,
        example=100,
    )
    maturity: float = parameter("Years to expiry.", NON_NEGATIVE, example=1)
    variance: float = parameter("Today's variance v.", NON_NEGATIVE, example=0.04)
    mean_reversion: float = parameter("The real-world speed κ of reversion.", NON_NEGATIVE, example=2)
    long_variance: float = parameter("The real-world long-run variance θ.", NON_NEGATIVE, example=0.04)
    variance_volatility: float = parameter("The volatility ξ of the variance.", NON_NEGATIVE, example=0.3)
    correlation: float = parameter("The correlation ρ of W and Z.", CORRELATION, example=-0.6)
    risk_premium: float = parameter("The stock's drift λ per unit of variance.", example=2)
    kind: str = parameter("The kind of option.", CALL_OR_PUT, default="call")
    payoff: Callable[..., Any] | None = parameter("Another claim: F(s) or F(s, v).", FUNCTION, default=None)

    outputs = ("a", "b", "c")

    def _check(self) -> None:
        option_payoff(self, ["s", "v"])
        # y = -∂(ln a)/∂v obeys the Riccati equation y' = λ² - ky + qy² in the time to maturity. If q > 0 it
        # can blow up at a finite `limit`, where a is zero.
        premium, xi, rho = self.risk_premium, self.variance_volatility, self.correlation
        k, q = self.mean_reversion + 2 * premium * rho * xi, xi**2 * (rho**2 - 0.5)
        gap = k**2 - 4 * q * premium**2
        if q <= 0 or premium == 0 or (gap >= 0 and k > 0):
            return
        root = np.sqrt(abs(gap))
        if root == 0:
            limit = -2 / k
        else:
            angle = np.arctan2(root, -k) if gap < 0 else np.arctanh(root / -k)
            limit = 2 * angle / root
        if self.maturity >= limit:
            raise ProblemError(
                f"maturity must be below {limit:.4g} at this risk_premium, correlation and "
                "variance_volatility: there a falls to zero, and the hedging problem degenerates."
            )

    def _general(self) -> MeanVarianceHedge:
        return MeanVarianceHedge(
            domain={"s": (0, np.inf), "v": (0, np.inf)},
            drift={
                "s": lambda s, v: self.risk_premium * v * s,
                "v": lambda v: self.mean_reversion * (self.long_variance - v),
            },
            volatility={
                "s": lambda s, v: np.sqrt(v) * s,
                "v": lambda v: self.variance_volatility * np.sqrt(v),
            },
            correlation={("s", "v"): self.correlation},
            payoff=option_payoff(self, ["s", "v"]),
            maturity=self.maturity,
            state=self.at(),
            kinks=positive_kinks(s=self.strike),
        )

    def problem(self) -> System:
        """The general system for log_a, b and c, simplified because a does not depend on s."""
        xi, rho, premium = self.variance_volatility, self.correlation, self.risk_premium
        unhedged = xi**2 * (1 - rho**2)
        market = self._general()
        pull = market.drift["v"]
        c = Problem(
            domain=market.domain,
            horizon=self.maturity,
            terminal=0.0,
            drift=market.drift,
            volatility=market.volatility,
            correlation=market.correlation or {},
            source=lambda v, log_a, b_v: unhedged * v * np.exp(log_a) * b_v**2,
            kinks=market.kinks or {},
        )
        b = replace(
            c,
            terminal=market.payoff,
            drift={"v": lambda v, log_a_v: pull(v) + v * (unhedged * log_a_v - premium * rho * xi)},
            source=0.0,
        )
        log_a = replace(
            c,
            drift={"v": lambda v: pull(v) - 2 * premium * rho * xi * v},
            correlation={},
            source=lambda v, log_a_v: v * (xi**2 * (0.5 - rho**2) * log_a_v**2 - premium**2),
        )
        return System(log_a=log_a, b=b, c=c)

    def at(self) -> dict[str, float]:
        return {"s": self.spot, "v": self.variance}

    def _sizes(self) -> dict[str, float]:
        if self.payoff is not None:
            return self._general()._sizes()
        return {"log_a": 1.0, "c": error_size(self.spot)}

    def _outputs(self, read: Reader) -> dict[str, float]:
        return self._general()._outputs(read)

    def exact(self) -> Result:
        """a from its Riccati equation, and b and c from Fourier integrals."""
        if self.payoff is not None:
            raise self._no_closed_form(" for a payoff of your own")
        call = HestonCall(*astuple(self))
        try:
            return Result(dict(zip(self.outputs, call.values())))
        except ArithmeticError as error:
            raise self._no_closed_form(f" for these parameters: {error}") from error

    def oracle(self) -> float:
        return self.exact().c

    def strategy(self, result: Result, wealth: Any = None, t: float = 0.0, **state: Any) -> Any:
        """The optimal units of stock at `s` and `v`. See `MeanVarianceHedge.strategy`."""
        # The strategy is a ratio of variances, with a limit at v = 0.
        v = np.asarray(state.get("v", self.variance))
        return self._general().strategy(result, wealth, t, **{**state, "v": np.where(v == 0, 1e-14, v)})

    def simulate(
        self,
        *,
        wealth: float | None = None,
        paths: int = 20_000,
        steps: int = 100,
        seed: Any = 0,
        strategy: str | None = None,
    ) -> Result:
        """Simulate the hedge, as `MeanVarianceHedge.simulate` does.

        `strategy` is "exact", to take θ* from the Fourier integral, or "pde". The default is "exact" for a
        call or put.
        """
        times = rebalancing_times(self.maturity, paths, steps)
        if uses_closed_form(strategy, self.payoff is None):
            call = HestonCall(*astuple(self))
            best, holding = call.a_and_b()[1], call.strategy(times)
        else:
            result = self.solve(rtol=1e-3, times=times)
            best = result.b
            holding = lambda t, p, **x: self.strategy(result, p, t, **onto_grid(solution_in(result, "b"), x))
        kappa, xi, rho = self.mean_reversion, self.variance_volatility, self.correlation

        def move(t: float, dt: float, state: State, random: np.random.Generator) -> State:
            s, v = state["s"], state["v"]
            w, other = random.standard_normal((2, paths)) * np.sqrt(v * dt)
            pull = -np.expm1(-kappa * dt) * (self.long_variance - v)
            return {
                "s": s * np.exp((self.risk_premium - 0.5) * v * dt + w),
                "v": np.maximum(v + pull + xi * (rho * w + np.sqrt(1 - rho**2) * other), 0),
            }

        return simulate_hedge(
            start=self.at(),
            move=move,
            traded="s",
            holding=holding,
            payoff=self._general()._payoff(),
            wealth=best if wealth is None else REAL.check("wealth", wealth),
            times=times,
            maturity=self.maturity,
            paths=paths,
            seed=seed,
        )
