"""Vulnerable options in Klein's complete market."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ...errors import ProblemError
from ...spec.problem import Problem
from ..base import Model, Result
from ..checks import CALL_OR_PUT, CORRELATION, FLAG, FRACTION, FUNCTION, NON_NEGATIVE, POSITIVE, sample_times
from ..closed_forms.klein import vulnerable_option
from ..contracts import option_payoff, positive_kinks, sign_of
from ..formulas import combine, evaluate, of_time, ratio, symbol, user_formula
from ..parameters import Timed, model, parameter

# A payoff is tested for homogeneity with the second stock at these multiples of today's price.
_SCALES = 1.0, 0.037, 0.61, 1.9, 23.0
# Two payoffs that differ by less than this share of their size are the same.
ROUNDING = 1e-12


@model
class Vulnerable(Model):
    """A claim on a writer whose assets y may fall short of its debt at maturity."""

    maturity: float = parameter("Years to expiry.", NON_NEGATIVE, example=1)
    rate: Timed = parameter("The riskless rate r.", example=0.03)
    firm_value: float = parameter("Today's value Y of the writer's assets.", POSITIVE, example=120)
    debt: float = parameter(
        "The writer's debt D. If Y ends below it, the share (1 - β)Y/D of the payoff is paid.",
        NON_NEGATIVE,
        example=100,
    )
    firm_volatility: Timed = parameter("The volatility σ of Y.", NON_NEGATIVE, example=0.2)
    deadweight: float = parameter("The share β of the assets that default destroys.", FRACTION, example=0.3)
    payoff: Callable[..., Any] | None = parameter(
        "Another promised payoff: F(s) or F(s, y) on one stock, and F(s1, s2) on two.", FUNCTION, default=None
    )

    def _equation(
        self, promised: Any, growth: dict[str, Any], volatility: dict[str, Any], **terms: Any
    ) -> Problem:
        """Lognormal axes, with the promised payoff cut back in default."""

        def share(y: np.ndarray) -> np.ndarray:
            return np.where(y >= self.debt, 1.0, (1 - self.deadweight) * y / self.debt)

        return Problem(
            domain=dict.fromkeys(growth, (0, np.inf)),
            horizon=self.maturity,
            terminal=promised * combine(share, "y") if self.debt > 0 else promised,
            drift={axis: rate * symbol(axis) for axis, rate in growth.items()},
            volatility={axis: rate * symbol(axis) for axis, rate in volatility.items()},
            **terms,
        )

    def _klein(self, spot: float, strike: float, sign: float, **curves: Any) -> float:
        curves["firm_volatility"] = self._timed("firm_volatility")[0]
        return vulnerable_option(
            spot=spot,
            strike=strike,
            sign=sign,
            firm_value=self.firm_value,
            debt=self.debt,
            deadweight=self.deadweight,
            maturity=self.maturity,
            **{name: of_time(curve) for name, curve in curves.items()},
        )


@model
class VulnerableOption(Vulnerable):
    """An option paid in full if its writer's assets Y reach the debt D, or else in the share (1 - β)Y/D.

    The stock and the writer's assets are both traded, so both grow at the riskless rate.
    """

    spot: float = parameter("Today's price of the stock.", POSITIVE, example=100)
    strike: float | None = parameter(
        "The strike price, which a payoff of your own does not need.", NON_NEGATIVE, default=None, example=100
    )
    volatility: Timed = parameter("The stock's volatility γ.", NON_NEGATIVE, example=0.25)
    correlation: Timed = parameter("The correlation ρ of the stock and Y.", CORRELATION, example=0.3)
    kind: str = parameter("The kind of option.", CALL_OR_PUT, default="call")

    def _check(self) -> None:
        option_payoff(self, ["s", "y"])

    def _with_growth(self, growth: Any, firm_growth: Any, **terms: Any) -> Problem:
        rate, gamma, sigma, rho = self._timed("rate", "volatility", "firm_volatility", "correlation")
        return self._equation(
            option_payoff(self, ["s", "y"]),
            {"s": growth, "y": firm_growth},
            {"s": gamma, "y": sigma},
            correlation={("s", "y"): rho},
            discount=rate,
            kinks=positive_kinks(s=self.strike if self.payoff is None else None, y=self.debt),
            **terms,
        )

    def _exact_with_growth(self, growth: Any, firm_growth: Any) -> float:
        if self.payoff is not None or self.strike is None:
            raise self._no_closed_form(" for a payoff of your own")
        rate, gamma, rho = self._timed("rate", "volatility", "correlation")
        curves = {"rate": rate, "volatility": gamma, "correlation": rho}
        return self._klein(
            self.spot, self.strike, sign_of(self.kind), growth=growth, firm_growth=firm_growth, **curves
        )

    def problem(self) -> Problem:
        """The Black-Scholes equation in the stock s and the writer's assets y."""
        return self._with_growth(*self._timed("rate", "rate"))

    def at(self) -> dict[str, float]:
        return {"s": self.spot, "y": self.firm_value}

    def exact(self) -> Result:
        """Klein's formula."""
        return Result({"price": self._exact_with_growth(*self._timed("rate", "rate"))})


