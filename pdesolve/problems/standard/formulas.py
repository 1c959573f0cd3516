"""Closed forms for the textbook models. Prices are undiscounted; `sign` is +1 for a call, -1 for a put."""

import math

import numpy as np
from scipy.special import log1p, log_ndtr

from ...errors import ConvergenceError
from ..closed_forms import basics


def moneyness(forward: float, strike: float, deviation: float) -> float:
    """ln(forward / strike) / deviation, with its limits where any of the three is zero."""
    return float(basics.standardise(basics.log_ratio(forward, strike), deviation))


def black(forward: float, strike: float, deviation: float, sign: int) -> float:
    """Black's formula, for a log price of standard deviation `deviation`."""
    return float(basics.black(forward, strike, deviation, sign)[0]) + 0.0  # never −0


def _weighted_mass(log_weight: float, low: float, high: float) -> float:
    """exp(log_weight) P(low < Z < high), where the weight may overflow and the probability underflow."""
    if low > 0:
        low, high = -high, -low
    return math.exp(log_weight + log_ndtr(high)) - math.exp(log_weight + log_ndtr(low))


def knock_out(
    spot: float, forward: float, strike: float, deviation: float, sign: int, barrier: float
) -> float:
    """An option that dies at `barrier`, by reflecting the density of the log price in it."""
    low, high = (0.0, barrier) if spot < barrier else (barrier, math.inf)
    low, high = (max(low, strike), high) if sign > 0 else (low, min(high, strike))
    if deviation == 0 or low >= high:
        return sign * (forward - strike) if low < forward < high else 0.0

    def corridor(mean: float, log_weight: float) -> float:
        """The payoff between low and high, if the log price has this mean."""
        a, b = ((math.log(x) - mean) / deviation if x else -math.inf for x in (low, high))
        stock = _weighted_mass(log_weight + mean + deviation**2 / 2, a - deviation, b - deviation)
        return sign * (stock - strike * _weighted_mass(log_weight, a, b))

    distance = math.log(barrier / spot)
    trend = math.log(forward / spot) - deviation**2 / 2
    mean = math.log(spot) + trend
    return max(corridor(mean, 0.0) - corridor(mean + 2 * distance, 2 * trend * distance / deviation**2), 0.0)


def poisson_mixture(
    forward: float, strike: float, deviation: float, sign: int, count: float, mean: float, spread: float
) -> float:
    """Merton's series: `count` jumps are expected, each normal(mean, spread²) in the log price."""
    if count == 0:
        return black(forward, strike, deviation, sign)
    growth = mean + spread**2 / 2
    # The stock's share of each term is Poisson too, with this other mean.
    tilted = count * math.exp(growth)
    most = max(count, tilted)
    total = 0.0
    for n in range(int(most + 12 * math.sqrt(most)) + 40):
        stock, cash = (math.exp(n * math.log(m) - m - math.lgamma(n + 1)) for m in (tilted, count))
        total += black(stock * forward, cash * strike, math.sqrt(deviation**2 + n * spread**2), sign)
    return total


def heston(
    forward: float,
    strike: float,
    maturity: float,
    sign: int,
    *,
    variance: float,
    kappa: float,
    theta: float,
    xi: float,
    rho: float,
) -> float:
    """Heston's price, as Black's at the expected variance plus a Fourier integral of the difference."""
    from scipy.integrate import quad

    memory = -math.expm1(-kappa * maturity) / kappa if kappa else maturity
    total = max(theta * maturity + (variance - theta) * memory, 0.0)
    base = black(forward, strike, math.sqrt(total), sign)
    if xi == 0 or total == 0 or strike == 0:
        return base

    def gap(u: float) -> complex:
        """The two characteristic functions' difference at u - i/2, over u² + 1/4."""
        m = u * u + 0.25
        b = kappa - rho * xi * (0.5 + 1j * u)
        d = np.sqrt(b * b + xi * xi * m)
        # The Riccati equation's stable root, in the form that does not cancel as xi vanishes.
        root = -m / (b + d)
        g, decayed = xi * xi * root / (b + d), -np.expm1(-d * maturity)
        slope = root * decayed / (1 - g + g * decayed)
        level = kappa * theta * (root * maturity - 2 * log1p(g * decayed / (1 - g)) / xi**2)
        return (math.exp(-total * m / 2) - np.exp(level + slope * variance)) / m

    k, width = math.log(forward / strike), math.sqrt(total)
    integrand = lambda u: (np.exp(1j * u * k) * gap(u)).real
    # By octaves, since with a correlation near ±1 the tail is far longer than the Gaussian core.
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
