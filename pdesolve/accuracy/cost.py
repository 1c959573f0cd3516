"""What a level costs, and whether a solve can still afford it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from .._clock import Clock, OutOfTime
from ..errors import ConvergenceError
from ..operators.interventions import is_searched
from ..schemes.discretization import Discretization
from ..schemes.unknown import searches
from ..spec.arguments import MOST_NODES
from ..spec.unknowns import Equations
from .trace import Solved

#: The seconds that a solve to a tolerance may take, unless it is given a limit on time or on work.
TIMEOUT = 30.0

# Costs are in node-steps of the cheapest kind, a few nanoseconds each.
#: To set up a level, and to return to Python within a step.
SET_UP, _PYTHON = 3e4, 2e4
#: What each of these adds to a node-step: new coefficients or an obstacle, a control, a jump of one size or of many,
#: and assembling again within the step.
_VARYING, _CONTROL, _JUMP, _JUMP_INTEGRAL, _ASSEMBLY = 2, 4, 2, 40, 10
#: What these multiply it by: solving several axes at once, and the rounds of a search or of Newton's method.
_UNSPLIT, _SEARCH_ROUNDS, _NEWTON_ROUNDS = 10, 10, 2
#: The seconds after which the time so far says what a unit of cost takes.
_TIMED = 1.0
#: The work of a trial on two axes and on more, times the root of rtol.
_TRIAL = (4e4, 4e5)


class Shortfall(Exception):
    """The tolerance was not reached, for the reason given. `limit` names the argument that ran out, if one did."""

    def __init__(self, reason: str, limit: str = "") -> None:
        super().__init__(reason)
        self.limit = limit


def effort(equations: Equations, level: Discretization) -> float:
    """The cost of one level."""
    size, axes, total = math.prod(level.shape), max(level.dimensions, 1), 0.0
    for group in equations.groups:
        for equation in map(equations.__getitem__, group):
            weight = 1.0 + _VARYING * bool(equation.constrained or equation.time_dependent or equation.reads)
            weight += _CONTROL * bool(equation.sets) + sum(
                [_JUMP if j.size is None else _JUMP_INTEGRAL for j in equation.jumps]
            )
            if level.scheme.exponential:
                weight *= 0.25 * len(equation.terms) * (1 + level.time_grid.size / max(level.shape)) ** 0.5
            elif axes > 1 and not level.scheme.split:
                weight *= _UNSPLIT
            if equation.stationary:
                # A direct solve, whose fill grows with the grid.
                weight *= (20, 10 * size**0.25, size**0.9)[min(axes, 3) - 1]
            searching = searches(equations, level, equation.name)
            weight += (_ASSEMBLY + _PYTHON / size) * len(equation.interventions)
            searching = searching or any(map(is_searched, equation.interventions))
            if searching or len(group) > 1 or equation.name in equation.reads:
                weight += (_ASSEMBLY + _PYTHON / size) * (_SEARCH_ROUNDS if searching else _NEWTON_ROUNDS)
            total += weight
    return total * level.node_steps


class Budget:
    """The work and the time that a solve has left. Work is nodes × steps × unknowns."""

    def __init__(self, equations: Equations, max_work: float, clock: Clock) -> None:
        self.equations, self.max_work, self.clock = equations, max_work, clock
        self._levels: list[Discretization] = []
        self._work = 0.0
        self.solved: list[Solved] = []

    @contextlib.contextmanager
    def trial(self, rtol: float) -> Iterator[None]:
        """Within the block, only as much work as an easy problem takes at high order."""
        whole = self.max_work
        self.max_work = min(whole, _TRIAL[len(self.equations.first.axes) > 2] / math.sqrt(max(rtol, 1e-12)))
        try:
            yield
        finally:
            self.max_work = whole

    def seconds(self, level: Discretization) -> float:
        """How long a level would take, at the pace so far; 0 while too little has been timed to say."""
        if (elapsed := self.clock.elapsed) < _TIMED or not self._levels:
            return 0.0
        return (
            elapsed
            * effort(self.equations, level)
            / sum(SET_UP + effort(self.equations, done) for done in self._levels)
        )

    def spend(self, level: Discretization) -> None:
        """Charge for a level that is about to be solved, or raise `Shortfall`."""
        self._work += level.node_steps * len(self.equations) if self.max_work < math.inf else 0
        if self._work > self.max_work:
            raise Shortfall(f"The next grid, of {level}, is past the limit on work.", "max_work")
        if self.clock.elapsed + 0.5 * self.seconds(level) > self.clock.limit:
            raise Shortfall(f"The next grid, of {level}, would end past {self.time_limit}", "timeout")
        if math.prod(level.shape) > MOST_NODES // 5:
            raise Shortfall(f"The next grid, of {level}, is past the limit on work that one level may take.")
        self._levels.append(level)

    @property
    def time_limit(self) -> str:
        """The end of a message."""
        return f"the time limit of {self.clock.limit:g} s."


@contextlib.contextmanager
def solving(limit: float) -> Iterator[Clock]:
    """The clock of one solve, whose running out is a `ConvergenceError`.

    Coefficients are probed far from the points, and whatever is not finite where it matters is reported by name. So
    NumPy's own warnings are off.
    """
    with Clock(limit) as clock, np.errstate(all="ignore"):
        try:
            yield clock
        except OutOfTime:
            raise ConvergenceError(
                f"The time limit of {limit:g} s passed while {clock}. Raise timeout."
            ) from None
