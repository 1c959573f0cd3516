"""How far the state travels along one axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..grids.coordinates import Coordinate
from . import constants as C


class Envelope(NamedTuple):
    """The paths along one axis, in its coordinate z. Pairs are for the lowest and the highest point of interest."""

    coordinate: Coordinate
    starts: tuple[float, float]
    #: The standard deviation at the horizon.
    deviations: tuple[float, float]
    #: The interval that the drift alone covers, from each start.
    paths: tuple[Sequence[float], Sequence[float]]
    #: Where to truncate, and how far to look for features.
    truncation: tuple[float, float]
    search: tuple[float, float]
    #: A typical, a low and a high x, for the coefficients of the other axes.
    scenarios: Sequence[float]
    #: At the start, the path of the drift at its fastest over the deviation; 0 without diffusion.
    peclet: float
    diffuses: bool
    #: The expected number of jumps.
    jumps: float
    #: The exponent by which an outward drift compresses u around the points.
    compression: float
    #: The scale on which u may vary at the points, if that is far less than a deviation; and else the deviation.
    resolution: float
    #: Whether jumps, or a drift or a volatility that grows with the distance, can make a line grow far faster than u.
    leaps: bool
    #: The logarithm of the factor by which the search was widened, to reach remote data.
    remote: float = 0.0

    @property
    def scales(self) -> float:
        """The logarithm of the deviation over the resolution: usually 0."""
        return math.log(max(self.deviations) / self.resolution)

    def reaching(self, side: int, z: float, domain: tuple[float, float]) -> Envelope:
        """With one side cut beyond z."""
        room, search, cuts = C.SEARCH_MARGIN * max(self.deviations), list(self.search), list(self.truncation)
        lo, hi = self.coordinate.span(*domain)
        search[side] = cuts[side] = (
            min(max(z + room, search[1]), hi) if side else max(min(z - room, search[0]), lo)
        )
        remote = self.remote + 0.5 * math.log((search[1] - search[0]) / (self.search[1] - self.search[0]))
        return self._replace(search=(search[0], search[1]), truncation=(cuts[0], cuts[1]), remote=remote)

    def deviation(self, z: float) -> float:
        """The standard deviation for a start at z."""
        (lo, hi), (first, last) = self.starts, self.deviations
        share = 0.0 if z <= lo else 1.0 if z >= hi else (z - lo) / (hi - lo)
        return first ** (1 - share) * last**share

    @property
    def transport(self) -> float:
        """How many standard deviations the drift covers."""
        return max(
            [
                self.compression * bool(self.scales),
                *[(hi - lo) / deviation for (lo, hi), deviation in zip(self.paths, self.deviations)],
            ]
        )
