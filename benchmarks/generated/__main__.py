"""The command line of the study: ``python -m benchmarks.generated``."""

from pathlib import Path
from typing import Any

import click

from benchmarks.generated import study


@click.command(context_settings={"show_default": True})
@click.option("--seed", default=0, type=click.IntRange(0), help="Which sequence of problems.")
@click.option("--start", default=0, type=click.IntRange(0), help="The first index.")
@click.option("--count", default=study.COUNT, type=click.IntRange(1), help="How many indices.")
@click.option("--jobs", default=1, type=click.IntRange(1), help="Worker processes, of one thread each.")
@click.option(
    "--part", metavar="LABEL", help='Of those, only problems with this part, or group, such as "jumps".'
)
@click.option(
    "--timeout", default=study.TIMEOUT, type=click.FloatRange(0, min_open=True), help="Seconds a solve."
)
@click.option(
    "--json", "json_file", type=click.Path(dir_okay=False, path_type=Path), help="Write the trials here."
)
def main(**options: Any) -> None:
    """Solve generated problems, and report the true errors by part."""
    study.main(**options)


if __name__ == "__main__":
    main()
