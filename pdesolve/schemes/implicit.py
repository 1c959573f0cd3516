"""Theta schemes, BDF2 and stationary equations, on any grid, by sparse LU."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._types import Array
from ..errors import ProblemError
from ..grids.time_grid import Steps
from ..kernels.implicit import EXTENSION, LEAD, LENGTH, MEMORY, RATE, SLACK, fill_rules
from ..kernels.policy import Search
from ..kernels.sparse import INTENSITY, OUTFLOW, Rows, build_rows
from ..operators.hamiltonian import Hamiltonian
from .factors import DenseFactors, Factors
from .policy_iteration import Complementarity, policy_iteration
from .stepper import NotConverged, State, Stepper
from .tables import sparse_rows, step_entries, table_of

#: How much more exactly a stationary equation iterates on its jumps, which contract slowly and at an unknown rate.
_STATIONARY_SLACK = 1e-3


class ImplicitStepper(Stepper):
    """Solves each step for all axes at once, jumps included. See `kernels.implicit` for the form of a step."""

    lags_jumps = False
    rows: Rows
    search: Search

    def load(self, hamiltonian: Hamiltonian) -> None:
        super().load(hamiltonian)
        self.limit = self.enough or self._most_solves(self.limit)
        self._loaded: int | None = None
        self._factors: tuple[Factors | DenseFactors, Array] | None = None
        if not hasattr(self, "search"):
            self.search = self._search_space()
        elif self.search.scale != self.scale:
            self.search = self.search._replace(scale=self.scale)

    def _most_solves(self, limit: int) -> int:
        # An obstacle's edge moves one node an iteration, so a long step can need as many as there are nodes.
        return limit + sum(self.mesh.grid.shape)

    def _search_space(self) -> Search:
        choice, unsettled = np.zeros(self.size, np.int32), np.zeros(self.size, np.bool_)
        return Search(np.zeros((0, 0)), choice, unsettled, self.tolerance, self.scale)

    @property
    def choice(self) -> Array:
        return self.search.choice

    def rules(self, steps: Steps) -> Array:
        """Each step's rule."""
        rules, hamiltonian = np.empty((steps.lengths.size, 6)), self.hamiltonian
        fill_rules(steps.lengths, steps.growth, steps.damped, self.scheme.theta, self.scheme.two_step, rules)
        if self.scheme.two_step and (trapezoidal := self.scheme.at_middle(steps)).any():
            rules[trapezoidal, RATE], rules[trapezoidal, EXTENSION] = 2 / steps.lengths[trapezoidal], 2.0
        lagging = self.lags_jumps and hamiltonian.jumps
        if math.isinf(steps.lengths[0]):
            # With no step to bound it, only the change in u says whether the iteration is done.
            rules[:, LENGTH], rules[:, SLACK] = 1e30, _STATIONARY_SLACK if lagging else 1.0
        elif lagging:
            # The iteration on jumps contracts by q = λ/(λ + rate), so q/(1 − q) times the change remains.
            intensity = max(
                sum(float(np.abs(branch.terms[index]).max()) for index in range(len(hamiltonian.jumps)))
                for branch in hamiltonian.branches
            )
            rules[:, SLACK] = np.minimum(
                rules[:, RATE] / (intensity + 1e-300), 1.0 if hamiltonian.controlled else 1e3
            )
        return rules

    def _rows(self, step: int) -> Rows:
        if self.scheme.monotone and any(
            isinstance(t, tuple) and len(set(t)) == 2 for t in self.hamiltonian.branches[0].terms
        ):
            raise ProblemError(
                "The monotone scheme takes correlations on at most three axes, at second order."
            )
        return sparse_rows(self.hamiltonian, step)

    def _prepare(self, step: int) -> None:
        hamiltonian = self.hamiltonian
        if self._loaded is None or (self._loaded != step and hamiltonian.varying):
            self.rows, self._loaded, self._factors = self._rows(step), step, None
            bounds = [hamiltonian.in_step(bound, step).ravel() for bound in hamiltonian.obstacles or ()]
            self._obstacles = np.array(bounds).reshape(2, -1)
            self._dirichlet = np.zeros(self.size, np.bool_)
            self._dirichlet[hamiltonian.dirichlet.nodes] = True

    def _advance(self, state: State, member: int, steps: Steps, trail: Array, iterations: Array) -> None:
        u, previous, (nodes, values, _) = state.u[member], state.previous[member], self.hamiltonian.dirichlet
        for step, rule in enumerate(self.rules(steps)):
            if step >= iterations.size - len(trail):
                trail[step - iterations.size] = u
            self._prepare(step)
            self._begin(step, rule, u)
            extension, change, bounds = rule[EXTENSION], u - previous, self._obstacles
            m = u + rule[LEAD] * change
            m[nodes] = u[nodes] + (values[min(step, len(values) - 1)] - u[nodes]) / extension
            if bounds.size:
                bounds = bounds / extension + (1 - 1 / extension) * u
            base = u + rule[MEMORY] * change
            problem = Complementarity(
                rule, base, bounds, self._dirichlet, state.active[member], state.multiplier[member]
            )
            iterations[step] = policy_iteration(self, problem, m) or self.enough
            if not iterations[step]:
                raise NotConverged(step, int(np.argmax(self.search.unsettled)))
            previous[:] = u
            u[:] = extension * m + (1 - extension) * u

    def _begin(self, step: int, rule: Array, u: Array) -> None:
        """Called as a step starts from u."""

    def limits(self, problem: Complementarity, m: Array) -> tuple[Array, int]:
        """See `LinearSolver`."""
        return problem.bounds, 0

    def pinned(self, active: Array) -> Array:
        """See `LinearSolver`."""
        return active

    def solve(self, held: Array, rate: float, rhs: Array, last: Array, m: Array) -> None:
        """See `LinearSolver`. A singular matrix gives NaN, which the caller reports."""
        factors = self._factored(held, rate, not self.lags_jumps)
        for intensity, jump in zip(self._intensities, self.hamiltonian.jumps):
            rhs = rhs - intensity * self._landed(jump, last)
        m[:] = factors.solve(rhs)

    def _landed(self, jump: Any, u: Array) -> Array:
        return jump.apply(u.reshape(self.mesh.grid.shape)).ravel()

    def _factored(self, held: Array, rate: float, with_jumps: bool) -> Factors | DenseFactors:
        choice = self.search.choice if self.hamiltonian.controlled else np.zeros(self.size, np.int32)
        key = np.append(np.where(held, -1, choice), (rate, with_jumps))
        if self._factors is None or not np.array_equal(key, self._factors[1]):
            rows, nodes, jumps = self.rows, np.arange(self.size), self.hamiltonian.jumps if with_jumps else ()
            self._intensities = [rows.terms[choice, INTENSITY + k, nodes] * ~held for k in range(len(jumps))]
            entries = step_entries(
                np.where(held, rate or 1.0, rate + rows.terms[choice, OUTFLOW, nodes]),
                rows.neighbours[choice, nodes],
                rows.weights[choice, nodes] * ~held[:, np.newaxis],
                zip(self._intensities, jumps),
            )
            self._factors = entries.factors(), key
        return self._factors[0]

    def advance_transposed(self, state: State, steps: Steps) -> None:
        p, q = state.u, state.previous
        for step, rule in reversed(list(enumerate(self.rules(steps)))):
            self._prepare(step)
            rate, memory, extension, held = rule[RATE], rule[MEMORY], rule[EXTENSION], self._dirichlet
            y = self._factored(held, rate, True).solve(extension * p.T, transposed=True).T
            own = np.where(held, (rate or 1.0) * (1 - 1 / extension), rate * (1 + memory))
            p[:], q[:] = (1 - extension) * p + q + own * y, -rate * memory * ~held * y


class TabledStepper(ImplicitStepper):
    """Builds its rows in a kernel, from the packed table, if the stencils are of three points on up to three axes."""

    def load(self, hamiltonian: Hamiltonian) -> None:
        compact = self.mesh.width == 3 and self.mesh.grid.ndim <= 3
        self.table: Any = table_of(hamiltonian) if compact else None
        super().load(hamiltonian)

    def _rows(self, step: int) -> Rows:
        if self.table is None:
            return super()._rows(step)
        return build_rows(
            self.table, self.mesh.stencil, step, self.scheme.monotone, getattr(self, "rows", None)
        )
