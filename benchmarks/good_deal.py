"""The good-deal HJB with neither asset traded: a nonlinear equation in two dimensions.

First its upper bound on one grid, against the same policy iteration with a sparse LU for each linear
solve (benchmarks/sparse_lu.py), which gets our nodes and our number of steps. Then both bounds to 1e-5
with no grid given, against QuantLib's cheapest grid for the linear two-asset spread at that accuracy.
All on one thread, warm, and with the set-up included.
"""

from scipy.interpolate import RectBivariateSpline

import pdesolve as ps
from benchmarks import sparse_lu
from benchmarks.hindsight import cheapest
from benchmarks.measure import duration, fastest, print_table, size, timed
from pdesolve.problems import GoodDealOption

MODEL = GoodDealOption(
    spot=100,
    strike=100,
    maturity=1,
    rate=0.03,
    volatility=0.25,
    firm_value=120,
    debt=100,
    firm_volatility=0.2,
    correlation=0.3,
    deadweight=0.3,
    drift=0.08,
    firm_drift=0.06,
    sharpe_limit=0.5,
    stock_traded=False,
)
# From two methods that do not use this engine, and that agree to 5e-7.
TRUTH = {"lower": 7.249409823, "upper": 24.71985236}
NODES, STEPS = 128, 50


def against_sparse_lu() -> None:
    """Print both times and both errors on the same grid."""
    at = MODEL.at()
    solution, ours = fastest(
        lambda: ps.solve(MODEL.problem(), at=at, nodes=dict.fromkeys(at, NODES), steps=STEPS, threads=1)
    )
    s, y = solution.grid.values()
    (values, iterations), theirs = timed(lambda: sparse_lu.upper_bound(MODEL, s, y, STEPS))
    baseline = float(RectBivariateSpline(s, y, values).ev(MODEL.spot, MODEL.firm_value))
    runs = [
        ("pdesolve", solution.value, solution.iterations.mean(), ours),
        ("SciPy's sparse LU", baseline, iterations, theirs),
    ]
    print_table(
        [size((NODES, NODES), STEPS), "Upper bound", "Error", "Iterations a step", "Time"],
        [
            [name, f"{x:.6f}", f"{abs(x / TRUTH['upper'] - 1):.1e}", f"{n:.1f}", duration(t)]
            for name, x, n, t in runs
        ],
    )
    print(f"\n{theirs / ours:.0f}× as fast (target 50×).\n")


def against_quantlib() -> None:
    """Print our time for both bounds beside QuantLib's for the spread."""
    result, ours = fastest(lambda: MODEL.solve(rtol=1e-5, threads=1))
    error = max(abs(result.values[bound] / truth - 1) for bound, truth in TRUTH.items())
    spread = cheapest("Two-asset spread")
    rows = [
        ["pdesolve, both good-deal bounds", f"{error:.1e}", duration(ours)],
        ["QuantLib, linear spread", f"{spread.error:.1e}", duration(spread.seconds)],
    ]
    print_table(["To 1e-5", "Error", "Time"], rows)


def main() -> None:
    """Run both comparisons."""
    against_sparse_lu()
    against_quantlib()
