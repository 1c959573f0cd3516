"""A control that enters quadratically, as tables from which a kernel finds its best value. See `kernels.parabola`."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._types import Array
from ..kernels import parabola as rows
from ..kernels.parabola import Parabola
from ..kernels.policy import RETREAT
from ..kernels.table import BEND
from ..spec.controls import Interval, nearest_zero
from ..spec.equation import DISCOUNT, SOURCE
from .hamiltonian import Branch
from .mesh import Mesh
from .safeguards import MOST_GROWTH
from .terms import Terms
from .upwinding import Upwinding

#: Terms are sampled at about the control's size, but at no less than this share of its size around the points.
#: Their rounding grows as the square of the distance, so they are trusted up to this many times as far.
_LEAST_STEP, _REACH = 1e-2, 1e3


class Parabolas:
    """For one unknown on a line. `origin` is the point of the interval from which the control is measured."""

    def __init__(self, given: Interval, mesh: Mesh, upwinding: Upwinding, corrected: bool) -> None:
        self._given, self._mesh, self._upwinding, self._corrected = given, mesh, upwinding, corrected
        self.origin, self._rows = nearest_zero(given), np.zeros((rows.ROWS, mesh.grid.size))
        self._rows[[rows.RISING, rows.FALLING]] = upwinding.spans[0][:2]
        self._rows[rows.FELT], self._rows[rows.LIMITED] = upwinding.felt(0), upwinding.limited(0) * corrected
        self._rows[rows.INNER][mesh.inner] = mesh.live[mesh.inner]
        self._ends, closures, x = np.zeros((2, rows.COLUMNS)), mesh.closures, mesh.grid.nodes[0]
        for _, side, boundary in closures.far:
            end = self._ends[side]
            end[rows.FAR], end[rows.CONFINES] = True, boundary.confines
            end[rows.BEND] = mesh.weights(0, BEND)[-side] * bool(closures.fitted)
            end[rows.OUTGROWTH], end[rows.OFFSET] = (
                boundary.outgrowth(side, x[-side])[0],
                closures.discount_shares[0],
            )

    def branch(self, terms_at: Callable[[Array], Terms], control: Array) -> Branch:
        """The terms at the origin, with their coefficients of the control and its square as two slopes."""
        below, above = self.origin - self._given.lo, self._given.hi - self.origin
        self._rows[rows.CONTROL] = control - self.origin
        size = np.abs(self._rows[rows.CONTROL])
        step = np.minimum(
            size + (_LEAST_STEP * size[self._mesh.grid.window].max() or 1.0), 0.5 * max(below, above)
        )
        self._rows[rows.REACH], step = _REACH * step, step if above >= below else -step
        # In one call, what a coefficient computes from the state and the time alone is computed once.
        centre = terms_at(self.origin + np.multiply.outer([[0.0], [1.0], [2.0]], step))
        linear: Terms = dict.fromkeys(((0,), (0, 0), DISCOUNT, SOURCE), np.float64(0.0))
        square = dict(linear)
        for term, values in centre.items():
            if values.ndim == 3:
                rise, further = (values[1] - values[0]) / step, (values[2] - values[0]) / (2 * step)
                centre[term], linear[term], square[term] = (
                    values[0],
                    2 * rise - further,
                    (further - rise) / step,
                )
        return Branch(centre, [linear, square])

    def parabola(self, branch: Branch, drift_step: float, discount_step: float) -> Parabola:
        """For the last `branch`. The steps are those whose poles growth is kept away from."""
        given, upwinding, (window,) = self._given, self._upwinding, self._mesh.grid.window
        self._findings, upwind = np.zeros(rows.FINDINGS, np.int64), bool(upwinding.spans[0][2])
        return Parabola(
            self._rows,
            self._ends,
            np.empty((2, len(branch.slopes[0]), self._mesh.grid.size)),
            self._findings,
            float(given.lo - self.origin),
            float(given.hi - self.origin),
            int(window.start),
            int(window.stop),
            RETREAT * math.isinf(given.hi - given.lo),
            upwind,
            upwind and upwinding.responsive,
            float(upwinding.excess),
            MOST_GROWTH / drift_step,
            MOST_GROWTH / discount_step,
        )

    def found(self) -> Array:
        """After the kernel's steps: note the upwinding that they needed, and return the control of the last."""
        upwinded = self._findings[rows.UPWINDED] / self._mesh.grid.size
        self._upwinding.note(upwinded * (not self._corrected), bool(self._findings[rows.SWAMPED]))
        return self._rows[np.newaxis, rows.CONTROL] + self.origin
