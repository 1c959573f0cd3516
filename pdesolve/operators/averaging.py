"""The operator's mean over each step, so that steps need not stop at each of a table's thousands of pillars.

Tables enter the terms as a few functions of t. So the terms at any time are a combination of those at a few chosen
ones (an interpolative decomposition), and only the combination's weights have to be integrated.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..grids.time_grid import Steps

#: Gauss's points between two knots, as shares of the way.
GAUSS = 0.5 + 0.5 * np.polynomial.legendre.leggauss(3)[0]
#: What the chosen times may leave of the terms, each relative to its own size.
_RESIDUAL = 1e-9
#: Across a step shorter than this share of the horizon, the second integral's differences are mostly rounding.
_SHORTEST = 1e-4


class TimeAverage(NamedTuple):
    """The chosen times, and their weights integrated twice over t."""

    times: Array
    integral: Any

    @classmethod
    def of(cls, knots: Array, samples: Array, most: int) -> TimeAverage | None:
        """From rows of terms at the `GAUSS` points between the knots. None if it would take more than so many times."""
        from scipy.interpolate import PPoly

        residual, chosen = samples.copy(), list[int]()
        while (sizes := np.einsum("ij,ij->j", residual, residual)).max() > _RESIDUAL**2:
            if len(chosen) == most:
                return None
            chosen.append(int(sizes.argmax()))
            unit = residual[:, chosen[-1]] / np.sqrt(sizes[chosen[-1]])
            residual -= np.outer(unit, unit @ residual)
        if not chosen:
            return None
        weights = (np.linalg.pinv(samples[:, chosen]) @ samples).T.reshape(-1, GAUSS.size, len(chosen))
        lengths, powers = np.diff(knots), np.arange(GAUSS.size)[::-1, np.newaxis]
        pieces = np.einsum("pg,kgw->pkw", np.linalg.inv(np.vander(GAUSS)), weights)
        cell, point = np.divmod(chosen, GAUSS.size)
        return cls(
            knots[cell] + lengths[cell] * GAUSS[point],
            PPoly(pieces / (lengths**powers)[..., np.newaxis], knots).antiderivative(2),
        )

    def weights(self, steps: Steps) -> Array:
        """By step and chosen time.

        A plain mean would leave where in a step each pillar falls as an irregular error of nearly first order. So the
        first integral is itself averaged around the steps' ends, which weighs by hat functions and keeps the total.
        """
        half = np.zeros(steps.times.size)
        half[1:-1] = 0.5 * np.minimum(steps.lengths[1:], steps.lengths[:-1]) * (steps.growth[1:] > 0)
        wide = half > _SHORTEST * self.integral.x[-1]
        totals, times, half = self.integral(steps.times, 1), steps.times[wide], half[wide]
        totals[wide] = (self.integral(times + half) - self.integral(times - half)) / (2 * half[:, np.newaxis])
        return np.diff(totals, axis=0) / np.diff(steps.times)[:, np.newaxis]
