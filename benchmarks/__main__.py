"""Run every benchmark, or those named: ``python -m benchmarks [PART ...]``."""

import importlib
import time

import click

from benchmarks.measure import machine

PARTS = (
    "published",
    "honesty",
    "accuracy",
    "equal-grids",
    "good-deal",
    "scaling",
    "memory",
    "cores",
    "startup",
    "book",
    "convergence",
)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(parts: tuple[str, ...]) -> None:
    """Run the benchmarks named, or all of them. Each module's docstring gives its method."""
    print(machine())
    for part in parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        start = time.perf_counter()
        importlib.import_module(f"benchmarks.{part.replace('-', '_')}").main()
        print(f"\n({part} took {time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
