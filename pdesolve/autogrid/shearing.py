"""Shearing the axes where u would be narrow along a diagonal: under a strong correlation, or across an oblique kink."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Arguments, Array
from ..grids.coordinates import Logit
from ..grids.shear import Shear
from ..operators.controls import each
from ..spec.equation import Equation
from ..spec.parts import Dirichlet
from ..spec.problem import Problem, System
from ..spec.unknowns import equations_of
from . import constants as C
from .framing import framed
from .parallels import has_ridge, slope_of
from .pilot import surveyed
from .restatement import restatable, restated
from .survey import Survey


class UnstableShear(Exception):
    """The far corners of the sheared grid have blown up. The user's own axes should be tried."""


def _may_restate(survey: Survey) -> bool:
    equations = survey.equations
    return (
        len(equations.first.axes) > 1
        and equations.first.horizon > 0
        and all([restatable(own) and not own.fully_nonlinear for own in equations.values()])
    )


def is_oblique(survey: Survey) -> bool:
    """Whether the data or the coefficients have a feature that crosses two axes."""
    axes, slanting = (
        set(survey.equations.first.axes),
        [own for found in survey.along for own in found.slanting],
    )
    return bool(survey.features.oblique) or any([len(axes.intersection(own.names)) > 1 for own in slanting])


def _centre(survey: Survey) -> Arguments:
    centre = {
        name: np.float64(e.scenarios[0]) for name, e in zip(survey.equations.first.axes, survey.envelopes)
    }
    for name, equation in survey.equations.items():
        centre |= each(lambda values: values[0], {own: survey.lines[name][own] for own in equation.sets})
    return centre | {"t": np.float64(0.5 * survey.memory * (not survey.equations.first.stationary))}


def straightened(
    spec: Problem | System, survey: Survey, points: Sequence[Array], moving: bool
) -> Survey | None:
    """The survey of the problem on axes along which its features or its free boundary run, if a shear finds them.

    If they may be `moving`, a frame is looked for on them too.
    """
    if not (_may_restate(survey) and (is_oblique(survey) or has_ridge(survey) or _is_obstructed(survey))):
        return None
    pairs = [own for own in itertools.permutations(range(len(survey.along)), 2) if _movable(survey, *own)]
    centre = _centre(survey)
    if not (found := next(((own, s) for own in pairs if (s := slope_of(survey, centre, *own))), None)):
        return None
    pair, slope = found
    shears = [_shear(survey, *own, s) for own, s in ((pair, slope), (pair[::-1], 1 / slope)) if own in pairs]
    # An axis that the other's motion reads would pass its shear on to that motion.
    shear = min(shears, key=lambda own: (_drives(survey, own.moved, own.by), _left(survey, centre, own)))
    if not (new := _surveyed(spec, survey, points, shear, moving)):
        return None
    # Rounding, or a table's many knots, can still pass for an oblique feature.
    aligned = new.features.anchors[shear.moved] and not any(survey.features.anchors)
    return new if aligned or not is_oblique(new) else None


def _left(survey: Survey, centre: Arguments, shear: Shear) -> float:
    """The size of the correlation between the axes that a shear leaves."""
    equation = survey.equations.first
    own, theirs = (_noise(survey, equation, centre, axis) for axis in (shear.moved, shear.by))
    given = equation.correlation.get((min(shear.moved, shear.by), max(shear.moved, shear.by)))
    rho = float(given.unchecked(centre)) if given else 0.0
    shared = rho * own - shear.slope * theirs
    return abs(shared) / (math.hypot(shared, own * math.sqrt(max(1 - rho**2, 0.0))) or 1.0)


def _noise(survey: Survey, equation: Equation, centre: Arguments, axis: int) -> float:
    """The volatility of an axis's `far` coordinate."""
    unit = survey.envelopes[axis].coordinate.far.unit(centre[equation.axes[axis]])
    return float(equation.volatility[axis].unchecked(centre) / unit)


def decorrelated(
    spec: Problem | System, survey: Survey, points: Sequence[Array], moving: bool = False
) -> Survey | None:
    """The survey of the problem on axes without their strong correlation, if that helps."""
    shear = _may_restate(survey) and _decorrelating(survey, _centre(survey))
    if not (shear and (new := _surveyed(spec, survey, points, shear, moving))):
        return None
    # Over many of its lifetimes, a reverting axis gives the new one more drift than it takes away noise. But quiet
    # paths feel little of that drift.
    before, after = (own.envelopes[shear.moved].deviations[0] for own in (survey, new))
    return new if after < before or survey.along[shear.moved].quiet else None


