"""A problem on sheared axes or in a moving frame, by Itô's formula."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Arguments
from ..grids.frame import Frame
from ..grids.shear import Shear
from ..spec.coefficient import Coefficient
from ..spec.controls import Ball
from ..spec.equation import Equation
from ..spec.parts import Dirichlet, Jump, Neumann
from ..spec.problem import Problem, System
from ..spec.unknowns import Equations


def restated(spec: Problem | System, equations: Equations, shear: Shear) -> Problem | System:
    """The same equations on the new axes, which keep the old names."""
    if isinstance(spec, System):
        return System(**{name: _Restatement(equations[name], shear).of(spec[name]) for name in spec})
    return _Restatement(equations["u"], shear).of(spec)


def in_frame(spec: Problem | System, equations: Equations, frame: Frame) -> Problem | System:
    """Likewise."""
    if isinstance(spec, System):
        return System(**{name: _InFrame(equations[name], frame).of(spec[name]) for name in spec})
    return _InFrame(equations["u"], frame).of(spec)


def restatable(equation: Equation) -> bool:
    """Second derivatives are not translated, nor what a decision, a control's set or its closed form reads."""
    diffusion = {name for coefficient in equation.diffusion for name in coefficient.names}
    curved = any(len(axes) > 1 for _, axes in equation.fields.values())
    decides = equation.decisions or equation.moving or equation.best
    levy = any(jump.density for jump in equation.jumps)
    return not (decides or levy or equation.discrete or curved or diffusion & set(equation.fields))


def _coefficient(
    equation: Equation,
    body: Callable[[dict[str, Any]], Any],
    names: Iterable[str],
    read: Iterable[Coefficient],
) -> Any:
    """A function with these parameters, made from the coefficients that it `read`s."""
    balls = [name for name, given in equation.sets.items() if isinstance(given, Ball)]
    function: Any = lambda **new: body({name: tuple(x) if name in balls else x for name, x in new.items()})
    kind = inspect.Parameter.KEYWORD_ONLY
    function.__signature__ = inspect.Signature(
        [inspect.Parameter(name, kind) for name in dict.fromkeys(names)]
    )
    function.algebraic = all(own.algebraic or not own.names for own in read)
    return function


def _boundary(problem: Problem, equation: Equation, restate: Callable[[Coefficient], Any]) -> dict[str, Any]:
    return {
        name: tuple(
            (Dirichlet if end.kind is Dirichlet else Neumann)(restate(end.value))
            if end and end.value
            else given
            for end, given in zip(ends, problem.boundary[name])
        )
        for name, ends in zip(equation.axes, equation.ends)
        if name in problem.boundary
    }


