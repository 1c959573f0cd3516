import pickle
import tracemalloc

import numpy as np
import pytest

import pdesolve as ps
from tests.cases import HESTON_CALL, assert_delivers, black_scholes, call, call_price, heston, put


@pytest.fixture(scope="module")
def solution():
    return ps.solve(black_scholes(), at={"s": 100}, rtol=1e-6, times=[0.5, 1.0])


def test_values_take_the_shape_of_the_points():
    solved = ps.solve(heston(), at={"s": [[90], [100]], "v": [0.0225, 0.04, 0.09]}, rtol=1e-3)
    assert solved.value.shape == solved.error.shape == solved.derivative("s", "v").shape == (2, 3)
    assert solved.value[1, 0] == pytest.approx(HESTON_CALL, rel=1e-3)
    assert type(solved(s=95, v=0.03)) is float


def test_other_points_and_kept_times_come_with_their_own_errors(solution):
    assert_delivers(solution.at(s=[91.3, 117]), call_price([91.3, 117]), 1e-5)
    assert_delivers(solution.at(t=0.5, s=104), call_price(104, maturity=0.5), 1e-5)
    assert solution(t=1, s=[99.9, 100.1]) == pytest.approx(call(np.array([99.9, 100.1])), abs=1e-12)


def test_nothing_is_extrapolated_beyond_the_grid_or_between_times(solution):
    with pytest.raises(ps.ProblemError, match="s=1e\\+06 is outside the grid"):
        solution(s=1e6)
    with pytest.raises(ps.ProblemError, match=r"times=\[0.3\]"):
        solution(t=0.3, s=100)


def test_a_point_that_the_grid_does_not_resolve_gives_a_warning():
    wavy = lambda x: 1 + np.sin(3 * x) * (x / 5) ** 12
    spec = ps.Problem(domain={"x": (-np.inf, np.inf)}, horizon=1, terminal=wavy, volatility={"x": 1})
    solved = ps.solve(spec, at={"x": 0})
    with pytest.warns(ps.ModelWarning, match="Include them in `at`"):
        solved(x=solved.grid["x"][-2])


def test_a_fixed_grid_has_the_size_asked_for_and_no_error_estimate():
    solved = ps.solve(heston(), at={"s": 100, "v": 0.0225}, nodes={"s": 200, "v": 100}, steps=100)
    assert (solved.nodes, solved.steps, solved.error) == ({"s": 200, "v": 100}, 100, None)
    assert 100 in solved.grid["s"]
    assert solved.value == pytest.approx(HESTON_CALL, rel=1e-4)


def test_a_users_grid_keeps_second_order_with_the_strike_between_nodes():
    errors = []
    for cells in (203, 409):
        grid = np.linspace(0, 300, cells + 1)
        solved = ps.solve(black_scholes(lambda s: s > 100), at={"s": 110}, grid={"s": grid}, steps=cells)
        assert np.array_equal(solved.grid["s"], grid)
        errors.append(solved.value - (call_price(110, 100 - 1e-4) - call_price(110, 100 + 1e-4)) / 2e-4)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def test_solutions_and_errors_pickle_without_the_users_functions():
    spec = black_scholes(put, floor=put, drift={"s": lambda s, a: a * s}, control=ps.Maximize(a=[0.01, 0.03]))
    solved = ps.solve(ps.System(bond=spec), at={"s": 100})
    copy = pickle.loads(pickle.dumps(ps.ConvergenceError("short", solved))).solution["bond"]
    assert (copy.value, copy(s=90), copy.policy) == (solved["bond"].value, solved["bond"](s=90), {"a": 0.01})
    assert len(repr(copy)) < 100


def test_changing_a_result_does_not_change_the_solution():
    solved = ps.solve(black_scholes(), at={"s": [100, 110]})
    before = solved.value.tolist(), solved(s=105)
    solved.value[:] = solved.values[:] = solved.grid["s"][:] = 0
    assert (solved.value.tolist(), solved(s=105)) == before


@pytest.mark.parametrize("discount", [0.03, lambda t: 0.03 * t])
def test_memory_is_under_60_doubles_a_node_however_many_steps(discount):
    peaks = []
    for steps in (4, 4, 100):
        tracemalloc.start()
        ps.solve(heston(discount=discount), at={"s": 100, "v": 0.04}, nodes={"s": 200, "v": 100}, steps=steps)
        peaks.append(tracemalloc.get_traced_memory()[1] / 8 / 20_000)
        tracemalloc.stop()
    assert peaks[2] < min(60, 1.1 * peaks[1])


def test_the_generator_is_the_operator_that_solve_uses():
    from scipy.sparse.linalg import expm_multiply

    spec = heston(terminal=lambda s: np.tanh(s / 100), jumps=[ps.Jump(0.5, to={"s": lambda s: 0.8 * s})])
    matrix, source, grid = ps.generator(spec, at={"s": 100, "v": 0.04}, nodes={"s": 25, "v": 12})
    exact = expm_multiply(matrix, np.tanh(grid["s"] / 100).repeat(12))
    assert not source.any()
    assert ps.solve(spec, grid=grid, steps=400).values.ravel() == pytest.approx(exact, abs=1e-6)
