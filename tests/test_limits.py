"""Time and memory are bounded, progress is shown, and a solve can say what it did."""

import io
import pickle
import re
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pdesolve as ps
from benchmarks.control_cases import mean_variance
from pdesolve import _cancel, _clock, progress
from pdesolve.accuracy import cost
from tests.cases import HESTON_CALL, black_scholes, call_price, heston

PLANE = {"s": 100, "v": 0.0225}


def test_a_timeout_raises_with_the_best_result_and_what_it_reached():
    with pytest.raises(ps.ConvergenceError, match=r"time limit of 1 s.*rtol=.*timeout") as caught:
        ps.solve(heston(), PLANE, rtol=1e-11, timeout=1)
    best = caught.value.solution
    assert abs(best.value - HESTON_CALL) < best.error < 1e-2


def test_finding_the_best_results_policy_is_not_cut_short_by_the_timeout():
    problem, at, exact = mean_variance()
    with pytest.raises(ps.ConvergenceError, match="time limit") as caught:
        ps.solve(problem, at, rtol=1e-12, timeout=0.9)
    assert caught.value.solution.value == pytest.approx(exact, rel=0.05)
    assert caught.value.solution.policy["p"] > 0


def test_the_default_timeout_holds_unless_work_is_limited(monkeypatch):
    monkeypatch.setattr("pdesolve.solver.TIMEOUT", 1e-9)
    with pytest.raises(ps.ConvergenceError, match="time limit"):
        ps.solve(black_scholes(), {"s": 100})
    for options in ({"max_work": 1e9}, {"timeout": np.inf}, {"nodes": 400}):
        assert ps.solve(black_scholes(), {"s": 100}, **options).value == pytest.approx(
            call_price(100), rel=1e-4
        )
    assert cost.TIMEOUT == 30


@pytest.mark.parametrize("timeout", [0, -1, np.nan, "soon"])
def test_a_timeout_must_be_a_positive_number(timeout):
    with pytest.raises(ps.ProblemError, match="timeout"):
        ps.solve(black_scholes(), {"s": 100}, timeout=timeout)


steered = {"drift": {"s": lambda s, a: a * s}, "control": ps.Maximize(a=np.linspace(0, 0.1, 30))}
ENDLESS = {
    "a line": (black_scholes(), {"s": 100}, {"nodes": 10**5, "steps": 10**6}),
    "ADI with a policy": (heston(**steered), PLANE, {"nodes": 200, "steps": 10**5}),
    "BiCGStab": (heston(), PLANE, {"nodes": 300, "steps": 10**4, "scheme": "bdf2"}),
    "a direct solve": (heston(horizon=np.inf, source=1.0), PLANE, {"nodes": 350}),
    "scalar code": (heston(terminal=lambda s, v: max(s - 100, v)), PLANE, {"nodes": 2500, "steps": 1}),
}


@pytest.mark.parametrize("case", ENDLESS)
def test_every_kind_of_work_can_be_stopped(case):
    problem, at, options = ENDLESS[case]
    with pytest.raises(ps.ConvergenceError, match="time limit of 0.3 s passed"):
        ps.solve(problem, at, timeout=0.3, **options)


def test_a_cancelled_solve_stops():
    event = threading.Event()
    event.set()
    with _cancel.cancellable(event), pytest.raises(_cancel.Cancelled):
        ps.solve(black_scholes(), {"s": 100})


def test_compiling_is_not_on_the_clock():
    with _clock.Clock() as clock:
        began = time.monotonic()
        numba.njit(lambda x: np.sort(x).sum())(np.ones(3))
        assert clock.elapsed < 0.5 * (time.monotonic() - began)


def test_numba_still_compiles_a_function_of_no_module():
    function = eval("lambda x: x + 1", {})
    assert function.__module__ is None and numba.njit(function)(1) == 2


