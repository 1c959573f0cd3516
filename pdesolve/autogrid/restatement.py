"""A problem on sheared axes, by Itô's formula."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Arguments
from ..grids.shear import Shear
from ..spec.coefficient import Coefficient
from ..spec.controls import Ball
from ..spec.equation import Equation, Equations
from ..spec.parts import Dirichlet, Jump
from ..spec.problem import Problem, System


def restated(spec: Problem | System, equations: Equations, shear: Shear) -> Problem | System:
    """The same equations on the new axes, which keep the old names."""
    if isinstance(spec, System):
        return System(**{name: _Restatement(equations[name], shear).of(spec[name]) for name in spec})
    return _Restatement(equations["u"], shear).of(spec)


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
        boundary: Any = {
            name: tuple(
                Dirichlet(self._plain(end.value)) if end and end.kind is Dirichlet else given
                for end, given in zip(ends, problem.boundary[name])
            )
            for name, ends in zip(axes, equation.ends)
            if name in problem.boundary
        }
        return replace(
            problem,
            **{
                part: self._plain(getattr(equation, part))
                for part in ("terminal", "discount", "source", "floor", "cap")
            },
            drift=drift,
            volatility=volatility,
            correlation=correlation,
            boundary=boundary,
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
        balls = [name for name, given in self.equation.sets.items() if isinstance(given, Ball)]

        def function(**new: Any) -> Any:
            old = {name: tuple(x) if name in balls else x for name, x in new.items()}
            old[self.moved] = self.shear.shifted(new[self.moved], new[self.by], 1.0)
            for name, made in slopes.items():
                along = new[made[0]] * self._unit(new)
                if len(made) == 1:
                    old[name] = along / own.unit(old[self.moved])
                else:
                    old[name] = new[name] - self.shear.slope * along / theirs.unit(new[self.by])
            return body(old, new)

        kind = inspect.Parameter.KEYWORD_ONLY
        function.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])  # type: ignore[attr-defined]
        function.algebraic = all(own.algebraic or not own.names for own in read)  # type: ignore[attr-defined]
        return function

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
