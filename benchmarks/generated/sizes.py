"""Laws of a jump's size, each as a SciPy distribution and as a characteristic function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gamma, kv

from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import Unusable
from benchmarks.generated.formula import SIZE, Term


@dataclass(frozen=True)
class Size:
    """The state moves by `move`, a formula in the `size` that is drawn from `distribution`.

    The characteristic function, the mean and the mean square are those of the move.
    """

    move: Term
    distribution: Any
    characteristic: Callable[[np.ndarray], np.ndarray]
    mean: float
    square: float
    heavy: bool = False


def _fixed(d: Dice, scale: float, sign: int) -> Size:
    move = sign * scale
    return Size(move, None, lambda w: np.exp(1j * w * move), move, move**2)


def _normal(d: Dice, scale: float, sign: int) -> Size:
    mean, deviation = sign * scale * d.between("mean", 0, 1), scale * d.scale("deviation", 0.1, 1)
    characteristic = lambda w: np.exp(1j * w * mean - (w * deviation) ** 2 / 2)
    return Size(SIZE, stats.norm(mean, deviation), characteristic, mean, mean**2 + deviation**2)


def _mixture(d: Dice, scale: float, sign: int) -> Size:
    means = sign * scale * np.array([1, -d.between("other mean", 0, 1)])
    deviations, share = scale * d.several("deviations", 0.03, 0.5, 2), d.between("share", 0.03, 0.8)
    weights = np.array([share, 1 - share])
    modes = [stats.Normal(mu=mean, sigma=deviation) for mean, deviation in zip(means, deviations)]
    characteristic = lambda w: sum(
        p * np.exp(1j * w * m - (w * s) ** 2 / 2) for p, m, s in zip(weights, means, deviations)
    )
    square = weights @ (means**2 + deviations**2)
    return Size(SIZE, stats.Mixture(modes, weights=weights), characteristic, weights @ means, square)


def _discrete(d: Dice, scale: float, sign: int) -> Size:
    count, shift = d.scale("mean count", 0.5, 4), d.pick("shift", 0, 1, 0.1, 0.5, 1 / 3)
    step = sign * scale / (count + shift)
    if d.pick("counts", "poisson", "binomial") == "poisson":
        law, variance = stats.poisson(count, loc=shift), count
        generating = lambda z: np.exp(count * (z - 1))
    else:
        law, variance = stats.binom(6, count / 6, loc=shift), count * (1 - count / 6)
        generating = lambda z: (1 + count / 6 * (z - 1)) ** 6
    characteristic = lambda w: np.exp(1j * w * step * shift) * generating(np.exp(1j * w * step))
    return Size(step * SIZE, law, characteristic, sign * scale, scale**2 + step**2 * variance)


def _histogram(d: Dice, scale: float, sign: int) -> Size:
    returns = scale / 2 * (d.rng.standard_t(5, d.count("returns", 30, 1000)) + sign * d.between("mean", 0, 1))
    counts, edges = np.histogram(returns, d.count("bins", 3, 60))
    shares, width, middles = counts / counts.sum(), edges[1] - edges[0], (edges[:-1] + edges[1:]) / 2

    def characteristic(w: np.ndarray) -> np.ndarray:
        comb = np.polynomial.polynomial.polyval(np.exp(1j * w * width), shares)
        return comb * np.exp(1j * w * middles[0]) * np.sinc(w * width / (2 * math.pi))

    law = stats.rv_histogram((counts, edges), density=False)()
    return Size(SIZE, law, characteristic, shares @ middles, shares @ middles**2 + width**2 / 12)


def _exponential_moment(w: np.ndarray, mean: float) -> np.ndarray:
    denominator = 1 - 1j * w * mean
    if np.any(denominator.real < 0.3):
        raise Unusable
    return 1 / denominator


def _exponential(d: Dice, scale: float, sign: int) -> Size:
    mean = sign * scale / 2
    characteristic = lambda w: _exponential_moment(w, mean)
    return Size(sign * SIZE, stats.expon(scale=scale / 2), characteristic, mean, 2 * mean**2)


def _double_exponential(d: Dice, scale: float, sign: int) -> Size:
    skew = d.scale("skew", 0.6, 1.7)
    up, down = scale / 2 / skew, scale / 2 * skew
    characteristic = lambda w: _exponential_moment(w, up) * _exponential_moment(w, -down)
    law = stats.laplace_asymmetric(skew, scale=scale / 2)
    return Size(SIZE, law, characteristic, up - down, (up - down) ** 2 + up**2 + down**2)


def _student(d: Dice, scale: float, sign: int) -> Size:
    freedom, unit = d.pick("freedom", 3, 4, 5, 7), scale / 2

    def characteristic(w: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(w) and np.any(w.imag):
            raise Unusable
        z, order = np.maximum(math.sqrt(freedom) * unit * np.abs(w), 1e-30), freedom / 2
        return 2 * kv(order, z) * (z / 2) ** order / gamma(order)

    square = unit**2 * freedom / (freedom - 2)
    return Size(SIZE, stats.t(freedom, 0, unit), characteristic, 0.0, square, heavy=True)


KINDS: dict[str, Callable[[Dice, float, int], Size]] = {
    "fixed": _fixed,
    "normal": _normal,
    "mixture": _mixture,
    "discrete": _discrete,
    "histogram": _histogram,
    "exponential": _exponential,
    "double exponential": _double_exponential,
    "heavy tails": _student,
}


def size(d: Dice, scale: float) -> Size:
    """Any law, with moves of about this length."""
    return KINDS[d.part("jumps", *KINDS)](d, scale, d.pick("direction", -1, -1, 1))


def one_sided(d: Dice, scale: float, sign: int) -> Size:
    """A law whose moves all have this sign."""
    return KINDS[d.part("jumps", "fixed", "discrete", "exponential")](d, scale, sign)