@pytest.mark.parametrize("watched", [True, False])
def test_a_long_solve_shows_progress_to_a_person_alone(monkeypatch, watched):
    monkeypatch.setattr(_clock, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_watched", lambda: watched)
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with pytest.raises(ps.ConvergenceError):
        ps.solve(heston(), PLANE, nodes=300, steps=10**5, timeout=0.6)
    assert (
        bool(re.search(r"solving: 300 × 300 nodes and 100000 steps, \d+%", sys.stderr.getvalue())) == watched
    )


def test_the_trace_lists_the_grids_and_shares_that_add_up_to_the_error():
    solution = pickle.loads(pickle.dumps(ps.solve(heston(), PLANE)))
    grids, shares = solution.trace
    assert (tuple(solution.nodes.values()), solution.steps, "refining") in [grid[:3] for grid in grids]
    assert sum(shares.values()) == pytest.approx(solution.error)
    assert max(shares, key=shares.get) == "spacing and steps"
    assert re.search(r"(?s)domain truncation.*refining.*spacing and steps .*%", str(solution.trace))
    fixed = ps.solve(heston(), PLANE, nodes=20).trace
    assert (len(fixed.grids), fixed.shares) == (1, {})
    assert "nan" not in str(fixed._replace(shares={"spacing and steps": np.inf}))


def test_a_view_at_another_time_keeps_the_points():
    solution = ps.solve(black_scholes(), {"s": [90, 100]}, times=[0.5])
    assert solution.at(t=0.5).value == pytest.approx(call_price([90, 100], maturity=0.5), rel=1e-3)


OVERSIZED = """
import resource, numpy as np, pdesolve as ps
from scipy import stats
from tests.cases import two_assets
resource.setrlimit(resource.RLIMIT_AS, (2_500_000_000,) * 2)
plain, at = two_assets(lambda a, b: a + b), {"a": 1, "b": 1}
both = ps.Jump(1, {"a": lambda a, size: a * np.exp(size), "b": lambda b, size: b * np.exp(size)}, stats.norm(0, 0.1))
for problem, options in [
    (plain, {"nodes": 1000, "times": np.linspace(0, 1, 1001)}),
    (ps.System(**{f"v{k}": plain for k in range(40)}), {"nodes": 2500}),
    (two_assets(1.0, jumps=[both]), {"nodes": 1000}),
    (plain, {"nodes": 5000}),
]:
    try:
        ps.solve(problem, at, steps=10, **options)
    except ps.ProblemError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_solve_that_would_not_fit_is_refused_before_it_allocates():
    lines = subprocess.run(
        [sys.executable, "-c", OVERSIZED], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    causes = ["kept times", "unknowns", "jumps", "this process can still use"]
    assert len(lines) == 4 and all(
        cause in line and "GiB of memory" in line for cause, line in zip(causes, lines)
    )


ABANDONED = """
import sys
from scipy import sparse
from scipy.sparse import linalg
from pdesolve import _clock
from pdesolve.schemes.factors import Factors
line = sparse.diags([-1.0, 2.1, -1.0], [-1, 0, 1], (28, 28))
cube = sparse.kronsum(sparse.kronsum(line, line), line)
try:
    with _clock.Clock(0.05):
        Factors(cube)
except _clock.OutOfTime:
    print("stopped")
    sys.exit(3)
"""


def test_python_exits_cleanly_while_a_factorisation_that_timed_out_is_still_running():
    done = subprocess.run([sys.executable, "-c", ABANDONED], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (3, "stopped\n", "")


def test_blas_has_one_thread_during_a_solve_and_its_own_again_after_a_failure():
    threads = lambda: {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}
    seen = set()

    def terminal(x):
        seen.update(threads())
        return np.nan * x

    problem = ps.Problem(domain={"x": (-np.inf, np.inf)}, horizon=1, terminal=terminal, volatility={"x": 1})
    with threadpool_limits(2, "blas"):
        before = threads()
        with pytest.raises(ps.ProblemError):
            ps.solve(problem, {"x": 0})
        assert (seen, threads()) == ({1} if before else set(), before)
