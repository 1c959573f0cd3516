"""Good-deal bounds: the extreme prices over all Girsanov kernels of limited length.

The bounds are due to Cochrane and Saá-Requejo (2000), and their HJB equation to Björk and Slinko (2006),
"Towards a general theory of good-deal bounds". Section 3 of Murgoci applies them to vulnerable options.
"""

from dataclasses import replace
from operator import itemgetter
from typing import Any, Self

import numpy as np

from ...errors import ProblemError
from ...spec.controls import Ball, Interval
from ...spec.problem import Problem
from ..base import Result, solution_in
from ..bounds import BOUND, Bounds, optimum
from ..checks import FLAG, NON_NEGATIVE, POSITIVE, sample_times
from ..formulas import combine, evaluate, of_time, ratio, symbol
from ..parameters import Timed, model, parameter
from .vulnerable import ROUNDING, Vulnerable, VulnerableExchange, VulnerableOption


def _root(square: Any) -> Any:
    """The square root of something that only round-off can make negative."""
    return np.sqrt(np.maximum(square, 0.0))


@model
class GoodDeal(Bounds, Vulnerable):
    """What the two good-deal models share.

    Traded stocks fix the first components of the kernel φ. The last is `tilt`, from -1 to 1, times what
    is left of the Sharpe limit; so the control set stays the same when the coefficients vary in time.
    """

    firm_drift: Timed = parameter("The real-world growth rate μ of Y.", example=0.06)
    sharpe_limit: float = parameter(
        "The highest Sharpe ratio C that the market may offer.", NON_NEGATIVE, example=0.5
    )

    def _fixed(self) -> list[Any]:
        """The components of the kernel that the traded stocks fix."""
        raise NotImplementedError

    def _firm_row(self) -> list[Any]:
        """The loadings of the writer's Brownian motion on the independent ones."""
        raise NotImplementedError

    def _kernel(self, tilt: Any) -> list[Any]:
        fixed = self._fixed()
        return [*fixed, _root(self.sharpe_limit**2 - sum(phi**2 for phi in fixed)) * tilt]

    def _firm_growth(self, kernel: list[Any]) -> Any:
        mu, sigma = self._timed("firm_drift", "firm_volatility")
        return mu + sigma * sum(loading * phi for loading, phi in zip(self._firm_row(), kernel))

    def _check_limit(self, whose: str) -> None:
        own = np.sqrt(np.max(of_time(sum(phi**2 for phi in self._fixed()))(sample_times(self.maturity))))
        if own > self.sharpe_limit * (1 + 1e-12) + 1e-15:
            raise ProblemError(
                f"sharpe_limit is {self.sharpe_limit:g}, below the Sharpe ratio {own:.6g} of {whose}, "
                "which would itself be too good a deal. Raise sharpe_limit."
            )

    def kernel(self, result: Result, bound: str = "upper", t: float = 0.0) -> np.ndarray:
        """The optimal Girsanov kernel φ at every node.

        Parameters
        ----------
        result : Result
            From `solve`, with ``times=[...]`` if t is not zero.
        bound : str
            "upper" or "lower".
        t : float
            The time.

        Returns
        -------
        ndarray
            The components of φ come first, then the axes of ``result.solutions[bound].grid``. Where the
            price does not depend on the kernel, any kernel is optimal.
        """
        policy = solution_in(result, BOUND.check("bound", bound)).on_grid(t).policy
        if "phi" in policy:
            return np.asarray(policy["phi"])
        parts = [evaluate(phi, {"t": t, **policy}) for phi in self._kernel(symbol("tilt"))]
        return np.stack(np.broadcast_arrays(*parts))


