"""Cooperative cancellation: long work stops at its next checkpoint once its owner sets an event.

Ctrl-C reaches only the main thread. An exception thrown into another thread from outside can land
inside a lock or a `finally`, so the work chooses for itself where it is safe to stop.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_event: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)


class Cancelled(BaseException):
    """The result of this work is no longer wanted. Like Ctrl-C, it passes through `except Exception`."""


@contextmanager
def cancellable(event: threading.Event) -> Iterator[None]:
    """Within the block, and in this thread, `checkpoint` raises once `event` is set."""
    token = _event.set(event)
    try:
        yield
    finally:
        _event.reset(token)


def checkpoint() -> None:
    """Raise `Cancelled` if the work under way has been cancelled."""
    event = _event.get()
    if event is not None and event.is_set():
        raise Cancelled
