import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from pdesolve.schemes import SCHEMES
from tests.schemes.manufactured import exact, plus, problem, study


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_shows_its_declared_order(scheme, dimensions):
    # Douglas's first-order term is small here, and takes many steps to stand out.
    steps = 1000 if scheme == "douglas" else 64
    found = study(problem(dimensions), scheme=scheme, refine="time", nodes=5, steps=steps)
    declared = 2 if (scheme, dimensions) == ("douglas", 1) else SCHEMES[scheme].order
    assert found.expected_order == declared
    assert found.order == pytest.approx(declared, abs=0.15)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("scheme", [name for name, scheme in SCHEMES.items() if scheme.order == 2])
def test_the_true_error_is_of_second_order_as_cells_and_steps_shrink_together(scheme, dimensions):
    found = study(problem(dimensions), scheme=scheme, nodes=(33, 17, 7)[dimensions - 1])
    assert found.order == pytest.approx(2, abs=0.15)


def test_douglas_is_of_second_order_without_mixed_terms():
    found = study(problem(2, mixed=False), scheme="douglas")
    assert found.expected_order == 2
    assert found.order == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("dimensions", "scheme"), [(1, None), (2, None), (2, "bdf2"), (3, None)])
def test_neumann_ends_keep_second_order(dimensions, scheme):
    assert study(problem(dimensions, neumann=True), scheme=scheme).order == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("scheme", [None, "implicit"])
def test_stationary_equations_are_of_second_order_with_central_or_monotone_stencils(dimensions, scheme):
    found = study(problem(dimensions, horizon=np.inf), scheme=scheme, nodes=7 if dimensions == 3 else None)
    assert found.order == pytest.approx(2, abs=0.15)


def steer(addition, names):
    return lambda drifts: drifts | {"x": plus(names, addition)(drifts["x"])}


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("scheme", [None, "bdf2"])
@pytest.mark.parametrize("given", [[-0.3, 0.1, 0.3], ps.Interval(-0.3, 0.3)])
@pytest.mark.parametrize(("kind", "sign"), [(ps.Maximize, 1), (ps.Minimize, -1)])
def test_policy_iteration_is_of_second_order_with_a_switching_control(dimensions, scheme, given, kind, sign):
    spec = problem(
        dimensions,
        extra=lambda point, u: sign * 0.3 * np.abs(u("x")),
        drift=steer(lambda point: point["a"], ["a"]),
        control=kind(a=given),
    )
    assert study(spec, scheme=scheme).order == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("dimensions", "scheme"), [(2, None), (2, "crank-nicolson"), (3, None)])
def test_policy_iteration_is_of_second_order_on_a_ball(dimensions, scheme):
    def both(drifts):
        return drifts | {a: plus(["phi"], lambda p, k=k: p["phi"][k])(drifts[a]) for k, a in enumerate("xy")}

    spec = problem(
        dimensions,
        extra=lambda point, u: 0.4 * np.hypot(u("x"), u("y")),
        drift=both,
        control=ps.Maximize(phi=ps.Ball(0.4, 2)),
    )
    assert study(spec, scheme=scheme).order == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(
    ("cost", "gain", "best"),
    [
        (lambda a: a**2, lambda slope: slope**2 / 4, None),
        (lambda a: a**2, lambda slope: slope**2 / 4, lambda u_x: u_x / 2),
        (np.cosh, lambda slope: slope * np.arcsinh(slope) - np.hypot(1, slope), None),
    ],
    ids=["quadratic", "closed form", "general"],
)
def test_policy_iteration_is_of_second_order_on_a_smooth_hjb(dimensions, cost, gain, best):
    spec = problem(
        dimensions,
        extra=lambda point, u: gain(u("x")),
        drift=steer(lambda point: point["a"], ["a"]),
        source=plus(["a"], lambda point: -cost(point["a"])),
        control=ps.Maximize(a=ps.Interval(-np.inf, np.inf), best=best),
    )
    assert study(spec, nodes=(17, 9)[dimensions - 1]).order == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("dimensions", "scheme"), [(1, None), (1, "bdf2"), (2, None)])
def test_nonlinear_terms_keep_second_order(dimensions, scheme):
    spec = problem(
        dimensions,
        extra=lambda point, u: 0.1 * u("x") ** 2 - 0.2 * u() ** 3,
        source=plus(["u", "u_x"], lambda point: 0.1 * point["u_x"] ** 2 - 0.2 * point["u"] ** 3),
    )
    assert study(spec, scheme=scheme).order == pytest.approx(2, abs=0.15)


def test_a_source_that_is_nonlinear_in_the_second_derivative_converges():
    spec = problem(
        1,
        extra=lambda point, u: np.arctan(u("x", "x")),
        source=plus(["u_xx"], lambda point: np.arctan(point["u_xx"])),
    )
    assert study(spec, scheme="bdf2").order == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("dimensions", "scheme"), [(1, None), (1, "bdf2"), (2, None), (2, "modified-craig-sneyd"), (2, "bdf2")]
)
@pytest.mark.parametrize("axis", [0, -1])
def test_jumps_that_cross_a_dirichlet_end_keep_second_order(dimensions, scheme, axis):
    axes = ("x", "y")[:dimensions]
    name, wave = axes[axis], (2.0, 1.5)[:dimensions][axis]
    damping = np.exp(-0.5 * (0.2 * wave) ** 2)
    to = {"x": lambda x, size: x + size, "y": lambda y, size: y + size}
    spec = problem(
        dimensions,
        extra=lambda point, u: (
            (1 + point["x"]) * (damping * exact(axes, point | {name: point[name] + 0.1}) - u())
        ),
        jumps=[ps.Jump(lambda x: 1 + x, to={name: to[name]}, size=stats.norm(0.1, 0.2))],
    )
    assert study(spec, scheme=scheme, nodes=(33, 13)[dimensions - 1]).order == pytest.approx(2, abs=0.15)


def test_two_jumps_that_move_both_axes_and_change_with_time_keep_second_order():
    moves = [
        {"x": lambda x, y: 0.5 * (x + y), "y": lambda y: 0.8 * y},
        {"y": lambda y, t: y * (0.5 + 0.3 * t)},
    ]

    def extra(point, u):
        first = point | {"x": 0.5 * (point["x"] + point["y"]), "y": 0.8 * point["y"]}
        second = point | {"y": point["y"] * (0.5 + 0.3 * point["t"])}
        return 0.7 * (exact("xy", first) - u()) + 1.5 * (exact("xy", second) - u())

    spec = problem(2, extra=extra, jumps=[ps.Jump(0.7, to=moves[0]), ps.Jump(1.5, to=moves[1])])
    assert study(spec, nodes=13).order == pytest.approx(2, abs=0.15)
