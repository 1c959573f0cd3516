"""The baseline for the good-deal HJB: policy iteration as it is usually written, on SciPy's sparse LU.

Central differences on a given grid, and Crank-Nicolson steps after four implicit half steps. Each
policy iteration assembles the operator and factors it. It shares no code with the engine.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu


def _differences(x: np.ndarray) -> tuple[Any, Any]:
    """First and second differences; at the two ends the solution is taken to be linear."""
    h = np.diff(x)
    left, right, both = h[:-1], h[1:], h[:-1] + h[1:]
    first = [
        np.r_[-right / (left * both), -1 / h[-1]],
        np.r_[-1 / h[0], (right - left) / (left * right), 1 / h[-1]],
        np.r_[1 / h[0], left / (right * both)],
    ]
    second = [np.r_[2 / (left * both), 0], np.r_[0, -2 / (left * right), 0], np.r_[0, 2 / (right * both)]]
    return sparse.diags(first, [-1, 0, 1]), sparse.diags(second, [-1, 0, 1])


def _cell_means(function: Any, x: np.ndarray) -> np.ndarray:
    """Averages around the nodes, without which the jump at default would cost an order of accuracy."""
    offsets = (np.arange(256) + 0.5) / 256 - 0.5
    return function(x[:, None] + np.gradient(x)[:, None] * offsets).mean(axis=1)


def upper_bound(
    model: Any, s: np.ndarray, y: np.ndarray, steps: int, tolerance: float = 1e-7
) -> tuple[np.ndarray, float]:
    """A non-traded `GoodDealOption` call's upper bound on the grid, and the mean iterations per step."""
    gamma, sigma, rho = model.volatility, model.firm_volatility, model.correlation
    (ds, dss), (dy, dyy) = _differences(s), _differences(y)
    s_ds, y_dy = sparse.diags(s) @ ds, sparse.diags(y) @ dy
    along_s = lambda matrix: sparse.kron(matrix, sparse.identity(len(y)), "csr")
    along_y = lambda matrix: sparse.kron(sparse.identity(len(s)), matrix, "csr")
    identity = sparse.identity(len(s) * len(y), format="csr")
    linear = (
        along_s(model.drift * s_ds + sparse.diags(gamma**2 * s**2 / 2) @ dss)
        + along_y(model.firm_drift * y_dy + sparse.diags(sigma**2 * y**2 / 2) @ dyy)
        + rho * gamma * sigma * sparse.kron(s_ds, y_dy, "csr")
        - model.rate * identity
    )
    # What each component of the Girsanov kernel multiplies.
    exposures = [
        gamma * along_s(s_ds) + sigma * rho * along_y(y_dy),
        sigma * np.sqrt(1 - rho**2) * along_y(y_dy),
    ]

    def best_operator(u: np.ndarray) -> Any:
        gradient = np.array([exposure @ u for exposure in exposures])
        kernel = model.sharpe_limit * gradient / np.maximum(np.hypot(*gradient), 1e-300)
        return linear + sum(sparse.diags(phi) @ exposure for phi, exposure in zip(kernel, exposures))

    call = _cell_means(lambda s: np.maximum(s - model.strike, 0), s)
    paid = _cell_means(lambda y: np.where(y < model.debt, (1 - model.deadweight) * y / model.debt, 1), y)
    u, dt, iterations = np.outer(call, paid).ravel(), model.maturity / steps, 0
    # An implicit half step and a whole Crank-Nicolson step have the same matrix.
    schedule = [0.0] * 4 + [dt / 2] * (steps - 2)
    for explicit in schedule:
        known = u + explicit * (best_operator(u) @ u) if explicit else u
        for _ in range(50):
            matrix = (identity - dt / 2 * best_operator(u)).tocsc()
            # The quickest of SuperLU's orderings for this pattern.
            u, before = splu(matrix, permc_spec="MMD_AT_PLUS_A").solve(known), u
            iterations += 1
            if np.abs(u - before).max() <= tolerance * np.abs(u).max():
                break
        else:
            raise RuntimeError("The baseline's policy iteration did not converge.")
    return u.reshape(len(s), len(y)), iterations / len(schedule)
