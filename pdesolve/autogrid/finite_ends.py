"""The data by a finite end that is remote in a logarithm, as a price's 0, and the jumps and events that land there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._types import Array
from ..errors import ProblemError
from ..operators.controls import each, extremes
from ..operators.size_law import SizeLaw
from ..spec.coefficient import Coefficient
from ..spec.parts import Dirichlet
from ..spec.rules import EventRule
from . import constants as C
from .dynamics import Dynamics, Laws
from .sampling import amounts_of

#: The shares of the way from the end to the points at which data are sampled.
_SHARES = np.array([0.0, 1e-100, 1e-9, 1e-7, 1e-5, C.DEEPEST_FALL, 10 * C.DEEPEST_FALL])
#: From the third on, data with a finite slope change by at most these shares of their next change.
_LINE = ((_SHARES[2:-1] / _SHARES[3:]) ** C.GEOMETRIC_POWER).reshape(-1, 1, 1, 1)
#: The shares from which a move is tried.
_ORIGINS = np.geomspace(1e-4, 1e4, 81)
#: The share of a value that may be rounding.
_ROUNDING = 1e-12


def is_regular(dynamics: Dynamics, axis: int, end: float) -> bool:
    """Whether nodes may reach the end. A jump can land so near a cusp that every level reads the end's own value."""
    return not _infinite(dynamics, axis, end) and (_is_straight(dynamics, axis, end) or not _lands(dynamics))


def _is_straight(dynamics: Dynamics, axis: int, end: float) -> bool:
    """Whether the data are about a line from the end to the `DEEPEST_FALL`. A given grid takes them to be."""
    changes = _changes(dynamics, axis, end) if dynamics.refining else ()
    return not any(np.any(own[2:-1] > _LINE * own[3:]) for _, own in changes)


def needs_node(dynamics: Dynamics, laws: Laws, axis: int, end: float, diffuses: bool) -> bool:
    """Whether the state `diffuses` to the end or lands on it, as in a default, and u there is not what it tends to."""
    if not (mover := next(_onto(dynamics, laws, axis, end), None)) and not diffuses:
        return False
    stepping = [given for given, own in _changes(dynamics, axis, end) if np.any(own[1] > 0.5 * own[-1])]
    stated = list(_stated(dynamics, axis, end))
    stepping += [given for given, agrees in stated if not agrees]
    if not (infinite := _infinite(dynamics, axis, end)):
        return bool(
            stepping or (mover and ((stated and dynamics.refining) or not _is_straight(dynamics, axis, end)))
        )
    if stepping and mover:
        raise ProblemError(
            f"{mover.label} lands on {end:g}, where {stepping[0].label} jumps and {infinite.label} is not finite. "
            "Make that finite there, or state what is paid there as a source and leave the state by a discount."
        )
    return False


def _stated(dynamics: Dynamics, axis: int, end: float) -> Iterator[tuple[Coefficient, bool]]:
    """The Dirichlet values at the end, and whether each agrees with the terminal data there."""
    x, now = np.array([end, dynamics.scenarios[axis][0]]), np.float64(dynamics.memory)
    for equation in dynamics.equations.values():
        if (own := equation.ends[axis][int(end > x[1])]) and own.value and own.kind is Dirichlet:
            given = dynamics.sampled(equation, own.value, axis, x[:1], t=now)
            data = dynamics.sampled(equation, equation.terminal, axis, x, t=now) + np.zeros((2, 1, 1, 1))
            yield own.value, bool(np.all(np.abs(given - data[0]) <= 1e-9 * np.abs(data).sum(axis=0)))


def _lands(dynamics: Dynamics) -> bool:
    return any([e.jumps or any([event.to for event in e.events]) for e in dynamics.equations.values()])


def _onto(dynamics: Dynamics, laws: Laws, axis: int, end: float) -> Iterator[Coefficient]:
    """The moves that can take the state to the end."""
    way = dynamics.scenarios[axis][0] - end
    spread = lambda values: values.reshape(1, 1, -1, 1)
    for name, equation in dynamics.equations.items():
        moves: list[tuple[Coefficient, dict[str, Any]]] = [
            (jump.to[axis], {"size": spread(law.rule(25)[0])})
            for jump, law in zip(equation.jumps, laws[name])
            if axis in jump.to and isinstance(law, SizeLaw)
        ]
        rules: list[Any] = [*equation.events, *[own for own in equation.interventions if not own.singular]]
        for rule in {own.to[axis].identity: own for own in rules if axis in own.to}.values():
            dated = {"t": rule.time} if isinstance(rule, EventRule) else {}
            moves.append((rule.to[axis], dated | each(spread, extremes(rule.decision.sets))))
        for move, more in moves:
            x = (end + way * _ORIGINS).clip(*equation.domain[axis])
            if np.any(way * (dynamics.sampled(equation, move, axis, x, **more) - end) <= 0):
                yield move


def _changes(dynamics: Dynamics, axis: int, end: float) -> Iterator[tuple[Coefficient, Array]]:
    """For each of the data, how far it is at the `_SHARES` from its value at the end."""
    x = end + (dynamics.scenarios[axis][0] - end) * _SHARES
    x[1] = x[1] if x[1] != end else np.nextafter(end, x[-1])
    ends = [[own for own in pair if math.isfinite(own)] for pair in dynamics.equations.first.domain]
    # The other axes may have defaulted too.
    dynamics = dynamics._replace(scenarios=list(map(np.append, dynamics.scenarios, ends)))
    for equation in dynamics.equations.values():
        rates = [jump.intensity for jump in equation.jumps]
        for given in (equation.discount, equation.source, *rates, *amounts_of(equation)):
            if equation.axes[axis] in given.names:
                values = dynamics.sampled(equation, given, axis, x) + np.zeros((x.size, 1, 1, 1))
                yield given, np.maximum(np.abs(values - values[0]) - _ROUNDING * np.abs(values[0]), 0.0)


def _infinite(dynamics: Dynamics, axis: int, end: float) -> Coefficient | None:
    """A coefficient that is not finite at the end."""
    for equation in dynamics.equations.values():
        for given in (*equation.operator, *amounts_of(equation)):
            if not np.isfinite(dynamics.sampled(equation, given, axis, np.array([end]))).all():
                return given
    return None
