"""Placing the kinks and jumps that lines of the grid cross, between the nodes (subcell resolution: Harten, 1989).

A sample is rough if the data bend there far more than they do two samples away. Each run of rough samples brackets
a feature, and is sampled again more finely until the feature's place no longer matters.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._clock import tick
from .._jit import kernel
from .._types import Array

#: Takes the numbers of some lines, and points of shape (lines, n) or (1, n) along them.
Sampler = Callable[[Array, Array], Array]

#: A sample is rough if it bends this many times as much as one two away.
_ROUGH = 4.0
#: Beside a spike, one sample bends by under this share of it. Beside the shortest ripple, both do by 0.7.
_SPIKE = 0.3
#: Functions are given about this many points at a time.
CHUNK = 1 << 16
#: A round of zooming takes about this many samples in all, and between these for each bracket. The outer ones, on
#: each side, are only compared with.
_ROUND, _FEWEST, _MOST, _OUTER = 1024, 12, 256, 3
_ROUNDS = 40
#: A bracket that keeps this share of its length needs more samples, which tell kinks apart or show a bump's steep tail.
_STALLED = 0.6
_SQUEEZED = np.linspace(0.1, 0.9, _OUTER + 1)


class Brackets(NamedTuple):
    """Intervals that hold a feature, in order along each line."""

    line: Array
    lo: Array
    hi: Array
    #: About the area that the feature can put in doubt: its bend, times the square of the bracket's length.
    doubt: Array

    def where(self, kept: Array | slice) -> Brackets:
        """Some of them."""
        return Brackets(*[values[kept] for values in self])


def scan(sample: Sampler, lines: Array, x: Array, floor: float) -> Brackets:
    """The brackets on some lines, from samples at the same points on each.

    Data that interpolate have ripples of their own. For those, give a `floor`: a feature must then move a sample by
    more than that, and be a spike of one sample or two, as a lone kink or jump is.
    """
    found, chunk = [], max(CHUNK // x.size, 1)
    for start in range(0, lines.size, chunk):
        line = lines[start : start + chunk]
        rows, *rest = _bracketed(sample, line, x[np.newaxis], floor)
        found.append(Brackets(line[rows], *rest))
    return _joined(found)


def zoom(sample: Sampler, brackets: Brackets, ends: Array, tolerance: float) -> Brackets:
    """Narrow the brackets until their doubt has fallen to this share. One that holds no feature is dropped.

    No sample is taken beyond the `ends`.
    """
    done, enough, fewest = [], tolerance * brackets.doubt, _FEWEST
    for _ in range(_ROUNDS):
        if not brackets.line.size:
            break
        count = min(max(_ROUND // brackets.line.size, fewest), _MOST)
        # The irregular ends keep a feature from staying on a sample.
        shares, chunk = np.arange(-_OUTER, count + _OUTER + 1) * (1.013 / count) - 0.005, CHUNK // count
        found, parents = [], []
        for start in range(0, brackets.line.size, chunk):
            line, lo, hi, _ = brackets.where(slice(start, start + chunk))
            x = lo[:, np.newaxis] + (hi - lo)[:, np.newaxis] * shares
            if x[:, 0].min() < ends[0] or x[:, -1].max() > ends[1]:
                x[:, : _OUTER + 1] = np.maximum(
                    x[:, : _OUTER + 1], ends[0] + np.outer(lo - ends[0], _SQUEEZED)
                )
                x[:, : -_OUTER - 2 : -1] = np.minimum(
                    x[:, : -_OUTER - 2 : -1], ends[1] + np.outer(hi - ends[1], _SQUEEZED)
                )
            rows, *rest = _bracketed(sample, line, x, 0.0)
            found.append(Brackets(line[rows], *rest))
            parents.append(start + rows)
        parent, before, brackets = np.concatenate(parents), brackets.hi - brackets.lo, _joined(found)
        stalled = brackets.hi - brackets.lo > _STALLED * before[parent]
        fewest = 2 * count if stalled.any() else _FEWEST
        kept = ~stalled | (count < _MOST)
        brackets, enough, stalled = brackets.where(kept), enough[parent[kept]], stalled[kept]
        going = (stalled | (brackets.doubt > enough)) & (
            brackets.hi - brackets.lo > 1e-12 * np.abs(brackets.hi)
        )
        done.append(brackets.where(~going))
        brackets, enough = brackets.where(going), enough[going]
    every = _joined([*done, brackets])
    line, lo, hi, doubt = every.where(np.lexsort((every.lo, every.line)))
    # Two brackets that touched may both have closed in on one feature.
    first = np.flatnonzero(np.append(True, (line[1:] != line[:-1]) | (lo[1:] > hi[:-1]))[: line.size])
    return Brackets(line[first], lo[first], np.maximum.reduceat(hi, first), doubt[first])


def _joined(parts: list[Brackets]) -> Brackets:
    return parts[0] if len(parts) == 1 else Brackets(*map(np.concatenate, zip(*parts)))


def _bracketed(sample: Sampler, line: Array, x: Array, floor: float) -> tuple[Array, Array, Array, Array]:
    tick()
    values = np.empty((line.size, x.shape[1]))
    values[:] = sample(line, x)
    rows, out = np.empty(values.size // 2, np.int64), np.empty((3, values.size // 2))
    count = _runs(x, values, floor, np.empty((2, x.shape[1])), rows, out)
    lo, hi, doubt = out[:, :count].copy()
    return rows[:count], lo, hi, doubt


@kernel
def _runs(points: Array, values: Array, floor: float, work: Array, rows: Array, out: Array) -> int:
    slopes, bends, count, n = work[0], work[1], 0, values.shape[1]
    for row in range(values.shape[0]):
        x, f = points[min(row, points.shape[0] - 1)], values[row]
        for k in range(n - 1):
            slopes[k] = (f[k + 1] - f[k]) / (x[k + 1] - x[k])
        for k in range(1, n - 1):
            bends[k] = (slopes[k] - slopes[k - 1]) / (x[k + 1] - x[k - 1])
        first, most = 0, 0.0
        for k in range(3, n - 2):
            bend, rough = abs(bends[k]), False
            if k < n - 3 and bend > _ROUGH * min(abs(bends[k - 2]), abs(bends[k + 2])):
                # So it does by an inflection too, but there it lies midway between the two.
                rough = abs(2 * bends[k] - bends[k - 2] - bends[k + 2]) > 0.5 * bend
            if rough and floor:
                before, after = bends[k - 1] / bends[k], bends[k + 1] / bends[k]
                rough = max(abs(before), abs(after)) <= 1 and min(before, after) < _SPIKE
            if rough:
                # Terms that cancel leave the rounding of their own size, which the slope shows.
                size = abs(f[k]) + abs(x[k]) * min(abs(slopes[k]), abs(slopes[k - 1]))
                rough = bend * (x[k + 1] - x[k]) * (x[k] - x[k - 1]) > 1e-14 * size + floor + 1e-80
            if rough:
                first, most = first or k, max(most, bend)
            elif first:
                rows[count], out[0, count], out[1, count] = row, x[first - 1], x[k]
                out[2, count] = most * (x[k] - x[first - 1]) * (x[first] - x[first - 1]) ** 2
                first, most, count = 0, 0.0, count + 1
    return count
