"""Finding every break of a function of time, be there one or tens of thousands, and where else it varies fast.

A cell is suspect if a polynomial through the samples before it fails to reach its far end, and so does one through
the samples after it. Suspect cells are divided, all at once, until each is either smooth or too short to matter.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._clock import tick
from .._jit import kernel
from .._types import Array

#: Takes times, and the numbers of some lines in the other variables; returns values of shape (lines, times).
Sampler = Callable[[Array, Array], Array]

#: The cells of the first scan, and of the finest one.
_CELLS, _FINEST = 4099, 1 << 18
#: A scan is given up if it would divide this many times as many cells at once as those two have.
_MOST_SUSPECTS = 1.5
#: A kink on a sample is not seen. So a scan's cells share no factor with the usual divisions of a horizon or a year.
_DIVISIONS = 2 * 3 * 5 * 7 * 13 * 73
#: Functions are given this many samples at a time, which stay in the cache.
_CHUNK = 1 << 13
#: A suspect cell is divided into this many. The polynomials read this many samples beyond each end.
_BRANCHING, _MARGIN = 8, 4
#: If this share of the cells is suspect, features may lie between the samples too, and the whole scan is refined.
_CROWDED = 0.2
#: A cell is suspect, or holds a break, if the polynomials miss by so many times the second differences nearby.
_SUSPECT, _SHARP = 0.02, 30.0
#: A break is placed once its size times its cell's length, each relative to the whole, is below this.
_PLACED = 1e-13
#: Two breaks are one if they lie within so many of such cells.
_SAME = 2.0
#: The least noise that values are taken to have, and the spacing, over the horizon, at which it is measured.
_NOISE, _NOISE_SPACING = 1e-11, 3e-7
#: More noise than this is the function itself, unless it is what terms that cancel leave: of both signs, or tiny.
_LOUD, _TINY = 1.0, 1e-12
#: A coarsest step may span this many of the function's own time scales, |f/f⁗|^¼.
_RESOLVED = 2.0


class Breaks(NamedTuple):
    """Times at which a function jumps or kinks, and further ones between which it is smooth on a step's scale."""

    times: list[float]
    stops: list[float]
    #: For each of the `times`, the length of the cell that holds it.
    widths: list[float]


def distinct(times: Sequence[float], widths: Sequence[float]) -> list[float]:
    """Each break once. A kink is placed only roughly, so one within a cell or so of a better placed one is that one."""
    order = np.lexsort((widths, times))
    places, reach = np.array(times)[order], _SAME * np.array(widths)[order]
    while (close := np.flatnonzero(np.diff(places) <= np.maximum(reach[:-1], reach[1:]))).size:
        worse = close + (reach[close + 1] >= reach[close])
        places, reach = np.delete(places, worse), np.delete(reach, worse)
    return places.tolist()


def find_breaks(
    sample: Sampler, lines: int, horizon: float, finest: int = _FINEST, shortest: float = math.inf
) -> Breaks | None:
    """The features that two lines share, or that the only one has. None if there are too many to find.

    Pulses as short as the `shortest` are looked for too.
    """
    scan, stops = _Scan(sample, lines, horizon), set[float]()
    cells = _cells(min(max(math.ceil(2 * horizon / shortest), _CELLS), max(finest, _CELLS)))
    most = _MOST_SUSPECTS * (_CELLS + finest)
    while scan.noise < _LOUD or scan.cancels:
        judged = scan.judged if cells == _CELLS else scan.rescanned(cells)
        found = None if cells < finest and judged[0].mean() > _CROWDED else scan.zoom(cells, judged, most)
        gap = float(np.diff(found.times).min(initial=horizon)) if found else horizon / cells / 2
        stops.update(
            found.stops if found else ()
        )  # On a finer scan, what is smooth may sink below the noise.
        # A pulse as short as the shortest one found could have fallen between the samples elsewhere.
        if cells >= finest or gap > 1.5 * horizon / cells:
            return found and found._replace(stops=sorted(stops))
        cells = _cells(min(math.ceil(2 * horizon / gap), finest))
    return None


def _cells(least: int) -> int:
    return next(count for count in itertools.count(least) if math.gcd(count, _DIVISIONS) == 1)


