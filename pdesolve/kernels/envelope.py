"""How far a diffusion travels: paths that keep a given number of standard deviations from its drift."""

from __future__ import annotations

import math

from .._jit import kernel
from .._types import Array

_STEPS = 48


@kernel
def _at(line: Array, values: Array, y: float) -> float:
    """Interpolate linearly, and extrapolate from the cell at each end."""
    cell = 0
    while cell < line.size - 2 and line[cell + 1] < y:
        cell += 1
    return values[cell] + (values[cell + 1] - values[cell]) * (y - line[cell]) / (line[cell + 1] - line[cell])


@kernel
def envelopes(
    line: Array,
    rates: Array,
    starts: Array,
    paths: Array,
    horizon: float,
    out: Array,
    boost: float = 0.0,
    exponential: bool = False,
) -> None:
    """Integrate dy = drift·dt + deviations·volatility·d√t, with the rates tabulated on `line`.

    Each row of `paths` holds the row of `rates` for the drift, that for the volatility, and the deviations.
    out[start, path] receives the lowest and the highest y on the way. Under mean reversion the deviations grow
    by up to the share `boost`: the likeliest way out is then a late dash, which this even pace falls short of.
    An `exponential` integrator keeps up with an outward drift, as Euler's does not.
    """
    for start in range(starts.size):
        for path in range(paths.shape[0]):
            drift, volatility, deviations = (
                rates[int(paths[path, 0])],
                rates[int(paths[path, 1])],
                paths[path, 2],
            )
            y = lowest = highest = starts[start]
            cell = 0
            for step in range(_STEPS):
                while cell < line.size - 2 and line[cell + 1] < y:
                    cell += 1
                while cell > 0 and line[cell] > y:
                    cell -= 1
                span, root = horizon * (2 * step + 1) / _STEPS**2, deviations * math.sqrt(horizon) / _STEPS
                pull = (drift[cell] - drift[cell + 1]) / (line[cell + 1] - line[cell]) * horizon
                root *= 1.0 + boost * min(max(0.5 * pull, 0.0), 1.0)
                left = drift[cell] * span + volatility[cell] * root
                slope = (drift[cell + 1] * span + volatility[cell + 1] * root - left) / (
                    line[cell + 1] - line[cell]
                )
                # Implicit where the path is pulled back, since mean reversion can be stiff.
                move = (left + slope * (y - line[cell])) / (1.0 + max(-slope, 0.0))
                if exponential and pull < 0:
                    growth = min(-pull * span / horizon, 30.0)
                    faster = move * (math.expm1(growth) / growth if growth > 0 else 1.0)
                    # The slope may hold in this cell alone, so the drift where the step lands bounds the gain.
                    gain = (_at(line, drift, y + faster) - _at(line, drift, y)) * span
                    move = min(max(faster, move + min(gain, 0.0)), move + max(gain, 0.0))
                y += move
                y = min(max(y, line[0]), line[-1])
                lowest, highest = min(lowest, y), max(highest, y)
            out[start, path, 0], out[start, path, 1] = lowest, highest
