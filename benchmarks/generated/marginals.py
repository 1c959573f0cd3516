"""The law of the state at one date, and the expectation of a payoff under it.

A law gives partial moments, E[x^degree·exp(exponent·x); x < k]. Its parameters may be arrays.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy import stats
from scipy.special import ndtr

from benchmarks.generated.equation import Unusable
from benchmarks.generated.payoffs import Payoff
from benchmarks.generated.quadrature import gauss


class Marginal(Protocol):
    #: The relative error of a partial moment that comes from rounding.
    rounding: float

    def below(self, k: float, degree: int, exponent: complex) -> Any: ...

    def bump(self, centre: float, width: float) -> Any: ...


def expect(law: Marginal, payoff: Payoff) -> tuple[np.ndarray, np.ndarray]:
    """The payoff's expectation, and what rounding may have cost it."""
    if payoff.bump:
        value = law.bump(*payoff.bump)
        return value, law.rounding * np.abs(value)
    below = cache(law.below)
    terms = np.array(
        [
            sign * piece.weight * below(k, piece.degree, piece.exponent)
            for piece in payoff.pieces
            for sign, k in ((1, piece.high), (-1, piece.low))
            if k > -math.inf
        ]
    )
    return terms.sum(axis=0).real, law.rounding * np.abs(terms).sum(axis=0)


@dataclass(frozen=True)
class Normal:
    mean: np.ndarray
    variance: np.ndarray | float
    rounding = 1e-15

    def below(self, k: float, degree: int, exponent: complex) -> Any:
        m, v = self.mean, self.variance
        factor = np.exp(exponent * m + exponent**2 * v / 2)
        if k == math.inf:
            return (factor, m, m**2 + v)[degree]
        z = (k - m - exponent * v) / np.sqrt(v)
        return m * ndtr(z) - np.sqrt(v / (2 * math.pi)) * np.exp(-(z**2) / 2) if degree else factor * ndtr(z)

    def bump(self, centre: float, width: float) -> Any:
        total = self.variance + width**2
        return width / np.sqrt(total) * np.exp(-((self.mean - centre) ** 2) / (2 * total))


@dataclass(frozen=True)
class ChiSquare:
    """`scale` times a noncentral chi-square variable."""

    scale: np.ndarray | float
    freedom: float
    shift: np.ndarray
    rounding = 1e-13

    def below(self, k: float, degree: int, exponent: complex) -> Any:
        c, n, shift = self.scale, self.freedom, self.shift
        tilt = 1 - 2 * c * exponent
        if np.any(np.real(tilt) < 0.3):
            raise Unusable
        factor = np.exp(shift * c * exponent / tilt - n / 2 * np.log(tilt))
        if k == math.inf:
            return (factor, c * (n + shift), c**2 * ((n + shift) ** 2 + 2 * n + 4 * shift))[degree]
        cdf = lambda more: stats.ncx2.cdf(k * tilt / c, n + more, shift / tilt)
        return c * (n * cdf(2) + shift * cdf(4)) if degree else factor * cdf(0)

    def bump(self, centre: float, width: float) -> Any:
        raise Unusable


class Fourier:
    """A law inverted from its characteristic function (Gil-Pelaez), at one-dimensional arrays of starts.

    The state is `start` plus a variable of this characteristic function, mean and variance. The function
    is negligible beyond `cutoff`, and the law's bulk lies within `reach` of every kink.
    """

    rounding = 1e-14

    def __init__(
        self,
        characteristic: Callable[[np.ndarray], np.ndarray],
        start: np.ndarray,
        moments: tuple[float, float],
        cutoff: float,
        reach: float,
        order: int,
    ) -> None:
        panels = max(math.ceil(cutoff * reach / 6), 8)
        if panels > 3000:
            raise Unusable
        step = cutoff / panels
        # Panels halve toward 0, where heavy tails leave a singularity and a stock's payoff a nearby pole.
        edges = np.concatenate([[0], step / 2.0 ** np.arange(14, 0, -1), step * np.arange(1, panels + 1)])
        self.omega, self.weights = gauss(edges, order)
        self.values = characteristic(self.omega) * np.exp(1j * np.outer(start, self.omega))
        self.characteristic, self.start, self.cutoff, self.reach = characteristic, start, cutoff, reach
        self.mean, self.variance = start + moments[0], moments[1]

    def _integral(self, integrand: np.ndarray) -> np.ndarray:
        return (integrand.real * self.weights).sum(axis=-1) / math.pi

    def below(self, k: float, degree: int, exponent: complex) -> Any:
        if k == math.inf:
            if exponent:
                return np.exp(exponent * self.start) * self.characteristic(np.array([-1j * exponent]))
            return (np.ones_like(self.mean), self.mean, self.mean**2 + self.variance)[degree]
        centred = self.values * np.exp(-1j * self.omega * k)
        value = math.exp(exponent * k) * self._integral(centred / (exponent - 1j * self.omega))
        if exponent:
            return value
        probability = 0.5 + value
        if not degree:
            return probability
        # E|x − k|. Near ω = 0 the integrand is all rounding, so its limit stands in for it.
        limit = (self.variance + (self.mean[:, None] - k) ** 2) / 2
        integrand = np.where(self.omega * self.reach < 3e-4, limit, (1 - centred) / self.omega**2)
        distance = 2 * (self._integral(integrand) + 1 / (math.pi * self.cutoff))
        return k * probability + (self.mean - k - distance) / 2

    def bump(self, centre: float, width: float) -> Any:
        transform = np.exp(-1j * self.omega * centre - (width * self.omega) ** 2 / 2)
        return width * math.sqrt(2 * math.pi) * self._integral(self.values * transform)
