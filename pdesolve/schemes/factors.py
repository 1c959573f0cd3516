"""LU, set up for the matrices of finite differences. Where they are small, SciPy's sparse types cost more than it."""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from .._clock import interruptibly
from .._types import Array

#: A matrix with more entries than this can take seconds to factor, and is factored where that can be interrupted.
_LARGE = 100_000
#: Their patterns are nearly symmetric, their diagonals make good pivots, and their supernodes are small. That halves
#: the time of SuperLU's defaults. Where drift dominates, a stricter threshold for pivots fills the factors twentyfold.
_OPTIONS = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 1e-4,
    "panel_size": 4,
    "relax": 2,
    "options": {"SymmetricMode": True},
}
#: Up to this size a matrix is taken as dense; and beyond it as tridiagonal, if only so many columns have more.
_DENSE, _BORDER = 100, 24
#: So is one with this share of its entries, as jumps give on a line. Merely ordering it would take longer.
_FILLED = 0.03


class Entries(NamedTuple):
    """A square matrix. Entries at the same place add up."""

    values: Array
    rows: Array
    columns: Array
    size: int

    def matrix(self) -> Any:
        """In SciPy's compressed rows."""
        from scipy import sparse

        return sparse.csr_matrix((self.values, (self.rows, self.columns)), (self.size,) * 2)

    def factors(self) -> Factors | DenseFactors:
        """To solve with again and again."""
        dense = self.size <= _DENSE or self.values.size > _FILLED * self.size**2
        return DenseFactors(self) if dense else Factors(self.matrix())

    def solve(self, rhs: Array) -> Array:
        """Once. On a line, impulses lead to a few targets, whose columns border a tridiagonal matrix (Woodbury)."""
        from scipy.linalg import lapack

        values, rows, columns, size = self
        far = np.abs(columns - rows) > 1
        targets = np.flatnonzero(np.bincount(columns[far], minlength=size))
        if size <= _DENSE or targets.size > _BORDER:
            return self.factors().solve(rhs)
        slots = np.where(far, 4 + targets.searchsorted(columns), 1 + columns - rows)
        table: Array = np.bincount(slots * size + rows, values, (4 + targets.size) * size).reshape(-1, size)
        table[3] = rhs
        table /= np.abs(table[1])  # Pivots are chosen by size, and a move's row is heavy.
        *_, solved, failed = lapack.dgtsv(table[0, 1:], table[1], table[2, :-1], table[3:].T)
        with contextlib.suppress(np.linalg.LinAlgError):
            if not failed:
                at_targets = np.linalg.solve(np.eye(targets.size) + solved[targets, 1:], solved[targets, 0])
                return solved[:, 0] - solved[:, 1:] @ at_targets
        return self.factors().solve(rhs)


class DenseFactors:
    """As `Factors`, by LAPACK."""

    def __init__(self, entries: Entries) -> None:
        from scipy.linalg import lapack

        values, rows, columns, size = entries
        matrix = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
        factor = lambda: lapack.dgetrf(matrix.T, overwrite_a=True)
        *self._transposed, self._singular = interruptibly(factor) if values.size > _LARGE else factor()
        self._solve = lapack.dgetrs

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        """The solution for the matrix, or for its transpose."""
        if self._singular:
            return np.full(rhs.shape, math.nan)
        return self._solve(*self._transposed, rhs, trans=int(not transposed))[0]


class Factors:
    """SuperLU's factors of a matrix. If that is singular, every solution is NaN."""

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse.linalg import splu

        # SuperLU pivots within columns, and it is the rows that their diagonals dominate.
        factor = lambda: splu(matrix.tocsr().T, **_OPTIONS)
        self._transposed: Any = None
        with contextlib.suppress(RuntimeError):
            self._transposed = interruptibly(factor) if matrix.nnz > _LARGE else factor()

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        """The solution for the matrix, or for its transpose."""
        if self._transposed is None:
            return np.full(rhs.shape, math.nan)
        return self._transposed.solve(rhs, "N" if transposed else "T")
