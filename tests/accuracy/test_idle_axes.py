"""An unknown that others read needs few nodes along an axis on which it does not depend."""

from dataclasses import replace

import numpy as np
import pytest

import pdesolve as ps
from pdesolve.operators.mesh import Mesh
from tests.cases import assert_delivers

LINE, AT = (-np.inf, np.inf), {"x": 0.3, "y": 0.5}


@pytest.fixture
def narrowed(monkeypatch):
    seen, original = set(), Mesh.narrowed

    def narrow(mesh, idle):
        seen.update(mesh.grid.names[axis] for axis in idle)
        return original(mesh, idle)

    monkeypatch.setattr(Mesh, "narrowed", narrow)
    return seen


def system(terminal, source, reversion=0.0, **parts):
    """x and y are Brownian motions, of which y may revert. `a` is the mean of its data, and b earns from it."""
    shared = parts | {
        "domain": {"x": LINE, "y": LINE},
        "horizon": 1,
        "volatility": {"x": 1, "y": 1},
        "drift": {"y": lambda y: -reversion * y},
    }
    return ps.System(
        a=ps.Problem(terminal=terminal, **shared), b=ps.Problem(terminal=0, source=source, **shared)
    )


def test_its_values_and_slopes_reach_the_others_and_the_user_on_the_whole_grid(narrowed):
    solution = ps.solve(system(lambda y: np.sin(y), lambda x, a, a_x, a_y: x * (a + a_y) + a_x), AT)
    assert narrowed == {"x"}
    assert_delivers(solution["a"], a := np.exp(-0.5) * np.sin(0.5))
    assert_delivers(solution["b"], 0.3 * np.exp(-0.5) * (np.sin(0.5) + np.cos(0.5)))
    assert solution["a"].values.shape == solution["b"].values.shape
    assert solution["a"](x=2.0, y=0.5) == pytest.approx(a, rel=1e-4)
    assert solution["a"].derivative("t") == pytest.approx(a / 2, rel=1e-2)


def test_an_axis_that_it_has_merely_forgotten_by_today_is_not_idle(narrowed):
    solution = ps.solve(system(lambda y: 1 + y, lambda y, a: 1e3 * y * (a - 1), 40), AT, rtol=1e-3)
    assert narrowed == {"x"}
    # E[y(t)·y(1)] is the stationary variance 1/80, times exp(−40(1 − t)).
    assert_delivers(solution["b"], 1e3 / 80 / 40, 1e-3)


def test_nor_is_one_along_which_it_varies_only_far_out(narrowed):
    ps.solve(system(lambda x, y: np.sin(y) + np.maximum(x - 4, 0), lambda a: a), AT, rtol=1e-3)
    assert not narrowed


def test_a_derivative_by_a_parameter_sees_the_axis_that_the_parameter_would_wake():
    spec = system(lambda x, y, k: np.sin(y) + k * x, lambda x, a: x * a, parameters={"k": 0.0})
    # With k, b earns k·x², whose mean is x² + t.
    assert ps.solve(spec, AT, derivatives=["k"])["b"].derivative("k") == pytest.approx(0.59, rel=1e-4)


def test_a_drift_that_reads_only_a_slope_along_it_is_still_right(narrowed):
    a = ps.Problem(
        domain={"x": LINE, "y": LINE}, horizon=1, terminal=lambda y: np.sin(y), volatility={"x": 1, "y": 1}
    )
    b = replace(a, terminal=lambda x: np.exp(x), drift={"x": lambda a_x: 1 + a_x})
    assert_delivers(ps.solve(ps.System(a=a, b=b), AT)["b"], np.exp(1.8))
    assert narrowed == {"x"}


def test_an_axis_that_it_does_not_name_is_idle_even_where_rounding_would_grow_along_it(narrowed):
    """Far out in y, the line x grows as exp(y²), and so would the noise in a."""
    a = ps.Problem(
        domain={"x": LINE, "y": LINE},
        horizon=1,
        terminal=lambda y: np.sin(y),
        drift={"x": lambda x, y: y**2 * x},
        volatility={"x": 1, "y": 1},
    )
    b = replace(a, terminal=0, drift={}, source=lambda a: a)
    assert_delivers(ps.solve(ps.System(a=a, b=b), AT)["b"], np.exp(-0.5) * np.sin(0.5))
    assert narrowed == {"x"}
