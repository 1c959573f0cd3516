"""One unknown on its way from the horizon to 0: its operator, its stepper and its policy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.time_grid import Steps
from ..operators.assembly import Demands, Operator, States
from ..operators.controls import Controls, each
from ..operators.events import instant
from ..operators.hamiltonian import Hamiltonian
from ..operators.mesh import Mesh
from ..operators.optimiser import chosen
from ..spec.checks import place
from ..spec.equation import SOURCE, Equation
from ..spec.unknowns import Equations
from .adi import AdiStepper
from .discretization import Discretization
from .exponential import ExponentialStepper
from .fused_adi import FusedAdiStepper
from .fused_implicit import KrylovStepper, LineStepper
from .implicit import ImplicitStepper, TabledStepper
from .improvement import PolicyImprovement
from .intervening import InterveningStepper, PaysForEver
from .level import Level
from .stepper import WORK_PER_CALL, NotConverged, State, Stepper

#: Coefficients that change with time are tabulated for this many node-steps at once.
_TABLE_SIZE = 1 << 15
#: Steps in a call over which starting threads and copying the last states cost little, if the grid is not huge.
_LEAST_BLOCK = 8
#: An unknown that is given no scale takes this share of its own size.
_OWN_SCALE = 1e-3
#: The share of a step's tolerance that the search for the best controls may use.
_SEARCH_SHARE = 0.1
#: Where the weights of a push follow u, Howard's iteration gets this many solves before they are renewed.
_PARTIAL = 3
#: With no horizon, what a control loses counts for this many times the `memory`.
_LIFETIMES = 30.0
_OVERFLOW = 1e290
#: After a step that takes this share off u, as a stiff penalty's first steps do, one of second order would overshoot.
_COLLAPSE = 0.4


class Unbounded(ProblemError):
    """The optimum ran off to infinity: the problem's fault, unless only on a coarse grid."""


class Iteration(NamedTuple):
    """When iterations within a step stop: when no node would move by more than tolerance · (|u| + scale)."""

    tolerance: float
    #: By unknown, where known.
    scales: Mapping[str, float]
    threads: int = 1
    #: The products that exponential steps may take in all, before another scheme is to be preferred.
    products: float = math.inf
    #: For a stationary equation, its solution on another grid, from which to start (nested iteration).
    start: Mapping[str, Level] = {}
    #: Whether the result will be compared with those of other grids.
    checked: bool = False


class Mark(NamedTuple):
    """An unknown as it was before some steps."""

    u: Array
    previous: Array
    active: Array
    multiplier: Array
    controls: Controls | None


def stepper_for(discretization: Discretization) -> type[Stepper]:
    """The fast path if there is one, and otherwise the general stepper."""
    if discretization.scheme.exponential:
        return ExponentialStepper
    if discretization.intervenes:
        return InterveningStepper
    compact = discretization.width == 3 and len(discretization.axes) <= 3
    if discretization.scheme.split:
        return FusedAdiStepper if compact else AdiStepper
    if discretization.width > 3 or discretization.stiff_jumps:
        return TabledStepper
    return LineStepper if discretization.dimensions <= 1 else KrylovStepper if compact else ImplicitStepper


def searches(equations: Equations, discretization: Discretization, name: str) -> bool:
    """Whether an unknown's controls are optimised in NumPy, and so between calls of the kernels."""
    if (search := discretization.search(name)) is None:
        return False
    takes_balls = stepper_for(discretization) in (LineStepper, FusedAdiStepper)
    ends = discretization.treatments[name].closures.degenerate
    takes_balls = takes_balls and not any([equations[name].steers(axis) for axis, _ in ends])
    return equations[name].best is not None or not search.tabulated or bool(search.affine and not takes_balls)


def _is_homogeneous(equation: Equation) -> bool:
    """Whether u is its data, diffused and discounted, and nothing else."""
    given = [equation.source, *[end.value for pair in equation.ends for end in pair if end and end.value]]
    others = equation.jumps or equation.reads or equation.constrained
    return not others and all([own.constant == 0 for own in given])


def collapses(after: Array, before: Array, window: tuple[slice, ...]) -> bool:
    """Whether a step, or any of a stack, has taken much off u around the points."""
    around: Any = ..., *window
    now, then = (np.abs(u[around]).max(axis=tuple(range(-len(window), 0))) for u in (after, before))
    return bool(np.any(now < (1 - _COLLAPSE) * then))


