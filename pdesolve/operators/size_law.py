"""Quadrature for a jump's size, whatever its law: smooth, a mixture, a histogram, heavy-tailed or discrete.

The law is first resolved, once, into a fine set of weighted points, by bisecting until its distribution function
is a polynomial on each cell. Each grid then condenses those into a composite Gauss rule for that very measure
(Golub and Welsch, 1969), whose accuracy depends on the smoothness of u and not of the law.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._clock import tick
from .._types import Array
from ..errors import ProblemError

#: The probability that is left out of each tail, and that outside the bulk, which sets the law's scale.
_TAIL, _BULK = 1e-15, 0.025
#: Beyond this probability, how the landing point follows the size is not looked at.
_UNLIKELY = 1e-10
_MOST_ATOMS, _MOST_CELLS = 10_000, 200_000
#: The first cells, the Gauss points in each, and the error allowed to a cell's mean, over the law's scale.
_CELLS, _POINTS, _TOLERANCE = 96, 6, 1e-11
#: The Gauss points in a panel of a grid's rule.
_PANEL = 4
#: The range of the stretched size for a normal law. Heavier tails get more panels in proportion.
_NORMAL_RANGE = 4.2
#: A smooth law leaves under this share of waves with so many radians across its narrowest part.
_AVERAGED, _SHORT_WAVES = 1e-3, np.linspace(15.0, 25.0, 8)
_GOLDEN = (math.sqrt(5) - 1) / 2


class SizeLaw:
    """A frozen SciPy distribution, of the older kind or the newer; or None, for a jump of one size.

    Attributes
    ----------
    sizes, odds
        The fine rule, in increasing order.
    discrete
        Whether those are the law's own atoms.
    cuts
        The sizes at which the landing point kinks or jumps, as at a deductible. No panel of a rule crosses one.
    """

    def __init__(self, distribution: Any, cuts: Sequence[float] = ()) -> None:
        self.cuts = np.sort(cuts)
        self._rules: dict[int, tuple[Array, Array]] = {}
        self.discrete, self.sizes, self.odds = True, np.zeros(1), np.ones(1)
        if distribution is None:
            return
        try:
            sizes, odds = self._resolved(distribution)
        except ProblemError:
            raise
        except (TypeError, ValueError) as error:
            raise ProblemError(
                f"A jump's size must be one frozen distribution, such as scipy.stats.norm(0, 1): {error}"
            ) from error
        if not abs(odds.sum() - 1) < 1e-6:
            raise ProblemError(
                f"A jump's size has probabilities that add up to {odds.sum():g}; check its law."
            )
        order = np.argsort(sizes)
        order = order[odds[order] > 0]
        self.sizes, self.odds = sizes[order], odds[order] / odds[order].sum()

    def narrowest(self) -> Array:
        """Two sizes around the median, as far apart as the quartiles of a normal law with this one's peak density."""
        cumulative = np.cumsum(self.odds) - 0.5 * self.odds
        quantiles = np.interp(np.linspace(0, 1, 21), cumulative, self.sizes)
        return self._centre + 5.4 * np.diff(quantiles).min() * np.array([-1.0, 1.0])

    @functools.cached_property
    def smooth(self) -> bool:
        """Whether it averages out short waves, as a density with no jump or kink does."""
        waves = np.exp(1j * np.outer(_SHORT_WAVES / np.ptp(self.narrowest()), self.sizes))
        return bool(np.abs(waves @ self.odds).max() < _AVERAGED) and not self.cuts.size

    def bulk(self) -> Array:
        """Two sizes around the median, as far apart as those between which nearly all lie."""
        return self._centre + self._scale * np.array([-1.0, 1.0])

    def spread(self, shares: Array) -> Array:
        """Sizes at these shares of the way through all likely ones, closest in the bulk."""
        lo, hi = self._stretch(self.sizes[self.odds.cumsum()[:-1].searchsorted([_UNLIKELY, 1 - _UNLIKELY])])
        return self._centre + self._scale * np.sinh(lo + (hi - lo) * shares)

    def rule(self, count: int) -> tuple[Array, Array]:
        """Sizes and their probabilities: all atoms, or as fine a rule as `count` points are for a normal law."""
        if self.discrete:
            return self.sizes, self.odds
        if count not in self._rules:
            panels = panels_of(self._stretch(self.sizes), count) + self.cuts.searchsorted(self.sizes)
            self._rules[count] = composite_gauss(self.sizes, self.odds, panels)
        return self._rules[count]

    def _stretch(self, sizes: Array) -> Array:
        return np.arcsinh((sizes - self._centre) / self._scale)

    def _resolved(self, law: Any) -> tuple[Array, Array]:
        if (listed := getattr(getattr(law, "dist", law), "xk", None)) is not None:
            odds = getattr(law, "dist", law).pk
            return np.asarray(listed + (law.support()[0] - listed[0]), float), np.asarray(odds, float)
        quantile = law.ppf if hasattr(law, "ppf") else law.icdf
        lo, low, centre, high = map(float, quantile(np.array([_TAIL, _BULK, 0.5, 1 - _BULK])))
        if not math.isfinite(low + centre + high):
            raise ProblemError("A jump's size distribution has quantiles that are NaN; check its parameters.")
        below, above = _distribution_functions(law, quantile)
        # SciPy's quantiles fail in the far tails of many laws, so the ends are found from the probabilities.
        distances = (high - low or 1.0) * 2.0 ** np.arange(-2, 60)
        hi = high + _first(lambda distance: above(high + distance) <= _TAIL, distances)
        lo = (
            lo
            if math.isfinite(lo)
            else low - _first(lambda distance: below(low - distance) <= _TAIL, distances)
        )
        if hasattr(law, "pmf") and (hasattr(law, "ppf") or law.pmf(centre) > 0):
            if not hi - lo < 3 * _MOST_ATOMS:
                raise ProblemError(f"A jump's discrete size must have under {_MOST_ATOMS:,} likely values.")
            # The atoms are a whole number apart. Midway between them, no rounding can lose one.
            sizes = centre + np.arange(round(lo - centre), round(hi - centre) + 1)
            lower = sizes <= centre
            odds = np.where(
                lower, below(sizes + 0.5) - below(sizes - 0.5), above(sizes - 0.5) - above(sizes + 0.5)
            )
            return sizes, np.where(odds > _TAIL, odds, 0.0)
        self.discrete, self._centre, self._scale = False, centre, 0.5 * (high - low) or hi - lo
        halves = []
        for function, end in ((below, lo - 1e-9 * self._scale), (lambda x: -above(x), hi)):
            stretched = float(self._stretch(np.array(end)))
            edges = centre + self._scale * np.sinh(
                np.linspace(min(stretched, 0), max(stretched, 0), _CELLS // 2 + 1)
            )
            edges = np.union1d(edges, self.cuts.clip(edges[0], edges[-1]))
            halves.append(_fine_rule(function, edges, self._scale))
        sizes, odds = map(np.concatenate, zip(*halves))
        return sizes, odds


def _first(holds: Callable[[Array], Array], candidates: Array) -> float:
    """The first candidate that passes, or the last. They are tried a few at a time, as each may be dear."""
    for start in range(0, candidates.size, 8):
        if (passed := holds(part := candidates[start : start + 8])).any():
            return float(part[passed.argmax()])
    return float(candidates[-1])


def _distribution_functions(law: Any, quantile: Any) -> tuple[Any, Any]:
    """P(size ≤ x) and P(size > x). For a law that has only quantiles, they are found by bisection."""

    def inverse(x: Array) -> Array:
        lo, width = np.zeros(np.shape(x)), 0.5
        for _ in range(53):
            lo, width = lo + width * (quantile(lo + width) <= x), 0.5 * width
        return np.where(lo > 1 - _TAIL, 1.0, lo)

    try:
        law.cdf(quantile(0.5))
    except (AttributeError, RecursionError):
        return inverse, lambda x: 1 - inverse(x)
    return law.cdf, getattr(law, "sf", None) or getattr(law, "ccdf", None) or (lambda x: 1 - law.cdf(x))


@functools.cache
def _cell_rule() -> tuple[Array, Array, Array, Array]:
    """On (0, 1): Chebyshev points; Gauss points; and the maps from a distribution function at the former to the
    probabilities of the latter, and to its last two Legendre coefficients."""
    legendre = np.polynomial.legendre
    samples, (points, weights) = -np.cos(np.linspace(0, np.pi, _POINTS + 1)), legendre.leggauss(_POINTS)
    series = np.linalg.inv(legendre.legvander(samples, _POINTS))
    return (
        0.5 * (samples + 1),
        0.5 * (points + 1),
        legendre.legval(points, legendre.legder(series)) * weights,
        series[-2:].T,
    )


def _fine_rule(function: Callable[[Array], Array], edges: Array, scale: float) -> tuple[Array, Array]:
    """Weighted points for the measure whose distribution function this is, up to a constant."""
    samples, points, to_odds, to_remainder = _cell_rule()
    lo, width, found = edges[:-1], np.diff(edges), []
    while lo.size:
        tick()
        if lo.size > _MOST_CELLS:
            raise ProblemError("A jump's size has a distribution function that is too rough to integrate.")
        values = function((lo[:, np.newaxis] + width[:, np.newaxis] * samples).ravel()).reshape(lo.size, -1)
        if not np.isfinite(values).all():
            raise ProblemError("A jump's size has a distribution function that is NaN; check its parameters.")
        values = values - values[:, :1]
        rough = np.abs(values @ to_remainder).sum(axis=1) * np.minimum(width, scale) > _TOLERANCE * scale
        odds = values[~rough] @ to_odds
        # Around a kink or an atom the polynomial dips, but such a cell is by now too short to matter.
        mass, odds = odds.sum(axis=1, keepdims=True), np.maximum(odds, 0.0)
        odds *= mass / np.maximum(odds.sum(axis=1, keepdims=True), 1e-300)
        found.append(((lo[~rough, np.newaxis] + width[~rough, np.newaxis] * points).ravel(), odds.ravel()))
        half = 0.5 * width[rough]
        lo, width = np.concatenate([lo[rough], lo[rough] + half]), np.concatenate([half, half])
    sizes, odds = map(np.concatenate, zip(*found))
    return sizes, odds


def panels_of(stretched: Array, count: int) -> Array:
    """The panel of each of these increasing, stretched sizes, for a rule as fine as `count` points."""
    position = stretched * (count / _PANEL / _NORMAL_RANGE)
    # Rules of about the same count would share their panels, and so hide their error from the levels.
    return np.floor(position - position[0] + count * _GOLDEN % 1)


def composite_gauss(sizes: Array, odds: Array, panels: Array, points: int = _PANEL) -> tuple[Array, Array]:
    """A Gauss rule for each panel's part of a discrete measure, by Stieltjes's three-term recurrence."""
    _, starts, panel = np.unique(panels, return_index=True, return_inverse=True)
    total = lambda values: np.add.reduceat(values, starts)
    mass = total(odds)
    odds = odds / mass[panel]
    mean = total(odds * sizes)
    spread = np.maximum.reduceat(np.abs(sizes - mean[panel]), starts) + 1e-300
    x, jacobi = (sizes - mean[panel]) / spread[panel], np.zeros((starts.size, points, points))
    before, polynomial, norm = 0.0 * x, np.ones(x.size), np.zeros(starts.size)
    for k in range(points):
        jacobi[:, k, k] = total(odds * x * polynomial**2)
        if k < points - 1:
            following = (x - jacobi[panel, k, k]) * polynomial - norm[panel] * before
            norm = np.sqrt(total(odds * following**2))
            norm[norm < 1e-7] = 0.0  # A panel with fewer points than the rule keeps just those.
            jacobi[:, k + 1, k] = norm
            before, polynomial = polynomial, following / np.where(norm > 0, norm, np.inf)[panel]
    nodes, vectors = np.linalg.eigh(jacobi)
    weights = mass[:, np.newaxis] * vectors[:, 0] ** 2
    return (mean[:, np.newaxis] + spread[:, np.newaxis] * nodes)[weights > 0], weights[weights > 0]
