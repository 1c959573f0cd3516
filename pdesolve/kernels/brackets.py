"""Closing in on many maxima at once, by parabolas and golden sections (Brent, 1973), while Python evaluates them.

A column of `x` and `f` is one bracket and its values. Its middle is the best so far, and may be one of its ends.
`which` lists the columns still open, and is kept packed at its front.
"""

from __future__ import annotations

import math

from .._jit import kernel
from .._types import Array

#: The rows of `state`: the gain that may be left, the last two widths, and the probes still due beside the middle.
ALLOWED, OLDER, OLD, PROBES = range(4)
_GOLDEN = (3 - math.sqrt(5)) / 2


@kernel
def propose(
    x: Array, f: Array, state: Array, enough: Array, probe: float, which: Array, trials: Array
) -> int:
    """Drop the columns that are done, or cannot reach `enough`, and say what to try in the others. Returns how many."""
    count = 0
    for column in which:
        a, b, c, best, allowed = (
            x[0, column],
            x[1, column],
            x[2, column],
            f[1, column],
            state[ALLOWED, column],
        )
        left, right = b - a, c - b
        rise, fall = (best - f[0, column]) / left, (best - f[2, column]) / right
        # A concave function stays below its chords, continued. At an end there is no chord, until it has been probed.
        room = max(rise * right, fall * left) if left > 0 and right > 0 else math.inf
        if not (room > allowed and best + room > enough[column] and c - a > 1e-13 * (abs(a) + abs(c))):
            continue
        longer, bend = right if right > left else -left, (rise + fall) / (c - a)
        step, least = 0.5 * (rise / bend - left), min(0.5 * math.sqrt(allowed / bend), 0.5 * abs(longer))
        if abs(step) < least:
            step = math.copysign(least, longer)
        if state[PROBES, column] > 0:
            step = longer * probe
        elif not (-left < step < right and step != 0 and c - a < 0.5 * state[OLDER, column]):
            step = _GOLDEN * longer
        state[OLDER, column], state[OLD, column] = state[OLD, column], c - a
        which[count], trials[count] = column, b + step
        count += 1
    return count


@kernel
def accept(x: Array, f: Array, state: Array, which: Array, trials: Array, values: Array) -> int:
    """Narrow the brackets by what was tried. Returns how many stay open: not those that beat their last probe."""
    count = 0
    for index in range(which.size):
        column, trial, value = which[index], trials[index], values[index]
        better, probes = value > f[1, column], state[PROBES, column]
        side = 2 * ((trial > x[1, column]) != better)
        if better:
            x[side, column], f[side, column] = x[1, column], f[1, column]
            x[1, column], f[1, column], state[PROBES, column] = trial, value, 0.0
        else:
            x[side, column], f[side, column], state[PROBES, column] = trial, value, probes - 1
        if better or probes != 1:
            which[count] = column
            count += 1
    return count
