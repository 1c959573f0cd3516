"""Where jumps and events can put the state, from anywhere that it is likely to be and at any size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._clock import tick
from .._types import Array
from ..operators.size_law import SizeLaw
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from .dynamics import Laws
from .envelope import Envelope
from .lines import lines_through
from .sampling import sample, scattered

#: The states from which moves are tried.
_ORIGINS = 256


class Landings(NamedTuple):
    """Along one axis: some places, and whether single places have a probability of their own (atoms)."""

    places: Array
    atomic: bool


def landings_of(
    equations: Equations, envelopes: Sequence[Envelope], laws: Laws, axis: int
) -> Landings | None:
    """After each event in turn, and after one jump. None if nothing moves this axis."""
    found = []
    for name, equation in equations.items():
        events = [event for event in equation.events if event.to and not event.decision.sets]
        if not any([axis in rule.to for rule in events] + [axis in jump.to for jump in equation.jumps]):
            continue
        point = origins = _origins(equation, envelopes)
        read = lambda given, where, own=equation: sample(given, own, equations, where) + np.zeros(_ORIGINS)
        for event in sorted(events, key=lambda event: event.time):
            tick()
            moved = {other: read(move, point | {"t": event.time}) for other, move in event.to.items()}
            if axis in moved:
                found.append(Landings(moved[axis], _repeats(moved[axis], point[equation.axes[axis]])))
            point = point | {
                equation.axes[other]: x.clip(*equation.domain[other]) for other, x in moved.items()
            }
        for jump, law in zip(equation.jumps, laws[name]):
            if axis in jump.to and isinstance(law, SizeLaw):
                x = read(jump.to[axis], origins | {"size": np.resize(law.rule(25)[0], _ORIGINS)})
                found.append(Landings(x, law.discrete or law.cuts.size > 0))
            elif axis in jump.to:
                found.append(Landings(np.zeros(0), False))
    if not found:
        return None
    return Landings(np.hstack([own.places for own in found]), any([own.atomic for own in found]))


def _origins(equation: Equation, envelopes: Sequence[Envelope]) -> dict[str, Any]:
    """Scattered states. An axis that only jumps and events move is at its points."""
    point = lines_through(envelopes, equation, _ORIGINS)
    for axis in equation.continuous:
        envelope = envelopes[axis]
        lo, hi = envelope.truncation if envelope.diffuses or axis in equation.drift else envelope.starts
        point[equation.axes[axis]] = envelope.coordinate.back(lo + (hi - lo) * scattered(_ORIGINS, axis))
    return point


def _repeats(after: Array, before: Array) -> bool:
    """Whether several of the states that moved have landed on one place."""
    moved = after[after != before]
    return np.unique(moved).size < moved.size
