"""E u(to) for a jump, as a sparse matrix on the grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..grids.interpolation import weights_at
from ..schemes.jumps import land
from ..schemes.table import Jumps
from ..spec.equation import JumpTerm
from .landing import beyond_ends, is_discrete, size_rule
from .mesh import Mesh

NO_JUMPS = Jumps(np.zeros((0, 4), np.int64), np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0))
_CHUNK = 1 << 18


class Expectation:
    """One jump on one grid, whose conditions are those of the unknown that it lands in.

    A jump that moves and reads one axis alone has a matrix on that axis's nodes, applied to every line.
    """

    def __init__(self, jump: JumpTerm, mesh: Mesh, time: float, linear: bool) -> None:
        self.jump, self.mesh, self.width = jump, mesh, 2 if linear else 4
        axes = mesh.equation.axes
        involved = {
            *jump.to,
            *(axes.index(name) for move in jump.to.values() for name in move.names if name in axes),
        }
        self.first, self.last = min(involved, default=0), max(involved, default=0)
        self.shape = mesh.shape[self.first : self.last + 1]
        # Counted near the points of interest, so that widening the grid changes nothing else.
        self.fineness = (
            max(3 * mesh.nodes[axis][mesh.window[axis]].size for axis in range(self.first, self.last + 1))
            + 20
        )
        count = round(min(8 * self.fineness**0.5, 40 * self.fineness**0.25))
        self.sizes, self.odds = size_rule(jump.size, count)
        self.jumps = self._matrix(time)

    def __call__(self, values: Array) -> Array:
        """The matrix's product with each of a stack of states."""
        out = np.empty((len(values), 1, values[0].size))
        for state, landing in zip(values, out):
            land(self.jumps, state.ravel(), landing)
        return out.reshape(values.shape)

    @property
    def has_remainder(self) -> bool:
        """Whether landing beyond a boundary can differ from stopping at it."""
        equation = self.mesh.equation
        return any(
            end.value.constant != 0 if end.kind == "neumann" else equation.axes[axis] in end.value.names
            for axis in self.jump.to
            for end in equation.ends[axis]
            if end and end.value
        )

    def remainder(self, time: float) -> Any:
        """What the boundary conditions add for landing beyond them."""
        equation, to = self.mesh.equation, self.jump.to
        total, column = 0.0, (-1,) + (1,) * len(self.mesh.shape)
        chunk = max(_CHUNK // math.prod(self.mesh.shape), 1)
        for start in range(0, self.sizes.size, chunk):
            size, odds = (values[start : start + chunk].reshape(column) for values in (self.sizes, self.odds))
            point: dict[str, Any] = {**self.mesh.point, "t": time, "size": size}
            point |= {equation.axes[axis]: move(point) for axis, move in to.items()}
            gain = beyond_ends(equation, lambda stopped: 0.0, point, to)
            for axis in to:
                name = equation.axes[axis]
                for side, (limit, end) in enumerate(zip(equation.domain[axis], equation.ends[axis])):
                    if end and end.value and end.kind == "dirichlet":
                        outside = point[name] > limit if side else point[name] < limit
                        gain = gain - outside * end.value({**point, name: np.float64(limit)})
            total = total + (odds * gain).sum(axis=0)
        return total

    def _landed(self, rows: Array, time: float, sizes: Array) -> list[Array]:
        """For each involved axis, where these rows land: arrays of shape (rows, sizes)."""
        equation, span = self.mesh.equation, range(self.first, self.last + 1)
        point: dict[str, Any] = {"t": time, "size": sizes[np.newaxis]}
        for axis, index in zip(span, np.unravel_index(rows, self.shape)):
            point[equation.axes[axis]] = self.mesh.nodes[axis][index, np.newaxis]
        landed = []
        for axis in span:
            x = self.jump.to[axis](point) if axis in self.jump.to else point[equation.axes[axis]]
            ends = zip(equation.domain[axis], equation.ends[axis], (-math.inf, math.inf))
            lo, hi = [open_end if end and end.kind == "linear" else limit for limit, end, open_end in ends]
            landed.append(np.broadcast_to(np.clip(x, lo, hi), (rows.size, sizes.size)))
        return landed

    def _rows(self, time: float) -> Array:
        """The rows to integrate. The expectation varies no faster than the sizes spread, so on a fine line
        the rows between them are interpolated, and the cost grows little faster than the nodes."""
        rows = np.arange(math.prod(self.shape))
        if (
            len(self.shape) > 1
            or self.fineness < 200
            or self.jump.size is None
            or is_discrete(self.jump.size)
        ):
            return rows
        quartiles = self.sizes[np.cumsum(self.odds).searchsorted([0.25, 0.75])]
        spread = np.abs(np.diff(self._landed(rows, time, quartiles)[0], axis=1))[:, 0]
        x = self.mesh.nodes[self.first]
        progress = np.cumsum(np.minimum(np.gradient(x) * 8 * self.fineness**0.25 / (spread + 1e-300), 1.0))
        progress -= progress[self.mesh.window[self.first].start] - 0.5
        return np.union1d(np.unique(np.floor(progress), return_index=True)[1], rows[-1:])

    def _matrix(self, time: float) -> Jumps:
        from scipy import sparse

        n, kept, blocks = math.prod(self.shape), self._rows(time), []
        chunk = max(_CHUNK // (self.sizes.size * self.width ** len(self.jump.to)), 1)
        columns: Array
        for start in range(0, kept.size, chunk):
            rows = kept[start : start + chunk]
            columns, shares = np.zeros((rows.size, self.sizes.size, 1), np.int64), self.odds[:, np.newaxis]
            for axis, x in enumerate(self._landed(rows, time, self.sizes), self.first):
                indices, weights = self.mesh.weights_at(axis, x, self.width if axis in self.jump.to else 1)
                columns = (
                    columns[..., np.newaxis] * self.mesh.shape[axis] + indices[:, :, np.newaxis]
                ).reshape(*x.shape, -1)
                shares = (shares[..., np.newaxis] * weights[:, :, np.newaxis]).reshape(*x.shape, -1)
            block = sparse.csr_matrix(
                (shares.ravel(), columns.ravel(), np.arange(rows.size + 1) * columns[0].size), (rows.size, n)
            )
            block.sum_duplicates()
            blocks.append(block)
        direct = sparse.vstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]
        lengths = np.zeros(2 * n + 1, np.int64)
        lengths[1 + kept] = np.diff(direct.indptr)
        columns, shares = direct.indices, direct.data
        if kept.size < n:
            x, others = self.mesh.nodes[self.first], np.setdiff1d(np.arange(n), kept)
            indices, weights = weights_at(x[kept], x[others], self.width)
            lengths[1 + n + others] = indices.shape[1]
            columns, shares = np.append(columns, kept[indices]), np.append(shares, weights)
        layout = [0, math.prod(self.mesh.shape[: self.first]), n, math.prod(self.mesh.shape[self.last + 1 :])]
        return Jumps(np.array([layout]), np.cumsum(lengths), columns.astype(np.uint32), shares)


def stacked(expectations: Sequence[Expectation]) -> Jumps:
    """Several jumps' matrices in one."""
    parts = [expectation.jumps for expectation in expectations]
    if len(parts) < 2:
        return parts[0] if parts else NO_JUMPS
    layout = np.concatenate([part.layout for part in parts])
    layout[1:, 0] = np.cumsum([part.pointers.size for part in parts[:-1]])
    entries = np.cumsum([0, *(part.values.size for part in parts)])
    pointers = np.concatenate([part.pointers + before for part, before in zip(parts, entries)])
    return Jumps(
        layout,
        pointers,
        np.concatenate([p.columns for p in parts]),
        np.concatenate([p.values for p in parts]),
    )
