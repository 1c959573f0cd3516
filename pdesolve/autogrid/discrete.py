"""What the survey holds for a discrete axis, which is never truncated, stretched or scanned."""

from __future__ import annotations

import numpy as np

from ..grids.axis import Stretching
from ..grids.coordinates import IDENTITY
from ..spec.discrete import States
from . import constants as C
from .envelope import Envelope


def envelope_of(states: States, points: tuple[float, float], jumps: float) -> Envelope:
    """All values can be reached. `jumps` is their expected number along the axis."""
    x = states.nodes
    lo, hi = ends = float(x[0]), float(x[-1])
    some = x[np.linspace(0, x.size - 1, min(x.size, C.DISCRETE_SCENARIOS)).round().astype(int)]
    scenarios = list(dict.fromkeys([float(states.nearest(0.5 * sum(points))), *some.tolist()]))
    span = hi - lo
    return Envelope(
        IDENTITY,
        ends,
        (span, span),
        ((lo, lo), (hi, hi)),
        ends,
        ends,
        scenarios,
        0,
        False,
        jumps,
        0,
        span,
        False,
    )


def stretching_of(states: States) -> Stretching:
    """Its two ends."""
    lo, hi = states.nodes[[0, -1]].tolist()
    return Stretching(IDENTITY, np.array([[lo, hi - lo, 1.0]]), (lo, hi), (False, False), ())
