"""Simulate a hedge along random paths of the real-world dynamics.

The paths and the book-keeping use nothing from the PDEs. Where a model has a closed form, nor does
the strategy.
"""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import ProblemError
from .base import Result
from .checks import Choice
from .formulas import evaluate

State = dict[str, np.ndarray]

_MOST_PATHS = 10_000_000
_MOST_STEPS = 100_000


def rebalancing_times(maturity: float, paths: int, steps: int) -> np.ndarray:
    """Equally spaced times from 0, short of the maturity."""
    for name, count, least, most in ("paths", paths, 2, _MOST_PATHS), ("steps", steps, 1, _MOST_STEPS):
        if isinstance(count, bool) or not isinstance(count, Integral) or not least <= count <= most:
            raise ProblemError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}.")
    if maturity == 0:
        raise ProblemError("maturity is zero, so there is no hedge to simulate.")
    return np.arange(steps) * (maturity / steps)


def uses_closed_form(strategy: str | None, available: bool) -> bool:
    """Whether to hedge by the closed form, which is the default where there is one."""
    if strategy is None:
        return available
    if Choice("exact", "pde").check("strategy", strategy) == "exact" and not available:
        raise ProblemError('strategy="exact" needs a closed form, which this model lacks. Use "pde".')
    return strategy == "exact"


def onto_grid(solution: Any, state: Mapping[str, Any]) -> State:
    """The state on the solution's axes. The rare path beyond the grid is hedged as if at its edge."""
    return {axis: np.clip(state[axis], nodes[0], nodes[-1]) for axis, nodes in solution.grid.items()}


def simulate_hedge(
    *,
    start: Mapping[str, float],
    move: Callable[[float, float, State, np.random.Generator], State],
    traded: str,
    holding: Callable[..., np.ndarray],
    payoff: Any,
    wealth: float,
    times: np.ndarray,
    maturity: float,
    paths: int,
    seed: Any,
) -> Result:
    """Moments of the payoff less the final wealth, with their standard errors.

    ``move(t, dt, state, random)`` gives the next state, and ``holding(t, wealth, **state)`` the units
    of the traded asset.
    """
    random = np.random.default_rng(seed)
    state = {name: np.full(paths, float(value)) for name, value in start.items()}
    wealths = np.full(paths, float(wealth))
    for t, dt in zip(times, np.diff(times, append=maturity)):
        units, before = holding(t, wealths, **state), state[traded]
        state = move(t, dt, state, random)
        wealths = wealths + units * (state[traded] - before)
    shortfall = evaluate(payoff, state) - wealths
    if not np.isfinite(shortfall).all():
        raise ProblemError("The simulated hedge is not finite. Check the coefficients, or use more steps.")
    samples = {
        "mean": shortfall,
        "variance": (shortfall - shortfall.mean()) ** 2,
        "mean_squared_error": shortfall**2,
    }
    return Result(
        {name: sample.mean() for name, sample in samples.items()},
        {name: float(sample.std(ddof=1) / np.sqrt(paths)) for name, sample in samples.items()},
    )
