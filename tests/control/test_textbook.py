"""Control problems as their textbooks state them, against values found by other means."""

from dataclasses import replace

import numpy as np
import pytest

import pdesolve as ps
from benchmarks import control_cases as cases
from benchmarks import control_values as known
from tests.cases import assert_delivers

slow = lambda *given: pytest.param(*given, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("case", "accuracy"),
    [
        (cases.growth, 1e-7),
        (cases.huggett, 5e-6),
        (cases.regulator, 1e-7),
        (cases.almgren_chriss, 2e-6),
        (cases.mean_variance, 1e-7),
        (cases.kim_omberg, 3e-7),
        (cases.de_finetti, 0),
        (cases.dixit, 0),
        (cases.browne, 0),
        (cases.browne_deadline, 0),
        (cases.forest_rotation, 0),
        (cases.cash_management, 0),
        (cases.swing_put, 4e-7),
        (cases.cgmy_finite_variation, 0),
        (cases.cgmy_infinite_variation, 0),
        (cases.cgmy_american, 1e-5),
        (cases.variance_gamma, 0),
        (cases.regimes, 0),
        (cases.regimes_american, 1e-6),
        (cases.zero_sum_game, 0),
        (cases.uncertain_american_butterfly, 1e-5),
        slow(cases.stationary_regulator, 0),
        slow(cases.exchange_rate, 2e-5),
        slow(cases.storage, 2e-5),
        slow(cases.gmwb_yearly, 1e-5),
        (cases.gmwb_continuous, 2e-5),
    ],
    ids=lambda given: getattr(given, "__name__", ""),
)
def test_the_value_is_within_the_tolerance_and_its_estimate(case, accuracy):
    problem, at, exact = case()
    solution = ps.solve(problem, at, timeout=300)
    miss, size = np.abs(solution.value - np.array(exact)), np.abs(exact)
    assert np.all(miss <= (1e-4 + accuracy) * size)
    assert np.all(miss <= 2 * solution.error + (1e-7 + accuracy) * size)


@pytest.mark.slow
def test_davis_and_normans_investor_on_two_axes():
    problem, at, exact = cases.davis_norman()
    solution = ps.solve(problem, at, rtol=1e-3, timeout=300)
    assert abs(solution.value - exact) <= solution.error <= 1e-3 * abs(exact)


def test_a_bolder_investor_with_lower_costs_who_starts_by_selling():
    problem = replace(
        cases.davis_norman()[0],
        drift={"x": lambda x, c: 0.04 * x - c, "y": lambda y: 0.09 * y},
        volatility={"y": lambda y: 0.3 * y},
        source=lambda c: -2 / np.sqrt(c),
        discount=0.08,
        floor=[ps.Singular({"x": -1.005, "y": 1}), ps.Singular({"x": 0.995, "y": -1})],
    )
    exact = known.davis_norman(1, 0.04, 0.09, 0.3, 0.08, -0.5, 0.005, 0.005)
    assert_delivers(ps.solve(problem, {"x": 1, "y": 1}, rtol=1e-3, timeout=300), exact, 1e-3)


def test_consumption_is_held_to_income_at_the_borrowing_limit():
    problem, _, _ = cases.huggett()
    solution = ps.solve(problem, {"a": -0.15, "z": [0.1, 0.2]}, rtol=1e-3)
    poor, rich = solution.policy["c"]
    assert poor == pytest.approx(0.1 - 0.03 * 0.15, rel=1e-9)
    assert poor < rich < 0.2 - 0.03 * 0.15


def test_the_growth_model_rests_where_the_return_is_the_discount():
    steady = (0.3 / 0.1) ** (1 / 0.7)
    solution = ps.solve(cases.growth()[0], {"k": steady})
    assert solution.policy["c"] == pytest.approx(steady**0.3 - 0.05 * steady, rel=1e-3)


def test_the_growth_model_is_solved_on_a_given_grid_too():
    problem, at, exact = cases.growth()
    assert ps.solve(problem, at, nodes=200).value == pytest.approx(exact, rel=1e-3)


def assert_placed(thresholds, positions, sides):
    assert [own.side for own in thresholds] == sides
    for own, exact in zip(thresholds, positions):
        assert abs(own.position - exact) <= own.error < 1e-2 * abs(exact)


