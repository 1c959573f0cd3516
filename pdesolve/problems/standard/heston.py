"""The European option under Heston's stochastic volatility."""

import numpy as np

from ...spec.problem import Problem
from ..base import Result
from ..checks import CORRELATION, NON_NEGATIVE
from ..closed_forms.heston_transform import heston_price
from ..contracts import sign_of
from ..parameters import model, parameter
from .contract import StockOption


@model
class Heston(StockOption):
    """A European call or put on a stock whose variance is a square-root process.

    The dynamics are ``ds = (r - q) s dt + √v s dW`` and ``dv = κ (θ - v) dt + ξ √v dZ``.
    Feller's condition 2 κ θ ≥ ξ² need not hold.
    """

    variance: float = parameter("Today's variance v.", NON_NEGATIVE, example=0.0225)
    mean_reversion: float = parameter("The speed κ at which the variance reverts.", NON_NEGATIVE, example=2)
    long_variance: float = parameter("The level θ to which it reverts.", NON_NEGATIVE, example=0.0225)
    variance_volatility: float = parameter("The volatility ξ of the variance.", NON_NEGATIVE, example=0.25)
    correlation: float = parameter("The correlation ρ of W and Z.", CORRELATION, example=-0.5)

    def problem(self) -> Problem:
        """The price u(t, s, v)."""
        kappa, theta, xi = self.mean_reversion, self.long_variance, self.variance_volatility
        return self._equation(
            domain={"s": (0, np.inf), "v": (0, np.inf)},
            drift={"s": lambda s: self._growth * s, "v": lambda v: kappa * (theta - v)},
            volatility={"s": lambda s, v: s * np.sqrt(v), "v": lambda v: xi * np.sqrt(v)},
            correlation={("s", "v"): self.correlation},
        )

    def at(self) -> dict[str, float]:
        """Today's stock price and variance."""
        return {"s": self.spot, "v": self.variance}

    def exact(self) -> Result:
        """The price from the characteristic function."""
        option = self._forward, self.strike, self.maturity, sign_of(self.kind)
        dynamics = self.mean_reversion, self.long_variance, self.variance_volatility, self.correlation
        return Result({"price": self._bond * heston_price(*option, self.variance, *dynamics)})
