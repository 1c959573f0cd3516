"""Contracts on one axis, whose coefficients are called for all of them at once."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._types import Array
from ...errors import ProblemError
from ...spec.coefficient import Coefficient
from ...spec.equation import Equation
from ...spec.parameters import Binding
from ...spec.parts import Dirichlet
from ...spec.problem import Problem, System, listed
from ...spec.unknowns import equations_of

#: The parts of a problem that the fast path knows. One that has any other is not for it.
_KNOWN = {"domain", "horizon", "terminal", "drift", "volatility", "discount", "source", "boundary", "kinks"}
_KNOWN |= {"floor", "cap", "parameters"}
_ZERO = Coefficient("drift", 0.0, ())
#: The ways of calling a coefficient that take all contracts in one call.
_ARRAY_WAYS = 2


class Unsuited(Exception):
    """The problem's functions cannot be called for many contracts at once."""


def equation_for(spec: Problem | System, free: Mapping[str, Any]) -> Equation | None:
    """The equation with these parameters left free, if it is of a form that the fast path takes."""
    if not isinstance(spec, Problem) or len(spec.axes) > 1:
        return None
    if any(getattr(spec, part.name) for part in dataclasses.fields(spec) if part.name not in _KNOWN):
        return None
    try:
        equation = equations_of(spec, free=list(free)).first
    except ProblemError:
        return None
    ends = [end for end in equation.ends[0] if end]
    if equation.discrete or equation.interventions or equation.fields or len(equation.obstacles) > 1:
        return None
    if not equation.volatility or any(end.kind is not Dirichlet for end in ends):
        return None
    bounds = [*equation.obstacles, *[end.value for end in ends if end.value]]
    return None if any("t" in bound.names for bound in bounds) else equation


@dataclasses.dataclass(frozen=True)
class Line:
    """Each array has the contracts along its last axis.

    Attributes
    ----------
    values
        The parameters that differ among the contracts.
    start
        The time at which each is wanted.
    ends, kinks, breaks
        Rows of the domain's ends, and of the declared kinks along the axis and in time.
    """

    equation: Equation
    values: Mapping[str, Array]
    point: Array
    start: Array
    horizon: Array
    ends: Array
    kinks: Array
    breaks: Array

    @classmethod
    def of(
        cls, spec: Problem, equation: Equation, values: Mapping[str, Array], point: Array, start: Array
    ) -> Line:
        """For the equation that `equation_for` gave."""
        axis = equation.axes[0]
        parts = spec.horizon, spec.domain[axis], spec.kinks, spec.kinks
        rows = [
            _numbers(part, key, spec.parameters, values, point.size)
            for part, key in zip(parts, (None, None, axis, "t"))
        ]
        return cls(equation, values, point, start, rows[0][0], *rows[1:])

    def __len__(self) -> int:
        return self.point.size

    def __getitem__(self, which: Any) -> Line:
        arrays = (self.point, self.start, self.horizon, self.ends, self.kinks, self.breaks)
        values = {name: own[which] for name, own in self.values.items()}
        return Line(self.equation, values, *[own[..., which] for own in arrays])

    @property
    def terms(self) -> tuple[Coefficient, Coefficient, Coefficient, Coefficient]:
        """The drift, volatility, discount and source."""
        equation = self.equation
        return equation.drift.get(0, _ZERO), equation.volatility[0], equation.discount, equation.source

    @property
    def sign(self) -> float:
        """−1 under a cap, which is a floor for −u."""
        return -1.0 if self.equation.cap else 1.0

    def __call__(self, coefficient: Coefficient, x: Any, t: Any = None) -> Any:
        """A coefficient, NaN and all; by default, at the horizon."""
        values = coefficient.unchecked(
            {**self.values, self.equation.axes[0]: x, "t": self.horizon if t is None else t}
        )
        if coefficient._way >= _ARRAY_WAYS:
            raise Unsuited
        return values

    def floor(self, x: Array) -> Any:
        """The obstacle, times `sign`."""
        values = self(self.equation.obstacles[0], x)
        return values if self.sign > 0 else -values

    def data(self, x: Array) -> Any:
        """u at the horizon, times `sign`."""
        values = self(self.equation.terminal, x)
        values = values if self.sign > 0 else -values
        return np.maximum(values, self.floor(x)) if self.has_own_floor else values

    @property
    def has_own_floor(self) -> bool:
        """Whether there is an obstacle that differs from the terminal data."""
        return any(own.identity != self.equation.terminal.identity for own in self.equation.obstacles)


def _numbers(
    part: Any, key: str | None, defaults: Mapping[str, Any], values: Mapping[str, Array], size: int
) -> Array:
    """Rows of the numbers that a part of the problem stands for. A contract for which it raises has NaN."""

    def bind(given: Mapping[str, Any]) -> Any:
        found = Binding({**defaults, **given})(part, "")
        return found if key is None else (found or {}).get(key, ())

    def one(index: int) -> Array | None:
        try:
            return np.ravel(np.array(bind({name: float(own[index]) for name, own in values.items()}), float))
        except (ValueError, TypeError):
            return None

    # A function need not take arrays, or may mix their entries. Some contracts are asked alone, to see.
    checked = {
        0,
        size // 2,
        size - 1,
        *[int(pick(own)) for own in values.values() for pick in (np.argmin, np.argmax)],
    }
    try:
        rows = np.array([np.broadcast_to(row, size) for row in listed(bind(values))], float).reshape(-1, size)
        if all((own := one(k)) is not None and np.allclose(own, rows[:, k], 1e-14, 0) for k in checked):
            return rows
    except (ValueError, TypeError):
        pass
    found = [one(index) for index in range(size)]
    if len(counts := {own.size for own in found if own is not None}) != 1:
        raise Unsuited
    missing = np.full(counts.pop(), np.nan)
    return np.array([missing if own is None else own for own in found]).T
