"""The normal distribution, Black's formula and integration in time, with their limiting cases."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, owens_t

Curve = Callable[[Any], Any]


def standardise(distance: Any, deviation: Any) -> Any:
    """``distance / deviation``, with its limit as the deviation falls to zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(distance == 0, 0.0, np.divide(distance, deviation))


def log_ratio(forward: Any, strike: float) -> Any:
    """``log(forward / strike)``, where either may be zero."""
    with np.errstate(divide="ignore"):
        return np.log(np.divide(forward, strike)) if strike > 0 else np.full(np.shape(forward), np.inf)


def d1_d2(forward: Any, strike: float, deviation: Any) -> tuple[Any, Any]:
    """The arguments of the normal distribution in Black's formula, or their limits if an input is zero."""
    d = standardise(log_ratio(forward, strike), deviation)
    return d + deviation / 2, d - deviation / 2


def black(forward: Any, strike: float, deviation: Any, sign: float = 1.0) -> tuple[Any, Any]:
    """The undiscounted price and delta of a call (sign +1) or a put (-1).

    `deviation` is the standard deviation of the log price at expiry. Black (1976), "The pricing of
    commodity contracts".
    """
    d1, d2 = d1_d2(forward, strike, deviation)
    delta = sign * ndtr(sign * d1)
    return forward * delta - sign * strike * ndtr(sign * d2) + 0.0, delta  # adding 0 turns -0 into 0


def bivariate_normal(h: float, k: float, rho: float) -> float:
    """P(X <= h, Y <= k) for standard normals with correlation rho.

    By the T function of Owen (1956), "Tables for computing bivariate normal probabilities".
    """
    if rho >= 1 or np.isinf(h) or np.isinf(k):
        return float(ndtr(min(h, k)))
    if rho <= -1:
        return float(max(ndtr(h) - ndtr(-k), 0.0))
    root = np.sqrt((1 - rho) * (1 + rho))
    if h == 0 or k == 0:
        return float(ndtr(h + k) / 2 + owens_t(h + k, rho / root))
    wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    if h * k < 0:  # written with both tails, which are small, so that nothing cancels against 1/2
        return float((ndtr(min(h, k)) - ndtr(-max(h, k))) / 2 - wedges)
    return float((ndtr(h) + ndtr(k)) / 2 - wedges)


def march(rates: Callable[[float, Any], Sequence[Any]], count: int, maturity: float) -> np.ndarray:
    """Integrate ``y' = rates(t, y)`` from y(0) = 0 to the maturity.

    This evaluates nested integrals in one pass, and its step control copes with jumps in the curves.
    """
    from scipy.integrate import solve_ivp

    if maturity == 0:
        return np.zeros(count)
    # The cap on the step keeps a short-lived change in a curve from being stepped over.
    path = solve_ivp(
        rates, (0, maturity), np.zeros(count), "DOP853", rtol=1e-12, atol=1e-14, max_step=maturity / 32
    )
    if not path.success:
        raise ArithmeticError(f"The closed form's integral over time failed: {path.message}")
    return path.y[:, -1]


def totals(maturity: float, *curves: Curve) -> np.ndarray:
    """The integral of each curve from 0 to the maturity."""
    return march(lambda t, _: [curve(t) for curve in curves], len(curves), maturity)
