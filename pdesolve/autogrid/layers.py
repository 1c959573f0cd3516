"""The thin layers that u has beside a kink, a jump or an end, though the data have none."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from .._types import Arguments
from ..grids.features import JUMP
from ..operators.controls import extremes
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from . import constants as C
from .envelope import Envelope
from .features import AxisFeatures
from .sampling import sample


def layers_of(
    equations: Equations, axis: int, envelope: Envelope, features: AxisFeatures
) -> list[tuple[float, float]]:
    """The narrow features, as position and width, of an equation that responds to the slope of rough data.

    What one unknown makes of another's slope is singular at each anchor, and the more so by a square-root end, where
    the data are slow to smooth. A wider layer at a jump does on a line, where levels are cheap, and for an unknown
    that reads its own slope, as Newton's method struggles in a thin one.
    And a steered drift feeds on the ripples of central differences, which a jump sheds until its cells are shorter
    than σ²/μ. On a line, upwinding prevents those.
    """
    coordinate, several = envelope.coordinate, len(equations.first.continuous) > 1
    anchors = coordinate.forward(np.array(features.anchors)).tolist() * bool(features.anchored)
    layers = []
    if equations.shares_slopes and several:
        layers = [(z, C.SHARED_JUMP if features.anchored == JUMP else C.SHARED_KINK) for z in anchors]
        if coordinate.square_root:
            layers += [(z, C.SHARED_END) for z in envelope.truncation if z in coordinate.limits]
    elif features.anchored == JUMP and equations.reads_slopes:
        layers = [(z, C.SLOPED_JUMP) for z in anchors]
    elif features.anchored == JUMP and several and equations.first.steers(axis):
        layers = [(z, C.STEERED_JUMP / min(max(envelope.peclet, 1.0), C.STEEPEST) ** 2) for z in anchors]
    return _spanned(envelope, layers)


def end_layers(
    equations: Equations, lines: Mapping[str, Arguments], axis: int, envelope: Envelope
) -> list[tuple[float, float]]:
    """Those by a boundary condition that a control can keep the state away from, or drive it to.

    With a volatility that it can turn off, u rises from the end as a small power. With an intervention, the whole
    region in which the state is left alone can lie within the first cell. Either way, levels would agree.
    """

    def evades(equation: Equation, end: float) -> bool:
        if any([axis in rule.to for rule in equation.interventions]):
            return True
        if not ((noise := equation.volatility.get(axis)) and equation.controls_any([noise])):
            return False
        point = {name: x[:1] for name, x in lines[equation.name].items() if name not in equation.sets}
        point |= {**extremes(equation.sets, zero=True), equation.axes[axis]: np.full(1, end)}
        sizes = np.abs(sample(noise, equation, equations, point))
        return bool(sizes.min() < C.QUIETED * sizes.max())

    ends = {
        end
        for equation in equations.values()
        for end, stated in zip(equation.domain[axis], equation.ends[axis])
        if stated and stated.value and not equation.correlation and evades(equation, end)
    }
    places = envelope.coordinate.forward(np.array(sorted(ends))).tolist()
    return _spanned(envelope, [(z, C.END_LAYER) for z in places if math.isfinite(z)])


def _spanned(envelope: Envelope, layers: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """From each one's z and share of a deviation, its position and width."""
    coordinate, widths = envelope.coordinate, [(z, share * envelope.deviation(z)) for z, share in layers]
    spans = [
        coordinate.back(min(z, coordinate.limits[1] - width) + np.array([0, width])) for z, width in widths
    ]
    return [(float(lo), float(hi - lo)) for lo, hi in spans]


def killing_layers(
    equations: Equations, lines: Mapping[str, Arguments], axis: int, features: AxisFeatures
) -> list[tuple[float, float]]:
    """Where a discount or an intensity jumps to a rate λ, u changes within σ/√(2λ).

    Cells that are far longer all make a barrier of it, and agree.
    """
    layers, x = [], np.array(features.anchors)[:, np.newaxis]
    for name, equation in equations.items() if features.discontinuous and x.size else ():
        rates = features.discontinuous.intersection(
            [equation.discount, *[j.intensity for j in equation.jumps]]
        )
        for given, side in itertools.product(rates if axis in equation.volatility else (), (-1, 1)):
            beside = x + side * (
                1e-9 * np.abs(x) + 1e-9 * np.abs(lines[name][equation.axes[axis]] - x).mean()
            )
            point = {**lines[name], equation.axes[axis]: beside}
            rate, noise = (
                sample(own, equation, equations, point) + 0 * x for own in (given, equation.volatility[axis])
            )
            widths = np.median(np.abs(noise) / np.sqrt(2 * np.abs(rate)), axis=1).tolist()
            layers += [own for own in zip(features.anchors, widths) if 0 < own[1] < np.inf]
    return layers


def quiet_layers(
    equations: Equations,
    lines: Mapping[str, Arguments],
    axis: int,
    envelopes: Sequence[Envelope],
    features: AxisFeatures,
    memory: float,
) -> list[tuple[float, float]]:
    """Where a variance lingers near 0, as Heston's does far beyond Feller's condition, many paths hardly diffuse.

    The kinks then stay sharp. If none lies across this axis, nodes gather where those paths end: the law peaks there.
    """
    own, layers = envelopes[axis], []
    for (name, equation), other in itertools.product(equations.items(), range(len(envelopes))):
        along, noise = equation.axes[other], equation.volatility.get(axis)
        if not (other != axis and envelopes[other].coordinate.square_root and noise and along in noise.names):
            continue
        typical = functools.partial(_median, equation, equations, lines[name])
        if (quiet := _lingering(typical, equation, other, envelopes[other], memory)) is None:
            continue
        at = functools.partial(_beside, typical, {along: quiet}, equation.axes[axis])
        ends = own.coordinate.back(np.array(own.starts)).tolist()
        if not features.anchors:
            far = own.coordinate.far
            ends = [
                float(far.back(far.forward(x) + at(equation.drift.get(axis), x) / far.unit(x) * memory))
                for x in ends
            ]
        layers += [(x, abs(at(noise, x)) * memory**0.5) for x in {*(features.anchors or ends)}]
    return layers


def _beside(
    typical: Callable[..., float], others: Mapping[str, float], name: str, given: Coefficient | None, x: float
) -> float:
    return typical(given, {**others, name: x})


def _median(
    equation: Equation,
    equations: Equations,
    lines: Arguments,
    given: Coefficient | None,
    at: Mapping[str, float],
) -> float:
    point = {**lines, **{name: np.float64(x) for name, x in at.items()}}
    return float(np.median(sample(given, equation, equations, point))) if given else 0.0


def _lingering(
    typical: Callable[..., float], equation: Equation, axis: int, envelope: Envelope, memory: float
) -> float | None:
    """The mean of a square-root axis along its quiet paths, if that is far nearer its end than usual.

    With the drift b at the end and the volatility ξ√v, the integral of v is about ((v + bT)/(ξZ))² for a normal Z.
    That is the time at which a Brownian motion first passes v + bT.
    """
    along, usual, end = equation.axes[axis], envelope.scenarios[0], envelope.coordinate.origin
    spread = typical(equation.volatility.get(axis), {along: usual}) ** 2 * memory
    passage = min(np.square(envelope.starts)) + abs(typical(equation.drift.get(axis), {along: end})) * memory
    least = (passage / C.SCENARIO) ** 2
    return end + least / spread * (usual - end) if 0 < least < C.NARROW**2 * spread else None
