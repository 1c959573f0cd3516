"""Domain truncation: how far the state travels along each axis, and so where an infinite one may be cut off."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._types import Array
from ..grids.coordinates import Coordinate
from ..kernels.envelope import envelopes
from ..operators.levy_measure import LevyMeasure
from . import constants as C
from . import discrete
from .coordinate import coordinate_for
from .displacement import displacement_of
from .dynamics import Dynamics, Laws, off_ends
from .envelope import Envelope

# The rows of the rates along an axis: over scenarios and controls, the lowest, typical and highest drift, the
# typical and highest volatility, and the largest typical |drift| at any time.
_LOW, _TYPICAL, _HIGH, _VOLATILITY, _WILD, _FASTEST = range(6)
# The paths, of which all but the first come in pairs, down and up.
_DRIFT, _ONE_DEVIATION, _ANY_DRIFT, _SCENARIO, _TRUNCATION, _SEARCH = 0, 1, 3, 5, 7, 9

#: Where the rates are tabulated: distances from the points in a logarithm, or relative to their size; and shares
#: of the way from a finite end.
_LOG_OFFSETS, _OFFSETS = (
    np.outer([-1, 1], np.geomspace(*ends)).ravel() for ends in ((1e-3, 100.0, 40), (1e-8, 1e9, 120))
)
_TOWARD_END = np.geomspace(1e-9, 0.9, 50)


def envelopes_of(dynamics: Dynamics, laws: Laws) -> list[Envelope]:
    """Each axis's envelope. One that depends on other axes is found after them, or again if they depend on it."""
    names = dynamics.equations.first.axes
    axes = range(len(names))
    events = [event for e in dynamics.equations.values() for event in e.events if dynamics.refining]
    movers = lambda a: [
        *(c for _, c in dynamics.movers(a)),
        *(event.to[a] for event in events if a in event.to),
    ]
    reads = [{names.index(n) for c in movers(a) for n in c.names if n in names} - {a} for a in axes]
    order = sorted(axes, key=lambda axis: len(reads[axis]))
    early = [axis for position, axis in enumerate(order) if not reads[axis] <= set(order[:position])]
    found: dict[int, Envelope] = {}
    for axis in order + early:
        if states := dynamics.equations.first.discrete.get(axis):
            found[axis] = discrete.envelope_of(
                states, dynamics.ranges[axis], _transitions(dynamics, axis, states.nodes)
            )
        else:
            coordinate = found[axis].coordinate if axis in found else coordinate_for(dynamics, laws, axis)
            found[axis] = _envelope(dynamics, laws, axis, coordinate)
        scenarios = [
            np.array(found[axis].scenarios) if a == axis else x for a, x in enumerate(dynamics.scenarios)
        ]
        dynamics = dynamics._replace(scenarios=scenarios)
    return [found[axis] for axis in axes]


def _transitions(dynamics: Dynamics, axis: int, x: Array) -> float:
    """The most jumps that are expected along a discrete axis."""
    return dynamics.memory * max(
        sum(float(np.abs(dynamics.values(e, j.intensity, axis, x)).max()) for j in e.jumps if axis in j.to)
        for e in dynamics.equations.values()
    )


@functools.cache
def _paths(scenario: float, truncation: float, search: float) -> Array:
    """For each path, its rows of drift and volatility, and its deviations."""
    pairs = [
        (_TYPICAL, _TYPICAL, _VOLATILITY, 1.0),
        (_LOW, _HIGH, _VOLATILITY, 0.0),
        (_LOW, _HIGH, _VOLATILITY, scenario),
    ]
    pairs += [(_LOW, _HIGH, _WILD, truncation), (_LOW, _HIGH, _WILD, search)]
    both = [path for down, up, row, many in pairs for path in ((down, row, -many), (up, row, many))]
    return np.array([(_TYPICAL, _VOLATILITY, 0.0), *both])


