import contextlib
import io
import os
import struct
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from pdesolve import ModelWarning, parallel, progress
from pdesolve._cancel import Cancelled, cancellable, checkpoint


def test_results_come_in_order_and_the_input_is_read_only_a_little_ahead():
    results, leads = [], []

    def items():
        for k in range(5000):
            leads.append(k - len(results))
            yield k

    with parallel.threads(3) as pool:
        parallel.run_in_order(lambda k: -k, items(), results.append, pool, window=4)
    assert results == [-k for k in range(5000)]
    assert max(leads) < 1000


def test_what_had_finished_is_delivered_before_an_error():
    third_started, results = threading.Event(), []

    def work(k):
        if k == 0:
            third_started.wait(60)
            raise ZeroDivisionError
        if k == 2:
            third_started.set()
        return k

    with pytest.raises(ZeroDivisionError), parallel.threads(2) as pool:
        parallel.run_in_order(work, range(3), results.append, pool, window=3)
    assert results[0] == 1


@pytest.mark.parametrize("cause", [KeyboardInterrupt, ZeroDivisionError])
def test_threads_at_work_are_cancelled_and_joined(cause):
    started, workers = threading.Event(), []

    def endless():
        workers.append(threading.current_thread())
        started.set()
        for _ in range(6000):
            checkpoint()
            time.sleep(0.01)

    with pytest.raises(cause), parallel.threads(1) as pool:
        running, waiting = pool.submit(endless), pool.submit(endless)
        started.wait(60)
        raise cause
    assert not workers[0].is_alive()
    assert isinstance(running.exception(timeout=0), Cancelled)
    assert waiting.cancelled()


@pytest.mark.parametrize("jobs", [None, 2])
def test_cancelled_work_starts_no_more_items(jobs):
    stop, done = threading.Event(), []

    def deliver(k):
        done.append(k)
        stop.set()

    with pytest.raises(Cancelled), cancellable(stop), parallel.threads(2) as pool:
        parallel.run_in_order(abs, range(1000), deliver, jobs and pool, window=2)
    assert done in ([0], [0, 1])
    checkpoint()  # the cancellation ended with its block


@pytest.mark.slow
def test_a_process_that_dies_is_an_error_and_not_a_hang():
    with pytest.raises(BrokenExecutor), parallel.processes(1) as pool:
        parallel.run_in_order(os._exit, [1], print, pool, window=1)


def test_each_thread_collects_only_its_own_warnings():
    together = threading.Barrier(2, timeout=60)

    def work(name):
        with parallel.model_warnings() as messages:
            together.wait()
            warnings.warn(name, ModelWarning, stacklevel=1)
            together.wait()
        return messages

    before = warnings.showwarning, list(warnings.filters)
    with parallel.threads(2) as pool:
        assert list(pool.map(work, "ab")) == [["a"], ["b"]]
    assert (warnings.showwarning, warnings.filters) == before


@pytest.mark.parametrize("notebook", [False, True])
def test_a_bar_shows_in_a_notebook_but_not_in_a_log(monkeypatch, notebook):
    import tqdm.auto  # noqa: F401  (before the stand-in for IPython is in place)

    shell = SimpleNamespace(kernel=object()) if notebook else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr(progress, "_DELAY", 0)
    with progress.progress_bar(7, "cases"):
        assert ("0/7" in sys.stderr.getvalue()) == notebook


def _half_a_result():
    """Begin a message on the pipe for results, as a worker has that is ended while it sends a long one."""
    frame = sys._getframe()
    while "result_queue" not in frame.f_locals:
        frame = frame.f_back
    os.write(frame.f_locals["result_queue"]._writer.fileno(), struct.pack("!i", 1 << 20))
    Path(os.environ["BEGUN"]).touch()
    time.sleep(60)


@pytest.mark.skipif(os.name != "posix", reason="writes to a pipe by its descriptor")
def test_an_interrupted_pool_does_not_wait_for_the_rest_of_a_result(tmp_path, monkeypatch):
    monkeypatch.setenv("BEGUN", str(begun := tmp_path / "begun"))

    def interrupted():
        with contextlib.suppress(KeyboardInterrupt), parallel.processes(1) as pool:
            task = pool.submit(_half_a_result)
            while not (begun.exists() or task.done()):
                time.sleep(0.02)
            time.sleep(0.1)
            raise KeyboardInterrupt

    (thread := threading.Thread(target=interrupted, daemon=True)).start()
    thread.join(60)
    assert begun.exists() and not thread.is_alive()
