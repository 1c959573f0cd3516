"""One solve on a grid of a given size, for the benchmarks that measure cost per node and step."""

from collections.abc import Sequence

import pdesolve as ps
from benchmarks.published import state

# By the number of axes: Black-Scholes, Heston, and Heston with a Hull-White short rate.
PROBLEMS = {
    1: ("benchop-1a-standard", {"s": 100}),
    2: ("benchop-4-heston", {"s": 100, "v": 0.0225}),
    3: ("benchop-slv-hhw-II", {"s": 100, "v": 0.04, "r": 0.1}),
}


def solve_on(nodes: Sequence[int], steps: int, threads: int = 1) -> ps.Solution:
    """State the problem that has this many axes, and solve it once."""
    case, at = PROBLEMS[len(nodes)]
    scheme = "hundsdorfer-verwer" if len(nodes) > 1 else "crank-nicolson"
    return ps.solve(
        state(case), at=at, nodes=dict(zip(at, nodes)), steps=steps, scheme=scheme, threads=threads
    )
