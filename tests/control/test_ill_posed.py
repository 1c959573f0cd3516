"""A control problem that has no answer, or that is not supported, is refused by name."""

from dataclasses import replace

import numpy as np
import pytest

import pdesolve as ps
from benchmarks import control_cases as cases

LINE, X = (-np.inf, np.inf), {"x": 0.5}
STATES = {"x": LINE, "i": ps.Discrete([0, 1])}
SHIFT = {"x": lambda x, size: x + size}


def plain(**changes):
    spec = {
        "domain": {"x": LINE},
        "horizon": 1,
        "terminal": lambda x: -(x**2),
        "volatility": {"x": 1},
        "discount": 0.1,
    }
    return ps.Problem(**spec | changes)


def trapped(control, **changes):
    return plain(domain={"x": (0, np.inf)}, control=ps.Maximize(q=control), **{"volatility": {}} | changes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: plain(floor=ps.Impulse({"x": 0}, 0.1)), "floor can be used again and again at a profit"),
        (
            lambda: plain(horizon=np.inf, cap=ps.Impulse({"x": lambda y: y}, -1, y=ps.Interval(0, 1))),
            "at a profit",
        ),
        (lambda: plain(floor=[ps.Singular({"x": 1}, 1), ps.Singular({"x": -1}, -0.5)]), "at a profit"),
        (
            lambda: plain(domain=STATES, floor=ps.Impulse({"i": lambda i: 1 - i}, lambda i: 2 * i - 0.5)),
            "at a profit",
        ),
        (lambda: trapped([1, 2], drift={"x": lambda q: -q}), "no admissible control"),
        (
            lambda: trapped(ps.Interval(1, 2), drift={"x": lambda q: -q}, source=lambda q: np.log(q)),
            "no admissible control",
        ),
        (lambda: trapped([1, 2], volatility={"x": lambda q: q}), "no admissible control"),
        (
            lambda: trapped(ps.Interval(1, lambda x: x), drift={"x": lambda q: q}),
            '"q" has no admissible value at x=',
        ),
        (
            lambda: plain(domain=STATES, jumps=[ps.Jump(1, {"i": lambda i: i + 1})]),
            r'jumps\[0\] leaves the Discrete axis "i" at i=1',
        ),
        (
            lambda: plain(domain=STATES, events=[ps.Event(0.5, {"i": lambda i: i + 0.5})]),
            "leaves a Discrete axis",
        ),
        (
            lambda: plain(
                domain=STATES, events=[ps.Event(0.5, {"i": lambda z: z}, control=ps.Maximize(z=[5]))]
            ),
            "has no choice",
        ),
        (
            lambda: plain(domain={"x": ps.Discrete([0, 1], [[0.9, 0.1], [0.2, 0.8]])}),
            "not a generator: row 0 adds up to 1",
        ),
        (lambda: plain(domain={"x": ps.Discrete([0, 1], [[1, -1], [1, -1]])}), "negative rate"),
        (lambda: plain(domain={"x": ps.Discrete([0, 1], [[0]])}), "2 × 2 matrix"),
        (lambda: plain(domain={"x": ps.Discrete([1, 1])}), "distinct values"),
        (lambda: plain(domain={"x": ps.Discrete([0, 1])}), "Discrete axis, and takes no volatility"),
        (lambda: plain(domain={"x": ps.Discrete([0, 1])}, volatility={}), r"0.5, which is none of \[0, 1\]"),
        (lambda: plain(domain=STATES, floor=ps.Singular({"i": 1})), "cannot push along a Discrete axis"),
        (lambda: plain(domain=STATES, source=lambda u_i: u_i), 'unknown parameter "u_i"'),
        (lambda: plain(floor=ps.Impulse({"z": 0})), '"z", which is not an axis'),
        (lambda: plain(floor=ps.Impulse({"x": 0}, -1, y=[1, 2])), 'has a parameter "y"'),
        (lambda: plain(floor=ps.Impulse({"x": 0}, lambda x: np.sqrt(x) - 9)), "floor.payoff is NaN"),
        (
            lambda: plain(floor=ps.Impulse({"x": 0}, -1), events=[ps.Event(0, value=lambda u: u)]),
            "event at time 0",
        ),
        (lambda: plain(jumps=[ps.Levy(lambda size: abs(size) ** -3.2, SHIFT)]), "no Levy measure.*toward 0"),
        (lambda: plain(jumps=[ps.Levy(lambda size: 1 + 0 * size, SHIFT)]), "no Levy measure.*toward -inf"),
        (lambda: plain(jumps=[ps.Levy(lambda size: np.exp(-abs(size)) / size, SHIFT)]), "not negative"),
        (
            lambda: plain(jumps=[ps.Levy(lambda size: np.exp(-(size**2)), {"x": lambda size: size})]),
            "at a size of 0",
        ),
        (
            lambda: plain(
                source=lambda a, b: a * b, control=[ps.Maximize(a=[1], best=lambda x: x), ps.Minimize(b=[1])]
            ),
            "game",
        ),
        (
            lambda: plain(source=lambda a: a, control=[ps.Maximize(a=[1]), ps.Minimize(a=[1])]),
            "names two things",
        ),
        (
            lambda: plain(source=lambda a: a, control=ps.Maximize(a=ps.Interval(0, np.inf))),
            "optimum is unbounded",
        ),
    ],
)
def test_the_cause_is_named(build, message):
    with pytest.raises(ps.ProblemError, match=message):
        problem = build()
        ps.solve(problem, {axis: X.get(axis, 0) for axis in problem.axes})


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (cases.regimes, {"order": 4}, "not supported with a Discrete axis"),
        (cases.variance_gamma, {"order": 6}, "not supported with a Levy measure"),
        (cases.exchange_rate, {"scheme": "douglas"}, "not supported with an Impulse"),
        (cases.regimes, {"derivatives": ["i"]}, "no derivative along the Discrete axis"),
        (cases.regimes, {"grid": {"i": [0, 1, 2, 3]}, "nodes": 9}, "nodes are its values"),
    ],
)
def test_what_is_not_supported_is_named(case, options, message):
    problem, at, _ = case()
    with pytest.raises(ps.ProblemError, match=message):
        ps.solve(problem, at, **options)


