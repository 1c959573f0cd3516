"""The derivative by every entry of an array parameter, from one transposed solve for each point.

With y the adjoint state and H the discrete equation, the derivative by an entry is the sum over nodes and steps of
y·∂H/∂entry (Giles and Glasserman, 2006). An obstacle's nodes are held as they were, by the envelope theorem.

Users' functions are black boxes, so ∂H/∂entry is a difference. A node depends on few entries of a table, so one
difference serves all entries that lie some way apart (Curtis, Powell and Reid, 1974), and a second, with each bump
weighted by its entry's number, tells whose each node is. A difference in an unrelated direction confirms the result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._clock import tick
from .._types import Array
from ..autogrid.pilot import surveyed
from ..autogrid.survey import Survey
from ..errors import ProblemError
from ..grids.interpolation import weights_at
from ..grids.time_grid import Steps
from ..kernels.adjoint import march_transposed
from ..kernels.implicit import EXTENSION
from ..kernels.table import FIRST, SECOND
from ..operators.hamiltonian import Hamiltonian
from ..schemes.discretization import Discretization
from ..schemes.level import WIDTH, Level
from ..schemes.march import March
from ..schemes.unknown import Iteration, Unknown
from ..spec.arguments import TooLarge
from ..spec.coefficient import Coefficient
from ..spec.equation import DISCOUNT, SOURCE
from ..spec.parts import Neumann
from ..spec.unknowns import Equations, equations_of
from .contracts import Statement
from .restating import OPERATOR, mentions
from .wanted import size_of

#: A difference of the coefficients is over this share of an entry's size, which balances rounding and curvature.
_NUDGE = 1e-7
#: The confirming difference may miss by this share of its whole effect, or by this share of rtol if that is less.
_MISS, _MISS_OF_RTOL = 1e-5, 0.1
#: Entries so far apart along each dimension are bumped together, if that is confirmed: enough for steps, for straight
#: lines, and for cubic B-splines. Failing those, each entry is bumped alone.
_STRIDES = (1, 2, 4)
#: To show a table's breaks even where it is flat, its entries are moved unevenly by up to this share.
_UNEVEN = 0.02
#: Every state is kept, so a level may have no more node-steps than this.
_MOST_NODE_STEPS = 2e7


class NoAdjoint(Exception):
    """The parameter does more than the adjoint accounts for. Its entries must be bumped one by one."""


def _scattered(size: int) -> Array:
    """Numbers of alternating sign, from ½ to 1 in size, in no pattern that a table could share."""
    count = np.arange(size)
    return (-1.0) ** count * (0.5 + 0.5 * (count**2 * math.sqrt(0.5) % 1))


def _counterparts(coefficients: frozenset[Coefficient], equations: Equations) -> frozenset[Coefficient]:
    labels = {own.label for own in coefficients}
    return frozenset([own for own in equations.first.coefficients if own.label in labels])


def suits_adjoint(statement: Statement, equations: Equations, name: str) -> bool:
    """Whether it is one equation on one axis, linear but for obstacles, whose operator alone names the array."""
    equation = equations.first
    plain = not (
        equation.sets or equation.jumps or equation.events or equation.reads or equation.interventions
    )
    line = len(equations) == len(equation.axes) == len(equation.continuous) == 1
    sloped = any(end and end.kind is Neumann for end in equation.ends[0])
    return (
        plain
        and line
        and not sloped
        and 0 < equation.horizon < math.inf
        and mentions(statement.spec)[name] <= OPERATOR
    )


def revealing_survey(
    statement: Statement, equations: Equations, names: Sequence[str], points: Sequence[Array]
) -> Survey:
    """A survey with every break that these arrays can make. Raises `NoAdjoint` if they move one."""
    surveys = []
    for side in (_UNEVEN, -_UNEVEN):
        arrays = {name: statement.values[name] for name in names}
        uneven = {
            name: x + side * size_of(x) * _scattered(x.size).reshape(x.shape) for name, x in arrays.items()
        }
        try:
            surveys.append(surveyed(equations_of(statement.plain(**uneven)), points, {}, True))
        except ProblemError:
            raise NoAdjoint from None
    survey, other = surveys
    # The two grids end at slightly different places, so only the jumps and kinks well inside are compared.
    lo, hi = survey.region[0]
    inner = lambda own: [x for x in own.features.anchors[0] if lo < x < hi]
    pairs = (survey.in_time.breaks, other.in_time.breaks), (inner(survey), inner(other))
    for (first, second), length in zip(pairs, (equations.first.horizon, hi - lo)):
        if len(first) != len(second) or not np.allclose(sorted(first), sorted(second), 0, 1e-6 * length):
            raise NoAdjoint
    along = [own._replace(discontinuous=_counterparts(own.discontinuous, equations)) for own in survey.along]
    return survey._replace(equations=equations, along=along)


class _Block(NamedTuple):
    """Some steps of the forward solve."""

    steps: Steps
    longest_step: float
    hamiltonian: Hamiltonian
    rules: Array
    #: u before the first step and after each.
    states: Array


class Recording(March):
    """A solve that keeps its steps."""

    def __init__(
        self, equations: Equations, level: Discretization, points: Sequence[Array], iteration: Iteration
    ):
        if level.node_steps > _MOST_NODE_STEPS:
            raise TooLarge(f"A grid of {level} is too large to keep for the derivative by an array.")
        super().__init__(equations, level, points, iteration)
        self.blocks: list[_Block] = []
        self.iteration, (self.unknown,) = iteration, self.unknowns.values()
        self.level_solved: Level = self.run()[self.unknown.name]

    def advance(self, run: Steps) -> None:
        unknown: Any = self.unknown
        unknown.expect(run)
        for start in range(0, run.lengths.size, unknown.block_size):
            tick()
            steps = run.part(start, start + unknown.block_size)
            states, solves = unknown.advance(steps, {}, steps.lengths.size)
            unknown.accept(steps, states, solves)
            stepper = unknown.stepper
            self.blocks.append(
                _Block(
                    steps, unknown.operator.longest_step, stepper.hamiltonian, stepper.rules(steps), states
                )
            )


class Adjoint:
    """For one array parameter of one statement."""

    def __init__(self, statement: Statement, name: str, rtol: float) -> None:
        self.statement, self.name, self.values = statement, name, statement.values[name]
        self._steps = _NUDGE * size_of(self.values).ravel()
        self._strides, self._miss = [*_STRIDES, self.values.size], min(_MISS, _MISS_OF_RTOL * rtol)
        self._equations: dict[Any, Equations] = {}

    def at(self, statement: Statement) -> Adjoint:
        """For other values of the parameters."""
        moved = Adjoint(statement, self.name, 1.0)
        moved._strides, moved._miss = self._strides, self._miss
        return moved

    def gradient(self, forward: Recording, points: Array, order: int) -> Array:
        """By entry and point, for the derivative of this order along the axis."""
        level, count = forward.level_solved, points.size
        indices, weights = weights_at(
            level.nodes[0], points.ravel(), WIDTH, order, level.snapshots[0.0].breaks[0]
        )
        p, q = np.zeros((2, count, level.nodes[0].size))
        np.put_along_axis(p, indices, weights, axis=1)
        total = np.zeros((self.values.size, count))
        for block in reversed(forward.blocks):
            rows, adjoints = _rows(block), np.empty((count, *block.states[1:].shape))
            for now, before, out in zip(p, q, adjoints):
                tick()
                march_transposed(*rows, block.rules, now, before, out, np.empty((1, p.shape[1])))
            total += self._contracted(forward, block, adjoints.reshape(count, -1))
        return (total / self._steps[:, np.newaxis]).reshape(-1, *points.shape)

    def _contracted(self, forward: Recording, block: _Block, adjoints: Array) -> Array:
        """The adjoints, summed against each entry's change of the equation."""
        size, mesh = self.values.size, block.hamiltonian.mesh
        middles = block.states[:-1] + np.diff(block.states, axis=0) / block.rules[:, EXTENSION, np.newaxis]
        factors: dict[Any, Any] = {DISCOUNT: -middles, SOURCE: 1.0}
        before = block.hamiltonian.branches[0].terms

        def change(key: Any, direction: Array) -> Array:
            after, total = self._terms(forward, block, key, direction), np.zeros(middles.shape)
            for term in after.keys() | before.keys():
                if (difference := np.asarray(after.get(term, 0.0) - before.get(term, 0.0))).any():
                    if term not in factors:
                        factors[term] = mesh.difference(term).apply(middles)  # type: ignore[arg-type]
                    total += difference * factors[term]
            return total.ravel()

        probe, importance = _scattered(size), np.abs(adjoints).sum(axis=0)
        expected = change("probe", probe)
        while self._strides:
            total, predicted = np.zeros((size, len(adjoints))), np.zeros(expected.size)
            for key, members in self._classes(self._strides[0]):
                tick()
                response = change(key, members)
                if members.sum() == 1:
                    total[members.argmax()] += adjoints @ response
                    predicted += probe[members.argmax()] * response
                    continue
                weighted = change((key, "weighted"), members * (1 + np.arange(size) / size))
                owners = (
                    np.rint((weighted / (response + 1e-300) - 1) * size).clip(0, size - 1).astype(np.intp)
                )
                predicted += probe[owners] * response
                for point, own in enumerate(adjoints):
                    total[:, point] += np.bincount(owners, own * response, size)
            if importance @ np.abs(predicted - expected) <= self._miss * (importance @ np.abs(expected)):
                return total
            del self._strides[0]
        raise NoAdjoint

    def _classes(self, stride: int) -> Iterator[tuple[Any, Array]]:
        """The entries that are bumped together, as masks."""
        shape = self.values.shape
        colours = np.ravel_multi_index(tuple(np.indices(shape) % stride), shape).ravel()
        for colour in np.unique(colours).tolist():
            yield (stride, colour), (colours == colour).astype(float)

    def _terms(self, forward: Recording, block: _Block, key: Any, direction: Array) -> Mapping[Any, Any]:
        """The block's coefficients after a bump."""
        try:
            if key not in self._equations:
                moved = self.values + (direction * self._steps).reshape(self.values.shape)
                self._equations[key] = equations_of(self.statement.plain(**{self.name: moved}))
            equations, level, name = self._equations[key], forward.discretization, forward.unknown.name
            treatment = level.treatments[name]
            treatment = replace(treatment, discontinuous=_counterparts(treatment.discontinuous, equations))
            level = level._replace(treatments={name: treatment})
            unknown = Unknown(name, equations, {name: forward.unknown.mesh}, level, forward.iteration)
            unknown.operator.longest_step = block.longest_step
            return unknown._hamiltonian(block.steps, {}).branches[0].terms
        except ProblemError:
            raise NoAdjoint from None


def _rows(block: _Block) -> tuple[Array, Array, Array, Array]:
    """By step and node: the weights of the two neighbours, the discount, and whether the node is held."""
    hamiltonian, after = block.hamiltonian, block.states[1:]
    terms, weights = hamiltonian.branches[0].terms, hamiltonian.mesh.weights
    drift, diffusion, zeros = terms.get((0,), 0.0), terms.get((0, 0), 0.0), np.zeros(after.shape)
    held = ~hamiltonian.mesh.live | np.zeros(after.shape, bool)
    if hamiltonian.obstacles:
        (floor, cap), rounding = hamiltonian.obstacles, 1e-13 * np.abs(after)
        held |= (after <= floor + rounding) | (after >= cap - rounding)
    neighbours = [
        drift * weights(0, FIRST + side) + diffusion * weights(0, SECOND + side) + zeros for side in (0, 1)
    ]
    return neighbours[0], neighbours[1], terms.get(DISCOUNT, 0.0) + zeros, held
