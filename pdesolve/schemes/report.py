"""What a kept time says beside its values: the optimal controls and choices, and where an obstacle binds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Array
from ..grids.grid import Grid
from ..operators.decisions import EXACTLY
from ..operators.event_chain import EventChain
from .level import Contact, Snapshot
from .unknown import Unknown

#: An obstacle binds at a value of zero if, over the horizon, its force would move u by this share of its size.
_BINDING = 1e-9
_ENDS, _BESIDE = np.array([0, -1]), np.array([1, -2])


def mark_contact(kept: Snapshot, unknown: Unknown, time: float, scale: float) -> None:
    """Record where the obstacles and the moves bind."""
    u, grid, side = kept.values, unknown.grid, unknown.state.active.reshape(unknown.grid.shape)
    given = unknown.operator.obstacles or (np.array(-math.inf), np.array(math.inf))
    floor, cap = (bound[-1] if bound.ndim > u.ndim else bound for bound in given)
    gaps, rounding = (u - floor, cap - u), 1e-12 * np.abs(u)
    touching = gaps[0] <= rounding, gaps[1] <= rounding
    # Far from the money u rounds to an obstacle of zero, though nothing pushes it there.
    kept.force = np.abs(unknown.state.multiplier.reshape(u.shape))
    pushed = kept.force > _BINDING * scale / (kept.age or unknown.memory)
    for axis in unknown.equation.continuous:  # The closure at an end can push by itself.
        pushed[grid.index(axis, _ENDS)] = pushed[grid.index(axis, _BESIDE)]
    held = side != 0
    if unknown.mesh.closures.dirichlet:
        held |= ~unknown.mesh.live
    held &= (u != 0) | pushed
    binding = held & (touching[0] | touching[1])
    kept.obstacles = (floor, cap) if unknown.operator.obstacles else None
    stated = zip(("floor", "cap"), (unknown.equation.floor, unknown.equation.cap), gaps, touching)
    kept.contacts = [
        Contact(label, gap, held & own)
        for label, obstacle, gap, own in stated
        if obstacle is not None and len(unknown.equation.continuous) == 1
    ]
    for intervention in unknown.operator.interventions:
        point = {**grid.point, "t": _inside(unknown, time)}
        move = intervention.latest or intervention.move(
            point | intervention.best(point, u[np.newaxis], EXACTLY)
        )
        gap = move.sense * (u - move.value(u.ravel()).reshape(u.shape))
        acting = (
            (side == move.sense)
            & pushed
            & (gap <= 10 * unknown.iteration.tolerance * (np.abs(u) + unknown.scale))
        )
        binding |= acting
        if len(unknown.equation.continuous) == 1:
            rule, landing = intervention.rule, move.landing[-1].reshape(u.shape)
            kept.contacts.append(Contact(rule.label, gap, acting, landing, rule.singular))
    kept.active, kept.sides = binding.astype(float), side.copy()


def controls_of(unknown: Unknown, time: float, states: Mapping[str, Array], start: Any) -> dict[str, Array]:
    """The controls that are best for the kept state itself; those of the last step belong to its middle."""
    equation, operator = unknown.equation, unknown.operator
    operator.look(_inside(unknown, time), {name: values[np.newaxis] for name, values in states.items()})
    unknown.policy.begin_round(restless=True)
    found = unknown.propose(start, unknown.memory)
    found |= {name: own.control(found[name], operator.arguments) for name, own in equation.moving.items()}
    return _spread(found, unknown.grid)


def impulses_of(unknown: Unknown, time: float, u: Array) -> dict[str, Array]:
    """What each impulse would choose, if it had to be used. Of two with one name, the better has the say."""
    point, found, gains = (
        {**unknown.grid.point, "t": _inside(unknown, time)},
        dict[str, Any](),
        dict[str, Any](),
    )
    for intervention in unknown.operator.interventions:
        choices, moving = intervention.best(point, u[np.newaxis], EXACTLY), intervention.rule.decision.moving
        move = intervention.move(point | choices)
        gain = move.sense * (move.value(u.ravel()).reshape(u.shape) - u)
        for name, x in choices.items():
            x = moving[name].control(x, point) if name in moving else x
            found[name] = np.where(gain > gains[name], x, found[name]) if name in found else x
            gains[name] = np.maximum(gain, gains.get(name, -math.inf))
    return _spread(found, unknown.grid)


def decisions_of(chain: EventChain, grid: Grid) -> dict[str, Array]:
    """What is chosen on a date."""
    return _spread(chain.choices(grid.point), grid)


def _inside(unknown: Unknown, time: float) -> float:
    return 0.0 if unknown.equation.stationary else time + 1e-9 * unknown.equation.horizon


def _spread(found: Mapping[str, Any], grid: Grid) -> dict[str, Array]:
    spread = lambda values: np.broadcast_to(values, (1, *grid.shape))[0].copy()
    return {
        name: np.array([*map(spread, x)]) if isinstance(x, tuple) else spread(x) for name, x in found.items()
    }
