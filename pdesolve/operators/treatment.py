"""The choices by which one equation is put on a grid. They are plain values, made once for all levels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._types import Arguments
from ..grids.coordinates import Coordinate
from ..grids.smoothing import Rest
from ..spec.coefficient import Coefficient
from .boundaries import Boundary, DegenerateBoundary, DirichletBoundary, FarField, NeumannBoundary
from .controls import ControlSearch
from .levy_measure import LevyMeasure
from .size_law import SizeLaw


@dataclass(frozen=True)
class Differencing:
    """How an equation is differenced along one axis."""

    boundaries: tuple[Boundary, Boundary]
    #: The growth for which differences are exact (exponential fitting); usually that of a line.
    fit: float
    #: Whether the drift is upwinded where it outruns the diffusion.
    upwind: bool
    #: Whether rough data are filtered, because central differences would carry their ripples undamped.
    filtered: bool
    #: Whether a volatility smooths u, so that a jump needs few sizes.
    smoothing: bool = True
    #: Whether u kinks at every anchor, so that it is not interpolated across one.
    broken: bool = False


class Closures:
    """One equation's `Differencing` along each axis, and what follows from it on every level.

    Attributes
    ----------
    dirichlet, far
        The axis, the side and the boundary of each face of that kind.
    neumann, degenerate
        The axis and the side of each face of that kind; for the former with its slope, and only if it has one.
    fitted
        The axes whose differences are exact for some other growth than a line's.
    discount_shares
        The part of the discount that each axis's ADI factor carries.
    """

    def __init__(self, rules: Sequence[Differencing], coordinates: Sequence[Coordinate]) -> None:
        self.rules = rules
        faces = [
            (axis, side, end) for axis, rule in enumerate(rules) for side, end in enumerate(rule.boundaries)
        ]
        self.dirichlet = [(a, side, end) for a, side, end in faces if isinstance(end, DirichletBoundary)]
        self.neumann = [
            (a, side, end.slope) for a, side, end in faces if isinstance(end, NeumannBoundary) and end.slope
        ]
        self.degenerate = [(a, side) for a, side, end in faces if isinstance(end, DegenerateBoundary)]
        self.far = [(a, side, end) for a, side, end in faces if isinstance(end, FarField)]
        self.fitted = [a for a, rule in enumerate(rules) if rule.fit != coordinates[a].linear_growth]
        # A price's drift makes it grow and the discount undoes that; in separate factors each could blow up.
        prices = [axis for axis, rule in enumerate(rules) if rule.fit] or [len(rules) - 1]
        self.discount_shares = [(axis in prices) / len(prices) for axis in range(len(rules))]


@dataclass(frozen=True)
class Treatment:
    """How one equation is discretized. With the nodes, this fixes its operator, whatever the terminal data are."""

    closures: Closures
    #: The coefficients that jump across an anchored node.
    discontinuous: frozenset[Coefficient]
    #: The law of each jump's size.
    laws: tuple[SizeLaw | LevyMeasure, ...]
    #: How the controls are optimised, and a first guess for those whose sets suggest none.
    search: ControlSearch | None
    guesses: Mapping[str, Callable[[Arguments], Any]]
    #: The times at which the unknown is rough again: its events, and the jumps of its obstacles and boundary values.
    restarts: frozenset[float]
    #: The coefficients whose kinks or jumps cut through cells, and are integrated over those as terminal data are.
    integrated: frozenset[Coefficient] = frozenset()
    rests: Sequence[Rest] = ()
