"""Tables, CSV, JSON and plot files."""

import io
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..books.writer import Destination, RowWriter
from ..errors import ProblemError, suggest

_PICTURES = ("png", "svg", "pdf")


def table(headers: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[int] = ()) -> str:
    """Text in columns, of which those in `numeric` are aligned to the right."""
    from tabulate import tabulate

    align = ["right" if k in numeric else "left" for k in range(len(headers))]
    lines = tabulate(rows, headers, disable_numparse=True, colalign=align if rows else None).splitlines()
    return "\n".join(line.rstrip() for line in lines)


def table_of(rows: Sequence[Mapping[str, Any]], formats: Mapping[str, str]) -> str:
    """The columns named in `formats`. Those with a format are numbers; None and NaN show as a dash."""

    def cell(value: Any, format: str) -> str:
        missing = value is None or (isinstance(value, float) and math.isnan(value))
        return "-" if missing else f"{value:{format}}"

    cells = [[cell(row.get(name), format) for name, format in formats.items()] for row in rows]
    numeric = [k for k, format in enumerate(formats.values()) if format]
    return table([name.replace("_", " ") for name in formats], cells, numeric)


@contextmanager
def reporter(path: Path | None, format: str, render: Callable[[list], str]) -> Iterator[list[dict[str, Any]]]:
    """A list to fill with rows, which are written when the block ends; `render` makes the table."""
    rows: list[dict[str, Any]] = []
    # Opened first, so that a file that cannot be written is found before the work.
    with Destination(path) as stream:
        yield rows
        if format == "table":
            print(render(rows), file=stream, flush=True)
            return
        with RowWriter(stream, list(rows[0]), format) as writer:
            for row in rows:
                writer.write(row)


def check_picture(path: Path | None) -> None:
    """Refuse, before any work, a plot that could not be saved."""
    if path is None:
        return
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _PICTURES:
        raise ProblemError(f'Cannot save a plot as "{path.name}". {suggest(suffix, _PICTURES)}')
    if not os.access(path.parent, os.W_OK):
        raise ProblemError(f'Cannot write "{path}": the folder "{path.parent}" is missing or read-only.')


def save_picture(path: Path, panels: Mapping[str, Sequence[Any]]) -> None:
    """A log-log panel for each title, with its convergence studies."""
    from matplotlib.figure import Figure

    from ..plots import plot_study

    across = min(len(panels), 4)
    down = math.ceil(len(panels) / across)
    size = (6.4, 4.8) if len(panels) == 1 else (4.4 * across, 3.4 * down)
    figure = Figure(figsize=size, layout="constrained")
    for k, (title, studies) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, k, title=title)
        for study in studies:
            plot_study(study, axes)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.lower().removeprefix("."))
    with Destination(path) as stream:
        stream.buffer.write(picture.getvalue())
