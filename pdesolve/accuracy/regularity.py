"""What the form of a problem says about its error, before any level is solved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..autogrid.sampling import sample
from ..autogrid.survey import Survey
from ..grids.features import JUMP
from ..operators.levy_measure import LevyMeasure
from ..schemes.discretization import Discretization
from ..schemes.exponential import TAIL
from ..spec.equation import Equation

#: A Lévy measure of activity Y > 1 has a compensating drift that grows as the cells shrink, which takes (Y − 1)/2 off
#: the order. Extrapolation then leaves up to Y − 1 times this share of its correction.
_UNBOUNDED_DRIFT = 0.7
#: Whatever Y, the small jumps leave an error of order 3 − Y, of which extrapolation at order 2 leaves about this share.
_SMALL_JUMPS = 0.1
#: Below Y = 1, jumps hardly damp the ripples that a drift sheds from a kink, and those fade at no steady order. So
#: 1 − Y times this share stays in doubt, if a volatility gives under this share of the deviation.
_UNDAMPED, _BARE = 1.0, 0.1
#: A mixed difference is not monotone, and what a steered drift gains from its ripples fades late. Extrapolation can
#: then be off by this share of its correction, times the square of the correlation.
_RECTIFIED = 0.5
#: Where a variance lingers near 0, kinks stay sharp, and what the first steps make of them fades late too.
_QUIET = 0.5


class Regularity(NamedTuple):
    """What the problem's form says about how its error behaves."""

    #: Whether a free boundary or a switching control leaves an irregular error; and whether it is the former.
    rough: bool = False
    obstacle: bool = False
    #: Whether the data make an error of first order likely.
    first_order: bool = False
    #: What the error from refinement is multiplied by.
    caution: float = 1.0
    #: The relative error allowed to the iterations within steps.
    slack: float = 0.0
    #: The order in space.
    order: int = 2
    #: The share of an extrapolation's correction that stays in doubt, as the error has a part of somewhat lower order.
    doubt: float = 0.0
    #: Whether a coefficient or an obstacle jumps off the nodes.
    ragged: bool = False
    #: Whether a control or a coefficient follows the slope across a jump in the data, which leaves an error of h² ln h.
    logarithmic: bool = False
    #: The share of an extrapolation's correction that may be a late-fading error, until five levels show otherwise.
    late: float = 0.0
    #: Whether every free boundary is a singular control's curve, across which u″ is continuous too (Dumas, 1991).
    super_contact: bool = False
    #: The axes that diffuse.
    diffusing: tuple[int, ...] = ()

    @property
    def depth(self) -> int:
        """The levels that an estimate needs. At second order the value is an extrapolation, which takes one more."""
        return 4 if self.order == 2 else 3


def _steered_correlation(survey: Survey) -> float:
    """The strongest correlation of an axis that a control steers, in an equation that is linear otherwise."""
    sizes = [
        np.nan_to_num(np.abs(sample(given, e, survey.equations, survey.lines[name]))).max()
        for name, e in survey.equations.items()
        for pair, given in e.correlation.items()
        if not e.fully_nonlinear and any(map(e.steers, pair))
    ]
    return float(min(max(sizes, default=0.0), 1.0))


def _switches_a_rate(survey: Survey) -> bool:
    """Whether a stationary policy turns a discount or an intensity on and off.

    A high one holds u as an obstacle would, up to an edge that stands between two nodes. No extrapolation is safe then.
    """
    return any(
        e.stationary and search.tabulated and e.controls_any([e.discount, *[j.intensity for j in e.jumps]])
        for e, search in ((survey.equations[name], own) for name, own in survey.searches.items())
    )


def _levy_doubt(survey: Survey) -> float:
    """The share of an extrapolation's correction that Lévy measures leave in doubt."""
    doubts = [0.0]
    for name, equation in survey.equations.items():
        for jump, law in zip(equation.jumps, survey.laws[name]):
            if isinstance(law, LevyMeasure):
                bare = any([_brownian_share(survey, equation, axis) < _BARE for axis in jump.to])
                excess = law.activity - 1
                doubts.append(_SMALL_JUMPS + max(_UNBOUNDED_DRIFT * excess, -_UNDAMPED * bare * excess))
    return max(doubts)


def _brownian_share(survey: Survey, equation: Equation, axis: int) -> float:
    """What the volatility alone gives of an axis's deviation, around the points."""
    if axis not in equation.volatility:
        return 0.0
    envelope, lines = survey.envelopes[axis], survey.lines[equation.name]
    given = sample(equation.volatility[axis], equation, survey.equations, lines)
    noise = np.median(np.abs(given / envelope.coordinate.unit(lines[equation.axes[axis]])))
    return float(noise) * survey.memory**0.5 / max(envelope.deviations)


def regularity_of(survey: Survey, base: Discretization, slack: float) -> Regularity:
    """For levels that refine this base, whose iterations may take this relative `slack`."""
    equations, features = survey.equations.values(), survey.features
    # Where a jump in the data meets a controlled diffusion, no value at the node is right to second order.
    steered, obstacle = any([e.fully_nonlinear for e in equations]), any([e.constrained for e in equations])
    iterates = any([e.sets or e.jumps or e.reads or e.choices or e.interventions for e in equations]) or (
        obstacle and base.dimensions > 1
    )
    # A jump that falls elsewhere in its cell on each level leaves an irregular error, the more so in a coefficient.
    # So does a pillar in its step.
    oblique = features.oblique == JUMP and base.order == 2
    # Nor does a coefficient that reads the slope there stay bounded, or a control that follows it.
    sloped = survey.equations.reads_slopes or any(survey.guesses.values())
    # Uncorrected, a push across two axes is of first order, with an error of second order that may hide it.
    slanted = any([e.slanted for e in equations]) and not base.corrected
    ragged = any([found.ragged for found in survey.along])
    creased = any([own in e.operator for found in survey.along for own in found.slanting for e in equations])
    jumping = JUMP in (features.anchored, features.oblique)
    # An intervention cuts rough data between the nodes, and on every date at about the same place. If it
    # lands on an oblique kink, the nearest node is a share of a cell off.
    lifted = not survey.equations.first.stationary and any(
        [e.interventions and (features.anchored or features.oblique or e.events) for e in equations]
    )
    stiff = base.dimensions == 1 and _switches_a_rate(survey)
    return Regularity(
        rough=steered or obstacle or any([e.sets or e.choices for e in equations]),
        obstacle=obstacle,
        first_order=slanted
        or (lifted and bool(features.oblique))
        or (ragged and obstacle)
        or ((steered or sloped) and features.anchored == JUMP),
        caution=3.0
        if ragged or (steered and oblique) or stiff
        else 1.0 + bool(oblique or slanted or creased or base.averages or lifted),
        ragged=ragged,
        late=max(
            _RECTIFIED * _steered_correlation(survey) ** 2 if jumping else 0.0,
            _QUIET * any([found.quiet for found in survey.along]),
        ),
        super_contact=base.dimensions > 1
        and obstacle
        and all([not e.obstacles and all([r.singular for r in e.interventions]) for e in equations]),
        logarithmic=bool(survey.searches or sloped) and features.anchored == JUMP,
        slack=slack * (TAIL if base.scheme.exponential else iterates),
        order=base.order,
        diffusing=tuple([axis for axis, own in enumerate(survey.envelopes) if own.diffuses]),
        doubt=max(_levy_doubt(survey), stiff),
    )
