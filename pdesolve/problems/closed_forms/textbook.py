"""Closed forms for the textbook models on a lognormal stock.

`sign` is +1 for a call and -1 for a put. `deviation` is the standard deviation of the log price at expiry.
"""

import math
from typing import Any

from scipy.special import exprel, log_ndtr

from .basics import black


def _weighted_mass(log_weight: float, low: float, high: float) -> float:
    """exp(log_weight) P(low < Z < high), where the weight may overflow and the probability underflow."""
    if low > 0:
        low, high = -high, -low
    return math.exp(log_weight + log_ndtr(high)) - math.exp(log_weight + log_ndtr(low))


def knock_out(
    spot: float, forward: float, strike: float, deviation: float, sign: float, barrier: float
) -> float:
    """The undiscounted price of an option that dies at `barrier`.

    The method of images reflects the density of the log price in the barrier. The result is that of Reiner
    and Rubinstein (1991), "Breaking down the barriers".
    """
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
    forward: float, strike: float, deviation: float, sign: float, count: float, mean: float, spread: float
) -> float:
    """The undiscounted price when `count` jumps are expected, each normal(mean, spread²) in the log price.

    The series is from Merton (1976), "Option pricing when underlying stock returns are discontinuous".
    """
    if count == 0:
        return black(forward, strike, deviation, sign)[0]
    growth = mean + spread**2 / 2
    # With the stock as numeraire the number of jumps is Poisson too, with this mean.
    tilted = count * math.exp(growth)
    most = max(count, tilted)
    total = 0.0
    for n in range(int(most + 12 * math.sqrt(most)) + 40):
        stock, cash = (math.exp(n * math.log(m) - m - math.lgamma(n + 1)) for m in (tilted, count))
        total += black(stock * forward, cash * strike, math.sqrt(deviation**2 + n * spread**2), sign)[0]
    return total


def deterministic_american(
    spot: float, strike: float, sign: float, maturity: float, rate: float, dividend_yield: float
) -> float:
    """The American price when the best time to exercise is known today, as with no volatility.

    That time is now, at expiry, or where the discounted gain is stationary.
    """
    r, q, times = rate, dividend_yield, [0.0, maturity]
    if r * q * strike > 0 and r != q:
        times.append(min(max(math.log(r * strike / (q * spot)) / (r - q), 0.0), maturity))
    return max(0.0, *(sign * (spot * math.exp(-q * t) - strike * math.exp(-r * t)) for t in times))


def merton_portfolio(
    maturity: float, rate: float, drift: float, volatility: float, gamma: float, delta: float, bequest: float
) -> tuple[float, float, float]:
    """The fraction of wealth in the stock, and f and g in the expected utility f^γ U(w) + g.

    Consumption is w/f, and g is zero unless utility is logarithmic. Merton (1969), "Lifetime portfolio
    selection under uncertainty: the continuous-time case".
    """
    fraction = (drift - rate) / (gamma * volatility**2)
    certain_return = rate + fraction * (drift - rate) / 2
    nu = (delta - (1 - gamma) * certain_return) / gamma

    def f(tau: float) -> Any:
        return tau * exprel(-nu * tau) + bequest * math.exp(-nu * tau)

    def gain(tau: float) -> float:
        return math.exp(-delta * (maturity - tau)) * (f(tau) * certain_return - 1 - math.log(f(tau)))

    if gamma != 1:
        return fraction, f(maturity), 0.0
    from scipy.integrate import quad

    return fraction, f(maturity), quad(gain, 0, maturity, epsabs=1e-12, epsrel=1e-12, limit=200)[0]
