"""Each way of solving a step's matrix, against NumPy's dense solve."""

import numpy as np
import pytest

from pdesolve.schemes.factors import Entries


def line_with_impulses(size, targets):
    """A diffusion, whose outer thirds are sent to some targets by rows of a huge weight."""
    rng, nodes = np.random.default_rng(size), np.arange(size)
    matrix = 2.1 * np.eye(size) - rng.uniform(0.5, 1, size) * (np.eye(size, k=1) + np.eye(size, k=-1))
    acting = nodes[(nodes < size / 3) | (nodes > 2 * size / 3)]
    matrix[acting, acting] += 1e11
    matrix[acting, size // 3 + 2 + acting % targets] -= 1e11
    rows, columns = matrix.nonzero()
    halves = Entries(np.tile(matrix[rows, columns] / 2, 2), np.tile(rows, 2), np.tile(columns, 2), size)
    return matrix, halves, rng.normal(size=size)


@pytest.mark.parametrize(
    ("size", "targets"), [(30, 2), (300, 4), (300, 60)], ids=["dense", "bordered", "sparse"]
)
def test_a_solve_and_its_transpose(size, targets):
    matrix, entries, exact = line_with_impulses(size, targets)
    assert entries.solve(matrix @ exact) == pytest.approx(exact, abs=1e-9)
    found = entries.factors().solve(exact, transposed=True)
    assert found @ matrix == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("size", [30, 300])
def test_a_singular_matrix_gives_nan(size):
    nodes = np.arange(size - 1)
    with np.errstate(all="ignore"):
        assert np.isnan(Entries(np.ones(size - 1), nodes, nodes, size).solve(np.ones(size))).all()
