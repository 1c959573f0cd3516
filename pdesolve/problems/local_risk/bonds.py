"""Defaultable bonds whose intensity or recovery depends on the value of the firm."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ...spec.problem import Problem
from ..accuracy import Reader
from ..base import Model, Result
from ..checks import CORRELATION, FRACTION, NON_NEGATIVE, POSITIVE
from ..closed_forms import airy, defaultable
from ..contracts import log, spread
from ..formulas import combine, evaluate, names_in, of_time, symbol
from ..parameters import Timed, model, parameter


@model
class FirmBond(Model):
    """A bond worth w(t, x) riskless bonds, where x is the log of the discounted firm value."""

    firm_value: float = parameter("The firm value, discounted by the bank account.", POSITIVE, example=0.8)
    maturity: float = parameter("Years to repayment, T.", NON_NEGATIVE, example=5)
    firm_volatility: Timed = parameter("The volatility σ of the firm value.", NON_NEGATIVE, example=0.25)
    bond_volatility: Timed = parameter(
        "The volatility S of the riskless bond; it may be signed.", example=0.05
    )
    correlation: Timed = parameter(
        "The correlation ρ of the firm and the riskless bond.", CORRELATION, example=0.3
    )
    discount_factor: float = parameter("The price p of the riskless bond.", POSITIVE, example=0.8)

    outputs = ("price", "spread", "hedge")

    def at(self) -> dict[str, float]:
        return {"x": math.log(self.firm_value)}

    def portfolio(self, result: Result) -> dict[str, float]:
        """The whole hedge that goes with a result of `solve`, `exact` or `approximate`.

        Returns
        -------
        dict
            Units of the `firm` and of the `riskless` bond, and `cash` in the bank account. Together
            they are worth the price.
        """
        return {
            "firm": result.hedge,
            "riskless": result.price / self.discount_factor,
            "cash": -result.hedge * self.firm_value,
        }

    def _dynamics(self) -> tuple[Any, Any]:
        """The drift and volatility of x under the forward measure."""
        sigma, bond, rho = self._timed("firm_volatility", "bond_volatility", "correlation")
        return rho * bond * sigma - sigma**2 / 2, sigma

    def _equation(self, **terms: Any) -> Problem:
        mu, sigma = self._dynamics()
        return Problem(
            domain={"x": (-np.inf, np.inf)},
            horizon=self.maturity,
            terminal=1.0,
            drift={"x": mu},
            volatility={"x": sigma},
            **terms,
        )

    def _loss_rate(self) -> Any:
        """Intensity times loss, which is the spread at zero maturity."""
        raise NotImplementedError

    def _report(self, w: float, w_x: float) -> dict[str, float]:
        """The outputs, from the unknown of the equation and its slope."""
        short = float(evaluate(self._loss_rate(), {"t": 0.0, **self.at()}))
        return {
            "price": self.discount_factor * w,
            "spread": spread(log(w), self.maturity, short),
            "hedge": self.discount_factor * w_x / self.firm_value,
        }

    def _derivatives(self) -> tuple[str, ...]:
        return ("x",)

    def _sizes(self) -> dict[str, float]:
        return {"u": 0.0}

    def _outputs(self, read: Reader) -> dict[str, float]:
        return self._report(read("u"), read("u", "x"))


@model
class IntensityBond(FirmBond):
    """A bond with constant recovery Δ, which defaults with intensity (K - Cx)⁺.

    It is worth w = Δ + (1 - Δ)U riskless bonds. With x the log of the discounted firm value, σ its
    volatility and μ = correlation·bond_volatility·σ - σ²/2, the survival probability solves

        U_t + ½σ²U_xx + μU_x - (K - Cx)⁺U = 0,    U(T) = 1

    The spread is -ln(w)/T, and the hedge is in units of the firm.
    """

    recovery: float = parameter(
        "The share Δ of face value that is paid at maturity after a default.", FRACTION, example=0.4
    )
    intensity_level: float = parameter("The intensity K at a firm value of one.", example=0.03)
    intensity_slope: float = parameter("The fall C in intensity per unit of x.", NON_NEGATIVE, example=0.1)

    def _intensity(self) -> Any:
        return np.maximum(self.intensity_level - self.intensity_slope * symbol("x"), 0.0)

    def _loss_rate(self) -> Any:
        return (1 - self.recovery) * self._intensity()

    def problem(self) -> Problem:
        """The survival probability U(t, x)."""
        kinks = {"x": [self.intensity_level / self.intensity_slope]} if self.intensity_slope else {}
        return self._equation(discount=self._intensity(), kinks=kinks)

    def _report(self, w: float, w_x: float) -> dict[str, float]:
        loss = 1 - self.recovery
        return super()._report(self.recovery + loss * w, loss * w_x)

    def _arguments(self) -> tuple[float, float, float, float]:
        return self.at()["x"], self.maturity, self.intensity_level, self.intensity_slope

    def _survival(self) -> tuple[float, float]:
        mu, sigma = self._dynamics()
        if names_in(mu) and self.intensity_slope > 0:
            raise self._no_closed_form(" when a volatility or the correlation is a function of t")
        try:
            u, u_x = airy.survival(*self._arguments(), mu, sigma)
        except ArithmeticError as error:
            raise self._no_closed_form(f" for these parameters: {error}") from error
        if self.recovery + u < 1e-5 and self.intensity_slope > 0:
            raise self._no_closed_form(
                " for a bond this close to worthless: the inversion has too few digits"
            )
        return u, u_x

    def exact(self) -> Result:
        """The paper's Laplace transform in Airy functions, inverted to about 1e-8."""
        return Result(self._report(*self._survival()))

    def oracle(self) -> float:
        return self._survival()[0]

    def approximate(self) -> Result:
        """Theorem 12, which lets the intensity turn negative: an upper bound, tight for a weak firm."""
        mu, sigma = map(of_time, self._dynamics())
        return Result(self._report(*defaultable.unclipped_survival(*self._arguments(), mu, sigma)))


