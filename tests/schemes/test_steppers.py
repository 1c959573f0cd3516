"""The general steppers: against the fast paths, on batches, transposed, with four axes and with wide stencils."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from pdesolve.schemes import SCHEMES, fused_implicit, stepper, unknown
from pdesolve.schemes.adi import AdiStepper
from pdesolve.schemes.implicit import ImplicitStepper
from pdesolve.schemes.march import march
from pdesolve.schemes.stepper import State
from pdesolve.schemes.unknown import Iteration, stepper_for
from tests.cases import black_scholes, heston, put, two_assets
from tests.operators.internals import discretized, hamiltonian_of
from tests.schemes import manufactured

LINE, PLANE = (-np.inf, np.inf), {"s": 100, "v": 0.04}
CRASH = ps.Jump(0.7, to={"s": lambda s, size: s * np.exp(size)}, size=stats.norm(-0.2, 0.3))
LINEAR = {
    "line": (black_scholes(jumps=[CRASH]), {"s": 100}, [40]),
    "plane": (heston(jumps=[CRASH]), PLANE, [17, 11]),
    "oblique kink": (
        two_assets(lambda a, b: np.maximum(a - b, 0), discount=-0.1),
        {"a": 100, "b": 90},
        [14, 13],
    ),
    "Dirichlet cube": (manufactured.problem(3), None, [7, 6, 9]),
    "Neumann square": (manufactured.problem(2, neumann=True), None, [9, 12]),
}
steered = {"drift": {"s": lambda s, a: a * s}, "control": ps.Minimize(a=[-0.1, 0.0, 0.2])}
straddle = lambda s: np.abs(s - 100)
NONLINEAR = {
    "obstacle and jumps": (black_scholes(put, floor=put, jumps=[CRASH]), {"s": 100}, [40]),
    "control": (black_scholes(straddle, **steered), {"s": 100}, [40]),
    "stationary": (black_scholes(None, np.inf, floor=put), {"s": 100}, [40]),
    "control and obstacle": (
        heston(terminal=straddle, cap=lambda s: 8 + straddle(s), **steered),
        PLANE,
        [17, 11],
    ),
}


def values(equations, level):
    with np.errstate(all="ignore"):
        return march(equations, level, None, Iteration(1e-12, {}))["u"].snapshots[0.0].values


def assert_paths_agree(monkeypatch, case, scheme):
    equations, level = discretized(*case, steps=6, scheme=scheme)
    fast, general = values(equations, level), AdiStepper if level.scheme.split else ImplicitStepper
    assert stepper_for(level) is not general
    monkeypatch.setattr(unknown, "stepper_for", lambda level: general)
    assert values(equations, level) == pytest.approx(fast, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "exponential"])
@pytest.mark.parametrize("case", LINEAR)
def test_the_fast_paths_match_the_general_ones(monkeypatch, case, scheme):
    problem, *rest = LINEAR[case]
    # With correlations, the monotone stencil exists only as a fast path.
    assert_paths_agree(
        monkeypatch, (replace(problem, correlation={}) if scheme == "implicit" else problem, *rest), scheme
    )


@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2"])
@pytest.mark.parametrize("case", NONLINEAR)
def test_fused_policy_iteration_matches_the_general_loop(monkeypatch, case, scheme):
    assert_paths_agree(monkeypatch, NONLINEAR[case], scheme)


@pytest.mark.parametrize("scheme", ["bdf2", "hundsdorfer-verwer"])
@pytest.mark.parametrize("case", NONLINEAR)
def test_a_kernel_that_pauses_after_every_solve_goes_on_where_it_was(monkeypatch, case, scheme):
    equations, level = discretized(*NONLINEAR[case], steps=6, scheme=scheme)
    straight = values(equations, level)
    for module in (stepper, fused_implicit):
        monkeypatch.setattr(module, "WORK_PER_CALL", 1)
    assert values(equations, level) == pytest.approx(straight, rel=1e-11, abs=1e-11)


def loaded(case, scheme, width=3):
    equations, level = discretized(*case, steps=5, scheme=scheme, width=width)
    hamiltonian = hamiltonian_of(equations, level)
    made = stepper_for(level)(level.scheme, hamiltonian.mesh, 1e-13, 1.0)
    made.load(hamiltonian)
    return made, level.time_grid.runs(level.scheme.theta < 1, level.scheme.two_step)[-1]


def advanced(advance, steps, start):
    state = State(start.shape[1], len(start))
    state.u[:] = start
    advance(state, steps)
    return state.u


@pytest.mark.parametrize(("width", "rough"), [(3, True), (3, False), (5, True)])
@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "implicit"])
@pytest.mark.parametrize("case", ["line", "plane", "Dirichlet cube"])
def test_transposed_steps_are_the_transpose_of_the_steps(case, scheme, width, rough):
    made, steps = loaded(LINEAR[case], scheme, width)
    made.rough, (u, p) = rough, np.random.default_rng(1).normal(size=(2, 2, made.size))
    forward = advanced(made.advance, steps, u) - advanced(made.advance, steps, 0 * u)
    backward = advanced(made.advance_transposed, steps, p)
    assert (forward * p).sum(axis=1) == pytest.approx((u * backward).sum(axis=1), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("scheme", ["bdf2", "hundsdorfer-verwer"])
@pytest.mark.parametrize("case", NONLINEAR)
def test_a_batch_advances_as_its_members_do(case, scheme):
    made, steps = loaded(NONLINEAR[case], scheme)
    start = np.outer([1.0, 3.0, 9.0], np.linspace(1, 2, made.size))
    alone = [advanced(made.advance, steps, member[np.newaxis])[0] for member in start]
    assert advanced(made.advance, steps, start) == pytest.approx(np.array(alone), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("scheme", ["hundsdorfer-verwer", None])
def test_four_axes_are_of_second_order(scheme):
    spec = ps.Problem(
        domain=dict.fromkeys("wxyz", LINE),
        horizon=1,
        terminal=lambda w, x, y, z: np.cos(w + x + y + z),
        volatility=dict.fromkeys("wxyz", 0.3),
        correlation={("w", "z"): 0.5, ("x", "y"): 0.5},
    )
    study = ps.convergence(
        spec, dict.fromkeys("wxyz", 0), np.exp(-0.27), scheme=scheme, nodes=9, steps=4, levels=2
    )
    assert study.order == pytest.approx(2, abs=0.25) and study.rows[-1]["error"] < 1e-2


@pytest.mark.parametrize("width", [5, 7])
def test_a_wide_stencil_gives_its_order_in_a_solve(width):
    spec = ps.Problem(
        domain={"x": (-8, 8)},
        horizon=np.inf,
        volatility={"x": 2**0.5},
        discount=1.0,
        source=lambda x: (3 - 4 * x**2) * np.exp(-(x**2)),
        boundary={"x": (ps.Dirichlet(0), ps.Dirichlet(0))},
    )
    errors = [values(*discretized(spec, None, [n], width=width))[n // 2] - 1 for n in (81, 161)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(width - 1, abs=0.15)


@pytest.mark.parametrize(
    "source", [lambda t: t, lambda t, s: t * s, lambda t, v: t * v, lambda t, s, v: t * s * v]
)
def test_an_operator_that_is_kept_while_its_source_changes(monkeypatch, source):
    equations, level = discretized(heston(source=source), PLANE, [17, 11], steps=6)
    at_once = values(equations, level)
    monkeypatch.setattr(unknown, "_TABLE_SIZE", 1)
    assert values(equations, level) == pytest.approx(at_once, rel=1e-12)