def _envelope(dynamics: Dynamics, laws: Laws, axis: int, coordinate: Coordinate) -> Envelope:
    """The paths are followed in y, which is z on a geometric axis and x on any other."""
    own, domain, root_time = coordinate.far, dynamics.equations.first.domain[axis], math.sqrt(dynamics.memory)
    points = np.array(dynamics.ranges[axis], dtype=float)
    starts = own.forward(points[: 1 + (points[0] != points[1])])
    (lo, hi), size, steered = own.span(*domain), float(np.abs(starts).max()), dynamics.steered(axis)
    pieces = [
        starts,
        np.add.outer(starts, _LOG_OFFSETS if own.geometric else _OFFSETS * (size or 1.0)).ravel(),
    ]
    if not own.geometric:
        pieces += [
            end + (dynamics.scenarios[axis][0] - end) * _TOWARD_END for end in domain if math.isfinite(end)
        ]
        if hi - lo > _OFFSETS[-1] * (size or 1.0) and not coordinate.square_root:
            # A point at or near 0 says nothing of the unit, and the volatility may.
            further = _OFFSETS * dynamics.volatility(axis, float(starts[0])) * root_time
            pieces.append(further[abs(further) > 2 * _OFFSETS[-1] * (size or 1.0)])
    line = np.unique(np.concatenate(pieces).clip(lo, hi))
    moves, rates = displacement_of(dynamics, laws, axis, own, starts), _rates(dynamics, laws, axis, own, line)
    here = rates[:, min(int(line.searchsorted(starts[0])), line.size - 1)].tolist()
    rates[: _HIGH + 1] += moves.drift
    if own.geometric:
        wild = line[~(rates[_WILD] * root_time < C.EXPLOSIVE * max(here[_WILD] * root_time, 1.0))].tolist()
        lo, hi = (
            max([lo, *[y for y in wild if y < starts[0]]]),
            min([hi, *[y for y in wild if y > starts[-1]]]),
        )
    elif steered:
        room = C.STEERED_ROOM * max(size, here[_WILD] * root_time) or math.inf
        lo, hi = max(lo, starts[0] - room), min(hi, starts[-1] + room)
    if axis in dynamics.pens:
        lo, hi = np.clip([lo, hi], *own.forward(np.clip(dynamics.pens[axis], *domain)))
    compression, local = 0.0, list[float]()
    if dynamics.refining and not coordinate.square_root:
        compression, local = _local_scale(line, rates, starts, dynamics.memory)
        if compression and (far := moves.fanned(compression)).variance > moves.variance:
            # A drift that turns back further out, as in a double well, fans nothing out for long.
            below, above = np.interp(starts.mean() + np.array([far.below, far.above]), line, rates[_TYPICAL])
            moves = moves.fanned(
                min(compression, (above - below) * dynamics.memory / (far.above - far.below))
            )
    paths = _paths(C.SCENARIO, C.TRUNCATION, C.SEARCH)
    out = np.empty((starts.size, len(paths), 2))
    envelopes(line, rates, starts, paths, dynamics.memory, out, C.LATE_DASH, dynamics.refining)
    out[:, _DRIFT] += min(moves.shift, 0.0), max(moves.shift, 0.0)
    out[:, _TRUNCATION:] += moves.below, moves.above
    x = own.back(out.clip(max(lo, line[0]), min(hi, line[-1])))
    z, firsts = coordinate.forward(x.clip(*domain)).tolist(), coordinate.forward(points).tolist()
    variance, smooth = (0.0, 0.0) if coordinate.square_root else (moves.variance + moves.smooth, moves.smooth)
    deviations = [
        _deviation(dynamics, axis, own, start, reached, variance) for start, reached in zip(firsts, z)
    ]
    if axis in dynamics.pens:
        first, last = coordinate.forward(np.clip(dynamics.pens[axis], *domain)).tolist()
        if math.isfinite(last - first):
            deviations = [max(deviation, C.PEN * (last - first)) for deviation in deviations]
    (bottom, top), low, high = coordinate.span(*domain), z[0], z[-1]
    truncation, search = (
        (
            max(min(low[path][0], low[_DRIFT][0] - margin * deviations[0]), bottom),
            min(max(high[path + 1][1], high[_DRIFT][1] + margin * deviations[-1]), top),
        )
        for path, margin in ((_TRUNCATION, C.TRUNCATION_MARGIN), (_SEARCH, C.SEARCH_MARGIN))
    )
    middle = 0.25 * sum(
        [reached[_ONE_DEVIATION][0] + reached[_ONE_DEVIATION + 1][1] for reached in (low, high)]
    )
    scenarios = [float(coordinate.back(middle)), float(x[0, _SCENARIO, 0]), float(x[-1, _SCENARIO + 1, 1])]
    if scenarios[1] < scenarios[2]:  # If not, the state is stuck where it starts, perhaps on an end.
        scenarios = [off_ends(value, domain, scenarios[2] - scenarios[1]) for value in scenarios]
    resolution = max(deviations)
    if local:
        finest = min(
            [
                _deviation(dynamics, axis, own, y, path, smooth, most, compression)
                for y, path, most in zip(firsts, z, local)
            ]
        )
        if any([own[_ONE_DEVIATION][0] <= bottom and top <= own[_ONE_DEVIATION + 1][1] for own in z]):
            finest = min(local)  # Paths that both ends have stopped do not show how far they spread.
        if not steered:  # What other axes' scenarios do to the drift far out says nothing of the scale here.
            pushed = max(abs(here[_LOW]), abs(here[_HIGH]), abs(moves.drift)) * dynamics.memory
            finest = min(finest, min(local) + pushed + math.sqrt(smooth))
        if moves.drift:  # The mean of the jumps is no drift to the paths that have none, or only small ones.
            finest = min(finest, min(local) + abs(here[_TYPICAL]) * dynamics.memory)
        resolution = finest if finest * C.SCALES_APART < min(deviations) else resolution
    return Envelope(
        coordinate=coordinate,
        starts=(firsts[0], firsts[1]),
        deviations=(deviations[0], deviations[-1]),
        paths=(low[_DRIFT], high[_DRIFT]),
        truncation=truncation,
        search=search,
        scenarios=scenarios,
        peclet=here[_FASTEST] * root_time / here[_VOLATILITY] if here[_VOLATILITY] > 0 else 0.0,
        diffuses=bool(rates[_WILD].any()),
        jumps=moves.jumps,
        compression=compression,
        resolution=resolution,
        leaps=moves.jumps > 0
        or compression > 1
        or (not (own.geometric or coordinate.square_root) and _fans_out(dynamics, line, rates, x)),
    )


