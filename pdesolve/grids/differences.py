"""Central differences of any width on uneven nodes.

They are taken in the node's number, and then made exact for 1, y and y², where y(x) is x itself or has some
other growth: no polynomial in x could follow a power or an exponential across the long cells of the far field.
On smoothly stretched nodes, a stencil of 2r + 1 points is of order 2r.
"""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from .coordinates import Coordinate

#: By offset, each node's weight for u[node + offset] − u[node].
Bands = dict[int, Array]


def central_bands(x: Array, coordinate: Coordinate, growth: float, width: int) -> tuple[Bands, Bands]:
    """The first and the second derivative in y, each scaled by y′ as if it were in x.

    The stencil narrows toward the ends, whose own rows are zero.
    """
    nodes = np.arange(x.size)
    radii = np.minimum(np.minimum(nodes, nodes[::-1]), width // 2)
    offsets = [offset for offset in range(-(width // 2), width // 2 + 1) if offset]
    # The classical weights on even nodes (Fornberg, 1988), by offset and node.
    odd = np.array([[_weight(radius, offset) for radius in range(width // 2 + 1)] for offset in offsets])[
        :, radii
    ]
    even = 2 * odd / np.array(offsets)[:, np.newaxis]
    y = np.array(
        [_distance(coordinate, growth, x, x[(nodes + offset).clip(0, x.size - 1)]) for offset in offsets]
    )
    ends = radii == 0
    first = odd / ((odd * y).sum(axis=0) + ends)
    second = even - first * (even * y).sum(axis=0)
    second /= 0.5 * (second * y * y).sum(axis=0) + ends
    return dict(zip(offsets, first)), dict(zip(offsets, second))


def _weight(radius: int, offset: int) -> float:
    """In the first derivative."""
    if abs(offset) > radius:
        return 0.0
    ratio = math.comb(2 * radius, radius + offset) / math.comb(2 * radius, radius)
    return (-1) ** (abs(offset) + 1) * ratio / offset


def _distance(coordinate: Coordinate, growth: float, here: Array, there: Array) -> Array:
    """(y(there) − y(here)) / y′(here)."""
    if growth == coordinate.linear_growth:
        return there - here
    step = coordinate.far.forward(there) - coordinate.far.forward(here)
    return coordinate.unit(here) * (np.expm1(growth * step) / growth if growth else step)
