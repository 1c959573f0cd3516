"""Composite Gauss–Legendre rules."""

from functools import cache

import numpy as np

_legendre = cache(np.polynomial.legendre.leggauss)


def gauss(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of the rule of this order on each panel between the edges."""
    nodes, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
