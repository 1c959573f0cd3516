"""Run many small tasks on threads, processes or a cluster, in bounded memory, and stop them promptly."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

from ._cancel import cancellable, checkpoint
from .errors import ModelWarning

# Long enough to hide the cost of sending a task, short enough that an interruption loses little.
_BATCH_SECONDS = 0.2
_BATCH_LIMIT = 128


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_chunks(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    """Lists of `size` items, and then of the rest."""
    source = iter(items)
    while chunk := list(islice(source, size)):
        yield chunk


def is_interruption(error: BaseException | None) -> bool:
    """Whether this is Ctrl-C, which numba can wrap in a SystemError on the way out of compiled code."""
    while isinstance(error, SystemError):
        error = error.__cause__ or error.__context__
    return isinstance(error, KeyboardInterrupt)


class _Task:
    """Applies a function to a batch of items. It travels by cloudpickle, so lambdas survive."""

    def __init__(self, function: Callable[[Any], Any], items: list[Any]) -> None:
        self.function, self.items = function, items

    def __call__(self) -> tuple[list[Any], float]:
        start = time.perf_counter()
        results = []
        for item in self.items:
            checkpoint()
            results.append(self.function(item))
        return results, time.perf_counter() - start

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _load_task, (cloudpickle.dumps((self.function, self.items)),)


def _load_task(data: bytes) -> _Task:
    import cloudpickle

    return _Task(*cloudpickle.loads(data))


def _run(task: _Task) -> tuple[list[Any], float]:
    return task()


def run_in_order(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    deliver: Callable[[Any], None],
    executor: futures.Executor | None,
    window: int,
) -> None:
    """Call ``deliver(function(item))`` for each item, in order; here if there is no executor.

    At most `window` batches are under way, so memory does not grow with the number of items. After an
    interruption or an error, whatever had finished is still delivered, and the rest is cancelled.
    """
    if executor is None:
        for item in items:
            checkpoint()
            deliver(function(item))
        return
    source, size = iter(items), 1
    pending: deque[futures.Future] = deque()
    ready: deque[Any] = deque()
    try:
        while True:
            checkpoint()  # this may itself be a case of a sweep
            while len(pending) < window and (batch := list(islice(source, size))):
                pending.append(executor.submit(_run, _Task(function, batch)))
            if not pending:
                return
            # On Windows, Ctrl-C does not end a wait that has no timeout.
            while not pending[0].done():
                futures.wait([pending[0]], timeout=0.1)
                checkpoint()
            results, seconds = pending[0].result()
            pending.popleft()
            ready.extend(results)
            size = max(1, min(int(_BATCH_SECONDS * len(results) / (seconds or 1e-9)), 2 * size, _BATCH_LIMIT))
            while ready:
                deliver(ready.popleft())
    except BaseException:
        for future in pending:
            if future.done() and not future.cancelled() and future.exception() is None:
                ready.extend(future.result()[0])
            # Our own processes are about to be ended, which Python 3.11 bungles if a future is cancelled.
            elif not isinstance(executor, _Processes):
                future.cancel()
        while ready:
            deliver(ready.popleft())
        raise


class _Threads(futures.ThreadPoolExecutor):
    """A thread pool whose running tasks stop at their next checkpoint once `stop` is set."""

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs, thread_name_prefix="pdesolve")
        self.stop = threading.Event()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> futures.Future:
        def run() -> Any:
            with cancellable(self.stop):
                return fn(*args, **kwargs)

        return super().submit(run)


@contextmanager
def threads(jobs: int) -> Iterator[futures.Executor]:
    """A pool of threads that have all ended when the block does. After an error, their work is cancelled."""
    pool = _Threads(jobs)
    try:
        yield pool
        pool.shutdown()
    except BaseException:
        pool.stop.set()
        # A thread left running would restore the warning filters at some later time, over the caller's.
        pool.shutdown(cancel_futures=True)
        raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


class _Processes(futures.ProcessPoolExecutor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> futures.Future:
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(fn, *args, **kwargs)
        # A worker starts here and inherits the mask, so Ctrl-C cannot break its imports with a traceback.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return super().submit(fn, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def processes(jobs: int) -> Iterator[futures.Executor]:
    """A pool of processes that are all stopped when the block ends."""
    others = set(multiprocessing.active_children())
    # Spawned, since a fork of a process with threads can inherit a held lock.
    pool = _Processes(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        # One may have been sending a result. The pool would wait for the rest while any end of that pipe is open.
        with suppress(AttributeError):
            pool._result_queue._writer.close()  # type: ignore[attr-defined]
        raise
    finally:
        pool.shutdown()


class Cluster(futures.Executor):
    """A Dask client as an executor. Dask's own waits for ever if the scheduler dies as a result comes."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> futures.Future:
        # Not pure, or Dask would hash each task in search of repeats.
        remote = self._client.submit(fn, *args, pure=False, **kwargs)
        local: futures.Future = futures.Future()

        def fetch(done: Any) -> None:
            if local.set_running_or_notify_cancel():
                try:
                    local.set_result(done.result())
                except BaseException as error:
                    local.set_exception(error)

        remote.add_done_callback(fetch)
        # Dask forgets a task, or drops it unstarted, once it is released.
        local.add_done_callback(lambda _: remote.release())
        return local


class _WarningCollector:
    """Collects each thread's ModelWarnings. `warnings.catch_warnings` alone would mix up threads."""

    def __init__(self) -> None:
        self._lists: dict[int, list[str]] = {}
        self._guard = threading.Lock()
        self._restore = ExitStack()

    def _show(self, message: Warning | str, category: type[Warning], *where: Any) -> None:
        messages = self._lists.get(threading.get_ident())
        if messages is None or not issubclass(category, ModelWarning):
            self._usual(message, category, *where)
        elif str(message) not in messages:
            messages.append(str(message))

    @contextmanager
    def collect(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        with self._guard:
            if not self._lists:
                self._restore.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", ModelWarning)
                self._usual, warnings.showwarning = warnings.showwarning, self._show  # type: ignore
            outer, self._lists[thread] = self._lists.get(thread), []
        try:
            yield self._lists[thread]
        finally:
            with self._guard:
                del self._lists[thread]
                if outer is not None:
                    self._lists[thread] = outer
                if not self._lists:
                    self._restore.close()


model_warnings = _WarningCollector().collect
