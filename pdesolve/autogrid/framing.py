"""Moving an axis with a jump that moves, or with a drift that carries the data far or fans the paths out.

With the drift, whatever else varies along the axis would rush past the nodes, or shrink until it fell between them.
So the axis must be Gaussian, and only the data may vary along it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..grids.coordinates import Logit
from ..grids.frame import Frame
from ..operators.controls import each
from ..operators.events import terminal_data
from ..spec.coefficient import Coefficient, unchecked
from ..spec.equation import Equation
from ..spec.problem import Problem, System
from ..spec.unknowns import equations_of
from . import constants as C
from .envelope import Envelope
from .features import Probe
from .lines import along_lines
from .pilot import surveyed
from .restatement import in_frame, restatable
from .sampling import sample, scattered
from .survey import Survey
from .tracking import track_of

#: The drift is averaged over so many times. What is under this share of the whole is rounding.
_TIMES, _ROUNDING = 1024, 1e-7
#: Where paths fan out, only the first noise counts. Steps that pass over pillars stop at these multiples of its time.
_EARLY = np.array([0.2, 0.45, 0.8, 1.3, 2.0, 3.0, 4.5])
#: That holds only if events leave paths at least this share of their distance.
_CONTRACTED = 0.25
#: An irrational share of the samples' spacing.
_OFF_CENTRE = math.sqrt(2) - 1


def framed(spec: Problem | System, survey: Survey, points: Sequence[Array]) -> Survey | None:
    """The survey of the problem in moving coordinates, if any axis gains by them."""
    frames = list[Frame]()
    for axis, envelope in enumerate(survey.envelopes):
        if survey.along[axis].ragged and (tracked := _tracked(spec, survey, points, axis)):
            spec, survey, frames = *tracked[:2], [*frames, tracked[2]]
        elif _difficulty(envelope) > 1 and _may_move(survey, axis) and (frame := _frame(survey, axis)):
            moved = in_frame(spec, survey.equations, frame)
            new = surveyed(equations_of(moved, survey.equations.first.axes), points, {}, True, survey)
            after = new.envelopes[axis]
            gains = _difficulty(after) < C.FRAME_GAIN * _difficulty(envelope)
            if gains and after.coordinate == envelope.coordinate and _keeps_the_data(survey, after, frame):
                spec, survey, frames = moved, new, [*frames, frame]
    early = [t for own in frames if own.rate > 0 for t in (_EARLY / own.rate).tolist() if t < survey.memory]
    in_time = survey.in_time._replace(binding=[*survey.in_time.binding, *early])
    return survey._replace(frames=frames, in_time=in_time) if frames else None


def _tracked(
    spec: Problem | System, survey: Survey, points: Sequence[Array], axis: int
) -> tuple[Problem | System, Survey, Frame] | None:
    """The problem in a frame that follows a moving jump, if no other then lies between the nodes."""
    equations, envelope = survey.equations, survey.envelopes[axis]
    moving = [
        (equation, given)
        for equation in equations.values()
        for given in (*equation.obstacles, *equation.operator)
        if "t" in given.names and given in survey.along[axis].slanting
    ]
    # A jump that stands still would move in the frame.
    still = survey.along[axis].discontinuous - {given for _, given in moving}
    for equation, given in moving if _is_open(survey, axis) and not still else ():
        if track := track_of(survey, equation, given, axis):
            frame = Frame(axis, envelope.coordinate, 0.5 * sum(envelope.starts), track=track)
            moved = in_frame(spec, equations, frame)
            new = surveyed(equations_of(moved, equations.first.axes), points, {}, True)
            held = new.envelopes[axis].coordinate == envelope.coordinate and not new.along[axis].ragged
            return (moved, new, frame) if held else None
    return None


def _is_open(survey: Survey, axis: int) -> bool:
    """Whether the equations can be restated in a frame along this axis, which has no end to stay put."""
    return (
        0 < survey.equations.first.horizon < math.inf
        and all(survey.stretchings[axis].truncated)
        and not survey.envelopes[axis].coordinate.square_root
        and all(
            [restatable(e) and not (e.interventions or any(e.ends[axis])) for e in survey.equations.values()]
        )
    )


def _difficulty(envelope: Envelope) -> float:
    return max(envelope.transport / C.FRAME_TRANSPORT, envelope.compression / C.FRAME_COMPRESSION)


def _may_move(survey: Survey, axis: int) -> bool:
    """Whether it is a whole line or a price, along which no coefficient varies but its own drift and volatility."""

    def is_free(equation: Equation) -> bool:
        own = [given.get(axis) for given in (equation.drift, equation.volatility)]
        return (
            not equation.constrained
            and not any([axis in jump.to for jump in equation.jumps])
            and all(
                [other in own or _ignores(survey, equation, other, axis) for other in equation.coefficients]
            )
        )

    return (
        _is_open(survey, axis)
        and not (isinstance(survey.envelopes[axis].coordinate, Logit) or survey.along[axis].creased)
        and all([guess.passive for own in survey.guesses.values() for guess in own.values()])
        and all(map(is_free, survey.equations.values()))
    )


def _ignores(survey: Survey, equation: Equation, coefficient: Coefficient, axis: int) -> bool:
    """Whether it is constant along an axis. On sheared axes, the diffusion and the drift name both even so."""
    if (along := equation.axes[axis]) not in coefficient.names:
        return True
    if coefficient not in (*equation.diffusion, *equation.drift.values()):
        return False
    x = Probe.of(survey.envelopes[axis], survey.envelopes[axis].search, ()).closer(1)[:, np.newaxis]
    values = sample(coefficient, equation, survey.equations, {**survey.lines[equation.name], along: x})
    return np.allclose(values, np.atleast_2d(values)[0], _ROUNDING, 0.0)


def _frame(survey: Survey, axis: int) -> Frame | None:
    """From the mean drift in z, if that is affine and the volatility is constant, as far as the samples reach."""
    envelope = survey.envelopes[axis]
    own, centre = envelope.coordinate, 0.5 * sum(envelope.starts)
    z = own.forward(Probe.of(envelope, envelope.search, ()).closer(1)[:, np.newaxis])
    for equation in survey.equations.values():
        drift, noise = _rates(survey, equation, axis, z, C.LINES)
        line = drift[0] + (drift[-1] - drift[0]) * (z - z[0]) / (z[-1] - z[0])
        affine = np.allclose(drift, line, 0.0, _ROUNDING * np.abs(drift).max())
        if not (affine and np.allclose(noise, noise[0], _ROUNDING, 0.0)):
            return None
    z = centre + envelope.resolution * np.array([[0.0], [1.0]])
    drift, noise = _rates(survey, survey.equations.first, axis, z, _TIMES)
    speed, further = np.mean(drift - 0.5 * own.linear_growth * noise**2, axis=1).tolist()
    rate = (further - speed) / envelope.resolution
    return Frame(axis, own, centre, speed, rate * (abs(rate) * survey.memory > _ROUNDING))


def _rates(survey: Survey, equation: Equation, axis: int, z: Array, times: int) -> list[Array]:
    """The drift and the volatility for a unit of z, by z and time. The other axes stand at the points."""
    own, controls = (
        survey.envelopes[axis].coordinate,
        {key: survey.lines[equation.name][key] for key in equation.sets},
    )
    point = {key: e.coordinate.back(0.5 * sum(e.starts)) for key, e in zip(equation.axes, survey.envelopes)}
    point |= each(lambda values: np.resize(values, times), controls)
    point |= {equation.axes[axis]: (x := own.back(z)), "t": equation.horizon * scattered(times, 3)}
    point |= {name: guess(point) for name, guess in survey.guesses[equation.name].items()}
    values = lambda given: sample(given, equation, survey.equations, point) / own.unit(x) if given else 0.0
    return [
        values(given.get(axis)) + np.zeros((z.size, times)) for given in (equation.drift, equation.volatility)
    ]


def _keeps_the_data(survey: Survey, after: Envelope, frame: Frame) -> bool:
    """Whether the data still have no structure between the samples, where a frame that stretches has shrunk them."""
    if frame.rate <= 0:
        return True
    equations, before, along = (
        survey.equations,
        survey.envelopes[frame.axis],
        survey.equations.first.axes[frame.axis],
    )
    if any([event.value and along in event.value.names for e in equations.values() for event in e.events]):
        return False
    if any([_contraction(survey, equation, frame) < _CONTRACTED for equation in equations.values()]):
        return False
    horizon, old = equations.first.horizon, Probe.of(before, before.search, ()).closer(1)
    # A sample at the point itself would sit on a peak there, however narrow, and make it look resolved.
    shares = np.linspace(0.0, 1.0, C.FRAME_SAMPLES) + _OFF_CENTRE / C.FRAME_SAMPLES
    new = frame.old(Probe.of(after, after.search, ()).at(shares), horizon)
    found = survey.along[frame.axis]
    if np.any(np.diff(new.searchsorted(sorted([*found.anchors, *found.knots]))) == 0):
        return False
    old = old[(new[0] < old) & (old < new[-1])]
    cell = new.searchsorted(old)
    for name, data in terminal_data(equations, unchecked).items():
        on_lines = along_lines(data, equations.first.axes, along, survey.lines[name])
        near, between = (on_lines(x[np.newaxis], np.arange(C.LINES)) + 0 * x[np.newaxis] for x in (new, old))
        ends = near[:, cell - 1], near[:, cell]
        slack = _slack(near, cell)
        if np.any((between > np.maximum(*ends) + slack) | (between < np.minimum(*ends) - slack)):
            return False
    return True


def _contraction(survey: Survey, equation: Equation, frame: Frame) -> float:
    """What the events leave of the distance between two paths. After a reset, the later noise is all that counts."""
    own, left = frame.coordinate, 1.0
    for event in (event for event in equation.events if frame.axis in event.to):
        z = own.forward(frame.old(own.back(frame.centre), event.time))
        z = z + survey.envelopes[frame.axis].resolution * frame.scale(event.time) * np.array([[-1.0], [1.0]])
        point = {**survey.lines[equation.name], equation.axes[frame.axis]: own.back(z), "t": event.time}
        landed = own.forward(sample(event.to[frame.axis], equation, survey.equations, point)) + 0 * z
        left *= float(np.nan_to_num(np.abs(np.diff(landed, axis=0)).min() / np.ptp(z)))
    return left


def _slack(values: Array, cell: Array) -> Array:
    """By how much data that are resolved can pass a cell's ends: less than they change in the cells beside it."""
    changes = np.pad(np.abs(np.diff(values)), ((0, 0), (1, 1)), "edge")
    return np.maximum(changes[:, cell - 1], changes[:, cell + 1]) + 1e-12 * np.abs(values[:, cell])
