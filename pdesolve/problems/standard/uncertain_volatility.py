"""Bounds on a price when only a range is known for the volatility."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

import pdesolve as ps

from ...errors import ProblemError
from ..accuracy import Reader
from ..base import Result
from ..checks import NON_NEGATIVE, POSITIVE, Choice
from .contract import StockOption
from .formulas import black


@dataclass(frozen=True, kw_only=True)
class UncertainVolatility(StockOption):
    """The least and the most that an option is worth if the volatility may move freely in a range.

    The upper bound solves ``u_t + (r - q) s u_s + max over σ of ½ σ² s² u_ss - r u = 0``, and the
    lower bound the same with a minimum.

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
    min_volatility : float
        The lowest that σ can be.
    max_volatility : float
        The highest that σ can be.
    dividend_yield : float
        The continuous dividend yield q.
    kind : str
        "call", "put" or "butterfly", which pays max(width - |s - strike|, 0).
    width : float, optional
        The distance from a butterfly's strike to each of its wings.
    """

    min_volatility: float
    max_volatility: float
    width: float | None = None

    outputs = ("lower", "upper")
    _rules = {
        "min_volatility": NON_NEGATIVE,
        "max_volatility": NON_NEGATIVE,
        "width": POSITIVE,
        "kind": Choice("call", "put", "butterfly"),
    }

    @classmethod
    def example(cls) -> Self:
        """A three-month call at the money."""
        return cls(spot=100, strike=100, maturity=0.25, rate=0.1, min_volatility=0.15, max_volatility=0.25)

    def problem(self, bound: str = "upper") -> "ps.Problem":
        """The "upper" or the "lower" bound u(t, s)."""
        optimum = ps.Maximize if Choice(*self.outputs).check("bound", bound) == "upper" else ps.Minimize
        return self._lognormal(
            self.max_volatility,
            volatility={"s": lambda s, sigma: sigma * s},
            # The equation is linear in σ², so the optimum is at an end of the range.
            control=optimum(sigma=sorted({self.min_volatility, self.max_volatility})),
            kinks={"s": [strike for strike, _ in self._legs() if strike > 0]},
        )

    def exact(self) -> Result:
        """Black-Scholes at the two ends of the range, which is right for a convex payoff."""
        if self.kind == "butterfly" and self.maturity and self.min_volatility < self.max_volatility:
            raise self._no_closed_form(" for a butterfly")

        def price(sigma: float) -> float:
            deviation = sigma * math.sqrt(self.maturity)
            # A leg with a negative strike is a call struck at zero, plus cash.
            value = lambda k: black(self._forward, max(k, 0), deviation, self._sign) - min(k, 0)
            return self._bond * sum(units * value(strike) for strike, units in self._legs())

        return Result({"lower": price(self.min_volatility), "upper": price(self.max_volatility)})

    def oracle(self) -> float:
        """The exact upper bound, which is the unknown of ``problem()``."""
        return self.exact().upper

    def _check(self) -> None:
        if self.min_volatility > self.max_volatility:
            raise ProblemError(
                f"min_volatility ({self.min_volatility:g}) must not exceed "
                f"max_volatility ({self.max_volatility:g})."
            )
        if (self.kind == "butterfly") != (self.width is not None):
            raise ProblemError('width must be given with kind="butterfly", and only then.')

    def _legs(self) -> list[tuple[float, int]]:
        """The strikes of the plain options that make up the payoff, with the units of each."""
        if self.width is None:
            return [(self.strike, 1)]
        return [(self.strike - self.width, 1), (self.strike, -2), (self.strike + self.width, 1)]

    def _payoff(self, s: np.ndarray) -> np.ndarray:
        if self.width is None:
            return super()._payoff(s)
        return np.maximum(self.width - np.abs(s - self.strike), 0.0)

    def _run(self, **options: Any) -> Mapping[str, "ps.Solution"]:
        return {bound: ps.solve(self.problem(bound), at=self.at(), **options) for bound in self.outputs}

    def _outputs(self, read: Reader) -> Mapping[str, float]:
        return {bound: read(bound) for bound in self.outputs}
