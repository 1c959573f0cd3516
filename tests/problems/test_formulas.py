import inspect
import math

import numpy as np
import pytest

import pdesolve as ps
from pdesolve.problems.formulas import curve, ratio, symbol, user_formula


def test_a_formula_names_only_what_it_depends_on():
    s = symbol("s")
    assert list(inspect.signature(curve(0.2) * s).parameters) == ["s"]
    timed = curve(lambda years: 0.2 + years) * np.sqrt(s)
    assert list(inspect.signature(timed).parameters) == ["t", "s"]
    assert timed(s=4.0, t=0.3) == pytest.approx(1.0)


def test_a_ratio_takes_its_limit_at_zero():
    assert ratio(symbol("x"), symbol("x"), 7.0)(np.array([0.0, 2.0])).tolist() == [7, 1]


@pytest.mark.parametrize(
    "root", [np.sqrt, math.sqrt, lambda price: max(price, 0) ** 0.5, lambda s, n=2: s ** (1 / n)]
)
def test_payoffs_are_accepted_as_people_write_them(root):
    assert user_formula(root, "payoff", ["s", "y"])(s=np.array([4.0, 9.0])).tolist() == [2, 3]


def test_an_unknown_name_is_refused_with_the_known_ones():
    with pytest.raises(ps.ProblemError, match='payoff.*"z".*s, y'):
        user_formula(lambda s, z: s, "payoff", ["s", "y"])
