"""One grid as one unknown sees it: weights, derivatives, boundary values and u off the nodes."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..errors import ProblemError
from ..grids.interpolation import NO_BREAKS, Weights, combine, weights_at
from ..grids.smoothing import open_grid, split_at
from ..grids.weights import fill_weights
from ..schemes.lanes import WIDTH
from ..schemes.table import BEND, CHORD, FIRST, LIVE, SECOND, SHARE, SLOTS, Pins, Stencil
from ..spec.coefficient import Coefficient
from ..spec.equation import End, Equation
from .probe import extremes, reshaped, sample
from .survey import Survey


def on_nodes(nodes: Array, points: Sequence[float]) -> Array:
    """The indices of the interior nodes that lie on these points."""
    if not points:
        return NO_BREAKS
    found = []
    for x, node in zip(points, nodes.searchsorted(points).tolist()):
        for near in (node - 1, node):
            if 0 < near < nodes.size - 1 and abs(nodes[near] - x) <= 1e-9 * (nodes[near + 1] - nodes[near]):
                found.append(near)
    return np.array(sorted(set(found)), np.int64)


class Mesh:
    """The nodes, with one equation's boundary conditions. Arrays of values may have further leading axes.

    Attributes
    ----------
    kinds
        By axis and side: "dirichlet", "neumann", "linear", "far" where the domain is cut, or "degenerate".
    point
        The nodes by axis name, as an open grid.
    window
        The slices of the grid that set the solution's scale.
    """

    def __init__(self, survey: Survey, equation: Equation, nodes: Sequence[Array], monotone: bool) -> None:
        self.survey, self.equation, self.nodes = survey, equation, nodes
        self.shape = tuple(x.size for x in nodes)
        self.slots = SLOTS[len(nodes)]
        self.point = dict(zip(equation.axes, open_grid(nodes)))
        self.anchors = [on_nodes(x, points) for x, points in zip(nodes, survey.anchors)]
        self.window = tuple(
            slice(max(int(x.searchsorted(lo)) - 1, 0), int(x.searchsorted(hi)) + 1)
            for x, (lo, hi) in zip(nodes, survey.windows)
        )
        straight = [reach.chart.straight for reach in survey.reaches]
        # The monotone scheme's wide stencils are built on straight lines.
        fits = {} if monotone and equation.correlation else survey.fits
        self.fits = [fits.get((equation.name, axis), line) for axis, line in enumerate(straight)]
        self.bent = [axis for axis, line in enumerate(straight) if self.fits[axis] != line]
        self.growths = [
            [survey.growths.get((equation.name, axis, side), fit) for side in (0, 1)]
            for axis, fit in enumerate(self.fits)
        ]
        self.ends = [list(pair) for pair in equation.ends]
        self.kinds = [[self._kind(axis, side) for side in (0, 1)] for axis in range(len(nodes))]
        weights, sizes = np.zeros((3, SHARE + 1, max(self.shape) + WIDTH)), [1, 1, 1]
        weights[:, LIVE, 0] = 1.0
        for axis, (x, slot, kinds) in enumerate(zip(nodes, self.slots, self.kinds)):
            self.growths[axis] = [
                growth if kind == "far" else straight[axis] for growth, kind in zip(self.growths[axis], kinds)
            ]
            vertices = [survey.vertices.get((equation.name, axis, side)) for side in (0, 1)]
            fill_weights(
                x,
                survey.reaches[axis].chart,
                self.fits[axis],
                kinds,
                self.growths[axis],
                vertices,
                weights[slot],
            )
            sizes[slot] = x.size
        # A price's drift makes it grow and the discount undoes that; in separate factors each could blow up.
        prices = [slot for slot, fit in zip(self.slots, self.fits) if fit] or [2]
        for slot in prices:
            weights[slot, SHARE, 0] = 1 / len(prices)
        self.stencil = Stencil(weights, *sizes)

    def _kind(self, axis: int, side: int) -> str:
        equation, node = self.equation, self.nodes[axis][-side]
        end, limit = equation.ends[axis][side], equation.domain[axis][side]
        if node == limit:
            return end.kind if end else "degenerate"
        chart = self.survey.reaches[axis].chart
        if end and end.value and not (chart.kind in ("log", "root") and limit == chart.origin):
            raise ProblemError(
                f'The grid for "{equation.axes[axis]}" stops at {node:g}, short of the boundary at {limit:g}. '
                "Include that end."
            )
        return self._stationary_cut(axis, side) if math.isinf(equation.horizon) else "far"

    def _stationary_cut(self, axis: int, side: int) -> str:
        """The condition at a cut end, chosen so that the solution is the limit of ever longer horizons.

        If the far field's shape solves or outgrows the equation, continuing it could not rule it out, so the end
        reflects. But with no discount at all, a state that drifts away keeps its terminal value.
        """
        equation, column = self.equation, (-1,) + (1,) * len(self.shape)
        point = self.face(axis, side) | reshaped(
            extremes(equation.sets), lambda values: values.reshape(column)
        )
        point |= {name: guess(point) for name, guess in self.survey.guesses[equation.name].items()}
        discount, drift, volatility = (
            0.0 if coefficient is None else sample(coefficient, equation, self.survey.equations, point)
            for coefficient in (equation.discount, equation.drift.get(axis), equation.volatility.get(axis))
        )
        chart, (slope, curvature) = self.survey.reaches[axis].chart, self.outgrowth(axis, side)
        lag = 0.5 * volatility**2 / (self.nodes[axis][-side] - chart.origin) if chart.kind == "log" else 0.0
        if np.all(discount == 0) and np.all((2 * side - 1) * (drift - lag) > 0):
            self.ends[axis][side] = End("dirichlet", equation.terminal)
            return "dirichlet"
        if equation.sets and len(self.shape) > 1 and not self.fits[axis]:
            return "neumann"  # With no step to outweigh them, extrapolating rows can make the policy cycle.
        growth = np.maximum(drift * slope + 0.5 * volatility**2 * curvature, 0.0)
        return "neumann" if np.all(discount <= growth * (1 + 1e-6)) else "far"

    def outgrowth(self, axis: int, side: int) -> tuple[float, float]:
        """f′/f and f″/f for the far field's shape f at an end, if it grows outward there; else zeros."""
        growth, chart = self.growths[axis][side], self.survey.reaches[axis].chart
        if growth * (2 * side - 1) <= 0:
            return 0.0, 0.0
        if chart.kind != "log":
            return growth, growth**2
        x = self.nodes[axis][-side] - chart.origin
        return growth / x, growth * (growth - 1) / x**2

    def weights(self, axis: int, row: int) -> Array:
        """One row of an axis's weights, shaped to broadcast against the grid."""
        return self.along(axis, self.stencil.weights[self.slots[axis], row, : self.shape[axis]])

    @property
    def inner_point(self) -> dict[str, Array]:
        """`point`, but just inside Dirichlet faces, where the coefficients are not used and need not be finite."""
        point = dict(self.point)
        for axis, (name, x) in enumerate(zip(self.equation.axes, self.nodes)):
            for side in (side for side in (0, 1) if self.kinds[axis][side] == "dirichlet"):
                point[name] = point[name].copy()
                point[name].flat[-side] = 0.5 * (x[-side] + x[-2 if side else 1])
        return point

    @property
    def live(self) -> Array:
        """Where the equation holds: everywhere but on Dirichlet faces."""
        return (
            functools.reduce(np.multiply, (self.weights(axis, LIVE) for axis in range(len(self.shape)))) > 0
        )

    def index(self, axis: int, where: Any) -> tuple[Any, ...]:
        """The index that picks `where` along an axis, whatever leading axes an array has."""
        return (..., where) + (slice(None),) * (len(self.shape) - 1 - axis)

    def edge(self, axis: int, side: int) -> tuple[Any, ...]:
        """The index of one face of the grid, which keeps its axis."""
        return self.index(axis, slice(-1, None) if side else slice(0, 1))

    def face(self, axis: int, side: int) -> dict[str, Array]:
        """The points of one face."""
        name = self.equation.axes[axis]
        return {**self.point, name: self.point[name][self.edge(axis, side)]}

    def along(self, axis: int, values: Array) -> Array:
        """Values by node of one axis, shaped to broadcast against the grid."""
        return values.reshape((-1,) + (1,) * (len(self.shape) - 1 - axis))

    def limits(self, coefficient: Coefficient, arguments: Arguments) -> tuple[Any, Any]:
        """A coefficient from just below and from just above the anchors."""
        sides = []
        for side in (0, 1):
            nodes = [arguments[name].flatten() for name in self.equation.axes]
            for x, anchors in zip(nodes, self.anchors):
                x[anchors] = split_at(x, anchors)[anchors + np.arange(anchors.size) + side]
            sides.append(coefficient({**arguments, **dict(zip(self.equation.axes, open_grid(nodes)))}))
        return sides[0], sides[1]

    def derivative(self, values: Array, axes: tuple[int, ...], slopes: dict[tuple[int, ...], Array]) -> Array:
        """The scheme's own difference along no, one or two axes. `slopes` is from `neumann_terms`."""
        if not axes:
            return values
        if len(set(axes)) == 2:
            result = self._difference(self._difference(values, axes[0], CHORD), axes[1], CHORD)
        else:
            result = self._difference(values, axes[0], FIRST if len(axes) == 1 else SECOND)
            if len(axes) == 2 and axes[0] in self.bent:
                result += self.weights(axes[0], BEND) * self._difference(values, axes[0], FIRST)
            for side, kind in enumerate(self.kinds[axes[0]] if len(axes) == 2 else ()):
                if kind in ("dirichlet", "degenerate"):
                    # Nothing multiplies it there, but a coefficient may divide by it.
                    result[self.index(axes[0], -side)] = result[self.index(axes[0], -2 if side else 1)]
        return result + slopes[axes] if axes in slopes else result

    def _difference(self, values: Array, axis: int, kind: int) -> Array:
        weights = self.stencil.weights[self.slots[axis], :, : self.shape[axis]]
        head, tail = self.index(axis, slice(None, -1)), self.index(axis, slice(1, None))
        steps = values[tail] - values[head]
        result = np.zeros(values.shape)
        lower, upper = (-weights[kind], weights[kind]) if kind == CHORD else weights[kind : kind + 2]
        result[head] = self.along(axis, upper[:-1]) * steps
        result[tail] -= self.along(axis, lower[1:]) * steps
        return result

    def neumann_terms(self, time: Any) -> dict[tuple[int, ...], Array]:
        """What the given slopes add to each difference on their faces, by the axes differentiated."""
        terms: dict[tuple[int, ...], Any] = {}
        for axis, ends in enumerate(self.equation.ends):
            for side, end in enumerate(ends):
                if self.kinds[axis][side] != "neumann" or not end or not end.value or end.value.constant == 0:
                    continue
                x, face = self.nodes[axis], np.zeros(self.shape[axis])
                face[-side] = 1.0
                slope = end.value({**self.face(axis, side), "t": time}) * self.along(axis, face)
                parts = {(axis,): slope, (axis, axis): slope * 2 / (x[-1] - x[-2] if side else x[0] - x[1])}
                for other, name in enumerate(self.equation.axes):
                    if other != axis and name in end.value.names and slope.ndim >= len(self.shape) - other:
                        position = other - len(self.shape)
                        if slope.shape[position] > 1:
                            # Where two such faces meet, each knows the whole mixed derivative.
                            share = np.ones(self.shape[other])
                            share[[0, -1]] = [0.5 if kind == "neumann" else 1.0 for kind in self.kinds[other]]
                            turn = np.gradient(slope, self.nodes[other], axis=position, edge_order=2)
                            parts[min(axis, other), max(axis, other)] = turn * self.along(other, share)
                for axes, part in parts.items():
                    terms[axes] = terms.get(axes, 0.0) + part
        return terms

    def pins(self, time: Any, floor: Any = None, cap: Any = None) -> Pins:
        """The nodes on Dirichlet faces and their values, held between the obstacles."""
        faces = [
            (a, side) for a, kinds in enumerate(self.kinds) for side in (0, 1) if kinds[side] == "dirichlet"
        ]
        rows = self.stencil.n0 * self.stencil.n1
        if not faces:
            return Pins(np.zeros(0, np.int64), np.zeros((1, 0)), np.zeros(rows + 1, np.int64))
        numbers = np.arange(math.prod(self.shape)).reshape(self.shape)
        nodes, values = [], []
        for axis, side in faces:
            edge, end = self.edge(axis, side), self.ends[axis][side]
            assert end and end.value
            value = end.value({**self.face(axis, side), "t": time})
            if floor is not None:
                value = np.clip(value, *(bound[edge] if np.ndim(bound) else bound for bound in (floor, cap)))
            nodes.append(numbers[edge].ravel())
            values.append(
                np.broadcast_to(value, (np.size(time), *numbers[edge].shape)).reshape(np.size(time), -1)
            )
        pinned, first = np.unique(np.concatenate(nodes), return_index=True)
        start = pinned.searchsorted(np.arange(rows + 1) * self.stencil.n2)
        return Pins(pinned, np.ascontiguousarray(np.concatenate(values, axis=1)[:, first]), start)

    def weights_at(self, axis: int, x: Array, width: int) -> Weights:
        """Interpolation weights along an axis. Beyond a cut or linear end they continue the far field's shape."""
        nodes, chart = self.nodes[axis], self.survey.reaches[axis].chart
        x = np.asarray(x, dtype=float)
        indices, weights = weights_at(nodes, np.asarray(x.clip(nodes[0], nodes[-1])), width)
        # Where cells grow very fast, a cubic would magnify every ripple; a straight line cannot.
        wild = np.abs(weights).sum(axis=-1) > 4
        if wild.any():
            indices[wild, :2], line = weights_at(nodes, x[wild].clip(nodes[0], nodes[-1]), 2)
            weights[wild] = np.pad(line, ((0, 0), (0, weights.shape[-1] - 2)))
        for side, kind in enumerate(self.kinds[axis]):
            outside = x > nodes[-1] if side else x < nodes[0]
            if kind in ("far", "linear") and outside.any():
                end, far = nodes[-side], x[outside]
                # A baseline in proportion to the distance keeps the weights, and so the iteration, tame.
                base = nodes.searchsorted(end - (far - end) / 3)
                inner = 1 + nodes.size // 10
                base = (
                    (base - 1).clip(nodes.size - 1 - inner, nodes.size - 2) if side else base.clip(1, inner)
                )
                ratio = chart.continued(self.growths[axis][side], far, end, nodes[base])
                indices[outside, 0], indices[outside, 1] = side * (nodes.size - 1), base
                weights[outside] = 0.0
                weights[outside, 0], weights[outside, 1] = 1 + ratio, -ratio
        return indices, weights

    def function(self, values: Array) -> Any:
        """Grid values as a function of the point, by cubic interpolation."""
        return lambda point: combine(
            values, [self.weights_at(a, point[name], 4) for a, name in enumerate(self.equation.axes)]
        )
