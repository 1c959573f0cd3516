"""The transform of Heston's model, and the price of a call or put from it.

With x the log of the forward, E exp(z·x + w·v) at time t is exp(z·x₀ + κθ∫D + D·v₀), where D solves a
Riccati equation from D(0) = w. Heston (1993), "A closed-form solution for options with stochastic
volatility with applications to bond and currency options".
"""

import math
from typing import Any

import numpy as np
from scipy.special import log1p

from ...errors import ConvergenceError
from .basics import black


def riccati(constant: Any, reversion: Any, xi2: float, w: Any, t: float) -> tuple[Any, ...]:
    """D(t), its integral and their slopes in w = D(0), where D' = constant - reversion·D + ½ξ²D².

    Only the decaying exponential appears, which keeps the logarithm on its principal branch: Albrecher,
    Mayer, Schoutens and Tistaert (2007), "The little Heston trap".
    """
    root = np.sqrt(reversion**2 - 2 * xi2 * constant)
    # The stable fixed point, in the form that does not cancel as ξ vanishes.
    fixed = 2 * constant / (reversion + root)
    decay, span = np.exp(-root * t), -np.expm1(-root * t) / root
    pull = xi2 * (fixed - w) * span / 2
    value = (fixed * (pull + root * span) + w * decay) / (1 + pull)
    return value, fixed * t - 2 * log1p(pull) / xi2, decay / (1 + pull) ** 2, span / (1 + pull)


def total_variance(variance: float, kappa: float, theta: float, maturity: float) -> float:
    """The expected integral of the variance up to the maturity."""
    memory = -math.expm1(-kappa * maturity) / kappa if kappa else maturity
    return max(theta * maturity + (variance - theta) * memory, 0.0)


def heston_price(
    forward: float,
    strike: float,
    maturity: float,
    sign: float,
    variance: float,
    kappa: float,
    theta: float,
    xi: float,
    rho: float,
) -> float:
    """The undiscounted price: Black's at the expected variance, plus a Fourier integral of the difference.

    The integral runs along Re z = ½, as in Lewis (2001), "A simple option formula for general
    jump-diffusion and other exponential Lévy processes".
    """
    from scipy.integrate import quad

    total = total_variance(variance, kappa, theta, maturity)
    base = black(forward, strike, math.sqrt(total), sign)[0]
    if xi == 0 or total == 0 or strike == 0:
        return base

    def gap(u: float) -> complex:
        """Black's transform less Heston's at z = ½ + iu, over u² + ¼."""
        m = u * u + 0.25
        d, integral, _, _ = riccati(-m / 2, kappa - rho * xi * (0.5 + 1j * u), xi**2, 0.0, maturity)
        return (math.exp(-total * m / 2) - np.exp(kappa * theta * integral + d * variance)) / m

    k, width = math.log(forward / strike), math.sqrt(total)
    integrand = lambda u: (np.exp(1j * u * k) * gap(u)).real
    # Each interval is twice the last, since with a correlation near ±1 the integrand decays very slowly.
    integral, error, low, high = 0.0, 0.0, 0.0, 1 / width
    for _ in range(60):
        part, miss, *_info = quad(
            integrand, low, high, epsabs=1e-14 * width, epsrel=1e-12, limit=400, full_output=1
        )
        integral, error, tail = integral + part, error + miss, abs(gap(high)) * high
        if high * width > 8 and tail < 1e-13 * width:
            break
        low, high = high, 2 * high
    if not error + tail < 1e-7 * width:
        raise ConvergenceError(
            "Heston's Fourier integral does not converge for these parameters. Use .solve()."
        )
    return max(base + math.sqrt(forward * strike) * integral / math.pi, 0.0)
