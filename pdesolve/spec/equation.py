"""A problem with its names resolved: what each coefficient depends on, and in which order to solve."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import ProblemError, suggest
from .coefficient import Coefficient
from .controls import ControlSet, Interval
from .parts import Condition, Dirichlet, Linear, Neumann
from .problem import Problem, System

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


@dataclass(frozen=True)
class End:
    """The condition at one end of an axis, with its value or slope if it has one."""

    kind: type[Condition]
    value: Coefficient | None = None


@dataclass(frozen=True)
class JumpTerm:
    """A `Jump` with its names resolved. `to` is keyed by the axis's position."""

    intensity: Coefficient
    to: dict[int, Coefficient]
    size: Any
    into: str


@dataclass(frozen=True)
class EventRule:
    """An `Event` with its names resolved. `to` is keyed by the axis's position."""

    time: float
    to: dict[int, Coefficient]
    value: Coefficient | None


class Equation:
    """The equation of one unknown. Axes are known by their position in `axes`."""

    def __init__(self, name: str, problem: Problem, axes: Sequence[str], unknowns: Collection[str]) -> None:
        self.name = name
        self.axes = tuple(axes)
        self.domain = [problem.domain[axis] for axis in axes]
        self.horizon = problem.horizon
        self.stationary = math.isinf(self.horizon)
        self.kinks = problem.kinks
        self._prefix = "" if list(unknowns) == ["u"] else f"{name}."
        control = problem.control
        self.sets: dict[str, ControlSet] = control.sets if control else {}
        self.sense = control._sense if control else 1.0
        self._fields = _field_names({**{other: other for other in unknowns}, "u": name}, axes)
        plain = [*axes] if self.stationary else [*axes, "t"]
        taken = [*axes, "t", *self._fields]
        for clash in (known for index, known in enumerate([*taken, *self.sets]) if known in taken[:index]):
            raise ProblemError(
                f'"{clash}" names two things among the axes, controls and unknowns; rename one.'
            )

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
        best = control.best if control else None
        self.best = None if best is None else self._read("best", best, [*plain, *self._fields])

        others = [*plain, *(other for other in unknowns if other != name)]
        self.floor = None if problem.floor is None else self._read("floor", problem.floor, others, -math.inf)
        self.cap = None if problem.cap is None else self._read("cap", problem.cap, others, math.inf)
        self.ends = [self._ends(axis, problem.boundary.get(axis, (None, None)), plain) for axis in axes]
        self.jumps = []
        for index, jump in enumerate(problem.jumps):
            label = f"jumps[{index}]"
            if jump.into is not None and jump.into not in unknowns:
                raise ProblemError(
                    f'{label} lands in "{jump.into}", not an unknown. {suggest(jump.into, unknowns)}'
                )
            to = self._by_axis(f"{label}.to", jump.to, plain if jump.size is None else [*plain, "size"])
            if jump.size is not None and not any("size" in move.names for move in to.values()):
                raise ProblemError(f"{label} has a size distribution, but its `to` has no parameter `size`.")
            intensity = self._read(f"{label}.intensity", jump.intensity, full)
            if intensity.constant != 0:
                self.jumps.append(JumpTerm(intensity, to, jump.size, jump.into or name))
        self.events = []
        for index, event in enumerate(problem.events):
            label, values = f"events[{index}]", [*plain, *dict.fromkeys(["u", *unknowns])]
            value = None if event.value is None else self._read(f"{label}.value", event.value, values)
            self.events.append(EventRule(event.time, self._by_axis(f"{label}.to", event.to, plain), value))

        self._calendar: list[tuple[float, Any]] = sorted(
            (event.time, index) for index, event in enumerate(self.events)
        )
        #: The floor and the cap, where given.
        self.obstacles = [obstacle for obstacle in (self.floor, self.cap) if obstacle is not None]
        #: The coefficients of the second derivatives, and all those inside the optimisation.
        self.diffusion = [*self.volatility.values(), *self.correlation.values()]
        intensities = [jump.intensity for jump in self.jumps]
        self.operator = [*self.drift.values(), *self.diffusion, self.discount, self.source, *intensities]
        #: Everything that is evaluated while stepping.
        self.coefficients = [
            *self.operator,
            *self.obstacles,
            *(move for jump in self.jumps for move in jump.to.values()),
            *(end.value for pair in self.ends for end in pair if end and end.value),
            *filter(None, [self.best]),
        ]
        self.terms = self._terms()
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

    @property
    def iterates(self) -> bool:
        """Whether a step may need an iteration."""
        return bool(self.sets or self.jumps or self.reads or self.floor or self.cap)

    @functools.cached_property
    def fully_nonlinear(self) -> bool:
        """Whether second derivatives enter nonlinearly, where only a monotone scheme is known to converge."""
        second = any(unknown == self.name and len(axes) == 2 for unknown, axes in self.fields.values())
        return second or self.controls_any(self.diffusion)

    def _read(
        self, label: str, given: Any, allowed: Collection[str], infinite: float | None = None
    ) -> Coefficient:
        return Coefficient(self._prefix + label, given, allowed, axes=self.axes, infinite=infinite)

    def _by_axis(
        self, label: str, given: Mapping[str, Any] | None, allowed: list[str]
    ) -> dict[int, Coefficient]:
        items = (given or {}).items()
        return {
            self.axes.index(axis): self._read(f'{label}["{axis}"]', value, allowed) for axis, value in items
        }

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


