"""How the data grow toward the truncated ends, and so which boundary stands at each end."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Arguments, Array
from ..errors import ProblemError
from ..grids.coordinates import IDENTITY, Coordinate, Logarithm
from ..operators.boundaries import Boundary, DirichletBoundary, FarField, ReflectingCut, stated_boundary
from ..operators.controls import each, extremes
from ..operators.event_chain import Function
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from .envelope import Envelope
from .guesses import Guess
from .sampling import sample

#: Four samples at each end, this share of the axis apart, and on a geometric axis at most this far.
_STRIDE, _LONGEST_STRIDE = 1 / 20, 0.5
#: Data level off if far beyond an end they have changed by under this share of what a line would. That is so far in a
#: logarithm, or so many strides.
_LEVEL, _REMOTE = 1e-3, (25.0, 1e6)
#: An axis is cut before the data grow by the first factor, and never widened past the second, which still has a square.
#: They are sampled for that at these multiples of the way to its ends.
_ASTRONOMICAL, _OUTWARD = (1e40, 1e100), np.append(0.0, np.geomspace(2**-20, 2**3, 185))
_SAMPLES = np.array([[0, 1, 2, 3], [-3, -2, -1, 0]])
#: Remote data are a power if the ratios of their differences agree to this share. They are read this far, in the
#: logarithm, from where rounding would spoil them.
_NEAR_POWER, _CLEAR = 1e-4, 3.0
#: Samples share a slope if theirs are within this share of it.
_SHARED = 0.1


class Growth(NamedTuple):
    """The shape of one unknown's data toward the two ends of an axis."""

    #: The growth where it is not a line's, and the vertex where the data are a parabola.
    rates: Sequence[float | None] = (None, None)
    vertices: Sequence[float | None] = (None, None)
    flat: Sequence[bool] = (False, False)
    #: The growth, if it is the only one, so that differences can be made exact for it.
    fit: float | None = None
    #: Whether they are astronomical at an end.
    explosive: bool = False
    #: See `FarField`.
    tilts: Sequence[float] = (0.0, 0.0)


#: The first and last node of an axis, and whether each truncates the domain.
Ends = tuple[tuple[float, float], tuple[bool, bool]]


def far_fields(
    shapes: Mapping[str, Function | None],
    lines: Mapping[str, Arguments],
    along: str,
    envelope: Envelope,
    ends: Ends,
    perpetual: bool,
) -> tuple[dict[str, Growth], Ends, tuple[float, float] | None]:
    """Each unknown's growth, from the function that shapes it. If that is explosive, nearer ends, and limits in z.

    A `perpetual` claim on a price feels the data far beyond any cut, so their growth is read out there.
    """
    coordinate, centre, (cuts, truncated) = envelope.coordinate, envelope.scenarios[0], ends

    def growth(shape: Function | None, own: Arguments) -> Growth:
        if not (shape and any(truncated)):
            return Growth(flat=(not shape, not shape))
        found = _growth_of(shape, own, along, coordinate, cuts, truncated, centre, envelope.leaps)
        if perpetual and coordinate.geometric:
            return _asymptotic(found, _on_lines(shape, own, along), envelope, (cuts, truncated))
        return found

    growths = lambda: {name: growth(shape, lines[name]) for name, shape in shapes.items()}

    found, limits = growths(), coordinate.limits
    if not any([growth.explosive for growth in found.values()]):
        return found, ends, None
    for name, shape in shapes.items():
        if shape and found[name].explosive:
            near, most = _bearable(shape, lines[name], along, envelope, cuts)
            cuts = (near[0] if truncated[0] else cuts[0], near[1] if truncated[1] else cuts[1])
            limits = max(limits[0], most[0]), min(limits[1], most[1])
    return growths(), (cuts, truncated), limits


