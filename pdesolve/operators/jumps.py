"""E u(to) for a jump, as a sparse matrix on the grid."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._clock import tick
from .._types import Array
from ..grids.grid import Grid
from ..grids.interpolation import tensor_product
from ..grids.smoothing import beside
from ..kernels.jumps import Factor, expectation, packed
from ..kernels.quadrature import summed_rows
from ..kernels.table import Jumps
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from ..spec.rules import JumpTerm
from .boundaries import Landing, barriers
from .coarsening import Coarsening, both_ways, rows_alone
from .interpolation import weights_along
from .linear import LinearTerm, on_every_line
from .mesh import Mesh

#: The matrix is built this many entries at a time.
_CHUNK = 1 << 18
#: A size this unlikely may land where the boundary's value overflows.
_NEVER = 1e-9
#: How the landing point follows the size is read over this share of the sizes' spread.
_NUDGE = 0.01
#: A row is stored with the zeros between its entries, for a vectorised product, if that is at most so much longer.
_PADDED = 4
#: Two landing points are one if they differ by this share, which rounding can explain.
_SAME = 1e-12
#: After a change of axes and back, they are if they differ by this share of the jump and a cell.
_ROUNDING = 1e-9
#: The weights along no axis.
_ALONE = np.zeros((1, 1, 1), np.int64), np.ones((1, 1, 1))


def spanned_axes(jump: JumpTerm, equation: Equation) -> range:
    """The axes from the first to the last that a jump moves or reads."""
    read = [
        equation.axes.index(name) for move in jump.to.values() for name in move.names if name in equation.axes
    ]
    return range(min([*jump.to, *read], default=0), max([*jump.to, *read], default=0) + 1)


def _in_effect(jump: JumpTerm, grid: Grid, sizes: Array) -> tuple[dict[int, Coefficient], range]:
    """The moves that go anywhere on this grid, and the axes that they span. On sheared axes they name more."""
    moved, read, chunk = set[int](), set[int](), max(_CHUNK // grid.size, 1)
    for start, (axis, move) in itertools.product(range(0, sizes.size, chunk), jump.to.items()):
        tick()
        point = {**grid.point, "size": grid.stacked(sizes[start : start + chunk])}
        x = point[grid.names[axis]]
        landed = move.overflowing(point) + 0 * (x + point["size"])
        least = _ROUNDING * (np.abs(landed - x) + grid.along(axis, np.gradient(grid.nodes[axis])))
        if axis in moved or _differ(landed, x, least):
            moved.add(axis)
            others = set(range(grid.ndim)) - read - moved
            read |= {other for other in others if _differ(landed, landed.take([0], other + 1), least)}
        if len(moved) == len(jump.to) and len(read | moved) == grid.ndim:
            break
    moved = moved or set(jump.to)
    return {axis: jump.to[axis] for axis in sorted(moved)}, range(min(moved | read), max(moved | read) + 1)


def _differ(first: Array, second: Array, least: Array) -> bool:
    return not np.all(np.abs(first - second) < least)


def quadrature_points(fineness: int, smooth: bool = True) -> int:
    """The points of the rule for the size. If u is `smooth` it is of high order, and they need grow only slowly."""
    return round(min(8 * fineness**0.5, 40 * fineness**0.25)) if smooth else 2 * fineness


class JumpIntegral(LinearTerm):
    """One jump's expectation, on the mesh and with the equation of the unknown that it lands in.

    The matrix acts on the axes that the jump spans, and is the same for every line along the others. With no
    `to`, it is the identity: a pure change of regime. If levels are to be `compared`, its error must be regular too.
    It then reads u on fewer nodes where that pays, unless their `phase` is None. If the landing point is
    `discontinuous` across anchors, their rows are the mean of the two sides'.

    Attributes
    ----------
    has_remainder
        Whether landing beyond a boundary can differ from stopping at it.
    off
        Where it leaves a discrete axis, and that axis; or None.
    restricts
        Whether it reads u on fewer nodes.
    product
        The matrix, by its factors in the order in which they act. See `Coarsening`.
    """

    def __init__(
        self,
        jump: JumpTerm,
        law: Any,
        equation: Equation,
        mesh: Mesh,
        time: float,
        monotone: bool,
        compared: bool = False,
        phase: float | None = 0.5,
        discontinuous: bool = False,
    ) -> None:
        self._sides = (0, 1) if discontinuous else (None,)
        self._compared, self._monotone, self._phase = compared, monotone, phase
        self.jump, self.law, self.equation, self.mesh, self.grid = jump, law, equation, mesh, mesh.grid
        self._width, self._span = 2 if monotone else mesh.width + 1, spanned_axes(jump, equation)
        # Counted near the points of interest, so that widening the grid changes nothing else.
        self._fineness = 20 + 3 * max(
            self.grid.nodes[axis][self.grid.window[axis]].size for axis in self._span
        )
        self._points = quadrature_points(
            self._fineness, all([mesh.rules[axis].smoothing for axis in jump.to])
        )
        self._sizes, self._odds = self._rule(time)
        self._to = jump.to
        if compared and len(self._span) > 1 and not any(["t" in move.names for move in jump.to.values()]):
            self._to, self._span = _in_effect(jump, self.grid, self._sizes)
        self._shape = tuple(self.grid.shape[axis] for axis in self._span)
        self.off: tuple[Any, str] | None = None
        for axis in equation.discrete.keys() & jump.to.keys():
            landed = jump.to[axis]({**self.grid.point, "t": time, "size": self.grid.stacked(self._sizes)})
            if np.any(missed := equation.discrete[axis].misses(landed)):
                self.off = missed.any(axis=0) if jump.size is not None else missed, equation.axes[axis]
        self.has_remainder = any(end.varies_beyond(name) for name, _, _, end in barriers(equation, jump.to))
        self.product, self._time = self._factors(time), time

    def _rule(self, time: float) -> tuple[Array, Array]:
        """The sizes, and their probabilities."""
        return self.law.rule(self._points)

    def apply(self, u: Array) -> Array:
        states = np.ascontiguousarray(u).reshape(-1, self.grid.size)
        out = np.empty((len(states), 1, self.grid.size))
        for state, landing in zip(states, out):
            expectation(self._packed, state, landing)
        return out.reshape(u.shape)

    def apply_transpose(self, p: Array) -> Array:
        size, after = math.prod(self._shape), math.prod(self.grid.shape[self._span.stop :])
        lines = p.reshape(-1, size, after).swapaxes(1, 2)
        return (lines.reshape(-1, size) @ self._line).reshape(lines.shape).swapaxes(1, 2).reshape(p.shape)

    def matrix(self) -> Any:
        return on_every_line(self._line, self.grid.shape, self._span[0], self._span[-1])

    @functools.cached_property
    def entries(self) -> Any:
        """The `matrix`, by coordinates."""
        return self.matrix().tocoo()

    @functools.cached_property
    def _packed(self) -> Jumps:
        return packed([self.product])

    @functools.cached_property
    def _line(self) -> Any:
        from scipy import sparse

        shape, line = self.grid.shape, None
        outer, inner = math.prod(shape[: self._span.start]), math.prod(shape[self._span.stop :])
        for pointers, columns, values, before, width, after in self.product:
            own = sparse.csr_matrix((values, columns.astype(int), pointers), (pointers.size - 1, width))
            if (before, after) != (outer, inner):
                own = on_every_line(own, (before // outer, width, after // inner), 1, 1)
            line = own if line is None else own @ line
        return line

    def remainder(self, time: Any) -> Any:
        """What the boundary conditions add for landing beyond them, at one time or at a stack of times."""
        equation, to, grid = self.equation, self.jump.to, self.grid
        total = grid.stacked(np.zeros(1))
        read = [n for axis in to for end in equation.ends[axis] if end and end.value for n in end.value.names]
        times, chunk = np.reshape(time, (-1, 1)), max(_CHUNK // (grid.size * np.size(time)), 1)
        for start in range(0, self._sizes.size, chunk):
            tick()
            size, odds = (grid.stacked(values[start : start + chunk]) for values in (self._sizes, self._odds))
            point: dict[str, Any] = {**grid.point, "t": self._time, "size": size}
            landed = {name: x for name, x in grid.point.items() if name in read}
            landed |= {equation.axes[axis]: move.overflowing(point) for axis, move in to.items()}
            outside, odds, *places = np.broadcast_arrays(
                Landing(equation, landed, to).outside, odds, *landed.values()
            )
            if not outside.any():
                continue
            beyond = {name: x[outside] for name, x in zip(landed, places)}
            gain = odds[outside] * Landing(equation, beyond | {"t": times}, to).excess()
            gain = np.atleast_2d(np.where((odds[outside] < _NEVER) & ~np.isfinite(gain), 0.0, gain))
            nodes, shape = np.flatnonzero(outside) % outside[0].size, outside.shape[1:]
            cells = (nodes + outside[0].size * np.arange(len(gain))[:, np.newaxis]).ravel()
            total = total + np.bincount(cells, gain.ravel(), len(gain) * outside[0].size).reshape(-1, *shape)
        return total[0] if len(total) == 1 else total

    def _landed(self, rows: Sequence[Array], time: Any, sizes: Array, side: int | None = None) -> list[Array]:
        """For each spanned axis, where the rows at these indices land: arrays of shape (rows, sizes)."""
        names, to = self.equation.axes, self._to
        point: dict[str, Any] = {name: x[x.size // 2] for name, x in zip(names, self.grid.nodes)}
        point |= {"t": time, "size": sizes[np.newaxis]}
        for axis, index in zip(self._span, rows):
            x = self.grid.nodes[axis]
            point[names[axis]] = (x if side is None else beside(x, self.grid.anchors[axis], side))[
                index, np.newaxis
            ]
        point |= {names[axis]: move.overflowing(point) for axis, move in to.items()}
        stopped = Landing(self.equation, point, to).stopped
        shape = (*np.shape(time)[:1], rows[0].size, sizes.size)
        return [np.broadcast_to(stopped[names[axis]], shape) for axis in self._span]

    def holds_at(self, times: Array) -> bool:
        """Whether, at all these times, the jump lands where it did when the matrix was made."""
        rows, sizes = self._rows, self._sizes[[0, self._sizes.size // 2, -1]]
        made, chunk = self._landed(rows, self._time, sizes), max(_CHUNK // (8 * rows[0].size), 1)
        for start in range(0, times.size, chunk):
            tick()
            now = self._landed(rows, times[start : start + chunk, np.newaxis, np.newaxis], sizes)
            if not all(np.allclose(a, b, _SAME, _SAME * np.median(np.abs(b))) for a, b in zip(now, made)):
                return False
        return True

    def _variation(self, axis: int, bulk: bool, time: float) -> Array:
        """By node of one line through the window: its cell, over the distance in which the expectation varies.

        That is how far the sizes spread, or the distance over which their spread changes.
        """
        grid, sizes, cells = (
            self.grid,
            self.law.bulk() if bulk else self.law.narrowest(),
            np.gradient(self.grid.nodes[axis]),
        )
        near = [range(grid.shape[a])[grid.window[a]] for a in self._span]
        rows = [np.full(cells.size, own[len(own) // 2]) for own in near]
        rows[axis - self._span.start] = np.arange(cells.size)
        nudged = sizes.mean() + _NUDGE * (sizes - sizes.mean())
        lower, upper = self._landed(rows, time, nudged)[axis - self._span.start].T
        spread = np.abs(upper - lower) / _NUDGE / np.maximum(np.abs(np.gradient(lower)) / cells, 1.0) + 1e-300
        return np.maximum(cells / spread, np.abs(np.gradient(np.log(spread))))

    def _coarsening(self, time: float) -> Coarsening:
        variation = lambda axis, bulk: self._variation(axis, bulk, time)
        if self.jump.size is None or self.law.discrete or len(self._sides) > 1:
            return Coarsening(self.mesh, {})
        if self._compared and self.mesh.width == 3 and not (self._monotone or self.jump.density):
            if self._phase is None:
                return Coarsening(self.mesh, {})
            sizes = self._fineness, self._sizes.size
            return both_ways(self.mesh, self._span, self._to, variation, *sizes, self._phase)
        return rows_alone(self.mesh, self._span, variation, self._fineness, self._monotone)

    def _factors(self, time: float) -> list[Factor]:
        coarse, span, sizes, odds = self._coarsening(time), self._span, self._sizes, self._odds
        self.restricts = coarse.coarse is not None
        if coarse.kept and self._compared and not any(["t" in move.names for move in self.jump.to.values()]):
            sizes, odds = self.law.rule(min(round(self._points * coarse.finer), 2 * self._fineness))
        odds = np.tile(odds, len(self._sides)) / len(self._sides)
        kept = [coarse.kept.get(axis, np.arange(self.grid.shape[axis])) for axis in span]
        #: By spanned axis, the index of each row that is integrated.
        self._rows = [index.ravel() for index in np.meshgrid(*kept, indexing="ij")]
        mesh, width, blocks = coarse.columns, coarse.width or self._width, []
        shape = mesh.grid.shape[span.start : span.stop]
        chunk = max(_CHUNK // (sizes.size * width ** len(self._to)), 1)
        padding = _PADDED if math.prod(self._shape) == self.grid.size else 1
        for start in range(0, self._rows[0].size, chunk):
            tick()
            rows = [index[start : start + chunk] for index in self._rows]
            landed = map(np.hstack, zip(*[self._landed(rows, time, sizes, side) for side in self._sides]))
            weights = [
                weights_along(mesh, axis, x, width)
                if axis in self._to
                else (own.searchsorted(index).reshape(-1, 1, 1), np.ones((index.size, 1, 1)))
                for axis, own, index, x in zip(span, kept, rows, landed)
            ]
            outer = tensor_product(weights[:-1], shape[:-1]) if weights[:-1] else _ALONE
            blocks.append(
                summed_rows(outer, weights[-1], (math.prod(shape), shape[-1]), rows[0].size, odds, padding)
            )
        lengths, columns, shares = map(np.concatenate, zip(*blocks))
        before, after = math.prod(self.grid.shape[: span.start]), math.prod(self.grid.shape[span.stop :])
        integral = Factor(np.cumsum(np.append(0, lengths)), columns, shares, before, math.prod(shape), after)
        return coarse.around(integral)
