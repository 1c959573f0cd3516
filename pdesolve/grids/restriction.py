"""Data with a ridge that is narrower than a cell and crosses the axes, so that no nodes can gather at it.

They are put on a grid whose cells are divided along one axis, and restricted by the transpose of the interpolation,
as in multigrid. A solve weighs them with a smooth Green's function, and that sum is then the finer grid's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array
from .grid import Grid
from .interpolation import weights_at

#: The most nodes of the finer grid.
_LARGEST = 1 << 23


class Ridge(NamedTuple):
    """The axis that crosses it most squarely, the parts of a cell that resolve it, and whether events renew it."""

    axis: int
    parts: int
    renewed: bool


class Restriction:
    """From the `fine` grid to a level's, for differences of this order."""

    def __init__(self, grid: Grid, ridge: Ridge, order: int) -> None:
        from scipy.sparse import csr_array

        self.axis, x, coordinate = ridge.axis, grid.nodes[ridge.axis], grid.coordinates[ridge.axis]
        self.parts = parts = max(min(ridge.parts, _LARGEST // grid.size), 1)
        numbers = np.arange((x.size - 1) * parts + 1) / parts
        columns, shares = weights_at(np.arange(float(x.size)), numbers, order)
        self._spread = csr_array((shares.ravel(), columns.ravel(), np.arange(numbers.size + 1) * order))
        # Second order weighs by length, and higher orders by the node's number.
        nodes = self._spread @ x if order == 2 else coordinate.back(self._spread @ coordinate.forward(x))
        nodes[::parts] = x
        fine, coarse = (np.gradient(nodes), np.gradient(x)) if order == 2 else (1 / parts, np.ones(x.size))
        self._gather = (self._spread / coarse).T * fine
        self.fine = grid.with_nodes({self.axis: nodes})

    def __call__(self, values: Array) -> Array:
        """The values at the level's own nodes, and their share of what their interpolant misses."""
        if values.shape[self.axis] == 1:
            return values
        lines = np.moveaxis(values, self.axis, 0)
        fine = lines.reshape(len(lines), -1)
        coarse = fine[:: self.parts]
        coarse = coarse + self._gather @ (fine - self._spread @ coarse)
        return np.ascontiguousarray(np.moveaxis(coarse.reshape(-1, *lines.shape[1:]), 0, self.axis))
