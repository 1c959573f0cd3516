import dataclasses
import itertools
import multiprocessing
import pickle
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import pdesolve as ps
from pdesolve.problems import BlackScholes
from tests.plots.solutions import waves

CALL = BlackScholes(spot=100, strike=100, maturity=1, rate=0.03, volatility=0.2)


def _wave_builder():
    """A closure, which plain pickle could not send."""
    ends = (ps.Dirichlet(0), ps.Dirichlet(0))
    return lambda rate: ps.Problem(
        domain={"x": (0, np.pi)},
        horizon=1.0,
        terminal=lambda x: np.sin(x),
        volatility={"x": 1.0},
        discount=rate,
        boundary={"x": ends},
    )


def _check_waves(**where):
    rates, x = np.linspace(0, 1, 5), np.array([1.0, 2.0])
    result = ps.sweep(_wave_builder(), {"rate": rates}, at={"x": x}, **where)
    assert result.value == pytest.approx(np.outer(np.exp(-0.5 - rates), np.sin(x)), rel=1e-4)


def test_a_model_is_solved_for_every_combination():
    over = {"volatility": [0.15, 0.2, 0.3], "kind": ["call", "put"]}
    result = ps.sweep(CALL, over, rtol=1e-5)
    exact = [
        [dataclasses.replace(CALL, volatility=v, kind=kind).exact().price for kind in over["kind"]]
        for v in over["volatility"]
    ]
    assert result.price == pytest.approx(np.array(exact), rel=1e-5)
    assert np.all(result.errors["price"] <= 1.01e-5 * result.price)
    assert np.array_equal(result.price, ps.sweep(CALL, over, rtol=1e-5, jobs=1).price)


def test_a_sweep_prints_briefly_and_pickles():
    result = ps.sweep(lambda a, b: {"sum": a + b}, {"a": range(3), "b": iter([10, 20])})
    assert repr(result) == "Sweep(sum over 3 a × 2 b)"
    assert pickle.loads(pickle.dumps(result)).sum.tolist() == [[10, 20], [11, 21], [12, 22]]


def test_a_system_gives_each_unknown_and_a_fixed_grid_no_error():
    build = lambda k: ps.System(a=waves(), b=waves(terminal=0.0, source=lambda a: k * a))
    result = ps.sweep(build, {"k": [1, 3]}, at={"x": 1.0}, nodes={"x": 81}, steps=40)
    assert result.b == pytest.approx([1, 3] * result.a, rel=2e-3)
    assert result.errors == {"a": None, "b": None}


def test_cases_run_at_the_same_time_on_threads():
    together = threading.Barrier(2, timeout=60)
    assert sorted(ps.sweep(lambda k: together.wait(), {"k": [0, 1]}, jobs=2).value) == [0, 1]


def test_lambdas_survive_the_trip_to_a_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        _check_waves(executor=pool)
        assert pool.submit(abs, -1).result() == 1  # left open


def test_lambdas_survive_the_trip_to_dask():
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=1, scheduler_kwargs={"dashboard": False}, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        _check_waves(executor=client)


def test_a_case_that_fails_is_named():
    with pytest.raises(ps.ProblemError, match="volatility must be") as caught:
        ps.sweep(CALL, {"volatility": [0.2, -0.1], "strike": [90]})
    assert caught.value.__notes__ == ["In the sweep, at volatility=-0.1, strike=90."]


def test_a_failure_leaves_no_thread_and_no_warning_filter_behind():
    started, finished = threading.Event(), []

    def case(k):
        if k == 0:
            started.wait(60)
            raise ZeroDivisionError
        started.set()
        for _ in range(30):  # the user's own code, which has no checkpoint and must not be broken into
            time.sleep(0.01)
        finished.append(threading.current_thread())
        return k

    before = list(warnings.filters), warnings.showwarning
    with warnings.catch_warnings(), pytest.raises(ZeroDivisionError):
        warnings.simplefilter("ignore")
        ps.sweep(case, {"k": [0, 1]}, jobs=2)
    assert [thread.is_alive() for thread in finished] == [False]
    assert (warnings.filters, warnings.showwarning) == before


def test_a_warning_reaches_the_caller_once():
    def doubtful(k):
        if k > 1:
            warnings.warn("Doubtful.", ps.ModelWarning, stacklevel=1)
        return k

    with pytest.warns(ps.ModelWarning, match="k=2") as caught:
        ps.sweep(doubtful, {"k": range(9)}, jobs=2)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("target", "over", "options", "said"),
    [
        (CALL, {"volatilty": [0.2]}, {}, 'Did you mean "volatility"'),
        (CALL, {"kind": "put"}, {}, "list of values"),
        (CALL, {"rate": []}, {}, "empty"),
        (CALL, {"rate": range(10**4), "spot": range(10**12)}, {}, "limited to"),
        (CALL, {"rate": range(10**4), "spot": itertools.count()}, {}, "limited to"),
        (CALL, {"rate": [0]}, {"jobs": 0}, "jobs"),
        (CALL, {"rate": [0]}, {"executor": "dask"}, "executor"),
        (CALL, {"rate": [0]}, {"at": {"s": 90}}, "own point"),
        (3.0, {"rate": [0]}, {}, "needs a model"),
        (waves, {"horizon": [1]}, {}, "at="),
        (lambda k: None, {"k": [1]}, {}, "must return"),
        (lambda k: np.zeros(k), {"k": [1, 2]}, {}, "same shapes"),
    ],
)
def test_a_bad_sweep_says_what_is_wrong(target, over, options, said):
    with pytest.raises(ps.ProblemError, match=said):
        ps.sweep(target, over, **options)
