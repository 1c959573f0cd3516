"""The cash-or-nothing option under Black-Scholes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

import pdesolve as ps

from ..base import Result
from .contract import StockOption
from .formulas import moneyness


@dataclass(frozen=True, kw_only=True)
class DigitalOption(StockOption):
    """A fixed sum, paid if a lognormal stock ends above the strike (a call) or below it (a put).

    The price solves the Black-Scholes equation. Half is paid on the strike itself, which is the limit
    of the price as the maturity or the volatility vanishes.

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
        The stock's volatility σ.
    dividend_yield : float
        The continuous dividend yield q.
    kind : str
        "call" or "put".
    payout : float
        The sum paid.
    """

    volatility: float
    payout: float = 1.0

    @classmethod
    def example(cls) -> Self:
        """A one-year call at the money."""
        return cls(spot=100, strike=100, maturity=1, rate=0.03, volatility=0.15)

    def problem(self) -> "ps.Problem":
        """The price u(t, s)."""
        return self._lognormal(self.volatility)

    def exact(self) -> Result:
        """The discounted payout times the probability of receiving it."""
        deviation = self.volatility * math.sqrt(self.maturity)
        d2 = moneyness(self._forward, self.strike, deviation) - deviation / 2
        return Result({"price": self.payout * self._bond * ndtr(self._sign * d2)})

    def _payoff(self, s: np.ndarray) -> np.ndarray:
        return self.payout * np.heaviside(self._sign * (s - self.strike), 0.5)
