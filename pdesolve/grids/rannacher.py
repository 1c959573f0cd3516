"""Rannacher start-up (Rannacher, 1984; Giles and Carter, 2006).

Crank–Nicolson and ADI barely damp what is rough on the scale of the grid, so a kink would ring for ever. After the
horizon and after each event, the first steps are therefore each taken as two fully implicit half steps.
"""

from __future__ import annotations

from .._types import Array

_STEPS = 2
#: The data count as still rough if the time since the last event is under this share of a step.
_STILL_ROUGH = 0.25


def starts_rough(age: Array, step: Array) -> Array:
    """Whether segments that start this long after an event, with steps of this length, need the start-up."""
    return age < _STILL_ROUGH * step


def halved_steps(steps: int, rough: bool) -> int:
    """How many of a segment's first steps are halved."""
    return min(steps, _STEPS) if rough else 0
