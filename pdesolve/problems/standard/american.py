"""The American option under Black-Scholes."""

import math
from dataclasses import dataclass
from typing import Self

import pdesolve as ps

from ..base import Result
from .contract import StockOption
from .formulas import black


@dataclass(frozen=True, kw_only=True)
class AmericanOption(StockOption):
    """A call or put on a lognormal stock that may be exercised at any time.

    The price solves ``max(u_t + (r - q) s u_s + ½ σ² s² u_ss - r u, payoff - u) = 0``.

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
    """

    volatility: float

    @classmethod
    def example(cls) -> Self:
        """A one-year put at the money."""
        return cls(spot=100, strike=100, maturity=1, rate=0.03, volatility=0.15, kind="put")

    def problem(self) -> "ps.Problem":
        """The price u(t, s), which the payoff bounds from below."""
        return self._lognormal(self.volatility, floor=self._payoff)

    def exact(self) -> Result:
        """The price where it is known: if early exercise never pays, or if nothing is left to chance."""
        r, q, sign = self.rate, self.dividend_yield, self._sign
        deviation = self.volatility * math.sqrt(self.maturity)
        if deviation == 0 or self.strike == 0:
            # Chance has no bearing on the best time: it is now, at expiry, or where the gain is stationary.
            times = [0.0, self.maturity]
            if r * q * self.strike > 0 and r != q:
                turn = math.log(r * self.strike / (q * self.spot)) / (r - q)
                times.append(min(max(turn, 0.0), self.maturity))
            gains = (sign * (self.spot * math.exp(-q * t) - self.strike * math.exp(-r * t)) for t in times)
            return Result({"price": max(0.0, *gains)})
        # Exercise yields sign (q s - r strike) a year, which must be negative wherever it is in the money.
        if (q <= min(r, 0)) if sign > 0 else (r <= min(q, 0)):
            return Result({"price": self._bond * black(self._forward, self.strike, deviation, sign)})
        raise self._no_closed_form(" when early exercise can pay")
