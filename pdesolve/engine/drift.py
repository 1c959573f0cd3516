"""What the drift asks of a grid: upwinding where it outruns the diffusion, and a condition where it leaves."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from ..errors import ProblemError
from ..schemes.catalogue import Scheme
from ..schemes.table import DIFFUSION, DISCOUNT, DRIFT, SHARE, SPAN, Terms
from ..spec.controls import Interval
from .mesh import Mesh

#: By a square-root end a fixed number of nodes is upwinded, which is an error of second order like any other.
_ROOT_NODES = 8


class Upwinding:
    """Adds the least diffusion that keeps both neighbours' weights non-negative.

    Parameters
    ----------
    dose
        1 as a rule; 0 for central differences; 2 to add twice as much to a real diffusion, and see the effect.

    Attributes
    ----------
    widespread
        Whether it was needed on much of the grid, which leaves an error of first order.
    smeared
        Whether it has swamped a real diffusion. Levels then converge, for a while, to
        the limit without that diffusion, and comparing them does not show it.
    """

    def __init__(self, mesh: Mesh, scheme: Scheme, dose: float) -> None:
        self.mesh, self.dose = mesh, dose
        self.widespread = self.smeared = False
        equation = mesh.equation
        self._responsive = equation.name in equation.reads or any(
            isinstance(given, Interval) for given in equation.sets.values()
        )
        self._spans = []
        for axis, (slot, size) in enumerate(zip(mesh.slots, mesh.shape)):
            spans = mesh.stencil.weights[slot, SPAN : SPAN + 2, :size].copy()
            wanted = dose > 0 and self._wanted(axis, scheme)
            if not wanted:
                # The node beside an extrapolating end always is, or the two could feed each other's ripples.
                lo, hi = (1 + (kind in ("far", "linear")) for kind in mesh.kinds[axis])
                spans[:, lo:-hi] = 0.0
            self._spans.append((mesh.along(axis, spans[0]), mesh.along(axis, spans[1]), wanted))

    @property
    def undamped(self) -> list[bool]:
        """For each axis, whether central differences carry ripples along it with nothing to damp them."""
        reaches, drifts = self.mesh.survey.reaches, self.mesh.equation.drift
        return [
            not wanted and axis in drifts and not reaches[axis].diffuses
            for axis, (_, _, wanted) in enumerate(self._spans)
        ]

    def _wanted(self, axis: int, scheme: Scheme) -> bool:
        """With several axes, one's diffusion smooths along the others too, and upwinding would only cost an order."""
        equation, survey = self.mesh.equation, self.mesh.survey
        if len(equation.axes) == 1 or scheme.monotone:
            return True
        drift, reach = equation.drift.get(axis), survey.reaches[axis]
        if drift is None:
            return False
        # Howard's iteration needs non-negative weights; ADI does without, as its steps are short.
        steered = not scheme.split and (
            equation.controls_any([drift]) or (bool(equation.sets) and reach.diffuses)
        )
        # By a square-root end, central weights make a diagonal negative, and an obstacle then has false solutions.
        pinched = bool(equation.obstacles()) and reach.chart.kind in ("root", "arc")
        alone = set(drift.names).isdisjoint(set(equation.axes) - {equation.axes[axis]})
        return steered or pinched or (alone and not reach.diffuses and bool(survey.anchors[axis]))

    def apply(self, terms: Terms, slopes: list[Terms]) -> None:
        """Change the diffusions in place, by enough for the whole of a ball with these slopes."""
        for axis, (slot, (rising, falling, wanted)) in enumerate(zip(self.mesh.slots, self._spans)):
            drift, swing = terms.get(DRIFT + slot), _swing(slopes, DRIFT + slot)
            if swing is not None:
                drift = terms.get(DRIFT + slot, 0.0)
                needed = np.maximum((drift + swing) * rising, (drift - swing) * falling)
            elif drift is not None:
                needed = np.maximum(drift * rising, drift * falling)
            else:
                continue
            if wanted and self._responsive and np.ndim(drift) >= len(self.mesh.shape) - axis:
                needed = np.maximum(needed, self._parting(axis, drift) * rising)
            diffusion = terms.get(DIFFUSION + slot, 0.0)
            short = needed > diffusion
            if not short.any():
                continue
            terms[DIFFUSION + slot] = np.maximum(diffusion, needed)
            if wanted:
                self.widespread = self.widespread or np.count_nonzero(short) > 0.25 * short.size
                swamped = short & (diffusion > 0) & self._counted(axis)
                self.smeared = self.smeared or bool(swamped.any())
                if self.dose > 1:
                    terms[DIFFUSION + slot] += (self.dose - 1) * swamped * (needed - diffusion)

    def _parting(self, axis: int, drift: Array) -> Array:
        """The neighbours' speed, at nodes from which they drift apart.

        A drift that follows the slope can be zero at a symmetric kink, which would then stand for ever.
        """
        speed = np.zeros(drift.shape)
        before, after = (drift[self.mesh.index(axis, part)] for part in (slice(None, -2), slice(2, None)))
        speed[self.mesh.index(axis, slice(1, -1))] = np.maximum(np.minimum(-before, after), 0.0)
        return speed

    def _counted(self, axis: int) -> Any:
        if self.mesh.survey.reaches[axis].chart.kind not in ("root", "arc"):
            return True
        return self.mesh.along(axis, np.arange(self.mesh.shape[axis]) >= _ROOT_NODES)


