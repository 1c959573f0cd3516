import functools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import pdesolve as ps
from tests.cases import assert_delivers, black_scholes, call_price, heston


def in_place(s):
    s -= 100
    s[s < 0] = 0
    return s


class Contract:
    strike = 100

    def payoff(self, s):
        return np.maximum(s - self.strike, 0)

    def __call__(self, s, /):
        return self.payoff(s)


PAYOFFS = {
    "max": lambda s: max(s - 100, 0),
    "if": lambda s: s - 100 if s > 100 else 0,
    "math": lambda s: max(math.exp(math.log(s)) - 100, 0.0),
    "np.max of a list": lambda s: np.max([s - 100, 0]),
    "list": lambda s: [max(x - 100, 0) for x in s],
    "pandas": lambda s: pd.Series(s - 100).clip(lower=0),
    "changes its argument": in_place,
    "default": lambda s, strike=100: np.maximum(s - strike, 0),
    "partial": functools.partial(lambda strike, s, t: np.maximum(s - strike * t, 0), 50, t=2),
    "method": Contract().payoff,
    "object": Contract(),
    "keyword only": lambda *, s: np.maximum(s - 100, 0),
    "vectorize": np.vectorize(lambda s: max(s - 100.0, 0.0)),
    "masked": lambda s: np.ma.masked_less(s - 100, 0).filled(0),
}


@pytest.mark.parametrize("form", PAYOFFS)
def test_payoffs_are_accepted_as_people_write_them(form):
    assert_delivers(ps.solve(black_scholes(PAYOFFS[form]), at={"s": 100}), call_price(100))


VOLATILITIES = {
    "if": (lambda s, t: (0.1 if t < 0.37 else 0.3) * s, 0.37 * 0.01 + 0.63 * 0.09),
    "where": (lambda s, t: np.where(t < 0.37, 0.1, 0.3) * s, 0.37 * 0.01 + 0.63 * 0.09),
    "table": (lambda s, t: [0.1, 0.2, 0.3, 0.3][int(3 * t)] * s, 0.14 / 3),
    "math": (lambda s, t: 0.2 * math.exp(-t) * s, 0.02 * (1 - math.exp(-2))),
    "spline": (lambda s, t: CubicSpline([0, 1], [0.1, 0.4])(t) * s, 0.07),
    "unused t": (lambda s, t: -0.2 * s, 0.04),
}


@pytest.mark.parametrize("form", VOLATILITIES)
def test_term_structures_are_accepted_as_people_write_them(form):
    volatility, variance = VOLATILITIES[form]
    solution = ps.solve(black_scholes(volatility={"s": volatility}), at={"s": 100}, rtol=1e-5)
    assert_delivers(solution, call_price(100, sigma=variance**0.5), 1e-5)


def test_integers_lists_and_pandas_values_are_numbers():
    row = pd.Series({"maturity": 1, "rate": 0})
    spec = black_scholes(
        maturity=row["maturity"], rate=row["rate"], domain={"s": [0, np.inf]}, kinks={"s": 100}
    )
    for spots in ([90, 110], pd.Series([90, 110], index=["a", "b"]), range(90, 111, 20)):
        assert_delivers(ps.solve(spec, at={"s": spots}), call_price([90, 110], rate=0))


def test_scalar_functions_of_two_axes_match_their_numpy_form():
    scalar = heston(volatility={"s": lambda s, v: s * math.sqrt(v), "v": lambda v: 0.25 * math.sqrt(v)})
    values = [ps.solve(spec, {"s": 100, "v": 0.04}, nodes=20, steps=8).value for spec in (scalar, heston())]
    assert values[0] == pytest.approx(values[1], rel=1e-12)


def test_a_problem_keeps_its_own_copy_of_the_dicts_it_was_given():
    drift = {"s": lambda s: 0.03 * s}
    spec = black_scholes(drift=drift)
    drift["s"] = 0.0
    assert_delivers(ps.solve(spec, at={"s": 100}), call_price(100))