@model
class VulnerableExchange(Vulnerable):
    """The vulnerable right to exchange the second stock for the first, (S₁ - S₂)⁺.

    A payoff that is homogeneous of degree one is S₂ times a claim on z = S₁/S₂. With S₂ as numeraire, z
    has no drift, and the writer's assets grow faster by their covariance with S₂. That leaves two axes
    (Murgoci, proposition 2.6).
    """

    spot1: float = parameter("Today's price of the stock that is received.", POSITIVE, example=100)
    spot2: float = parameter("Today's price of the stock that is given up.", POSITIVE, example=95)
    volatility1: Timed = parameter("The first stock's volatility γ₁.", NON_NEGATIVE, example=0.3)
    volatility2: Timed = parameter("The second stock's volatility γ₂.", NON_NEGATIVE, example=0.2)
    correlation12: Timed = parameter("The correlation of the two stocks.", CORRELATION, example=0.4)
    correlation1y: Timed = parameter("The correlation of the first stock and Y.", CORRELATION, example=0.3)
    correlation2y: Timed = parameter("The correlation of the second stock and Y.", CORRELATION, example=-0.2)
    reduce: bool = parameter(
        "Whether to reduce the equation to two axes. With three, the payoff need not be homogeneous.",
        FLAG,
        default=True,
    )

    @classmethod
    def example(cls) -> Self:
        return replace(super().example(), firm_volatility=0.25)

    def _correlations(self) -> list[Any]:
        return self._timed("correlation12", "correlation1y", "correlation2y")

    def _check(self) -> None:
        a, b, c = (of_time(rho)(sample_times(self.maturity)) for rho in self._correlations())
        if np.any(1 + 2 * a * b * c - a**2 - b**2 - c**2 < -1e-12):
            raise ProblemError(
                "correlation12, correlation1y and correlation2y are impossible together: "
                "their matrix is not positive semidefinite."
            )
        payoff = self._promised()
        if not self.reduce:
            return
        s1, s2 = self.spot1 * np.geomspace(0.05, 20, 41), np.array(_SCALES)[:, None]
        scaled = evaluate(payoff, {"s1": s1 * s2, "s2": self.spot2 * s2}) / s2 + 0 * s1
        if not np.allclose(scaled, scaled[0], rtol=1e-9, atol=ROUNDING * np.abs(scaled).max()):
            raise ProblemError(
                "payoff is not homogeneous of degree one, so it cannot be reduced to two dimensions. "
                "Pass reduce=False."
            )

    def _promised(self) -> Any:
        if self.payoff is None:
            return np.maximum(symbol("s1") - symbol("s2"), 0.0)
        return user_formula(self.payoff, "payoff", ["s1", "s2"])

    def _reduction(self) -> tuple[Any, Any, Any]:
        """The volatility of z, its correlation with Y, and the extra growth of Y."""
        first, second, sigma = self._timed("volatility1", "volatility2", "firm_volatility")
        rho12, rho1y, rho2y = self._correlations()
        gamma = np.sqrt((first - second) ** 2 + 2 * (1 - rho12) * first * second)
        rho = combine(np.clip, ratio(first * rho1y - second * rho2y, gamma), -1.0, 1.0)
        return gamma, rho, second * sigma * rho2y

    def _with_growth(self, firm_growth: Any, **terms: Any) -> Problem:
        rate, first, second, sigma = self._timed("rate", "volatility1", "volatility2", "firm_volatility")
        promised = self._promised()
        if not self.reduce:
            return self._equation(
                promised,
                {"s1": rate, "s2": rate, "y": firm_growth},
                {"s1": first, "s2": second, "y": sigma},
                correlation=dict(zip([("s1", "s2"), ("s1", "y"), ("s2", "y")], self._correlations())),
                discount=rate,
                kinks=positive_kinks(y=self.debt),
                **terms,
            )
        gamma, rho, extra = self._reduction()
        return self._equation(
            # Scaled by today's S₂, so that the unknown is the price in money.
            combine(lambda z: evaluate(promised, {"s1": self.spot2 * z, "s2": self.spot2}), "z"),
            {"z": 0.0, "y": extra + firm_growth},
            {"z": gamma, "y": sigma},
            correlation={("z", "y"): rho},
            kinks=positive_kinks(z=1.0 if self.payoff is None else None, y=self.debt),
            **terms,
        )

    def _replication(self) -> tuple[float, float, float]:
        """The units of S₁, of (S₁ - S₂)⁺ and of (S₂ - S₁)⁺ that add up to the promised payoff.

        They exist if the payoff is linear on either side of S₁ = S₂, as a minimum or a maximum is.
        """
        if self.payoff is None:
            return 0.0, 1.0, 0.0

        def promised(s1: Any, s2: Any) -> Any:
            return (
                evaluate(self._promised(), {"s1": self.spot2 * s1, "s2": self.spot2 * s2}) / self.spot2
                + 0 * s1
            )

        below, level, above = promised(np.array([0.5, 1.0, 2.0]), 1.0)
        stock, call, put = level, above - 2 * level, 2 * below - level
        z = np.geomspace(1e-3, 1e3, 10_001)
        copy = stock * z + call * np.maximum(z - 1, 0) + put * np.maximum(1 - z, 0)
        size = (1 + z) * np.abs([stock, call, put]).max()
        if not all(np.all(np.abs(promised(s2 * z, s2) / s2 - copy) <= ROUNDING * size) for s2 in _SCALES):
            raise self._no_closed_form(" for a payoff that is not linear on either side of s1 = s2")
        return stock, call, put

    def _exact_with_growth(self, firm_growth: Any) -> float:
        gamma, rho, extra = self._reduction()
        curves = {"rate": 0.0, "growth": 0.0, "volatility": gamma, "correlation": rho}
        options = (0.0, 1.0), (self.spot2, 1.0), (self.spot2, -1.0)  # S₁ is a call struck at zero
        return sum(
            units * self._klein(self.spot1, strike, sign, firm_growth=extra + firm_growth, **curves)
            for units, (strike, sign) in zip(self._replication(), options)
            if units
        )

    def problem(self) -> Problem:
        """The equation in z and y, or in s1, s2 and y if `reduce` is false."""
        return self._with_growth(*self._timed("rate"))

    def at(self) -> dict[str, float]:
        stocks = {"z": self.spot1 / self.spot2} if self.reduce else {"s1": self.spot1, "s2": self.spot2}
        return {**stocks, "y": self.firm_value}

    def exact(self) -> Result:
        """Klein's formula for calls and puts on z.

        This covers a `payoff` that is linear on either side of S₁ = S₂, such as the minimum or maximum.
        """
        return Result({"price": self._exact_with_growth(*self._timed("rate"))})