def tame_growth(mesh: Mesh, terms: Terms, step: float) -> None:
    """Cap the drift at a cut end, in place, where a step could not follow the growth that it causes.

    Such an end lets u grow as a price does, at the price's rate less the discount. In an extreme corner of the
    grid, this can put an implicit step on its pole. The cap lifts as the steps shorten.
    """
    for axis, slot in enumerate(mesh.slots):
        for side in (0, 1) if DRIFT + slot in terms else ():
            drift, slope = terms[DRIFT + slot], mesh.outgrowth(axis, side)[0]
            if not slope or mesh.kinds[axis][side] != "far":
                continue
            edge = drift[mesh.edge(axis, side)] if drift.ndim >= len(mesh.shape) - axis else drift
            if (edge.max() if side else edge.min()) * slope * step > 0.5:
                most = 0.5 / step + mesh.stencil.weights[slot, SHARE, 0] * np.maximum(
                    terms.get(DISCOUNT, 0.0), 0.0
                )
                at_end = mesh.along(axis, mesh.nodes[axis] == mesh.nodes[axis][-side])
                terms[DRIFT + slot] = np.where(at_end & (drift * slope > most), most / slope, drift)


def tame_discount(terms: Terms, step: float) -> bool:
    """Cap a negative discount, in place, short of the pole of an implicit step. Returns whether it had to."""
    if not step or DISCOUNT not in terms or terms[DISCOUNT].min() * step >= -0.5:
        return False
    terms[DISCOUNT] = np.maximum(terms[DISCOUNT], -0.5 / step)
    return True


def check_ends(mesh: Mesh, terms: Terms, slopes: list[Terms]) -> None:
    """An end without a condition must not be crossed: no diffusion there, and no outward drift."""
    for axis, slot in enumerate(mesh.slots):
        for side in (side for side, kind in enumerate(mesh.kinds[axis]) if kind == "degenerate"):
            swing = _swing(slopes, DRIFT + slot)
            outward = (2 * side - 1) * terms.get(DRIFT + slot, 0.0) + (0.0 if swing is None else swing)
            causes = {
                "volatility is not zero": terms.get(DIFFUSION + slot, 0.0),
                "drift points outward": outward,
            }
            for cause, values in causes.items():
                values = np.reshape(values, (1,) * (len(mesh.shape) - np.ndim(values)) + np.shape(values))
                worst = values[mesh.edge(axis, side)].max()
                if (
                    worst > 0
                    and worst
                    > 1e-6 * np.abs(values[mesh.index(axis, slice(-3, None) if side else slice(3))]).max()
                ):
                    name, end = mesh.equation.axes[axis], mesh.equation.domain[axis][side]
                    pair = "None, ps.Dirichlet(value)" if side else "ps.Dirichlet(value), None"
                    raise ProblemError(
                        f'The {"upper" if side else "lower"} end of "{name}" needs a boundary condition: at '
                        f'{name}={end:g} the {cause}. Give one, as in boundary={{"{name}": ({pair})}}, '
                        "or make that end infinite."
                    )


def _swing(slopes: list[Terms], term: int) -> Any:
    """The most that a ball can add to a term, or None."""
    parts = [slope[term] ** 2 for slope in slopes if term in slope]
    return np.sqrt(sum(parts)) if parts else None
