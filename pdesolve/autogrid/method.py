"""Which scheme and which order suit a problem."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterable

import numpy as np

from ..errors import ProblemError, suggest
from ..grids.features import JUMP, KINK
from ..operators.jumps import spanned_axes
from ..operators.size_law import SizeLaw
from ..schemes.catalogue import SCHEMES, STATIONARY, Method
from ..spec.equation import SAME_TIME, Equation
from ..spec.parts import Dirichlet, Neumann
from ..spec.unknowns import Equations
from . import constants as C
from .sampling import sample
from .survey import Survey


def scheme_for(
    equations: Equations, name: str | None, order: int | None = None, refining: bool = True
) -> Method:
    """The named scheme, or by default the fastest that is safe."""
    if name is not None and (not isinstance(name, str) or name not in SCHEMES):
        raise ProblemError(f"Unknown scheme {name!r}. {suggest(name, SCHEMES)}")
    if (order or 2) > 2 and (
        name == "implicit" or any(e.constrained or e.fully_nonlinear for e in equations.values())
    ):
        raise ProblemError(
            f'order={order} is not monotone, as obstacles, a controlled diffusion and the scheme "implicit" need. '
            "Leave order out."
        )
    if (order or 2) > 2 and (reason := _bars_high_order(equations)):
        raise ProblemError(f"order={order} is not supported with a {reason}. Leave order out.")
    intervening, axes = any(e.interventions for e in equations.values()), len(equations.first.continuous)
    if name and SCHEMES[name].split and intervening:
        raise ProblemError(f'The scheme "{name}" is not supported with an Impulse or a Singular control.')
    if name == "exponential" and (reason := _bars_exponentials(equations)):
        raise ProblemError(f'The scheme "exponential" is for linear equations, and takes no {reason}.')
    if name is None and ((order or 2) > 2 or axes > 3) and not _bars_exponentials(equations):
        name = "exponential"
    if name is None and any(equation.fully_nonlinear for equation in equations.values()):
        # Only a monotone scheme is sure to reach the viscosity solution (Barles and Souganidis, 1991).
        name = "implicit"
    if equations.first.stationary:
        return SCHEMES[name] if name and SCHEMES[name].monotone else STATIONARY
    if name is None and any(equation.constrained for equation in equations.values()):
        name = "bdf2"  # An obstacle roughens the solution at every step, which BDF2 damps and Crank–Nicolson does not.
    if name is None and equations.first.discrete and any(e.sets for e in equations.values()) and axes < 2:
        name = "bdf2"  # A controlled intensity can be stiff.
    if name is None and any(jump.density for equation in equations.values() for jump in equation.jumps):
        name = "crank-nicolson"  # ADI would take the jumps explicitly, and apart from the drift that they cancel.
    # Only the fused ADI passes take controls.
    fused = (order or 2) == 2 and len(equations.first.axes) <= 3
    if name is None and axes > 1 and (fused or not any(e.sets for e in equations.values())):
        return _splitting(axes) if refining else SCHEMES["hundsdorfer-verwer"]
    return SCHEMES[name or "crank-nicolson"]


def _splitting(axes: int) -> Method:
    """The ADI scheme of a solve to a tolerance. A small θ has a small error, but is stable on two axes only."""
    return SCHEMES["modified-craig-sneyd" if axes == 2 else "hundsdorfer-verwer"]


def _bars_high_order(equations: Equations) -> str:
    """What, if anything, the corrections for rough data and the wide stencils cannot take."""
    if equations.first.discrete:
        return "Discrete axis"
    if any(jump.density for equation in equations.values() for jump in equation.jumps):
        return "Levy measure"
    return "decision on a date" * any(event.decision.sets for e in equations.values() for event in e.events)


def _bars_exponentials(equations: Equations) -> str:
    """What, if anything, keeps a step from being the exponential of a known operator."""
    for equation in equations.values():
        for reason, present in (
            ("control", equation.sets),
            ("obstacle", equation.constrained),
            ("coefficient or jump that reads an unknown", equation.reads),
            ("jump whose landing point names t", equation.jumps_move),
            ("stationary equation", equation.stationary),
        ):
            if present:
                return reason
    return ""


def attempts(
    survey: Survey, times: Iterable[float], rtol: float, name: str | None, order: int | None
) -> list[tuple[Method, int]]:
    """The schemes and orders that a solve to a tolerance tries in turn."""
    equations = survey.equations
    usual = scheme_for(equations, name, order), order or 2
    if order is None and name in (None, "exponential") and _suits_high_order(survey, times, rtol):
        return [(SCHEMES["exponential"], 6), usual]
    if name is None and usual[0].monotone and _is_classical(survey):
        axes = len(survey.continuous)
        return [(_splitting(axes) if axes > 1 else SCHEMES["crank-nicolson"], 2), usual]
    if name is None and usual[0].name == "crank-nicolson" and is_graded(equations):
        # The first graded steps are as short as a cell's square, and so Rannacher's leave a share of a jump for ever.
        jumps = JUMP in (survey.features.anchored, survey.features.oblique)
        usual = SCHEMES["bdf2"] if jumps else usual[0], usual[1]
    plain = not any(
        e.sets or e.reads or e.interventions or any(j.density for j in e.jumps) for e in equations.values()
    )
    if name is None and usual[0].two_step and plain and len(survey.continuous) > 1 and len(survey.along) <= 3:
        # Splitting an obstacle off is of first order in time, but its steps are fifty times cheaper.
        return [(_splitting(len(survey.continuous)), 2), usual]
    return [usual]


def may_filter(survey: Survey, name: str | None) -> bool:
    """Whether BDF2 may go on from where the monotone scheme becomes dear. A jump in the data would waste its order."""
    equations, features = survey.equations, survey.features
    return (
        name is None
        and scheme_for(equations, None).monotone
        and not equations.first.stationary
        and JUMP not in (features.anchored, features.oblique)
        and not _jumps_at_a_face(survey)
    )


def _jumps_at_a_face(survey: Survey) -> bool:
    """Whether a Dirichlet value differs from the terminal data beside it, which is a jump in the data too."""
    for name, equation in survey.equations.items():
        for axis, side in itertools.product(range(len(equation.axes)), (0, 1)):
            if (end := equation.ends[axis][side]) and end.value and end.kind is Dirichlet:
                face = {**survey.lines[name], "t": np.float64(equation.horizon)}
                place, inside = equation.domain[axis][side], survey.envelopes[axis].scenarios[0]
                given, data, usual = (
                    sample(own, equation, survey.equations, face | {equation.axes[axis]: np.float64(x)})
                    for own, x in (
                        (end.value, place),
                        (equation.terminal, place),
                        (equation.terminal, inside),
                    )
                )
                if not np.all(np.abs(given - data) <= 1e-9 * (np.abs(data) + np.abs(usual))):
                    return True
    return False


def may_coarsen_jumps(survey: Survey) -> bool:
    """Whether jumps should read u on fewer nodes.

    A density that is not smooth, or a table's kinks, then make the error irregular. That costs more levels than it
    saves time on a line, and on more axes if the data jump too.
    """
    laws = [law for own in survey.laws.values() for law in own if isinstance(law, SizeLaw)]
    smooth = all([law.discrete or law.smooth for law in laws])
    if len(survey.continuous) == 1:
        return smooth and not survey.along[-1].knots
    return smooth or JUMP not in (survey.features.anchored, survey.features.oblique)


def has_stiff_jumps(survey: Survey, scheme: Method) -> bool:
    """Whether jumps are better solved for directly. Iterating on them contracts by only λ/(λ + 1/step).

    With no horizon the discount takes the place of 1/step, and there may be none.
    """
    equations, first = survey.equations.values(), survey.equations.first
    jumps, moving = (
        max([e.jumps for e in own], default=0.0) for own in (survey.envelopes, survey.continuous)
    )
    if len(survey.continuous) <= 1:
        limit = C.STIFF_JUMPS * (first.discount.constant != 0 if first.stationary else C.STEPS)
        return jumps > limit and not (scheme.split or scheme.exponential)
    # On a plane they fill the factors: a little if they change the regime, and wholly if they spread over both axes.
    affordable = math.prod([own.nodes.size for own in first.discrete.values()]) <= C.DIRECT_REGIMES and all(
        [jump.size is None or len(spanned_axes(jump, e)) == 1 for e in equations for jump in e.jumps]
    )
    plane = first.stationary and survey.refining and len(survey.continuous) == 2
    return plane and affordable and (moving > C.STIFF_PLANE if moving else jumps > 0)


def switches_on_u(equations: Equations) -> bool:
    """Whether a coefficient may jump as an unknown passes a level. No scan can say where or when that is."""
    return any(
        [
            own.switches and any(map(e.field, own.names))
            for e in equations.values()
            if e.fields
            for own in e.operator
        ]
    )


def is_graded(equations: Equations) -> bool:
    """Graded steps cost a factorisation each, so they are for the problems that need one anyway."""
    return any([e.constrained or e.sets or e.fields for e in equations.values()])


def singular_grading(survey: Survey, scheme: Method) -> int:
    """The grading of the steps if one unknown reads the slope of another's kink or jump, and else 0.

    A jump's squared slope earns √t in the first t, which a fourth power makes an error of second order. A third would
    leave order 3/2, which no extrapolation expects. Steps that grow so fast suit only ADI with θ ≠ ½, which damps
    stiff modes: Crank–Nicolson would leave some for ever, and BDF2 errs greatly where each step is many times the last.
    """
    if not (survey.refining and survey.equations.shares_slopes and scheme.split and scheme.theta != 0.5):
        return 0
    return {KINK: 3, JUMP: 4}.get(survey.features.anchored, 0)


def initial_layer(survey: Survey) -> float:
    """The time within which the narrowest features of the data fade. By then a control has made the most of them."""
    times = [math.inf]
    for name, equation in survey.equations.items() if survey.refining else ():
        for axis, volatility in equation.volatility.items() if equation.sets else ():
            found = survey.along[axis]
            gaps = [(a, b - a) for a, b in itertools.pairwise(found.anchors) if found.anchored]
            for x, width in (*gaps, *found.bumps):
                point = {**survey.lines[name], equation.axes[axis]: np.float64(x + 0.5 * width)}
                noise = np.median(np.abs(sample(volatility, equation, survey.equations, point)))
                times.append(float(width / (C.CLOSE_FEATURES * noise)) ** 2)
    return max(np.nanmin(times), C.SHORTEST_LAYER * survey.memory)


def _is_classical(survey: Survey) -> bool:
    """Whether the data are smooth and the coefficients continuous. A scheme then need not be monotone to converge."""
    equations = survey.equations.values()
    rough = [found.anchored or found.oblique or found.discontinuous or found.ragged for found in survey.along]
    bounded = any(
        e.constrained or any(end and end.kind is Neumann for pair in e.ends for end in pair)
        for e in equations
    )
    return len(rough) <= 3 and not (
        any(rough) or bounded or survey.equations.first.stationary or _jumps_at_a_face(survey)
    )


def _suits_high_order(survey: Survey, times: Iterable[float], rtol: float) -> bool:
    """Whether a solve to a tolerance should first try exponential steps at sixth order."""
    equations = survey.equations
    if _bars_exponentials(equations) or _bars_high_order(equations) or not equations.first.horizon:
        return False
    # With more than three axes, second order could not afford its nodes.
    return len(survey.along) > 3 or (
        _pays(survey, rtol) and _is_smooth(survey) and _has_settled(equations, times)
    )


def _pays(survey: Survey, rtol: float) -> bool:
    """Fewer nodes gain nothing if a level's cost is in setting it up, or in its many steps or its jumps."""
    equations, (first, *others) = survey.equations.values(), survey.along
    if len(survey.in_time.breaks) + len(survey.in_time.stops) > C.HIGH_ORDER_BREAKS:
        return False
    if rtol < C.TIGHT or len(others) > 1:
        return True
    if any([equation.jumps or _is_explosive(survey, equation) for equation in equations]):
        return False
    renewed = (first.renewed or first.stirred) and survey.periods >= C.MANY_PERIODS
    return bool(others or (renewed and not any([equation.time_dependent for equation in equations])))


