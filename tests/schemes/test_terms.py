"""Terms of the kernels that an order of convergence does not show."""

import numpy as np
import pytest

import pdesolve as ps


@pytest.mark.parametrize("rho", [-0.9, -0.3, 0.3, 0.9])
def test_the_monotone_stencil_keeps_the_covariance(rho):
    spec = ps.Problem(
        domain=dict.fromkeys("xy", (0, 1)),
        horizon=1,
        terminal=0.0,
        volatility={"x": 0.5, "y": 0.2},
        correlation={("x", "y"): rho},
        boundary=dict.fromkeys("xy", (ps.Neumann(0), ps.Neumann(0))),
    )
    line = np.linspace(0, 1, 21)
    matrix = ps.generator(spec, grid={"x": line, "y": line}, monotone=True).matrix
    x, y = np.meshgrid(line, line, indexing="ij")
    for quadratic, covariance in ((x * x, 0.25), (y * y, 0.04), (x * y, 0.1 * rho)):
        assert (matrix @ quadratic.ravel()).reshape(x.shape)[7:-7, 7:-7] == pytest.approx(covariance)


def test_the_monotone_stencil_keeps_the_covariance_of_three_axes():
    volatility = {"x": 0.5, "y": 0.4, "z": 0.3}
    correlation = {("x", "y"): 0.5, ("x", "z"): -0.3, ("y", "z"): 0.2}
    spec = ps.Problem(
        domain=dict.fromkeys("xyz", (0, 1)),
        horizon=1,
        terminal=0.0,
        volatility=volatility,
        correlation=correlation,
        boundary=dict.fromkeys("xyz", (ps.Neumann(0), ps.Neumann(0))),
    )
    line = np.linspace(0, 1, 7)
    matrix = ps.generator(spec, grid=dict.fromkeys("xyz", line), monotone=True).matrix
    point = dict(zip("xyz", np.meshgrid(line, line, line, indexing="ij")))
    for (a, b), rho in (correlation | {(a, a): 1.0 for a in "xyz"}).items():
        found = (matrix @ (point[a] * point[b]).ravel()).reshape(7, 7, 7)
        assert found[3, 3, 3] == pytest.approx(rho * volatility[a] * volatility[b])


@pytest.mark.parametrize(("kind", "rho"), [(ps.Maximize, 0.5), (ps.Minimize, -0.3)])
def test_adi_takes_the_best_correlation(kind, rho):
    spec = ps.Problem(
        domain=dict.fromkeys("xy", (-np.inf, np.inf)),
        horizon=1,
        terminal=lambda x, y: x * y,
        volatility={"x": 1, "y": 1},
        correlation={("x", "y"): lambda r: r},
        control=kind(r=[-0.3, 0.5]),
    )
    solution = ps.solve(spec, at={"x": 0, "y": 0}, nodes=21, steps=10, scheme="hundsdorfer-verwer")
    assert solution.value == pytest.approx(rho, rel=1e-2)


@pytest.mark.parametrize("axis", "xy")
def test_adi_takes_the_best_volatility_along_either_axis(axis):
    spec = ps.Problem(
        domain=dict.fromkeys("xy", (-np.inf, np.inf)),
        horizon=1,
        terminal=lambda x, y: x * x + y * y,
        volatility={"x": 1, "y": 1} | {axis: lambda sigma: sigma},
        control=ps.Maximize(sigma=[0.5, 1.0]),
    )
    solution = ps.solve(spec, at={"x": 0, "y": 0}, nodes=41, steps=10, scheme="hundsdorfer-verwer")
    assert solution.value == pytest.approx(2, rel=1e-2)


def constant(**terms):
    """A problem whose solution depends on time alone."""
    return ps.Problem(domain={"x": (-np.inf, np.inf)}, horizon=1, terminal=1.0, volatility={"x": 1}, **terms)


@pytest.mark.parametrize(("kind", "rate"), [(ps.Maximize, 0.1), (ps.Minimize, 0.4)])
def test_a_controlled_discount_takes_its_best_case(kind, rate):
    spec = constant(discount=lambda r: r, control=kind(r=[0.1, 0.4]))
    assert ps.solve(spec, at={"x": 0}).value == pytest.approx(np.exp(-rate), rel=1e-4)


def test_frequent_jumps_are_iterated_until_the_step_is_implicit():
    spec = constant(discount=1.0, jumps=[ps.Jump(2.0, to={"x": lambda x: -x})])
    solution = ps.solve(spec, at={"x": 0}, grid={"x": np.linspace(-1, 1, 11)}, steps=1, scheme="implicit")
    assert solution.value == pytest.approx(1 / (1 + 1), rel=1e-4)


def strip(**terms):
    """A problem on a square, with reflecting sides."""
    return ps.Problem(
        domain=dict.fromkeys("xy", (0, 1)),
        volatility=dict.fromkeys("xy", 0.5),
        boundary=dict.fromkeys("xy", (ps.Neumann(0), ps.Neumann(0))),
        **terms,
    )


STRIP = {"x": np.linspace(0, 1, 21), "y": np.linspace(0, 1, 5)}


def test_adi_with_an_obstacle_settles_on_the_complementarity_problem():
    spec = strip(horizon=8, terminal=0.0, discount=2.0, source=lambda x: 3 * x - 2, floor=0.0)
    u = ps.solve(spec, grid=STRIP, steps=100, scheme="hundsdorfer-verwer").on_grid().values.ravel()
    matrix, source, _ = ps.generator(spec, grid=STRIP)
    assert np.minimum(-(matrix @ u + source), u) == pytest.approx(0, abs=1e-4)
    assert u.min() == 0 < u.max()


def test_adi_chooses_the_control_that_is_best_where_an_implicit_step_ends():
    # Growth at 50% beats an income of 1 once u passes 2. The first step is two implicit halves.
    terms = {"discount": lambda a: -0.5 * a, "source": lambda a: 1 - a, "control": ps.Maximize(a=[0, 1])}
    spec = strip(horizon=1, terminal=1.9, **terms)
    solution = ps.solve(spec, grid=STRIP, steps=1, scheme="hundsdorfer-verwer")
    assert solution.on_grid().values == pytest.approx(1.9 / 0.75**2)
