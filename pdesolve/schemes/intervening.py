"""Implicit steps with impulse and singular control (Azimzadeh and Forsyth, 2016).

Howard's iteration takes each move for one more obstacle. Where a move binds, the node's row says that u is the payoff
plus u where it lands. That row is added to the equation's own with a huge weight, and does not replace it: a policy
that goes round in a circle would otherwise make the matrix singular.
"""

from __future__ import annotations

import math

import numpy as np

from .._clock import tick
from .._types import Array
from ..kernels.implicit import EXTENSION, RATE
from ..kernels.moves import Matrix, Moves, best_moves, fill_matrix
from ..kernels.relaxation import relax
from ..kernels.sparse import INTENSITY
from ..kernels.tridiagonal import ROUNDING
from ..operators.hamiltonian import Hamiltonian
from .implicit import TabledStepper
from .policy_iteration import Complementarity
from .tables import step_entries

#: The weight of a move's row, over that of the equation's own.
_PENALTY = 1e11
#: A solution this many times the payoffs and all that went before has been driven up by that weight.
_FOR_EVER = 1e7
#: Below this many nodes, factoring costs less than iterating from Python.
_SMALL = 2000
#: The iterations that a step may take before it is factored instead, and their share of its tolerance.
_KRYLOV_LIMIT, _KRYLOV_SHARE = 30, 0.1


class PaysForEver(Exception):
    """Moves that go round in a circle earn something each time. Holds the flat index of a node among them."""


class InterveningStepper(TabledStepper):
    """Any number of axes. Jumps are solved for with the rest."""

    def load(self, hamiltonian: Hamiltonian) -> None:
        if not hasattr(self, "moves"):
            count, width = (
                len(hamiltonian.moves),
                max([move.weights.shape[2] for move in hamiltonian.moves], default=0),
            )
            self.moves = Moves(
                np.array([move.sense for move in hamiltonian.moves], float),
                np.zeros((count, self.size, width), np.int64),
                np.zeros((count, self.size, width)),
                np.zeros((count, self.size)),
                np.full((2, self.size), -1),
            )
            self._nodes, self._limits = np.arange(self.size), np.empty((2, self.size))
        super().load(hamiltonian)

    def _begin(self, step: int, rule: Array, u: Array) -> None:
        extension, (_, neighbours, weights, payoffs, _) = rule[EXTENSION], self.moves
        for index, move in enumerate(self.hamiltonian.moves):
            place = index, slice(None), slice(move.weights.shape[2])
            neighbours[place], weights[place], payoffs[index] = move.in_step(step)
            if extension != 1:
                # The bound holds for where the step ends, which lies beyond the m that is solved for.
                gap = np.nan_to_num(move.value(u, step) - payoffs[index] - u)
                payoffs[index] = (payoffs[index] + (1 - extension) * gap) / extension

    def limits(self, problem: Complementarity, m: Array) -> tuple[Array, int]:
        # What a singular control gains in one cell adds up over many, so it is held to a tighter tolerance.
        # With no horizon the state may come back to that cell for ever.
        repeats = float(max(self.mesh.grid.shape)), 0.0 if problem.rule[RATE] else self.tolerance / ROUNDING
        return self._limits, best_moves(
            self.moves, m, problem.bounds, problem.active, self.search, *repeats, self._limits
        )

    def pinned(self, active: Array) -> Array:
        taken = self.moves.taken
        self._acting = np.where(active > 0, taken[0], np.where(active < 0, taken[1], -1))
        return active * (self._acting < 0)

    def solve(self, held: Array, rate: float, rhs: Array, last: Array, m: Array) -> None:
        rows, choice, size = self.rows, self.search.choice, self.size
        shape = size, rows.weights.shape[2] + self.moves.weights.shape[2]
        matrix = Matrix(
            np.empty(size), np.empty(shape, np.int64), np.empty(shape), np.empty(size), np.empty(size)
        )
        payoff = fill_matrix(rows, choice, self.moves, self._acting, held, rate, rhs, m, _PENALTY, matrix)
        rates = [
            rows.terms[choice, INTENSITY + k, self._nodes] * matrix.shares
            for k in range(len(self.hamiltonian.jumps))
        ]
        for intensity, jump in zip(rates, self.hamiltonian.jumps):
            matrix.known[:] -= intensity * self._landed(jump, last)
        if not (rate and self._iterated(matrix, rates, m)):
            diagonal, neighbours, weights, known, _ = matrix
            m[:] = step_entries(diagonal, neighbours, weights, zip(rates, self.hamiltonian.jumps)).solve(
                known
            )
        most = _FOR_EVER * (max(payoff, np.abs(last).max()) + self.scale)
        # A circle that loses, as the policy from before an event may, is merely left in the next round.
        senses = np.append(self.moves.senses, 0.0)[self._acting]
        if np.any(lost := (senses != 0) & ~(senses * m <= most)):
            raise PaysForEver(int(np.argmax(np.where(lost, np.abs(m), -1.0))))

    def _iterated(self, matrix: Matrix, rates: list[Array], m: Array) -> bool:
        """BiCGStab for the fixed point of line Gauss–Seidel. False if that is slow, and m is then as it was."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        (diagonal, neighbours, weights, known, _), length = matrix, self.mesh.grid.shape[-1]
        work = np.empty((2, length))

        def relaxed(x: Array, rhs: Array) -> Array:
            tick()
            for intensity, jump in zip(rates, self.hamiltonian.jumps):
                rhs = rhs + intensity * self._landed(jump, x)
            relax(diagonal, neighbours, weights, length, rhs, x := x.copy(), work)
            return x

        x = relaxed(m, known)
        unit, nothing = np.abs(x) + self.scale, np.zeros(self.size)
        change, tolerance = (relaxed(x, known) - x) / unit, max(_KRYLOV_SHARE * self.tolerance, 1e-14)
        if not np.abs(change).max() <= 1e-3 * tolerance:
            if self.size < _SMALL:
                return False
            step = LinearOperator(
                (self.size,) * 2, lambda y: y - relaxed(y * unit, nothing) / unit, dtype=float
            )
            change, failed = bicgstab(step, change, rtol=0.0, atol=tolerance, maxiter=_KRYLOV_LIMIT)
            if failed or not math.isfinite(change.sum()):
                return False
        m[:] = x + change * unit
        return True