def test_dividends_start_at_de_finettis_barrier():
    problem, at, _ = cases.de_finetti()
    solution = ps.solve(problem, at, rtol=1e-5)
    assert_placed(solution.thresholds, [known.de_finetti(0, 0.5, 0.8, 0.08)[1]], ["above"])
    assert solution.exercised.tolist() == [False, False, True]
    assert solution.thresholds[0].target is None


def test_cash_is_sent_from_the_bands_edges_to_its_targets():
    problem, _, _ = cases.cash_management()
    solution = ps.solve(problem, {"x": [-1, 0, 2]})
    low, high = solution.thresholds
    assert_placed([low, high], [-0.54585002, 1.23735632], ["below", "above"])
    assert (low.obstacle, high.obstacle) == ("cap[0]", "cap[1]")
    for own, exact in ((low, 0.28241658), (high, 0.35382575)):
        assert abs(own.target - exact) <= own.target_error + 1e-5 < 1e-3
    assert solution.exercised.tolist() == [True, False, True]
    assert solution.policy["z"][[0, 2]] == pytest.approx([1.28241658, 2 - 0.35382575], rel=1e-3)


def test_a_firm_enters_and_exits_at_dixits_prices():
    problem, at, _ = cases.dixit()
    entry, leaving = ps.solve(problem, at).thresholds
    assert (entry.state, leaving.state) == ({"on": 0}, {"on": 1})
    assert_placed([leaving, entry], known.dixit(1.0, 0.01, 0.2, 0.05, 1, 4, 1)[1], ["below", "above"])


@pytest.mark.slow
def test_a_market_maker_whose_value_is_a_millionth_of_its_terminal_data():
    problem, at, exact = cases.market_maker()
    assert ps.solve(problem, at, atol=0, timeout=300).value == pytest.approx(exact, rel=1e-4)


def test_a_market_maker_quotes_the_known_spreads():
    problem, _, _ = cases.market_maker(horizon=30)
    solution = ps.solve(problem, {"q": [0, 5]})
    exact = known.market_maker(10, 30, 0.3, 0.01, 0.9, 0.3)
    assert solution.value == pytest.approx(exact[[10, 15]], rel=1e-4)
    bids = np.log1p(0.01 / 0.3) / 0.01 + np.log(exact[[11, 16]] / exact[[10, 15]]) / 0.01
    assert solution.policy["b"] == pytest.approx(bids, rel=1e-3)


@pytest.mark.parametrize("price", [False, True], ids=["on a line", "in the logarithm of a price"])
@pytest.mark.parametrize("year", [1.0, 3e7], ids=["years", "seconds"])
def test_a_regulator_holds_a_state_that_would_run_away_at_an_infinite_cost(price, year):
    """dz = (z + a)dt + 0.4 dW at the cost z² + 3a², whose value is P(z² + σ²/ρ) by Riccati's equation."""
    z, unit = (np.log, lambda x: x) if price else (lambda x: x, lambda x: 1.0)
    problem = ps.Problem(
        domain={"x": (0 if price else -np.inf, np.inf)},
        horizon=np.inf,
        drift={"x": lambda x, a: (z(x) + a + 0.08 * price) * unit(x) / year},
        volatility={"x": lambda x: 0.4 * unit(x) / year**0.5},
        source=lambda x, a: (z(x) ** 2 + 3 * a**2) / year,
        discount=0.04 / year,
        control=ps.Minimize(a=ps.Interval(-np.inf, np.inf)),
    )
    curvature = 3 * (0.98 + np.sqrt(0.98**2 + 1 / 3))
    assert ps.solve(problem, {"x": 1.5}).value == pytest.approx(curvature * (z(1.5) ** 2 + 4), rel=1e-4)


@pytest.mark.parametrize("risk", [0.0, 0.2])
def test_a_borrowing_limit_of_zero_is_like_any_other(risk):
    """With an income, wealth does not rest at 0, and consumption is not in proportion to it."""

    def value(limit):
        problem = ps.Problem(
            domain={"a": (limit, np.inf), "z": ps.Discrete([0.5, 1.0], rates=[[-1.2, 1.2], [1.2, -1.2]])},
            horizon=np.inf,
            drift={"a": lambda a, z, c: z + 0.03 * (a - limit) - c},
            volatility={"a": lambda a: risk * (a - limit)} if risk else {},
            source=lambda c: -1 / c,
            discount=0.05,
            control=ps.Maximize(c=ps.Interval(0, np.inf)),
        )
        return ps.solve(problem, {"a": limit + 1.0, "z": 0.5}).value

    assert value(0.0) == pytest.approx(value(-1.0), rel=2e-4)
