"""Each contract's coarsest grid: its ends, its stretching, and the features that lie on its nodes and steps."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..._types import Array
from ...spec.coefficient import Coefficient
from .envelope import Coordinate, Envelope, envelope_of
from .features import BESIDE, ROUGH, Features, features_of
from .line import Line
from .spikes import has_spikes

#: Deviations at which the axis is cut, and within which features are looked for; and of room beyond a feature.
_TRUNCATION, _SEARCH, _MARGIN = 5, 7, 3.0
#: Below this rtol, the cuts lie one deviation further out.
_TIGHT = 1e-5
#: Cells of a scan along the axis, a fiftieth of a deviation by the point, and in time. The general solve sees as much.
_CELLS, _TIME_CELLS = 512, 4096
#: An algebraic function has no pieces, and any peak has long tails. So few cells show those, at this ratio.
_FEW_CELLS, _PEAK = 64, 0.6
#: The most features along the axis, and in time.
_MOST_ANCHORS, _MOST_BREAKS = 6, 40
#: Smooth coefficients may turn through this many radians in a coarsest step, and a contract have so many such steps.
_PHASE, _MOST_STEPS = 2.0, 64
#: Differences below this share of the data's size are not features.
_NOISE = 1e-10
#: Nodes are densest within this many deviations of the centre, which features within so many draw toward them.
_WIDTH, _NEAR = 1.2, 4.0
#: A coarsest cell's length in the stretched coordinate, and the fewest cells.
_SPACING, _LEAST_CELLS = 0.5, 6
#: The coarsest steps. A drift that covers more deviations than this gets more, in proportion.
_STEPS, _TRANSPORT = 3.0, 2.0
#: Under an obstacle steps grow with the time since the horizon, and there are this many times as many.
_GRADED = 4 / 3
#: Beyond these, central differences on a few nodes are of no use: deviations that the drift covers, and the deviation
#: on a geometric axis. Below this share of the state, a deviation is lost in rounding.
_MOST_TRANSPORT, _WIDEST, _NARROWEST = 12.0, 2.0, 1e-5
#: The coarsest cells that the twin adds at a cut end. They make it at least 1.6 times as wide.
WIDER = 2
#: A solution's size is read within one deviation of the point and the features, or this on a geometric axis.
_WINDOW = 0.7


@dataclasses.dataclass(frozen=True)
class Layout:
    """Nodes are even in ξ = asinh((z − centre)/width) between the marks. Arrays have the contracts last.

    Attributes
    ----------
    fit
        Whether the contract suits the fast path. If not, the rest means nothing.
    indices, marks
        At the ends and the features: the number of coarsest cells below, and ξ. The last is repeated as padding.
    sides
        By feature: the data's limits from below and above, and their slopes.
    fixed
        Whether the lower and the upper end are Dirichlet ends.
    falling
        Whether nodes are held from the top down, so that the first are where the obstacle binds.
    steps, stops
        At the horizon, the breaks and the start: the coarsest steps since the horizon, and the share of the way.
    window, length
        The interval that sets the solution's size, and the state's deviation.
    """

    line: Line
    coordinate: Coordinate
    fit: Array
    centre: Array
    width: Array
    indices: Array
    marks: Array
    sides: Array
    fixed: Array
    falling: Array
    steps: Array
    stops: Array
    window: Array
    length: Array

    def __getitem__(self, which: Any) -> Layout:
        arrays = [getattr(self, field.name)[..., which] for field in dataclasses.fields(self)[2:]]
        return Layout(self.line[which], self.coordinate(which), *arrays)

    @property
    def form(self) -> Array:
        """Rows of what contracts must have in common to be solved together."""
        return np.array([self.indices[-1], self.steps[-1], *self.fixed, self.falling])


def layout_of(line: Line, coordinate: Coordinate, rtols: Array) -> Layout:
    """Survey every contract."""
    duration = line.horizon - line.start
    in_time = _in_time(line)
    shares = _padded(in_time.places, np.zeros(len(line)), np.ones(len(line)))
    envelope = envelope_of(line, coordinate, line.start + duration * shares, _SEARCH)
    (low, high), deviation, point = envelope.path, envelope.deviation, coordinate.forward(line.point)
    limits, transport, geometric = (
        coordinate.forward(line.ends),
        (high - low) / deviation,
        coordinate.origin is not None,
    )
    spare = np.minimum(deviation, _WINDOW) if geometric else deviation
    anchors, sides, fit = _along_axis(
        line, coordinate, envelope, point + spare * np.array([[-1.0], [0.0], [1.0]])
    )
    fit &= in_time.clear & (transport <= _MOST_TRANSPORT) & (deviation <= (_WIDEST if geometric else np.inf))
    length = deviation * coordinate.unit(line.point)
    fit &= (length > _NARROWEST * np.abs(line.point)) & (
        not has_spikes(line, coordinate.back(envelope.reach[_SEARCH].clip(*limits)))
    )

    hull = lambda rows: np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)])
    drawn = hull([low, high, *anchors.clip(low - _NEAR * deviation, high + _NEAR * deviation)])
    centre, width = drawn.mean(axis=0), _WIDTH * deviation + 0.25 * (drawn[1] - drawn[0])
    stretched = lambda z: np.arcsinh((z - centre) / width)
    spacing = _SPACING * np.sqrt(_WIDTH * deviation / width)
    tight = rtols < _TIGHT
    reach, margin = (
        np.where(tight, envelope.reach[_TRUNCATION + 1], envelope.reach[_TRUNCATION]),
        (_MARGIN + tight) * deviation,
    )
    cuts = stretched(hull([*reach, *(anchors - margin), *(anchors + margin)]))
    if line.equation.obstacles or any(line.equation.ends[0]):
        # A drift that leads away from an obstacle or a barrier leaves a layer there, as thin as 1/(2·transport).
        spacing = spacing / np.maximum(transport / _TRANSPORT, 1.0)
    # A Dirichlet end that the twin could pass is an end of the grid. Rounding the cells moves a cut by up to two.
    room, ends = (WIDER + 2) * spacing, stretched(limits)
    fixed = np.array([ends[0] > cuts[0] - room, ends[1] < cuts[1] + room])
    indices, marks = _divided(_padded(stretched(anchors), *np.where(fixed, ends, cuts)), spacing, fixed)

    stops = np.sort(1 - shares, axis=0) ** (0.5 if line.equation.obstacles else 1.0)
    stops = _padded(np.where((stops > 0) & (stops < 1), stops, np.nan), stops[0], stops[-1])[: len(stops)]
    density = np.maximum(_STEPS * np.maximum(transport / _TRANSPORT, 1.0), in_time.phase / _PHASE)
    steps = _counted(
        np.ceil(np.diff(stops, axis=0) * density * (_GRADED if line.equation.obstacles else 1.0) - 1e-9)
    )
    fit &= np.isfinite(marks).all(axis=0) & (steps[-1] > 0) & (steps[-1] <= _MOST_STEPS)

    falling = np.zeros(len(line), bool)
    if line.equation.obstacles:
        far = line.floor(coordinate.back(envelope.reach[_SEARCH].clip(*limits))) + np.zeros(limits.shape)
        falling = far[1] > far[0]
    window = coordinate.back(hull([point, *anchors]) + spare * np.array([[-1.0], [1.0]]))
    return Layout(
        line,
        coordinate,
        fit,
        centre,
        width,
        indices,
        marks,
        sides,
        fixed,
        falling,
        steps,
        stops,
        window,
        length,
    )


def _padded(places: Array, first: Array, last: Array) -> Array:
    """Rows of the first, the places that are not NaN, and then the last."""
    places = np.sort(places, axis=0)
    return np.array([first, *np.where(np.isnan(places), last, places), last])


def _counted(counts: Array) -> Array:
    """Running totals from 0. What is not a count belongs to a contract that is not fit."""
    counts = np.where((counts >= 0) & (counts < 1e6), counts, 0).astype(np.int64)
    return np.concatenate([np.zeros((1, counts.shape[1]), np.int64), counts.cumsum(axis=0)])


def _divided(marks: Array, spacing: Array, fixed: Array) -> tuple[Array, Array]:
    """Whole cells between the marks, an even number in all. Cut ends move out, to give their cells the usual length."""
    lengths, lanes = np.diff(marks, axis=0), np.arange(spacing.size)
    spacing = np.minimum(spacing, lengths.sum(axis=0) / _LEAST_CELLS)
    counts = np.maximum(np.rint(lengths / spacing), lengths > 0)
    last = np.maximum(np.count_nonzero(lengths > 0, axis=0) - 1, 0)
    for side, segment in enumerate((0 * last, last)):
        whole = np.ceil(lengths[segment, lanes] / spacing)
        counts[segment, lanes] = np.where(fixed[side], counts[segment, lanes], whole)
    # Few different totals keep the vectors full.
    odd = np.where(fixed[0], np.where(fixed[1], (lengths / np.maximum(counts, 1)).argmax(axis=0), last), 0)
    counts[odd, lanes] += counts.sum(axis=0) % 2
    marks[0] = np.where(fixed[0], marks[0], marks[1] - counts[0] * spacing)
    top = np.where(fixed[1], marks[-1], marks[last, lanes] + counts[last, lanes] * spacing)
    return _counted(counts), np.where(np.arange(len(marks))[:, np.newaxis] > last, top, marks)


def _in_time(line: Line) -> Features:
    """The breaks of the coefficients, as shares of the way from the start to the horizon."""
    duration, size = line.horizon - line.start, len(line)
    if not (timed := [term for term in line.terms if "t" in term.names]):
        return Features(np.zeros((0, size)), np.ones(size, bool), np.zeros(size), np.ones(size, bool))
    spread = np.abs(line(line.terms[1], line.point, line.start + 0.5 * duration)) * np.sqrt(duration)
    lo, hi = line.point + np.array([[-1.0], [1.0]]) * np.minimum(spread, 0.5 * np.abs(line.ends - line.point))
    # One sum shows the breaks of all, on three lines. With these weights none hides or cancels another.
    some, parts = line.start + duration * np.linspace(0.03, 0.97, 7)[:, np.newaxis], list[Any]()
    for term in timed:
        for x in (line.point, lo, hi)[: 3 if line.equation.axes[0] in term.names else 1]:
            largest = np.abs(line(term, x, some) + 0 * some).max(axis=0)
            parts.append((term, x, (2 + len(parts)) ** -0.5 / np.where(largest > 0, largest, 1.0)))

    def sample(places: Array, which: Any) -> Array:
        own, t = line[which], line.start[which] + duration[which] * places
        return sum((own(term, x[which], t) * weight[which] for term, x, weight in parts), 0 * t)

    smooth = all(term.algebraic for term in timed) and not line.breaks.size
    cells, ratio = (_FEW_CELLS, _PEAK) if smooth else (_TIME_CELLS, ROUGH)
    declared = (line.breaks - line.start) / duration
    return features_of(sample, cells, 0 if smooth else _MOST_BREAKS, np.full(size, _NOISE), declared, ratio)


def _along_axis(
    line: Line, coordinate: Coordinate, envelope: Envelope, near: Array
) -> tuple[Array, Array, Array]:
    """The features of the data in z, `Layout.sides`, and whether all else is smooth."""
    limits, size = coordinate.forward(line.ends), len(line)
    centre, width = envelope.path.mean(axis=0), envelope.deviation + 0.5 * np.ptp(envelope.path, axis=0)
    first, last = np.arcsinh((envelope.reach[_SEARCH].clip(*limits) - centre) / width)
    span = last - first

    def z_at(places: Array, which: Any) -> Array:
        z = span[which] * places  # The rest is in place, since this is most of what a scan costs.
        z += first[which]
        np.sinh(z, out=z)
        z *= width[which]
        z += centre[which]
        return z

    x_at = lambda places, which: coordinate(which).back(z_at(places, which))
    near = coordinate.back(near.clip(*limits))
    size_of = lambda values: _NOISE * np.abs(values + 0 * near).max(axis=0)

    def rough(line: Line, x: Array) -> Any:
        return line.data(x) + 0.618 * line.floor(x) if line.has_own_floor else line.data(x)

    declared = (np.arcsinh((coordinate.forward(line.kinks) - centre) / width) - first) / span
    sample = lambda places, which: rough(line[which], x_at(places, which))
    # Rounding x shifts data that vanish near the point by a share of their size further out.
    far = sample(np.array([[0.01], [0.99]]), slice(None)) + np.zeros(limits.shape)
    floors = size_of(rough(line, near)) + 1e-3 * _NOISE * np.abs(far).max(axis=0)
    found = features_of(sample, _CELLS, _MOST_ANCHORS, floors, declared)
    # Data that seem flat may hide a thin feature, which the general solve looks for more closely.
    clear = found.clear & ~(found.flat & (line.equation.axes[0] in line.equation.terminal.names))

    beside = found.places + np.array([-BESIDE, BESIDE, -0.1, 0.1]).reshape(4, 1, 1) / _CELLS
    x = x_at(np.nan_to_num(beside, nan=0.5), slice(None))
    values = line.data(x) + 0 * x if x.size else x
    sides = np.concatenate([values[:2], (values[2:] - values[:2]) / (x[2:] - x[:2])])
    if line.equation.obstacles and x.size:
        floor = line.floor(x) + 0 * x
        clear &= (
            np.abs(floor[1] - floor[0]) <= 1e-3 * np.abs(floor[2:] - floor[:2]).sum(axis=0) + floors
        ).all(axis=0)

    for term in line.terms:
        if line.equation.axes[0] in term.names:
            clear &= _is_smooth(line, term, x_at, size_of(line(term, near)), size)
    return z_at(found.places, slice(None)), sides, clear


def _is_smooth(line: Line, term: Coefficient, x_at: Any, floors: Array, size: int) -> Array:
    """Whether a coefficient has no feature along the axis, early, midway, late or in a window."""
    cells, ratio = (_FEW_CELLS, _PEAK) if term.algebraic else (_CELLS, ROUGH)
    clear = np.ones(size, bool)
    for share in (0.03, 0.47, 0.96)[: 3 if "t" in term.names else 1]:
        t = line.start + share * (line.horizon - line.start)
        sample = lambda places, which, t=t: line[which](term, x_at(places, which), t[which])
        clear &= features_of(sample, cells, 0, floors, np.zeros((0, size)), ratio).clear
    if "t" in term.names and not term.seamless:
        # It may be switched on only between two times that it mentions. The longest contract is asked there.
        longest = int(np.argmax(line.horizon - line.start))
        marks = np.unique(term.mentions.clip(line.start[longest], line.horizon[longest]))
        if (times := 0.5 * (marks[1:] + marks[:-1])).size:
            same = np.full(times.size, longest)
            sample = lambda places, which, t=times: line[same[which]](
                term, x_at(places, same[which]), t[which]
            )
            clear &= features_of(sample, cells, 0, floors[same], np.zeros((0, times.size)), ratio).clear.all()
    return clear
