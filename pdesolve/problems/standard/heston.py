"""The European option under Heston's stochastic volatility."""

from dataclasses import dataclass
from typing import Self

import numpy as np

import pdesolve as ps

from ..base import Result
from ..contracts import positive_kinks
from .contract import StockOption
from .formulas import heston


@dataclass(frozen=True, kw_only=True)
class Heston(StockOption):
    """A European call or put on a stock whose variance is a square-root process.

    The dynamics are ``ds = (r - q) s dt + √v s dW`` and ``dv = κ (θ - v) dt + ξ √v dZ``.
    Feller's condition 2 κ θ ≥ ξ² need not hold.

    Parameters
    ----------
    spot : float
        Today's price of the stock.
    strike : float
        The strike price.
    maturity : float
        Years to expiry.
    rate : float
        The riskless rate r, continuously compounded.
    variance : float
        Today's variance v.
    mean_reversion : float
        The speed κ at which the variance reverts.
    long_variance : float
        The level θ to which it reverts.
    variance_volatility : float
        The volatility ξ of the variance.
    correlation : float
        The correlation of W and Z.
    dividend_yield : float
        The continuous dividend yield q.
    kind : str
        "call" or "put".
    """

    variance: float
    mean_reversion: float
    long_variance: float
    variance_volatility: float
    correlation: float

    @classmethod
    def example(cls) -> Self:
        """A one-year call at the money, with a downward skew."""
        return cls(
            spot=100,
            strike=100,
            maturity=1,
            rate=0.03,
            variance=0.0225,
            mean_reversion=2,
            long_variance=0.0225,
            variance_volatility=0.25,
            correlation=-0.5,
        )

    def problem(self) -> "ps.Problem":
        """The price u(t, s, v)."""
        growth, kappa, theta, xi = (
            self._growth,
            self.mean_reversion,
            self.long_variance,
            self.variance_volatility,
        )
        return ps.Problem(
            domain={"s": (0, np.inf), "v": (0, np.inf)},
            horizon=self.maturity,
            terminal=self._payoff,
            drift={"s": lambda s: growth * s, "v": lambda v: kappa * (theta - v)},
            volatility={"s": lambda s, v: s * np.sqrt(v), "v": lambda v: xi * np.sqrt(v)},
            correlation={("s", "v"): self.correlation},
            discount=self.rate,
            kinks=positive_kinks(s=self.strike),
        )

    def at(self) -> dict[str, float]:
        """Today's stock price and variance."""
        return {"s": self.spot, "v": self.variance}

    def exact(self) -> Result:
        """The price from the characteristic function."""
        price = heston(
            self._forward,
            self.strike,
            self.maturity,
            self._sign,
            variance=self.variance,
            kappa=self.mean_reversion,
            theta=self.long_variance,
            xi=self.variance_volatility,
            rho=self.correlation,
        )
        return Result({"price": self._bond * price})
