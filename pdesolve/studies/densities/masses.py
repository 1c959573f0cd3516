"""Probabilities on the nodes of a grid, read as a density or as the mean of a function."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...grids.axis import open_grid
from ...grids.features import JUMP
from ...grids.interpolation import combine, weights_at
from ...grids.smoothing import Rest, smoothed
from ...schemes.level import EDGE_WIDTH, WIDTH
from ...spec.coefficient import Coefficient


class Masses(NamedTuple):
    """The first `discrete` axes are so. The last three fields are as for the backward scheme's data."""

    axes: Sequence[str]
    nodes: Sequence[Array]
    discrete: int
    values: Array
    anchors: Sequence[Array] = ()
    averaged: Sequence[bool] = ()
    rests: Sequence[Rest] = ()

    @property
    def widths(self) -> list[Array]:
        """The length that each node stands for."""
        return [
            np.convolve(np.diff(x), (0.5, 0.5)) if axis >= self.discrete else np.ones(x.size)
            for axis, x in enumerate(self.nodes)
        ]

    def marginal(self, axes: Sequence[int]) -> Array:
        """The density at the nodes of these axes, with the others integrated out."""
        summed = self.values.sum(axis=tuple(set(range(len(self.axes))) - set(axes)))
        return summed / math.prod(open_grid([self.widths[axis] for axis in axes]))

    def typical(self, axes: Sequence[int]) -> float:
        """The density over these axes that half of the mass lies above. Atoms on the ends do not count."""
        inner = tuple([slice(1, -1) if axis >= self.discrete else slice(None) for axis in axes])
        values = np.abs(self.marginal(axes))
        masses, values = (
            (values * math.prod(open_grid([self.widths[axis] for axis in axes])))[inner].ravel(),
            values[inner].ravel(),
        )
        total = np.cumsum(masses[order := values.argsort()])
        return float(values[order[total.searchsorted(0.5 * total[-1])]])

    def density(self, points: Mapping[int, Array]) -> Array:
        """At points of some axes. An end may hold an atom, so it is not read; beyond the grid there is nothing."""
        axes, weights, inside = sorted(points), [], np.True_
        for axis in axes:
            x, nodes, inner = points[axis], self.nodes[axis], axis >= self.discrete
            width = 1 if not inner else WIDTH if nodes.size > WIDTH + 2 else EDGE_WIDTH
            indices, shares = weights_at(
                nodes[1:-1] if inner else nodes, np.asarray(x.clip(nodes[0], nodes[-1])), width
            )
            weights.append((indices + inner, shares))
            inside = inside & (nodes[0] <= x) & (x <= nodes[-1])
        return combine(self.marginal(axes), weights) * inside

    def smoothed(self, function: Coefficient) -> Array:
        """A function on the nodes, with its kinks and jumps integrated over their cells."""
        count = len(self.axes)
        anchors, averaged = self.anchors or [np.zeros(0, np.int64)] * count, self.averaged or [False] * count
        data = lambda point: function(dict(zip(self.axes, point)))
        return smoothed(data, self.nodes, anchors, JUMP, averaged, range(self.discrete), self.rests)

    def mean(self, function: Coefficient) -> tuple[float, float]:
        """That of a function, and of its size."""
        values = function(dict(zip(self.axes, open_grid(self.nodes)))) + np.zeros(self.values.shape)
        # The ends keep their own values, since an atom there is a point.
        named = [axis >= self.discrete and name in function.names for axis, name in enumerate(self.axes)]
        inner = tuple([slice(1, -1) if own else slice(None) for own in named])
        values[inner] = np.broadcast_to(self.smoothed(function), values.shape)[inner]
        return float((self.values * values).sum()), float(np.abs(self.values * values).sum())
