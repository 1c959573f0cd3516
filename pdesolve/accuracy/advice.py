"""What to tell a user whose tolerance was not reached."""

from __future__ import annotations

import math

import numpy as np

from .refinement import Refinement
from .table import DISCRETIZATION
from .tolerance import Assessment

#: A value is next to zero below this share of the unknown's size, and convergence is slow below this order.
_NEXT_TO_ZERO, _SLOW = 1e-3, 1.5


def advice(run: Refinement, limit: str) -> str:
    """What the best result is worth, and the remedies that apply to it. `limit` is the argument that ran out."""
    found = Assessment(run.tolerance, run.survey, run.best)
    (name, axes), worst = found.worst, found.estimates[found.worst]
    if not math.isfinite(error := float(np.max(worst.error))):
        return f"This error's .solution has one grid, and so no estimate.{f' Raise {limit}.' * bool(limit)}"
    best = f"The best result so far, in this error's .solution, has an estimated error of {error:.2g}."
    if not limit:
        return best
    if found.excess <= 1:
        return f"{best} That would do, but it has not passed every check. Raise {limit}."
    point = np.argmax(worst.error / found.allowed[name, axes])
    size, source = (
        abs(worst.value.flat[point]),
        max(worst.shares, key=lambda source: np.max(worst.shares[source])),
    )
    order = run.best[name].order(worst)
    reached = 1.1 * found.excess * run.tolerance.rtols[axes]
    if not axes and size < _NEXT_TO_ZERO * run.best[name].scale:
        return f"{best} The value is next to zero: give an atol, or raise {limit}."
    looser = f"ask for rtol={reached:.2g}, or " if 0 < reached < 0.1 else ""
    if source != DISCRETIZATION:
        return f"{best} Most of it is from {source}; print .solution.trace. You can {looser}raise {limit}."
    if order is not None and order < _SLOW:
        slow = f"The observed order is only {order:.1f}, so the solution is rough or not yet resolved at the points."
        return f"{best} {slow} You can {looser}raise {limit}."
    return f"{best} You can {looser}raise {limit}."
