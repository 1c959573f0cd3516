"""A problem with its names resolved: what each coefficient depends on."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ProblemError, suggest
from .coefficient import Coefficient
from .controls import Ball, ControlSet, Interval
from .derived import Derived, MovingInterval, tightest, with_moving
from .discrete import Discrete, States
from .interventions import Impulse, Singular
from .parts import Dirichlet, Event, Jump, Levy, Linear, Neumann
from .problem import Problem, listed
from .rules import Decision, End, EventRule, InterventionRule, JumpTerm

#: Times are the same if they differ by no more than this share of the horizon.
SAME_TIME = 1e-10

#: An unknown, and the axes along which it is differentiated.
Field = tuple[str, tuple[int, ...]]


#: What a coefficient multiplies: the derivative along some axes, DISCOUNT, SOURCE, or E u(to) − u for the jump
#: with this number.
Term = tuple[int, ...] | str | int
#: The discount multiplies −u, and the source 1.
DISCOUNT: Term = ()
SOURCE: Term = "source"

_NO_CHOICE = Decision()


class Equation:
    """The equation of one unknown. Axes are known by their position in `axes`.

    Attributes
    ----------
    discrete, continuous
        The values of each discrete axis; and the other axes.
    players
        The decisions inside the Hamiltonian, outermost first. `sets` and `moving` are those of all, and `sense` is
        that of the first.
    """

    def __init__(
        self,
        name: str,
        problem: Problem,
        axes: Sequence[str],
        unknowns: Collection[str],
        free: Collection[str] = (),
    ) -> None:
        self.name = name
        self.axes = tuple(axes)
        self._states = {
            axis: States(own) for axis, own in problem.domain.items() if isinstance(own, Discrete)
        }
        self.discrete = {self.axes.index(axis): states for axis, states in self._states.items()}
        self.continuous = [position for position in range(len(axes)) if position not in self.discrete]
        self.domain: list[tuple[float, float]] = [
            tuple(self._states[axis].nodes[[0, -1]].tolist())
            if axis in self._states
            else problem.domain[axis]
            for axis in axes
        ]
        self.horizon = problem.horizon
        self.stationary = math.isinf(self.horizon)
        self.kinks = problem.kinks
        self._prefix = "" if list(unknowns) == ["u"] else f"{name}."
        self._fields = _field_names({**{other: other for other in unknowns}, "u": name}, axes, self._states)
        plain = [*axes, *free] if self.stationary else [*axes, *free, "t"]
        self._taken = [*axes, *free, "t", *self._fields]
        self._check_names([])
        self.moving: dict[str, MovingInterval] = {}
        controls = listed(problem.control)
        self.players = [self._decision(control._sense, control.sets, plain) for control in controls]
        self._check_names([control for player in self.players for control in player.sets])
        self.sets = {control: given for player in self.players for control, given in player.sets.items()}
        self.moving = {control: given for player in self.players for control, given in player.moving.items()}
        self.sense = self.players[0].sense if controls else 1.0
        if len(controls) > 1 and any([control.best for control in controls]):
            raise ProblemError("best is not supported in a game; leave it out.")

        full = [*plain, *self.sets, *self._fields]
        self.drift = self._by_axis("drift", problem.drift, full)
        self.volatility = self._by_axis("volatility", problem.volatility, full)
        self.correlation: dict[tuple[int, int], Coefficient] = {}
        for (first, second), given in problem.correlation.items():
            a, b = sorted((self.axes.index(first), self.axes.index(second)))
            self.correlation[a, b] = self._read(f'correlation["{first}", "{second}"]', given, full)
        self.discount = self._read("discount", problem.discount, full)
        self.source = self._read("source", problem.source, full)
        self.terminal = self._read("terminal", 0.0 if problem.terminal is None else problem.terminal, plain)
        best = controls[0].best if controls else None
        self.best = None if best is None else self._read("best", best, [*plain, *self._fields])

        others = [*plain, *(other for other in unknowns if other != name)]
        self.interventions: list[InterventionRule] = []
        self.floor = self._obstacle("floor", problem.floor, 1.0, plain, others)
        self.cap = self._obstacle("cap", problem.cap, -1.0, plain, others)
        self.ends = [self._ends(axis, problem.boundary.get(axis, (None, None)), plain) for axis in axes]
        jumps = [
            self._jump(f"jumps[{k}]", jump, plain, full, unknowns) for k, jump in enumerate(problem.jumps)
        ]
        self.jumps = [*[jump for jump in jumps if jump.intensity.constant != 0], *self._transitions()]
        values = [*plain, *dict.fromkeys(["u", *unknowns])]
        self.events = [
            self._event(f"events[{k}]", event, plain, values) for k, event in enumerate(problem.events)
        ]

        self._calendar: list[tuple[float, Any]] = sorted(
            (event.time, index) for index, event in enumerate(self.events)
        )
        #: The floor and the cap, where given.
        self.obstacles = [obstacle for obstacle in (self.floor, self.cap) if obstacle is not None]
        #: Whether there is a free boundary, of an obstacle or of an intervention.
        self.constrained = bool(self.obstacles or self.interventions)
        #: The coefficients of the interventions.
        self.intervening = [own for rule in self.interventions for own in (*rule.to.values(), rule.payoff)]
        #: The coefficients of the second derivatives, and all those inside the optimisation.
        self.diffusion = [*self.volatility.values(), *self.correlation.values()]
        intensities = [jump.intensity for jump in self.jumps]
        self.operator = [*self.drift.values(), *self.diffusion, self.discount, self.source, *intensities]
        #: Everything that is evaluated while stepping.
        self.coefficients = [
            *self.operator,
            *self.obstacles,
            *self.intervening,
            *(move for jump in self.jumps for move in jump.to.values()),
            *(end.value for pair in self.ends for end in pair if end and end.value),
            *filter(None, [self.best]),
        ]
        self.terms = self._terms()
        #: What is chosen on a date or with an impulse, and all their sets.
        self.decisions = [
            *[e.decision for e in self.events if e.decision.sets],
            *[r.decision for r in self.interventions],
        ]
        self.choices = {name: given for decision in self.decisions for name, given in decision.sets.items()}
        for clash in self.choices.keys() & self.sets.keys():
            self._check_names([clash, clash])
        named = {name for coefficient in self.coefficients for name in coefficient.names}
        #: The unknowns and derivatives that the coefficients name.
        self.fields = {name: field for name, field in self._fields.items() if name in named}
        self.reads = {unknown for unknown, _ in self.fields.values()}
        self.reads |= {jump.into for jump in self.jumps if jump.into != name}
        self.time_dependent = "t" in named
        #: The jumps that land in this unknown, and whether any jump's landing point changes with time.
        self.own_jumps = [index for index, jump in enumerate(self.jumps) if jump.into == name]
        self.jumps_move = any("t" in move.names for jump in self.jumps for move in jump.to.values())
        #: Whether the coefficients can follow the solution continuously.
        self.responsive = name in self.reads or Interval in map(type, self.sets.values())
        anchored = any(end and end.kind is Dirichlet for pair in self.ends for end in pair)
        if self.stationary and self.discount.constant == 0 and not (anchored or self.reads or self.obstacles):
            raise ProblemError(
                "A stationary equation needs a discount, a Dirichlet end or an obstacle; "
                "without one, any constant can be added to its solution."
            )
        for unused in (control for control in self.sets if control not in named):
            raise ProblemError(f'No coefficient has a parameter "{unused}", so that control changes nothing.')
        if self.interventions and self.events_at(0.0):
            raise ProblemError(
                f"{self.interventions[0].label} is not supported together with an event at time 0. Move the event a "
                "little later."
            )

    def events_at(self, time: float) -> list[EventRule]:
        """The events at this time, up to rounding, in the order listed."""
        if not self.events:
            return []
        margin = SAME_TIME * self.horizon
        lo, hi = (bisect.bisect(self._calendar, (time + sign * margin, sign * math.inf)) for sign in (-1, 1))
        return [self.events[index] for index in sorted(index for _, index in self._calendar[lo:hi])]

    def field(self, name: str) -> Field | None:
        """The unknown or derivative that `name` stands for, if any."""
        return self._fields.get(name)

    def _terms(self) -> dict[Term, tuple[float, tuple[Coefficient, ...]]]:
        """Each term that is not zero, as a number times a product of coefficients."""
        volatility = self.volatility
        terms: dict[Term, tuple[float, tuple[Coefficient, ...]]] = {
            DISCOUNT: (1.0, (self.discount,)),
            SOURCE: (1.0, (self.source,)),
            **{(axis,): (1.0, (drift,)) for axis, drift in self.drift.items()},
            **{index: (1.0, (jump.intensity,)) for index, jump in enumerate(self.jumps)},
            **{(axis, axis): (0.5, (own, own)) for axis, own in volatility.items()},
        }
        for (a, b), correlation in self.correlation.items():
            if a in volatility and b in volatility:
                terms[a, b] = 1.0, (correlation, volatility[a], volatility[b])
        return {term: product for term, product in terms.items() if 0 not in [c.constant for c in product[1]]}

    def controls_any(self, coefficients: Collection[Coefficient]) -> bool:
        """Whether a control enters one of these coefficients."""
        return any(name in self.sets for coefficient in coefficients for name in coefficient.names)

    def steers(self, axis: int) -> bool:
        """Whether a control enters the drift or the volatility of an axis."""
        return self.controls_any([given[axis] for given in (self.drift, self.volatility) if axis in given])

    @property
    def slanted(self) -> bool:
        """Whether a singular control pushes along several axes at once."""
        return any([rule.slanted for rule in self.interventions])

    @property
    def iterates(self) -> bool:
        """Whether a step may need an iteration."""
        return bool(self.sets or self.jumps or self.reads or self.constrained)

    @functools.cached_property
    def fully_nonlinear(self) -> bool:
        """Whether second derivatives enter nonlinearly, where only a monotone scheme is known to converge."""
        second = any(unknown == self.name and len(axes) == 2 for unknown, axes in self.fields.values())
        return second or self.controls_any(self.diffusion)

    def _read(
        self,
        label: str,
        given: Any,
        allowed: Collection[str],
        infinite: float | None = None,
        decision: Decision | None = None,
    ) -> Coefficient:
        """A coefficient, which may also name the controls of a `decision` of its own."""
        known = [*allowed, *decision.sets] if decision else allowed
        own = Coefficient(
            self._prefix + label, given, known, axes=self.axes, infinite=infinite, discrete=self._states
        )
        moving = decision.moving if decision else self.moving
        return with_moving(own, moving) if moving else own

    def _by_axis(
        self,
        label: str,
        given: Mapping[str, Any] | None,
        allowed: list[str],
        decision: Decision | None = None,
    ) -> dict[int, Coefficient]:
        return {
            self.axes.index(axis): self._read(f'{label}["{axis}"]', value, allowed, decision=decision)
            for axis, value in (given or {}).items()
        }

    def _check_names(self, controls: Sequence[str]) -> None:
        if len(set(names := [*self._taken, *controls])) < len(names):
            clash = next(name for index, name in enumerate(names) if name in names[:index])
            raise ProblemError(
                f'"{clash}" names two things among the axes, controls and unknowns; rename one.'
            )

    def _decision(self, sense: float, given: Mapping[str, ControlSet], plain: list[str]) -> Decision:
        self._check_names(list(given))
        sets, moving = dict(given), {}
        for name, own in given.items():
            if callable(own.radius if isinstance(own, Ball) else own):
                raise ProblemError(
                    f'The set of the control "{name}" may be a function only of parameters. For one that depends on '
                    "the state, give an Interval with functions as its ends."
                )
            if isinstance(own, Interval) and (callable(own.lo) or callable(own.hi)):
                lo, hi = (
                    self._read(
                        f'The {label} end of "{name}"', end, plain, infinite if end == infinite else None
                    )
                    for label, end, infinite in (("lower", own.lo, -math.inf), ("upper", own.hi, math.inf))
                )
                moving[name] = MovingInterval(name, lo, hi)
                sets[name] = moving[name].fixed
        return Decision(sense, sets, moving)

    def _obstacle(
        self, label: str, given: Any, sense: float, plain: list[str], others: list[str]
    ) -> Coefficient | None:
        """The tightest of the plain obstacles. The others are added to the interventions."""
        found = []
        for index, own in enumerate(listed(given)):
            name = label if own is given else f"{label}[{index}]"
            if not isinstance(own, (Impulse, Singular)):
                found.append(self._read(name, own, others, -sense * math.inf))
                continue
            decision = self._decision(sense, getattr(own, "choices", {}), plain)
            part = "to" if isinstance(own, Impulse) else "direction"
            to = self._by_axis(f"{name}.{part}", getattr(own, part), plain, decision)
            payoff = self._read(f"{name}.payoff", own.payoff, plain, decision=decision)
            _check_used(name, decision, [*to.values(), payoff])
            if isinstance(own, Singular) and not self.discrete.keys().isdisjoint(to):
                raise ProblemError(f"{name} cannot push along a Discrete axis. Make it an Impulse.")
            self.interventions.append(
                InterventionRule(self._prefix + name, to, payoff, decision, isinstance(own, Singular))
            )
        return tightest(found, np.maximum if sense > 0 else np.minimum)

    def _jump(
        self, label: str, jump: Jump | Levy, plain: list[str], full: list[str], unknowns: Collection[str]
    ) -> JumpTerm:
        sized = isinstance(jump, Levy) or jump.size is not None
        to = self._by_axis(f"{label}.to", jump.to, [*plain, "size"] if sized else plain)
        if sized and not any("size" in move.names for move in to.values()):
            raise ProblemError(f"{label} has a size distribution, but its `to` has no parameter `size`.")
        if isinstance(jump, Levy):
            if not self.discrete.keys().isdisjoint(to):
                raise ProblemError(
                    f"{label} is a Levy measure, which cannot move a Discrete axis. Make it a Jump."
                )
            density = self._read(f"{label}.density", jump.density, ["size"])
            return JumpTerm(self._read(label, 1.0, ()), to, None, self.name, density)
        if jump.into is not None and jump.into not in unknowns:
            raise ProblemError(
                f'{label} lands in "{jump.into}", not an unknown. {suggest(jump.into, unknowns)}'
            )
        if sized and not (hasattr(jump.size, "ppf") or hasattr(jump.size, "icdf")):
            raise ProblemError(
                f"A jump's size must be a SciPy distribution such as scipy.stats.norm(0, 1), not {jump.size!r}. "
                "Write a fixed size into `to`."
            )
        intensity = self._read(f"{label}.intensity", jump.intensity, full)
        return JumpTerm(intensity, to, jump.size, jump.into or self.name)

    def _transitions(self) -> Iterator[JumpTerm]:
        """The jumps of the Markov chains."""
        for axis, states in self.discrete.items():
            name = self.axes[axis]
            for tables in states.transitions():
                rate, to = (
                    Derived(f'The rates of "{name}"', [name], lambda point, _, f=table, x=name: f(point[x]))  # type: ignore[misc]
                    for table in tables
                )
                yield JumpTerm(rate, {axis: to}, None, self.name)

    def _event(self, label: str, event: Event, plain: list[str], values: list[str]) -> EventRule:
        decision = (
            self._decision(event.control._sense, event.control.sets, plain) if event.control else _NO_CHOICE
        )
        to = self._by_axis(f"{label}.to", event.to, plain, decision)
        value = (
            None if event.value is None else self._read(f"{label}.value", event.value, values, None, decision)
        )
        _check_used(label, decision, [*to.values(), *filter(None, [value])])
        return EventRule(event.time, to, value, decision)

    def _ends(self, axis: str, pair: Sequence[Any], allowed: list[str]) -> list[End | None]:
        ends: list[End | None] = []
        for side, (condition, end) in enumerate(zip(pair, self.domain[self.axes.index(axis)])):
            label = f'boundary["{axis}"][{side}]'
            if isinstance(condition, (Dirichlet, Neumann)) and math.isinf(end):
                raise ProblemError(
                    f"{self._prefix}{label} sets a boundary condition at an infinite end. Write None there, "
                    "or give the axis a finite end."
                )
            if isinstance(condition, Dirichlet):
                ends.append(End(Dirichlet, self._read(label, condition.value, allowed)))
            elif isinstance(condition, Neumann):
                ends.append(End(Neumann, self._read(label, condition.slope, allowed)))
            else:
                ends.append(None if condition is None or math.isinf(end) else End(Linear))
        return ends


def _check_used(label: str, decision: Decision, coefficients: Sequence[Coefficient]) -> None:
    for control in decision.sets:
        if not any([control in coefficient.names for coefficient in coefficients]):
            raise ProblemError(
                f'No function of {label} has a parameter "{control}", so that choice changes nothing.'
            )


def _field_names(
    unknowns: Mapping[str, str], axes: Sequence[str], discrete: Collection[str]
) -> dict[str, Field]:
    fields: dict[str, Field] = {}
    smooth = [(a, axis) for a, axis in enumerate(axes) if axis not in discrete]
    for alias, unknown in unknowns.items():
        fields[alias] = (unknown, ())
        for (a, first), (b, second) in itertools.product(smooth, repeat=2):
            pair = (unknown, (min(a, b), max(a, b)))
            fields.setdefault(f"{alias}_{first}{second}", pair)
            if len(first) > 1 or len(second) > 1:
                fields[f"{alias}_{first}_{second}"] = pair
        fields.update({f"{alias}_{axis}": (unknown, (a,)) for a, axis in smooth})
    return fields