@pytest.mark.parametrize("case", [cases.regimes, cases.variance_gamma, cases.de_finetti])
def test_paths_do_not_follow_the_new_parts(case):
    with pytest.raises(ps.ProblemError, match="simulate does not support"):
        ps.simulate(*case()[:2])


def test_the_order_is_checked_with_a_chain_and_refused_with_a_levy_measure():
    problem, at = replace(cases.regimes()[0], terminal=0), {"s": 9, "i": 0}
    study = ps.check_order(problem, lambda s, i, t: np.exp(-t) * np.sin(np.log(s) + i), at, levels=4)
    assert study.order == pytest.approx(2, abs=0.15)
    with pytest.raises(ps.ProblemError, match="check_order does not support a Levy measure"):
        ps.check_order(cases.variance_gamma()[0], lambda s: s, {"s": 100})


def test_a_control_that_runs_off_through_an_end_at_no_cost_is_refused(monkeypatch):
    """A reflecting end refills the wealth for free. Where the rounds then stop is a matter of rounding."""
    monkeypatch.setattr("pdesolve.schemes.ill_posed._RUN_OFF", 1e3)
    problem = ps.Problem(
        domain={"x": (0.5, 2)},
        horizon=np.inf,
        drift={"x": lambda x, c: 0.03 * x - c},
        volatility={"x": lambda x: 0.2 * x},
        source=lambda c: -1 / c,
        discount=0.1,
        boundary={"x": (ps.Neumann(0), ps.Neumann(0))},
        control=ps.Maximize(c=ps.Interval(0, np.inf)),
    )
    with pytest.raises(ps.ConvergenceError, match='"c" ran off to infinity'):
        ps.solve(problem, {"x": 1}, nodes=21)