class _Scan:
    def __init__(self, sample: Sampler, lines: int, horizon: float) -> None:
        self.sample, self.horizon, self.lines = sample, horizon, np.arange(lines)
        # The irregular ends keep round numbers from falling on the samples.
        self.ends = 1.3e-9 * horizon, (1 - 2.9e-9) * horizon
        self.length = self.ends[1] - self.ends[0]
        values = self._values(np.array(self.ends[:1]), self.length / _CELLS, _CELLS)
        self.scale = np.abs(np.where(np.isfinite(values), values, 0.0)).max(axis=(1, 2)) + 1e-300
        if lines > 1 and np.isfinite(ranges := np.ptp(values, axis=(1, 2))).all() and ranges.all():
            shapes = np.abs(values[:, 0, ::7] - values[:, 0, :1]) / ranges[:, np.newaxis]
            if np.ptp(shapes, axis=0).max() < 1e-9:
                # All lines have one shape, so the one that varies most will do.
                best = [int((ranges / self.scale).argmax())]
                self.lines, self.scale, values = self.lines[best], self.scale[best], values[best]
        self.noise, self.cancels = _NOISE, False
        self.judged = self._judge(values)
        if self.judged[2].any():
            # Differenced curves and single precision are far noisier than rounding (Moré and Wild, 2011).
            # Evenly spaced places could keep step with the pillars, and take those for noise.
            places = horizon * (np.arange(1, 33) ** 2 * math.sqrt(2) % 1)
            jitter = np.abs(np.diff(self._values(places, _NOISE_SPACING * horizon, 0), 4)).max(axis=2)
            self.noise = max(
                _NOISE, 30 * float(np.sort(np.fmax(jitter / self.scale[:, np.newaxis], 0).max(axis=0))[24])
            )
            self.judged = self._judge(values)
            self.cancels = bool(self.scale.max() < _TINY or ((values < 0).any() and (values > 0).any()))

    def rescanned(self, cells: int) -> tuple[Array, Array, Array]:
        return self._judge(self._values(np.array(self.ends[:1]), self.length / cells, cells))

    def _values(self, starts: Array, width: float, cells: int) -> Array:
        """Samples of shape (lines, starts, cells + 1 + margins)."""
        times = (starts[:, np.newaxis] + width * np.arange(-_MARGIN, cells + _MARGIN + 1)).clip(*self.ends)
        values = np.empty((self.lines.size, times.size))
        for start in range(0, times.size, _CHUNK):
            tick()
            values[:, start : start + _CHUNK] = self.sample(times.ravel()[start : start + _CHUNK], self.lines)
        return values.reshape(-1, *times.shape)

    def _judge(self, values: Array) -> tuple[Array, Array, Array]:
        """For each cell: whether it is suspect, whether sharp, and by how much the polynomials miss."""
        shape = values.shape[1], values.shape[2] - 2 * _MARGIN - 1
        votes, misses = np.zeros((2, *shape), np.int8), np.zeros((2, *shape))
        _vote(values, self.scale, self.noise, np.empty((2, values.shape[2])), votes, misses)
        needed = min(len(values), 2)
        return votes[0] >= needed, votes[1] >= needed, misses[needed - 1]

    def zoom(self, cells: int, judged: tuple[Array, Array, Array], most: float) -> Breaks | None:
        starts, width, (suspect, sharp, miss) = np.array(self.ends[:1]), self.length / cells, judged
        times, widths, stops = list[float](), list[float](), []

        def add(lefts: Array) -> None:
            times.extend(_roundest(lefts, width).tolist())
            widths.extend([width] * lefts.size)

        while True:
            lefts = starts[:, np.newaxis] + width * np.arange(suspect.shape[1])
            smooth = ~suspect & (miss > 0)
            stops.append(self._stops(lefts[smooth], miss[smooth] ** 0.25 / width))
            placed = (miss * width < _PLACED * self.horizon) | (miss < _SHARP * self.noise)
            add(lefts[sharp & placed])
            starts, was_sharp = lefts[suspect & ~placed], sharp[suspect & ~placed]
            if not starts.size:
                found, first = np.unique(times, return_index=True)
                smooth_stops = np.unique(np.concatenate(stops)).tolist()
                return Breaks(found.tolist(), smooth_stops, np.array(widths)[first].tolist())
            if starts.size > most:
                return None
            suspect, sharp, miss = self._judge(self._values(starts, width / _BRANCHING, _BRANCHING))
            # A kink that falls on a sample leaves no cell suspect.
            add(starts[was_sharp & ~suspect.any(axis=1)])
            width /= _BRANCHING

    def _stops(self, times: Array, rates: Array) -> Array:
        """The ends of the dyadic parts of the horizon that resolve these rates at these times."""
        parts = 2.0 ** np.ceil(np.log2(rates * self.horizon / _RESOLVED))
        index, parts = np.floor(times / self.horizon * parts)[parts > 4], parts[parts > 4]
        new = np.diff(index / parts + 1 / parts**2, prepend=-1.0) != 0
        return np.concatenate([index[new] / parts[new], (index[new] + 1) / parts[new]]) * self.horizon


def _roundest(starts: Array, width: float) -> Array:
    """In each cell, the time that the user most likely wrote."""
    middle = best = starts + 0.5 * width
    for digits in (9, 4) if starts.size else ():
        unit = 10.0 ** (digits - 1 - np.floor(np.log10(middle)))
        best = np.where(
            np.abs((rounded := np.round(middle * unit) / unit) - middle) <= 0.5 * width, rounded, best
        )
    return best


@kernel
def _vote(values: Array, scales: Array, noise: float, work: Array, votes: Array, misses: Array) -> None:
    """Count the lines on which each cell is suspect, and sharp; and keep the two largest misses."""
    f, second = work[0], work[1]
    for line in range(values.shape[0]):
        for row in range(values.shape[1]):
            for k in range(f.size):
                # An obstacle that is switched off is infinite, and the switch is a jump like any other.
                value = values[line, row, k] / scales[line]
                f[k] = 0.0 if math.isnan(value) else min(max(value, -1e3), 1e3)
            for k in range(f.size - 2):
                second[k] = f[k] - 2 * f[k + 1] + f[k + 2]
            for k in range(votes.shape[2]):
                # The cubic's and the quartic's misses are the fourth and the fifth difference.
                before, earlier = (
                    second[k + 1] - 2 * second[k + 2] + second[k + 3],
                    second[k] - 2 * second[k + 1] + second[k + 2],
                )
                after, later = (
                    second[k + 4] - 2 * second[k + 5] + second[k + 6],
                    second[k + 5] - 2 * second[k + 6] + second[k + 7],
                )
                miss = min(abs(before) + abs(before - earlier), abs(after) + abs(later - after)) - noise
                if miss > 0:
                    # One side alone may be straight for no reason but an inflection, or the end of the horizon.
                    left, right = abs(second[k + 1]), abs(second[k + 6])
                    votes[0, row, k] += miss > _SUSPECT * min(left, right)
                    votes[1, row, k] += miss > _SHARP * max(left, right)
                    largest = misses[0, row, k]
                    misses[0, row, k], misses[1, row, k] = (
                        max(largest, miss),
                        max(misses[1, row, k], min(largest, miss)),
                    )
