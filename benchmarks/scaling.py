"""Cost per node and step at ten times the nodes, which should be at most double.

Each is the whole warm call on one thread, with the same number of steps on both grids.
"""

import math
from functools import partial

from benchmarks.grids import solve_on
from benchmarks.measure import fastest, print_table, size

PAIRS = [((2000,), (20000,), 500), ((200, 100), (632, 316), 100), ((60, 30, 20), (129, 65, 43), 50)]


def main() -> None:
    """Print the cost on each pair of grids."""
    rows = []
    for *grids, steps in PAIRS:
        small, large = (1e9 * fastest(partial(solve_on, n, steps))[1] / math.prod(n) / steps for n in grids)
        rows.append(
            [
                size(grids[0], steps),
                f"{small:.1f}",
                size(grids[1], steps),
                f"{large:.1f}",
                f"{large / small:.2f}",
            ]
        )
    print_table(["Grid", "ns", "Ten times the nodes", "ns", "Ratio (target ≤ 2)"], rows)
