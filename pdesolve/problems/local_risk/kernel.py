"""Changes of measure: the minimal martingale measure, and the only one of a complete market."""

from typing import Any

import numpy as np

from ...errors import ProblemError

# Singular values below this share of the largest count as zero.
_RANK_TOLERANCE = 1e-12
# Drifts that agree to this share of their size are taken as free of arbitrage.
_DRIFT_TOLERANCE = 1e-9


def _by_asset(volatility: Any, **columns: Any) -> list[np.ndarray]:
    """The volatility as a matrix, then each column as a vector with an entry for each of its rows."""
    names = " and ".join(["volatility", *columns])
    try:
        sigma = np.atleast_2d(np.asarray(volatility, float))
        vectors = [np.atleast_1d(np.asarray(column, float)) for column in columns.values()]
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{names} must be arrays of numbers: {error}") from error
    for name, vector in zip(columns, vectors):
        if sigma.ndim != 2 or vector.shape != sigma.shape[:1]:
            raise ProblemError(
                f"volatility needs a row for each {name}; the shapes are {sigma.shape} and {vector.shape}."
            )
    if not all(np.isfinite(x).all() for x in (sigma, *vectors)):
        raise ProblemError(f"{names} must be finite.")
    return [sigma, *vectors]


def minimal_martingale_kernel(volatility: Any, excess_drift: Any) -> np.ndarray:
    """The Girsanov kernel -σᵀ(σσᵀ)⁻¹e: the shortest one that removes every traded asset's excess drift.

    This is theorem 10 of Lotz.

    Parameters
    ----------
    volatility : array_like
        σ, with a row for each traded asset and a column for each Brownian motion. If it is square the
        market is complete, and this is the only kernel.
    excess_drift : array_like
        e, each asset's growth rate above the riskless rate.

    Returns
    -------
    ndarray
        The drift that each Brownian motion gains under the minimal martingale measure.
    """
    sigma, excess = _by_asset(volatility, excess_drift=excess_drift)
    kernel, _, rank, _ = np.linalg.lstsq(sigma, -excess, rcond=_RANK_TOLERANCE)
    if rank < len(excess):
        raise ProblemError(
            "The rows of volatility are dependent: an asset is riskless, or the others replicate it."
        )
    return kernel


def market_prices_of_risk(volatility: Any, jump: Any, excess_drift: Any) -> tuple[np.ndarray, float]:
    """The kernel γ and the pricing intensity λ* of a complete market with default: Sγ + Dλ* = -e.

    Each asset follows dq/q = (r + e) dt + S dW + D dN, where N counts defaults. This is system (11) of
    Lotz, in section 2.4. It takes one asset more than there are Brownian motions; any further ones must
    agree with the rest.

    Parameters
    ----------
    volatility : array_like
        S, with a row for each traded asset and a column for each Brownian motion.
    jump : array_like
        D, each asset's relative change at default: zero for a riskless bond or the firm value.
    excess_drift : array_like
        e, each asset's growth rate before default, less the riskless rate.

    Returns
    -------
    kernel : ndarray
        The drift that each Brownian motion gains under the martingale measure.
    intensity : float
        The intensity of default under that measure. Its ratio to the real-world intensity is the market
        price of default risk.
    """
    sigma, jumps, excess = _by_asset(volatility, jump=jump, excess_drift=excess_drift)
    if np.any(jumps < -1):
        raise ProblemError(f"jump must be -1, a total loss, or more, not {jumps.min():g}.")
    exposures = np.column_stack([sigma, jumps])
    prices, _, rank, _ = np.linalg.lstsq(exposures, -excess, rcond=_RANK_TOLERANCE)
    if rank < prices.size:
        raise ProblemError(
            f"The market is incomplete: volatility and jump span {rank} of its {prices.size} sources of risk. "
            "Add assets that are not replicated by the others."
        )
    negligible = _DRIFT_TOLERANCE * np.abs(excess).max()
    if np.abs(exposures @ prices + excess).max() > negligible:
        raise ProblemError("No prices of risk fit every excess_drift, so the assets allow an arbitrage.")
    if prices[-1] * np.abs(jumps).max() < -negligible:
        raise ProblemError(
            f"excess_drift implies the negative intensity {prices[-1]:.4g}, so the assets allow an arbitrage."
        )
    return prices[:-1], max(float(prices[-1]), 0.0)
