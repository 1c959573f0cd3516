"""Linear maps of states on a grid, which can be applied, transposed and assembled."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..grids.differences import Bands
from ..grids.grid import Grid


class LinearTerm(ABC):
    """A linear map of states. A state has the shape (batch, *grid), with any number of leading axes."""

    @abstractmethod
    def apply(self, u: Array) -> Array:
        """A u."""

    @abstractmethod
    def apply_transpose(self, p: Array) -> Array:
        """Aᵀp."""

    @abstractmethod
    def matrix(self) -> Any:
        """A as a SciPy sparse matrix, for one state flattened in C order."""


class Diagonal(LinearTerm):
    """Multiplication by a coefficient."""

    def __init__(self, grid: Grid, values: Any) -> None:
        self.grid, self.values = grid, values

    def apply(self, u: Array) -> Array:
        return self.values * u

    def apply_transpose(self, p: Array) -> Array:
        return self.values * p

    def matrix(self) -> Any:
        from scipy import sparse

        return sparse.diags(np.broadcast_to(self.values, self.grid.shape).ravel(), format="csr")


class Difference(LinearTerm):
    """A difference along one axis, with a stencil of any width."""

    def __init__(self, grid: Grid, axis: int, bands: Bands) -> None:
        self.grid, self.axis, self.bands = grid, axis, bands
        #: For each distance: the nodes that have a neighbour so far above, those neighbours, and both one's weights.
        self._pairs = [
            (
                grid.index(axis, slice(None, -offset)),
                grid.index(axis, slice(offset, None)),
                grid.along(axis, bands[offset][:-offset]),
                grid.along(axis, bands[-offset][offset:]),
            )
            for offset in bands
            if offset > 0
        ]

    def apply(self, u: Array) -> Array:
        result = np.zeros(u.shape)
        for lower, upper, up, down in self._pairs:
            rise = u[upper] - u[lower]
            result[lower] += up * rise
            result[upper] -= down * rise
        return result

    def apply_transpose(self, p: Array) -> Array:
        result = np.zeros(p.shape)
        for lower, upper, up, down in self._pairs:
            flux = up * p[lower] - down * p[upper]
            result[upper] += flux
            result[lower] -= flux
        return result

    def matrix(self) -> Any:
        from scipy import sparse

        size = self.grid.shape[self.axis]
        bands = {offset: band for offset, band in self.bands.items() if abs(offset) < size}
        diagonals = [band[:-offset] if offset > 0 else band[-offset:] for offset, band in bands.items()]
        line = sparse.diags([*diagonals, -sum(bands.values())], [*bands, 0])
        return on_every_line(line, self.grid.shape, self.axis, self.axis)


class Product(LinearTerm):
    """Terms applied one after another, the last first."""

    def __init__(self, *factors: LinearTerm) -> None:
        self.factors = factors

    def apply(self, u: Array) -> Array:
        for factor in reversed(self.factors):
            u = factor.apply(u)
        return u

    def apply_transpose(self, p: Array) -> Array:
        for factor in self.factors:
            p = factor.apply_transpose(p)
        return p

    def matrix(self) -> Any:
        result = self.factors[0].matrix()
        for factor in self.factors[1:]:
            result = result @ factor.matrix()
        return result


class Sum(LinearTerm):
    """Terms added up; zero if there are none."""

    def __init__(self, grid: Grid, terms: Sequence[LinearTerm]) -> None:
        self.terms = terms or [Diagonal(grid, 0.0)]

    def apply(self, u: Array) -> Array:
        return sum((term.apply(u) for term in self.terms[1:]), self.terms[0].apply(u))

    def apply_transpose(self, p: Array) -> Array:
        return sum((term.apply_transpose(p) for term in self.terms[1:]), self.terms[0].apply_transpose(p))

    def matrix(self) -> Any:
        return sum((term.matrix() for term in self.terms[1:]), self.terms[0].matrix()).tocsr()


def on_every_line(matrix: Any, shape: Sequence[int], first: int, last: int) -> Any:
    """The matrix on the whole grid, for one that acts on the axes from `first` to `last`."""
    from scipy import sparse

    if (first, last) == (0, len(shape) - 1):
        return matrix.tocsr()
    before, after = (sparse.identity(math.prod(sizes)) for sizes in (shape[:first], shape[last + 1 :]))
    return sparse.kron(sparse.kron(before, matrix, format="csr"), after, format="csr")
