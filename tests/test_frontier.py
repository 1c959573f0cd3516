"""Many axes, many events and decisions in two dimensions, against values found without finite differences."""

import numpy as np
import pytest

import pdesolve as ps
from benchmarks import frontier, hard, paper_cases
from tests import hard_values

slow = lambda given: pytest.param(given, marks=pytest.mark.slow)
QUICK = (frontier.american_put_on_the_minimum, frontier.convertible)


@pytest.mark.parametrize("case", [case if case in QUICK else slow(case) for case in frontier.CASES])
def test_the_value_is_within_the_tolerance(case):
    problem, at, exact, rtol = case()
    assert ps.solve(problem, at, rtol=rtol, timeout=120).value == pytest.approx(exact, rel=rtol)


@pytest.mark.parametrize("name", hard.works())
def test_what_was_slow_is_within_the_tolerance(name):
    work = hard.works()[name]
    assert ps.solve(work.problem, work.at, rtol=work.rtol).value == pytest.approx(work.truth, rel=work.rtol)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "derive"),
    [
        ("Asian call, 12 fixings", hard_values.asian),
        ("Lookback, 12 fixings", hard_values.lookback),
        ("Three-asset worst-of", hard_values.worst_of),
        ("Barrier watched on 252 days", hard_values.daily_barrier),
        ("Portfolio with Heston volatility", hard_values.heston_portfolio),
    ],
)
def test_those_values_are_right(name, derive):
    assert derive() == pytest.approx(hard.works()[name].truth, rel=1e-6)


@pytest.mark.filterwarnings("ignore::pdesolve.ModelWarning")
@pytest.mark.parametrize(
    "name",
    [
        "long good deal",
        "strongly correlated hedge",
        "digital bond",
        "worthless put",
        "high Sharpe ratio",
        "bond option with total loss",
        "good deal with total loss",
        "higher Sharpe ratio",
        "untraded good deal",
        slow("skewed Heston hedge"),
    ],
)
def test_the_papers_models_hold_at_the_edges_of_their_range(name):
    model, exact = paper_cases.CASES[name]
    found = model.solve(timeout=120).values
    # A worthless claim is held to the default atol, which its data set.
    atol = {"worthless put": 1e-7, "good deal with total loss": 2e-6}.get(name, 0)
    assert {output: found[output] for output in exact} == pytest.approx(exact, rel=1.05e-4, abs=atol)
    assert np.isfinite(list(found.values())).all()
