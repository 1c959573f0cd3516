"""The European option under Black-Scholes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from scipy.special import ndtr

import pdesolve as ps

from ..accuracy import Reader
from ..base import Result
from .contract import StockOption
from .formulas import black, moneyness


@dataclass(frozen=True, kw_only=True)
class BlackScholes(StockOption):
    """A European call or put on a lognormal stock, with its delta and gamma.

    The price solves ``u_t + (r - q) s u_s + ½ σ² s² u_ss - r u = 0``. If the maturity or the volatility
    is zero and the forward equals the strike, the price has a kink at the spot. Delta is then the mean
    of the two slopes and gamma is infinite, which are their limits.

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

    outputs = ("price", "delta", "gamma")

    @classmethod
    def example(cls) -> Self:
        """A one-year call at the money."""
        return cls(spot=100, strike=100, maturity=1, rate=0.03, volatility=0.15)

    def problem(self) -> "ps.Problem":
        """The price u(t, s)."""
        return self._lognormal(self.volatility)

    def exact(self) -> Result:
        """The Black-Scholes formulas."""
        sign, deviation = self._sign, self.volatility * math.sqrt(self.maturity)
        d1 = moneyness(self._forward, self.strike, deviation) + deviation / 2
        carry = math.exp(-self.dividend_yield * self.maturity)
        density = carry * math.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi)
        gamma = density / (self.spot * deviation) if deviation else (math.inf if density else 0.0)
        price = self._bond * black(self._forward, self.strike, deviation, sign)
        return Result({"price": price, "delta": sign * carry * ndtr(sign * d1), "gamma": gamma})

    @property
    def _on_kink(self) -> bool:
        return self.volatility * self.maturity == 0 and self._forward == self.strike

    def _derivatives(self) -> tuple[Any, ...]:
        return () if self._on_kink else ("s", ("s", "s"))

    def _outputs(self, read: Reader) -> Mapping[str, float]:
        if self._on_kink:
            # The solution has no derivatives here, so differences of it would depend on the grid.
            slope = self._sign * math.exp(-self.dividend_yield * self.maturity)
            return {"price": read("u"), "delta": slope / 2, "gamma": math.inf}
        return {"price": read("u"), "delta": read("u", "s"), "gamma": read("u", "s", "s")}
