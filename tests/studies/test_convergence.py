import math
import pickle

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from tests.cases import black_scholes, call_price, heston

AT = {"s": [90, 100]}


def test_the_table_shows_the_true_error_and_its_order():
    study = ps.convergence(black_scholes(), at={"s": 100}, exact=call_price(100))
    assert [row["error"] for row in study.rows] == [abs(row["value"] - call_price(100)) for row in study.rows]
    assert study.order == pytest.approx(2, abs=0.05)
    assert all(
        word in str(pickle.loads(pickle.dumps(study))) for word in ("nodes", "error", "order", "seconds")
    )


@pytest.mark.parametrize(("refine", "order"), [("space", 2), ("time", 1), ("both", 1)])
def test_the_orders_in_space_and_time_are_separated(refine, order):
    study = ps.convergence(black_scholes(), AT, scheme="implicit", refine=refine)
    assert (study.expected_order, study.exact, study.rows[0]["error"]) == (order, False, None)
    assert study.order == pytest.approx(order, abs=0.1)


def test_an_error_of_mere_rounding_has_no_order():
    assert math.isnan(ps.convergence(black_scholes(lambda s: s), AT, exact=lambda s: s).order)


@pytest.mark.parametrize(
    "options", [{"refine": "all"}, {"levels": 1}, {"levels": 30}, {"exact": [1, 2, 3]}, {"unknown": "b"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ps.ProblemError):
        ps.convergence(black_scholes(), AT, **options)


def smooth(s, t):
    return np.exp(-t) * np.sin(np.log(s)) + 2


SPECS = {
    "barrier": black_scholes(domain={"s": (50, 125)}, boundary={"s": (ps.Neumann(0), ps.Dirichlet(0))}),
    "nonlinear": black_scholes(source=lambda s, u, u_s: 0.1 * u * s * u_s),
    "control": black_scholes(drift={"s": lambda s, a: a * s}, control=ps.Minimize(a=[0, 0.1])),
    "jumps": black_scholes(jumps=[ps.Jump(0.5, {"s": lambda s, size: s * np.exp(size)}, stats.norm(0, 0.1))]),
}


@pytest.mark.parametrize("kind", SPECS)
def test_a_manufactured_source_reveals_the_order(kind):
    study = ps.check_order(SPECS[kind], smooth, AT, levels=3)
    assert study.rows[-1]["error"] < 1e-4
    assert study.order == pytest.approx(2, abs=0.15)


def test_a_manufactured_source_for_a_system_in_two_dimensions():
    system = ps.System(a=heston(), b=heston(source=lambda a, a_v, b: a * a_v - b))
    chosen = {"a": lambda s, v, t: smooth(s, t) * (1 + v), "b": lambda s, v, t: smooth(s, -t) * np.cos(v)}
    study = ps.check_order(system, chosen, {"s": 100, "v": 0.04}, levels=3)
    assert study.order == pytest.approx(2, abs=0.15)