@model
class GoodDealOption(GoodDeal, VulnerableOption):
    """Bounds on a vulnerable option whose writer's assets are not traded.

    With γ̄ = (γ, 0) and σ̄ = σ(ρ, √(1 - ρ²)), the upper bound maximises over kernels ‖φ‖ ≤ C, and the
    lower bound minimises:

        V_t + opt[(α + γ̄·φ)sV_s + (μ + σ̄·φ)yV_y] + ½γ²s²V_ss + ργσsy V_sy + ½σ²y²V_yy - rV = 0

    A traded stock fixes φ₁ = (r - α)/γ.
    """

    drift: Timed = parameter("The stock's real-world growth rate α.", example=0.08)
    stock_traded: bool = parameter("Whether the stock can be used to hedge.", FLAG, default=True)

    def _check(self) -> None:
        super()._check()
        if self.stock_traded:
            if np.any(of_time(*self._timed("volatility"))(sample_times(self.maturity)) == 0):
                raise ProblemError("volatility must be positive when the stock is traded.")
            self._check_limit("the traded stock")

    def _fixed(self) -> list[Any]:
        rate, alpha, gamma = self._timed("rate", "drift", "volatility")
        return [(rate - alpha) / gamma]

    def _firm_row(self) -> list[Any]:
        (rho,) = self._timed("correlation")
        return [rho, _root(1 - rho**2)]

    def _growths(self, kernel: list[Any]) -> tuple[Any, Any]:
        rate, alpha, gamma = self._timed("rate", "drift", "volatility")
        return rate if self.stock_traded else alpha + gamma * kernel[0], self._firm_growth(kernel)

    def problem(self, bound: str = "upper") -> Problem:
        """The HJB equation of the "upper" or "lower" bound."""
        if self.stock_traded:
            kernel = self._kernel(symbol("tilt"))
            control = optimum(bound, tilt=Interval(-1.0, 1.0))
        else:
            kernel = [combine(itemgetter(k), "phi") for k in range(2)]
            control = optimum(bound, phi=Ball(self.sharpe_limit, 2))
        return self._with_growth(*self._growths(kernel), control=control)

    def exact(self) -> Result:
        """Klein's formula with the extreme kernel, where that does not depend on the state.

        So it is for a traded stock, since the price rises with Y; and otherwise with no debt, or with a
        Sharpe limit of zero.
        """
        if self.stock_traded:
            kernels = [self._kernel(tilt) for tilt in (-1.0, 1.0)]
        elif self.debt == 0 or self.sharpe_limit == 0:
            extreme = self.sharpe_limit if self.kind == "call" else -self.sharpe_limit
            kernels = [[-extreme, 0.0], [extreme, 0.0]]
        else:
            raise self._no_closed_form(" when the stock is not traded")
        prices = [self._exact_with_growth(*self._growths(kernel)) for kernel in kernels]
        return Result(dict(zip(self.outputs, prices)))


@model
class GoodDealExchange(GoodDeal, VulnerableExchange):
    """Bounds on a vulnerable exchange option whose writer's assets are not traded.

    The two traded stocks fix φ₁ and φ₂, which leaves |φ₃| ≤ √(C² - φ₁² - φ₂²). The writer's assets grow
    at μ + σ̄·φ, where σ̄ is their volatility times the last Cholesky row of the correlation matrix.
    """

    # The kernel divides by the volatilities, so here they cannot be zero.
    volatility1: Timed = parameter("The first stock's volatility γ₁.", POSITIVE, example=0.3)
    volatility2: Timed = parameter("The second stock's volatility γ₂.", POSITIVE, example=0.2)
    drift1: Timed = parameter("The first stock's real-world growth rate.", example=0.09)
    drift2: Timed = parameter("The second stock's real-world growth rate.", example=0.06)

    @classmethod
    def example(cls) -> Self:
        return replace(super().example(), firm_drift=0.07, sharpe_limit=0.6)

    def _check(self) -> None:
        super()._check()
        times = sample_times(self.maturity)
        _, unexplained, own = (of_time(part)(times) for part in self._premiums())
        if np.any((own == 0) & (np.abs(unexplained) > 1e-12)):
            raise ProblemError(
                "With correlation12 at ±1, drift1 and drift2 must give the stocks matching Sharpe ratios, "
                "or there is an arbitrage."
            )
        self._check_limit("the best portfolio of the two stocks")

    def _premiums(self) -> tuple[Any, Any, Any]:
        """φ₁, the second stock's premium that φ₁ leaves unexplained, and its loading on its own noise."""
        rate, alpha1, alpha2, rho = self._timed("rate", "drift1", "drift2", "correlation12")
        gamma1, gamma2 = self._timed("volatility1", "volatility2")
        first = (rate - alpha1) / gamma1
        return first, (rate - alpha2) / gamma2 - rho * first, _root(1 - rho**2)

    def _fixed(self) -> list[Any]:
        first, unexplained, own = self._premiums()
        return [first, ratio(unexplained, own)]

    def _firm_row(self) -> list[Any]:
        rho12, rho1y, rho2y = self._correlations()
        second = ratio(rho2y - rho12 * rho1y, _root(1 - rho12**2))
        return [rho1y, second, _root(1 - rho1y**2 - second**2)]

    def problem(self, bound: str = "upper") -> Problem:
        """The HJB equation of the "upper" or "lower" bound."""
        control = optimum(bound, tilt=Interval(-1.0, 1.0))
        return self._with_growth(self._firm_growth(self._kernel(symbol("tilt"))), control=control)

    def exact(self) -> Result:
        """Klein's formula with φ₃ at either end, since a payoff of one sign has a price monotone in Y."""
        stock, call, put = self._replication()
        # The payoff is linear between these: its values at z = 0 and z = 1, and its slope beyond.
        corners = put, stock, stock + call
        if min(corners) < -ROUNDING * max(corners) < 0:
            raise self._no_closed_form(" for a payoff that changes sign")
        prices = [self._exact_with_growth(self._firm_growth(self._kernel(tilt))) for tilt in (-1.0, 1.0)]
        return Result(dict(zip(self.outputs, sorted(prices))))
