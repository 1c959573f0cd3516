"""The best value that a run of levels supports, and its error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .level import Level

#: The share of an extrapolation's correction that stays in doubt under an obstacle. The exercise boundary falls
#: elsewhere in its cell on each level, so three extrapolations can agree by luck and all be off by this much.
_IRREGULAR = 0.1


class Estimate(NamedTuple):
    """A quantity at the points. `error` is the sum of all sources, and None if nothing can be said."""

    value: Array
    error: Array | None = None
    truncation: Any = 0.0
    order: float | None = None


def extrapolate(
    multiples: Sequence[int], values: Sequence[Array], barred: Array, rough: bool, first_order: bool
) -> tuple[Array, Array]:
    """The limit as the spacing goes to 0, and its error, from the last four levels.

    A point is extrapolated only if successive extrapolations agree far better than the levels themselves,
    which is to say that the observed order is the assumed one. Its error is then the last change between
    extrapolations, or what the change before predicts if that is more, so that one lucky agreement does
    not count. Any other point keeps the finest value, with the error that its observed order implies.

    Parameters
    ----------
    barred
        The points that must not be extrapolated.
    rough
        Whether a free boundary or a switching control leaves an irregular error of second order.
    first_order
        Whether an error of first order may be extrapolated too.
    """
    changes = [after - before for before, after in zip(values, values[1:])]
    ratios = [after / before for before, after in zip(multiples, multiples[1:])]
    sizes = [np.abs(change) for change in changes]
    # Two levels apart the spacing has halved, so this ratio is 2 to the power of the order.
    order = np.log2(np.fmin(np.fmax(sizes[0] / sizes[2], 2**0.5), 4.0))
    shrink = 2.0 ** (-0.5 * order)
    tails = [size / (ratio**order - 1) for size, ratio in zip(sizes, ratios)]
    value, error = values[-1], 1.25 * np.maximum(tails[2], tails[1] * shrink)
    for power in (2, 1) if first_order else (2,):
        corrections = [change / (ratio**power - 1) for change, ratio in zip(changes, ratios)]
        limits = [level + correction for level, correction in zip(values[1:], corrections)]
        last, before = np.abs(limits[2] - limits[1]), np.abs(limits[1] - limits[0])
        if power == 2:
            # Where the errors of two directions cancel, the levels agree better than they deserve to.
            error = np.maximum(error, np.abs(corrections[2]) + last)
        # If the extrapolations' changes shrink by q a level, q/(1 − q) of the last one is still to come.
        q = np.fmin(last / before, 0.6)
        clean = power == 2 and not rough
        bound = (
            np.maximum(last * np.maximum(1.25, 1.5 * q / (1 - q)), 0.35 * before)
            if clean
            else 1.5 * np.maximum(last, 0.5 * before)
        )
        supported = (last <= 0.5 / (3 - power) ** 2 * np.abs(corrections[2])) & (bound < error) & ~barred
        value, error = np.where(supported, limits[2], value), np.where(supported, bound, error)
    return value, error


def observed_order(values: Sequence[Array]) -> float | None:
    """From the largest changes two levels apart; None if they are lost in rounding."""
    first, last = np.abs(values[1] - values[0]).max(), np.abs(values[3] - values[2]).max()
    return float(np.log2(first / last)) if min(first, last) > 1e-13 * np.abs(values[3]).max() else None


@dataclass
class Ladder:
    """The levels on which one unknown has been solved, coarsest first.

    Attributes
    ----------
    widths
        A coarse level and its twin on a wider grid. Their difference is the truncation error.
    doses
        The level before the finest and its twin with twice the upwinding, if that swamped a diffusion.
    searches
        A level whose controls were held at their corners, and its twin with a full search.
    slack
        The relative error allowed to the iterations within steps.
    frozen
        Whether to extrapolate the last two levels regardless, which is smooth in the problem's parameters.
    """

    levels: list[Level] = field(default_factory=list)
    multiples: list[int] = field(default_factory=list)
    widths: tuple[Level, Level] | None = None
    rough: bool = False
    slack: float = 0.0
    floor: float = 0.0
    frozen: bool = False
    #: What the error from refinement is multiplied by.
    caution: float = 1.0
    #: Whether the data make an error of first order likely.
    first_order: bool = False
    #: Whether there is a floor or a cap.
    obstacle: bool = False
    doses: tuple[Level, Level] | None = None
    searches: tuple[Level, Level] | None = None

    @property
    def scale(self) -> float:
        """The size of the unknown near the points of interest."""
        # The least over the levels, so that one which has gone wild cannot loosen the tolerance.
        return max(
            min(level.scale for level in self.levels), self.widths[1].data_scale if self.widths else 0.0
        )

    def settle(self) -> None:
        """Find the policies of the last two levels, and let go of everything that would not pickle."""
        for level in self.levels[-2:]:
            level.settle(wanted=True)
        for level in (*self.levels, *(self.widths or ()), *(self.doses or ()), *(self.searches or ())):
            level.settle(wanted=False)

    def add(self, level: Level, multiple: int) -> None:
        """Add a finer level, and forget those that no estimate reads."""
        for old in self.levels[:-1]:
            old.settle(wanted=False)
        self.doses = None
        self.levels, self.multiples = [*self.levels[-3:], level], [*self.multiples[-3:], multiple]

    def estimate(
        self, time: float, points: Sequence[Array], axes: tuple[int, ...], memo: dict[Any, Any] | None = None
    ) -> Estimate:
        """A derivative at the points. `memo` keeps each level's readings between calls for the same points."""
        memo = {} if memo is None else memo

        def read(level: Level) -> Array:
            # The nodes are kept with the reading so that their id is never given to another level.
            if (key := (id(level.nodes), axes)) not in memo:
                memo[key] = level.read(time, points, axes), level.nodes
            return memo[key][0]

        finest = read(self.levels[-1])
        if len(self.levels) == 1 and self.widths is None:
            return Estimate(finest)
        values = [read(level) for level in self.levels]
        truncation = 0.0 if self.widths is None else 2 * np.abs(read(self.widths[0]) - read(self.widths[1]))
        if len(values) < 4:
            ratio = self.multiples[-1] / self.multiples[-2] if len(values) > 1 else 0.0
            if self.frozen:
                return Estimate(finest + (finest - values[-2]) / (ratio**2 - 1), np.zeros(finest.shape))
            error = (
                1.25 * np.abs(finest - values[-2]) / (ratio - 1) if ratio else np.full(finest.shape, np.inf)
            )
            return Estimate(finest, error + truncation, truncation)
        doubt, barred = self.levels[-1].doubt(time, points, finest, not axes)
        with np.errstate(all="ignore"):
            value, error = extrapolate(
                self.multiples,
                values,
                barred,
                self.rough,
                (self.first_order or self.levels[-1].upwinded) and not self.levels[-1].smeared,
            )
        if self.obstacle:
            error = np.maximum(error, _IRREGULAR * np.abs(value - finest))
        rest = doubt + (self.slack + 1e-14) * np.abs(value) + (0.0 if axes else self.slack * self.floor)
        for level, twin in filter(None, (self.doses, self.searches)):
            rest = rest + 1.5 * np.abs(read(level) - read(twin))
        return Estimate(value, self.caution * error + truncation + rest, truncation, observed_order(values))
