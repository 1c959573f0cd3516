"""Barrier options under Black-Scholes, monitored continuously."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

import pdesolve as ps

from ..accuracy import Reader
from ..base import Result
from ..checks import POSITIVE, Choice
from .contract import StockOption
from .formulas import black, knock_out


@dataclass(frozen=True, kw_only=True)
class BarrierOption(StockOption):
    """A call or put that dies, or comes to life, when a lognormal stock touches a barrier.

    The knock-out solves the Black-Scholes equation and is zero on the barrier. The knock-in is the
    plain option less the knock-out. A spot on or beyond the barrier has touched it. There is no rebate.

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
    barrier : float
        The level of the barrier.
    knock : str
        "up-and-out", "down-and-out", "up-and-in" or "down-and-in".
    dividend_yield : float
        The continuous dividend yield q.
    kind : str
        "call" or "put".
    """

    volatility: float
    barrier: float
    knock: str

    _rules = {"barrier": POSITIVE, "knock": Choice("up-and-out", "down-and-out", "up-and-in", "down-and-in")}

    @classmethod
    def example(cls) -> Self:
        """A one-year call at the money that dies 25% higher."""
        return cls(
            spot=100, strike=100, maturity=1, rate=0.03, volatility=0.15, barrier=125, knock="up-and-out"
        )

    def problem(self) -> "ps.Problem":
        """The price u(t, s) of the knock-out, whichever `knock` is."""
        if self._touched:
            return self._lognormal(self.volatility, terminal=0.0, kinks={})
        dead = ps.Dirichlet(0.0)
        low, high = (0.0, self.barrier) if self._up else (self.barrier, np.inf)
        return self._lognormal(
            self.volatility,
            domain={"s": (low, high)},
            boundary={"s": (None, dead) if self._up else (dead, None)},
            kinks={"s": [self.strike]} if low < self.strike < high else {},
        )

    def exact(self) -> Result:
        """The price by the method of images."""
        if self.knock.endswith("out"):
            return Result({"price": self.oracle()})
        plain = black(self._forward, self.strike, self.volatility * math.sqrt(self.maturity), self._sign)
        return Result({"price": max(self._bond * plain - self.oracle(), 0.0)})

    def oracle(self) -> float:
        """The exact price of the knock-out, which is the unknown of `problem`."""
        if self._touched:
            return 0.0
        deviation = self.volatility * math.sqrt(self.maturity)
        return self._bond * knock_out(
            self.spot, self._forward, self.strike, deviation, self._sign, self.barrier
        )

    @property
    def _up(self) -> bool:
        return self.knock.startswith("up")

    @property
    def _touched(self) -> bool:
        return self.spot >= self.barrier if self._up else self.spot <= self.barrier

    def _run(self, **options: Any) -> Mapping[str, "ps.Solution"]:
        problems = {"u": self.problem()}
        if self.knock.endswith("in"):
            problems["plain"] = self._lognormal(self.volatility)
        return {name: ps.solve(problem, at=self.at(), **options) for name, problem in problems.items()}

    def _outputs(self, read: Reader) -> Mapping[str, float]:
        return {"price": read("plain") - read("u") if self.knock.endswith("in") else read("u")}
