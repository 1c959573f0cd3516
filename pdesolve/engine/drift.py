"""What the drift asks of a grid: upwinding where it outruns the diffusion, and a condition where it leaves."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ProblemError
from ..schemes.catalogue import Scheme
from ..schemes.table import DIFFUSION, DISCOUNT, DRIFT, SHARE, Terms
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
        Whether it has swamped a real diffusion within the state's reach. Levels then converge, for a while, to
        the limit without that diffusion, and comparing them does not show it.
    """

    def __init__(self, mesh: Mesh, scheme: Scheme, dose: float) -> None:
        self.mesh, self.dose = mesh, dose
        self.widespread = self.smeared = False
        self._spans = []
        for axis, x in enumerate(mesh.nodes):
            rising, falling = np.zeros(x.size), np.zeros(x.size)
            # The diffusion that each unit of drift needs, by its sign.
            half = 0.5 * (x[1:] - x[:-1])
            rising[1:-1], falling[1:-1] = half[:-1], -half[1:]
            wanted = dose > 0 and self._wanted(axis, scheme)
            if not wanted:
                # The node beside an extrapolating end always is, or the two could feed each other's ripples.
                lo, hi = (1 + (kind in ("far", "linear")) for kind in mesh.kinds[axis])
                rising[lo:-hi] = falling[lo:-hi] = 0.0
            self._spans.append((mesh.along(axis, rising), mesh.along(axis, falling), wanted))

    def _wanted(self, axis: int, scheme: Scheme) -> bool:
        """With several axes, one's diffusion smooths along the others too, and upwinding would only cost an order."""
        equation, survey = self.mesh.equation, self.mesh.survey
        if len(equation.axes) == 1 or scheme.monotone:
            return True
        drift, reach = equation.drift.get(axis), survey.reaches[axis]
        if drift is None:
            return False
        steered = equation.controls_any([drift]) and not scheme.split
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
            diffusion = terms.get(DIFFUSION + slot, 0.0)
            short = needed > diffusion
            if not short.any():
                continue
            terms[DIFFUSION + slot] = np.maximum(diffusion, needed)
            if wanted:
                self.widespread = self.widespread or np.count_nonzero(short) > 0.25 * short.size
                swamped = short & (diffusion > 0) & self._within_reach(axis)
                self.smeared = self.smeared or bool(swamped.any())
                if self.dose > 1:
                    terms[DIFFUSION + slot] += (self.dose - 1) * swamped * (needed - diffusion)

    def _within_reach(self, axis: int) -> Any:
        reach = self.mesh.survey.reaches[axis]
        z = reach.chart.forward(self.mesh.nodes[axis])
        inside = (z >= reach.cut[0]) & (z <= reach.cut[1])
        if reach.chart.kind in ("root", "arc"):
            inside[:_ROOT_NODES] = False
        return self.mesh.along(axis, inside)


def tame_growth(mesh: Mesh, terms: Terms, step: float) -> None:
    """Cap the drift at the top of a log axis, in place, where a step could not follow the growth.

    That end lets u grow in proportion to x, at the rate drift/x less the discount. In an extreme corner of the
    grid, this can put an implicit step on its pole. The cap lifts as the steps shorten.
    """
    for axis, (slot, reach) in enumerate(zip(mesh.slots, mesh.survey.reaches)):
        drift = terms.get(DRIFT + slot)
        if (
            drift is None
            or reach.chart.kind != "log"
            or mesh.kinds[axis][1] != "far"
            or drift.ndim < len(mesh.shape) - axis
        ):
            continue
        top, edge = mesh.nodes[axis][-1] - reach.chart.origin, mesh.edge(axis, 1)
        if drift[edge].max() * step > 0.5 * top:
            most = top * (
                0.5 / step + mesh.stencil.weights[slot, SHARE, 0] * np.maximum(terms.get(DISCOUNT, 0.0), 0.0)
            )
            at_top = mesh.along(axis, mesh.nodes[axis] == mesh.nodes[axis][-1])
            terms[DRIFT + slot] = np.where(at_top, np.minimum(drift, most), drift)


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
