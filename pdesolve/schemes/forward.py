"""The forward (Fokker–Planck) equation, as the transpose of the backward steps.

It carries each node's probability. Since the backward scheme keeps a constant, this one keeps the total mass, and the
mean of a payoff is its backward price on the same grid.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._clock import tick
from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.grid import Grid
from ..grids.rannacher import halved_steps
from ..grids.time_grid import Steps
from ..kernels.table import DirichletNodes
from ..operators.assembly import Demands, Operator
from ..operators.boundaries import Boundary, FarField, Landing, NeumannBoundary
from ..operators.controls import Controls
from ..operators.hamiltonian import Branch, Hamiltonian
from ..operators.interpolation import Interpolation
from ..operators.mesh import Mesh
from ..operators.treatment import Closures, Treatment
from ..spec.equation import DISCOUNT, SOURCE
from ..spec.unknowns import Equations
from .adi import AdiStepper
from .discretization import Discretization
from .factors import Factors
from .implicit import ImplicitStepper
from .march import March, tried_from_each_start
from .memory import check_memory
from .stepper import State
from .unknown import Iteration

#: The stationary law is found by inverse iteration, with a shift of this share of the slowest rates that matter.
_SHIFT, _ITERATIONS = 1e-7, 3
#: Two starts have led to one law if no more than this mass differs.
_SAME_LAW = 1e-5
_NO_NODES = DirichletNodes(np.zeros(0, np.int64), np.zeros((1, 0)), np.zeros(0, np.int64))


class _Recording(March):
    """The backward solve of a controlled problem, which remembers u in the middle of each step."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.middles: list[tuple[float, Array]] = []
        self.levels = self.run()
        self.middles.reverse()

    def advance(self, run: Steps) -> None:
        u = self.unknowns["u"].u
        for step in range(run.lengths.size):
            before = u.copy()
            super().advance(run.part(step, step + 1))
            self.middles.append(
                (
                    float(run.times[step + 1]),
                    0.5 * (before + u) if math.isfinite(run.times[step]) else u.copy(),
                )
            )


