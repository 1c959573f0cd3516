"""From an equation's coefficients to the tables that kernels read, for a block of steps."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..schemes.catalogue import Scheme
from ..schemes.table import (
    BEND,
    CAP,
    DIFFUSION,
    DISCOUNT,
    DRIFT,
    FLOOR,
    JUMP,
    SOURCE,
    Jumps,
    Pins,
    Table,
    Terms,
    pack,
)
from ..spec.coefficient import Coefficient
from ..spec.controls import Ball
from .drift import Upwinding, check_ends, tame_discount, tame_growth
from .events import check_obstacles
from .expectation import Expectation, stacked
from .mesh import Mesh
from .optimise import Controls, Objective
from .terms import derivative_terms, term_of, terms_of

#: By unknown, a stack of states: one for each step of a block.
States = Mapping[str, Array]


class Operator:
    """One equation on one grid.

    Attributes
    ----------
    signed
        Whether a jump's intensity has been negative.
    """

    def __init__(self, name: str, meshes: Mapping[str, Mesh], scheme: Scheme, dose: float = 1.0) -> None:
        self.meshes, self.mesh, self.scheme = meshes, meshes[name], scheme
        self.equation = equation = self.mesh.equation
        self.upwinding = Upwinding(self.mesh, scheme, dose)
        self.signed = False
        self.longest_step = 0.0
        self._axes = derivative_terms(len(equation.axes))
        self._own = [index for index, jump in enumerate(equation.jumps) if jump.into == name]
        self._moving = any("t" in move.names for jump in equation.jumps for move in jump.to.values())
        self._expectations: list[Expectation] = []

    @property
    def one_step_at_a_time(self) -> bool:
        """Whether the jumps' matrices, or what lies beyond the boundary, change with each step."""
        self._prepare_jumps(0.5 * self.equation.horizon)
        return self._moving or (
            self.equation.time_dependent and any(e.has_remainder for e in self._expectations)
        )

    def _prepare_jumps(self, time: Any) -> None:
        if self._moving or not self._expectations:
            linear = self.scheme.monotone
            self._expectations = [
                Expectation(jump, self.meshes[jump.into], time, linear) for jump in self.equation.jumps
            ]
            self._jumps = stacked([self._expectations[index] for index in self._own])

    def look(self, time: Any, states: States) -> None:
        """Fix the time, and the unknowns that the coefficients see."""
        self._states = states
        self._slopes = self.mesh.neumann_terms(time)
        self.arguments: dict[str, Any] = {**self.mesh.inner_point, "t": time}
        for name, (unknown, axes) in self.equation.fields.items():
            mesh = self.meshes[unknown]
            slopes = self._slopes if mesh is self.mesh or not axes else mesh.neumann_terms(time)
            self.arguments[name] = mesh.derivative(states[unknown], axes, slopes)
        self._prepare_jumps(time)
        self._arrivals: list[Any] = []
        for jump, expectation in zip(self.equation.jumps, self._expectations):
            arrival = expectation(states[jump.into]) if jump.into != self.equation.name else None
            if expectation.has_remainder:
                arrival = expectation.remainder(time) + (0.0 if arrival is None else arrival)
            self._arrivals.append(arrival)
        self._factors: Terms = {}
        self._fixed: dict[Coefficient, Any] = {}

    def factor(self, term: int) -> Any:
        """What a term multiplies, at the states last looked at."""
        if term not in self._factors:
            u = self._states[self.equation.name]
            if term >= JUMP:
                arrival = self._arrivals[term - JUMP]
                own = self._expectations[term - JUMP](u) if term - JUMP in self._own else 0.0
                self._factors[term] = own + (0.0 if arrival is None else arrival) - u
            elif term in self._axes:
                self._factors[term] = self.mesh.derivative(u, self._axes[term], self._slopes)
            else:
                self._factors[term] = -u if term == DISCOUNT else np.ones_like(u)
        return self._factors[term]

    def objective(self) -> Objective:
        """The controlled part of the Hamiltonian, signed so that more is better. NaN counts as worst."""
        equation = self.equation

        def hamiltonian(controls: Controls) -> Array:
            terms = terms_of(equation, self.arguments | controls, naming=equation.sets)
            total = sum(
                (values * self.factor(term) for term, values in terms.items()), 0.0 * self.factor(SOURCE)
            )
            return np.fmax(total if equation.sense > 0 else -total, -np.inf)

        return hamiltonian

    def tables(
        self, candidates: Sequence[Controls], ball: str | None, end_time: Any, end_states: States
    ) -> tuple[Table, Pins, Jumps]:
        """The tables for these candidate controls, each with an affine ball around it if one is named.

        Obstacles and Dirichlet values are taken where the steps end.
        """
        equation = self.equation
        given = equation.sets.get(ball or "")
        dimension, radius = (given.dim, given.radius) if isinstance(given, Ball) else (0, 0.0)
        layers: list[Terms] = []
        for controls in candidates:
            centre = self._layer(controls | ({ball: (np.float64(0.0),) * dimension} if ball else {}))
            slopes = []
            for axis in np.eye(dimension) * radius:
                tilted = self._layer({**controls, str(ball): tuple(axis)})
                slopes.append(
                    {term: slope for term in tilted if (slope := tilted[term] - centre.get(term, 0.0)).any()}
                )
            check_ends(self.mesh, centre, slopes)
            tame_growth(
                self.mesh, centre, self.longest_step * (1.0 if self.scheme.split else self.scheme.theta)
            )
            if not self.scheme.split and tame_discount(centre, self.scheme.theta * self.longest_step):
                self.upwinding.smeared = True  # This too numbs a coarse level to its far field.
            self.upwinding.apply(centre, slopes)
            if layers:
                for term in centre:
                    if term in layers[0] and np.array_equal(centre[term], layers[0][term]):
                        centre[term] = layers[0][term]
            layers += [centre, *slopes]
        for layer in layers[:: dimension + 1] if len(layers) > 1 else ():
            for term in set().union(*layers[:: dimension + 1]) - set(layer):
                layer[term] = np.float64(0.0)
        floor = cap = None
        if equation.obstacles():
            self.obstacles = floor, cap = self._obstacles({**self.mesh.point, **end_states, "t": end_time})
            for layer in layers[:: dimension + 1]:
                layer[FLOOR], layer[CAP] = floor, cap
        table = pack(layers, self.mesh.stencil, len(equation.axes), len(self._own), dimension, equation.sense)
        return table, self.mesh.pins(end_time, floor, cap), self._jumps

    def _obstacles(self, arguments: Arguments) -> tuple[Any, Any]:
        bounds = []
        for obstacle, default, tighter in (
            (self.equation.floor, -math.inf, np.maximum),
            (self.equation.cap, math.inf, np.minimum),
        ):
            if obstacle is None:
                bounds.append(np.float64(default))
            elif obstacle in self.mesh.survey.jumping:
                bounds.append(tighter(*self.mesh.limits(obstacle, arguments)))
            else:
                bounds.append(obstacle(arguments))
        if self.equation.floor and self.equation.cap:
            check_obstacles(
                bounds[0], bounds[1], {name: arguments[name] for name in (*self.equation.axes, "t")}
            )
        floor, cap = (
            bound.reshape((1,) * (len(self.mesh.shape) - bound.ndim) + bound.shape)
            for bound in map(np.asarray, bounds)
        )
        return floor, cap

    def _evaluate(self, coefficient: Coefficient, arguments: Arguments) -> Any:
        if coefficient in self._fixed:
            return self._fixed[coefficient]
        if coefficient in self.mesh.survey.jumping:
            below, above = self.mesh.limits(coefficient, arguments)
            values = 0.5 * (below + above)
            if coefficient in self.equation.volatility.values():
                # Where the diffusion jumps, it is its reciprocal that the second derivative follows.
                values = np.copysign(np.sqrt(2 / (below**-2.0 + above**-2.0)), values)
        else:
            values = coefficient(arguments)
        if not self.equation.sets or not self.equation.controls_any([coefficient]):
            self._fixed[coefficient] = values
        return values

    def _layer(self, controls: Controls) -> Terms:
        """The linear operator for one choice of the controls, as the kernels number its terms."""
        arguments = self.arguments | controls
        terms = terms_of(self.equation, arguments, self._evaluate)
        self._linearise(terms, arguments)
        for index, arrival in enumerate(self._arrivals):
            intensity = terms.pop(JUMP + index)
            self.signed = self.signed or bool(intensity.min() < 0)
            _add(terms, DISCOUNT, intensity)
            if arrival is not None:
                _add(terms, SOURCE, intensity * arrival)
            if index in self._own:
                terms[JUMP + self._own.index(index)] = intensity
        for axes, slope in self._slopes.items():
            if (term := term_of(len(self.mesh.shape), axes)) in terms:
                _add(terms, SOURCE, terms[term] * slope)
        for axis in self.mesh.bent:
            if (slot := self.mesh.slots[axis]) + DIFFUSION in terms:
                _add(terms, DRIFT + slot, terms[DIFFUSION + slot] * self.mesh.weights(axis, BEND))
        return terms

    def _linearise(self, terms: Terms, arguments: Arguments) -> None:
        """Newton's method: move the response to u and to each of its derivatives into that one's own term."""
        extras: list[tuple[int, Any]] = []
        for name, (unknown, axes) in self.equation.fields.items():
            if unknown != self.equation.name:
                continue
            x = arguments[name]
            step = 1e-6 * np.abs(x) + 1e-9 * np.abs(x[(..., *self.mesh.window)]).max() + 1e-30
            nudged = terms_of(self.equation, {**arguments, name: x + step}, naming=(name,))
            before = terms_of(self.equation, arguments, naming=(name,)) if self.mesh.survey.jumping else terms
            if nudged:
                response = (
                    sum((values - before[term]) * self.factor(term) for term, values in nudged.items()) / step
                )
                extras.append(
                    (term_of(len(self.mesh.shape), axes), np.where(np.isfinite(response), response, 0.0))
                )
        for term, response in extras:
            if term == DISCOUNT:
                response = -response
            elif len(set(self._axes[term])) == 1 and len(self._axes[term]) == 2:
                response = np.maximum(response, -terms.get(term, 0.0))
            _add(terms, term, response)
            _add(terms, SOURCE, -response * self.factor(term))


def _add(terms: Terms, term: int, values: Any) -> None:
    terms[term] = terms[term] + values if term in terms else values
