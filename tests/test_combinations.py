"""Features used together, hard coefficients, events and stationary problems, each against an oracle."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import brentq
from scipy.stats import ncx2, norm

import pdesolve as ps
from benchmarks import statements
from benchmarks.peers import american_by_integral_equation
from benchmarks.statements import POSITIVE, REAL
from pdesolve.problems.standard import AmericanOption, BlackScholes, Heston, MertonJump

MARKET = {"strike": 100, "maturity": 1, "rate": 0.05, "volatility": 0.2}
CALL = statements.european_call(**MARKET)
PUT = replace(CALL, terminal=lambda s: np.maximum(100 - s, 0))
AT = {"s": 100}


def holds(problem, expected, at=AT, rtol=1e-4):
    """Solve to `rtol`, and require the true error to be within it."""
    solution = ps.solve(problem, at=at, rtol=rtol)
    np.testing.assert_allclose(solution.value, expected, rtol=rtol)
    return solution


def black_scholes(spot=100, **changes):
    return BlackScholes(spot=spot, **MARKET | changes).exact().price


def american(**changes):
    return american_by_integral_equation(AmericanOption(**{"spot": 100, "kind": "put"} | MARKET | changes))[0]


def present_value(function, time, breaks=()):
    """Of function(s) paid at `time`, by quadrature over the lognormal law; `breaks` are its kinks."""
    mean, deviation = np.log(100) + 0.03 * time, 0.2 * np.sqrt(time)
    points = [(np.log(x) - mean) / deviation for x in breaks] or None
    integrand = lambda z: function(np.exp(mean + deviation * z)) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return np.exp(-0.05 * time) * quad(integrand, -9, 9, points=points)[0]


class TestTogether:
    def test_american_call_with_jumps_is_european_without_dividends(self):
        model = MertonJump.example()
        holds(replace(model.problem(), floor=lambda s: np.maximum(s - 100, 0)), model.exact().price)

    def test_american_call_that_can_jump_to_ruin_is_one_at_a_higher_rate(self):
        payoff = lambda s: np.maximum(s - 100, 0)
        ruin = ps.Jump(0.1, to={"s": lambda s: 0 * s})
        problem = replace(CALL, drift={"s": lambda s: (0.05 + 0.1 - 0.2) * s}, jumps=[ruin], floor=payoff)
        holds(problem, american(kind="call", rate=0.15, dividend_yield=0.2))

    def test_american_put_on_a_geometric_mean_reduces_to_one_dimension(self):
        payoff = lambda s1, s2: np.maximum(100 - np.sqrt(s1 * s2), 0)
        problem = replace(statements.spread(1, 0.05, 0.2, 0.3, 0.5), terminal=payoff, floor=payoff)
        variance = (0.04 + 0.09 + 0.06) / 4
        expected = american(volatility=variance**0.5, dividend_yield=(0.04 + 0.09) / 4 - variance / 2)
        solution = holds(problem, expected, at={"s1": 100, "s2": 100})
        assert solution.at(s1=[70, 100], s2=[70, 100]).exercised.tolist() == [True, False]

    @pytest.mark.parametrize(("optimum", "sigma"), [(ps.Maximize, 0.3), (ps.Minimize, 0.15)])
    def test_american_put_under_uncertain_volatility_takes_an_end_of_the_range(self, optimum, sigma):
        problem = replace(
            PUT,
            volatility={"s": lambda s, sigma: sigma * s},
            control=optimum(sigma=[0.15, 0.3]),
            floor=PUT.terminal,
        )
        assert holds(problem, american(volatility=sigma)).policy["sigma"] == sigma

    def test_compound_option_as_a_system_with_an_event_matches_quadrature(self):
        exercise = ps.Event(0.5, value=lambda call: np.maximum(call - 6, 0))
        solved = ps.solve(ps.System(call=CALL, compound=replace(CALL, terminal=0, events=[exercise])), at=AT)
        gain = lambda s: black_scholes(s, maturity=0.5) - 6
        expected = present_value(lambda s: max(gain(s), 0), 0.5, [brentq(gain, 50, 150)])
        assert solved["compound"].value == pytest.approx(expected, rel=1e-4)
        assert solved["call"].value == pytest.approx(black_scholes(), rel=1e-4)

    def test_regime_switch_with_a_dividend_is_a_mixture_over_the_switching_time(self):
        wild = replace(
            CALL, volatility={"s": lambda s: 0.4 * s}, events=[ps.Event(0.3, to={"s": lambda s: 0.95 * s})]
        )
        calm = replace(
            wild, volatility=CALL.volatility, jumps=[ps.Jump(0.8, to={"s": lambda s: s}, into="wild")]
        )
        given = lambda time: black_scholes(95, volatility=np.sqrt(0.04 * time + 0.16 * (1 - time)))
        expected = np.exp(-0.8) * given(1) + quad(lambda w: 0.8 * np.exp(-0.8 * w) * given(w), 0, 1)[0]
        assert ps.solve(ps.System(wild=wild, calm=calm), at=AT)["calm"].value == pytest.approx(
            expected, rel=1e-4
        )

    def test_control_in_three_dimensions_pushes_along_the_gradient(self):
        weights, sigma = np.array([0.6, -0.3, 0.2]), np.array([0.2, 0.3, 0.25])
        problem = ps.Problem(
            domain=dict.fromkeys("xyz", REAL),
            horizon=1,
            terminal=lambda x, y, z: norm.cdf(0.6 * x - 0.3 * y + 0.2 * z),
            drift={"x": lambda phi: phi[0], "y": lambda phi: phi[1], "z": lambda phi: phi[2]},
            volatility=dict(zip("xyz", sigma)),
            correlation={("x", "y"): 0.4},
            control=ps.Maximize(phi=ps.Ball(0.5, 3)),
        )
        variance = np.sum((weights * sigma) ** 2) + 2 * 0.4 * np.prod((weights * sigma)[:2])
        solution = holds(problem, norm.cdf(0.5 * 0.7 / np.sqrt(1 + variance)), dict.fromkeys("xyz", 0.0))
        np.testing.assert_allclose(solution.policy["phi"], 0.5 * weights / 0.7, atol=2e-3)


class TestHardCoefficients:
    @pytest.mark.parametrize(
        "changes",
        [
            {"mean_reversion": 0.5, "variance_volatility": 1.0, "variance": 0.04, "long_variance": 0.04},
            {"variance": 0.0},
            {"correlation": -1.0},
            {"correlation": 1.0},
        ],
        ids=["Feller ratio 0.04", "no variance today", "correlation -1", "correlation +1"],
    )
    def test_heston_matches_its_fourier_integral(self, changes):
        model = replace(Heston.example(), **changes)
        holds(model.problem(), model.exact().price, model.at())

    @pytest.mark.parametrize("rho", [-1, 1])
    def test_perfectly_correlated_spread_matches_margrabe(self, rho):
        expected = black_scholes(strike=95, rate=0, volatility=0.3 - 0.1 * rho)
        holds(statements.spread(1, 0.05, 0.3, 0.1, rho), expected, {"s1": 100, "s2": 95})

    def test_geometric_asian_call_with_no_diffusion_in_the_average_matches_its_closed_form(self):
        problem = replace(
            CALL,
            domain={"s": POSITIVE, "a": REAL},
            terminal=lambda a: 100 * np.maximum(np.expm1(a), 0),
            drift={**CALL.drift, "a": lambda s: np.log(s / 100)},
        )
        expected = black_scholes(volatility=0.2 / np.sqrt(3), dividend_yield=0.05 / 2 + 0.04 / 12)
        holds(problem, expected, {"s": 100, "a": 0})

    def test_tabulated_local_volatility_matches_the_model_that_it_was_sampled_from(self):
        times, spots = np.array([0, 0.3, 0.7, 1]), np.geomspace(1, 1000, 1500)
        level = np.array([2.5, 1.5, 2.2, 1.8])
        table = RegularGridInterpolator((times, spots), level[:, None] / np.sqrt(spots))
        volatility = lambda t, s: s * table((np.clip(t, 0, 1), np.clip(s, 1, 1000)))
        # A square-root process, on a clock that runs at level(t)².
        x = 4 * 100 / quad(lambda t: np.interp(t, times, level) ** 2, 0, 1, points=times[1:-1])[0]
        expected = 100 * (ncx2.sf(x, 4, x) - ncx2.cdf(x, 2, x))
        holds(replace(CALL, drift={}, discount=0, volatility={"s": volatility}), expected)

    @pytest.mark.parametrize("sigma", [0.01, 0.003])
    def test_strong_drift_carries_a_kink_without_smearing_it(self, sigma):
        market = {"strike": 100 * np.exp(0.3), "rate": 0.3, "volatility": sigma}
        holds(statements.european_call(**MARKET | market), black_scholes(**market))

    def test_kink_carried_over_hundreds_of_deviations_is_followed_or_refused_not_smeared(self):
        market = {"strike": 100 * np.exp(0.3), "maturity": 1, "rate": 0.3, "volatility": 0.001}
        holds(problem := statements.european_call(**market), black_scholes(**market))
        with pytest.raises(ps.ConvergenceError, match="limit on work"):
            ps.solve(problem, at=AT, max_work=1e8, times=[0.5])  # A kept time keeps the axis still.

    def test_drift_with_no_diffusion_transports_the_payoff(self):
        x = np.array([-3.5, -3.0, -2.0])
        problem = ps.Problem(domain={"x": REAL}, horizon=1, terminal=lambda x: np.exp(-x * x), drift={"x": 3})
        holds(problem, np.exp(-((x + 3) ** 2)), {"x": x})


class TestEvents:
    @pytest.mark.parametrize("kind", ["call", "put"])
    @pytest.mark.parametrize("cash", [4, 90])
    def test_cash_dividend_matches_quadrature(self, kind, cash):
        dividend = ps.Event(0.4, to={"s": lambda s: s - cash})
        after = lambda s: black_scholes(max(s - cash, 1e-12), strike=100 - cash, maturity=0.6, kind=kind)
        problem = BlackScholes(spot=100, kind=kind, **MARKET | {"strike": 100 - cash}).problem()
        holds(replace(problem, events=[dividend]), present_value(after, 0.4, [cash]))

    def test_dividend_today_lowers_the_spot(self):
        holds(replace(CALL, events=[ps.Event(0, to={"s": lambda s: s - 5})]), black_scholes(95))

    def test_dividend_at_the_horizon_raises_the_strike(self):
        holds(replace(CALL, events=[ps.Event(1, to={"s": lambda s: s - 5})]), black_scholes(strike=105))

    def test_coupon_bond_under_vasicek_is_the_sum_of_its_zero_bonds(self):
        dates, kappa, theta, sigma = np.arange(0, 5.5, 0.5), 0.3, 0.05, 0.02
        bond = ps.Problem(
            domain={"r": REAL},
            horizon=5,
            terminal=100,
            drift={"r": lambda r: kappa * (theta - r)},
            volatility={"r": sigma},
            discount=lambda r: r,
            events=[ps.Event(date, value=lambda u: u + 3) for date in dates],
        )
        b = -np.expm1(-kappa * dates) / kappa
        zeros = np.exp(
            (theta - sigma**2 / kappa**2 / 2) * (b - dates) - (sigma * b) ** 2 / kappa / 4 - 0.03 * b
        )
        holds(bond, 3 * zeros.sum() + 100 * zeros[-1], {"r": 0.03}, rtol=1e-6)

    def test_bermudan_put_with_one_early_date_matches_quadrature(self):
        gain = lambda s: 100 - s - black_scholes(s, maturity=0.5, kind="put")
        expected = black_scholes(kind="put") + present_value(
            lambda s: max(gain(s), 0), 0.5, [brentq(gain, 50, 100)]
        )
        holds(replace(PUT, events=[ps.Event(0.5, value=lambda s, u: np.maximum(u, 100 - s))]), expected)

    def test_bermudan_puts_approach_the_american_at_first_order_in_the_dates(self):
        exercise = lambda s, u: np.maximum(u, 100 - s)
        schedules = ([ps.Event(k / n, value=exercise) for k in range(n + 1)] for n in (16, 32))
        gaps = [
            american() - ps.solve(replace(PUT, events=dates), at=AT, rtol=1e-5).value for dates in schedules
        ]
        assert np.log2(gaps[0] / gaps[1]) == pytest.approx(1, abs=0.1)

    def test_discrete_barrier_matches_quadrature(self):
        dates = np.array([0.25, 0.5, 1.0])
        checks = [ps.Event(date, value=lambda s, u: np.where(s < 115, u, 0)) for date in (0, *dates)]
        limits, covariance = np.log(1.15) - 0.03 * dates, 0.04 * np.minimum.outer(dates, dates)
        # Given the middle date, the other two are independent.
        first = lambda x: norm.cdf(limits[0], x / 2, np.sqrt(covariance[0, 0] / 2))
        last = lambda x: norm.cdf(limits[2], x, np.sqrt(covariance[2, 2] - covariance[1, 1]))
        survival = quad(
            lambda x: first(x) * last(x) * norm.pdf(x, 0, np.sqrt(covariance[1, 1])), -2, limits[1]
        )[0]
        holds(replace(CALL, terminal=1, events=checks), np.exp(-0.05) * survival)

    def test_barrier_checked_today_kills_a_spot_beyond_it(self):
        problem = replace(CALL, events=[ps.Event(0, value=lambda s, u: np.where(s < 115, u, 0))])
        values = ps.solve(problem, at={"s": [114, 116]}).value
        np.testing.assert_allclose(values, [black_scholes(114), 0], rtol=1e-4, atol=1e-6)


class TestStationary:
    @staticmethod
    def perpetual_put(s, sigma):
        power = 2 * 0.05 / sigma**2
        boundary = 100 * power / (1 + power)
        return np.where(s > boundary, (100 - boundary) * (s / boundary) ** -power, 100 - s)

    def test_perpetual_put_matches_its_closed_form(self):
        s = np.array([60.0, 80.0, 100.0, 150.0])
        problem = replace(statements.american_put(**MARKET), horizon=np.inf)
        assert holds(problem, self.perpetual_put(s, 0.2), {"s": s}).exercised.tolist() == [
            True,
            False,
            False,
            False,
        ]

    def test_perpetual_put_with_a_control_takes_the_highest_volatility(self):
        problem = replace(
            statements.american_put(**MARKET),
            horizon=np.inf,
            volatility={"s": lambda s, sigma: sigma * s},
            control=ps.Maximize(sigma=[0.1, 0.2, 0.3]),
        )
        holds(problem, self.perpetual_put(100.0, 0.3))

    @pytest.mark.parametrize("best", [None, lambda u_x: -u_x / 2], ids=["searched", "given"])
    def test_regulator_matches_the_riccati_equation(self, best):
        problem = ps.Problem(
            domain={"x": REAL},
            horizon=np.inf,
            drift={"x": lambda push: push},
            volatility={"x": 0.5},
            discount=0.1,
            source=lambda x, push: x**2 + push**2,
            control=ps.Minimize(push=ps.Interval(*REAL), best=best),
        )
        x, p = np.array([-1.0, 0.5]), (np.sqrt(0.1**2 + 4) - 0.1) / 2
        solution = holds(problem, p * (x**2 + 0.5**2 / 0.1), {"x": x})
        np.testing.assert_allclose(solution.policy["push"], -p * x, rtol=1e-3)
