"""The path of a jump that moves in time, such as a moving barrier's in an obstacle.

On a fixed grid it falls elsewhere in its cell at every step, which leaves an irregular error of first order. A frame
that follows it holds it on a node (front fixing: Landau, 1950).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._clock import tick
from .._types import Array
from ..operators.controls import each
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from .features import Probe
from .lines import scannable
from .survey import Survey

#: The jump is first found at so many times. From one to the next it may move by this share of the samples.
_TIMES, _STRIDE = 129, 0.05
#: Its path is a polynomial through so many points on each piece. Pieces are halved until they fit to this share of a
#: deviation, at most so often. Only so many more than time has segments may be left to halve.
_POINTS, _FIT, _HALVINGS, _PIECES = 8, 1e-11, 40, 300
#: A jump is one if this share of it remains within rounding.
_KEPT = 0.1
#: Chebyshev's points in (0, 1), and two more beside the ends at which the fit is checked.
_SHARES = 0.5 - 0.5 * np.cos(np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
_CHECKS = np.array([1e-6, 0.47, 1 - 1e-6])

#: A coefficient at points in z and t, which broadcast together.
_Surface = Callable[[Array, Array], Array]


def track_of(survey: Survey, equation: Equation, coefficient: Coefficient, axis: int) -> Any:
    """How far in z its largest jump has moved by each time, as a `PPoly`; or None if that is no continuous path."""
    envelope, function = survey.envelopes[axis], scannable(coefficient, equation, survey.equations)
    point = each(lambda values: values[0], survey.lines[equation.name])
    point |= {
        name: e.coordinate.back(0.5 * sum(e.starts)) for name, e in zip(equation.axes, survey.envelopes)
    }

    def surface(z: Array, t: Array) -> Array:
        values = function({**point, equation.axes[axis]: envelope.coordinate.back(z), "t": t})
        return np.nan_to_num(values + 0 * (z + t), posinf=1e300, neginf=-1e300)

    z = envelope.coordinate.forward(Probe.of(envelope, envelope.search, ()).closer(1))
    times = equation.horizon * np.linspace(1e-9, 1 - 1e-9, _TIMES)
    changes = np.abs(np.diff(surface(z, times[:, np.newaxis])))
    # A jump stands out from the changes beside it, however large the values are elsewhere.
    beside = np.maximum(changes[:, :-2], changes[:, 2:])
    cells = 1 + np.argmax(np.where(changes[:, 1:-1] > 2 * beside, changes[:, 1:-1] - beside, 0.0), axis=1)
    if (stride := int(np.abs(np.diff(cells)).max())) > _STRIDE * z.size:
        return None

    def place(t: Array) -> Array:
        cell = np.interp(t, times, cells)
        lo, hi = (np.interp(cell + reach, np.arange(z.size), z) for reach in (-stride - 1, stride + 2))
        return _bisected(surface, lo, hi, t)

    edges = np.unique([0.0, *survey.in_time.breaks, *survey.in_time.stops, equation.horizon])
    return _fitted(place, edges, _FIT * envelope.resolution + 1e-14 * float(np.abs(z[cells]).max()))


def _bisected(surface: _Surface, lo: Array, hi: Array, t: Array) -> Array:
    """The jump in each bracket, or NaN if there is none."""
    below, above = surface(lo, t), surface(hi, t)
    whole = np.abs(above - below)
    for _ in range(np.finfo(float).nmant):
        tick()
        middle = surface(z := 0.5 * (lo + hi), t)
        upper = np.abs(above - middle) > np.abs(middle - below)
        lo, below = np.where(upper, z, lo), np.where(upper, middle, below)
        hi, above = np.where(upper, hi, z), np.where(upper, above, middle)
    return np.where(np.abs(above - below) > _KEPT * whole, lo, np.nan)


def _fitted(place: Callable[[Array], Array], edges: Array, tolerance: float) -> Any:
    """A piecewise polynomial for place(t) − place(0). A kink ends up in a piece too short to matter."""
    from scipy.interpolate import PPoly

    starts, lengths, done = edges[:-1], np.diff(edges), []
    for _ in range(_HALVINGS):
        z = place(starts + lengths * np.concatenate([_SHARES, _CHECKS])[:, np.newaxis])
        if starts.size > 2 * edges.size + _PIECES or np.isnan(z).any():
            return None
        powers = np.linalg.solve(np.vander(_SHARES), z[:_POINTS] - z[0])
        fits = np.abs(np.vander(_CHECKS, _POINTS) @ powers + z[0] - z[_POINTS:]).max(axis=0) < tolerance
        powers[-1] += z[0]
        done.append(np.vstack([starts, powers / lengths ** np.arange(_POINTS)[::-1, np.newaxis]])[:, fits])
        starts, lengths = (
            np.append(starts[~fits], (starts + lengths / 2)[~fits]),
            np.tile(lengths[~fits] / 2, 2),
        )
        if not starts.size:
            break
    else:
        return None
    pieces = np.hstack(done)
    pieces = pieces[:, pieces[0].argsort()]
    pieces[-1] -= pieces[-1, 0]
    starts = pieces[0]
    track = PPoly(pieces[1:], np.append(starts, edges[-1]))
    # A frame cannot follow a leap, as that of a barrier which steps up on a date.
    leaps = np.abs(track(np.nextafter(starts[1:], 0)) - track(starts[1:]))
    return None if np.any(leaps > 1e3 * tolerance) else track
