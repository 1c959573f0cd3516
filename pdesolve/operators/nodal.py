"""An equation's coefficients at the nodes: averaged where they jump, and kept for as long as they cannot change."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Arguments
from ..grids.axis import open_grid
from ..grids.features import JUMP
from ..grids.grid import Grid
from ..grids.smoothing import beside, blurred, smoothed
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from .treatment import Treatment


class NodalValues:
    """For one equation on one grid.

    Attributes
    ----------
    static
        The values of the coefficients that name only the axes.
    """

    def __init__(self, equation: Equation, grid: Grid, treatment: Treatment) -> None:
        self.equation, self.grid, self.treatment = equation, grid, treatment
        self.static: dict[Coefficient, Any] = {}
        self._uncontrolled: dict[Coefficient, Any] = {}

    def renew(self) -> None:
        """Forget what another time, or other values of the unknowns, would change."""
        self._uncontrolled = dict(self.static)

    def limits(self, coefficient: Coefficient, arguments: Arguments) -> list[Any]:
        """A coefficient from just below and from just above the anchors."""
        sides = []
        for side in (0, 1):
            nodes = [
                beside(arguments[name], own, side) for name, own in zip(self.equation.axes, self.grid.anchors)
            ]
            for rest in self.treatment.rests:
                nodes[rest.axis][rest.node(self.grid.nodes[rest.axis])] = rest.place
            sides.append(coefficient({**arguments, **dict(zip(self.equation.axes, open_grid(nodes)))}))
        return sides

    def _share_above(self, arguments: Arguments) -> Any:
        """The weight of a coefficient's limit from above the anchors."""
        ratio: Any = 1.0
        for volatility in self.treatment.discontinuous.intersection(self.equation.volatility.values()):
            below, above = self.limits(volatility, arguments)
            ratio = ratio * np.where(above == below, 1.0, (above / below) ** 2)
        return 1 / (1 + ratio)

    def probe(self, coefficient: Coefficient, arguments: Arguments) -> Any:
        """The values, NaN and all, for controls or unknowns that are only being tried."""
        return self.static[coefficient] if coefficient in self.static else coefficient.unchecked(arguments)

    def checked(self, coefficient: Coefficient, arguments: Arguments) -> Any:
        """The values that the operator takes."""
        if coefficient in self._uncontrolled:
            return self._uncontrolled[coefficient]
        if coefficient in self.treatment.integrated:
            grid, data = self.grid, lambda point: coefficient(dict(zip(self.grid.names, point)))
            nodes = [arguments[name].ravel() for name in grid.names]
            values = smoothed(data, nodes, grid.anchors, JUMP, [False] * grid.ndim, range(sum(grid.discrete)))
            if coefficient is not self.equation.source:  # A large discount must not overshoot to below zero.
                values = blurred(values, nodes, [(not own) / 6 for own in grid.discrete])
            self.static[coefficient] = values
        elif coefficient in self.treatment.discontinuous:
            # Where the diffusion jumps, u″ follows its reciprocal. That weighs the two sides, and for the diffusion
            # itself gives the harmonic mean.
            (below, above), share = self.limits(coefficient, arguments), self._share_above(arguments)
            values = below + share * (above - below)
            if coefficient in self.equation.volatility.values():
                values = np.copysign(np.sqrt(below**2 + share * (above**2 - below**2)), below + above)
        else:
            values = coefficient(arguments)
            if self.grid.point.keys() >= set(coefficient.names):
                self.static[coefficient] = values
        if not self.equation.sets or self.equation.sets.keys().isdisjoint(coefficient.names):
            self._uncontrolled[coefficient] = values
        return values
