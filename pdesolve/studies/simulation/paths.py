"""Euler–Maruyama steps for a batch of paths, with the ends of the domain and jumps."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._types import Arguments, Array
from ...errors import ConvergenceError, ProblemError
from ...spec.coefficient import Coefficient
from .noise import Noise
from .process import End, JumpLaw, Points, Process

#: The largest standard deviation of a step, as a share of the width between two boundary conditions.
#: Each is treated as if the other were not there, so one step must not reach both.
_WIDEST_STEP = 0.5
#: The most jumps expected in a step. Each takes a round of random numbers, which are kept for the step.
_MOST_JUMPS = 20
#: A volatility or drift at a degenerate end counts as zero below this share of its size elsewhere.
_VANISHED = 1e-6
#: A boundary's value is not computed for a path that is less likely than this to have touched it.
_UNTOUCHED = 1e-14


def subset(arguments: Arguments, which: Array) -> dict[str, Any]:
    """The arguments of some of the paths."""
    return {name: value[which] if np.ndim(value) else value for name, value in arguments.items()}


class Paths:
    """Paths, and what each has earned. At every time, u at the start is the mean of paid + weight·u(position).

    Attributes
    ----------
    weight
        The discount factor times the probability of not having stopped. A path whose weight is 0 has ended.
    paid
        The discounted payments so far.
    overshot
        Whether any step has gone past a degenerate end.
    """

    def __init__(self, process: Process, start: Mapping[str, Array]) -> None:
        self._process = process
        self._state = {axis: np.array(start[axis], dtype=float) for axis in process.axes}
        self.size = self._state[process.axes[0]].size
        self.weight, self.paid = np.ones(self.size), np.zeros(self.size)
        self.overshot = False

    @property
    def position(self) -> Points:
        """Where the paths are, in the domain.

        The state itself may be past a degenerate end, until the drift brings it back: the full truncation
        of Lord, Koekkoek and van Dijk (2010), which has less bias than stopping or reflecting it there.
        """
        return self._process.inside(self._state)

    def pay(self, amount: Any, keep: Any) -> None:
        """Apply u ← amount + keep·u."""
        self.paid += self.weight * amount
        self.weight *= keep

    def stop(self, which: Array, amount: Any) -> None:
        """End the paths with these indices, on a last payment."""
        self.paid[which] += self.weight[which] * amount
        self.weight[which] = 0.0

    def step(self, length: float, time: Any, controls: Arguments, noises: Sequence[Noise]) -> None:
        """Advance with the coefficients frozen, on the noise of as many steps as this one spans."""
        process = self._process
        arguments = {**self.position, "t": time, **controls}
        drift = {axis: coefficient(arguments) for axis, coefficient in process.drift.items()}
        volatility = {axis: coefficient(arguments) for axis, coefficient in process.volatility.items()}
        intensities = [jump.intensity(arguments) for jump in process.jumps]
        # A negative intensity λ is that of jumps at the rate |λ| which flip the weight, while it grows at 2|λ|.
        decay = length * (process.discount(arguments) + sum(2 * np.minimum(x, 0) for x in intensities))
        self._check_ends(length, drift, volatility)

        moved = dict(self._state)
        for axis, speed in drift.items():
            moved[axis] = moved[axis] + speed * length
        normals = {axis: sum(noise.normal(axis) for noise in noises) for axis in volatility}
        for axis, shock in process.correlate(normals, arguments).items():
            moved[axis] = moved[axis] + volatility[axis] * (shock * math.sqrt(length / len(noises)))
        if not all(np.isfinite(x).all() for x in moved.values()):
            raise ConvergenceError("The paths overflow. If the process itself does not explode, raise steps.")

        # Whatever happens within the step is discounted from its middle.
        half = np.exp(-decay / 2)
        self.weight *= half
        earned = process.source(arguments) * (length / 2)
        self.paid += self.weight * earned
        variance = lambda end: np.maximum(volatility.get(end.axis, 0.0) ** 2 * length, 1e-300)
        for end, slope in process.reflecting.items():
            self._reflect(end, slope, moved, variance(end), time, noises[0].exponential(end))
        for end, value in process.absorbing.items():
            self._absorb(end, value, moved, variance(end), time)
        self.paid += self.weight * earned
        self.weight *= half

        # A path that has ended stays where it last was, since the coefficients are known to be finite there.
        alive = self.weight != 0
        self._state = (
            moved if alive.all() else {a: np.where(alive, x, self._state[a]) for a, x in moved.items()}
        )
        for noise, (jump, intensity) in itertools.product(noises, zip(process.jumps, intensities)):
            self._jump(jump, intensity * (length / len(noises)), time, noise)

    def move(self, to: Mapping[str, Coefficient], which: Array, given: Arguments) -> None:
        """Move the paths with these indices by a jump or an event. `given` is the rest of their arguments."""
        start = self._process.inside(subset(self._state, which))
        landed = {axis: np.broadcast_to(move({**start, **given}), which.shape) for axis, move in to.items()}
        inside = self._process.inside({**start, **landed})
        self.settle(which, {**start, **landed, "t": given["t"]})
        alive = self.weight[which] != 0
        for axis in to:
            # A copy, since a coefficient such as `lambda x: x` returns the state itself, and is held frozen.
            self._state[axis] = self._state[axis].copy()
            self._state[axis][which[alive]] = inside[axis][alive]

    def settle(self, which: Array, landed: Arguments) -> None:
        """Account for paths that are put on or beyond an end, as the manual reads such a landing."""
        process = self._process
        for end, slope in process.reflecting.items():
            if (beyond := end.depth(landed[end.axis]) < 0).any():
                there, paths = subset(landed, beyond), which[beyond]
                self.paid[paths] += (
                    self.weight[paths] * slope(process.inside(there)) * (there[end.axis] - end.level)
                )
        for end, value in process.absorbing.items():
            depth = end.depth(landed[end.axis])
            if (beyond := depth < 0).any():
                self.stop(which[beyond], value(subset(landed, beyond)))
            if (on := depth == 0).any():
                self.stop(which[on], self._on_boundary(value, subset(landed, on)))

    def _on_boundary(self, value: Coefficient, there: Arguments) -> Any:
        return np.clip(value(there), *self._process.obstacles(there, there["t"]))

    def _at_end(self, end: End, moved: Points, time: Any, which: Array) -> dict[str, Any]:
        there = self._process.inside(subset({**moved, "t": time}, which))
        return {**there, end.axis: np.full(which.size, end.level)}

    def _absorb(self, end: End, value: Coefficient, moved: Points, variance: Any, time: Any) -> None:
        """Pay a Dirichlet end's value with the probability that the step's Brownian bridge touches it.

        Looking only at the ends of the step would leave a bias of order ½ (Gobet, 2000).
        """
        before, after = (np.maximum(end.depth(x[end.axis]), 0.0) for x in (self._state, moved))
        exponent = 2 * before * after / variance
        which = np.flatnonzero((exponent < -math.log(_UNTOUCHED)) & (self.weight != 0))
        if which.size:
            lost = self.weight[which] * np.exp(-exponent[which])
            self.paid[which] += lost * self._on_boundary(value, self._at_end(end, moved, time, which))
            self.weight[which] -= lost

    def _reflect(
        self, end: End, slope: Coefficient, moved: Points, variance: Any, time: Any, exponential: Array
    ) -> None:
        """Push paths back by as far as the step's Brownian bridge went past a Neumann end (Lépingle, 1995)."""
        before, after = end.depth(self._state[end.axis]), end.depth(moved[end.axis])
        least = (before + after - np.sqrt((after - before) ** 2 + 2 * variance * exponential)) / 2
        local_time = np.maximum(-least, 0.0)
        moved[end.axis] = moved[end.axis] - end.outward * local_time
        if slope.constant != 0 and (which := np.flatnonzero(local_time)).size:
            flux = end.outward * slope(self._at_end(end, moved, time, which))
            self.paid[which] += self.weight[which] * flux * local_time[which]

    def _jump(self, jump: JumpLaw, expected: Any, time: Any, noise: Noise) -> None:
        """Jump at each arrival of a Poisson process, of which `expected` are due on average."""
        left = np.abs(expected) * (self.weight != 0)
        if left.max() > _MOST_JUMPS:
            raise ProblemError(
                f"{jump.intensity.label} gives {left.max():.3g} jumps in a step. "
                f"Raise steps at least {math.ceil(left.max() / _MOST_JUMPS)}-fold."
            )
        signs = np.broadcast_to(np.sign(expected), left.shape)
        for arrival in itertools.count():
            left -= noise.exponential((jump.label, arrival))
            which = np.flatnonzero(left > 0)
            if not which.size:
                return
            given = subset({"t": time}, which)
            if jump.size is not None:
                given["size"] = jump.sizes(noise.uniform((jump.label, arrival))[which])
            self.weight[which] *= signs[which]
            self.move(jump.to, which, given)

    def _check_ends(self, length: float, drift: Arguments, volatility: Arguments) -> None:
        for axis, width in self._process.widths.items():
            excess = np.max(volatility.get(axis, 0.0) ** 2) * length / (_WIDEST_STEP * width) ** 2
            if excess > 1:
                raise ProblemError(
                    f"One step can reach both ends of {axis}. Raise steps at least {math.ceil(excess)}-fold."
                )
        for end in self._process.degenerate:
            if not (reached := end.depth(self._state[end.axis]) <= 0).any():
                continue
            self.overshot = True
            for leaving in (np.abs(volatility.get(end.axis, 0.0)), end.outward * drift.get(end.axis, 0.0)):
                if np.any(reached & (leaving > _VANISHED * np.max(np.abs(leaving)))):
                    raise ProblemError(
                        f"Paths leave the domain at {end.axis}={end.level:g}, which has a volatility or an "
                        "outward drift. It needs a boundary condition."
                    )
