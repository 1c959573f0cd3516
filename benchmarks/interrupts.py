"""How long Ctrl-C can go unheard, in each kind of work.

Python runs a signal's handler only between its own instructions. So a timer signals every 10 ms during a large solve,
and the longest time between two runs of the handler is kept. A small solve loads the kernels first. Needs POSIX.
"""

import contextlib
import signal
import time
from dataclasses import replace

import numpy as np
from scipy import stats

import pdesolve as ps
from benchmarks import control_cases as control
from benchmarks import frontier
from benchmarks.measure import duration, print_table

#: Each piece of work is stopped after so many seconds.
LIMIT = 4.0


def _stocks(count, **parts):
    """A digital on the first of some stocks, and its point."""
    digital = lambda s: 1.0 * (s[0] > 100)
    problem = frontier.stocks(digital, 1, 0.05, [0] * count, [0.2] * count, lambda i, j: 0.3)
    return replace(problem, **parts), dict.fromkeys(problem.domain, 100)


def _solve(case, nodes, steps=None, **options):
    """Work on a given grid, which is small at first."""
    problem, at = case[:2]
    return lambda large: ps.solve(
        problem, at, nodes=nodes if large else 9, steps=steps and (steps if large else 4), **options
    )


def _batch(large):
    problem, at = _stocks(1, parameters={"k": 100})
    put = lambda a, k: np.maximum(k - a, 0)
    ps.solve(
        replace(problem, terminal=put, floor=put),
        at | {"k": np.linspace(80, 120, 200_000 if large else 20)},
        rtol=1e-5,
    )


def _adjoint(large):
    volatility = lambda a, t, table: a * np.interp(t, np.linspace(0, 1, table.size), table)
    problem, at = _stocks(
        1, volatility={"a": volatility}, parameters={"table": np.full(400 if large else 3, 0.2)}
    )
    ps.solve(problem, at, rtol=1e-8 if large else 1e-2, derivatives=["table"])


def _density(large):
    problem, at = _stocks(3)
    ps.density(problem, at, start=at, rtol=1e-7 if large else 0.3)


def _simulate(large):
    ps.simulate(*_stocks(3), paths=2_000_000 if large else 100, steps=100)


def cases():
    """By name, a function of whether the work is to be large."""
    crash = [ps.Jump(1, {"a": lambda a, size: a * np.exp(size)}, stats.norm(-0.1, 0.2))]
    steered = {"drift": {"a": lambda a, p: p * a}, "control": ps.Maximize(p=np.linspace(0, 0.1, 30))}
    uncertain = {
        "volatility": {"a": lambda a, p: p * a, "b": lambda b: 0.2 * b},
        "control": ps.Maximize(p=[0.1, 0.3]),
    }
    perpetual = {"horizon": np.inf, "source": 1.0}
    return {
        "A line": _solve(_stocks(1), 10**6, 10**5),
        "A line, with an obstacle": _solve(_stocks(1, floor=lambda a: 1 - a / 100), 10**6, 100),
        "A line, with 30 controls": _solve(_stocks(1, **steered), 10**5, 10**4),
        "A line, with jumps": _solve(_stocks(1, jumps=crash), 20_000, 10**4),
        "A Lévy measure": _solve(control.cgmy_american(), 4000, 10**4),
        "An impulse": _solve(control.exchange_rate(), 5000, 1000),
        "A singular control on two axes": _solve(control.gmwb_continuous(), 600, 1000),
        "Decisions on dates": _solve(control.storage(), {"x": 20_000}, 1000),
        "Smoothing an oblique jump": _solve(
            _stocks(3, terminal=lambda a, b, c: 1.0 * (a + b > 2 * c)), 160, 10
        ),
        "ADI on two axes": _solve(_stocks(2), 2000, 10**4),
        "ADI on three axes": _solve(_stocks(3), 160, 10**4),
        "ADI with 30 controls": _solve(_stocks(2, **steered), 700, 10**4),
        "The monotone scheme": _solve(_stocks(2, **uncertain), 700, 10**4),
        "BiCGStab": _solve(_stocks(2), 1000, 1000, scheme="bdf2"),
        "A direct solve": _solve(_stocks(2, **perpetual), 800),
        "Exponential steps on two axes": _solve(_stocks(2), 1000, order=6),
        "Exponential steps on five axes": _solve(_stocks(5), 20, order=6),
        "A batch": _batch,
        "An adjoint": _adjoint,
        "A density": _density,
        "A simulation": _simulate,
    }


class _Stop(BaseException):
    """Stands for KeyboardInterrupt."""


def longest_wait(work):
    """The longest time for which no signal was handled, and how long the work ran."""
    heard = [time.perf_counter()]

    def handle(*_):
        heard.append(time.perf_counter())
        if heard[-1] - heard[0] > LIMIT:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise _Stop

    before = signal.signal(signal.SIGALRM, handle)
    try:
        with contextlib.suppress(_Stop, ps.ConvergenceError):
            signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
            work(True)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    return np.diff([*heard, end := time.perf_counter()]).max(), end - heard[0]


def main() -> None:
    """Print a row for each kind of work."""
    rows = []
    for name, work in cases().items():
        with contextlib.suppress(ps.ConvergenceError):
            work(False)
        rows.append([name, *map(duration, longest_wait(work))])
    print_table(["Work", "Longest wait", "Ran for"], rows)