def _fans_out(dynamics: Dynamics, line: Array, rates: Array, reached: Array) -> bool:
    """Whether, by the cuts, the state moves in proportion to its distance, though it does not near the points."""
    if not dynamics.refining:
        return False
    ends = np.array([reached[0, _TRUNCATION, 0], reached[-1, _TRUNCATION + 1, 1]])
    distances = ends - reached[[0, -1], _DRIFT, [0, 1]]
    far, near = (np.interp(x, line, rates[_WILD]) for x in (ends, ends - distances))
    return bool(np.any((far > 2 * near) & ((far / distances) ** 2 * dynamics.memory > C.PROPORTIONAL_NOISE)))


def _local_scale(line: Array, rates: Array, starts: Array, horizon: float) -> tuple[float, list[float]]:
    """The exponent of compression, and for each start the distance over which diffusion alone smooths u.

    Where the drift has the slope λ > 0, paths fan out by exp(λT), and that distance is at most σ/√(2λ).
    """
    exponents, scales = [0.0], []
    for start in starts.tolist():
        scale = float(rates[_VOLATILITY, min(int(line.searchsorted(start)), line.size - 1)]) * math.sqrt(
            horizon
        )
        below, above = np.interp((start - 0.1 * scale, start + 0.1 * scale), line, rates[_TYPICAL]).tolist()
        exponents.append((above - below) * horizon / (0.2 * scale) if scale else 0.0)
        scales.append(scale / math.sqrt(max(2 * exponents[-1], 1.0)) or math.inf)
    return max(exponents), scales