class Equations(dict[str, Equation]):
    """The equations by unknown.

    Attributes
    ----------
    first
        One of them, for what all share: the axes, the domain and the horizon.
    stated_axes
        The axes in the user's order.
    groups
        The groups of unknowns that depend on one another, each after the groups that it reads.
    read
        The unknowns that some equation reads.
    """

    def __init__(self, equations: Mapping[str, Equation], stated_axes: tuple[str, ...]) -> None:
        super().__init__(equations)
        self.stated_axes = stated_axes
        self.first = next(iter(equations.values()))
        self.read = set[str]().union(*[equation.reads for equation in equations.values()])
        needs = {name: {name} | equation.reads for name, equation in equations.items()}
        for via, name in itertools.product(needs, needs):
            if via in needs[name]:
                needs[name] |= needs[via]
        groups: dict[frozenset[str], list[str]] = {}
        for name in sorted(needs, key=lambda name: len(needs[name])):
            groups.setdefault(frozenset(needs[name]), []).append(name)
        self.groups = list(groups.values())


def equations_of(spec: Problem | System, order: Sequence[str] = ()) -> Equations:
    """The equations by unknown, with the axes in this order or as stated. A lone problem's unknown is "u"."""
    if not isinstance(spec, (Problem, System)):
        hint = " For a catalogue model, call its .solve() or pass its .problem()." * hasattr(spec, "problem")
        raise ProblemError(f"Expected a Problem or a System, not {type(spec).__name__}.{hint}")
    problems = dict(spec) if isinstance(spec, System) else {"u": spec}
    axes = next(iter(problems.values())).axes
    equations = {name: Equation(name, problem, order or axes, problems) for name, problem in problems.items()}
    for name, equation in equations.items():
        named = [
            c
            for c in equation.coefficients
            for n in c.names
            if n in equation.fields and n.split("_")[0] == "u"
        ]
        if name != "u" and "u" in problems and named:
            raise ProblemError(
                f'{named[0].label} names u, which may mean "{name}" itself or the unknown "u". Rename that unknown.'
            )
    return Equations(equations, axes)


def _field_names(unknowns: Mapping[str, str], axes: Sequence[str]) -> dict[str, Field]:
    fields: dict[str, Field] = {}
    for alias, unknown in unknowns.items():
        fields[alias] = (unknown, ())
        for (a, first), (b, second) in itertools.product(enumerate(axes), repeat=2):
            pair = (unknown, (min(a, b), max(a, b)))
            fields.setdefault(f"{alias}_{first}{second}", pair)
            if len(first) > 1 or len(second) > 1:
                fields[f"{alias}_{first}_{second}"] = pair
        fields.update({f"{alias}_{axis}": (unknown, (a,)) for a, axis in enumerate(axes)})
    return fields
