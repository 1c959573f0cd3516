"""What the benchmarks share: a timer, a table and a place for figures."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from tabulate import tabulate

T = TypeVar("T")
ROOT = Path(__file__).resolve().parent.parent


def timed(call: Callable[[], T]) -> tuple[T, float]:
    """The result of one call, and its seconds on the wall clock."""
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def fastest(call: Callable[[], T], budget: float = 0.5, least: int = 3) -> tuple[T, float]:
    """The result and the shortest time of at least `least` calls, repeated for `budget` seconds.

    Noise only ever adds time, and so does the first call's loading of compiled code.
    """
    times: list[float] = []
    while len(times) < least or sum(times[1:]) < budget:
        result, seconds = timed(call)
        times.append(seconds)
    return result, min(times)


def duration(seconds: float) -> str:
    """Three figures, in seconds or milliseconds."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def size(nodes: Iterable[int], steps: int) -> str:
    """A grid, as in "200×100, 50 steps"."""
    return f"{'×'.join(map(str, nodes))}, {steps} steps"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, with the cells as they are given."""
    print(tabulate(rows, headers, tablefmt="github", disable_numparse=True), flush=True)


def save_figure(figure: Any, name: str) -> None:
    """Write a Matplotlib figure among those of the docs."""
    path = Path("docs", "figures", name)
    figure.savefig(ROOT / path, dpi=100)
    print(f"\nWrote {path}")


def machine() -> str:
    """The processor and the versions that the figures belong to."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    processor = next(models, platform.machine())
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"
