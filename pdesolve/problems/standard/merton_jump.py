"""The European option under Merton's jump diffusion."""

import math

import numpy as np

from ...spec.parts import Jump
from ...spec.problem import Problem
from ..base import Result
from ..checks import NON_NEGATIVE
from ..closed_forms.textbook import poisson_mixture
from ..contracts import sign_of
from ..parameters import model, parameter
from .contract import LognormalOption


@model
class MertonJump(LognormalOption):
    """A European call or put on a stock whose logarithm also takes normal jumps Y.

    Its volatility is σ between jumps. With k = E exp(Y) - 1, the price solves
    ``u_t + (r - q - λ k) s u_s + ½ σ² s² u_ss - r u + λ (E u(s exp(Y)) - u) = 0``.
    """

    intensity: float = parameter("The expected number λ of jumps a year.", NON_NEGATIVE, example=0.4)
    jump_mean: float = parameter("The mean of Y.", example=-0.5)
    jump_deviation: float = parameter("The standard deviation of Y.", NON_NEGATIVE, example=0.4)

    def problem(self) -> Problem:
        """The price u(t, s)."""
        mean, deviation = self.jump_mean, self.jump_deviation
        if deviation:
            from scipy.stats import norm

            jump = Jump(
                self.intensity, to={"s": lambda s, size: s * np.exp(size)}, size=norm(mean, deviation)
            )
        else:
            jump = Jump(self.intensity, to={"s": lambda s: s * math.exp(mean)})
        growth = self._growth - self.intensity * math.expm1(mean + deviation**2 / 2)
        return self._equation(drift={"s": lambda s: growth * s}, jumps=[jump] if self.intensity else [])

    def exact(self) -> Result:
        """Merton's series, over the number of jumps."""
        option = self._forward, self.strike, self._deviation, sign_of(self.kind)
        jumps = self.intensity * self.maturity, self.jump_mean, self.jump_deviation
        return Result({"price": self._bond * poisson_mixture(*option, *jumps)})
