"""An equation in formulas, together with its answer: what laws produce and transformations act on."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

import pdesolve as ps
from benchmarks.generated.formula import Formula, Term, compiled, equals, substitute, variable

LINE = (-math.inf, math.inf)


class Unusable(Exception):
    """The draw has no finite answer, or none that its oracle can give."""


class End(NamedTuple):
    """A boundary condition: u, or its slope along the axis, equals `value`."""

    dirichlet: bool
    value: Term


class Jump(NamedTuple):
    intensity: Term
    to: dict[str, Term]
    size: Any


class Event(NamedTuple):
    """Just before `time`, u(x) = u(to(x)) + cash(x); or with a `choice`, its max or min of u and the cash."""

    time: float
    to: dict[str, Term]
    cash: Term = 0.0
    choice: np.ufunc | None = None

    def value(self) -> Term | None:
        if self.choice:
            return self.choice(variable("u"), self.cash)
        return None if equals(self.cash, 0) else variable("u") + self.cash


@dataclass(frozen=True, kw_only=True)
class Equation:
    """The arguments of a `Problem`, and what is known of its solution.

    Attributes
    ----------
    at, truth
        The points, and u there at t = 0.
    doubt
        A bound on the error of `truth`.
    size
        The natural size of u, against which an answer counts as next to zero.
    width
        By axis, roughly how far the state travels.
    sense, controls
        1 to maximise or −1 to minimise, and the set of each control.
    slope, convex_in, nonnegative
        What a law knows of u at all times: the sign of u_x or else 0, whether u is convex in "x" or in
        "exp" x, and whether u ≥ 0. Only controls read these, before any other transformation.
    """

    domain: dict[str, tuple[float, float]]
    horizon: float
    at: dict[str, np.ndarray]
    truth: np.ndarray
    size: float
    width: dict[str, float]
    drift: dict[str, Term]
    volatility: dict[str, Term]
    doubt: np.ndarray | float = 0.0
    terminal: Term | None = None
    correlation: Term = 0.0
    discount: Term = 0.0
    source: Term = 0.0
    boundary: dict[str, tuple[End | None, End | None]] = field(default_factory=dict)
    kinks: dict[str, list[float]] = field(default_factory=dict)
    sense: int = 1
    controls: dict[str, Any] = field(default_factory=dict)
    floor: Term | None = None
    cap: Term | None = None
    jumps: tuple[Jump, ...] = ()
    events: tuple[Event, ...] = ()
    slope: int = 0
    convex_in: str = ""
    nonnegative: bool = False

    @property
    def ends(self) -> list[End]:
        return [end for pair in self.boundary.values() for end in pair if end]

    @property
    def obstructed(self) -> bool:
        return self.floor is not None or self.cap is not None

    @property
    def homogeneous(self) -> bool:
        """Whether u is linear in the terminal data."""
        data = [self.source, *(end.value for end in self.ends), *(event.cash for event in self.events)]
        optimised = self.obstructed or self.controls or any(event.choice for event in self.events)
        return all(equals(term, 0) for term in data) and not optimised

    def with_ends(self, change: Callable[[str, End], Term]) -> Equation:
        """With new boundary values, from the axis and the old condition."""
        boundary = {
            axis: tuple(end and End(end.dirichlet, change(axis, end)) for end in pair)
            for axis, pair in self.boundary.items()
        }
        return replace(self, boundary=boundary)

    def with_moves(self, change: Callable[[dict[str, Term]], dict[str, Term]]) -> Equation:
        """With new destinations for the jumps and the events that move the state."""
        return replace(
            self,
            jumps=tuple(jump._replace(to=change(jump.to)) for jump in self.jumps),
            events=tuple(event._replace(to=event.to and change(event.to)) for event in self.events),
        )

    def with_kinks(self, axis: str, places: Any) -> Equation:
        return replace(self, kinks=self.kinks | {axis: [*self.kinks.get(axis, []), *places]})

    def substituted(self, **values: Term) -> Equation:
        """With variables replaced in every formula, and nothing else changed."""
        put = lambda term: substitute(term, **values)
        each = lambda terms: {axis: put(term) for axis, term in terms.items()}
        single = ("terminal", "correlation", "discount", "source", "floor", "cap")
        return replace(
            self.with_ends(lambda axis, end: put(end.value)),
            **{name: put(getattr(self, name)) for name in single},
            drift=each(self.drift),
            volatility=each(self.volatility),
            jumps=tuple(Jump(put(jump.intensity), each(jump.to), jump.size) for jump in self.jumps),
            events=tuple(event._replace(to=each(event.to), cash=put(event.cash)) for event in self.events),
        )

    def problem(self) -> ps.Problem:
        each = lambda terms: {key: compiled(term) for key, term in terms.items()}
        nonzero = lambda terms: each({key: term for key, term in terms.items() if not equals(term, 0)})
        condition = lambda end: end and (ps.Dirichlet if end.dirichlet else ps.Neumann)(compiled(end.value))
        inside = self.domain | {"t": (0, self.horizon)}
        kinks = {
            axis: sorted({float(k) for k in places if inside[axis][0] < k < inside[axis][1]})
            for axis, places in self.kinks.items()
        }
        return ps.Problem(
            domain=self.domain,
            horizon=self.horizon,
            terminal=compiled(self.terminal),
            drift=nonzero(self.drift),
            volatility=nonzero(self.volatility),
            correlation=nonzero({("x", "y"): self.correlation}),
            discount=compiled(self.discount),
            source=compiled(self.source),
            boundary={axis: tuple(map(condition, pair)) for axis, pair in self.boundary.items() if any(pair)},
            kinks={axis: places for axis, places in kinks.items() if places},
            control=(ps.Maximize if self.sense > 0 else ps.Minimize)(**self.controls)
            if self.controls
            else None,
            floor=compiled(self.floor),
            cap=compiled(self.cap),
            jumps=[ps.Jump(compiled(jump.intensity), each(jump.to), jump.size) for jump in self.jumps],
            events=[
                ps.Event(event.time, each(event.to) or None, compiled(event.value())) for event in self.events
            ],
        )

    def statement(self) -> str:
        """The equation, a line for each term that is present."""
        terms = {
            name: getattr(self, name)
            for name in (
                *("domain", "horizon", "terminal", "drift", "volatility", "correlation", "discount"),
                *("source", "boundary", "floor", "cap"),
            )
        }
        terms["maximize" if self.sense > 0 else "minimize"] = self.controls
        terms["jumps"] = [(jump.intensity, jump.to) for jump in self.jumps]
        terms[f"events, of {len(self.events)}"] = [(v.time, v.to, v.value()) for v in self.events[:6]]
        terms["kinks"] = {axis: [float(k) for k in places[:6]] for axis, places in self.kinks.items()}
        present = lambda name, term: (
            isinstance(term, Formula) or term or (name in ("terminal", "floor", "cap") and term is not None)
        )
        return "\n".join(f"{name}: {term}" for name, term in terms.items() if present(name, term))