class _InFrame:
    def __init__(self, equation: Equation, frame: Frame) -> None:
        self.equation, self.frame, self.axis = equation, frame, equation.axes[frame.axis]

    def of(self, problem: Problem) -> Problem:
        equation, axes, axis = self.equation, self.equation.axes, self.frame.axis
        each = lambda given: {axes[index]: self._plain(own) for index, own in given.items()}
        drift, volatility = each(equation.drift), each(equation.volatility)
        noises = [equation.volatility[axis]] if axis in equation.volatility else []
        drift[self.axis] = self._function(self._drift, [*noises, *filter(None, [equation.drift.get(axis)])])
        if noises:
            volatility[self.axis] = self._function(
                lambda old, new, t: self._per_unit(noises[0], old) * self._unit(new, t), noises
            )
        return replace(
            problem,
            terminal=self._plain(equation.terminal, equation.horizon),
            discount=self._plain(equation.discount),
            source=self._plain(equation.source),
            floor=self._plain(equation.floor),
            cap=self._plain(equation.cap),
            drift=drift,
            volatility=volatility,
            correlation={
                (axes[i], axes[j]): self._plain(own) for (i, j), own in equation.correlation.items()
            },
            boundary=_boundary(problem, equation, self._plain),
            kinks={**problem.kinks, **self._kinks(problem)},
            jumps=[
                Jump(self._plain(jump.intensity), self._moves(jump.to), jump.size, jump.into)
                for jump in equation.jumps
            ],
            events=[
                replace(given, value=self._plain(own.value, own.time), to=self._moves(own.to, own.time))
                for given, own in zip(problem.events, equation.events)
            ],
        )

    def _kinks(self, problem: Problem) -> dict[str, Any]:
        if self.axis not in problem.kinks:
            return {}
        places = self.frame.new(np.array(problem.kinks[self.axis]), problem.horizon)
        return {self.axis: places[np.isfinite(places)]}

    def _plain(self, given: Coefficient | None, time: float | None = None) -> Any:
        """A coefficient that means the same in the frame; if it is read only at one `time`, then."""
        if given is None or not (self.axis in given.names or self._slopes(given.names)):
            return given and given.given
        return self._function(lambda old, new, t: given.unchecked(old), [given], time)

    def _moves(self, to: dict[int, Coefficient], time: float | None = None) -> dict[str, Any]:
        moves = {self.equation.axes[axis]: self._plain(own, time) for axis, own in to.items()}
        if own := to.get(self.frame.axis):
            moves[self.axis] = self._function(
                lambda old, new, t: self.frame.new(own.unchecked(old), t), [own], time
            )
        return moves

    def _slopes(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if (own := self.equation.field(name)) and own[1] == (self.frame.axis,)]

    def _function(self, body: Callable[..., Any], read: list[Coefficient], time: float | None = None) -> Any:
        """From a function of the old arguments, the new, and t."""
        names = [*[name for own in read for name in own.names], self.axis, *["t"] * (time is None)]
        slopes = self._slopes(dict.fromkeys(names))

        def function(new: dict[str, Any]) -> Any:
            t = new["t"] if time is None else time
            old = new | {self.axis: self.frame.old(new[self.axis], t)}
            for name in slopes:
                old[name] = new[name] * self._unit(new, t) / self.frame.coordinate.unit(old[self.axis])
            return body(old, new, t)

        restated = _coefficient(self.equation, function, names, read)
        restated.algebraic &= self.frame.track is None
        return restated

    def _unit(self, new: Arguments, t: Any) -> Any:
        """The change in the new axis for one in z."""
        return self.frame.coordinate.unit(new[self.axis]) / self.frame.scale(t)

    def _per_unit(self, given: Coefficient | None, old: Arguments) -> Any:
        return given.unchecked(old) / self.frame.coordinate.unit(old[self.axis]) if given else 0.0

    def _drift(self, old: Arguments, new: Arguments, t: Any) -> Any:
        equation, frame = self.equation, self.frame
        drift, noise = (
            self._per_unit(own.get(frame.axis), old) for own in (equation.drift, equation.volatility)
        )
        old_ito, new_ito = (
            0.5 * noise**2 * frame.coordinate.unit_slope(own[self.axis]) for own in (old, new)
        )
        against = [-own for own in frame.velocities(new[self.axis], t)]
        return self._unit(new, t) * _total(drift, -old_ito, *against, new_ito / frame.scale(t))


