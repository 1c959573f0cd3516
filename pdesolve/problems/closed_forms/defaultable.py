"""Defaultable bonds, and calls and puts on them.

The theorems are those of Lotz (1998), "Locally minimizing the credit risk".
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from .basics import Curve, black, march, standardise, totals


def unclipped_survival(
    x: float, tau: float, level: float, slope: float, mu: Curve, sigma: Curve
) -> tuple[float, float]:
    """Theorem 12: U and U_x when the intensity K - Cx may turn negative."""
    mean, variance = totals(tau, lambda t: (tau - t) * mu(t), lambda t: ((tau - t) * sigma(t)) ** 2)
    value = float(np.exp(-(level - slope * x) * tau + slope * mean + slope**2 * variance / 2))
    return value, slope * tau * value


def _positive_part(mean: float, deviation: float) -> np.ndarray:
    """E max(Z, 0) for a normal Z, and its derivative by the mean."""
    d = standardise(mean, deviation)
    return np.array([mean * ndtr(d) + deviation * np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi), ndtr(d)])


def recovery_bond(
    x: float, tau: float, level: float, slope: float, mu: Curve, sigma: Curve, intensity: Curve, clip: bool
) -> tuple[float, float]:
    """w and w_x: theorem 13, or theorem 14 without the `clip`."""

    def rates(t: float, state: np.ndarray) -> list[float]:
        hazard, shift, variance = state[:3]
        mean, deviation = level + slope * (x + shift), abs(slope) * np.sqrt(max(variance, 0.0))
        paid = _positive_part(mean, deviation) - _positive_part(mean - 1, deviation) if clip else (mean, 1.0)
        density = intensity(t) * np.exp(-hazard)
        return [intensity(t), mu(t), sigma(t) ** 2, density * paid[0], density * slope * paid[1]]

    hazard, _, _, recovered, derivative = march(rates, 5, tau)
    return float(np.exp(-hazard) + recovered), float(derivative)


def single_default(
    x: float, strike: float, sign: float, tau: float, deviation: float, jump: Curve, intensity: Curve
) -> tuple[float, float]:
    """Price and delta when the bond can default once, at the pricing `intensity`."""

    def claim(factor: float) -> np.ndarray:
        price, delta = black(x * factor, strike, deviation, sign)
        return np.array([price / x, factor * delta])

    def rates(t: float, state: np.ndarray) -> list[float]:
        rate, size = intensity(t), jump(t)
        return [rate, size * rate, *rate * np.exp(-state[0]) * claim((1 + size) * np.exp(-state[1]))]

    hazard, compensation, *defaulted = march(rates, 4, tau)
    price, delta = np.exp(-hazard) * claim(np.exp(-compensation)) + defaulted
    return float(x * price), float(delta)


def default_scenarios(jump: float, hazard: float, repeated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Weights, and the factors that defaults and their compensation put on the forward.

    `hazard` is the integral of the pricing intensity. If it is negative the weights are signed.
    """
    if repeated:
        busiest = abs(hazard) * max(1.0, 1 + jump)
        counts = np.arange(int(busiest + 10 * np.sqrt(busiest)) + 15)
        weights = np.exp(-hazard) * np.cumprod(np.append(1.0, hazard / counts[1:]))
        return weights, (1 + jump) ** counts * np.exp(-jump * hazard)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    spent = hazard * (nodes + 1) / 2
    weights = np.append(np.exp(-hazard), hazard / 2 * weights * np.exp(-spent))
    return weights, np.append(np.exp(-jump * hazard), (1 + jump) * np.exp(-jump * spent))


def mixed_black(
    x: Any, strike: float, sign: float, deviation: float, weights: np.ndarray, factors: np.ndarray
) -> tuple[Any, Any]:
    """Price and delta, averaged over the scenarios."""
    prices, deltas = black(np.multiply.outer(x, factors), strike, deviation, sign)
    return prices @ weights, deltas @ (weights * factors)
