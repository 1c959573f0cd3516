"""The time that a solve has taken: its limit, and its progress for whoever is watching.

Long work calls `tick` several times a second, from Python. That is also where Ctrl-C is heard.
"""

from __future__ import annotations

import contextlib
import contextvars
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from . import _blas
from ._cancel import checkpoint
from .progress import status_line

Result = TypeVar("Result")

#: Seconds after which a solve shows its progress.
PATIENCE = 2.0

_running: contextvars.ContextVar[Clock | None] = contextvars.ContextVar("clock", default=None)


class OutOfTime(BaseException):
    """The limit has passed. Like Ctrl-C, this passes through `except Exception`."""


class Clock:
    """Times the block that it manages, which gets one BLAS thread. Compiling and loading kernels is not counted.

    Attributes
    ----------
    status
        What is being done, and on what. They are put into words only if they are shown.
    """

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self.status: tuple[object, object] = "surveying", "the problem"
        self._started, self._pauses, self._paused_at = time.monotonic(), 0, 0.0
        self._line: Any = None

    @property
    def elapsed(self) -> float:
        """Seconds so far."""
        return time.monotonic() - self._started

    @contextlib.contextmanager
    def overtime(self) -> Iterator[None]:
        """Within the block there is no limit, so that what has been found is not lost while it is handed over."""
        limit, self.limit = self.limit, math.inf
        try:
            yield
        finally:
            self.limit = limit

    def __str__(self) -> str:
        return "{}: {}".format(*self.status)

    def __enter__(self) -> Clock:
        _blas.hold()
        self._token = _running.set(self)
        return self

    def __exit__(self, *failure: object) -> None:
        _running.reset(self._token)
        _blas.release()
        if self._line is not None:
            self._line.close()


def tick(share: float | None = None) -> None:
    """Stop here if the work is cancelled or out of time. `share` is how much of the present grid is done."""
    checkpoint()
    if (clock := _running.get()) is None:
        return
    elapsed = clock.elapsed
    if elapsed > clock.limit:
        raise OutOfTime
    if elapsed > PATIENCE:
        if clock._line is None:
            clock._line = status_line()
        done = "" if share is None else f", {share:.0%}"
        clock._line.set_description_str(f"pdesolve, {elapsed:.0f} s, {clock}{done}", refresh=False)
        clock._line.update(0)


def pause() -> None:
    """Stop this thread's clock until the matching `resume`."""
    if clock := _running.get():
        clock._pauses += 1
        if clock._pauses == 1:
            clock._paused_at = time.monotonic()


def resume() -> None:
    """Undo one `pause`."""
    if (clock := _running.get()) and clock._pauses:
        clock._pauses -= 1
        if not clock._pauses:
            clock._started += time.monotonic() - clock._paused_at


def interruptibly(call: Callable[[], Result]) -> Result:
    """Wait for a library call that releases the GIL but hears no signal. If interrupted, it ends unheeded.

    Python waits for that before it exits, since it would otherwise free the memory that SuperLU and BLAS are using.
    """
    results: list[Result] = []
    failures: list[BaseException] = []

    def run() -> None:
        try:
            results.append(call())
        except BaseException as failure:
            failures.append(failure)

    worker = threading.Thread(target=run, daemon=False)
    worker.start()
    while worker.is_alive():
        tick()
        worker.join(0.1)
    if failures:
        raise failures[0]
    return results[0]