class Forward:
    """One equation's forward steps on one discretization. Mass that reaches a Dirichlet end stays there.

    Parameters
    ----------
    discounted
        Whether the masses are state prices.
    """

    def __init__(
        self, equations: Equations, level: Discretization, iteration: Iteration, discounted: bool
    ) -> None:
        self.equation, self.level, self._discounted = equations.first, level, discounted
        kept = level.time_grid.size * bool(self.equation.sets)
        check_memory(equations, level._replace(times=(*level.times, *[0.0] * (kept // 5)), stiff_jumps=True))
        self.grid = Grid(self.equation.axes, level.axes, level.features.anchors, level.features.window)
        treatment = (
            _reflecting(level.treatments["u"], self.grid)
            if self.equation.stationary
            else level.treatments["u"]
        )
        self.mesh = Mesh(self.grid, treatment.closures)
        demands = Demands(False, 0.0, 0.0, level.excess_diffusion)
        self.operator = Operator("u", equations, {"u": self.mesh}, treatment, demands)
        self.backward: _Recording | None = None
        self._controls: Controls | None = None
        if self.equation.sets:
            self.backward = tried_from_each_start(
                lambda own, rounds: _Recording(equations, own, None, rounds), level, iteration
            )

    def evolve(self, masses: Array, rough: bool) -> dict[float, Array]:
        """The masses at the kept times and the horizon. If they are `rough`, the first steps are damped too."""
        scheme, state, equation = self.level.scheme, State(self.grid.size), self.equation
        stepper = (AdiStepper if scheme.split else ImplicitStepper)(scheme, self.mesh, 0.0)
        features = self.level.features
        stepper.rough = bool(features.oblique or equation.events or sum(map(bool, features.anchors)) > 1)
        runs, found, loaded = self.level.time_grid.runs(scheme.theta < 1)[::-1], {}, False
        state.u[0] = self._through_events(masses, 0.0).ravel()
        for run in [_damped_at_start(runs[0]), *runs[1:]] if rough else runs:
            for step in (
                reversed(range(run.lengths.size)) if equation.time_dependent or equation.sets else (None,)
            ):
                steps = run if step is None else run.part(step, step + 1)
                if step is not None or not loaded:
                    middle = steps.lengths[0] * (1e-7 if steps.damped[0] else 0.5)
                    stepper.load(self._hamiltonian(float(steps.times[1] + middle)))
                    loaded = True
                tick()
                stepper.advance_transposed(state, steps)
            time = float(run.times[0])
            state.u[0] = self._through_events(state.u[0].reshape(self.grid.shape), time).ravel()
            if time in self.level.times or time == equation.horizon:
                found[time] = _finite(state.u[0].reshape(self.grid.shape).copy())
        return found

    def stationary(self, starts: list[Array], memory: float) -> Array:
        """The law that each of these masses tends to. It must be the same for all."""
        from scipy import sparse

        matrix, shift = self._hamiltonian(0.0).operator(0).matrix(), _SHIFT / memory
        factors, laws = (
            Factors(shift * sparse.identity(self.grid.size) - matrix.T),
            np.reshape(starts, (len(starts), -1)).T,
        )
        for _ in range(_ITERATIONS):
            laws = factors.solve(laws)
            laws /= laws.sum(axis=0)
        if np.abs(_finite(laws) - laws[:, :1]).sum(axis=0).max() > _SAME_LAW:
            raise ProblemError(
                "There is no one long-run law. Either the state wanders off, or the law depends on where the state "
                "starts; then give start."
            )
        return laws[:, 0].reshape(self.grid.shape)

    def _hamiltonian(self, time: float) -> Hamiltonian:
        """The operator alone: under the optimal policy, with no source and no boundary value."""
        self.operator.look(time, {})
        hamiltonian = self.operator.hamiltonian([self._policy(time)], None, time, {})
        terms = {term: values for term, values in hamiltonian.branches[0].terms.items() if term != SOURCE}
        if not self._discounted:  # What is left of the discount is the jumps' departures.
            terms[DISCOUNT] = sum(
                [values for term, values in terms.items() if isinstance(term, int)], np.float64(0.0)
            )
        return replace(hamiltonian, branches=[Branch(terms)], dirichlet=_NO_NODES)

    def _policy(self, time: float) -> Controls:
        if self.backward is None:
            return {}
        unknown, middles = self.backward.unknowns["u"], self.backward.middles
        index = (
            0 if self.equation.stationary else int(np.searchsorted([start for start, _ in middles], time)) - 1
        )
        unknown.operator.look(time, {"u": middles[index][1][np.newaxis]})
        unknown.policy.begin_round(restless=True)
        self._controls = unknown.propose(self._controls or unknown.controls, unknown.memory)
        return self._controls

    def _through_events(self, masses: Array, time: float) -> Array:
        equation = self.equation
        for event in equation.events_at(time):
            point: Mapping[str, Any] = {**self.grid.point, "t": time}
            moved = {**point, **{equation.axes[axis]: move(point) for axis, move in event.to.items()}}
            for axis in equation.discrete.keys() & event.to.keys():
                if np.any(equation.discrete[axis].misses(moved[equation.axes[axis]])):
                    raise ProblemError(f"An event at t={time:g} leaves a Discrete axis.")
            stopped = Landing(equation, moved, event.to).stopped
            landed = [
                np.where(self.mesh.live, stopped[axis], point[axis]) + np.zeros(masses.shape)
                for axis in equation.axes
            ]
            masses = Interpolation(self.mesh, landed).apply_transpose(masses)
        return masses


def _reflecting(treatment: Treatment, grid: Grid) -> Treatment:
    """With far fields that turn the state back, where they would otherwise hold it for ever."""
    rules = []
    for rule in treatment.closures.rules:
        wall = NeumannBoundary() if rule.smoothing else Boundary()
        lo, hi = (wall if isinstance(end, FarField) else end for end in rule.boundaries)
        rules.append(replace(rule, boundaries=(lo, hi)))
    return replace(treatment, closures=Closures(rules, grid.coordinates))


def _damped_at_start(run: Steps) -> Steps:
    """With Rannacher's half steps at the early end too, for a start at one point."""
    counts = np.ones(run.lengths.size, np.int64)
    counts[-halved_steps(counts.size, True) :] = 2
    counts[run.damped] = 1
    lengths = np.repeat(run.lengths / counts, counts)
    times = np.append(run.times[0] - (np.cumsum(lengths) - lengths), run.times[-1])
    return Steps(times, lengths, np.zeros(lengths.size), np.repeat(run.damped | (counts > 1), counts))


def _finite(masses: Array) -> Array:
    if not np.isfinite(masses).all():
        raise ConvergenceError("The forward equation blows up. Try more nodes and steps.")
    return masses
