"""Does every model hold over its whole range? True errors of `solve()`, at its default tolerance and time limit.

Each answer is judged on its worst output, as in benchmarks/honesty.py. The hedging error c of a `HestonHedge` has no
formula for a digital or a butterfly, so only its b is judged. Where nothing has a formula, the answer is held against
a solve to a fifth of the tolerance, if that ends within its own limit. Time spent compiling is not charged.

The targets, for each model's 100 draws: none outside the tolerance, at most one refused, and 95 under two seconds.

For other draws or some models: python -m benchmarks.catalogue.study SEED COUNT [MODEL ...]
"""

import contextlib
import math
import sys
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import pdesolve as ps
from benchmarks.catalogue.draws import FAMILIES, Draw, draw
from benchmarks.generated.workers import CompileWatch
from benchmarks.measure import duration, print_table, timed

RTOL, QUICK, COUNT = 1e-4, 2.0, 100
_REFERENCE_TIMEOUT = 8.0


class Trial(NamedTuple):
    """`ratio` is the true error over the tolerance: NaN if it was refused, and None if the truth is unknown."""

    ratio: float | None
    seconds: float
    note: str


def _ratio(case: Draw, values: dict[str, float]) -> float | None:
    truth = case.truth
    with contextlib.suppress(ps.ConvergenceError):
        truth = truth or case.model.solve(RTOL / 5, timeout=_REFERENCE_TIMEOUT, threads=1).values
    allowed = lambda name: (
        RTOL * (10 if name == "hedge" else 1) * (abs(truth[name]) + 1e-4 * case.sizes.get(name, 0))
    )
    return max([abs(values[name] - truth[name]) / allowed(name) for name in truth], default=None)


def trial(family: str, index: int, seed: int = 0) -> Trial:
    """Draw one model, solve it and judge the answer."""

    def attempt() -> dict[str, float] | str:
        try:
            return case.model.solve(threads=1).values
        except (ps.ConvergenceError, ps.ProblemError) as error:
            return str(error)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.ModelWarning)
        case, watch = draw(family, index, seed), CompileWatch()
        with watch.installed():
            found, seconds = timed(attempt)
        ratio = math.nan if isinstance(found, str) else _ratio(case, found)
    return Trial(ratio, seconds - watch.seconds, f"trial({family!r}, {index}, {seed}): {found}; {case.note}")


def _row(family: str, trials: Sequence[Trial]) -> list[str]:
    ratios = np.array([t.ratio for t in trials if t.ratio is not None])
    seconds, refused = np.array([t.seconds for t in trials]), np.isnan(ratios)
    quick = sum(t.seconds < QUICK and t.ratio == t.ratio for t in trials)
    counts = [len(trials) - ratios.size, refused.sum(), (ratios > 1).sum()]
    return [
        family,
        *map(str, counts),
        f"{ratios[~refused].max():.2f}",
        str(quick),
        duration(np.median(seconds)),
    ]


def main(seed: int = 0, count: int = COUNT, *families: str) -> None:
    """Print a row for each model, and then every miss and refusal."""
    trials = {
        family: [
            trial(family, index, seed) for index in tqdm(range(count), family, leave=False, disable=None)
        ]
        for family in families or FAMILIES
    }
    headers = [
        "Model",
        "Not judged",
        "Refused",
        "Outside",
        "Worst error/tolerance",
        "Under 2 s",
        "Median time",
    ]
    print_table(headers, [_row(*pair) for pair in trials.items()])
    for t in (t for own in trials.values() for t in own if not (t.ratio or 0) <= 1):
        print(f"\n{t.ratio:.2f} times the tolerance in {t.note}" if t.ratio > 1 else f"\nRefused: {t.note}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