def _deviation(
    dynamics: Dynamics,
    axis: int,
    own: Coordinate,
    start: float,
    reached: Any,
    variance: float,
    most: float = math.inf,
    compression: float = 0.0,
) -> float:
    """From the lowest and highest z that each path has `reached`, and the jumps' variance.

    Diffusion adds at `most` so much, and what the drift adds is seen from the points through their `compression`.
    """
    (lo, hi), (bottom, top) = reached[_DRIFT], dynamics.equations.first.domain[axis]
    diffusive = max(lo - reached[_ONE_DEVIATION][0], reached[_ONE_DEVIATION + 1][1] - hi)
    uncertain = C.UNCERTAIN_DRIFT * (reached[_ANY_DRIFT + 1][1] - reached[_ANY_DRIFT][0] - (hi - lo))
    diffusive, shrunk = min(diffusive, most), math.exp(-min(compression, 700.0))
    unit = 1.0 if own.geometric else abs(start) or min(top - bottom, 1.0)
    deviation = max(
        math.sqrt(diffusive**2 + (shrunk * uncertain) ** 2 + variance),
        C.STEERED_DEVIATION * unit * dynamics.steered(axis),
    )
    if not deviation + hi > lo:
        return C.STILL_DEVIATION * unit
    longest = (
        C.LONGEST_PATH
        if diffusive > 0 and len(dynamics.equations.first.continuous) == 1
        else C.LONGEST_PATH_ELSEWHERE
    )
    # Where paths fan out, how far they go in the end says nothing of the scale at their start.
    return max(deviation, shrunk * (hi - lo) / longest * (compression < 1), 1e-7 * abs(start))


def _rates(dynamics: Dynamics, laws: Laws, axis: int, own: Coordinate, line: Array) -> Array:
    x, rates = own.back(line), np.zeros((6, line.size))
    for count, equation in enumerate(dynamics.equations.values()):
        drift = dynamics.values(equation, equation.drift.get(axis), axis, x)
        variance = dynamics.values(equation, equation.volatility.get(axis), axis, x) ** 2
        for jump, law in zip(equation.jumps, laws[equation.name]):
            if isinstance(law, LevyMeasure) and axis in jump.to:
                sizes = 1e-3 * law.scale * np.array([-1.0, 1.0])
                down, up = (dynamics.values(equation, jump.to[axis], axis, x, size=size) for size in sizes)
                variance = variance + ((up - down) / np.ptp(sizes)) ** 2 * law.variance
        for name, (unknown, along) in equation.fields.items():
            if unknown == equation.name and set(along) == {axis} and name in equation.source.names:
                # A drift or a diffusion may be written in the source, as its response to a derivative.
                up, down = (
                    dynamics.values(equation, equation.source, axis, x, **{name: np.float64(step)})
                    for step in (1e-6, -1e-6)
                )
                if len(along) == 1:
                    drift = drift + (up - down) / 2e-6
                else:
                    variance = np.maximum(variance + (up - down) / 1e-6, 0.0)
        new = np.empty_like(rates)
        if drift[0].size == variance[0].size == 1:
            new[:_VOLATILITY], new[_VOLATILITY:_FASTEST] = drift.ravel(), np.sqrt(variance.ravel())
            new[_FASTEST] = np.abs(drift.ravel())
        else:
            variance, mean = dynamics.over_time(variance), dynamics.over_time
            new[_LOW], new[_HIGH] = mean(drift.min(axis=(1, 2))), mean(drift.max(axis=(1, 2)))
            new[_TYPICAL], new[_FASTEST] = (
                mean(drift[:, 0].mean(axis=1)),
                np.abs(drift[:, 0]).max(axis=(1, 2)),
            )
            new[_VOLATILITY], new[_WILD] = (
                np.sqrt(variance[:, 0].mean(axis=1)),
                np.sqrt(variance.max(axis=(1, 2))),
            )
        if count == 0 or not rates.any():
            rates = new
        elif new.any():
            rates[_LOW], rates[_HIGH:] = (
                np.minimum(rates[_LOW], new[_LOW]),
                np.maximum(rates[_HIGH:], new[_HIGH:]),
            )
    if own.geometric:
        rates /= own.unit(x)
        # Itô's term, with either sign: the price's own measure matters as much as the pricing one.
        rates[_LOW] -= 0.5 * rates[_WILD] ** 2
        rates[_HIGH] += 0.5 * rates[_WILD] ** 2
    return rates
