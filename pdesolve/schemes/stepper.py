"""What all steppers share: a batch of states, and the Hamiltonian in force."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._clock import tick
from .._types import Array
from ..grids.time_grid import Steps
from ..kernels.jumps import packed
from ..kernels.table import NO_JUMPS, PAUSED, STUCK, Jumps, state_space
from ..operators.hamiltonian import Hamiltonian
from ..operators.jumps import JumpIntegral
from ..operators.mesh import Mesh
from .catalogue import Method

#: Linear solves allowed in one step of policy iteration.
POLICY_LIMIT = 200
#: The same when jumps are iterated, whose error shrinks by a constant factor each time.
JUMP_LIMIT = 20_000
#: Kernels return to Python after about this many node-steps, a tenth of a second, so that Ctrl-C is heard.
WORK_PER_CALL = 1 << 22


class NotConverged(Exception):
    """A step's iteration hit its limit. Holds the step in its block, and the flat index of a node that still moves."""

    def __init__(self, step: int, node: int) -> None:
        self.step, self.node = step, node


class State:
    """A batch of unknowns on one grid, with what steps remember of them. Arrays have the shape (batch, nodes).

    Attributes
    ----------
    padded
        `u`, with the spare entries that kernels read past its ends.
    previous
        u a step earlier.
    active, multiplier
        1 where the floor binds and −1 where the cap does, and the force with which it does.
    """

    def __init__(self, size: int, batch: int = 1) -> None:
        self.padded = state_space(batch, size)
        self.u = self.padded[:, 1 : size + 1]
        self.previous, self.multiplier = np.zeros((batch, size)), np.zeros((batch, size))
        self.active = np.zeros((batch, size), np.int8)

    def restart(self) -> None:
        """Forget the past, after new data have been written to `u`."""
        self.previous[:], self.multiplier[:] = self.u, 0.0


class Stepper(ABC):
    """Advances states by the Hamiltonian that it was last given.

    An iteration within a step stops when no node would move by more than tolerance · (|u| + scale).

    Attributes
    ----------
    rough
        Whether the data may be rough along two axes at once.
    predicts
        Whether a step may keep the policy that its predictor suggests. That error is then part of the scheme's.
    sign
        If not 0, the sign that u keeps. A stepper that is not monotone may enforce it.
    enough
        If not 0, the solves after which a step ends whether or not its policy has settled, as it will be taken again.
    """

    predicts, enough, sign = False, 0, 0.0
    _kept_jumps: tuple[list[JumpIntegral], Jumps] = [], NO_JUMPS

    def __init__(
        self, scheme: Method, mesh: Mesh, tolerance: float, scale: float = 0.0, threads: int = 1
    ) -> None:
        self.scheme, self.mesh, self.size, self.threads = scheme, mesh, mesh.grid.size, threads
        self.tolerance, self.scale, self.rough = tolerance, scale, True

    def load(self, hamiltonian: Hamiltonian) -> None:
        """Put new coefficients in force."""
        self.hamiltonian = hamiltonian
        self.limit = JUMP_LIMIT if hamiltonian.jumps else POLICY_LIMIT

    def advance(self, state: State, steps: Steps, kept: int = 0) -> tuple[Array, Array]:
        """Take the steps. Returns, for each of the batch, its last `kept` + 1 states and each step's linear solves."""
        trail = np.empty((len(state.u), kept + 1, self.size))
        iterations = np.empty((len(trail), steps.lengths.size), np.int64)
        iterations.fill(1)
        for member in range(len(trail)):
            self._advance(state, member, steps, trail[member, :-1], iterations[member])
        trail[:, -1] = state.u
        return trail, iterations

    def _packed_jumps(self, hamiltonian: Hamiltonian) -> Jumps:
        """Its jumps as kernels read them. They outlast many Hamiltonians."""
        if list(hamiltonian.jumps) != self._kept_jumps[0]:
            self._kept_jumps = list(hamiltonian.jumps), packed([own.product for own in hamiltonian.jumps])
        return self._kept_jumps[1]

    @abstractmethod
    def advance_transposed(self, state: State, steps: Steps) -> None:
        """Apply the transpose of the linear map that `advance` makes of (u, previous), for a linear equation."""

    @property
    @abstractmethod
    def choice(self) -> Array:
        """The branch that each node took in the last step."""

    @abstractmethod
    def _advance(self, state: State, member: int, steps: Steps, trail: Array, iterations: Array) -> None:
        """Advance one of the batch. The rows of `trail` receive the states from which the last steps start."""

    def _resuming(self, kernel: Callable[[Array, int], int], unsettled: Array) -> None:
        """Call a kernel, with its progress and a budget of solves, until it is done."""
        work = self.size * len(self.hamiltonian.branches)
        work += sum([factor.work for jump in self.hamiltonian.jumps for factor in jump.product]) // 8
        progress, budget = np.zeros(3, np.int64), max(WORK_PER_CALL // work, 1)
        while (status := kernel(progress, budget)) == PAUSED:
            tick()
        if status == STUCK:
            raise NotConverged(int(progress[0]), int(np.argmax(unsettled)))
