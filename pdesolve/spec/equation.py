"""A problem with its names resolved: what each coefficient depends on, and in which order to solve."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import ProblemError, suggest
from .coefficient import Coefficient
from .controls import ControlSet
from .parts import Dirichlet, Neumann
from .problem import Problem, System

#: An unknown, and the axes along which it is differentiated.
Field = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class End:
    """The condition at one end of an axis: "dirichlet", "neumann" or "linear", with its value if it has one."""

    kind: str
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
        self.kinks = problem.kinks
        self._prefix = "" if list(unknowns) == ["u"] else f"{name}."
        control = problem.control
        self.sets: dict[str, ControlSet] = control.sets if control else {}
        self.sense = control._sense if control else 1.0
        self._fields = _field_names({**{other: other for other in unknowns}, "u": name}, axes)
        plain = [*axes] if math.isinf(self.horizon) else [*axes, "t"]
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

        named = {name for coefficient in self.coefficients() for name in coefficient.names}
        #: The unknowns and derivatives that the coefficients name.
        self.fields = {name: field for name, field in self._fields.items() if name in named}
        self.reads = {unknown for unknown, _ in self.fields.values()}
        self.reads |= {jump.into for jump in self.jumps if jump.into != name}
        self.time_dependent = "t" in named
        anchored = any(end and end.kind == "dirichlet" for pair in self.ends for end in pair)
        if (
            math.isinf(self.horizon)
            and self.discount.constant == 0
            and not (anchored or self.reads or self.obstacles())
        ):
            raise ProblemError(
                "A stationary equation needs a discount, a Dirichlet end or an obstacle; "
                "without one, any constant can be added to its solution."
            )
        for unused in (control for control in self.sets if control not in named):
            raise ProblemError(f'No coefficient has a parameter "{unused}", so that control changes nothing.')

    def field(self, name: str) -> Field | None:
        """The unknown or derivative that `name` stands for, if any."""
        return self._fields.get(name)

    def operator(self) -> list[Coefficient]:
        """The coefficients inside the optimisation."""
        intensities = [jump.intensity for jump in self.jumps]
        return [*self.drift.values(), *self.diffusion(), self.discount, self.source, *intensities]

    def diffusion(self) -> list[Coefficient]:
        """The coefficients of the second derivatives."""
        return [*self.volatility.values(), *self.correlation.values()]

    def obstacles(self) -> list[Coefficient]:
        """The floor and the cap, where given."""
        return [obstacle for obstacle in (self.floor, self.cap) if obstacle is not None]

    def coefficients(self) -> Iterator[Coefficient]:
        """Everything that is evaluated while stepping."""
        yield from self.operator()
        yield from self.obstacles()
        yield from (move for jump in self.jumps for move in jump.to.values())
        yield from (end.value for pair in self.ends for end in pair if end and end.value)
        if self.best:
            yield self.best

    def controls_any(self, coefficients: Collection[Coefficient]) -> bool:
        """Whether a control enters one of these coefficients."""
        return any(name in self.sets for coefficient in coefficients for name in coefficient.names)

    @property
    def iterates(self) -> bool:
        """Whether a step may need an iteration."""
        return bool(self.sets or self.jumps or self.reads or self.floor or self.cap)

    @property
    def fully_nonlinear(self) -> bool:
        """Whether second derivatives enter nonlinearly, where only a monotone scheme is known to converge."""
        second = any(unknown == self.name and len(axes) == 2 for unknown, axes in self.fields.values())
        return second or self.controls_any(self.diffusion())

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
                ends.append(End("dirichlet", self._read(label, condition.value, allowed)))
            elif isinstance(condition, Neumann):
                ends.append(End("neumann", self._read(label, condition.slope, allowed)))
            else:
                ends.append(None if condition is None or math.isinf(end) else End("linear"))
        return ends


def equations_of(spec: Problem | System) -> dict[str, Equation]:
    """The equations by unknown. A lone problem's unknown is "u"."""
    if not isinstance(spec, (Problem, System)):
        hint = " For a catalogue model, call its .solve() or pass its .problem()." * hasattr(spec, "problem")
        raise ProblemError(f"Expected a Problem or a System, not {type(spec).__name__}.{hint}")
    problems = dict(spec) if isinstance(spec, System) else {"u": spec}
    axes = next(iter(problems.values())).axes
    equations = {name: Equation(name, problem, axes, problems) for name, problem in problems.items()}
    for name, equation in equations.items():
        named = [
            c
            for c in equation.coefficients()
            for n in c.names
            if n in equation.fields and n.split("_")[0] == "u"
        ]
        if name != "u" and "u" in problems and named:
            raise ProblemError(
                f'{named[0].label} names u, which may mean "{name}" itself or the unknown "u". Rename that unknown.'
            )
    return equations


def solving_order(equations: Mapping[str, Equation]) -> list[list[str]]:
    """Groups of unknowns that depend on one another, each after the groups that it reads."""
    reach = {name: {name} | equation.reads for name, equation in equations.items()}
    for via, name in itertools.product(reach, reach):
        if via in reach[name]:
            reach[name] |= reach[via]
    groups: dict[frozenset[str], list[str]] = {}
    for name in sorted(reach, key=lambda name: len(reach[name])):
        groups.setdefault(frozenset(reach[name]), []).append(name)
    return list(groups.values())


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
