"""Merton's corporate bond, the complete-market benchmark."""

import math
from dataclasses import replace

import numpy as np

from ...spec.problem import Problem, System
from ..accuracy import Reader
from ..base import Model, Result
from ..checks import NON_NEGATIVE, POSITIVE
from ..closed_forms import firm_bonds
from ..contracts import log, positive_kinks, spread
from ..formulas import integral, symbol
from ..parameters import Timed, model, parameter


def firm_spread(log_price: float, debt: float, firm_value: float, maturity: float) -> float:
    """The spread of min(V, D) from the log of its forward price. A debt that tends to zero is safe."""
    if debt == 0:
        return 0.0
    return spread(log_price - math.log(debt), maturity, 0.0 if firm_value > debt else math.inf)


@model
class MertonBond(Model):
    """The bond min(V, D) on a firm whose assets V are traded.

    The price solves the Black-Scholes equation. The spread is its yield less the riskless yield, and
    the default probability is P(V < D) under the real-world measure.
    """

    firm_value: float = parameter("Today's value V of the firm's assets.", POSITIVE, example=120)
    debt: float = parameter("The face value D.", NON_NEGATIVE, example=100)
    maturity: float = parameter("Years to repayment.", NON_NEGATIVE, example=5)
    rate: Timed = parameter("The riskless rate.", example=0.03)
    firm_volatility: Timed = parameter("The volatility of V.", NON_NEGATIVE, example=0.2)
    firm_drift: Timed = parameter(
        "The real-world growth rate of V, which moves only the default probability.", example=0.06
    )

    outputs = ("price", "spread", "default_probability")

    def problem(self) -> System:
        """The equations for the default probability and the price."""
        v, (rate, sigma, mu) = symbol("v"), self._timed("rate", "firm_volatility", "firm_drift")
        price = Problem(
            domain={"v": (0, np.inf)},
            horizon=self.maturity,
            terminal=lambda v: np.minimum(v, self.debt),
            drift={"v": rate * v},
            volatility={"v": sigma * v},
            discount=rate,
            kinks=positive_kinks(v=self.debt),
        )
        probability = replace(
            price,
            terminal=lambda v: np.where(v < self.debt, 1.0, 0.0),
            drift={"v": mu * v},
            discount=0.0,
        )
        return System(probability=probability, price=price)

    def at(self) -> dict[str, float]:
        return {"v": self.firm_value}

    def _report(self, price: float, probability: float) -> dict[str, float]:
        log_forward = log(price) + integral(self._timed("rate")[0], 0, self.maturity)
        return {
            "price": price,
            "spread": firm_spread(log_forward, self.debt, self.firm_value, self.maturity),
            "default_probability": probability,
        }

    def _sizes(self) -> dict[str, float]:
        return {"price": 0.0, "probability": 1e-4}

    def _outputs(self, read: Reader) -> dict[str, float]:
        return self._report(read("price"), read("probability"))

    def exact(self) -> Result:
        """V·N(-d₁) + D·exp(-rτ)·N(d₂), and what follows from it."""
        rate, sigma, mu = self._timed("rate", "firm_volatility", "firm_drift")
        interest, variance, gain = (integral(part, 0, self.maturity) for part in (rate, sigma**2, mu))
        forward, _ = firm_bonds.expected_bond(self.firm_value, self.debt, interest, math.sqrt(variance))
        probability = firm_bonds.default_probability(self.firm_value, self.debt, gain, math.sqrt(variance))
        return Result(self._report(math.exp(-interest) * forward, probability))
