"""Cost per node and step against QuantLib on equal grids, and beside the memory bandwidth.

Both sides take Hundsdorfer-Verwer steps on one thread, for Heston in 2D and Heston-Hull-White in 3D.
The whole warm call is timed, set-up included.

Bandwidth is that of one thread copying an array far larger than the caches, counting bytes read and
written. The floor is the time that this takes to move what an unfused step must: in each of its two
stages the explicit operator and each axis's sweep read and write the grid once, and the second stage
also reads two arrays of the first. That is 14 doubles per node in 2D and 18 in 3D, with nothing for
coefficients. A grid that fits in the cache is not bound by that floor, and could beat it.
"""

import math
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.grids import PROBLEMS, solve_on
from benchmarks.measure import duration, fastest, print_table, size
from benchmarks.published import CASES

GRIDS = [((200, 100), 100), ((800, 400), 50), ((60, 30, 20), 50), ((120, 60, 40), 30)]


def bandwidth() -> float:
    """Bytes a second between one core and main memory."""
    source, target = np.ones(2**25), np.ones(2**25)
    return 2 * source.nbytes / fastest(lambda: np.copyto(target, source))[1]


def main() -> None:
    """Print both costs on each grid."""
    rate, rows = bandwidth(), []
    for nodes, steps in GRIDS:
        name, at = PROBLEMS[len(nodes)]
        engine = getattr(peers, CASES[name]["statement"])
        _, ours = fastest(partial(solve_on, nodes, steps))
        _, theirs = fastest(partial(engine, CASES[name]["parameters"], at, nodes, steps), least=2)
        work = math.prod(nodes) * steps
        floor = 8 * (4 * (1 + len(nodes)) + 2) / rate
        costs = [f"{1e9 * seconds / work:.1f}" for seconds in (ours, theirs)]
        times = [duration(ours), duration(theirs), *costs, f"{theirs / ours:.1f}×"]
        rows.append([size(nodes, steps), *times, f"{1e9 * floor:.1f}", f"{ours / work / floor:.1f}×"])
    headers = ["Grid", "pdesolve", "QuantLib", "Our ns", "Its ns", "Faster", "Floor, ns", "Ours/floor"]
    print_table(headers, rows)
    print(f"\nNanoseconds are per node and step. Target: 10× faster. Bandwidth: {rate / 1e9:.1f} GB/s.")