class _Restatement:
    def __init__(self, equation: Equation, shear: Shear) -> None:
        self.equation, self.shear = equation, shear
        self.moved, self.by = equation.axes[shear.moved], equation.axes[shear.by]

    def of(self, problem: Problem) -> Problem:
        equation, axes, (a, b) = self.equation, self.equation.axes, (self.shear.moved, self.shear.by)
        each = lambda given: {axes[axis]: self._plain(own) for axis, own in given.items()}
        drift, volatility = each(equation.drift), each(equation.volatility)
        correlation = {
            (axes[i], axes[j]): self._plain(own)
            for (i, j), own in equation.correlation.items()
            if a not in (i, j)
        }
        noises = [equation.volatility[a], equation.volatility[b], self._correlation(a, b)]
        drifts = [equation.drift[axis] for axis in (a, b) if axis in equation.drift]
        drift[self.moved] = self._function(self._drift, [*noises, *drifts], True)
        volatility[self.moved] = self._function(
            lambda old, new: self._unit(new) * self._noise(old)[0], noises, True
        )
        for other in set(equation.volatility) - {a}:
            related = [self._correlation(axis, other) for axis in (a, b)]
            correlation[self.moved, axes[other]] = self._function(
                functools.partial(self._related, related), [*noises, *related], True
            )
        return replace(
            problem,
            **{
                part: self._plain(getattr(equation, part))
                for part in ("terminal", "discount", "source", "floor", "cap")
            },
            drift=drift,
            volatility=volatility,
            correlation=correlation,
            boundary=_boundary(problem, equation, self._plain),
            kinks={name: places for name, places in problem.kinks.items() if name != self.moved},
            jumps=[
                Jump(self._plain(jump.intensity), self._moves(jump.to), jump.size, jump.into)
                for jump in equation.jumps
            ],
            events=[
                replace(given, value=self._plain(event.value), to=self._moves(event.to))
                for given, event in zip(problem.events, equation.events)
            ],
        )

    def _correlation(self, first: int, second: int) -> Coefficient:
        pair = min(first, second), max(first, second)
        return self.equation.correlation.get(pair) or Coefficient("", float(first == second), ())

    def _plain(self, given: Coefficient | None) -> Any:
        """A coefficient that means the same on the new axes."""
        if (
            given is None
            or self._names([given], False) == given.names
            and self.moved not in given.names
            and not any(map(self._slopes, given.names))
        ):
            return given and given.given
        return self._function(lambda old, new: given.unchecked(old), [given], False)

    def _moves(self, to: dict[int, Coefficient]) -> dict[str, Any]:
        moves, (a, b) = (
            {self.equation.axes[axis]: self._plain(own) for axis, own in to.items()},
            (self.shear.moved, self.shear.by),
        )
        if own := [to[axis] for axis in (a, b) if axis in to]:
            landed = lambda old, axis: (
                to[axis].unchecked(old) if axis in to else old[self.equation.axes[axis]]
            )
            moves[self.moved] = self._function(
                lambda old, new: self.shear.shifted(landed(old, a), landed(old, b), -1.0), own, True
            )
        return moves

    def _slopes(self, name: str) -> list[str]:
        """If this names a slope along one of the two axes, the names of the new slopes that it is made of."""
        field = self.equation.field(name)
        if not field or field[1] not in ((self.shear.moved,), (self.shear.by,)):
            return []
        unknown = name.removesuffix(self.equation.axes[field[1][0]])
        return list(dict.fromkeys([unknown + self.moved, name]))

    def _names(self, read: Iterable[Coefficient], both: bool) -> tuple[str, ...]:
        names = [name for coefficient in read for name in coefficient.names]
        slopes = [slope for name in names for slope in self._slopes(name)]
        axes = [self.moved, self.by] * (both or bool(slopes) or self.moved in names)
        return tuple(dict.fromkeys([*names, *slopes, *axes]))

    def _function(
        self, body: Callable[[Arguments, Arguments], Any], read: list[Coefficient], both: bool
    ) -> Any:
        """A coefficient on the new axes, from a function of the old arguments and the new."""
        names, (own, theirs) = self._names(read, both), self.shear.coordinates
        slopes = {name: made for name in names if (made := self._slopes(name))}

        def function(new: dict[str, Any]) -> Any:
            old = dict(new)
            old[self.moved] = self.shear.shifted(new[self.moved], new[self.by], 1.0)
            for name, made in slopes.items():
                along = new[made[0]] * self._unit(new)
                if len(made) == 1:
                    old[name] = along / own.unit(old[self.moved])
                else:
                    old[name] = new[name] - self.shear.slope * along / theirs.unit(new[self.by])
            return body(old, new)

        return _coefficient(self.equation, function, names, read)

    def _unit(self, new: Arguments) -> Any:
        return self.shear.coordinates[0].unit(new[self.moved])

    def _noise(self, old: Arguments) -> tuple[Any, Any, Any]:
        """The volatilities of the new coordinate, and of the two old ones."""
        shear, equation = self.shear, self.equation
        own, theirs = (
            equation.volatility[axis].unchecked(old) / coordinate.unit(old[equation.axes[axis]])
            for axis, coordinate in zip((shear.moved, shear.by), shear.coordinates)
        )
        rho = self._correlation(shear.moved, shear.by).unchecked(old)
        return np.sqrt((1 - rho**2) * own**2 + (rho * own - shear.slope * theirs) ** 2), own, theirs

    def _related(self, related: list[Coefficient], old: Arguments, new: Arguments) -> Any:
        """The new axis's correlation with another, from those of the two old ones."""
        (total, own, theirs), (first, second) = self._noise(old), [given.unchecked(old) for given in related]
        rho = _total(first * own, -self.shear.slope * second * theirs) / (total + 1e-300)
        return np.where(np.abs(rho) < 1 + 1e-6, np.clip(rho, -1.0, 1.0), rho)

    def _drift(self, old: Arguments, new: Arguments) -> Any:
        """By Itô's formula."""
        shear, equation, (total, *noises), drifts = self.shear, self.equation, self._noise(old), []
        for axis, coordinate, noise in zip((shear.moved, shear.by), shear.coordinates, noises):
            x, given = old[equation.axes[axis]], equation.drift.get(axis)
            drifts.append(
                (given.unchecked(old) / coordinate.unit(x) if given else 0.0)
                - 0.5 * noise**2 * coordinate.unit_slope(x)
            )
        ito = 0.5 * total**2 * shear.coordinates[0].unit_slope(new[self.moved])
        return self._unit(new) * _total(drifts[0], -shear.slope * drifts[1], ito)


def _total(*terms: Any) -> Any:
    """A sum in which terms that cancel leave no rounding, which would pass for a feature."""
    total = sum(terms)
    return np.where(np.abs(total) > 1e-13 * sum(map(np.abs, terms)), total, 0.0)
