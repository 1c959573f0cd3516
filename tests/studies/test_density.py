"""The forward equation, against laws that are known and against the backward solve."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

import pdesolve as ps
from benchmarks import control_cases
from pdesolve.problems import IntensityBond
from tests.cases import black_scholes, call, call_price, heston, put

LINE, START = (-np.inf, np.inf), {"s": 100}
LOGNORMAL = stats.lognorm(0.15, scale=100 * np.exp(0.03 - 0.15**2 / 2))


def assert_holds(found, error, exact, rtol=1e-4):
    assert found == pytest.approx(exact, rel=rtol)
    assert np.all(np.abs(found - np.asarray(exact)) <= 2 * error + 1e-3 * rtol * np.abs(exact))


def cir(horizon):
    return ps.Problem(
        domain={"x": (0, np.inf)},
        horizon=horizon,
        terminal=0,
        drift={"x": lambda x: 1.5 * (0.04 - x)},
        volatility={"x": lambda x: 0.3 * np.sqrt(x)},
    )


def test_a_square_root_process_has_the_noncentral_chi_square_law():
    law = ps.density(cir(0.5), {"x": [0.02, 0.04, 0.08]}, {"x": 0.06})
    assert_holds(law.value, law.error, [13.463137151013, 12.379603413981, 5.404757733774])
    assert law.mass == pytest.approx(1, abs=1e-10)


def test_its_long_run_law_is_the_gamma():
    law = ps.density(cir(np.inf), {"x": [0.02, 0.04, 0.08]})
    assert_holds(law.value, law.error, stats.gamma(4 / 3, scale=0.03).pdf([0.02, 0.04, 0.08]))
    assert law.times == (np.inf,)


def test_an_axis_that_is_left_out_is_integrated_out():
    spec = heston(
        drift={"s": lambda s: 0.03 * s, "v": lambda v: 1.5 * (0.04 - v)},
        volatility={"s": lambda s, v: s * np.sqrt(v), "v": lambda v: 0.3 * np.sqrt(v)},
        correlation={("s", "v"): -0.7},
    )
    law = ps.density(spec, {"s": [80, 100, 120]}, {"s": 100, "v": 0.04})
    assert_holds(law.value, law.error, [0.009043225716712, 0.019294314491096, 0.016341204529017])
    assert law.mass == pytest.approx(1, abs=1e-10)
    assert law.expect(lambda v: v) == pytest.approx(0.04, rel=1e-4)


def test_dupires_equation_and_the_density_give_the_cev_smile():
    strikes, calls = [80, 100, 120], [22.615167767777, 9.954019770267, 3.341952138369]
    dupire = ps.Problem(
        domain={"k": (0, np.inf)},
        horizon=1,
        terminal=lambda k: np.maximum(100 - k, 0),
        volatility={"k": lambda k: 2.5 * np.sqrt(k)},
    )
    solution = ps.solve(dupire, {"k": strikes})
    assert_holds(solution.value, solution.error, calls)
    payoffs = list(map(lambda strike: lambda k: np.maximum(k - strike, 0), strikes))
    law = ps.density(dupire, start={"k": 100}, expect=payoffs)
    assert_holds(*(np.array(list(map(own, payoffs))) for own in (law.expect, law.expect_error)), calls)


def test_the_density_is_of_second_order():
    errors = [
        ps.density(black_scholes(), {"s": 110}, START, nodes=n, times=[0.5]).value - LOGNORMAL.pdf(110)
        for n in (81, 161, 321)
    ]
    assert np.log2(np.abs(np.divide(errors[:-1], errors[1:]))) == pytest.approx(2, abs=0.2)


JUMPS = [ps.Jump(0.5, {"s": lambda s, size: s * np.exp(size)}, stats.norm(-0.1, 0.2))]


@pytest.mark.parametrize(
    ("spec", "start"),
    [
        (black_scholes(), START),
        (black_scholes(jumps=JUMPS), START),
        (black_scholes(volatility={"s": lambda s, t: (0.1 + 0.2 * t) * s}), START),
        (black_scholes(domain={"s": (85, np.inf)}, boundary={"s": (ps.Dirichlet(0), None)}), START),
        (heston(), {"s": 100, "v": 0.03}),
    ],
    ids=["plain", "jumps", "timed", "barrier", "heston"],
)
def test_forward_and_backward_prices_agree_on_one_grid(spec, start):
    size = {"nodes": 41, "steps": 20}
    prices = ps.density(spec, start=start, discounted=True, **size)
    assert prices.expect(call) == pytest.approx(ps.solve(spec, start, **size).value, rel=1e-7)
    assert ps.density(spec, start=start, **size).mass == pytest.approx(1, abs=1e-10)


def test_the_tolerance_covers_the_means():
    payoffs = [call, lambda s: s > 111.1, lambda s: s - 100 * np.exp(0.03)]
    prices = ps.density(black_scholes(), start=START, expect=payoffs, discounted=True, rtol=1e-5)
    assert_holds(prices.expect(call), prices.expect_error(call), call_price(100), 1e-5)
    assert prices.expect(payoffs[1]) == pytest.approx(np.exp(-0.03) * LOGNORMAL.sf(111.1), rel=1e-5)
    assert abs(prices.expect(payoffs[2])) < 1e-4
    assert prices.mass == pytest.approx(np.exp(-0.03), rel=1e-5)


def test_mass_that_a_barrier_absorbs_counts_in_a_mean_and_not_in_the_density():
    spec = ps.Problem(
        domain={"x": (0, np.inf)},
        horizon=1,
        terminal=0,
        volatility={"x": 1},
        boundary={"x": (ps.Dirichlet(7), None)},
    )
    law = ps.density(spec, {"x": [0.05, 1]}, {"x": 1}, expect=[lambda x: x])
    assert_holds(law.value, law.error, stats.norm.pdf([0.05, 1], 1) - stats.norm.pdf([0.05, 1], -1))
    assert law.expect(lambda x: x) == pytest.approx(1, rel=1e-4)
    assert law.expect(lambda x: x == 0) == pytest.approx(2 * stats.norm.cdf(-1), rel=1e-3)


def test_a_dividend_moves_the_mass_and_kept_times_see_it():
    spec = black_scholes(put, events=[ps.Event(0.5, to={"s": lambda s: 0.9 * s})])
    law = ps.density(spec, {"s": [80, 95]}, START, times=[0.25])
    assert_holds(law.value, law.error, LOGNORMAL.pdf(np.array([80, 95]) / 0.9) / 0.9)
    early = stats.lognorm(0.075, scale=100 * np.exp(0.25 * (0.03 - 0.15**2 / 2)))
    assert law(0.25, s=102) == pytest.approx(early.pdf(102), rel=1e-3)


@pytest.mark.parametrize("start", [{"x": stats.norm(3, 0.5)}, lambda x: np.exp(-2 * (x - 3) ** 2)])
def test_the_start_may_be_spread_out(start):
    spec = ps.Problem(domain={"x": LINE}, horizon=2, terminal=0, drift={"x": 1}, volatility={"x": 0.5})
    law = ps.density(spec, {"x": [4, 5.5]}, start)
    assert_holds(law.value, law.error, stats.norm.pdf([4, 5.5], 5, 0.75**0.5))


def test_a_markov_chain_has_the_exponential_of_its_generator():
    rates = np.array([[-1, 1, 0], [0.5, -2.5, 2], [3, 0, -3]])
    chain = ps.Problem(domain={"i": ps.Discrete([2, 0, 1], rates)}, horizon=0.7, terminal=0)
    law = ps.density(chain, {"i": [2, 0, 1]}, {"i": 0})
    assert_holds(law.value, law.error, linalg.expm(0.7 * rates)[1])
    steady = ps.density(replace(chain, horizon=np.inf), {"i": [2, 0, 1]})
    assert steady.value == pytest.approx(linalg.expm(99 * rates)[0], rel=1e-6)


def test_lotzs_greens_function_is_the_discounted_density():
    bond = IntensityBond.example()
    prices = ps.density(
        bond.problem(), start=bond.at(), expect=[lambda x: 1 + 0 * x], discounted=True, rtol=1e-6
    )
    assert prices.expect(lambda x: 1 + 0 * x) == pytest.approx(bond.oracle(), rel=1e-6)


def test_the_state_follows_the_optimal_policy():
    """The regulator's gain is tanh of the time left, so x stays normal, with a mean that falls as its cosh."""
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=1.5,
        terminal=0,
        drift={"x": lambda a: a},
        volatility={"x": 0.5},
        source=lambda x, a: x**2 + a**2,
        control=ps.Minimize(a=ps.Interval(*LINE)),
    )
    variance = integrate.quad(lambda t: (0.5 / np.cosh(t)) ** 2, 0, 1.5)[0]
    law = ps.density(spec, {"x": [0.2, 0.9]}, {"x": 1}, rtol=1e-3)
    assert_holds(law.value, law.error, stats.norm.pdf([0.2, 0.9], 1 / np.cosh(1.5), variance**0.5), 1e-3)


