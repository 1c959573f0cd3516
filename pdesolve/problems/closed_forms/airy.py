"""Lotz's survival probability under the intensity (K - Cx)⁺, by its Laplace transform in time.

The method is that of section 3.5 of Lotz (1998), "Locally minimizing the credit risk".

Put y = x - K/C and m = μ/σ². The transform V(y, p) of the default probability solves

    ½σ²V'' + μV' - (p + λ)V = -λ/p,    λ = C max(-y, 0).

Then exp(my)V has no drift. Its homogeneous solutions are exponentials for y > 0 and Airy functions for
y < 0, and the source lives on y < 0 alone.
"""

from typing import Any

import numpy as np
from scipy.special import airye, comb

# Euler summation, from Abate and Whitt (1995), "Numerical inversion of Laplace transforms of probability
# distributions". Its aliasing error is exp(-_SHIFT), and round-off grows by exp(_SHIFT/2).
_SHIFT, _TERMS, _AVERAGED = 22.0, 30, 14
# Ai(z·_TURN) is the second solution of Airy's equation; off the real axis Bi would cancel against Ai.
_TURN = np.exp(-2j * np.pi / 3)


def _scaled_airy(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ai and Ai', times exp(⅔ z^1.5). At large z, where SciPy gives NaN, by their asymptotic series."""
    far = np.abs(z) > 1e4
    value, slope, _, _ = airye(np.where(far, 1.0, z))
    quarter, inverse = z**0.25, 1 / (48 * z**1.5)
    value = np.where(far, (1 - 5 * inverse) / (2 * np.sqrt(np.pi) * quarter), value)
    return value, np.where(far, -quarter * (1 + 7 * inverse) / (2 * np.sqrt(np.pi)), slope)


def _panels(shortest: float, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights on (0, length), in panels that widen away from zero."""
    count = max(int(np.log(max(length / shortest, 1.0)) / np.log(1.5)), 0) + 1
    edges = np.append(0.0, length * 1.5 ** np.arange(-count, 1.0))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _transform(p: np.ndarray, y: float, slope: float, mu: float, sigma: float) -> np.ndarray:
    """V and its derivative in y, for p in the upper right quadrant."""
    p, m = p[:, None], mu / sigma**2
    k = np.sqrt(2 * p / sigma**2 + m**2)
    stretch = (2 * slope / sigma**2) ** (1 / 3)
    z0, here = (k / stretch) ** 2, min(y, 0.0)

    def solutions(eta: Any) -> tuple[Any, ...]:
        """f, f', g, g' and `rise` at y = eta, where the solutions are f·exp(-rise) and g·exp(rise).

        f comes from Ai(z) and g from Ai(z·_TURN). The exponent is kept apart, as it would overflow.
        """
        z = z0 - stretch * eta
        (f, df), (g, dg) = _scaled_airy(z), _scaled_airy(z * _TURN)
        # ⅔(z^1.5 - z0^1.5), factorised so that nothing cancels when z is near z0.
        rise = -2 / 3 * stretch * eta * (z + np.sqrt(z) * np.sqrt(z0) + z0) / (np.sqrt(z) + np.sqrt(z0))
        return f, -stretch * df, g, -stretch * _TURN * dg, rise

    # The solution that decays to the right is g + mix·f, which joins exp(-ky) smoothly at zero.
    f, df, g, dg, _ = solutions(0.0)
    mix, wronskian = -(dg + k * g) / (df + k * f), df * g - f * dg
    f, df, g, dg, rise = solutions(here)
    right, d_right = g + mix * f * np.exp(-2 * rise), dg + mix * df * np.exp(-2 * rise)

    # Integrate the Green's function against the source, below the point and then above it.
    shortest = 1 / np.abs(np.sqrt(k**2 - stretch**3 * here)).max()
    length = 40 / (k.real.min() - abs(m))
    gaps, weights = _panels(shortest, length)
    f_eta, _, _, _, rise_eta = solutions(here - gaps)
    below = np.sum(weights * (gaps - here) * f_eta * np.exp(rise - rise_eta - m * gaps), 1, keepdims=True)
    above = 0.0
    if here < 0:
        gaps, weights = _panels(shortest, min(length, -here))
        f_eta, _, g_eta, _, rise_eta = solutions(here + gaps)
        right_eta = (g_eta + mix * f_eta * np.exp(-2 * rise_eta)) * np.exp(rise_eta - rise + m * gaps)
        above = np.sum(weights * -(here + gaps) * right_eta, 1, keepdims=True)

    factor = 2 * slope / (sigma**2 * p * wronskian) * np.exp(-(k + m) * (y - here))
    value = factor * (right * below + f * above)
    return np.hstack([value, factor * (d_right * below + df * above) - m * value])


def survival(
    x: float, tau: float, level: float, slope: float, mu: float, sigma: float
) -> tuple[float, float]:
    """U and U_x, for constant drift mu and volatility sigma of x."""
    if tau == 0 or slope == 0:
        return float(np.exp(-max(level, 0.0) * tau)), 0.0
    if sigma == 0:  # and so mu = 0: the firm value stands still
        value = float(np.exp(-max(level - slope * x, 0.0) * tau))
        return value, slope * tau * value * float(np.heaviside(level - slope * x, 0.5))
    j = np.arange(_TERMS + _AVERAGED + 1)
    terms = _transform((_SHIFT / 2 + 1j * np.pi * j) / tau, x - level / slope, slope, mu, sigma).real
    terms[0] /= 2
    sums = np.exp(_SHIFT / 2) / tau * np.cumsum((-1.0) ** j[:, None] * terms, axis=0)
    binomial = comb(_AVERAGED, np.arange(_AVERAGED + 1)) / 2**_AVERAGED
    best, earlier = binomial @ sums[_TERMS:], binomial @ sums[_TERMS - 5 : -5]
    if not abs(best[0] - earlier[0]) < 1e-7:
        raise ArithmeticError("its Laplace inversion does not converge")
    # Aliasing adds exp(-_SHIFT) times the default probability at 3·tau. That matters only when default is
    # almost certain, and then the two probabilities are almost equal.
    best /= 1 + np.exp(-_SHIFT)
    return float(np.clip(1 - best[0], 0, 1)), float(-best[1])
