"""The fast path of `AdiStepper`, for three-point stencils on up to three axes. It takes controls and obstacles."""

from __future__ import annotations

import threading

import numpy as np

from .._types import Array
from ..grids.time_grid import Steps
from ..kernels import adi
from ..kernels.policy import search_space
from ..kernels.stages import CORRECT, DAMPED_DOUGLAS, DOUGLAS, LOD, PREDICT, Stages, column_pass, row_pass
from ..kernels.sweeps import band_space, row_space
from ..kernels.table import DIFFUSION, DISCOUNT, DRIFT, LIVE, Table, state_space
from ..operators.hamiltonian import Hamiltonian
from .adi import AdiStepper
from .stepper import State
from .tables import renew_source, table_of

#: Below this many nodes a thread, waiting for one another costs threads more than they gain.
NODES_PER_THREAD = 60_000


class FusedAdiStepper(AdiStepper):
    """Each stage is two vectorised passes over the grid, which a large linear problem shares among threads."""

    table: Table
    _varies: list[list[bool]] | None = None
    _signature: tuple[int, ...] | None = None

    def load(self, hamiltonian: Hamiltonian) -> None:
        earlier = self._signature and self.hamiltonian
        super().load(hamiltonian)
        if earlier and renew_source(self.table, earlier, hamiltonian):
            return
        self.table = table = table_of(hamiltonian)
        self._jumps, stencil = self._packed_jumps(hamiltonian), self.mesh.stencil
        if (signature := (table.controlled.size, table.candidates, table.ball)) != self._signature:
            self._allocate()
            self._signature = signature
        strides = table.places[0, :, 2:].tolist()
        fixed = [not stencil.weights[outer, LIVE, :size].all() for outer, size in enumerate(stencil[1:3])]
        terms = [[DRIFT + axis, DIFFUSION + axis, DISCOUNT] for axis in range(3)]
        varies = [
            [fixed[outer] or any(strides[term][outer] for term in own) for outer in (0, 1)] for own in terms
        ]
        if varies != self._varies:
            self._bands, self._varies = band_space(stencil, varies), varies
        self._factored = np.zeros(1)

    @property
    def choice(self) -> Array:
        return self._search.choice

    def _allocate(self) -> None:
        size, stencil, jumps = self.size, self.mesh.stencil, len(self.hamiltonian.jumps)
        explicit = bool(jumps or self.table.bounded)
        self._linear = not (explicit or self.table.candidates)
        self._parts = max(min(self.threads, size // NODES_PER_THREAD, stencil.n0), 1) if self._linear else 1
        extra = state_space(size) if explicit else np.zeros(0)
        self._space = (state_space(size), state_space(size), extra, row_space(stencil, self._parts))
        if not self._linear:
            self._middle, self._spare = np.zeros(size + 2), np.zeros((1 + jumps, size))
            self._search = search_space(self.table, stencil, self.tolerance, self.scale)

    def _advance(self, state: State, member: int, steps: Steps, trail: Array, iterations: Array) -> None:
        work = Stages(state.padded[member], *self._space, self.theta, self.beta, self.gamma)
        starts = np.where(
            steps.damped, LOD if self.rough else DAMPED_DOUGLAS, PREDICT if self.scheme.corrector else DOUGLAS
        )
        operator = (self.table, self.mesh.stencil, self._bands, self.hamiltonian.dirichlet)
        shared = (*operator, work, steps.lengths, starts, self._factored, trail)
        if not self._linear:
            history = (steps.growth, state.previous[member], self._middle, self._spare)
            iteration = (
                state.active[member],
                state.multiplier[member],
                self._search._replace(scale=self.scale),
            )
            rules = self.limit, self.predicts, self.sign
            self._resuming(
                lambda *resume: adi.march_with_policy(
                    *shared, self._jumps, *history, *iteration, iterations, *rules, *resume
                ),
                self._search.unsettled,
            )
        elif self._parts > 1:
            self._march_in_threads(work, steps.lengths.tolist(), starts.tolist(), trail)
        else:
            adi.march(*shared)

    def _march_in_threads(self, work: Stages, lengths: list[float], starts: list[int], trail: Array) -> None:
        """As `adi.march`, with each pass shared out. Each node sees the same arithmetic as on one thread."""
        table, stencil, bands, parts = self.table, self.mesh.stencil, self._bands, self._parts
        barrier, dirichlet = threading.Barrier(parts), self.hamiltonian.dirichlet
        failures: list[BaseException] = []

        def take(part: int) -> None:
            try:
                factored = self._factored[0]
                barrier.wait()
                for step, (length, start) in enumerate(zip(lengths, starts)):
                    tau = length * (1.0 if start <= DAMPED_DOUGLAS else work.theta)
                    slot = step - len(lengths) + len(trail)
                    if table.varying or tau != factored or slot >= 0:
                        if part == 0:
                            adi.refresh(table, stencil, bands, step, tau, self._factored)
                        if part == 1 and slot >= 0:
                            trail[slot] = work.state[1 : self.size + 1]
                        factored = tau
                        barrier.wait()
                    for stage in (PREDICT, CORRECT) if start == PREDICT else (start,):
                        row_pass(table, stencil, bands, dirichlet, work, step, length, stage, part, parts)
                        barrier.wait()
                        column_pass(stencil, bands, work, length, stage, part, parts)
                        barrier.wait()
            except BaseException as failure:
                failures.append(failure)
                barrier.abort()

        helpers = [threading.Thread(target=take, args=(part,), daemon=True) for part in range(1, parts)]
        for helper in helpers:
            helper.start()
        take(0)
        for helper in helpers:
            helper.join()
        if failures:
            raise failures[0]
