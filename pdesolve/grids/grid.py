"""A tensor-product grid of any number of axes."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._types import Array
from .axis import Axis, on_nodes, open_grid


class Grid:
    """The nodes of some named axes. Arrays of values on it may have further leading axes, such as a batch.

    Parameters
    ----------
    features, window
        By axis: the points at which the data are not smooth, and the interval that sets the solution's scale.

    Attributes
    ----------
    point
        The nodes by axis name, as an open grid.
    anchors, window
        By axis: the indices of the nodes on features, and the slice of those in the window.
    """

    def __init__(
        self,
        names: Sequence[str],
        axes: Sequence[Axis],
        features: Sequence[Sequence[float]],
        window: Sequence[tuple[float, float]],
    ) -> None:
        self.names, self.coordinates = names, [axis.coordinate for axis in axes]
        self.skirts, self.discrete = [axis.skirt for axis in axes], [axis.discrete for axis in axes]
        self.axes = axes
        self._features, self._window = features, window
        self._place([axis.nodes() for axis in axes])

    def with_nodes(self, nodes: Mapping[int, Array]) -> Grid:
        """With other nodes along some axes."""
        grid = copy.copy(self)
        grid._place([nodes.get(axis, own) for axis, own in enumerate(self.nodes)])
        return grid

    def _place(self, nodes: list[Array]) -> None:
        self.nodes = nodes
        self.shape = tuple([x.size for x in nodes])
        self.size, self.ndim = math.prod(self.shape), len(nodes)
        self.point = dict(zip(self.names, open_grid(nodes)))
        self.anchors = list(map(on_nodes, nodes, self._features))
        bounds = [x.searchsorted(ends).tolist() for x, ends in zip(nodes, self._window)]
        self.window = tuple([slice(lo - (lo > 0), hi + 1) for lo, hi in bounds])

    def index(self, axis: int, where: Any) -> tuple[Any, ...]:
        """The index that picks `where` along an axis."""
        return (..., where) + (slice(None),) * (self.ndim - 1 - axis)

    def edge(self, axis: int, side: int) -> tuple[Any, ...]:
        """The index of the lower (0) or upper (1) face, which keeps its axis."""
        return self.index(axis, slice(-1, None) if side else slice(0, 1))

    def face(self, axis: int, side: int) -> dict[str, Array]:
        """The points of one face."""
        name = self.names[axis]
        return {**self.point, name: self.point[name][self.edge(axis, side)]}

    def along(self, axis: int, values: Array) -> Array:
        """Values by node of one axis, shaped to broadcast against the grid."""
        return values if axis == self.ndim - 1 else values.reshape((-1,) + (1,) * (self.ndim - 1 - axis))

    def stacked(self, values: Array) -> Array:
        """Values along a new leading axis, such as time's."""
        return values.reshape((-1,) + (1,) * self.ndim)
