"""Control problems as their textbooks state them, with only `rtol` given: the true error, its estimate and the time.

A time is that of one warm call on one thread. A solve that gives up shows its best result. The market maker's value is
a millionth of its terminal data, so it is given `atol=0` too.
"""

import contextlib

import numpy as np

import pdesolve as ps
from benchmarks import control_cases as cases
from benchmarks.measure import duration, print_table, timed

NAMES = """growth huggett regulator almgren_chriss mean_variance kim_omberg de_finetti dixit browne browne_deadline
stationary_regulator market_maker davis_norman exchange_rate forest_rotation cash_management gmwb_yearly gmwb_continuous
swing_put storage cgmy_finite_variation cgmy_infinite_variation variance_gamma cgmy_american regimes regimes_american
zero_sum_game uncertain_american_butterfly""".split()  # noqa: SIM905


def attempt(problem, at, **options):
    """The solution, or the best result of a solve that gave up; and whether it did."""
    try:
        return ps.solve(problem, at, threads=1, **options), False
    except ps.ConvergenceError as error:
        return error.solution, True


def row(name, problem, at, exact, rtol, atol=None):
    """One line of the table."""
    with contextlib.suppress(ps.ConvergenceError):
        ps.solve(problem, at, rtol=1e-2, timeout=0.3, threads=1)  # Loads the kernels.
    (solution, refused), seconds = timed(
        lambda: attempt(problem, at, rtol=rtol, atol=atol, timeout=60 if len(at) > 3 else 30)
    )
    errors = ["", ""]
    if solution is not None:
        errors = [
            f"{np.max(np.abs(x / np.array(exact))):.1e}" for x in (solution.value - exact, solution.error)
        ]
    return [name, f"{rtol:.0e}", *errors, "refused" if refused else duration(seconds)]


HEADERS = ["Problem", "rtol", "Error", "Estimate", "Time"]


def main() -> None:
    """Print a row for each problem."""
    tolerances = {"davis_norman": (1e-3,), "market_maker": (1e-4, 0.0)}
    print_table(
        HEADERS, [row(name, *getattr(cases, name)(), *tolerances.get(name, (1e-4,))) for name in NAMES]
    )
