"""The kinks that decisions hand on along an axis that nothing else moves, such as a volume or a guarantee.

A choice comes to rest at the ends of its set, or where its payoff kinks. If that moves the state by a fixed step, each
date copies every kink of u by that step. Nothing smooths them, and the best policy goes from one to the next.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Arguments
from ..grids.features import find_features
from ..operators.controls import each, extremes
from ..operators.decisions import Lattice
from ..spec.coefficient import Coefficient
from ..spec.controls import Interval
from ..spec.equation import Equation
from ..spec.rules import EventRule
from ..spec.unknowns import Equations
from . import constants as C
from .far_field import Ends
from .lines import even_shares

#: Places are one if they agree to so many decimals of the axis's length.
_DECIMALS = 7


def lattice_of(
    equations: Equations, lines: Mapping[str, Arguments], axis: int, extent: Ends, kinks: Sequence[float]
) -> Lattice | None:
    """These kinks, with their copies and those of the true ends; unless there are too many to be nodes."""
    events = [(e, v) for e in equations.values() for v in e.events if v.decision.sets and axis in v.to]
    if not events or any(
        axis in moved for equation in equations.values() for moved in _other_moves(equation)
    ):
        return None
    alike = {(e.name, v.to[axis].identity, v.value and v.value.identity): (e, v) for e, v in events}
    (lo, hi), truncated = extent
    most = C.LATTICE[min(len(equations.first.continuous), 3) - 1]
    place = lambda x: round((x - lo) / (hi - lo), _DECIMALS)
    steps = {
        place(lo + step): step
        for equation, event in itertools.islice(alike.values(), C.EVENT_SCANS)
        for step in _fixed_steps(equation, event, lines[equation.name], axis, hi - lo)
    }
    found = latest = {
        place(x): x for x in (*kinks, *[end for end, cut in zip((lo, hi), truncated) if not cut])
    }
    for _ in events:
        copies = {place(x - step): x - step for x in latest.values() for step in steps.values()}
        latest = {key: x for key, x in copies.items() if 0 < key < 1 and key not in found}
        if len(found := found | latest) > most:
            return None
    places = sorted([x for x in found.values() if lo < x < hi])
    return Lattice(places, list(steps.values())) if any(steps) else None


def _other_moves(equation: Equation) -> list[Mapping[int, Coefficient]]:
    landings = [own.to for own in equation.jumps] + [own.to for own in equation.interventions]
    return [equation.drift, equation.volatility, *landings]


def _fixed_steps(
    equation: Equation, event: EventRule, lines: Arguments, axis: int, length: float
) -> list[float]:
    """What the choices at rest add to the state, where that is the same on several lines."""
    counts, steps = Counter[float](), dict[float, float]()
    for line in range(C.LINES):
        point = {**each(operator.itemgetter(line), lines), "t": event.time}
        landed = [event.to[axis].unchecked(point | choices) for choices in _at_rest(equation, event, point)]
        moved = np.concatenate(list(map(np.ravel, landed))) - point[equation.axes[axis]]
        own = {round(step / length, _DECIMALS): step for step in moved[np.isfinite(moved)].tolist()}
        counts.update(own.keys())
        steps |= own
    return [steps[key] for key, count in counts.items() if count > 1]


def _at_rest(equation: Equation, event: EventRule, point: Arguments) -> Iterator[dict[str, Any]]:
    """For each choice in turn: its listed values, or the ends of its interval and the kinks of the payoff."""
    sets, value = event.decision.sets, event.value
    others = each(lambda values: values[0], extremes(sets))
    unknowns = {name: np.float64(1.0) for name in (value.names if value else ()) if equation.field(name)}
    for name, given in sets.items():
        rests: Any = given
        if isinstance(given, Interval):
            rests = [end for end in (given.lo, given.hi) if math.isfinite(end)]
            if len(rests) == 2 and value and name in value.names:
                payoff = lambda z, _, name=name: value.unchecked({**point, **others, **unknowns, name: z})
                probe = given.lo + (given.hi - given.lo) * even_shares(C.SAMPLES)
                rests += find_features(payoff, probe, 1, (), C.COEFFICIENT_ANCHORS).aligned
        yield others | {name: np.array(rests, dtype=float)}
