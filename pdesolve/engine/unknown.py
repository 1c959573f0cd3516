"""One unknown on its way from the horizon to 0: its tables, its stepper and its policy."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..schemes.adi import AdiStepper
from ..schemes.catalogue import Scheme
from ..schemes.line import LineStepper
from ..schemes.stepper import Block, NotSettled
from ..schemes.table import SOURCE
from ..schemes.unsplit import UnsplitStepper
from ..spec.checks import place
from .events import instant
from .mesh import Mesh
from .optimise import Controls, chosen, first_guess, from_closed_form, optimise
from .strategy import strategy_of
from .tabulate import Operator, States

#: Kernels return to Python after about this many node-steps, so that Ctrl-C is heard.
_WORK_PER_CALL = 1 << 22
#: Coefficients that change with time are tabulated for this many node-steps at once.
_TABLE_SIZE = 1 << 15
_MOST_DOUBLES = 1 << 31


class Unbounded(ProblemError):
    """The optimum ran off to infinity: the problem's fault, unless only on a coarse grid."""


class Settings(NamedTuple):
    """How a level is solved.

    Each step's iteration stops when no node would move by more than tolerance · (|u| + scale). An unknown
    without an entry in `scales` takes a small share of its own size.
    """

    scheme: Scheme
    tolerance: float
    scales: Mapping[str, float]
    threads: int
    #: See `Upwinding`.
    dose: float = 1.0
    #: See `Plan.corners`.
    corners: bool = False


