"""The further scans of a solve to a tolerance: for spikes, and for pieces in landing points and boundary values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .._types import Arguments, Array
from ..grids.features import JUMP, Features, find_features
from ..grids.spikes import find_spikes
from ..operators.levy_measure import LevyMeasure
from ..operators.size_law import SizeLaw
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from ..spec.rules import EventRule, JumpTerm
from ..spec.unknowns import Equations
from . import constants as C
from .lines import along_lines, even_shares, line_count, scannable

#: What a scan found, the function that it sampled, and on how many lines.
Scan = tuple[Features, Callable[[Array, Array], Any], int]


def moves_along(rules: Sequence[EventRule | JumpTerm], along: str) -> list[Coefficient]:
    """The distinct landing points that may have pieces along an axis, and are no matter of choice."""
    fixed = [own for own in rules if isinstance(own, JumpTerm) or not own.decision.sets]
    moves = {move.identity: move for own in fixed for move in own.to.values() if along in move.names}
    pieced = [move for move in moves.values() if not move.algebraic]
    return pieced[:: len(pieced) // C.EVENT_SCANS + 1]


def scan_for_jumps(
    equation: Equation,
    equations: Equations,
    along: str,
    points: Array,
    known: Sequence[float],
    move: Coefficient,
    lines: Arguments,
) -> Scan:
    """Where a landing point or a boundary value jumps. The error of their kinks is of second order, and shows."""
    count = line_count(move.names, along)
    on_lines = along_lines(scannable(move, equation, equations), move.names, along, lines)
    found = find_features(on_lines, points, count, known, C.COEFFICIENT_ANCHORS)
    with_spikes((found, on_lines, count), [move], points)
    jumps = {x: kind for x, kind in found.aligned.items() if kind == JUMP}
    return Features(jumps, rest=JUMP * (found.rest == JUMP and "size" not in move.names)), on_lines, count


def with_spikes(scan: Scan, written: Sequence[Coefficient], points: Array) -> Scan:
    """Add what lies between the scan's `points`, at a number with which one of these coefficients is `written`."""
    found, on_lines, lines = scan
    for given in (own for own in written if not own.algebraic and found.count <= C.TABLE):
        known = [*found.aligned, *[x for x, _ in found.narrow]]
        for x, reach in find_spikes(on_lines, lines, given.mentions, points, known)[: C.DATA_ANCHORS]:
            closer = Features({x: JUMP})
            if reach:
                around = x + 8 * reach * (even_shares(C.SAMPLES) - 0.5)
                closer = find_features(on_lines, around, lines, (), C.DATA_ANCHORS)
            found.aligned |= closer.aligned
            found.narrow += closer.narrow or [(x, reach)] * (not closer.aligned)
            found.flat = False
    return scan


def with_cuts(jump: JumpTerm, law: SizeLaw | LevyMeasure, lines: Arguments) -> SizeLaw | LevyMeasure:
    """The law of a jump's size, cut wherever the landing point kinks or jumps at one size from every state."""
    if not isinstance(law, SizeLaw) or law.discrete:
        return law
    cuts, sizes = set[float](), law.spread(even_shares(C.SAMPLES))
    for move in (own for own in jump.to.values() if "size" in own.names and not own.algebraic):
        on_lines, count = (
            along_lines(move.unchecked, move.names, "size", lines),
            line_count(move.names, "size", 3),
        )
        found = find_features(on_lines, sizes, count, (), C.DATA_ANCHORS)
        cuts.update(with_spikes((found, on_lines, count), [move], sizes)[0].aligned)
    return SizeLaw(jump.size, sorted(cuts)) if cuts else law
