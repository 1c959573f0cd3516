"""The time steps: they land on every event and every break in the data, and subdivide evenly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._types import Array
from .rannacher import halved_steps, starts_rough

#: The lengths of the implicit steps that warm up a stationary solve, as shares of the last.
_WARM_UP = 3.0 ** np.arange(-5, 1)
#: No graded step is shorter than this share of an even one, or rounding could leave it no length.
_SLOWEST = 1e-11


class Steps(NamedTuple):
    """Consecutive steps, backward in time."""

    #: The times that bound the steps, falling.
    times: Array
    lengths: Array
    #: Each length over the one before it; 0 where the state before is of no use, as after an event.
    growth: Array
    #: Which steps are fully implicit, to damp rough data.
    damped: Array

    def part(self, start: int, stop: int) -> Steps:
        """Some of the steps."""
        if start == 0 and stop >= self.lengths.size:
            return self
        return Steps(self.times[start : stop + 1], *(values[start:stop] for values in self[1:]))


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Segments from the horizon down to 0, each of some steps. A *period* runs from one restart to the next.

    Attributes
    ----------
    spans
        For each segment: its start and stop, those of its period, and how far through the period's steps it
        starts and stops, from 0 to 1; and its period's `layer`.
    counts, damped, smooth
        For each segment: its coarsest number of steps; whether it begins with Rannacher steps; and whether u is
        smooth in time across its start, so that a multistep method may look back.
    halts
        The segments after which something happens: an event, or a time to keep.
    grading
        The time since the last restart grows as this power of the step's number. The square restores second
        order where the solution moves as a square root of time, as an exercise boundary does.
    """

    spans: Array
    counts: list[int]
    damped: list[bool]
    smooth: list[bool]
    halts: tuple[int, ...]
    grading: int
    multiple: int = 1
    #: For each short segment the share of a coarsest step that it spans, and 0 for the others; None if none is short.
    #: A short segment is divided only when it is longer than a level's steps, and always into `short_steps` as many.
    #: That is 0 once it is known that none may count as short.
    short: list[float] | None = None
    short_steps: int = 1
    #: The share of a step by which the times within each segment are moved.
    shift: float = 0.0
    #: The steps in each segment, and in all. A Rannacher step counts once.
    divisions: list[int] = field(init=False)
    size: int = field(init=False)

    @classmethod
    def through(
        cls,
        horizon: float,
        restarts: Collection[float],
        kept: Collection[float],
        breaks: Collection[float],
        stops: Collection[float],
        grading: int,
        shortest: float = math.inf,
    ) -> TimeGrid:
        """One step for each segment. Times that nearly coincide must have been made equal.

        The data jump or kink at the `breaks`, and are smooth at the `stops`. The terminal data change over the
        `shortest` time. If that is a small part of the first period, the step's number is first stretched by a sinh, as
        nodes are around a narrow feature.
        """
        restarts, kept, breaks, spans = {horizon, *restarts, 0.0}, set(kept), set(breaks), []
        edges, power = sorted({*restarts, *kept, *breaks, *stops}, reverse=True), 1 / grading
        periods = iter(sorted(restarts, reverse=True)[1:])
        for start, stop in zip(edges, edges[1:]):
            if start in restarts:
                opens, closes = start, next(periods)
                layer = math.acosh(max((opens == horizon) * (opens - closes) / shortest, 1.0) ** power)
            shares = [((opens - time) / (opens - closes)) ** power for time in (start, stop)]
            if layer:
                shares = [math.asinh(share * math.sinh(layer)) / layer for share in shares]
            spans.append((start, stop, opens, closes, *shares, layer))
        halts = tuple(index for index, stop in enumerate(edges[1:]) if stop in restarts or stop in kept)
        smooth = [start not in restarts and start not in breaks for start in edges[:-1]]
        return cls(
            np.array(spans).reshape(-1, 7),
            [1] * len(spans),
            [not own for own in smooth],
            smooth,
            halts,
            grading,
        )

    def __post_init__(self) -> None:
        divisions = [count * self.multiple for count in self.counts]
        for index, share in enumerate(self.short or ()):
            divisions[index] = self.short_steps * math.ceil(share * self.multiple) or divisions[index]
        self.__dict__.update(divisions=divisions, size=sum(divisions))

    def about(self, steps: float, short: float = 0.0, many: float = math.inf) -> TimeGrid:
        """About this many steps if there is no event. Each event adds some, since it makes the data rough again.

        Segments under the share `short` of a step are short, if there are so `many`.
        """
        shares = steps * self._shares()
        grid = self._counted(np.maximum(np.rint(shares), 1))
        if not self.short_steps or len(shares) < many:
            return grid
        if np.count_nonzero(brief := (shares < short) & ~np.array(grid.damped)) < many:
            return grid
        return replace(grid, short=(shares * brief).tolist(), short_steps=self.short_steps)

    def exactly(self, steps: int) -> TimeGrid:
        """This many steps, or one for each segment if that is more."""
        shares = np.cumsum([0.0, *self._shares()])
        spare = max(steps - len(self.spans), 0)
        return self._counted(1 + np.diff(np.round(spare * shares / (shares[-1] or 1.0))))

    def refined(self, multiple: int, shift: float = 0.0) -> TimeGrid:
        """With each of the coarsest steps divided into `multiple`."""
        segments = (self.spans, self.counts, self.damped, self.smooth, self.halts, self.grading)
        return TimeGrid(*segments, multiple, self.short, self.short_steps, shift)

    def shifted(self, shift: float) -> TimeGrid:
        """With the times moved."""
        return replace(self, shift=self.shift + shift) if shift else self

    def following(self, other: TimeGrid) -> TimeGrid:
        """The segments of a slightly different problem, with these counts."""
        if len(other.spans) != len(self.spans):
            return other.exactly(sum(self.counts) + max(len(other.spans) - len(self.spans), 0))
        return replace(other, counts=self.counts, damped=self.damped, short=None)

    def runs(self, rannacher: bool, starting: int = 0) -> list[Steps]:
        """The steps from each halt to the next. A two-step method takes `starting` damped steps after each event."""
        counts = self.divisions
        halved = list(map(halved_steps, counts, self.damped)) if rannacher else [0] * len(counts)
        ends = list(itertools.accumulate(map(int.__add__, counts, halved), initial=0))
        steps = Steps(
            np.empty(ends[-1] + 1), np.empty(ends[-1]), np.empty(ends[-1]), np.empty(ends[-1], bool)
        )
        _fill(self.spans, np.array([counts, halved, self.smooth], np.int64), self.grading, self.shift, *steps)
        for first, rough, smooth in zip(ends, self.damped, self.smooth) if starting else ():
            steps.damped[first : first + starting] |= rough and not smooth
        return [
            steps.part(ends[after + 1], ends[last + 1]) for after, last in zip((-1, *self.halts), self.halts)
        ]

    def _shares(self) -> Array:
        _, _, opens, closes, first, last, layer = self.spans.T
        return np.sqrt((opens - closes) / opens[:1]) * (last - first) * np.hypot(1.0, layer)

    def _counted(self, counts: Array) -> TimeGrid:
        start, stop, opens = self.spans.T[:3]
        damped = starts_rough(opens - start, (start - stop) / counts)
        return TimeGrid(
            self.spans,
            counts.astype(np.int64).tolist(),
            damped.tolist(),
            self.smooth,
            self.halts,
            self.grading,
        )


