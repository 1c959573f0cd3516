"""The slope of the parallel lines along which a problem's data run, such as those of a spread or of a revenue p·q."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .._types import Arguments, Array
from ..grids.features import find_features
from ..operators.event_chain import Function
from ..operators.events import terminal_data
from ..spec.coefficient import unchecked
from . import constants as C
from .features import Probe
from .lines import scannable
from .survey import Survey

#: Lines are parallel if their slopes agree to this share; and a slope so near a round number is that one.
_STRAIGHT = 1e-6
#: Gradients are read at one in so many of the samples, over this share of the scale on which u varies.
_SPARSER, _STEP = 8, 3e-6
#: Tangents are read over this share of the samples' spacing.
_TANGENT = 3e-5


def has_ridge(survey: Survey) -> bool:
    """Whether the data or a coefficient are narrow along a diagonal."""
    return any([min(found.ridges) < C.RIDGE for found in survey.along])


def slope_of(survey: Survey, centre: Arguments, moved: int, by: int) -> float | None:
    """In the `far` coordinates of two axes: that of the kinks and jumps, or else that of the smooth data."""
    equations, pair = survey.equations, (survey.along[moved], survey.along[by])
    names = equations.first.axes[moved], equations.first.axes[by]
    own, theirs = survey.envelopes[moved], survey.envelopes[by]
    cuts, probe = np.array(theirs.scenarios), Probe.of(own, own.search, ())
    cuts = cuts[0] + C.PARALLELS * (cuts - cuts[0])
    terminal = [*terminal_data(equations, unchecked).values()]
    slanting = [
        scannable(given, equation, equations)
        for equation in equations.values()
        for given in (*equation.operator, *equation.obstacles)
        if set(names) <= set(given.names) and any([given in found.slanting for found in pair])
    ]
    rough = terminal * any([found.oblique for found in pair]) + slanting
    # The closer look is for a narrow band, which some cuts have stepped over.
    for x in map(probe.closer, (1, C.FLAT_FINENESS)) if rough else ():
        places = [_features(rough, {**centre, names[1]: y}, names[0], x) for y in cuts]
        if places[0] and len(set(map(len, places))) == 1:
            z, run = own.coordinate.far.forward(np.array(places)), theirs.coordinate.far.forward(cuts)
            if slope := _agreed((z[1:] - z[0]) / (run[1:] - run[0])[:, np.newaxis]):
                return slope
            break
    earned = [
        scannable(given, equation, equations)
        for equation in equations.values()
        for given in (*equation.obstacles, equation.source)
        if set(names) <= set(given.names)
    ]
    x = probe.closer(1)[_SPARSER // 2 :: _SPARSER]
    x = x[(survey.region[moved][0] < x) & (x < survey.region[moved][1])] if not has_ridge(survey) else x
    for data in [*rough, *earned, *terminal]:
        if slope := _agreed(
            np.array([_along_gradient(survey, data, centre, (moved, by), x, y) for y in cuts])
        ):
            return slope
    return None


def _agreed(slopes: Array) -> float | None:
    if not np.ptp(slopes) < _STRAIGHT * abs(slope := float(slopes.mean())):
        return None
    rounded = float(f"{slope:.3g}")
    return rounded if abs(rounded / slope - 1) < _STRAIGHT else slope


def _features(data: Iterable[Function], point: Arguments, along: str, probe: Array) -> list[float]:
    """Where the data kink or jump, on the line through a point along an axis."""
    places = []
    for own in data:
        on_line = lambda x, _=None, own=own: own({**point, along: x}) + 0 * x
        for x in find_features(on_line, probe, 1, (), C.DATA_ANCHORS).aligned:
            # A kink is known to nine digits. The tangents on its two sides meet nearer still; those of a jump do not.
            step = _TANGENT * float(np.interp(x, probe, np.gradient(probe)))
            a, b, c, d = on_line(x + step * np.array([-2.0, -1.0, 1.0, 2.0]))
            shift = ((2 * b - a) - (2 * c - d)) / ((d - c) - (b - a))
            places.append(x + step * shift if abs(shift) < 0.5 else x)
    return sorted(places)


def _along_gradient(
    survey: Survey, data: Function, centre: Arguments, axes: Sequence[int], x: Array, y: float
) -> float:
    """The s for which f = g(x − s·y)·h(y) + k(y) on one cut, or NaN. Then f_y is affine in f_x and f, with slope −s."""
    point, steps = dict(centre), []
    for axis, values, signs in zip(axes, (x, y), ([0, 1, -1, 0, 0], [0, 0, 0, 1, -1])):
        envelope = survey.envelopes[axis]
        steps.append(_STEP * envelope.resolution)
        z = envelope.coordinate.far.forward(values) + steps[-1] * np.array(signs)[:, np.newaxis]
        point[survey.equations.first.axes[axis]] = envelope.coordinate.far.back(z)
    f, right, left, up, down = data(point) + np.zeros((5, x.size))
    across, rise = (right - left) / steps[0], (up - down) / steps[1]
    if not (np.isfinite(np.linalg.norm([f, across, rise])) and np.count_nonzero(across**2 * f**2) > 3):
        return np.nan
    for terms in ([across], [across, f], [across, f, np.ones(x.size)]):
        sizes = np.linalg.norm(terms, axis=1)
        weights = np.linalg.lstsq(np.transpose(terms) / sizes, rise)[0] / sizes
        if np.linalg.norm(weights @ terms - rise) <= _STRAIGHT * np.linalg.norm(rise):
            share = abs(weights[0]) * sizes[0] / np.linalg.norm(rise)
            return -weights[0] if share > _STRAIGHT**0.5 else np.nan
    return np.nan
