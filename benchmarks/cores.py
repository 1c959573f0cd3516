"""The gain from a second core, aiming at 1.6× with the same result.

First one large solve with ``threads=2``; then eight small ones, shared between two Python threads.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.grids import solve_on
from benchmarks.measure import duration, fastest, print_table, size


def _one_solve(nodes: tuple[int, ...], steps: int, threads: int) -> np.ndarray:
    return solve_on(nodes, steps, threads).values


def _eight_solves(threads: int) -> np.ndarray:
    with ThreadPoolExecutor(threads) as pool:
        return np.array(list(pool.map(partial(_one_solve, (200, 100), 100), [1] * 8)))


def _compare(label: str, run: Callable[[int], np.ndarray]) -> list[str]:
    (alone, one), (shared, two) = (fastest(partial(run, threads), budget=1) for threads in (1, 2))
    return [label, duration(one), duration(two), f"{one / two:.2f}×", f"{np.abs(alone - shared).max():.1g}"]


def main() -> None:
    """Print the times on one core and on two."""
    rows = [
        _compare(size(*grid), partial(_one_solve, *grid)) for grid in (((800, 400), 100), ((120, 60, 40), 50))
    ]
    rows.append(_compare(f"eight of {size((200, 100), 100)}", _eight_solves))
    print_table(["Work", "One core", "Two", "Gain", "Largest difference"], rows)
