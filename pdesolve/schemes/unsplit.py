"""Theta schemes, BDF2 and stationary equations in two and three dimensions.

Each step is a true complementarity problem, solved by Howard's iteration over candidates and obstacles.
The loop over steps is Python, as a step here costs far more than calling its kernels.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from .jumps import land
from .krylov import bicgstab, select
from .lanes import WIDTH
from .sparse import OUTFLOW, Rows, build_rows
from .stepper import Block, Stepper
from .sweeps import band_space, row_space
from .table import CAP, FLOOR, Jumps, Pins, Table


def matrix_of(rows: Rows, choice: Array) -> Any:
    """The operator A, with each node's chosen row, as a SciPy CSR matrix."""
    from scipy import sparse

    nodes = np.arange(choice.size)
    weights, neighbours = rows.weights[choice, nodes], rows.neighbours[choice, nodes]
    pointers = np.arange(choice.size + 1) * weights.shape[1]
    off = sparse.csr_matrix(
        (weights.ravel(), neighbours.ravel().astype(np.int64), pointers), (choice.size,) * 2
    )
    return (off - sparse.diags(rows.terms[choice, OUTFLOW, nodes])).tocsr()


class UnsplitStepper(Stepper):
    """Marches with a scheme that solves for all axes at once."""

    _rows: Rows | None = None

    def load(self, table: Table, pins: Pins, jumps: Jumps) -> None:
        super().load(table, pins, jumps)
        self._stale = True
        self._pinned = np.zeros(self.size, np.bool_)
        self._pinned[pins.nodes] = True

    def _allocate(self) -> None:
        self._bands = band_space(self.stencil, [[True, True]] * 3)
        self._work, self._scratch = np.zeros((6, self.size + WIDTH)), row_space(self.stencil, 1)[0]
        self._rhs = np.zeros(self.size)
        self._landing = np.zeros((self.jumps.layout.shape[0], self.size))
        self._choice = self.search.choice if self.table.candidates else np.zeros(self.size, np.int32)
        self._factors: tuple[Any, Array] | None = None
        # An obstacle's edge moves one node an iteration, so a long step can need as many as there are nodes.
        self.limit += sum(self.stencil[1:])

    def _march(self, block: Block, trail: Array, iterations: Array) -> int:
        for step, rule in enumerate(self.implicit_rules(block).tolist()):
            if step >= iterations.size - len(trail):
                trail[step - iterations.size] = self.u
            if self._stale or self.table.varying:
                self._rows = build_rows(self.table, self.stencil, step, self.scheme.monotone, self._rows)
                self._obstacles = np.array(
                    [self._spread(term, step) for term in (FLOOR, CAP) * self.table.bounded]
                )
                self._stale, self._factors = False, None
            iterations[step] = self._step(step, *rule)
            if iterations[step] == 0:
                return step
        return iterations.size

    def _spread(self, term: int, step: int) -> Array:
        start, *strides = self.table.places[0, term].tolist()
        values = self.table.data[start + step * strides[0] :]
        return np.lib.stride_tricks.as_strided(
            values, self.stencil[1:], (8 * strides[1], 8 * strides[2], 8)
        ).ravel()

    def _step(
        self, step: int, rate: float, memory: float, reach: float, span: float, lead: float, slack: float
    ) -> int:
        """Take one step, and return its number of linear solves; 0 if they do not settle."""
        assert self._rows is not None
        table, u, rhs, active, nodes = self.table, self.u, self._rhs, self.active, self.pins.nodes
        base, m = u + memory * (u - self.previous), u + lead * (u - self.previous)
        bounds = self._obstacles / reach + (1 - 1 / reach) * u if table.bounded else np.empty((2, 0))
        given = u[nodes] + (self.pins.values[min(step, len(self.pins.values) - 1)] - u[nodes]) / reach
        m[nodes] = np.clip(given, *bounds[:, nodes]) if table.bounded else given
        jumping = bool(self._landing.size)
        for solves in range(self.limit + 1):
            if jumping:
                land(self.jumps, m, self._landing)
            if table.bounded and solves == 0:
                np.clip(m, bounds[0], bounds[1], out=m, where=active == 0)
                m[:] = np.where(active > 0, bounds[0], np.where(active < 0, bounds[1], m))
            state = (base, m, self._landing, bounds, self._pinned, active, self.search, self._choice, rhs)
            if (
                select(self._rows, table.sense, rate, span, solves == 0, *state) == 0
                and solves
                and not jumping
            ):
                break
            if solves == self.limit:
                return 0
            last = m.copy()
            held = self._pinned | (active != 0)
            if table.bounded:
                np.copyto(m, bounds[0], where=active > 0)
                np.copyto(m, bounds[1], where=active < 0)
            np.multiply(m, rate or 1.0, out=rhs, where=held)
            self._solve(held, rate, m)
            if not (jumping or table.bounded or table.candidates):
                solves += 1
                break
            self.search.unsettled[:] = np.abs(m - last) > slack * self.tolerance * (np.abs(m) + self.scale)
            if solves and not self.search.unsettled.any():
                solves += 1
                break
        if table.bounded:
            np.clip(m, bounds[0], bounds[1], out=m)
        self.previous[:] = u
        u[:] = reach * m + (1 - reach) * u
        return solves

    def _solve(self, held: Array, rate: float, m: Array) -> None:
        assert self._rows is not None
        system = (self._rows, self._choice, held, self._bands, self.stencil, rate, self._rhs)
        if rate > 0:
            guess = m.copy()
            if bicgstab(
                *system, guess, self._work, self._scratch, max(0.3 * self.tolerance, 1e-14), self.scale
            ):
                m[:] = guess
                return
        # ADI preconditions a stationary equation or a very long step poorly; those are factored.
        from scipy import sparse
        from scipy.sparse.linalg import splu

        key = np.append(np.where(held, -1, self._choice), rate)
        if self._factors is None or not np.array_equal(key, self._factors[1]):
            operator = sparse.diags(1.0 - held) @ matrix_of(self._rows, self._choice)
            try:
                self._factors = (
                    splu((sparse.diags(np.where(held, rate or 1.0, rate)) - operator).tocsc()),
                    key,
                )
            except RuntimeError:
                m[:] = np.nan  # A singular matrix; the caller reports what is not finite.
                return
        m[:] = self._factors[0].solve(self._rhs)
