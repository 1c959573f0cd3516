"""The fast paths of `ImplicitStepper`, for three-point stencils on up to three axes. They iterate on the jumps."""

from __future__ import annotations

import numpy as np

from .._clock import tick
from .._types import Array
from ..grids.time_grid import Steps
from ..kernels import line
from ..kernels.krylov import bicgstab
from ..kernels.lanes import WIDTH
from ..kernels.policy import Search, search_space
from ..kernels.sweeps import band_space, row_space
from ..kernels.table import DONE, PAUSED
from ..operators.hamiltonian import Hamiltonian
from .implicit import ImplicitStepper, TabledStepper
from .stepper import WORK_PER_CALL, State
from .tables import table_of

#: BiCGStab's iterations before a step is factored instead, and its share of the step's tolerance.
_KRYLOV_LIMIT, _KRYLOV_SHARE = 150, 0.3
#: The solves in a step with a quadratic control, before it is left to the accelerated iteration in NumPy.
_PARABOLA_LIMIT = 60


class LineStepper(ImplicitStepper):
    """One axis, beside any discrete ones: the whole time loop is compiled, on tridiagonal solves."""

    lags_jumps = True

    def load(self, hamiltonian: Hamiltonian) -> None:
        self.table, self._jumps = table_of(hamiltonian, flat=True), self._packed_jumps(hamiltonian)
        if (
            hasattr(self, "search")
            and len(self.search.rows) < self.table.controlled.size + self.table.ball + 4
        ):
            del self.search
        super().load(hamiltonian)
        if hamiltonian.parabola:
            self.limit = _PARABOLA_LIMIT

    def _most_solves(self, limit: int) -> int:
        # With no diffusion, a better policy can spread by only one node an iteration.
        return limit * (1 + self.size // 100)

    def _search_space(self) -> Search:
        self._work, self._guess = (
            np.zeros((8 + len(self.hamiltonian.jumps), self.size)),
            np.zeros(self.size + 2),
        )
        return search_space(self.table, self.mesh.line, self.tolerance, self.scale)

    def _advance(self, state: State, member: int, steps: Steps, trail: Array, iterations: Array) -> None:
        parabola = self.hamiltonian.parabola
        controls = (self.hamiltonian.controlled and not parabola) or None
        optional = self._jumps if self.hamiltonian.jumps else None, controls, parabola
        operator = (self.table, self.mesh.line, self.hamiltonian.dirichlet, *optional, self.rules(steps))
        states = (state.u[member], state.previous[member], trail, self._work, self._guess)
        obstacles = (state.active[member], state.multiplier[member])
        self._resuming(
            lambda *resume: line.march(
                *operator, *states, *obstacles, self.search, iterations, self.limit, *resume
            ),
            self.search.unsettled,
        )


class KrylovStepper(TabledStepper):
    """Two or three axes: BiCGStab, with ADI as the preconditioner."""

    lags_jumps = True

    def _search_space(self) -> Search:
        self._bands = band_space(self.mesh.stencil, [[True, True]] * 3)
        self._work, self._scratch = np.zeros((6, self.size + WIDTH)), row_space(self.mesh.stencil, 1)[0]
        return super()._search_space()

    def solve(self, held: Array, rate: float, rhs: Array, last: Array, m: Array) -> None:
        # ADI preconditions a stationary equation or a very long step poorly; those are factored.
        guess, tolerance = m.copy(), max(_KRYLOV_SHARE * self.tolerance, 1e-14)
        system = (self.rows, self.search.choice, held, self._bands, self.mesh.stencil, rate, rhs, guess)
        chunk = min(max(WORK_PER_CALL // (2 * self.size), 1), _KRYLOV_LIMIT)
        for done in range(0, _KRYLOV_LIMIT * (rate > 0), chunk):
            status = bicgstab(*system, self._work, self._scratch, tolerance, self.scale, done > 0, chunk)
            if status == DONE:
                m[:] = guess
                return
            if status != PAUSED:
                break
            tick()
        super().solve(held, rate, rhs, last, m)
