"""The European option under Merton's jump diffusion."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

import pdesolve as ps

from ..base import Result
from ..checks import NON_NEGATIVE
from .contract import StockOption
from .formulas import poisson_mixture


@dataclass(frozen=True, kw_only=True)
class MertonJump(StockOption):
    """A European call or put on a stock whose logarithm also takes normal jumps Y.

    With k = E exp(Y) - 1, the price solves
    ``u_t + (r - q - λ k) s u_s + ½ σ² s² u_ss - r u + λ (E u(s exp(Y)) - u) = 0``.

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
    volatility : float
        The stock's volatility σ between jumps.
    intensity : float
        The expected number λ of jumps a year.
    jump_mean : float
        The mean of Y.
    jump_deviation : float
        The standard deviation of Y.
    dividend_yield : float
        The continuous dividend yield q.
    kind : str
        "call" or "put".
    """

    volatility: float
    intensity: float
    jump_mean: float
    jump_deviation: float

    _rules = {"jump_deviation": NON_NEGATIVE}

    @classmethod
    def example(cls) -> Self:
        """A one-year call at the money, on a stock that is prone to crash."""
        return cls(
            spot=100,
            strike=100,
            maturity=1,
            rate=0.03,
            volatility=0.15,
            intensity=0.4,
            jump_mean=-0.5,
            jump_deviation=0.4,
        )

    def problem(self) -> "ps.Problem":
        """The price u(t, s)."""
        mean, deviation = self.jump_mean, self.jump_deviation
        if deviation:
            from scipy.stats import norm

            jump = ps.Jump(
                self.intensity, to={"s": lambda s, size: s * np.exp(size)}, size=norm(mean, deviation)
            )
        else:
            jump = ps.Jump(self.intensity, to={"s": lambda s: s * math.exp(mean)})
        growth = self._growth - self.intensity * math.expm1(mean + deviation**2 / 2)
        return self._lognormal(
            self.volatility, drift={"s": lambda s: growth * s}, jumps=[jump] if self.intensity else []
        )

    def exact(self) -> Result:
        """Merton's series, over the number of jumps."""
        deviation = self.volatility * math.sqrt(self.maturity)
        jumps = (self.intensity * self.maturity, self.jump_mean, self.jump_deviation)
        return Result(
            {"price": self._bond * poisson_mixture(self._forward, self.strike, deviation, self._sign, *jumps)}
        )
