"""The Richardson table of one unknown: the best value that its levels support, and each source's share of its error."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..schemes.level import Level
from .free_boundary import FREE_BOUNDARY, contact_at_kinks, false_contact, free_boundary_error
from .regularity import Regularity
from .richardson import (
    FIRST_ORDER,
    LOGARITHMIC,
    SAFETY,
    SERIES,
    at_observed_order,
    creep,
    emerging,
    extrapolate,
    extrapolate_fractional,
    extrapolate_high_order,
    extrapolate_twice,
    limits_of,
    observed_order,
)

#: The share of an extrapolation's correction that stays in doubt under an obstacle. The exercise boundary falls
#: elsewhere in its cell on each level, so three extrapolations can agree by luck and all be off by this much. So
#: can those of four levels whose error has a logarithm.
_IRREGULAR = 0.1
#: Under a switching control, or with one axis left coarse, extrapolation leaves this many times the finest level's
#: relative error to the power 3/2. Four levels could hide that. With five, a control leaves at most this share of the
#: extrapolations' first change, unless they are gathering speed.
_THIRD_ORDER, _LINGERING = 3.0, 0.3
_ROUNDING = 1e-14
#: Changes under this share of the value may be rounding. At a multiple of 1, u varies by its size over so many cells.
_NOISE, _CELLS = 1e-11, 2.0
#: Levels whose sizes are this factor apart say nothing of the solution's.
_WILD = 100.0

#: The name of the error that refinement itself shows.
DISCRETIZATION = "spacing and steps"


class Estimate(NamedTuple):
    """A quantity at the points. `error` is the sum of the `shares`, and None if nothing can be said."""

    value: Array
    error: Any = None
    shares: Mapping[str, Any] = {}
    #: The quantity on each level.
    levels: Sequence[Array] = ()


@dataclass(frozen=True)
class Twin:
    """A level, and the same solved on a perturbed discretization. Their difference bounds one source of error."""

    level: Level
    other: Level
    safety: float = 1.0
    #: The difference that the perturbation makes to the level's own error, as a share of that error. It is no bias.
    expected: float = 0.0
    #: By point of the solve, the difference that an obstacle hides there.
    hidden: Any = None
    #: The least that the level's relative error counts as, for `expected`. Its parts may cancel, and their changes not.
    gross: float = 0.0
    #: Another, whose bound holds if it is larger.
    earlier: Twin | None = None

    def bound(self, read: Callable[[Level], Array], value: Array, points: Any = None) -> Array:
        """The error in the quantity that `read` takes from a level, and whose best `value` is this.

        If that is u itself at t = 0, `points` says where.
        """
        own = read(self.level)
        error = np.maximum(np.abs(own - value), self.gross * np.abs(value))
        seen = np.maximum(np.abs(own - read(self.other)) - self.expected * error, 0.0)
        if self.hidden is not None and points is self.level.points:
            seen = seen + self.hidden
        return np.maximum(
            self.safety * seen, self.earlier.bound(read, value, points) if self.earlier else 0.0
        )


@dataclass
class RichardsonTable:
    """The last four levels on which one unknown has been solved, coarsest first.

    Attributes
    ----------
    twins
        By source of error.
    floor
        The size below which the iterations' tolerance is absolute.
    """

    levels: list[Level] = field(default_factory=list)
    multiples: list[float] = field(default_factory=list)
    #: None for levels that claim no error. Two of those are extrapolated regardless, which is smooth in parameters.
    regularity: Regularity | None = None
    twins: dict[str, Twin] = field(default_factory=dict)
    floor: float = 0.0
    #: The largest terminal value near the points. A widened grid may find one where the others see only zeros.
    data_scale: float = 0.0
    #: See `Family`.
    gross: float = 0.0
    #: The same sum, as refining each direction alone has shown it on these very levels.
    measured: float = 0.0
    #: The level before the four, and its multiple.
    dropped: tuple[Level, float] | None = None

    @property
    def scale(self) -> float:
        """The size of the unknown near the points, if levels agree on it. Wild ones must not loosen the tolerance."""
        scales = [level.scale for level in self.levels]
        return max(min(scales) * (max(scales) < _WILD * min(scales)), self.data_scale)

    @property
    def held(self) -> list[Level]:
        """The levels, and the one that was dropped."""
        return [self.dropped[0], *self.levels] if self.dropped else self.levels

    @property
    def idle(self) -> tuple[int, ...]:
        """The axes along which the unknown was constant on the first level, and on its wider twin too."""
        twins = [twin.other.idle for twin in self.twins.values()]
        return tuple([axis for axis in self.levels[0].idle if all([axis in own for own in twins])])

    def add(self, level: Level, multiple: float) -> None:
        """Add a finer level, and forget what no estimate reads."""
        for old in self.levels[:-1]:
            old.detach(wanted=False)
        if len(self.levels) == 4:
            self.dropped = self.levels[0], self.multiples[0]
        self.levels, self.multiples = [*self.levels[-3:], level], [*self.multiples[-3:], multiple]

    def order(self, estimate: Estimate) -> float | None:
        """The order of convergence that an estimate's levels show, if they are enough."""
        depth = self.regularity.depth if self.regularity else math.inf
        if len(estimate.levels) < depth:
            return None
        return observed_order(estimate.levels[-int(depth) :], self.multiples[-int(depth) :])

    def detach(self) -> None:
        """Find the policies of the last two levels, and let go of everything that would not pickle."""
        for level in self.levels[-2:]:
            level.detach(wanted=True)
        for level in (*self.levels, *[twin.level for twin in self.twins.values()]):
            level.detach(wanted=False)

    def estimate(
        self, time: float, points: Sequence[Array], axes: tuple[int, ...], earlier: Estimate | None = None
    ) -> Estimate:
        """A derivative at the points. An `earlier` estimate from the same levels need only be given the new twins."""
        value, error, shares, values = earlier or self._extrapolated(time, points, axes)
        read = lambda level: level.read(time, points, axes)
        plain = None if time or axes else points
        new = {
            source: twin.bound(read, value, plain) for source, twin in self.twins.items() if error is not None
        }
        shares = {**shares, **new}
        return Estimate(value, sum(shares.values()) if new else error, shares, values)

    def _extrapolated(self, time: float, points: Sequence[Array], axes: tuple[int, ...]) -> Estimate:
        values, regularity = [level.read(time, points, axes) for level in self.levels], self.regularity
        value = finest = values[-1]
        ratio = self.multiples[-1] / self.multiples[-2] if len(values) > 1 else 0.0
        if regularity is None:
            return Estimate(finest + (finest - values[-2]) / (ratio**2 - 1) if ratio else finest)
        if len(values) < regularity.depth:
            error = (
                SAFETY * np.abs(finest - values[-2]) / (ratio - 1) if ratio else np.full(finest.shape, np.inf)
            )
            return Estimate(value, error, {DISCRETIZATION: error}, values)
        doubt, barred = (
            (0.0, np.zeros((), bool))
            if regularity.super_contact and not axes
            else free_boundary_error(self.levels[-1], time, points, finest, not axes, regularity.ragged)
        )
        if regularity.obstacle and not axes:
            doubt = doubt + false_contact(self.levels[-2], self.levels[-1], time, points)
            doubt = doubt + contact_at_kinks(self.levels[-1], time, points, regularity.diffusing)
        with np.errstate(all="ignore"):
            if regularity.order > 2:
                value, error = extrapolate_high_order(ratio, values, regularity.order)
            else:
                dropped = self.dropped and self.dropped[0].read(time, points, axes)
                value, error = self._second_order(regularity, values, dropped, barred, not axes)
                if not axes:
                    size, cells = self.levels[-1].scale, _CELLS * self.multiples[-1]
                    noise = (_NOISE + 0.1 * regularity.slack) * (
                        np.abs(value) + self.floor
                    ) + _ROUNDING * size
                    # Where the directions' errors cancel, what they leave can grow for a while.
                    noise = noise + self.measured / self.multiples[0] ** 2 * np.abs(value)
                    error = np.maximum(error, emerging(values, noise, size / cells))
        iteration = (regularity.slack + _ROUNDING) * np.abs(value) + regularity.slack * self.floor * (
            not axes
        )
        shares = {
            DISCRETIZATION: regularity.caution * error,
            FREE_BOUNDARY: doubt,
            "iteration and rounding": iteration,
        }
        return Estimate(value, sum(shares.values()), shares, values)

    def _second_order(
        self, regularity: Regularity, values: list[Array], dropped: Any, barred: Array, is_value: bool
    ) -> tuple[Array, Array]:
        """The limit of the levels' `values`, and its error. `dropped` is the value before those, or None."""
        last, finest, multiples = self.levels[-1], values[-1], self.multiples
        first_order = (regularity.first_order or last.upwinded) and not last.swamped
        value, error = extrapolate(
            multiples, values, barred, regularity.rough, first_order, not regularity.obstacle
        )
        if regularity.doubt:
            error = np.maximum(error, regularity.doubt * np.abs(value - finest))
            error = np.maximum(error, SAFETY * np.abs(value - at_observed_order(multiples, values)))
        # Where errors of the first and the second order cancel, levels agree by luck.
        both = (
            limits_of(multiples[-3:], values[-3:], FIRST_ORDER)[0]
            if first_order or regularity.first_order
            else None
        )
        if regularity.obstacle:
            error = np.maximum(error, _IRREGULAR * np.abs(value - finest))
            return value, error if regularity.first_order or both is None else np.maximum(
                error, np.abs(value - both)
            )
        hidden: Any = 0.0
        if (regularity.rough or (self.gross and not self.dropped)) and is_value:
            share = np.maximum(
                np.abs((value - finest) / (np.abs(value) + 1e-300)), self.gross / multiples[-1] ** 2
            )
            hidden = _THIRD_ORDER * np.abs(value) * np.minimum(share, 1.0) ** 1.5
        correction, settled = np.abs(value - finest), np.array(np.inf)
        if self.dropped and not regularity.doubt:
            multiples, values = [self.dropped[1], *multiples], [dropped, *values]
            limits = limits_of(multiples, values, (2,))
            first, before, latest = np.diff(limits, axis=0)
            settled = np.where(latest * before > before**2, np.inf, _LINGERING * np.abs(first))
            error = np.maximum(error, np.minimum(hidden, settled))
            error = np.maximum(error, creep(limits, value))
            series = [*SERIES, *[FIRST_ORDER] * bool(first_order), *[LOGARITHMIC] * regularity.logarithmic]
            value, error = extrapolate_twice(multiples, values, (value, error), barred, series)
        else:
            error = np.maximum(error, np.maximum(hidden, _IRREGULAR * regularity.logarithmic * correction))
        if both is not None:
            error = np.maximum(error, np.abs(value - both))
        if len(values) > regularity.depth:
            value, error = extrapolate_fractional(multiples, values, (value, error), barred)
        return value, np.maximum(error, np.minimum(regularity.late * correction, settled))
