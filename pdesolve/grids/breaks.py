"""Finding every break of a function of time, be there one or tens of thousands, and where else it varies fast.

A cell is suspect if a polynomial through the samples before it fails to reach its far end, and so does one through
the samples after it. Suspect cells are divided, all at once, until each is either smooth or too short to matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._clock import tick
from .._types import Array

#: Takes times, and the numbers of some lines in the other variables; returns values of shape (lines, times).
Sampler = Callable[[Array, Array], Array]

#: The cells of the first scan, of the finest one, and the most that are divided at once.
_CELLS, _FINEST, _MOST_SUSPECTS = 4096, 1 << 18, 400_000
#: A suspect cell is divided into this many. The polynomials read this many samples beyond each end.
_BRANCHING, _MARGIN = 8, 4
#: If this share of the cells is suspect, features may lie between the samples too, and the whole scan is refined.
_CROWDED = 0.05
#: A cell is suspect, or holds a break, if the polynomials miss by so many times the second differences nearby.
_SUSPECT, _SHARP = 0.02, 30.0
#: A break is placed once its size times its cell's length, each relative to the whole, is below this.
_PLACED = 1e-13
#: The least noise that values are taken to have, and the spacing, over the horizon, at which it is measured.
_NOISE, _NOISE_SPACING = 1e-11, 3e-7
#: A coarsest step may span this many of the function's own time scales, |f/f⁗|^¼.
_RESOLVED = 2.0


class Breaks(NamedTuple):
    """Times at which a function jumps or kinks, and further ones between which it is smooth on a step's scale."""

    times: list[float]
    stops: list[float]


def find_breaks(sample: Sampler, lines: int, horizon: float) -> Breaks | None:
    """The features that two lines share, or that the only one has. None if there are too many to find."""
    cells = _CELLS
    while True:
        scan = _Scan(sample, lines, horizon, cells)
        found = None if scan.crowded and cells < _FINEST else scan.zoom()
        gap = float(np.diff(found.times).min(initial=horizon)) if found else horizon / cells / 4
        # A pulse as short as the shortest one found could have fallen between the samples elsewhere.
        if cells >= _FINEST or gap > 1.5 * horizon / cells:
            return found
        cells = min(math.ceil(2 * horizon / gap), _FINEST)


