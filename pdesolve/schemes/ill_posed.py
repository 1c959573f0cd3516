"""Signs, in a solved control problem, that it has no finite value."""

from __future__ import annotations

import numpy as np

from ..errors import ConvergenceError
from ..spec.equation import SOURCE
from .unknown import Unbounded, Unknown

#: A control this large has run off to infinity.
_RUN_OFF = 1e90


def check_bounded(unknown: Unknown, time: float, settled: bool) -> None:
    """Refuse an optimum that runs off to infinity where the solution matters, unless u has `settled`."""
    if unknown.policy.lost is not False and (unknown.equation.best or not settled):
        inside = np.zeros(unknown.grid.shape, bool)
        inside[unknown.grid.window] = True
        if (lost := unknown.policy.lost & inside & unknown.mesh.live).any():
            cause = "best is not finite" if unknown.equation.best else "The optimum is unbounded"
            raise Unbounded(
                f"{cause} at {unknown.where(lost, time)}. Give the control {', '.join(unknown.equation.sets)} "
                "a bounded set, or check the signs of the terms that should hold it back."
            )


def check_transversality(unknown: Unknown) -> None:
    """Refuse a stationary u that lacks the sign of all that it earns, against the maximum principle.

    Under a policy that outgrows the discount the value is infinite. Its equation has such a solution all the same,
    which every grid would confirm. Nor is it a solution that u vanishes as a control runs off to infinity.
    """
    equation, closures = unknown.equation, unknown.mesh.closures
    for name, control in (unknown.controls or {}).items():
        sizes = np.abs(control) + np.zeros(unknown.grid.shape)
        if sizes[(..., *unknown.grid.window)].max() > _RUN_OFF:
            raise ConvergenceError(
                f'The control "{name}" ran off to infinity: it drives the state out of the grid, and pays nothing '
                "for that. Give the value at the end through which it leaves, as a Dirichlet condition."
            )
    if equation.constrained or equation.reads or closures.dirichlet or closures.neumann:
        return
    sources = [branch.terms.get(SOURCE, 0.0) for branch in unknown.stepper.hamiltonian.branches]
    for sign in (1, -1):
        if np.all(sign * unknown.u[unknown.grid.window] < 0) and all(
            [np.all(sign * own > 0) for own in sources]
        ):
            raise ConvergenceError(
                "The stationary equation has no finite solution under the policy that was found, which outgrows "
                f"the discount. {unknown.remedy}"
            )
