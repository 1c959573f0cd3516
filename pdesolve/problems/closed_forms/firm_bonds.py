"""The bond min(V, D) on a lognormal firm value V, and the error of its mean-variance hedge.

`gain` is the integral of V's growth rate up to maturity, and `deviation` the standard deviation of ln V then.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from .basics import Curve, bivariate_normal, d1_d2, log_ratio, march


def expected_bond(value: Any, debt: float, gain: float, deviation: float) -> tuple[Any, Any]:
    """E min(V, D), and its derivative by today's value.

    Merton (1974), "On the pricing of corporate debt". This is the forward less Black's call, as a sum of
    two positive terms so that nothing cancels.
    """
    factor = np.exp(gain)
    d1, d2 = d1_d2(value * factor, debt, deviation)
    slope = factor * ndtr(-d1)
    return value * slope + debt * ndtr(d2), slope


def default_probability(value: float, debt: float, gain: float, deviation: float) -> float:
    """P(V < D)."""
    distance = log_ratio(value, debt) + gain
    return float(ndtr(deviation / 2 - distance / deviation) if deviation > 0 else distance < 0)


def bond_variance(value: float, debt: float, gain: float, deviation: float) -> float:
    """Var min(V, D), from the moments of the loss (D - V)⁺: those of a safe bond itself would cancel."""
    if deviation == 0:
        return 0.0
    forward, n = value * np.exp(gain), np.arange(3)
    _, d2 = d1_d2(forward, debt, deviation)
    below = forward**n * np.exp(n * (n - 1) * deviation**2 / 2) * ndtr(-d2 - n * deviation)  # E[Vⁿ; V < D]
    loss = debt * below[0] - below[1]
    return float(max(debt**2 * below[0] - 2 * debt * below[1] + below[2] - loss**2, 0.0))


def replication_error(value: float, debt: float, maturity: float, *market: float | Curve) -> float:
    """The least mean squared error c = E ∫ σ²(1 - ρ²) a V² b_v² dt. `market` is μ, σ, θ and ρ.

    Theorem 4 of Dong, Korobenko and Sezer, with each coefficient times a span of time replaced by its
    integral over that span. The mean of N(d₁)² there is a bivariate normal probability.
    """
    from scipy.integrate import quad

    def coefficients(t: float) -> np.ndarray:
        """μ, α, σ², θ² and σ²(1 - ρ²)."""
        mu, sigma, theta, rho = (x(t) if callable(x) else x for x in market)
        return np.array([mu, mu - rho * theta * sigma, sigma**2, theta**2, sigma**2 * (1 - rho**2)])

    constant = not any(map(callable, market))
    whole = coefficients(0) * maturity if constant else march(lambda t, _: list(coefficients(t)), 5, maturity)
    if whole[2] <= 0:
        return 0.0
    distance = -float(log_ratio(value, debt))

    def rates(q: float, so_far: np.ndarray) -> list[float]:
        """The derivatives by q of the coefficients' integrals, and then of c/v²."""
        gain, _, variance = so_far[:3]
        _, later_gain, later_variance, later_sharpe, _ = whole - so_far[:5]
        h = (distance - gain - 1.5 * variance - later_gain - later_variance / 2) / np.sqrt(whole[2])
        growth = np.exp(2 * (gain + later_gain) + variance - later_sharpe)
        # The integrand behaves like √(T - t) near maturity. Putting T - t = T(1 - q)² removes that.
        now = coefficients(maturity * q * (2 - q)) * 2 * maturity * (1 - q)
        return [*now, now[4] * growth * bivariate_normal(h, h, variance / whole[2])]

    if not constant:
        return value**2 * max(march(rates, 6, 1.0)[5], 0.0)
    integrand = lambda q: rates(q, whole * q * (2 - q))[5]
    return value**2 * quad(integrand, 0, 1, epsabs=1e-16 * whole[2], epsrel=1e-11, limit=200)[0]
