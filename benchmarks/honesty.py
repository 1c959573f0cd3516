"""Is the tolerance kept? True errors over more than 500 random problems (benchmarks/draws.py).

The answers come from closed forms, and for American options from QuantLib's integral-equation engine.
Half the problems go through the model's `solve`, with `kinks`, and are judged on their worst output,
Greeks and hedges included. For the other half the bare spec, without `kinks`, goes to `ps.solve`.

The tolerance is rtol times the true value, and ten times that for a hedge. Prices get no absolute
allowance, which is stricter than the solver promises. Greeks, hedges, spreads and hedging errors can be
next to zero, and get the documented one: 1e-4 rtol of their natural size. The targets are that 99% of
errors are within the tolerance, that none is over 3 times it, and that under 1% of problems are refused.

For other draws: python -m benchmarks.honesty SEED
"""

import math
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm import tqdm

import pdesolve as ps
from benchmarks.draws import FAMILIES, Draw, draw
from benchmarks.measure import duration, print_table, timed


@dataclass(frozen=True)
class Trial:
    """How one problem went. `ratio` is the true error over the tolerance, or NaN if it was refused."""

    family: str
    index: int
    ratio: float
    seconds: float
    note: str


def without_kinks(problem: Any) -> Any:
    """The problem or system as a user would state it who does not know where its data bend."""
    if isinstance(problem, ps.System):
        return ps.System(**{name: without_kinks(equation) for name, equation in problem.items()})
    return replace(problem, kinks={})


def _solve(case: Draw) -> dict[str, float]:
    if not case.bare:
        return case.model.solve(rtol=case.rtol).values
    solved = ps.solve(without_kinks(case.model.problem()), at=case.model.at(), rtol=case.rtol)
    last = list(solved.values())[-1] if isinstance(solved, Mapping) else solved
    return dict.fromkeys(case.truth, last.value)


def trial(family: str, index: int, seed: int = 0) -> Trial:
    """Draw one problem, solve it and judge the answer."""
    with warnings.catch_warnings():
        # Some draws are doubtful as models, such as outside a range proved free of arbitrage.
        warnings.simplefilter("ignore", ps.ModelWarning)
        case = draw(family, index, seed)

        def judge() -> tuple[float, str]:
            try:
                values = _solve(case)
            except (ps.ConvergenceError, ps.ProblemError) as error:
                return math.nan, f"refused: {error}"
            misses = {name: abs(values[name] - x) / case.tolerance[name] for name, x in case.truth.items()}
            return max((math.inf if math.isnan(miss) else miss, name) for name, miss in misses.items())

        (ratio, note), seconds = timed(judge)
    how = "without kinks" if case.bare else "with kinks"
    return Trial(family, index, ratio, seconds, f"{note}; rtol={case.rtol:.1e}, {how}; {case.model}")


def _summary(label: str, trials: Iterable[Trial]) -> list[str]:
    ratios, seconds = np.array([(t.ratio, t.seconds) for t in trials]).T
    answered = ratios[~np.isnan(ratios)]
    errors = (
        [f"{np.mean(answered <= 1):.1%}", f"{np.median(answered):.2f}", f"{answered.max():.2f}"]
        if answered.size
        else [""] * 3
    )
    return [
        label,
        str(ratios.size),
        str(ratios.size - answered.size),
        *errors,
        duration(np.median(seconds)),
        duration(seconds.max()),
    ]


def main(seed: int = 0) -> None:
    """Print a summary for each family, and every miss and refusal."""
    work = [(family, index) for family, (count, _) in FAMILIES.items() for index in range(count)]
    trials = [trial(*item, seed) for item in tqdm(work, leave=False, disable=None)]
    rows = [_summary(family, (t for t in trials if t.family == family)) for family in FAMILIES]
    headers = [
        "Family",
        "Problems",
        "Refused",
        "Within",
        "Median error/tolerance",
        "Worst",
        "Median time",
        "Longest",
    ]
    print_table(headers, [*rows, _summary("all", trials)])
    for t in trials:
        if not t.ratio <= 1:
            ratio = "" if math.isnan(t.ratio) else f"{t.ratio:.2f} times the tolerance in "
            print(f"\ntrial({t.family!r}, {t.index}, {seed}): {ratio}{t.note}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
