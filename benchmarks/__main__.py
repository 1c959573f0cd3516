"""Run every benchmark, or those named: ``python -m benchmarks [PART ...]``."""

import importlib
import time

import click

from benchmarks.measure import machine

PARTS = (
    "published",
    "honesty",
    "accuracy",
    "hard",
    "control",
    "frontier",
    "equal-grids",
    "good-deal",
    "scaling",
    "memory",
    "cores",
    "interrupts",
    "startup",
    "book",
    "calibration",
    "convergence",
)
#: These run only when named: the first needs the extra "qox", and the others take ten minutes or more each.
LONG = ("batches", "catalogue", "generated", "release", "ablation")


def module_of(part: str) -> str:
    """The module whose `main` runs a part."""
    return "benchmarks." + part.replace("-", "_") + ".study" * (part in ("catalogue", "generated"))


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS + LONG))
def main(parts: tuple[str, ...]) -> None:
    """Run the benchmarks named, or all but the long ones. Each module's docstring gives its method."""
    print(machine())
    for part in parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        start = time.perf_counter()
        importlib.import_module(module_of(part)).main()
        print(f"\n({part} took {time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
