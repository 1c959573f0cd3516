"""Does each heuristic of the first grid earn its place? Each is switched off in turn.

The problems are the published cases and, from one seed, honesty draws without `kinks` and generated problems; of
those, the ones that take under a third of a second as things stand (two seconds with a control). A problem is solved
again if the switch changes its first grid. Work is nodes times steps over all grids, and its ratio is a geometric
mean over the problems that changed. A problem is lost if it is now refused within 30 times its work, or outside its
tolerance.

For other draws, or some constants only: python -m benchmarks.ablation SEED [NAME ...]
"""

import math
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import pdesolve as ps
from benchmarks import draws, generated, published
from benchmarks.honesty import without_kinks
from benchmarks.measure import print_table, timed
from pdesolve.autogrid import constants
from pdesolve.autogrid.choices import discretization_of
from pdesolve.autogrid.method import scheme_for
from pdesolve.autogrid.pilot import surveyed
from pdesolve.autogrid.sizes import coarsest
from pdesolve.spec.arguments import interest_of
from pdesolve.spec.unknowns import equations_of

#: The value at which each heuristic does nothing. The other constants are sizes, which cannot be switched off.
OFF = {
    **dict.fromkeys(["PROPORTIONAL", "MODEST_RANGE", "REMOTE_END", "EXPLOSIVE", "STEERED_ROOM"], math.inf),
    **dict.fromkeys(["LONGEST_PATH", "LONGEST_PATH_ELSEWHERE", "FREQUENT_JUMPS", "TABLE"], math.inf),
    **dict.fromkeys(["WIDEST_GEOMETRIC", "WIDEST_FITTED", "SCALES_APART", "HEAVIEST", "WINDOW"], math.inf),
    **dict.fromkeys(["WINDOW_FEATURES", "TRANSPORT", "ADI_TRANSPORT", "LONG_TRANSPORT"], math.inf),
    **dict.fromkeys(["SMOOTH_TRANSPORT", "MANY_JUMPS", "CENTRAL_TRANSPORT", "UPWIND_TRANSPORT"], math.inf),
    **dict.fromkeys(["UPWIND_PECLET", "UPWIND_DENSITY", "LARGEST_START", "MANY_SEGMENTS"], math.inf),
    "STIFF_JUMPS": math.inf,
    "WIDE_CONTROL": math.nan,
    **dict.fromkeys(["MODEST_SPREAD", "TRUNCATION_MARGIN", "SEARCH_MARGIN", "LATE_DASH", "SCENARIO"], 0.0),
    **dict.fromkeys(["STEERED_DEVIATION", "UNCERTAIN_DRIFT", "JUMP_SPREAD", "FEATURE_MARGIN", "ABRUPT"], 0.0),
    **dict.fromkeys(["SMOOTH_PATH", "NARROW", "LEAST_CELLS", "SPARSE"], 0.0),
    "JUMP_TAIL": 1e-14,
    "FLAT_FINENESS": 1,
    "ADI_STEPS": constants.STEPS,
}
GENERATED, DRAWS_SHARE = 450, 0.25


class Case(NamedTuple):
    problem: Any
    at: Any
    rtol: float
    truth: Any


def _cases(seed: int) -> Iterator[Case]:
    for name, case in published.CASES.items():
        yield Case(
            published.state(name),
            case["at"],
            published.allowed_error(name),
            np.array(case["values"]["price"]),
        )
    for family, (count, _) in draws.FAMILIES.items():
        for drawn in (draws.draw(family, 2 * k + 1, seed) for k in range(round(count * DRAWS_SHARE))):
            yield Case(
                without_kinks(drawn.model.problem()), drawn.model.at(), drawn.rtol, *drawn.truth.values()
            )
    for made in (generated.draw(index, seed) for index in range(GENERATED)):
        yield Case(made.problem, made.at, made.rtol, made.truth)


def _first_grid(case: Case) -> Any:
    equations = equations_of(case.problem)
    try:
        survey = surveyed(equations, interest_of(case.at, equations.first, {}), {}, refining=True)
        base = coarsest(survey, discretization_of(survey, scheme_for(equations, None)))
    except (ArithmeticError, ValueError):
        return None
    axes = [(s.centres.tolist(), s.ends, s.anchors) for s in survey.stretchings]
    restarts = [own.restarts for own in base.treatments.values()]
    return axes, restarts, str(base.refined(4)), base.features.window, base.stiff_jumps


def _work(case: Case, **limits: float) -> float:
    """Infinite if the problem is lost."""
    try:
        solved = ps.solve(case.problem, case.at, rtol=case.rtol, threads=1, **limits)
    except (ps.ConvergenceError, ArithmeticError, ValueError):
        return math.inf
    last = solved if isinstance(solved, ps.Solution) else list(solved.values())[-1]
    right = np.all(np.abs(last.value - case.truth) <= case.rtol * np.abs(case.truth))
    return sum(math.prod(grid.nodes) * max(grid.steps, 1) for grid in last.trace.grids) if right else math.inf


def main(seed: int = 0, *names: str) -> None:
    """Print a row for each heuristic."""
    warnings.simplefilter("ignore")
    quick, rows = [], []
    for case in _cases(seed):
        limit = 2.0 if getattr(case.problem, "control", None) else 1 / 3
        work, seconds = timed(lambda case=case, limit=limit: _work(case, timeout=limit))
        quick += [(case, _first_grid(case), work, seconds)] if work < math.inf else []
    for name in names or OFF:
        with mock.patch.object(constants, name, OFF[name]):
            changed = [
                _work(case, max_work=30 * work * len(equations_of(case.problem)), timeout=1 + 10 * seconds)
                / work
                for case, grid, work, seconds in quick
                if _first_grid(case) != grid
            ]
        kept = [ratio for ratio in changed if ratio < math.inf] or [1.0]
        figures = (math.exp(np.log(kept).mean()), min(kept), max(kept))
        rows.append([name, len(changed), changed.count(math.inf), *(f"{figure:.2f}" for figure in figures)])
        print(*rows[-1], file=sys.stderr, flush=True)
    print_table([f"Off, on {len(quick)} problems", "Changed", "Lost", "Work ratio", "Least", "Most"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
