"""Compiled policy iteration for an unknown on a line, whose one control enters every term quadratically."""

from __future__ import annotations

import contextlib
import functools

from .._clock import tick
from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.time_grid import Steps
from ..operators.assembly import States
from ..operators.hamiltonian import Hamiltonian
from ..operators.parabolas import Parabolas
from ..spec.unknowns import Equations
from .discretization import Discretization
from .fused_implicit import LineStepper
from .unknown import Unknown, collapses, stepper_for

#: The steps that the kernel is first given, and by how much they grow each time that it takes them.
_STRIDE, _GROWTH = 16, 4


def is_quadratic(equations: Equations, discretization: Discretization, name: str) -> bool:
    """Whether nothing but such a control makes its coefficients follow an unknown, and no state constraint binds it."""
    equation, search = equations[name], discretization.search(name)
    if not (
        search
        and search.quadratic
        and len(equation.sets) == len(equation.axes) == len(equation.continuous) == 1
    ):
        return False
    if (
        equation.best
        or equation.stationary
        or name in equation.reads
        or (name,) not in map(tuple, equations.groups)
    ):
        return False
    constrained = discretization.treatments[name].closures.degenerate and equation.steers(0)
    return stepper_for(discretization) is LineStepper and not constrained


class QuadraticUnknown(Unknown):
    """The kernel starts from a control that NumPy has found, and leaves to NumPy the steps that it cannot settle."""

    _leaping = False
    #: The steps of the next leap; and the chances to let pass before it, now and after the next failure.
    _stride, _waiting, _patience = _STRIDE, 0, 1

    @functools.cached_property
    def _parabolas(self) -> Parabolas:
        assert self.search
        (given,) = self.search.quadratic.values()
        return Parabolas(given, self.mesh, self.operator.upwinding, self.operator.demands.corrected)

    def leap(self, steps: Steps, history: dict[str, Array], start: int) -> int:
        self._waiting -= 1
        if not self.controls or self._waiting >= 0 or self.collapsing:
            return 0
        tick()
        part, mark, self._leaping = steps.part(start, start + self._stride), self.mark(), True
        count = part.lengths.size
        paths = {name: history[name][start : start + count + 1] for name in (*self.equation.reads, self.name)}
        with contextlib.suppress(ConvergenceError, ProblemError):
            states, solves = self.advance(part, {name: paths[name] for name in self.equation.reads}, count)
            if not collapses(states[1:-1], states[:-2], self.grid.window):
                paths[self.name][:], self._leaping = states, False
                self.controls = dict.fromkeys(self.controls, self._parabolas.found())
                self.accept(part, states, solves)
                self._stride, self._patience = max(self._stride, _GROWTH * count), max(self._patience // 2, 1)
                return count
        self.rewind(mark)
        self._leaping, self._stride, self._waiting, self._patience = (
            False,
            _STRIDE,
            self._patience - 1,
            2 * self._patience,
        )
        return 0

    def _hamiltonian(self, steps: Steps, history: States) -> Hamiltonian:
        if not (self._leaping and self.controls):
            return super()._hamiltonian(steps, history)
        ((name, control),) = self.controls.items()
        return self.operator.quadratic(self._parabolas, name, control[-1], *self._look(steps, history))
