"""Where jumps and events land: the rule for a size distribution, and u beyond the ends of the domain."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..errors import ProblemError
from ..spec.equation import Equation

#: Sizes are taken out to this many standard normal scores, a probability of 6e-16.
_SCORES = 8.0
_MOST_ATOMS = 10_000


def is_discrete(distribution: Any) -> bool:
    """SciPy's newer distributions all have both a pmf and a pdf."""
    return hasattr(distribution, "pmf") and (
        hasattr(distribution, "ppf") or distribution.pmf(distribution.icdf(0.5)) > 0
    )


def size_rule(distribution: Any, count: int) -> tuple[Array, Array]:
    """Sizes and their probabilities: the atoms of a discrete law, or about `count` quantiles of any other.

    The quantiles are evenly spaced in normal scores, where the trapezoid rule converges geometrically.
    """
    if distribution is None:
        return np.zeros(1), np.ones(1)
    from scipy.special import ndtr

    modern = not hasattr(distribution, "ppf")
    try:
        lower, upper = (
            (distribution.icdf, distribution.iccdf) if modern else (distribution.ppf, distribution.isf)
        )
        if is_discrete(distribution):
            return _atoms(distribution, float(lower(1e-15)), float(upper(1e-15)))
        scores = np.linspace(-_SCORES, _SCORES, count | 1)
        tail = ndtr(scores[: count // 2 + 1])
        sizes = np.concatenate([lower(tail), upper(tail[-2::-1])]).astype(float)
    except ProblemError:
        raise
    except (TypeError, ValueError) as error:
        raise ProblemError(
            f"A jump's size must be one frozen distribution, such as scipy.stats.norm(0, 1): {error}"
        ) from error
    odds = np.exp(-0.5 * scores**2) * np.isfinite(sizes)
    if odds.sum() < (1 - 1e-9) * np.exp(-0.5 * scores**2).sum():
        raise ProblemError("A jump's size distribution has quantiles that are NaN; check its parameters.")
    return sizes[odds > 0], odds[odds > 0] / odds.sum()


def _atoms(distribution: Any, lo: float, hi: float) -> tuple[Array, Array]:
    listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
    if listed is not None:
        odds = getattr(distribution, "dist", distribution).pk
        return np.asarray(listed + (distribution.support()[0] - listed[0]), float), np.asarray(odds, float)
    if not hi - lo < _MOST_ATOMS:
        raise ProblemError(
            f"A jump's discrete size must have valid parameters and under {_MOST_ATOMS} likely values."
        )
    sizes = lo + np.arange(round(hi - lo) + 1)
    odds = distribution.pmf(sizes)
    return sizes, odds / odds.sum()


def beyond_ends(
    equation: Equation, inside: Callable[[Arguments], Any], point: Arguments, moved: Iterable[int]
) -> Any:
    """The unknown at points that may have left the domain along the `moved` axes.

    Past a Dirichlet end it is the boundary's value, and past a Neumann end it goes on with the slope.
    Past a degenerate end, the state stops at the end. A `Linear` end is left to `inside` to continue.
    """
    stopped, crossed = dict(point), []
    for axis in moved:
        name = equation.axes[axis]
        for side, (limit, end) in enumerate(zip(equation.domain[axis], equation.ends[axis])):
            if math.isfinite(limit) and not (end and end.kind == "linear"):
                stopped[name] = (np.minimum if side else np.maximum)(stopped[name], limit)
                if end and end.value:
                    crossed.append(
                        (name, point[name] > limit if side else point[name] < limit, end.kind, end.value)
                    )
    values = inside(stopped)
    for name, outside, kind, value in crossed:
        if kind == "neumann":
            values = values + np.where(outside, value.unchecked(stopped) * (point[name] - stopped[name]), 0.0)
        else:
            values = np.where(outside, value.unchecked(point), values)
    return values
