"""Features too narrow for a scan, looked for at the places where they are likely to be."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._types import Array

#: Each place is tried, and this share of the scan's spacing to either side of it, since a window may be open-ended.
_BESIDE = np.array([0.0, -1e-7, 1e-7])
#: A spike stands out from the samples beside it by this many times their own differences, and by this share.
_TALL, _ROUNDING = 10.0, 1e-9
#: It has ended where under this share of it is left. That is tried at these shares of the spacing.
_ENDED, _DISTANCES = 0.01, 2.0 ** -np.arange(32)
_AROUND = np.array([[-2.0], [-1.0], [0.0], [1.0], [2.0]])


def find_spikes(
    sample: Callable[[Array, Array], Any], lines: int, places: Array, scan: Array, known: Sequence[float]
) -> list[tuple[float, float]]:
    """The position and reach of each spike at or between the `places`. One that is a single point has no reach.

    `sample` takes a row of points and the numbers of the lines. `scan` holds the points that have been sampled, and
    which have shown the `known` features.
    """
    if not (places := places[(scan[0] < places) & (places < scan[-1])]).size:
        return []
    places = np.concatenate([places, 0.5 * (places[1:] + places[:-1])])
    cell = scan.searchsorted(places)
    spacing = scan[cell] - scan[cell - 1]
    if len(known):
        marks = np.array([-np.inf, *sorted(known), np.inf])
        after = marks.searchsorted(places)
        new = np.minimum(marks[after] - places, places - marks[after - 1]) > 2 * spacing
        if not new.any():
            return []
        places, spacing = places[new], spacing[new]

    def at(x: Array) -> Array:
        values = sample(x.clip(scan[0], scan[-1]).reshape(1, -1), np.arange(lines)) + np.zeros(
            (lines, x.size)
        )
        return values.clip(-1e150, 1e150).T.reshape(*x.shape, lines)

    places, spacing = (places + np.outer(_BESIDE, spacing)).ravel(), np.tile(spacing, _BESIDE.size)
    outer, below, here, above, other = at(places + _AROUND * spacing)
    height = np.maximum(here - np.maximum(below, above), np.minimum(below, above) - here)
    usual = _TALL * (np.abs(outer - below) + np.abs(other - above)) + _ROUNDING * np.abs(here)
    found: list[tuple[float, float]] = []
    for index in np.flatnonzero((height > usual).sum(axis=1) >= min(lines, 2)).tolist():
        x, distances = float(places[index]), spacing[index] * _DISTANCES
        if all([abs(x - place) > max(reach, 1e-6 * distances[0]) for place, reach in found]):
            line = int(np.argmax(height[index] - usual[index]))
            shares = np.outer([-1, 1], _DISTANCES)
            background = below[index, line] + (above - below)[index, line] * (0.5 + 0.5 * shares)
            left = np.abs(at(x + np.outer([-1, 1], distances))[..., line] - background).max(axis=0)
            inside = (left > _ENDED * height[index, line]) & (x + distances > x)
            found.append((x, 2 * float(distances[inside].max(initial=0.0))))
    return found
