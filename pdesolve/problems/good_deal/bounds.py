"""Good-deal bounds: the extreme prices over all Girsanov kernels of limited length."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from operator import itemgetter
from typing import Any, Self

import numpy as np

import pdesolve as ps

from ...errors import ProblemError
from ..accuracy import Reader
from ..base import Model, Result, solution_in
from ..checks import POSITIVE, Choice, sample_times
from ..formulas import combine, evaluate, of_time, ratio, symbol
from .vulnerable import Timed, VulnerableExchange, VulnerableOption

_BOUND = Choice("upper", "lower")


def _root(square: Any) -> Any:
    """The square root of something that only round-off can make negative."""
    return np.sqrt(np.maximum(square, 0.0))


@dataclass(frozen=True, kw_only=True)
class Bounds(Model):
    """What the two good-deal models share.

    Traded stocks fix the first components of the kernel φ. The last is `tilt`, from -1 to 1, times what
    is left of the Sharpe limit; so the control set stays the same when the coefficients vary in time.
    """

    maturity: float
    firm_drift: Timed
    sharpe_limit: float

    outputs = ("lower", "upper")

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

    @staticmethod
    def _control(bound: str, **sets: Any) -> Any:
        return (ps.Maximize if _BOUND.check("bound", bound) == "upper" else ps.Minimize)(**sets)

    def problem(self, bound: str = "upper") -> "ps.Problem":
        raise NotImplementedError

    def _run(self, **options: Any) -> Mapping[str, "ps.Solution"]:
        return {bound: ps.solve(self.problem(bound), at=self.at(), **options) for bound in self.outputs}

    def _outputs(self, read: Reader) -> dict[str, float]:
        return {bound: read(bound) for bound in self.outputs}

    def oracle(self) -> float:
        return self.exact().upper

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
        policy = solution_in(result, _BOUND.check("bound", bound)).on_grid(t).policy
        if "phi" in policy:
            return np.asarray(policy["phi"])
        parts = [evaluate(phi, {"t": t, **policy}) for phi in self._kernel(symbol("tilt"))]
        return np.stack(np.broadcast_arrays(*parts))


@dataclass(frozen=True, kw_only=True)
class GoodDealOption(Bounds, VulnerableOption):
    """Bounds on a vulnerable option whose writer's assets are not traded.

    With γ̄ = (γ, 0) and σ̄ = σ(ρ, √(1 - ρ²)), the upper bound maximises over kernels ‖φ‖ ≤ C, and the
    lower bound minimises:

        V_t + opt[(α + γ̄·φ)sV_s + (μ + σ̄·φ)yV_y] + ½γ²s²V_ss + ργσsy V_sy + ½σ²y²V_yy - rV = 0

    A traded stock fixes φ₁ = (r - α)/γ.

    Parameters
    ----------
    spot : float
        Today's stock price.
    strike : float, optional
        The strike of the call or put. Not needed with a `payoff`.
    maturity : float
        Years to expiry.
    rate : float or function of t
        r, the riskless rate.
    volatility : float or function of t
        γ, the stock's volatility.
    firm_value : float
        Today's value Y of the writer's assets.
    debt : float
        The writer's debt D. If Y ends below it, the share (1 - β)Y/D of the payoff is paid.
    firm_volatility : float or function of t
        σ, the volatility of Y.
    correlation : float or function of t
        ρ, between the stock and Y.
    deadweight : float
        β, the share of the assets that default destroys.
    kind : str
        "call" or "put".
    payoff : callable, optional
        Another promised payoff, F(s) or F(s, y).
    drift : float or function of t
        α, the stock's real-world growth rate.
    firm_drift : float or function of t
        μ, the real-world growth rate of Y.
    sharpe_limit : float
        C, the highest Sharpe ratio that the market may offer.
    stock_traded : bool
        Whether the stock can be used to hedge.
    """

    drift: Timed
    stock_traded: bool = True

    _rules = {"stock_traded": Choice(True, False)}

    @classmethod
    def example(cls) -> Self:
        return cls(**asdict(VulnerableOption.example()), drift=0.08, firm_drift=0.06, sharpe_limit=0.5)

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

    def problem(self, bound: str = "upper") -> "ps.Problem":
        """The HJB equation of the "upper" or "lower" bound."""
        if self.stock_traded:
            kernel = self._kernel(symbol("tilt"))
            control = self._control(bound, tilt=ps.Interval(-1.0, 1.0))
        else:
            kernel = [combine(itemgetter(k), "phi") for k in range(2)]
            control = self._control(bound, phi=ps.Ball(self.sharpe_limit, 2))
        return self._with_growth(*self._growths(kernel), control=control)

    def exact(self) -> Result:
        """Klein's formula with the extreme kernel, where that does not depend on the state.

        So it is for a traded stock, since the price rises with Y; and otherwise with no debt, or with a
        Sharpe limit of zero.
        """
        if self.stock_traded:
            kernels = [self._kernel(tilt) for tilt in (-1.0, 1.0)]
        elif self.debt == 0 or self.sharpe_limit == 0:
            reach = self.sharpe_limit if self.kind == "call" else -self.sharpe_limit
            kernels = [[-reach, 0.0], [reach, 0.0]]
        else:
            raise self._no_closed_form(" when the stock is not traded")
        prices = [self._exact_with_growth(*self._growths(kernel)) for kernel in kernels]
        return Result(dict(zip(self.outputs, prices)))


@dataclass(frozen=True, kw_only=True)
class GoodDealExchange(Bounds, VulnerableExchange):
    """Bounds on a vulnerable exchange option whose writer's assets are not traded.

    The two traded stocks fix φ₁ and φ₂, which leaves |φ₃| ≤ √(C² - φ₁² - φ₂²). The writer's assets grow
    at μ + σ̄·φ, where σ̄ is their volatility times the last Cholesky row of the correlation matrix.

    Parameters
    ----------
    spot1 : float
        Today's price of the stock that is received.
    spot2 : float
        Today's price of the stock that is given up.
    maturity : float
        Years to expiry.
    rate : float or function of t
        The riskless rate.
    volatility1 : float or function of t
        The first stock's volatility.
    volatility2 : float or function of t
        The second stock's volatility.
    firm_value : float
        Today's value Y of the writer's assets.
    debt : float
        The writer's debt.
    firm_volatility : float or function of t
        The volatility of Y.
    correlation12 : float or function of t
        Between the two stocks.
    correlation1y : float or function of t
        Between the first stock and Y.
    correlation2y : float or function of t
        Between the second stock and Y.
    deadweight : float
        The share of the assets that default destroys.
    payoff : callable, optional
        Another promised payoff F(s1, s2).
    reduce : bool
        False solves the three-dimensional equation, for which the payoff need not be homogeneous.
    drift1 : float or function of t
        The first stock's real-world growth rate.
    drift2 : float or function of t
        The second stock's real-world growth rate.
    firm_drift : float or function of t
        μ, the real-world growth rate of Y.
    sharpe_limit : float
        C, the highest Sharpe ratio that the market may offer.
    """

    drift1: Timed
    drift2: Timed

    _rules = {"reduce": Choice(True, False), "volatility1": POSITIVE, "volatility2": POSITIVE}

    @classmethod
    def example(cls) -> Self:
        drifts: dict[str, Any] = {"drift1": 0.09, "drift2": 0.06, "firm_drift": 0.07}
        return cls(**asdict(VulnerableExchange.example()) | drifts, sharpe_limit=0.6)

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

    def problem(self, bound: str = "upper") -> "ps.Problem":
        """The HJB equation of the "upper" or "lower" bound."""
        control = self._control(bound, tilt=ps.Interval(-1.0, 1.0))
        return self._with_growth(self._firm_growth(self._kernel(symbol("tilt"))), control=control)

    def exact(self) -> Result:
        """Klein's formula with φ₃ at either end, since the price rises with Y."""
        prices = [self._exact_with_growth(self._firm_growth(self._kernel(tilt))) for tilt in (-1.0, 1.0)]
        return Result(dict(zip(self.outputs, prices)))