def _growth_of(
    function: Function,
    lines: Arguments,
    along: str,
    coordinate: Coordinate,
    ends: Sequence[float],
    truncated: Sequence[bool],
    centre: float,
    remote: bool,
) -> Growth:
    """Whether the data are a power, an exponential or a parabola toward each truncated end, far from the `centre`.

    If the state can get to `remote` places, data that level off out there count as flat.
    """
    span = coordinate.far.forward(np.array(ends))
    step = min((span[1] - span[0]) * _STRIDE, _LONGEST_STRIDE if coordinate.geometric else math.inf)
    owns = [coordinate.toward(side) for side in (0, 1)]
    y = [own.forward(end) + step * offsets for own, end, offsets in zip(owns, ends, _SAMPLES)]
    x = np.concatenate([own.back(z) for own, z in zip(owns, y)])
    on_lines = _on_lines(function, lines, along)
    values = on_lines(x)
    rates: list[float | None] = [None, None]
    vertices, flat, shapes = rates.copy(), [False, False], set()
    for side, own in enumerate(owns):
        if not truncated[side]:
            continue
        ratios = _ratios(samples := values[:, 4 * side : 4 * side + 4])
        flat[side] = not ratios
        if ratios and 0 < max(ratios) < min(ratios) * (1 + 1e-6):
            rate = float(f"{math.log(ratios[0]) / step:.7g}") if abs(ratios[0] - 1) > 1e-6 else 0.0
            if abs(rate - own.linear_growth) * step > 1e-5:
                rates[side] = rate
                shapes.add(rate)
                continue
        if ratios and remote:
            far = own.back(
                y[side][-side] + (2 * side - 1) * (_REMOTE[0] if own.geometric else _REMOTE[1] * step)
            )
            line = np.ptp(samples, axis=1).max() * abs(far - ends[side]) / np.ptp(x[4 * side : 4 * side + 4])
            with contextlib.suppress(ProblemError):  # A table need not reach so far.
                flat[side] = bool(np.abs(on_lines(np.full(1, far)) - samples).max() < _LEVEL * line)
        if ratios and own.geometric:
            shapes.add(own.linear_growth)  # A line is here an exponential too, and no mild growth.
        elif ratios and not coordinate.square_root:
            found = _vertices(y[side], samples)
            if (
                found.size
                and (
                    (ends[side] - found) * (2 * side - 1) > min(5 * step, 0.5 * abs(ends[side] - centre))
                ).all()
            ):
                vertices[side] = float(found.mean())
    fits = len(shapes) == 1 and owns[0] is coordinate
    return Growth(
        rates,
        vertices,
        flat,
        shapes.pop() if fits else None,
        bool(np.fmax.reduce(np.abs(values), None) > _ASTRONOMICAL[0]),
        [_tilt(half, step) for half in np.hsplit(values, 2)] if len(lines) > 2 else (0.0, 0.0),
    )


def _on_lines(function: Function, lines: Arguments, along: str) -> Callable[[Array], Array]:
    """A row of values for each line."""
    others = each(lambda x: x[:, np.newaxis], lines)
    return lambda x: function({**others, along: x[np.newaxis]}) + 0 * x[np.newaxis]


def _ratios(samples: Array) -> list[float]:
    """Those of successive differences, for each row of four evenly spaced values that is not level."""
    ratios = []
    for a, b, c, d in samples.tolist():
        if min(abs(b - a), abs(c - b)) > 1e-9 * abs(b):
            ratios += [(c - b) / (b - a), (d - c) / (c - b)]
    return ratios


def _asymptotic(found: Growth, on_lines: Callable[[Array], Array], envelope: Envelope, ends: Ends) -> Growth:
    """With the power that the data tend to at each end where they grow, as a sum of powers does.

    Differences are made exact for the one that gains most with time. If that gain is near the discount, u is earned
    where cells are long, and plain differences would misjudge it by far more than the margin.
    """
    coordinate, rates, growing = envelope.coordinate, list(found.rates), []
    for side, outward in enumerate((-1, 1)):
        own = coordinate.toward(side)
        z = outward * min(
            outward * own.forward(ends[0][side]) + _REMOTE[0], outward * own.limits[side] - _CLEAR
        )
        with contextlib.suppress(ProblemError):  # A table need not reach so far.
            ratios = _ratios(on_lines(own.back(z + _SAMPLES[side]))) if ends[1][side] else []
            if ratios and 0 < max(ratios) < min(ratios) * (1 + _NEAR_POWER):
                rate = round(math.log(ratios[-side]), 11) if abs(ratios[-side] - 1) > _NEAR_POWER else 0.0
                if outward * rate >= 0:
                    growing.append(rate)
                    rates[side] = None if rate == own.linear_growth else rate
    drift, variance = sum(envelope.paths[0]) - 2 * envelope.starts[0], envelope.deviations[0] ** 2
    gain = lambda rate: rate * (drift + 0.5 * variance * (rate - coordinate.linear_growth))
    fit = max(growing, key=gain, default=found.fit) if isinstance(coordinate, Logarithm) else found.fit
    return found._replace(rates=rates, fit=fit)


def _tilt(values: Array, step: float) -> float:
    """From the samples at one end. Lines on which they vanish say nothing."""
    slopes = np.log(values[:, 1:] / values[:, :-1])[values.all(axis=1)] / step
    return float(slopes.mean()) if slopes.size and np.ptp(slopes) < _SHARED * abs(slopes.mean()) else 0.0


