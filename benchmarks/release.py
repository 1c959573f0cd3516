"""Today's code beside the release: time and true error on the published cases, fixed grids and the honesty draws.

The release is taken from git. Each side runs in a process of its own, and the two take turns at every call, so that
both see the same machine. A time is the best of a few warm calls on one thread.

For other draws, or another commit: python -m benchmarks.release SEED COMMIT
"""

import contextlib
import io
import json
import math
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import ROOT, duration, print_table, timed

RELEASE = "125e80f"
#: Published cases on fixed grids: the nodes and the steps.
GRIDS = {"benchop-1a-standard": (2000, 500), "benchop-4-heston": (200, 100), "benchop-slv-hhw-II": (40, 30)}
#: Seconds for each row. Every task runs at least twice, since its first call may compile.
_BUDGET = 2.0
# The worker finds the benchmarks here, and pdesolve in the folder that it is given.
_WORKER = """
import sys
sys.path.insert(0, sys.argv[1])
import pdesolve
del sys.path[0]
from benchmarks.release import serve
serve()
"""


def _measure(kind: str, *key: Any) -> tuple[float, float]:
    """The seconds of one call, and its true error over what is allowed; NaN for a refusal."""
    import pdesolve as ps
    from benchmarks import hard, hindsight, honesty, published

    if kind == "draw":
        trial = honesty.trial(*key)
        return trial.seconds, trial.ratio
    if kind == "hard":
        work = hard.works()[key[0]]
        solution, seconds = timed(lambda: ps.solve(work.problem, work.at, rtol=work.rtol, threads=1))
        return seconds, abs(solution.value / work.truth - 1) / work.rtol
    if kind == "race":
        race = hindsight.RACES[key[0]]
        solution, seconds = timed(
            lambda: ps.solve(published.state(race.case), race.at, rtol=race.rtol, threads=1)
        )
        return seconds, abs(solution.value / race.truth - 1) / race.rtol
    case, (nodes, steps) = published.CASES[key[0]], GRIDS.get(key[0], (0, 0))
    options = {"nodes": nodes, "steps": steps} if kind == "grid" else {"rtol": case.get("rtol")}
    solution, seconds = timed(lambda: ps.solve(published.state(key[0]), case["at"], threads=1, **options))
    error = float(np.abs(solution.value / np.array(case["values"]["price"]) - 1).max())
    return seconds, error / published.allowed_error(key[0])


def in_turns(workers: Sequence[Callable[..., Any]], task: tuple[Any, ...], budget: float) -> Any:
    """Each worker's best time and its error, from calls in turn for so many seconds."""
    rounds = [[ask(*task) for ask in workers]]
    while np.sum(rounds, axis=(0, 1))[0] < budget or len(rounds) < 2:
        rounds.append([ask(*task) for ask in workers])
    return np.min(rounds, axis=0)


def serve() -> None:
    """Answer the tasks on standard input."""
    for line in sys.stdin:
        print(json.dumps(_measure(*json.loads(line))), flush=True)


@contextlib.contextmanager
def worker(folder: Path) -> Iterator[Callable[..., tuple[float, float]]]:
    command = [sys.executable, "-c", _WORKER, str(folder)]
    with subprocess.Popen(
        command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:

        def ask(*task: Any) -> tuple[float, float]:
            print(json.dumps(task), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        yield ask


def checkout(commit: str) -> Path:
    """That commit's package, in a folder that keeps its compiled kernels from one run to the next."""
    folder = Path(tempfile.gettempdir(), f"pdesolve-{commit}")
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", commit, "pdesolve"], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def main(seed: int = 0, commit: str = RELEASE) -> None:
    """Print a row for each case, and for each family of draws."""
    from benchmarks.draws import FAMILIES
    from benchmarks.hindsight import RACES
    from benchmarks.published import CASES

    groups = {name: [("race", name)] for name in RACES}
    groups |= {f"{name}, fixed grid": [("grid", name)] for name in GRIDS}
    groups |= {name: [("case", name)] for name in CASES}
    groups |= {
        f"{family} draws": [("draw", family, k, seed) for k in range(n)]
        for family, (n, _) in FAMILIES.items()
    }
    rows = []
    with worker(checkout(commit)) as old, worker(ROOT) as new:
        for label, tasks in groups.items():
            (then, was), (now, error) = np.array(
                [in_turns((old, new), task, _BUDGET / len(tasks)) for task in tasks]
            ).transpose(1, 2, 0)
            ratio = math.exp(np.log(now / then).mean())
            worst = [
                f"{np.nanmax(x):.2g}" + f" ({np.isnan(x).sum()} refused)" * bool(np.isnan(x).any())
                for x in (was, error)
            ]
            rows.append(
                [
                    label,
                    duration(np.median(then)),
                    duration(np.median(now)),
                    f"{ratio:.2f}",
                    f"{(now / then).max():.2f}",
                    *worst,
                ]
            )
    headers = ["Work", "Release", "Today", "Time ratio", "Its worst", "Release's error/allowed", "Today's"]
    print_table(headers, rows)


if __name__ == "__main__":
    main(*(kind(text) for kind, text in zip((int, str), sys.argv[1:])))