def _is_explosive(survey: Survey, equation: Equation) -> bool:
    """Whether a volatility reads a lognormal axis that spreads widely, as SABR's. A far corner is then very stiff."""
    return any(
        envelope.coordinate.geometric and envelope.deviations[0] > C.STIFF_DEVIATION
        for axis, own in equation.volatility.items()
        for other, envelope in enumerate(survey.envelopes)
        if other != axis and equation.axes[other] in own.names
    )


def _is_smooth(survey: Survey) -> bool:
    """Whether u should be smooth on the scale of a coarse grid, once it has diffused."""
    if any(survey.rests.values()):
        return False
    for axis, (envelope, found) in enumerate(zip(survey.envelopes, survey.along)):
        if found.creased or envelope.scales or envelope.transport > C.HIGH_ORDER_TRANSPORT:
            return False
        for equation in survey.equations.values():
            if axis in equation.drift and not envelope.diffuses:
                return False
            # Data seldom agree with a boundary condition to high order, and no correction reaches their corner.
            ends = envelope.coordinate.forward(np.array(equation.domain[axis])).tolist()
            if any(
                end and end.value and z == cut
                for end, z, cut in zip(equation.ends[axis], ends, envelope.truncation)
            ):
                return False
    return True


def _has_settled(equations: Equations, times: Iterable[float]) -> bool:
    """Whether u has diffused at every kept time. The tolerance watches over t = 0, but not over the others."""
    horizon = equations.first.horizon
    restarts = sorted(
        {horizon, *[event.time for equation in equations.values() for event in equation.events]}
    )
    age = lambda time: restarts[bisect.bisect(restarts, time - SAME_TIME * horizon)] - time
    return age(0.0) > SAME_TIME * horizon and all(age(time) >= C.SETTLED * horizon for time in times if time)


def sweep_order(equations: Equations) -> tuple[str, ...]:
    """The axes, with those whose coefficients read other axes last, where ADI solves along them first.

    Such a coefficient, as SABR's volatility, can be astronomically large in a far corner. Its explicit part then is
    too, and must be damped along its own axis before a solve along another spreads it toward the points.
    """
    axes = equations.first.axes

    def others(name: str) -> int:
        movers = [
            given[axes.index(name)]
            for e in equations.values()
            for given in (e.drift, e.volatility)
            if axes.index(name) in given
        ]
        return len({other for mover in movers for other in mover.names if other in axes} - {name})

    def rank(name: str) -> tuple[bool, bool, int]:
        # Interventions are relaxed by lines along the last axis, which is exact if no other one diffuses.
        relaxed = any(e.interventions and axes.index(name) in e.volatility for e in equations.values())
        return axes.index(name) not in equations.first.discrete, relaxed, others(name)

    return tuple(sorted(axes, key=rank))
