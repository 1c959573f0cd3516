"""Policy improvement in NumPy, for the controls that kernels cannot choose from tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from ..kernels.policy import RETREAT
from ..operators.assembly import Operator
from ..operators.controls import Controls, each
from ..operators.optimiser import chosen, first_guess, from_closed_form, optimise

#: On a mere guess of u, an unbounded control stays within this many times its largest value. From far beyond its
#: optimum, Newton's method would only halve it each round, and u would hardly show that.
_LEASH = 10.0
#: None is ever taken beyond this, where a coefficient would overflow and seem to be at fault.
_OVERFLOWING = 1e150


class PolicyImprovement:
    """For one unknown.

    Attributes
    ----------
    lost
        Where the last proposal found no optimum.
    retreating
        Whether it has cut an unbounded control by much near the points, or kept a mere guess of it. u may then have
        far to go, however little it has moved.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator, self.equation, self.mesh = operator, operator.equation, operator.mesh
        self.lost: Any = False
        self._scan, self._restless, self._guessed, self.retreating = True, True, False, False

    @property
    def escaping(self) -> bool:
        """Whether a searched control is on its way to an infinite end."""
        return self.lost is not False and not self.equation.best and bool(np.any(self.lost & self.mesh.live))

    def begin_round(self, restless: bool, guessed: bool = False) -> None:
        """While u is `restless`, intervals are scanned whole. A control escapes only once it is not.

        If u has been `guessed` by extrapolation, it may bend the wrong way, and no control follows it far.
        """
        self._scan, self._restless, self._guessed = restless or self.escaping, restless, guessed

    def propose(self, current: Controls | None, precision: Array) -> Controls:
        """The best controls for the states that the operator last looked at, in the shape of `precision`."""
        operator, equation, shape = self.operator, self.equation, precision.shape
        arguments, search, constraints = operator.arguments, operator.treatment.search, operator.constraints
        assert search and constraints
        guessed, self.retreating = self._guessed and current is not None, False
        # With no horizon and no first guess of u, the best control for now alone may run the state into ruin.
        blind = current is None and equation.stationary and equation.terminal.constant is not None
        current = current or first_guess(equation, operator.treatment.guesses, arguments, shape)
        if shape[0] > 1:
            current = each(lambda values: np.broadcast_to(values, shape), current)
        if equation.best:
            found, self.lost = from_closed_form(equation, arguments, current)
            return constraints.admit(found, arguments)[0]
        found, lost = optimise(operator.objective(), search, current, precision, self._scan)
        # By a far field, u may lack the curvature that holds a control back.
        outer = np.ones(self.mesh.grid.shape, bool)
        outer[self.mesh.inner] = False
        for name in operator.treatment.guesses:
            sizes, before, window = np.abs(found[name]), np.abs(current[name]), (..., *self.mesh.grid.window)
            if guessed and before.any():
                lost = lost | (sizes > _LEASH * before.max())
            lost = lost | (vast := sizes > _OVERFLOWING)
            kept = blind | vast | (lost & (outer | guessed | self._restless))
            found[name] = np.where(kept, current[name], found[name])
            self.retreating |= blind or bool(sizes[window].max() < RETREAT * before[window].max())
        if np.any(constraints.confining):
            found = chosen(constraints.confining, each(self._from_inside, found), found)
        found, held = constraints.admit(found, arguments)
        self.lost = lost & ~(outer | held)
        return found

    def _from_inside(self, values: Array) -> Array:
        values, index = values.copy(), self.mesh.grid.index
        for axis, side, _ in self.mesh.closures.far:
            values[index(axis, -side)] = values[index(axis, -2 if side else 1)]
        return values