def test_an_atom_does_not_loosen_the_tolerance_on_the_density():
    law = ps.density(control_cases.huggett(0.0361, top=2)[0], {"a": 0.2, "z": 0.1}, rtol=2e-3)
    assert law.error < 2.5e-3 * law.value
    assert law.value == pytest.approx(0.20284, rel=2e-3)  # By an upwind scheme of its own, extrapolated.


def test_a_mean_may_name_the_problems_parameters():
    spec = black_scholes(lambda s, k: np.maximum(s - k, 0), parameters={"k": 100})
    prices = ps.density(spec, start=START, expect=[spec.terminal], discounted=True)
    assert prices.expect(spec.terminal) == pytest.approx(call_price(100), rel=1e-4)


def wealth(rate):
    law = ps.density(control_cases.huggett(rate, top=2)[0], expect=[lambda a: a], atol=2e-5, timeout=300)
    assert law.mass == pytest.approx(1, abs=1e-10)
    return law.expect(lambda a: a)


@pytest.mark.slow
def test_huggetts_equilibrium_rate():
    assert optimize.newton(wealth, 0.036, x1=0.0362, tol=2e-6) == pytest.approx(0.0360995, abs=2e-5)


def test_a_density_plots_exports_and_pickles():
    law = pickle.loads(pickle.dumps(ps.density(black_scholes(), {"s": 110}, START, times=[0.5])))
    x, y = law.plot(t=1).lines[0].get_data()
    assert y == pytest.approx(LOGNORMAL.pdf(x), abs=1e-5) and x[0] < 70 < 150 < x[-1]
    stored = law.to_xarray()
    assert stored["density"].dims == ("t", "s") and list(stored["t"]) == [0.5, 1]
    assert float(stored["density"].sel(t=1).integrate("s")) == pytest.approx(1)


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (black_scholes(), {"at": START}, "start is needed"),
        (black_scholes(), {"start": START}, "at or expect is needed"),
        (black_scholes(), {"at": START, "start": {"s": -1}}, r'start\["s"\] has -1, outside'),
        (black_scholes(), {"at": {"s": -1}, "start": START}, "outside the domain"),
        (black_scholes(), {"at": START, "start": {"s": [90, 100]}}, "one point"),
        (black_scholes(), {"at": START, "start": lambda s: 1 - s}, "negative"),
        (black_scholes(floor=call), {"at": START, "start": START}, "does not support a floor"),
        (ps.System(a=black_scholes()), {"at": START, "start": START}, "one Problem"),
        (
            ps.Problem(domain={"i": ps.Discrete([0, 1], np.zeros((2, 2)))}, horizon=np.inf),
            {"at": {"i": 0}},
            "depends on where the state starts",
        ),
    ],
)
def test_what_has_no_density_is_refused(spec, options, message):
    with pytest.raises(ps.ProblemError, match=message):
        ps.density(spec, **options)


def test_a_state_that_wanders_off_has_no_long_run_law():
    with pytest.raises(ps.ProblemError, match="wanders off"):
        ps.density(ps.Problem(domain={"x": LINE}, horizon=np.inf, volatility={"x": 1}), {"x": 0}, timeout=5)