def is_correlated(survey: Survey) -> bool:
    """Whether there is a strong correlation that a shear could remove."""
    return _may_restate(survey) and bool(_decorrelating(survey, _centre(survey)))


def _is_obstructed(survey: Survey) -> bool:
    return any([equation.obstacles for equation in survey.equations.values()])


def _surveyed(
    spec: Problem | System, survey: Survey, points: Sequence[Array], shear: Shear, moving: bool
) -> Survey | None:
    spec, points = restated(spec, survey.equations, shear), shear.points(points)
    new = surveyed(equations_of(spec, survey.equations.first.axes), points, {}, True, survey)
    if new.envelopes[shear.moved].coordinate != shear.coordinates[0]:
        return None
    new = (moving and framed(spec, new, points)) or new
    # The grid must hold all of the user's region, whose corners the state may well never reach.
    stretchings = list(new.stretchings)
    corners = shear.shifted(
        np.array(survey.region[shear.moved]), np.array(survey.region[shear.by])[:, np.newaxis], -1.0
    )
    z, (least, most) = shear.coordinates[0].forward(corners), shear.coordinates[0].limits
    if not np.all((least <= z) & (z <= most)):
        return None
    for axis, wanted in ((shear.moved, corners), (shear.by, survey.region[shear.by])):
        lo, hi = stretchings[axis].ends
        stretchings[axis] = replace(
            stretchings[axis], ends=(min(lo, np.min(wanted)), max(hi, np.max(wanted)))
        )
    return new._replace(stretchings=stretchings, region=survey.region, shear=shear)


def _decorrelating(survey: Survey, centre: Arguments) -> Shear | None:
    """The shear that leaves none of the strongest correlation at the centre, if that is strong."""
    best, strongest = None, C.STRONG_CORRELATION
    for equation in survey.equations.values():
        for pair, given in equation.correlation.items():
            if 1 > abs(rho := float(given.unchecked(centre))) >= strongest:
                for moved, by in (
                    own
                    for own in (pair, pair[::-1])
                    if _movable(survey, *own)
                    and not (_needs_alignment(survey, own[0]) or _drives(survey, *own))
                ):
                    first, second = (_noise(survey, equation, centre, axis) for axis in (moved, by))
                    if first * second:
                        best, strongest = _shear(survey, moved, by, rho * first / second), abs(rho) + 1e-9
                        break
    return best


def _needs_alignment(survey: Survey, axis: int) -> bool:
    """Whether its features must stay on nodes: those of a coefficient, or any that a control responds to."""
    found = survey.along[axis]
    return bool(found.creased or (found.anchors and survey.searches))


def _movable(survey: Survey, moved: int, by: int) -> bool:
    """Whether the axis is a whole line or a price, and ends stay straight."""
    equations = survey.equations.values()
    coordinates = [survey.envelopes[axis].coordinate for axis in (moved, by)]
    ends = [(axis, end) for e in equations for axis, pair in enumerate(e.ends) for end in pair if end]
    return (
        all(survey.stretchings[moved].truncated)
        and not any(isinstance(coordinate, Logit) for coordinate in coordinates)
        and not survey.along[moved].creases
        and all(axis != moved and end.kind is Dirichlet for axis, end in ends)
        and all(moved in e.volatility and by in e.volatility for e in equations)
    )


def _drives(survey: Survey, moved: int, by: int) -> bool:
    """Whether the other axis's motion reads this one."""
    movers = [own[by] for e in survey.equations.values() for own in (e.drift, e.volatility) if by in own]
    return any([survey.equations.first.axes[moved] in mover.names for mover in movers])


def _shear(survey: Survey, moved: int, by: int, slope: float) -> Shear:
    """The one with this slope that leaves the middle of the points where it is."""
    own, theirs = (survey.envelopes[axis].coordinate.far for axis in (moved, by))
    start = survey.envelopes[by].coordinate.back(0.5 * sum(survey.envelopes[by].starts))
    return Shear(moved, by, (own, theirs), float(slope), float(theirs.forward(start)))
