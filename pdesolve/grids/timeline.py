"""The time steps: they land on every event, restart after it, and subdivide evenly."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._jit import kernel
from .._types import Array
from ..schemes.stepper import Block


@dataclass(frozen=True)
class Segment:
    """The steps between two times that must be hit. `fresh` and `stale` bound the period between events."""

    fresh: float
    stale: float
    start: float
    stop: float
    count: int = 1
    damped: bool = True


@dataclass(frozen=True)
class Timeline:
    """Segments from the horizon down to 0.

    If `graded`, the time since the last event grows as the square of the step's number. That restores second
    order where the solution moves as a square root of time, as an exercise boundary does.
    """

    segments: tuple[Segment, ...]
    graded: bool
    #: If not 0, a stationary solve follows implicit steps that grow to this length. Howard's and Newton's
    #: methods need that when the first guess does not hold the state back.
    warm_up: float = 0.0

    @classmethod
    def through(
        cls, horizon: float, events: Iterable[float], stops: Iterable[float], graded: bool
    ) -> Timeline:
        """One step for each segment. Times that nearly coincide must have been made equal."""
        if math.isinf(horizon):
            return cls((Segment(horizon, 0.0, horizon, 0.0),), False)
        shocks = sorted({horizon, *events, 0.0}, reverse=True)
        marks = sorted(set(stops), reverse=True)
        segments = []
        for fresh, stale in zip(shocks, shocks[1:]):
            times = [fresh, *(time for time in marks if stale < time < fresh), stale]
            segments += [Segment(fresh, stale, start, stop) for start, stop in zip(times, times[1:])]
        return cls(tuple(segments), graded)

    @property
    def steps(self) -> int:
        """The number of steps before refinement."""
        return sum(segment.count for segment in self.segments)

    def about(self, steps: float) -> Timeline:
        """About this many steps if there is no event. Each event adds some, since it makes the data rough again."""
        return self._counted([max(round(steps * share), 1) for share in self._shares()])

    def exactly(self, steps: int) -> Timeline:
        """This many steps, or one for each segment if that is more."""
        shares = np.cumsum([0.0, *self._shares()])
        spare = max(steps - len(self.segments), 0)
        return self._counted(
            (1 + np.diff(np.round(spare * shares / (shares[-1] or 1.0)))).astype(int).tolist()
        )

    def following(self, other: Timeline) -> Timeline:
        """The segments of a slightly different problem, with these counts."""
        if len(other.segments) != len(self.segments):
            return other.exactly(self.steps)
        pairs = zip(other.segments, self.segments)
        return replace(
            other, segments=tuple(replace(new, count=old.count, damped=old.damped) for new, old in pairs)
        )

    def blocks(self, multiple: int, halves: bool) -> Iterator[Block]:
        """The steps of each segment. With `halves`, the first two after an event are four implicit half steps."""
        before = 0.0
        for segment in self.segments:
            if math.isinf(segment.start):
                if self.warm_up:
                    lengths = self.warm_up * 3.0 ** np.arange(-5, 1)
                    yield Block(np.full(7, math.inf), lengths, np.zeros(6), np.ones(6, bool))
                yield Block(np.array([math.inf, 0.0]), np.array([math.inf]), np.zeros(1), np.ones(1, bool))
                continue
            count = segment.count * multiple
            split = min(count, 2) if halves and segment.damped else 0
            times, lengths, growth = np.empty((3, count + split + 1))
            block = Block(times, lengths[:-1], growth[:-1], np.empty(count + split, bool))
            span = (segment.start, segment.stop, segment.fresh, segment.stale, *self._progress(segment))
            _fill(span, self.graded, split, 0.0 if segment.start == segment.fresh else before, *block)
            before = block.lengths[-1]
            yield block

    def _progress(self, segment: Segment) -> tuple[float, float]:
        power, length = 0.5 if self.graded else 1.0, segment.fresh - segment.stale
        return ((segment.fresh - segment.start) / length) ** power, (
            (segment.fresh - segment.stop) / length
        ) ** power

    def _shares(self) -> list[float]:
        if not self.segments or math.isinf(horizon := self.segments[0].fresh):
            return [0.0] * len(self.segments)
        spans = [self._progress(segment) for segment in self.segments]
        return [math.sqrt((s.fresh - s.stale) / horizon) * (b - a) for s, (a, b) in zip(self.segments, spans)]

    def _counted(self, counts: list[int]) -> Timeline:
        segments = []
        for segment, count in zip(self.segments, counts):
            # After a very short first segment the data are still rough for the steps that follow.
            step = (segment.start - segment.stop) / count
            damped = math.isinf(step) or segment.fresh - segment.start < 0.25 * step
            segments.append(Segment(segment.fresh, segment.stale, segment.start, segment.stop, count, damped))
        return replace(self, segments=tuple(segments))


@kernel
def _fill(
    span: tuple[float, ...],
    graded: bool,
    split: int,
    before: float,
    times: Array,
    lengths: Array,
    growth: Array,
    damped: Array,
) -> None:
    start, stop, fresh, stale, first, last = span
    count, taken = lengths.size - split, 0
    times[0] = start
    for step in range(count):
        progress = first + (last - first) * (step + 1) / count
        end = (
            stop
            if step == count - 1
            else fresh - (fresh - stale) * (progress * progress if graded else progress)
        )
        # Equal steps are equal to the last bit, so that their matrix is factored once.
        length = (times[taken] - end if graded else (start - stop) / count) / (2 if step < split else 1)
        for remaining in range(int(step < split), -1, -1):
            lengths[taken], growth[taken], damped[taken] = (
                length,
                length / before if before else 0.0,
                step < split,
            )
            times[taken + 1], before = end + remaining * length, length
            taken += 1
