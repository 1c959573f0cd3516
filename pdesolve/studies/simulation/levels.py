"""One batch of paths at two resolutions on the same noise, whose difference shows the bias (Giles, 2008).

The coarse level is worse in every way that time is discretized: its steps are twice as long, it may stop
at only every other kept time, and its controls are one kept time out of date.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ..._cancel import checkpoint
from ..._types import Arguments
from ...errors import ConvergenceError, ProblemError
from .events import finish, pass_events
from .noise import Noise
from .paths import Paths
from .process import SAME_TIME, DatedEvent, Process
from .rule import Rule

#: Paths are dealt into groups, each of which reads the coefficients at a random time of its own in each step.
#: No table or calendar can then fall between the steps, and what they miss shows in the groups' scatter.
GROUPS = 32
#: A stationary run ends once the mean weight, and the share of the payments still to come, are below this.
_NEGLIGIBLE = 1e-3
#: And gives up after this many of the problem's time scales.
_MOST_SPANS = 100


@dataclass
class Date:
    """A time on which a step must end. `kept` is its index among the rule's times, if it is one."""

    time: float
    events: list[DatedEvent] = field(default_factory=list)
    kept: int | None = None


def calendar(process: Process, rule: Rule) -> list[Date]:
    """The start, the horizon, and the times of events and of decisions, in order."""
    close = SAME_TIME * process.horizon
    dates = [Date(0.0)]
    for time in sorted({*rule.times, *(event.time for event in process.events), process.horizon}):
        if time > dates[-1].time + close:
            dates.append(Date(time))
    times = np.array([date.time for date in dates])
    date_of = lambda time: dates[np.searchsorted(times, time - close)]
    for event in process.events:
        date_of(event.time).events.append(event)
    for index, time in enumerate(rule.times):
        date_of(time).kept = index
    return dates


class Levels:
    """The fine and the coarse paths from one point.

    Attributes
    ----------
    group
        The group of each path.
    shortfall
        The bias that both levels share: the mean loss from stopping just outside the exercise region, and
        the payments after a stationary run has ended.
    stepped
        False if every path ended where it started.
    """

    def __init__(
        self,
        process: Process,
        rule: Rule,
        point: Arguments,
        size: int,
        generator: np.random.Generator,
    ) -> None:
        self._process, self._rule, self._generator = process, rule, generator
        start = {axis: np.full(size, x) for axis, x in point.items()}
        self.fine, self.coarse = Paths(process, start), Paths(process, start)
        self.group = np.arange(size) % GROUPS
        self.shortfall, self.stepped = 0.0, False
        self._odd = self.group % 2 == 1
        self._kept = 0
        for paths in (self.fine, self.coarse):
            paths.settle(np.arange(size), {**start, "t": 0.0})

    def run_to_horizon(self, dates: list[Date], steps: int) -> None:
        process = self._process
        for date, following in itertools.pairwise(dates):
            if self._ended():
                return
            self._decide(date)
            span = following.time - date.time
            pairs = math.ceil(steps / 2 * span / process.horizon * (1 - 1e-9))
            for k in range(pairs):
                if not self._ended():
                    self._advance(date.time + k * span / pairs, span / pairs / 2)
        for paths in (self.fine, self.coarse):
            finish(paths, process, dates[-1].events)

    def run_for_ever(self, steps: int) -> None:
        """Go on, one time scale after another, until the payments have died away."""
        if self._ended():
            return
        pairs, flows = math.ceil(steps / 2), []
        length = self._time_scale() / pairs / 2
        for _ in range(_MOST_SPANS):
            before = self.fine.paid.copy()
            for _ in range(pairs):
                self._stop(self.fine)
                self._stop(self.coarse)
                if self._ended():
                    return
                self._advance(0.0, length)
            flows.append(float(np.abs(self.fine.paid - before).mean()))
            if len(flows) > 1 and (flows[-1] < flows[-2] or flows[-1] == 0):
                remainder = flows[-1] and flows[-1] ** 2 / (flows[-2] - flows[-1])  # a geometric series
                if np.abs(self.fine.weight).mean() <= _NEGLIGIBLE and remainder <= _NEGLIGIBLE * sum(flows):
                    self.shortfall += remainder
                    return
        raise ConvergenceError(
            f"The discounted payments have not died away by t={_MOST_SPANS * 2 * pairs * length:.3g}. "
            "The discount is too small for the source's growth, and the value may be infinite."
        )

    def _ended(self) -> bool:
        return not (self.fine.weight.any() or self.coarse.weight.any())

    def _decide(self, date: Date) -> None:
        if date.kept is not None:
            self._kept = date.kept
        if date.events:
            for paths in (self.fine, self.coarse):
                pass_events(paths, self._process, self._rule, date.events)
        elif date.kept is not None:
            self._stop(self.fine)
            # Half the coarse paths skip the odd times and half the even, so that none is common to all.
            self._stop(self.coarse, date.kept == 0 or self._odd == (date.kept % 2 == 1))

    def _stop(self, paths: Paths, allowed: bool | np.ndarray = True) -> None:
        if self._process.stops:
            exercised, payoff, loss = self._rule.exercise(self._kept, paths.position)
            which = np.flatnonzero(exercised & allowed)
            if paths is self.fine:
                self.shortfall += np.abs(paths.weight[which]) @ loss[which] / paths.size
            paths.stop(which, payoff[which])

    def _advance(self, start: float, length: float) -> None:
        """Two fine steps of this length, and one coarse step."""
        checkpoint()
        self.stepped = True
        rule, stationary = self._rule, self._process.stationary
        noises = [Noise(self._generator, self.fine.size) for _ in range(2)]
        times = [(start + (k + self._generator.random(GROUPS)) * length)[self.group] for k in range(2)]
        for k in range(2):
            if stationary and k:
                self._stop(self.fine)
            self.fine.step(length, times[k], rule.controls(self._kept, self.fine.position), noises[k : k + 1])
        controls = rule.controls(max(self._kept - 1, 0), self.coarse.position)
        self.coarse.step(2 * length, np.where(self._odd, *times), controls, noises)

    def _time_scale(self) -> float:
        """At the start, the time to discount by 1/e or to diffuse across to a Dirichlet end, if that is less."""
        process, position = self._process, self.fine.position
        arguments = {**position, **self._rule.controls(0, position)}
        rates = [np.max(process.discount(arguments))]
        for end in process.absorbing:
            if end.axis in process.widths and end.axis in process.volatility:
                rates.append(
                    np.max(process.volatility[end.axis](arguments) ** 2) / process.widths[end.axis] ** 2
                )
        if max(rates) <= 0:
            raise ProblemError(
                "To simulate a stationary problem, it needs a positive discount at the point, or an axis with "
                "a Dirichlet end and a condition at its other end. Otherwise paths may go on for ever."
            )
        return float(1 / max(rates))