class _Scan:
    def __init__(self, sample: Sampler, lines: int, horizon: float, cells: int) -> None:
        self.sample, self.horizon, self.lines = sample, horizon, np.arange(lines)
        # The irregular ends keep round numbers from falling on the samples.
        self.ends = 1.3e-9 * horizon, (1 - 2.9e-9) * horizon
        self.width = (self.ends[1] - self.ends[0]) / cells
        values = self._values(np.array(self.ends[:1]), self.width, cells, math.inf)
        self.scale = np.abs(np.where(np.isfinite(values), values, 0.0)).max(axis=2, keepdims=True) + 1e-300
        values = np.clip(values / self.scale, -1e3, 1e3)
        shapes = (values - values[..., :1]) / (np.ptp(values, axis=2, keepdims=True) + 1e-300)
        if lines > 1 and shapes[0].any() and (np.abs(np.abs(shapes) - np.abs(shapes[0])) < 1e-9).all():
            # All lines have one shape, so the one that varies most will do.
            best = [int(np.ptp(values, axis=2).argmax())]
            self.lines, self.scale, values = self.lines[best], self.scale[best], values[best]
        self.noise, self.first = _NOISE, values
        if np.abs(np.diff(values[..., _MARGIN:-_MARGIN], 4)).max() > _NOISE:
            # Differenced curves and single precision are far noisier than rounding (Moré and Wild, 2011).
            places = self.horizon * (np.arange(1, 33) * math.sqrt(2) % 1)
            jitter = np.abs(np.diff(self._values(places, _NOISE_SPACING * horizon, 0) / self.scale, 4)).max(
                axis=(0, 2)
            )
            self.noise = max(_NOISE, 30 * float(np.sort(jitter)[24]))
        self.judged = self._judge(values)
        self.crowded = self.judged[0].mean() > _CROWDED

    def _values(self, starts: Array, width: float, cells: int, bound: float = 1e3) -> Array:
        """Samples of shape (lines, starts, cells + 1 + margins). An obstacle that is switched off is a jump."""
        times = (starts[:, np.newaxis] + width * np.arange(-_MARGIN, cells + _MARGIN + 1)).clip(*self.ends)
        values = np.empty((self.lines.size, times.size))
        for start in range(0, times.size, 1 << 16):
            tick()
            values[:, start : start + (1 << 16)] = self.sample(
                times.ravel()[start : start + (1 << 16)], self.lines
            )
        values = np.where(np.isnan(values), 0.0, values).reshape(-1, *times.shape)
        return values if math.isinf(bound) else values.clip(-bound * self.scale, bound * self.scale)

    def _judge(self, values: Array) -> tuple[Array, Array, Array]:
        """For each cell: whether it is suspect, whether sharp, and by how much the polynomials miss."""
        second = np.diff(values, 2)
        fourth = np.diff(second, 2)
        fifth, fourth, second = np.abs(np.diff(fourth)), np.abs(fourth), np.abs(second)
        cells = values.shape[2] - 2 * _MARGIN - 1
        from_before, from_after = (
            fourth[..., 1 : cells + 1] + fifth[..., :cells],
            fourth[..., 4:-1] + fifth[..., 4:],
        )
        miss = np.maximum(np.minimum(from_before, from_after) - self.noise, 0.0)
        nearby = np.minimum(second[..., 1 : cells + 1], second[..., 6:-1])
        shared = lambda holds: holds.sum(axis=0) >= min(len(values), 2)
        suspect = shared(miss > _SUSPECT * nearby)
        return suspect, suspect & shared(miss > _SHARP * nearby), np.sort(miss, axis=0)[-min(len(values), 2)]

    def zoom(self) -> Breaks | None:
        starts, width, (suspect, sharp, miss) = np.array(self.ends[:1]), self.width, self.judged
        times, stops = [], []
        while True:
            cells = starts[:, np.newaxis] + width * np.arange(suspect.shape[1])
            smooth = ~suspect & (miss > 0)
            stops.append(self._stops(cells[smooth], miss[smooth] ** 0.25 / width))
            placed = (miss * width < _PLACED * self.horizon) | (miss < _SHARP * self.noise)
            times.append(_roundest(cells[sharp & placed], width))
            starts, was_sharp = cells[suspect & ~placed], sharp[suspect & ~placed]
            if not starts.size:
                return Breaks(
                    np.unique(np.concatenate(times)).tolist(), np.unique(np.concatenate(stops)).tolist()
                )
            if starts.size > _MOST_SUSPECTS:
                return None
            suspect, sharp, miss = self._judge(
                self._values(starts, width / _BRANCHING, _BRANCHING) / self.scale
            )
            # A kink that falls on a sample leaves no cell suspect.
            times.append(_roundest(starts[was_sharp & ~suspect.any(axis=1)], width))
            width /= _BRANCHING

    def _stops(self, times: Array, rates: Array) -> Array:
        """The ends of the dyadic parts of the horizon that resolve these rates at these times."""
        parts = 2.0 ** np.ceil(np.log2(rates * self.horizon / _RESOLVED))
        index, parts = np.floor(times / self.horizon * parts)[parts > 4], parts[parts > 4]
        return np.unique(np.concatenate([index / parts, (index + 1) / parts])) * self.horizon


def _roundest(starts: Array, width: float) -> Array:
    """In each cell, the time that the user most likely wrote."""
    middle = best = starts + 0.5 * width
    for digits in (9, 4) if starts.size else ():
        unit = 10.0 ** (digits - 1 - np.floor(np.log10(middle)))
        best = np.where(
            np.abs((rounded := np.round(middle * unit) / unit) - middle) <= 0.5 * width, rounded, best
        )
    return best
