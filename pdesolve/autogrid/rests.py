"""The jumps of the data on which the state can come to rest.

A node on a jump takes the mean of its two sides, which is right if the state passes through. But where it can stop,
as at an absorbing level or on an axis that only counts, that one place has a probability, and its own value matters.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from .._types import Arguments, Array
from ..grids.features import JUMP
from ..grids.smoothing import Rest
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from .dynamics import Laws
from .envelope import Envelope
from .features import AxisFeatures
from .landings import Landings, landings_of
from .sampling import sample

#: A jump's sides are read this many deviations from it; and within so many, a place counts as the jump itself.
_SIDES, _RADIUS = 1e-11 * np.array([0.0, -1.0, 1.0]), 1e-7


def rests_of(
    equations: Equations,
    envelopes: Sequence[Envelope],
    laws: Laws,
    lines: Mapping[str, Arguments],
    features: Sequence[AxisFeatures],
    points: Sequence[Array] | None,
) -> dict[str, list[Rest]]:
    """By unknown. With no points there are none."""
    rests: dict[str, list[Rest]] = {name: [] for name in equations}
    for axis, (envelope, found, wanted) in enumerate(zip(envelopes, features, points or ())):
        if found.anchors and (found.anchored == JUMP or found.discontinuous):
            landed = functools.partial(landings_of, equations, envelopes, laws, axis)
            for name, equation in equations.items():
                rests[name] += _rests(
                    equation, equations, lines[name], axis, envelope, found.anchors, wanted, landed
                )
    return rests


def _rests(
    equation: Equation,
    equations: Equations,
    lines: Arguments,
    axis: int,
    envelope: Envelope,
    anchors: Sequence[float],
    points: Array,
    landed: Callable[[], Landings | None],
) -> Iterator[Rest]:
    """Those among the `anchors` of one axis."""
    along, coordinate = equation.axes[axis], envelope.coordinate
    x = np.array(anchors)[:, np.newaxis]
    unit = np.maximum(
        np.abs(coordinate.moved(x, _RADIUS * envelope.resolution) - x) / _RADIUS, 0.1 * np.abs(x)
    )
    places = x + unit * _SIDES
    point, zeros = {**lines, along: places[..., np.newaxis]}, np.zeros((*places.shape, 1))
    read = lambda given: zeros + (sample(given[axis], equation, equations, point) if axis in given else 0.0)
    calm = np.asarray(~read(equation.volatility).any(axis=2))
    if not calm.any():
        return
    drift, landings = read(equation.drift), landed()
    atoms = np.append(points, landings.places if landings and landings.atomic else ())
    for anchor, own, still, speeds, radius in zip(
        anchors, places, calm, drift, (_RADIUS * unit[:, 0]).tolist()
    ):
        exact = atoms[np.abs(atoms - anchor) < radius]
        if still.all() and np.any(speeds[1] * speeds[2] > 0) and not np.any(np.abs(points - anchor) < radius):
            continue  # The drift carries it across.
        if still.all() and not speeds.any() and landings and not (landings.atomic or exact.size):
            continue  # It lands anywhere.
        if still.any():
            yield Rest(axis, anchor, float(exact[0] if exact.size and still.all() else own[still.argmax()]))
