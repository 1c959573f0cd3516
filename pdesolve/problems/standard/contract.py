"""What the options on one stock share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import pdesolve as ps

from ..base import Model
from ..contracts import positive_kinks


@dataclass(frozen=True, kw_only=True)
class StockOption(Model):
    """A call or a put on a stock s that grows at `rate` less `dividend_yield`."""

    spot: float
    strike: float
    maturity: float
    rate: float
    dividend_yield: float = 0.0
    kind: str = "call"

    def at(self) -> dict[str, float]:
        """Today's stock price."""
        return {"s": self.spot}

    @property
    def _sign(self) -> int:
        return -1 if self.kind == "put" else 1

    @property
    def _growth(self) -> float:
        return self.rate - self.dividend_yield

    @property
    def _forward(self) -> float:
        return self.spot * math.exp(self._growth * self.maturity)

    @property
    def _bond(self) -> float:
        return math.exp(-self.rate * self.maturity)

    def _payoff(self, s: np.ndarray) -> np.ndarray:
        return np.maximum(self._sign * (s - self.strike), 0.0)

    def _lognormal(self, sigma: float, /, **changes: Any) -> "ps.Problem":
        """The Black-Scholes problem at volatility `sigma`, with some of its arguments replaced."""
        growth = self._growth
        spec: dict[str, Any] = {
            "domain": {"s": (0, np.inf)},
            "horizon": self.maturity,
            "terminal": self._payoff,
            "drift": {"s": lambda s: growth * s},
            "volatility": {"s": lambda s: sigma * s},
            "discount": self.rate,
            "kinks": positive_kinks(s=self.strike),
        }
        return ps.Problem(**spec | changes)
