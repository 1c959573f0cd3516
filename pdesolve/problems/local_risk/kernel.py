"""The minimal martingale measure of a market driven by Brownian motions."""

from typing import Any

import numpy as np

from ...errors import ProblemError


def minimal_martingale_kernel(volatility: Any, excess_drift: Any) -> np.ndarray:
    """The Girsanov kernel -σᵀ(σσᵀ)⁻¹e: the shortest one that removes every traded asset's excess drift.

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
    try:
        sigma, excess = (
            np.atleast_2d(np.asarray(volatility, float)),
            np.atleast_1d(np.asarray(excess_drift, float)),
        )
    except (TypeError, ValueError) as error:
        raise ProblemError(f"volatility and excess_drift must be arrays of numbers: {error}") from error
    if sigma.ndim != 2 or excess.shape != sigma.shape[:1]:
        raise ProblemError(
            f"volatility needs a row for each excess_drift; the shapes are {sigma.shape} and {excess.shape}."
        )
    if not (np.isfinite(sigma).all() and np.isfinite(excess).all()):
        raise ProblemError("volatility and excess_drift must be finite.")
    kernel, _, rank, _ = np.linalg.lstsq(sigma, -excess, rcond=1e-12)
    if rank < len(excess):
        raise ProblemError(
            "The rows of volatility are dependent: an asset is riskless, or the others replicate it."
        )
    return kernel