class Unknown:
    """Steps one equation.

    Attributes
    ----------
    recent
        Up to two times and states before the present one, for theta.
    """

    def __init__(
        self,
        name: str,
        equations: Equations,
        meshes: Mapping[str, Mesh],
        discretization: Discretization,
        iteration: Iteration,
    ) -> None:
        self.name, self.mesh, self.grid, self.iteration = name, meshes[name], meshes[name].grid, iteration
        self.equation, self.treatment = equation, treatment = equations[name], discretization.treatments[name]
        self.scheme = scheme = discretization.scheme
        self.memory = discretization.memory
        implicit = (1.0, 0.0) if scheme.split else (scheme.theta * (not scheme.exponential),) * 2
        self.search, self.searching = discretization.search(name), searches(equations, discretization, name)
        corrected = discretization.corrected and (self.searching or equation.slanted)
        demands = Demands(
            scheme.monotone,
            *implicit,
            discretization.excess_diffusion,
            corrected,
            iteration.checked,
            discretization.kept_phase,
            discretization.monotone_landings,
        )
        self.operator = Operator(name, equations, meshes, treatment, demands)
        if average := discretization.averages.get(name):
            self.operator.choose(average.times)
        self._average = average
        # Weights that follow a poor guess can settle on a false solution. The uncorrected equation has only one.
        self.operator.uncorrected = corrected and equation.stationary and equation.slanted
        self.scale = iteration.scales.get(name, 0.0)
        self.stepper = stepper_for(discretization)(
            scheme, self.mesh, iteration.tolerance, self.scale, iteration.threads
        )
        features = discretization.features
        self.stepper.rough = bool(features.oblique or equation.events or sum(map(bool, features.anchors)) > 1)
        self.stepper.predicts = iteration.checked and not equation.fully_nonlinear
        self.state = State(self.grid.size)
        self.u, self.previous = (
            self.state.u.reshape(self.grid.shape),
            self.state.previous.reshape(self.grid.shape),
        )
        self.controls: Controls | None = None
        self.iterations: list[Array] = []
        self.recent: list[tuple[float, Array]] = []
        #: Whether its coefficients or its moves follow its own values, so that steps are taken again.
        self.follows = (
            self.searching
            or name in equation.reads
            or any([own.searched for own in self.operator.interventions])
            or (corrected and equation.stationary)
        )
        #: Whether its corrections are those of the state before each step. They are small, so that is of second order.
        self._lags = corrected and not self.follows
        self.stepper.enough = _PARTIAL * (iteration.checked and self.follows and equation.slanted)
        self._constant = self.operator.steady and not (self.follows or self._lags)
        self._loaded = False
        #: Whether data of one sign keep it, where a control would spread any ripple of the other sign.
        self._keeps_sign = discretization.corrected and bool(equation.sets) and _is_homogeneous(equation)
        self.policy = PolicyImprovement(self.operator)
        #: Whether only the kernels know the stencils, and so must themselves compare a proposal with the last policy.
        self._wide = scheme.monotone and bool(equation.correlation)

    @property
    def block_size(self) -> int:
        """The most steps to take in one call."""
        if self.operator.one_step_at_a_time or self._lags:
            return 1
        size = self.grid.size * (len(self.search.candidates) if self.search else 1)
        if not self._constant:
            return max(_TABLE_SIZE // size, 1)
        return max(WORK_PER_CALL // size, min(_LEAST_BLOCK, _LEAST_BLOCK * WORK_PER_CALL // (2 * size)), 1)

    def restart(self, values: Array, time: float) -> None:
        """Start from new data, with the Dirichlet faces at their values."""
        self.u[:] = values
        if self.mesh.closures.dirichlet and not self.equation.obstacles:
            nodes, given, _ = self.mesh.dirichlet(time - instant(time) if math.isfinite(time) else 0.0)
            self.state.u[0, nodes] = given[0]
        self.state.restart()
        self.recent = []
        if self._keeps_sign:
            self.stepper.sign = float(self.u.min() >= 0) - float(self.u.max() <= 0)

    def expect(self, steps: Steps) -> None:
        """Prepare for these steps. There is some room, so that rounding in their lengths causes no new assembly."""
        longest = float(steps.lengths[steps.lengths.argmax()])
        if self._average:
            self._means = -steps.times, self._average.weights(steps)
        if self.equation.jumps_move:
            self.operator.watch_jumps(steps.times[1:] + 0.5 * steps.lengths)
        if math.isinf(longest):
            self.operator.longest_step, self._loaded = 0.0, False
        elif self.operator.longest_step < longest:
            self.operator.longest_step, self._loaded = 1.1 * longest, False

    def advance(self, steps: Steps, history: States, kept: int) -> tuple[Array, Array]:
        """Take the steps. Returns the last `kept` + 1 states, and the linear solves in each step.

        `history` holds the states, at each of the steps' times, of every unknown that this one reads.
        """
        if self._lags:
            history = {**history, self.name: np.array([self.u, self.u])}
        if not (self._constant and self._loaded):
            self._load(steps, history)
        try:
            states, solves = self.stepper.advance(self.state, steps, kept)
        except NotConverged as failure:
            what = "Policy iteration" if self.equation.sets else "The iteration on obstacles and jumps"
            moving = (np.arange(self.grid.size) == failure.node).reshape(self.grid.shape)
            raise ConvergenceError(
                f"{what} did not converge in {self.stepper.limit} iterations at "
                f"{self.where(moving, steps.times[failure.step + 1])}. {self.remedy}"
            ) from None
        except PaysForEver as failure:
            earning = (np.arange(self.grid.size) == failure.args[0]).reshape(self.grid.shape)
            raise Unbounded(
                f"The value is infinite: {' and '.join([rule.label for rule in self.equation.interventions])} can be "
                f"used again and again at a profit, from {self.where(earning, steps.times[-1])}. Every round trip must "
                "cost something; under a floor, a cost is a negative payoff."
            ) from None
        if not math.isfinite(np.vdot(self.u, self.u)) and not np.abs(self.u).max() < _OVERFLOW:
            if self.equation.stationary:
                raise ConvergenceError(
                    "The stationary equation has no finite solution; check that its discount is positive."
                )
            wrong = ~(np.abs(self.u) < _OVERFLOW)
            raise ConvergenceError(
                f"The solution blows up: it is not finite at {self.where(wrong, steps.times[-1])}."
            )
        if self.searching and self.controls and self._wide:
            # Kernels report their choice in the last step alone. In the others, the proposal is taken to have won.
            won = np.ones((steps.lengths.size, *self.grid.shape), bool)
            won[-1] = self.stepper.choice.reshape(self.grid.shape) == 0
            self.controls = chosen(won, self._proposal, self.controls)
        return states.reshape(-1, *self.grid.shape), solves[0]

    def leap(self, steps: Steps, history: dict[str, Array], start: int) -> int:
        """Take as many steps from `start` on as need no rounds in NumPy, into `history`. Returns how many."""
        return 0

    @property
    def collapsing(self) -> bool:
        """Whether the next step must be fully implicit."""
        return (
            self.searching and self.iteration.checked and collapses(self.u, self.previous, self.grid.window)
        )

    def mark(self) -> Mark:
        """What `rewind` needs."""
        state = self.state
        return Mark(
            self.u.copy(), self.previous.copy(), state.active.copy(), state.multiplier.copy(), self.controls
        )

    def rewind(self, mark: Mark, obstacles: bool = True, policy: bool = False) -> None:
        """Go back, to take steps again. What they found of the obstacles and the policy may be kept as a guess."""
        self.u[:], self.previous[:] = mark.u, mark.previous
        if obstacles:
            self.state.active[:], self.state.multiplier[:] = mark.active, mark.multiplier
        if policy:
            self.controls = mark.controls

    def accept(self, steps: Steps, states: Array, solves: Array) -> None:
        """Record steps that will not be taken again."""
        if self.controls:
            self.controls = each(
                lambda values: values[-1:] if np.ndim(values) > self.grid.ndim else values, self.controls
            )
        self.iterations.append(solves)
        for back in range(min(len(states) - 1, 2), 0, -1):
            latest = float(steps.times[-1 - back]), states[-1 - back].copy()
            self.recent = [latest] if self.equation.stationary else [*self.recent[-1:], latest]

    def theta(self, time: float) -> Array | None:
        """∂u/∂t now, from the parabola through the last three states."""
        if not self.recent:
            return None
        near, last = self.recent[-1][0] - time, self.recent[-1][1]
        slope = (last - self.u) / near
        if len(self.recent) < 2:
            return slope
        far, older = self.recent[0][0] - time, self.recent[0][1]
        return slope - ((older - last) / (far - near) - slope) * (near / far)

    def release(self) -> None:
        """Free the work space. The policy can still be asked for."""
        del self.stepper, self.recent

    @property
    def remedy(self) -> str:
        """What to try when an iteration does not converge."""
        more = "a closer first guess as `terminal`" if self.equation.stationary else "more steps"
        return f"Try {more}" + ("." if self.scheme.monotone else ', or scheme="implicit".')

    def where(self, wrong: Array, time: float) -> str:
        """Words for the first node at which `wrong` holds."""
        times = {} if self.equation.stationary else {"t": time}
        return place(wrong, self.grid.point | times) + ("" if self.name == "u" else f' in "{self.name}"')

    def _look(self, steps: Steps, history: States) -> tuple[Any, States]:
        """Have the operator look at these steps. Returns the times and the states at which they end."""
        equation, ends = self.equation, steps.times[1:]
        time: Any = float(ends[0])
        end_time = time
        if equation.time_dependent:
            # BDF2 and damped steps look at their end, but from the inside, in case a coefficient jumps there.
            times = ends + steps.lengths * np.where(
                self.scheme.at_middle(steps) if self.scheme.two_step else ~steps.damped, 0.5, 1e-7
            )
            time, end_time = (
                float(t[0]) if t.size == 1 else self.grid.stacked(t)
                for t in (times, ends + np.minimum(instant(equation.horizon), 0.5 * steps.lengths))
            )
        seen = {}
        if history:
            share = self.grid.stacked(np.where(self.scheme.at_middle(steps), 0.5, 1.0))
            seen = {name: share * states[1:] + (1 - share) * states[:-1] for name, states in history.items()}
        if self.follows and self.operator.longest_step:  # These steps are assembled for themselves alone.
            self.operator.longest_step = float(steps.lengths.max())
        if self._average:
            self.operator.weights = self._means[1][self._means[0].searchsorted(-steps.times[:-1])]
        self.operator.look(time, seen)
        return end_time, {name: states[1:] for name, states in history.items()}

    def _hamiltonian(self, steps: Steps, history: States) -> Hamiltonian:
        equation, (end_time, after) = self.equation, self._look(steps, history)
        candidates: list[Controls] = [{}]
        ball = rival = None
        if self.searching:
            self._proposal = self.propose(
                self.controls, min(float(steps.lengths.max()), _LIFETIMES * self.memory), steps.lengths.size
            )
            # A saddle point is not found by taking the better of two.
            rival = self.controls if len(equation.players) == 1 else None
            candidates = [self._proposal]
            if self._wide:
                self.controls = chosen(self.mesh.far, self._proposal, rival or self._proposal)
                candidates, rival = [self._proposal, self.controls], None
        elif self.search:
            candidates = [
                {name: np.float64(x) for name, x in candidate.items()} for candidate in self.search.candidates
            ]
            ball = next(iter(self.search.affine), None)
        precision = _SEARCH_SHARE * self.iteration.tolerance
        hamiltonian = self.operator.hamiltonian(candidates, ball, end_time, after, precision, rival)
        if self.searching and not self._wide:
            won = self.operator.won
            self.controls = (
                self._proposal if won is True else chosen(won, self._proposal, self.controls or {})
            )
        return hamiltonian

    def _load(self, steps: Steps, history: States) -> None:
        equation, hamiltonian = self.equation, self._hamiltonian(steps, history)
        if self.name not in self.iteration.scales and (
            equation.iterates or self.grid.ndim > 1 or self.scheme.exponential
        ):
            size = np.abs(self.u[self.grid.window]).max()
            if size == 0:
                source = np.abs(hamiltonian.branches[-1].terms.get(SOURCE, 0.0)).ravel()
                size = np.median(source[source > 0]) * self.memory if source.any() else 0.0
            self.scale = self.stepper.scale = max(self.scale, _OWN_SCALE * float(size), 1e-60)
        self.stepper.load(hamiltonian)
        self._loaded = True

    def propose(self, current: Controls | None, span: float, steps: int = 1) -> Controls:
        """The best controls for the states that the operator last looked at, for steps of length `span`."""
        precision = _SEARCH_SHARE * self.iteration.tolerance * (np.abs(self.u) + self.scale) / span
        return self.policy.propose(current, np.broadcast_to(precision, (steps, *self.grid.shape)))