class Unknown:
    """Marches one equation. `recent` holds the two times and states before the present one, for theta."""

    def __init__(self, name: str, meshes: Mapping[str, Mesh], settings: Settings) -> None:
        self.name, self.mesh, self.settings = name, meshes[name], settings
        self.equation = equation = self.mesh.equation
        self.operator = Operator(name, meshes, settings.scheme, settings.dose)
        kind = (
            AdiStepper
            if settings.scheme.split
            else LineStepper
            if len(self.mesh.shape) == 1
            else UnsplitStepper
        )
        self.strategy = strategy_of(self.mesh.survey, equation) if equation.sets else None
        if self.strategy and settings.corners:
            self.strategy = self.strategy.cornered()
        candidates = len(self.strategy.candidates) if self.strategy else 1
        if (
            math.prod(self.mesh.shape) * (20 + candidates * (30 if kind is UnsplitStepper else 4))
            > _MOST_DOUBLES
        ):
            raise ProblemError(
                f"A grid of {' × '.join(map(str, self.mesh.shape))} nodes, with this scheme and these controls, "
                f"is past the limit of {_MOST_DOUBLES >> 27} GiB of memory."
            )
        self._scale = scale = settings.scales.get(name, 0.0)
        self.stepper = kind(settings.scheme, self.mesh.stencil, settings.tolerance, scale, settings.threads)
        survey = self.mesh.survey
        self.stepper.rough = bool(survey.rest or equation.events or sum(map(bool, survey.anchors)) > 1)
        self.u = self.stepper.u.reshape(self.mesh.shape)
        #: Whether the controls are optimised in NumPy, and so between calls of the kernels.
        self.searching = self.strategy is not None and (
            equation.best is not None
            or not self.strategy.tabulated
            or (kind is UnsplitStepper and bool(self.strategy.affine))
        )
        self.controls: Controls | None = None
        self.iterations: list[Array] = []
        self.recent: deque[tuple[float, Array]] = deque(maxlen=2)
        self._constant = not (equation.time_dependent or equation.reads or self.searching)
        self._loaded = False
        self._lost: Any = False

    @property
    def block_size(self) -> int:
        """The most steps to take in one call."""
        if self.operator.one_step_at_a_time:
            return 1
        candidates = len(self.strategy.candidates) if self.strategy else 1
        work = _WORK_PER_CALL // (1 + 15 * bool(self.equation.jumps)) if self._constant else _TABLE_SIZE
        return max(
            work // (self.stepper.size * candidates),
            8 if self._constant and self.settings.scheme.split else 1,
        )

    def restart(self, values: Array, time: float) -> None:
        """Start from new data, with the Dirichlet faces at their values."""
        self.u[:] = values
        if any(map(any, self.mesh.ends)) and not self.equation.obstacles():
            pins = self.mesh.pins(time - instant(time) if math.isfinite(time) else 0.0)
            self.stepper.u[pins.nodes] = pins.values[0]
        self.stepper.restart()
        self.recent.clear()

    def expect(self, longest: float) -> None:
        """Prepare for steps up to this long."""
        if math.isinf(longest):
            self.operator.longest_step, self._loaded = 0.0, False
        elif self.operator.longest_step < longest:
            self.operator.longest_step, self._loaded = 1.1 * longest, False

    def advance(self, block: Block, history: States, kept: int) -> Array:
        """Take the steps, and return the last `kept` + 1 states.

        `history` holds the states, at each of the block's times, of every unknown that this one reads.
        """
        if not (self._constant and self._loaded):
            self._load(block, history)
        states = np.empty((kept + 1, self.stepper.size))
        try:
            self.solves = self.stepper.advance(block, states[:-1])
        except NotSettled as failure:
            what = "Policy iteration" if self.equation.sets else "The iteration on obstacles and jumps"
            restless = (np.arange(self.stepper.size) == failure.node).reshape(self.mesh.shape)
            raise ConvergenceError(
                f"{what} did not converge in {self.stepper.limit} iterations at "
                f"{self.where(restless, block.times[failure.step + 1])}. {self.remedy}"
            ) from None
        states[-1] = self.stepper.u
        if not np.abs(states[-1]).max() < 1e290:
            raise ConvergenceError(self._blow_up(block))
        if self.searching and self.controls:
            accepted = self.stepper.search.choice.reshape(self.mesh.shape) == 0
            self.controls = chosen(accepted, self._proposal, self.controls)
        return states.reshape(-1, *self.mesh.shape)

    def accept(self, block: Block, states: Array, solves: Array) -> None:
        """Record steps that will not be taken again."""
        self.iterations.append(solves)
        for back in range(min(len(states) - 1, 2), 0, -1):
            if math.isinf(self.equation.horizon):
                self.recent.clear()
            self.recent.append((float(block.times[-1 - back]), states[-1 - back].copy()))

    def release(self) -> None:
        """Free the work space. The policy can still be asked for."""
        del self.stepper
        self.recent.clear()

    def check_bounded(self, time: float) -> None:
        """Refuse an optimum that runs off to infinity where the solution matters."""
        if self._lost is not False:
            inside = np.zeros(self.mesh.shape, bool)
            inside[self.mesh.window] = True
            lost = self._lost & inside & self.mesh.live
            if lost.any():
                cause = "best is not finite" if self.equation.best else "The optimum is unbounded"
                raise Unbounded(
                    f"{cause} at {self.where(lost, time)}. Give the control {', '.join(self.equation.sets)} "
                    "a bounded set, or check the signs of the terms that should hold it back."
                )

    @property
    def remedy(self) -> str:
        """What to try when an iteration does not converge."""
        more = "a closer first guess as `terminal`" if math.isinf(self.equation.horizon) else "more steps"
        return f"Try {more}" + ("." if self.settings.scheme.monotone else ', or scheme="implicit".')

    def where(self, wrong: Array, time: float) -> str:
        """Words for the first node at which `wrong` holds."""
        times = {} if math.isinf(self.equation.horizon) else {"t": time}
        return place(wrong, self.mesh.point | times) + ("" if self.name == "u" else f' in "{self.name}"')

    def _blow_up(self, block: Block) -> str:
        wrong = ~(np.abs(self.u) < 1e290)
        if math.isinf(self.equation.horizon):
            return "The stationary equation has no finite solution; check that its discount is positive."
        return f"The solution blows up: it is not finite at {self.where(wrong, block.times[-1])}."

    def _load(self, block: Block, history: States) -> None:
        scheme, column = self.settings.scheme, (-1,) + (1,) * len(self.mesh.shape)
        ends = block.times[1:]
        if self.equation.time_dependent:
            # BDF2 and damped steps look at their end, but from the inside, in case a coefficient jumps there.
            times = ends + block.lengths * np.where(block.damped | (scheme.name == "bdf2"), 1e-7, 0.5)
            time, end_time = (
                float(t[0]) if t.size == 1 else t.reshape(column)
                for t in (times, ends + instant(self.equation.horizon))
            )
        else:
            time = end_time = float(ends[0])
        seen = {}
        if history:
            share = np.where(block.damped | (scheme.theta == 1), 1.0, 0.5).reshape(column)
            seen = {name: share * states[1:] + (1 - share) * states[:-1] for name, states in history.items()}
        self.operator.look(time, seen)
        candidates: list[Controls] = [{}]
        ball = None
        if self.searching:
            self._proposal = self.propose(self.controls, min(float(block.lengths[0]), 1e3))
            self.controls = self.controls or self._proposal
            candidates = [self._proposal, self.controls]
        elif self.strategy:
            candidates = [
                {name: np.float64(value) for name, value in c.items()} for c in self.strategy.candidates
            ]
            ball = next(iter(self.strategy.affine), None)
        tables = self.operator.tables(
            candidates, ball, end_time, {name: states[1:] for name, states in history.items()}
        )
        if self.name not in self.settings.scales and (
            self.equation.iterates or isinstance(self.stepper, UnsplitStepper)
        ):
            size = np.abs(self.u[self.mesh.window]).max()
            if size == 0 and (start := tables[0].places[-1 - tables[0].ball, SOURCE, 0]):
                size = np.median(np.abs(tables[0].data[start : start + self.mesh.shape[-1]])) * min(
                    self.equation.horizon, 1.0
                )
            self.stepper.scale = max(self.stepper.scale, 1e-3 * float(size), 1e-60)
        self._scale = self.stepper.scale
        self.stepper.load(*tables)
        self._loaded = True

    def propose(self, current: Controls | None, span: float) -> Controls:
        """The best controls for the states that the operator last looked at."""
        current = current or first_guess(
            self.equation, self.mesh.survey.guesses[self.name], self.operator.arguments, (1, *self.mesh.shape)
        )
        if self.equation.best:
            found, self._lost = from_closed_form(self.equation, self.operator.arguments, current)
        else:
            precision = 0.1 * self.settings.tolerance * (np.abs(self.u) + self._scale) / span
            found, self._lost = optimise(
                self.operator.objective(),
                strategy_of(self.mesh.survey, self.equation),
                current,
                precision[np.newaxis],
            )
        return found
