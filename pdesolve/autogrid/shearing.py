"""Shearing the axes where u would be narrow along a diagonal: under a strong correlation, or across an oblique kink."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._types import Arguments, Array
from ..grids.coordinates import Logit
from ..grids.features import find_features
from ..grids.shear import Shear
from ..operators.controls import each
from ..operators.event_chain import Function
from ..operators.events import terminal_data
from ..spec.coefficient import unchecked
from ..spec.equation import equations_of
from ..spec.parts import Dirichlet
from ..spec.problem import Problem, System
from . import constants as C
from .features import Probe
from .lines import scannable
from .pilot import surveyed
from .restatement import restatable, restated
from .survey import Survey

#: Features lie on parallel lines if their slopes agree to this share; and a slope so near a round number is that one.
_STRAIGHT = 1e-6


class UnstableShear(Exception):
    """The far corners of the sheared grid have blown up. The user's own axes should be tried."""


def may_shear(survey: Survey) -> bool:
    """Whether the equations could be restated, and have an oblique feature or a strong correlation."""
    equations = survey.equations
    if (
        len(equations.first.axes) < 2
        or not equations.first.horizon
        or not all([restatable(own) and not own.fully_nonlinear for own in equations.values()])
    ):
        return False
    return bool(is_oblique(survey) or _decorrelating(survey, _centre(survey)))


def is_oblique(survey: Survey) -> bool:
    """Whether the data or the coefficients have a feature that crosses two axes."""
    return bool(survey.features.oblique) or sum([bool(found.slanting) for found in survey.along]) > 1


def _centre(survey: Survey) -> Arguments:
    centre = {
        name: np.float64(e.scenarios[0]) for name, e in zip(survey.equations.first.axes, survey.envelopes)
    }
    for name, equation in survey.equations.items():
        centre |= each(lambda values: values[0], {own: survey.lines[name][own] for own in equation.sets})
    return centre | {"t": np.float64(0.5 * survey.memory * (not survey.equations.first.stationary))}


def sheared(
    spec: Problem | System, survey: Survey, points: Sequence[Array], straighten: bool
) -> Survey | None:
    """The survey of the problem on sheared axes, if it `may_shear` and that helps.

    If the data are to be `straighten`ed, and their features are parallel lines, those come to lie across an axis.
    """
    centre = _centre(survey)
    if straighten and (shear := _straightening(survey, centre)):
        new = _surveyed(spec, survey, points, shear)
        if new and not is_oblique(new):
            return new
    shear = _decorrelating(survey, centre)
    if not (shear and (new := _surveyed(spec, survey, points, shear))):
        return None
    # Over many of its lifetimes, a reverting axis gives the new one more drift than it takes away noise.
    return (
        new
        if new.envelopes[shear.moved].deviations[0] < survey.envelopes[shear.moved].deviations[0]
        else None
    )


def _surveyed(spec: Problem | System, survey: Survey, points: Sequence[Array], shear: Shear) -> Survey | None:
    equations = equations_of(restated(spec, survey.equations, shear), survey.equations.first.axes)
    new = surveyed(equations, shear.points(points), {}, True)
    # The grid must hold all of the user's region, whose corners the state may well never reach.
    stretchings, (own, _) = list(new.stretchings), shear.coordinates
    corners = shear.shifted(
        np.array(survey.region[shear.moved]), np.array(survey.region[shear.by])[:, np.newaxis], -1.0
    )
    for axis, wanted in ((shear.moved, corners), (shear.by, survey.region[shear.by])):
        lo, hi = stretchings[axis].ends
        stretchings[axis] = replace(
            stretchings[axis], ends=(min(lo, np.min(wanted)), max(hi, np.max(wanted)))
        )
    if new.envelopes[shear.moved].coordinate != own:
        return None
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
                    if _movable(survey, *own) and not survey.along[own[0]].creased
                ):
                    first, second = (
                        float(equation.volatility[axis].unchecked(centre))
                        / survey.envelopes[axis].coordinate.far.unit(centre[equation.axes[axis]])
                        for axis in (moved, by)
                    )
                    if first * second:
                        best, strongest = _shear(survey, moved, by, rho * first / second), abs(rho) + 1e-9
                        break
    return best


def _straightening(survey: Survey, centre: Arguments) -> Shear | None:
    """The shear along the features of the data and the coefficients, if three cuts show them as parallel lines."""
    equations, first = survey.equations, survey.equations.first
    for moved, by in itertools.permutations(range(len(first.axes)), 2):
        pair = survey.along[moved], survey.along[by]
        data = [*terminal_data(equations, unchecked).values()] * all([found.oblique for found in pair])
        data += [
            scannable(own, equation, equations)
            for equation in equations.values()
            for own in (*equation.operator, *equation.obstacles)
            if all([own in found.slanting for found in pair])
        ]
        if not (data and _movable(survey, moved, by)):
            continue
        own, theirs = (survey.envelopes[axis] for axis in (moved, by))
        others, probe = np.array(theirs.scenarios), Probe.of(own, own.search, ()).closer(1)
        others = others[0] + C.PARALLELS * (others - others[0])
        places = [_features(data, {**centre, first.axes[by]: x}, first.axes[moved], probe) for x in others]
        if not places[0] or len(set(map(len, places))) > 1:
            continue
        z, run = own.coordinate.far.forward(np.array(places)), theirs.coordinate.far.forward(others)
        slopes = (z[1:] - z[0]) / (run[1:] - run[0])[:, np.newaxis]
        if np.ptp(slopes) < _STRAIGHT * abs(slope := float(slopes.mean())):
            rounded = float(f"{slope:.3g}")
            return _shear(survey, moved, by, rounded if abs(rounded / slope - 1) < _STRAIGHT else slope)
    return None


def _features(data: Iterable[Function], point: Arguments, along: str, probe: Array) -> list[float]:
    """Where the data kink or jump, on the line through a point along an axis."""
    on_line = lambda own: find_features(lambda x, _: own({**point, along: x}), probe, 1, (), C.DATA_ANCHORS)
    return sorted([x for own in data for x in on_line(own).aligned])


def _movable(survey: Survey, moved: int, by: int) -> bool:
    """Whether the axis is a whole line or a price, which the other's motion does not read, and ends stay straight."""
    equations, name = survey.equations.values(), survey.equations.first.axes[moved]
    coordinates = [survey.envelopes[axis].coordinate for axis in (moved, by)]
    movers = [given[by] for e in equations for given in (e.drift, e.volatility) if by in given]
    ends = [(axis, end) for e in equations for axis, pair in enumerate(e.ends) for end in pair if end]
    return (
        all(survey.stretchings[moved].truncated)
        and not any(isinstance(coordinate, Logit) for coordinate in coordinates)
        and not survey.along[moved].creases
        and all(axis != moved and end.kind is Dirichlet for axis, end in ends)
        and all(name not in mover.names for mover in movers)
        and all(moved in e.volatility and by in e.volatility for e in equations)
    )


def _shear(survey: Survey, moved: int, by: int, slope: float) -> Shear:
    """The one with this slope that leaves the middle of the points where it is."""
    own, theirs = (survey.envelopes[axis].coordinate.far for axis in (moved, by))
    start = survey.envelopes[by].coordinate.back(0.5 * sum(survey.envelopes[by].starts))
    return Shear(moved, by, (own, theirs), float(slope), float(theirs.forward(start)))
