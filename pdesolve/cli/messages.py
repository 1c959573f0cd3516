"""What the user reads on standard error: a short message for every mistake, never a traceback."""

import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ..books.pricing import WorkersLostError
from ..errors import ConvergenceError, ModelWarning, ProblemError, suggest
from ..parallel import is_interruption
from .streams import tolerant_streams

FAILED, MISTAKE, INTERRUPTED = 1, 2, 130

# The key in `click.Context.meta` of the user's files, so that an error in one can name its line.
USER_FILES = "pdesolve.files"


def say(message: str) -> None:
    """Print to standard error, above the progress bar if there is one."""
    tqdm = sys.modules.get("tqdm")
    if tqdm is None:
        click.echo(message, err=True)
    else:
        tqdm.tqdm.write(message, file=sys.stderr)


def explain(error: BaseException) -> str:
    """One line about an error, with the place in the user's file that caused it, if any."""
    if isinstance(error, ProblemError | ConvergenceError | WorkersLostError):
        text = str(error)
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    else:
        text = f"{type(error).__name__}: {error}"
    files = click.get_current_context().meta.get(USER_FILES, ())
    for frame in reversed(traceback.extract_tb((error.__cause__ or error).__traceback__)):
        if frame.filename in files:
            return f"{Path(frame.filename).name}, line {frame.lineno}: {text}"
    return text


@contextmanager
def _console() -> Iterator[None]:
    """Print warnings as single lines, and stop on a request to terminate as on Ctrl-C."""
    said: set[str] = set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"Warning: {message}")

    on_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if on_main else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


class Commands(click.Group):
    """A group of commands whose errors end in a message and an exit status."""

    def main(self, *args: Any, **options: Any) -> Any:
        # Here and not in `invoke`, since help and usage errors are printed outside it.
        with tolerant_streams():
            return super().main(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-") and not ctx.resilient_parsing:
            raise ProblemError(f'There is no command "{args[0]}". {suggest(args[0], self.commands)}')
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _console():
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if ctx.params["traceback"]:
                raise
            notes = getattr(error, "__notes__", [])
            if is_interruption(error):
                say(" ".join(["Interrupted.", *notes]))
                ctx.exit(INTERRUPTED)
            expected = isinstance(error, ProblemError | ConvergenceError | WorkersLostError | OSError)
            hint = [] if expected else ["(For details, run `pdesolve --traceback ...`.)"]
            say(" ".join(["Error:", explain(error), *notes, *hint]))
            ctx.exit(FAILED if isinstance(error, ConvergenceError | WorkersLostError) else MISTAKE)