def _bearable(
    function: Function, lines: Arguments, along: str, envelope: Envelope, ends: Sequence[float]
) -> tuple[list[float], list[float]]:
    """The ends, drawn in to where the data are not yet astronomical; and in z, how far they may ever be moved out."""
    coordinate, starts = envelope.coordinate, np.array(envelope.starts)[:, np.newaxis]
    z = (starts + (coordinate.forward(np.array(ends))[:, np.newaxis] - starts) * _OUTWARD).clip(
        *coordinate.limits
    )
    x = coordinate.back(z)
    values = function({**each(lambda own: own[:, np.newaxis], lines), along: x.reshape(1, -1)})
    sizes = np.fmax.reduce(np.abs(values) + np.zeros((1, x.size))).reshape(x.shape)
    cuts, limits = list(ends), list(coordinate.limits)
    for side, growth in enumerate(sizes / np.fmax(sizes[:, :1], 1.0)):
        near, far = (int(np.argmax(growth > most)) - 1 for most in _ASTRONOMICAL)
        if near > 0 and _OUTWARD[near] < 1:
            cuts[side] = float(x[side, near])
        if far > near > 0:
            limits[side] = float(z[side, far])
    return cuts, limits


def _vertices(x: Array, values: Array) -> Array:
    """The vertex of the parabola through each row of four evenly spaced values; none unless all are parabolas."""
    first, second = np.diff(values, 2).T
    if (
        not (np.abs(second - first) < 1e-6 * np.abs(first)).all()
        or (np.abs(first) < 1e-6 * np.abs(values[:, 1])).any()
    ):
        return np.zeros(0)
    return x[1] - (x[1] - x[0]) * 0.5 * (values[:, 2] - values[:, 0]) / first


def earnings(
    equations: Equations, equation: Equation, guesses: Mapping[str, Guess], coordinates: Sequence[Coordinate]
) -> Function | None:
    """The source, which shapes the far field where the terminal data do not.

    Another unknown stands at its terminal data, and changes by their own size over a unit of each coordinate.
    """
    if not equation.source.names:
        return None
    fixed = each(lambda values: values[0], extremes(equation.sets))

    def source(point: Arguments) -> Any:
        controls = fixed | {control: guess(point) for control, guess in guesses.items()}
        fields = {
            name: equations[unknown].terminal.unchecked(point)
            / math.prod([coordinates[axis].unit(point[equation.axes[axis]]) for axis in axes])
            for name, (unknown, axes) in equation.fields.items()
        }
        return sample(equation.source, equation, equations, {**point, **controls, **fields})

    return source


def boundary_at(
    equation: Equation, axis: int, side: int, coordinate: Coordinate, end: float, growth: Growth, fit: float
) -> Boundary:
    """The boundary for a grid that ends at `end`."""
    stated, limit = equation.ends[axis][side], equation.domain[axis][side]
    if end == limit:
        return stated_boundary(stated)
    own = coordinate.toward(side)
    if stated and stated.value and (coordinate is IDENTITY or limit not in (coordinate.origin, own.origin)):
        raise ProblemError(
            f'The grid for "{equation.axes[axis]}" stops at {end:g}, short of the boundary at {limit:g}. '
            "Include that end."
        )
    usual, rate = fit if own is coordinate else own.linear_growth, growth.rates[side]
    return FarField(own, usual if rate is None else rate, growth.vertices[side], growth.flat[side])


def steady_boundary(
    equations: Equations,
    equation: Equation,
    face: Arguments,
    axis: int,
    side: int,
    far: FarField,
    fit: float,
    centre: float,
) -> Boundary:
    """The condition at a stationary equation's far field, such that u is the limit of ever longer horizons.

    If the far field's shape solves or outgrows the equation, continuing it could not rule it out, so the end
    reflects. But with no discount at all, a state that drifts away keeps its terminal value. One control that leads
    away is enough: if another does better, the state will hardly ever get to the cut. `face` has a row for each.
    """
    discount, drift, volatility = (
        0.0 if coefficient is None else sample(coefficient, equation, equations, face)
        for coefficient in (equation.discount, equation.drift.get(axis), equation.volatility.get(axis))
    )
    end = float(face[equation.axes[axis]].flat[0])
    slope, curvature = far.outgrowth(side, end)
    ito = 0.5 * volatility**2 * far.coordinate.linear_growth / far.coordinate.unit(end)
    outward = np.atleast_2d((2 * side - 1) * (drift - ito) > 0)
    if np.all(discount == 0) and outward.any(axis=0).all():
        return DirichletBoundary(equation.terminal)
    if equation.sets and len(equation.continuous) > 1 and not fit:
        # With no step to outweigh them, extrapolating rows can make the policy cycle.
        return ReflectingCut()
    growth = np.maximum(drift * slope + 0.5 * volatility**2 * curvature, 0.0)
    if not far.growth and not far.coordinate.geometric and axis in equation.drift:
        # A line grows at the slope of the drift.
        inner = sample(
            equation.drift[axis], equation, equations, {**face, equation.axes[axis]: np.full(1, centre)}
        )
        growth = np.maximum((drift - inner) / (end - centre), 0.0)
    return ReflectingCut() if np.all(discount <= growth * (1 + 1e-6)) else far
