"""Terminal data that stand out on a small patch of several axes, which every line of a scan could miss."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._clock import tick
from .._types import Array
from ..spec.equation import Equation
from .envelope import Envelope
from .sampling import scattered

#: The samples of each look in turn. The next is taken only if fewer than this share stand out.
_LOOKS, _RARE = (1 << 8, 1 << 13, 1 << 19), 0.02
#: A sample stands out if it is this share as far from the median as the furthest.
_NOTABLE = 1e-3
#: Samples are spread like a logistic law with this scale, in deviations. A patch is shorter than so many.
_SPREAD, _SMALL = 0.7, 1.0
#: The box around a patch is found in so many rounds, of so many samples.
_ROUNDS, _CLOSER = 6, 1 << 11


def patch_of(
    equation: Equation, envelopes: Sequence[Envelope], points: Sequence[Array]
) -> dict[int, tuple[float, float]]:
    """By axis, its middle and its half width; or nothing. It is looked for where the state ends, from each point."""
    terminal = equation.terminal
    axes = [axis for axis in equation.continuous if equation.axes[axis] in terminal.names]
    if len(axes) < 2 or len(axes) < len(set(terminal.names) - {"t"}):
        return {}
    own = [envelopes[axis] for axis in axes]
    spans = np.array([e.coordinate.span(*equation.domain[axis]) for axis, e in zip(axes, own)])

    def data(z: Array) -> Array:
        x = {
            equation.axes[a]: e.coordinate.back(row.clip(*ends))
            for a, e, row, ends in zip(axes, own, z, spans)
        }
        return np.nan_to_num(
            terminal.unchecked({**x, "t": np.float64(equation.horizon)}), posinf=0.0, neginf=0.0
        )

    starts = np.broadcast_arrays(*[e.coordinate.forward(points[axis]) for axis, e in zip(axes, own)])
    drifted = np.array([[sum(e.paths[0]) - 2 * e.starts[0]] for e in own])
    ends, deviations = (
        np.reshape(starts, (len(axes), -1)) + drifted,
        np.array([[max(e.deviations)] for e in own]),
    )
    for count in _LOOKS:
        tick()
        shares = np.array([scattered(count, stream) for stream in range(len(axes))])
        z = ends[:, np.arange(count) % ends.shape[1]] + _SPREAD * deviations * np.log(shares / (1 - shares))
        heights = np.abs((values := data(z)) - (level := float(np.median(values))))
        if (notable := heights > _NOTABLE * heights.max() + 1e-12 * abs(level)).mean() > _RARE:
            return {}
        if notable.sum() > len(axes) and np.all(np.ptp(z[:, notable], axis=1) > _SMALL * deviations[:, 0]):
            return {}
    if not notable.any():
        return {}
    lo, hi = _box(lambda z: np.abs(data(z) - level), z[:, [heights.argmax()]], deviations * count**-0.5)
    if np.any(hi - lo > _SMALL * deviations):
        return {}
    places = [e.coordinate.back(np.clip([a, b], *ends)) for e, (a,), (b,), ends in zip(own, lo, hi, spans)]
    return {axis: (float(x.mean()), float(np.ptp(x)) / 2) for axis, x in zip(axes, places)}


def _box(height: Callable[[Array], Array], peak: Array, reach: Array) -> tuple[Array, Array]:
    """The corners of the box in which the height stands out around a peak. It may grow fourfold in each round."""
    shares = np.array([scattered(_CLOSER, stream) for stream in range(len(peak))])
    lo, hi = peak - reach, peak + reach
    for _ in range(_ROUNDS):
        z = np.hstack([peak, lo + (hi - lo) * (4 * shares - 1.5)])
        heights, margin = height(z), (hi - lo) / _CLOSER**0.5
        inside = z[:, heights > _NOTABLE * heights.max()]
        lo, hi = inside.min(axis=1, keepdims=True) - margin, inside.max(axis=1, keepdims=True) + margin
    return lo, hi
