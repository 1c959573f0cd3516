"""Peak memory, which should be under 60 doubles per node in 2D and not grow with the steps.

It is the most that is allocated at once during a warm solve, by `tracemalloc`, which sees the arrays
of both NumPy and numba.
"""

import math
import tracemalloc

from benchmarks.grids import solve_on
from benchmarks.measure import print_table, size

GRIDS = [((400, 200), 50), ((400, 200), 1000), ((80, 40, 30), 20), ((80, 40, 30), 200)]


def peak_bytes(nodes: tuple[int, ...], steps: int) -> int:
    """The peak of one solve."""
    solve_on(nodes, 4)  # loads the compiled code, which is not the solve's memory
    tracemalloc.start()
    try:
        solve_on(nodes, steps)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def main() -> None:
    """Print the peak on each grid."""
    rows = []
    for nodes, steps in GRIDS:
        peak = peak_bytes(nodes, steps)
        rows.append([size(nodes, steps), f"{peak / 1e6:.1f} MB", f"{peak / 8 / math.prod(nodes):.1f}"])
    print_table(["Grid", "Peak", "Doubles per node"], rows)
