"""Whether a batch's functions hide something between the samples of its scans, at a number that they mention."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from ...grids.spikes import find_spikes
from ...spec.coefficient import Coefficient
from .line import Line

#: The cells into which a scan along the axis, and one in time, divide their range at the least.
_CELLS = 256, 2048


def has_spikes(line: Line, reach: Array) -> bool:
    """Asked of the contracts that `reach` lowest and highest, and that start first and end last."""
    equation, times = line.equation, np.array([line.start, line.horizon])
    pieced = [own for own in (*line.terms, equation.terminal, *equation.obstacles) if not own.algebraic]
    return any(
        _has_spike(line[[index]], given, name, np.linspace(ends[0, index], ends[1, index], cells))
        for name, ends, cells in zip((equation.axes[0], "t"), (reach, times), _CELLS)
        for given in pieced
        if name in given.names and given.mentions.size
        for index in {
            int(np.argmin(np.nan_to_num(ends[0], nan=np.inf))),
            int(np.argmax(np.nan_to_num(ends[1]))),
        }
    )


def _has_spike(one: Line, given: Coefficient, name: str, scan: Array) -> bool:
    def sample(places: Array, _: Array) -> Array:
        x, t = (one.point, places.T) if name == "t" else (places.T, 0.5 * (one.start + one.horizon))
        return np.transpose(one(given, x, t) + 0 * places.T)

    return bool(find_spikes(sample, 1, given.mentions, scan, ()))