@model
class RecoveryBond(FirmBond):
    """A bond with a known intensity λ, which recovers Δ(x) = clip(K + Cx, 0, 1) at default.

    With x, σ and μ as for `IntensityBond`, its value in riskless bonds solves

        w_t + ½σ²w_xx + μw_x + λ(Δ(x) - w) = 0,    w(T) = 1

    The spread is -ln(w)/T, and the hedge is in units of the firm.
    """

    intensity: Timed = parameter("The intensity λ of default.", NON_NEGATIVE, example=0.05)
    recovery_level: float = parameter("The recovery K at a firm value of one.", example=0.4)
    recovery_slope: float = parameter("The rise C in recovery per unit of x.", example=0.5)

    @classmethod
    def example(cls) -> Self:
        return replace(super().example(), firm_value=1.2)

    def _recovery(self) -> Any:
        return combine(np.clip, self.recovery_level + self.recovery_slope * symbol("x"), 0.0, 1.0)

    def _loss_rate(self) -> Any:
        return self._timed("intensity")[0] * (1 - self._recovery())

    def problem(self) -> Problem:
        """The value w(t, x), in riskless bonds."""
        (intensity,), level, slope = self._timed("intensity"), self.recovery_level, self.recovery_slope
        kinks = {"x": sorted([-level / slope, (1 - level) / slope])} if slope else {}
        return self._equation(discount=intensity, source=intensity * self._recovery(), kinks=kinks)

    def _integral(self, clip: bool) -> Result:
        mu, sigma, intensity = map(of_time, (*self._dynamics(), *self._timed("intensity")))
        line = self.recovery_level, self.recovery_slope
        value = defaultable.recovery_bond(self.at()["x"], self.maturity, *line, mu, sigma, intensity, clip)
        if value[0] < 0:
            raise self._no_closed_form(" by theorem 14 here: without the clip, the price is negative")
        return Result(self._report(*value))

    def exact(self) -> Result:
        """Theorem 13: the expected recovery, integrated over the time of default."""
        return self._integral(clip=True)

    def oracle(self) -> float:
        return self.exact().price / self.discount_factor

    def approximate(self) -> Result:
        """Theorem 14, which lets the recovery leave the range from 0 to 1."""
        return self._integral(clip=False)
