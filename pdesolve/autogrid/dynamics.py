"""The drifts and volatilities along one axis at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..operators.controls import each, extremes
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from . import constants as C
from .guesses import Guesses
from .sampling import sample, scattered

#: By unknown, the law of each jump's size.
Laws = Mapping[str, tuple[Any, ...]]

_TIMES = ((np.arange(16) + 0.5) / 16).reshape(1, 1, 1, -1)
_EVEN = np.full(_TIMES.size, 1 / _TIMES.size)
#: The most times at which coefficients are sampled.
_MOST_TIMES = 256
_NOTHING = np.zeros((1, 1, 1, 1))


class Dynamics(NamedTuple):
    """Samples coefficients on arrays of four dimensions: an axis, the other axes' scenarios, the controls and time.

    Attributes
    ----------
    ranges
        By axis, the lowest and the highest point of interest.
    scenarios
        By axis, the values that it takes while another is examined, the typical one first.
    guessed
        Whether the `guesses` are no more than that, and not yet a pilot solve's policy.
    times, weights
        A quadrature rule for the mean over time.
    memory
        The horizon; for a stationary problem, the time over which the discount lets the state matter.
    """

    equations: Equations
    ranges: Sequence[tuple[float, float]]
    scenarios: Sequence[Array]
    controls: dict[str, dict[str, Any]]
    guesses: Guesses
    guessed: bool
    times: Array
    weights: Array
    memory: float
    #: See `Survey`.
    refining: bool
    #: By axis, an interval that the policy keeps the state in, where a pilot solve has shown one.
    pens: Mapping[int, tuple[float, float]] = {}

    @classmethod
    def of(
        cls,
        equations: Equations,
        ranges: Sequence[tuple[float, float]],
        guesses: Guesses,
        guessed: bool,
        refining: bool,
    ) -> Dynamics:
        """With every axis at the middle of its points."""
        first = equations.first
        scenarios = [np.array([x]) for x in middles(ranges, first.domain)]
        controls = {
            name: each(lambda x: x.reshape(1, 1, -1, 1), extremes(e.sets)) if e.sets else {}
            for name, e in equations.items()
        }
        horizon = 0.0 if first.stationary else first.horizon
        dynamics = cls(
            equations,
            ranges,
            scenarios,
            controls,
            guesses,
            guessed,
            _TIMES * horizon,
            _EVEN,
            horizon,
            refining,
        )
        if not first.stationary:
            return dynamics
        rates = [dynamics.values(e, e.discount, 0, scenarios[0]).mean() for e in equations.values()]
        memories = [_memory(min(rates))]
        for equation in (e for e in equations.values() if refining and e.controls_any([e.discount])):
            # A control may hold the discount at its least for as long as it likes.
            free = dynamics._replace(guesses={name: {} for name in equations})
            if (least := free.values(equation, equation.discount, 0, scenarios[0]).min()) >= 0:
                memories.append(_memory(least))
        return dynamics._replace(memory=max(memories))

    def between(self, breaks: Sequence[float]) -> Dynamics:
        """With times that lie between these; if they are very many, with a sample that favours no period."""
        edges = np.unique([*np.linspace(0, self.memory, _TIMES.size + 1), *breaks])
        times, lengths = 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)
        if times.size > _MOST_TIMES:
            # Half are spread evenly in time, and half evenly among the pieces.
            shares = np.sort(scattered(_MOST_TIMES, 2))
            odds = 0.5 * (lengths / self.memory + 1 / times.size)
            picked = np.cumsum(odds).searchsorted(shares).clip(max=times.size - 1)
            times, lengths = times[picked], (lengths / odds)[picked]
        return self._replace(times=times.reshape(1, 1, 1, -1), weights=lengths / lengths.sum())

    def over_time(self, values: Array) -> Array:
        """The mean along the last dimension."""
        return values[..., 0] if values.shape[-1] == 1 else values @ self.weights

    def movers(self, axis: int) -> Iterator[tuple[Equation, Coefficient]]:
        """The drifts and volatilities of an axis."""
        return (
            (e, given[axis])
            for e in self.equations.values()
            for given in (e.drift, e.volatility)
            if axis in given
        )

    def steered(self, axis: int) -> bool:
        """Whether a control that is still only guessed may hold the state back along this axis."""
        guessing = self.guessed and any(self.guesses.values())
        return guessing and any(
            name in c.names and not guess.passive
            for e, c in self.movers(axis)
            for name, guess in self.guesses[e.name].items()
        )

    def values(
        self, equation: Equation, coefficient: Coefficient | None, axis: int, x: Array, /, **more: Any
    ) -> Array:
        """A coefficient at these points of an axis; 0 where it is not finite."""
        if coefficient is None:
            return _NOTHING
        values = np.asarray(self.sampled(equation, coefficient, axis, x, **more))
        if not math.isfinite(values.sum()):
            values = np.where(np.isfinite(values), values, 0.0)
        return values if values.ndim == 4 else values.reshape((1,) * (4 - values.ndim) + values.shape)

    def sampled(
        self, equation: Equation, coefficient: Coefficient, axis: int, x: Array, /, **more: Any
    ) -> Any:
        """The same as it comes."""
        arguments = {
            equation.axes[axis]: x.reshape(-1, 1, 1, 1),
            "t": self.times,
            **self.controls[equation.name],
            **more,
        }
        if others := [other for other in range(len(equation.axes)) if other != axis]:
            every = np.indices([self.scenarios[other].size for other in others]).reshape(
                len(others), 1, -1, 1, 1
            )
            arguments |= {
                equation.axes[other]: self.scenarios[other][index] for other, index in zip(others, every)
            }
        for name, guess in self.guesses[equation.name].items():
            arguments[name] = guess(arguments)
        return sample(coefficient, equation, self.equations, arguments)

    def volatility(self, axis: int, x: float) -> float:
        """The largest at one point."""
        return max(
            float(np.abs(self.values(e, e.volatility.get(axis), axis, np.array(x))).max())
            for e in self.equations.values()
        )


def _memory(discount: float) -> float:
    return float(C.LIFETIMES / discount) if discount > 0 else C.UNDISCOUNTED_MEMORY


def middles(ranges: Sequence[tuple[float, float]], domain: Sequence[tuple[float, float]]) -> list[float]:
    """The middle of each axis's points."""
    return [off_ends(0.5 * (lo + hi), ends) for (lo, hi), ends in zip(ranges, domain)]


def off_ends(x: float, ends: tuple[float, float], spread: float = math.inf) -> float:
    """x, moved off an end of the domain, where the dynamics may vanish, by little beside the state's `spread`."""
    lo, hi = ends
    if lo < x < hi:
        return x
    margin = 0.01 * min(hi - lo, abs(x) or 1.0, spread)
    return lo + margin if x <= lo else hi - margin