@dataclass(frozen=True)
class SteadyState:
    """The time grid of a stationary equation: one implicit step of infinite length.

    Attributes
    ----------
    warm_ups
        The ways to start, in the order in which they are tried: 0 for none, or the last of a few growing implicit
        steps (pseudo-transient continuation). Howard's and Newton's methods need those when the first guess does
        not hold the state back.
    """

    warm_ups: tuple[float, ...] = (0.0,)
    size = 0

    def _unchanged(self, *_: object) -> SteadyState:
        return self

    about = exactly = refined = shifted = following = _unchanged

    def runs(self, rannacher: bool, starting: int = 0) -> list[Steps]:
        """The first way to start, and the infinite step."""
        last = Steps(np.array([math.inf, 0.0]), np.array([math.inf]), np.zeros(1), np.ones(1, bool))
        if not self.warm_ups[0]:
            return [last]
        count = _WARM_UP.size
        lengths = self.warm_ups[0] * _WARM_UP
        return [Steps(np.full(count + 1, math.inf), lengths, np.zeros(count), np.ones(count, bool)), last]


@kernel
def _fill(
    spans: Array,
    segments: Array,
    grading: int,
    shift: float,
    times: Array,
    lengths: Array,
    growth: Array,
    damped: Array,
) -> None:
    taken, before, counts, halved, smooth = 0, 0.0, segments[0], segments[1], segments[2]
    for segment in range(counts.size):
        span, count = spans[segment], counts[segment]
        start, stop, opens, closes, first, last = span[0], span[1], span[2], span[3], span[4], span[5]
        times[taken], before = start, before * smooth[segment]
        for step in range(count):
            share = (step + 1) / count
            progress = first + (last - first) * (share + shift * 4 * share * (1 - share) / count)
            if span[6]:
                progress = math.sinh(span[6] * progress) / math.sinh(span[6])
            elapsed = max(progress**grading, _SLOWEST * progress)
            end = stop if step == count - 1 else opens - (opens - closes) * elapsed
            halves = step < halved[segment]
            # Equal steps are equal to the last bit, so that their matrix is factored once.
            length = (times[taken] - end if grading > 1 or shift else (start - stop) / count) / (
                2 if halves else 1
            )
            for remaining in range(int(halves), -1, -1):
                lengths[taken], growth[taken], damped[taken] = (
                    length,
                    length / before if before else 0.0,
                    halves,
                )
                times[taken + 1], before = end + remaining * length, length
                taken += 1
