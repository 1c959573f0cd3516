"""What all steppers share: the state, the tables in force, and the rules of implicit steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._types import Array
from .catalogue import Scheme
from .policy import search_space
from .table import JUMP, Jumps, Pins, Stencil, Table, state_space

#: Linear solves allowed in one step of policy iteration.
POLICY_LIMIT = 200
#: The same when jumps are iterated, whose error shrinks by a constant factor each time.
JUMP_LIMIT = 20_000


class Block(NamedTuple):
    """Consecutive steps, backward in time."""

    #: The times that bound the steps, falling.
    times: Array
    lengths: Array
    #: Each length over the one before it; 0 where the state before is of no use, as after an event.
    growth: Array
    #: Which steps are fully implicit, to damp rough data.
    damped: Array

    def part(self, start: int, stop: int) -> Block:
        """Some of the steps."""
        return Block(self.times[start : stop + 1], *(values[start:stop] for values in self[1:]))


class NotSettled(Exception):
    """A step's iteration hit its limit. Holds the step in its block, and the flat index of a restless node."""

    def __init__(self, step: int, node: int) -> None:
        self.step, self.node = step, node


@kernel
def _fill_rules(
    lengths: Array, growth: Array, damped: Array, theta: float, two_step: bool, rules: Array
) -> None:
    for step in range(lengths.size):
        reach, ratio = (
            1.0 if damped[step] else 1.0 / theta,
            growth[step] if two_step and not damped[step] else 0.0,
        )
        rules[step, 0] = reach / lengths[step] * (1 + 2 * ratio) / (1 + ratio)
        rules[step, 1], rules[step, 2] = ratio * ratio / (1 + 2 * ratio), reach
        rules[step, 3], rules[step, 4], rules[step, 5] = lengths[step], growth[step] / reach, 1.0


class Stepper(ABC):
    """Advances one unknown. `u` and `previous`, the state a step earlier, are flat and updated in place."""

    def __init__(
        self, scheme: Scheme, stencil: Stencil, tolerance: float, scale: float, threads: int
    ) -> None:
        self.scheme, self.stencil, self.threads = scheme, stencil, threads
        self.tolerance, self.scale = tolerance, scale
        self.size = stencil.n0 * stencil.n1 * stencil.n2
        self.state = state_space(self.size)
        self.u = self.state[1 : self.size + 1]
        self.previous = np.zeros(self.size)
        #: 1 where the floor binds, −1 where the cap does.
        self.active = np.zeros(self.size, np.int8)
        #: Whether the data may be rough along two axes at once.
        self.rough = True
        self._signature: tuple[int, ...] | None = None

    def load(self, table: Table, pins: Pins, jumps: Jumps) -> None:
        """Put new coefficients in force."""
        self.table, self.pins, self.jumps = table, pins, jumps
        signature = (table.controlled.size, table.candidates, table.ball)
        if signature != self._signature:
            self.search = search_space(table, self.stencil, self.tolerance, self.scale)
            self.limit = JUMP_LIMIT if jumps.layout.size else POLICY_LIMIT
            self._allocate()
            self._signature = signature
        elif self.search.scale != self.scale:
            self.search = self.search._replace(scale=self.scale)

    def restart(self) -> None:
        """Forget the past, after new data have been written to `u`."""
        self.previous[:] = self.u

    def advance(self, block: Block, trail: Array) -> Array:
        """Take the steps, and return the number of linear solves in each.

        The rows of `trail` receive the states from which the last steps start.
        """
        iterations = np.ones(block.lengths.size, np.int64)
        done = self._march(block, trail, iterations)
        if done < iterations.size:
            raise NotSettled(done, int(np.argmax(self.search.unsettled)))
        return iterations

    def implicit_rules(self, block: Block) -> Array:
        """For each step of an unsplit scheme: rate, memory, reach, span, lead and slack.

        The step solves rate·(m − u − memory·(u − previous)) = A m + source, from the first guess
        u + lead·(u − previous), and sets u ← u + reach·(m − u). An infinite step is the stationary equation.
        """
        rules = np.empty((block.lengths.size, 6))
        _fill_rules(
            block.lengths, block.growth, block.damped, self.scheme.theta, self.scheme.name == "bdf2", rules
        )
        if math.isinf(block.lengths[0]):
            # With no step to bound it, only the change in u says whether the iteration is done.
            rules[:, 3], rules[:, 5] = 1e30, 1e-3 if self.jumps.layout.size else 1.0
        elif self.jumps.layout.size:
            # The iteration on jumps contracts by q = λ/(λ + rate), so q/(1 − q) times the change remains.
            intensity = sum(self._largest(JUMP + m) for m in range(self.jumps.layout.shape[0]))
            rules[:, 5] = np.minimum(
                rules[:, 0] / (intensity + 1e-300), 1.0 if self.table.candidates else 1e3
            )
        return rules

    def _largest(self, term: int) -> float:
        index, (_, n0, n1, n2) = self.table.places, self.stencil
        start, _, outer, middle = index[-1 - self.table.ball if self.table.candidates else 0, term]
        return float(np.abs(self.table.data[start : start + (n0 - 1) * outer + (n1 - 1) * middle + n2]).max())

    @abstractmethod
    def _allocate(self) -> None:
        """Make the work space for tables like the one in force."""

    @abstractmethod
    def _march(self, block: Block, trail: Array, iterations: Array) -> int:
        """Take the steps, and return how many succeeded."""
