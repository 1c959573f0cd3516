"""The bond min(V, D) on a lognormal firm value V, and the error of its mean-variance hedge."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from .basics import bivariate_normal, d1_d2, log_ratio


def expected_bond(value: Any, debt: float, growth: float, volatility: float, tau: float) -> tuple[Any, Any]:
    """E min(V, D), and its derivative by today's value, when V grows at the given rate.

    Merton (1974), "On the pricing of corporate debt". This is the forward less Black's call, as a sum of
    two positive terms so that nothing cancels.
    """
    factor = np.exp(growth * tau)
    d1, d2 = d1_d2(value * factor, debt, volatility * np.sqrt(tau))
    slope = factor * ndtr(-d1)
    return value * slope + debt * ndtr(d2), slope


def default_probability(value: float, debt: float, growth: float, volatility: float, tau: float) -> float:
    """P(V < D)."""
    deviation, distance = volatility * np.sqrt(tau), log_ratio(value, debt) + growth * tau
    return float(ndtr(deviation / 2 - distance / deviation) if deviation > 0 else distance < 0)


def bond_variance(value: float, debt: float, growth: float, volatility: float, tau: float) -> float:
    """Var min(V, D), from the moments of the loss (D - V)⁺: those of a safe bond itself would cancel."""
    deviation, forward = volatility * np.sqrt(tau), value * np.exp(growth * tau)
    if deviation == 0:
        return 0.0
    d = log_ratio(forward, debt) / deviation
    below = [forward**n * np.exp(n * (n - 1) * deviation**2 / 2) for n in range(3)] * ndtr(
        -d - (np.arange(3) - 0.5) * deviation
    )
    loss = debt * below[0] - below[1]
    return float(max(debt**2 * below[0] - 2 * debt * below[1] + below[2] - loss**2, 0.0))


def replication_error(
    value: float, debt: float, tau: float, drift: float, volatility: float, sharpe: float, correlation: float
) -> float:
    """The least mean squared error c: theorem 4 of Dong, Korobenko and Sezer."""
    from scipy.integrate import quad

    variance = volatility**2
    if variance * tau == 0:
        return 0.0
    alpha = drift - correlation * sharpe * volatility
    distance = -float(log_ratio(value, debt))

    def integrand(root: float) -> float:
        # The bivariate normal behaves like √(tau - w) near w = tau. Putting tau - w = root² removes that.
        left, w = root**2, tau - root**2
        h = (distance - (drift + 1.5 * variance) * w - (alpha + variance / 2) * left) / np.sqrt(
            variance * tau
        )
        growth = (2 * drift + variance) * w + (2 * alpha - sharpe**2) * left
        return 2 * root * np.exp(growth) * bivariate_normal(h, h, w / tau)

    integral = quad(integrand, 0, np.sqrt(tau), epsabs=1e-16 * tau, epsrel=1e-11, limit=200)[0]
    return variance * (1 - correlation**2) * value**2 * integral
