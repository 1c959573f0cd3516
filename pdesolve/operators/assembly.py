"""From an equation's coefficients to its discrete Hamiltonian, for a block of steps."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._types import Arguments, Array
from ..errors import ProblemError
from ..kernels.table import BEND
from ..spec.checks import place
from ..spec.controls import Ball
from ..spec.equation import DISCOUNT, SOURCE, Equation, Term
from .constraints import StateConstraints
from .controls import Controls
from .events import check_obstacles
from .hamiltonian import Branch, Hamiltonian
from .interventions import Intervention
from .jumps import JumpIntegral
from .levy import LevyIntegral
from .mesh import Mesh
from .nodal import NodalValues
from .optimiser import Objective
from .parabolas import Parabolas
from .safeguards import check_degenerate_ends, limit_discount, limit_far_drift, tilt_far_faces
from .terms import Terms, add_term, check_correlations, terms_of
from .treatment import Treatment
from .upwinding import Upwinding

#: By unknown, a stack of states: one for each step of a block.
States = Mapping[str, Array]

#: The step of Newton's numerical derivatives, relative to the argument, and to its size near the points.
_NUDGE, _LEAST_NUDGE = 1e-6, 1e-9


class Demands(NamedTuple):
    """What a scheme asks of an operator."""

    #: Whether every weight must be non-negative.
    monotone: bool
    #: The share of a step that is implicit for the far field's growth, and for a negative discount.
    implicit_drift: float
    implicit_discount: float
    #: See `Upwinding`.
    excess_diffusion: float = 0.0
    corrected: bool = False
    #: See `JumpIntegral`.
    compared: bool = False
    phase: float | None = 0.5
    #: Whether jumps and impulses must read u by straight lines, even if other weights may be negative.
    monotone_landings: bool = False


def _steadiness(equation: Equation, mesh: Mesh, changing: set[str]) -> tuple[bool, bool]:
    """Whether no coefficient has a `changing` name; and whether, of a linear operator's, only the source has."""
    varying = {own for own in equation.coefficients if not changing.isdisjoint(own.names)}
    linear = not (equation.sets or equation.jumps or equation.name in equation.reads or mesh.closures.neumann)
    return (
        not varying and all([jump.into == equation.name for jump in equation.jumps]),
        linear and varying.intersection(equation.operator) == {equation.source},
    )


class Operator:
    """One equation on one grid. First `look` at a time and some states, then ask for the `hamiltonian`.

    Attributes
    ----------
    longest_step
        The step whose pole growth is kept away from; 0 for none.
    steady
        Whether the Hamiltonian is the same whatever is looked at.
    signed
        Whether a jump's intensity has been negative.
    uncorrected
        Whether the corrections to second order are left out for now.
    """

    def __init__(
        self,
        name: str,
        equations: Mapping[str, Equation],
        meshes: Mapping[str, Mesh],
        treatment: Treatment,
        demands: Demands,
    ) -> None:
        self.equation = equation = equations[name]
        self.mesh, self.grid, self.treatment = meshes[name], meshes[name].grid, treatment
        self._equations, self._meshes, self.demands = equations, meshes, demands
        incremental = equation.slanted and equation.stationary
        self.upwinding = Upwinding(self.mesh, demands.excess_diffusion, equation.responsive, incremental)
        self.signed, self.longest_step, self.uncorrected = False, 0.0, False
        self._own, self._moving = equation.own_jumps, equation.jumps_move
        self._straight = demands.monotone or demands.monotone_landings
        self._integrals: list[JumpIntegral] = []
        self.constraints = StateConstraints(equation, self.mesh) if equation.sets else None
        self.interventions = [
            Intervention(rule, equation, self.mesh, self._straight, demands.corrected)
            for rule in equation.interventions
        ]
        self.won: Any = True
        self.arguments: dict[str, Any] = {}
        self._values = NodalValues(equation, self.grid, treatment)
        #: The floor and the cap in the last Hamiltonian.
        self.obstacles: tuple[Array, Array] | None = None
        #: If steps are averaged: the terms at the chosen times, and each step's weights on them. See `TimeAverage`.
        self._chosen: Terms = {}
        self.weights: Array | None = None
        #: The slopes of other unknowns along their idle axes, which are zero.
        self._flat = {
            own: np.zeros((1,) * self.grid.ndim)
            for own, (other, axes) in equation.fields.items()
            if other != name and not set(axes).isdisjoint(meshes[other].idle)
        }
        self.steady, self._forced = _steadiness(
            equation, self.mesh, {"t", *equation.fields} - self._flat.keys()
        )
        #: If only the source changes: the other terms, and the `longest_step` for which they were safeguarded.
        self._kept: tuple[float, Terms] | None = None

    def choose(self, times: Array) -> None:
        """Keep the terms at these times, to be combined by `weights`."""
        self.arguments = {**self.mesh.inner_point, "t": self.grid.stacked(times)}
        self._chosen = terms_of(self.equation, self.arguments, self._values.checked)

    @property
    def one_step_at_a_time(self) -> bool:
        """Whether the jumps' matrices change with each step."""
        return self._moving

    @property
    def restricts(self) -> bool:
        """Whether a jump reads u on fewer nodes."""
        return any([integral.restricts for integral in self._integrals])

    def watch_jumps(self, times: Array) -> None:
        """Before steps through these times: a landing point that names t may stay put all the same."""
        holds = lambda integrals: all(integral.holds_at(times) for integral in integrals)
        self._moving = not (self._integrals and holds(self._integrals))
        self._moving = self._moving and not holds(self._jumps_at(float(times[0])))

    def _jumps_at(self, time: Any) -> list[JumpIntegral]:
        if self._moving or not self._integrals:
            self._integrals = [
                (LevyIntegral if jump.density else JumpIntegral)(
                    jump,
                    law,
                    self._equations[jump.into],
                    self._meshes[jump.into],
                    float(np.ravel(time)[0]),
                    self._straight,
                    self.demands.compared,
                    self.demands.phase,
                    not self.treatment.discontinuous.isdisjoint(jump.to.values()),
                )
                for jump, law in zip(self.equation.jumps, self.treatment.laws)
            ]
        return self._integrals

    def look(self, time: Any, states: States) -> None:
        """Fix the time, and the unknowns that the coefficients see."""
        equation = self.equation
        self._states, self._slopes = states, self.mesh.neumann_terms(time)
        self.arguments = {**self.mesh.inner_point, "t": time}
        self.arguments |= self._flat
        for name, (unknown, axes) in equation.fields.items():
            if name in self._flat:
                continue
            mesh = self._meshes[unknown]
            slopes = self._slopes if mesh is self.mesh or not axes else mesh.neumann_terms(time)
            values = mesh.derivative(states[unknown], axes, slopes)
            self.arguments[name] = values if mesh is self.mesh else mesh.thinned(values)
        #: For each jump, the part of E u(to) that is known: from another unknown, or from beyond the boundary.
        self._known: list[Any] = []
        for jump, integral in zip(equation.jumps, self._jumps_at(time) if equation.jumps else ()):
            known = integral.apply(states[jump.into]) if jump.into != equation.name else None
            if integral.has_remainder:
                known = integral.remainder(time) + (0.0 if known is None else known)
            self._known.append(known)
        self._factors: Terms = {}
        self._values.renew()

    def factor(self, term: Term) -> Any:
        """What a term multiplies, at the states last looked at."""
        if term not in self._factors:
            u = self._states[self.equation.name]
            if isinstance(term, int):
                known, own = self._known[term], self._integrals[term].apply(u) if term in self._own else 0.0
                self._factors[term] = own + (0.0 if known is None else known) - u
            elif isinstance(term, str):
                self._factors[term] = np.ones_like(u)
            else:
                self._factors[term] = self.mesh.derivative(u, term, self._slopes) if term else -u
        return self._factors[term]

    def objective(self) -> Objective:
        """The controlled part of the Hamiltonian, signed so that more is better. NaN counts as worst."""
        equation = self.equation

        def hamiltonian(controls: Controls) -> Array:
            terms = terms_of(equation, self.arguments | controls, self._values.probe, equation.sets)
            total = sum(
                (values * self.factor(term) for term, values in terms.items()), 0.0 * self.factor(SOURCE)
            )
            return np.fmax(total if equation.sense > 0 else -total, -np.inf)

        return hamiltonian

    def hamiltonian(
        self,
        candidates: Sequence[Controls],
        ball: str | None,
        end_time: Any,
        end_states: States,
        precision: float = 0.0,
        rival: Controls | None = None,
    ) -> Hamiltonian:
        """One branch for each candidate, each with an affine ball around it if one is named.

        Obstacles, moves and Dirichlet values are taken where the steps end. An impulse's choice is searched for to
        this relative `precision`. A single candidate, found with central differences, may be worse than the `rival`
        once both are upwinded; each node then takes the better, and `won` says which.
        """
        if self._kept and self._kept[0] == self.longest_step:
            source = self._values.checked(self.equation.source, self.arguments)
            return self._bounded([Branch(self._kept[1] | {SOURCE: source})], end_time, end_states)
        branches = [self._branch(controls, ball) for controls in candidates]
        if self.constraints:
            self.constraints.restrict(branches)
        upwinded, self.won = any([self._safeguard(branch) for branch in branches]), True
        if upwinded and rival:
            self._safeguard(other := self._branch(rival, None))
            self.won = self._merge(branches[0].terms, other.terms)
        for branch in branches[1:]:
            # A term that no control changes is one shared array, which kernels then store once and never compare.
            for term, values in branch.terms.items():
                if term in branches[0].terms and np.array_equal(values, branches[0].terms[term]):
                    branch.terms[term] = branches[0].terms[term]
        if self._forced and self.weights is None and not self.demands.corrected:
            self._kept = self.longest_step, branches[0].terms
        return self._bounded(branches, end_time, end_states, precision)

    def quadratic(
        self, parabolas: Parabolas, name: str, control: Array, end_time: Any, end_states: States
    ) -> Hamiltonian:
        """The same for every value of one control near these, in which the terms are quadratic."""
        branch = parabolas.branch(lambda x: self._terms({name: x}), control)
        check_degenerate_ends(self.mesh, Branch(branch.terms))
        steps = [
            self.longest_step * share
            for share in (self.demands.implicit_drift, self.demands.implicit_discount)
        ]
        return replace(
            self._bounded([branch], end_time, end_states), parabola=parabolas.parabola(branch, *steps)
        )

    def _bounded(
        self, branches: Sequence[Branch], end_time: Any, end_states: States, precision: float = 0.0
    ) -> Hamiltonian:
        """The branches, with what bounds u where the steps end."""
        self.obstacles = (
            self._obstacles({**self.grid.point, **end_states, "t": end_time})
            if self.equation.obstacles
            else None
        )
        jumps = [self._integrals[index] for index in self._own]
        dirichlet = self.mesh.dirichlet(end_time, self.obstacles)
        own = end_states.get(self.equation.name)
        moves = [
            move
            for each in self.interventions
            for move in each.moves(end_time, own, precision, self.uncorrected)
        ]
        return Hamiltonian(self.mesh, branches, self.equation.sense, self.obstacles, dirichlet, jumps, moves)

    def _branch(self, controls: Controls, ball: str | None) -> Branch:
        given, slopes = self.equation.sets.get(ball or ""), []
        if isinstance(given, Ball):
            centre = self._terms({**controls, str(ball): (np.float64(0.0),) * given.dim})
            for axis in np.eye(given.dim) * given.radius:
                tilted = self._terms({**controls, str(ball): tuple(axis)})
                slopes.append(
                    {term: slope for term in tilted if (slope := tilted[term] - centre.get(term, 0.0)).any()}
                )
        else:
            centre = self._terms(controls)
        return Branch(centre, slopes)

    def _safeguard(self, branch: Branch) -> bool:
        centre = branch.terms
        check_degenerate_ends(self.mesh, branch)
        tilt_far_faces(self.mesh, centre)
        limit_far_drift(self.mesh, centre, self.longest_step * self.demands.implicit_drift)
        discount = centre.get(DISCOUNT)
        if limit_discount(centre, self.longest_step * self.demands.implicit_discount):
            # Like artificial diffusion, the cap hides from a coarse level how much its far field matters.
            self.upwinding.swamped = True
            if (
                self.equation.name in self.equation.reads
            ):  # Newton's method must still solve the equation itself.
                add_term(centre, SOURCE, (centre[DISCOUNT] - discount) * self._states[self.equation.name])
        differences = lambda axes: self.mesh.difference(axes).apply(self._states[self.equation.name])
        corrected = self.demands.corrected and not self.uncorrected
        return self.upwinding.apply(branch, differences if corrected else None)

    def _merge(self, terms: Terms, others: Terms) -> Array:
        """Put the other terms in, where they do better at the states last looked at. Returns where they do not."""
        u, gain = self._states[self.equation.name], np.float64(0.0)
        differing = [term for term in {*terms, *others} if terms.get(term) is not others.get(term)]
        factor: Any
        for term in differing:
            if isinstance(term, int):
                factor = self._integrals[self._own[term]].apply(u)
            else:
                factor = 1.0 if isinstance(term, str) else self.mesh.difference(term).apply(u) if term else -u
            gain = gain + (others.get(term, 0.0) - terms.get(term, 0.0)) * factor
        won = ~(self.equation.sense * gain > 0) | self.mesh.far
        terms.update({term: np.where(won, terms.get(term, 0.0), others.get(term, 0.0)) for term in differing})
        return won

    def _obstacles(self, arguments: Arguments) -> tuple[Array, Array]:
        equation, bounds = self.equation, []
        for obstacle, absent, tighter in (
            (equation.floor, -math.inf, np.maximum),
            (equation.cap, math.inf, np.minimum),
        ):
            if obstacle in self.treatment.discontinuous:
                bound = tighter(tighter(*self._values.limits(obstacle, arguments)), obstacle(arguments))
            else:
                bound = np.float64(absent) if obstacle is None else obstacle(arguments)
            bounds.append(bound.reshape((1,) * (self.grid.ndim - bound.ndim) + bound.shape))
        if len(equation.obstacles) == 2:
            check_obstacles(bounds[0], bounds[1], {name: arguments[name] for name in (*equation.axes, "t")})
        return bounds[0], bounds[1]

    def _terms(self, controls: Controls) -> Terms:
        """The affine operator for one choice of the controls. Jumps are numbered among the unknown's own."""
        equation, arguments = self.equation, self.arguments | controls
        unchecked = not self._values.static.keys() >= set(equation.correlation.values())
        if self.weights is None:
            terms = terms_of(equation, arguments, self._values.checked)
        else:
            mean = lambda x: np.tensordot(self.weights, x, 1) if np.ndim(x) > self.grid.ndim else x
            terms = {term: mean(values) for term, values in self._chosen.items()}
        if unchecked:
            correlations = {
                pair: self._values.checked(given, arguments) for pair, given in equation.correlation.items()
            }
            check_correlations(equation, correlations, arguments)
        if equation.name in equation.reads:
            self._linearise(terms, arguments)
        for index, known in enumerate(self._known):
            intensity, integral = terms.pop(index), self._integrals[index]
            if isinstance(integral, LevyIntegral):
                intensity = intensity * integral.intensity
                for term, values in integral.terms.items():
                    add_term(terms, term, values)
            if integral.off and np.any(lost := integral.off[0] & (intensity != 0)):
                label = equation.jumps[index].intensity.label.removesuffix(".intensity")
                raise ProblemError(
                    f'{label} leaves the Discrete axis "{integral.off[1]}" at {place(lost, self.grid.point)}. '
                    "Make its intensity 0 there, or list more values."
                )
            self.signed = self.signed or bool(intensity.min() < 0)
            add_term(terms, DISCOUNT, intensity)
            if known is not None:
                add_term(terms, SOURCE, intensity * known)
            if index in self._own:
                terms[self._own.index(index)] = intensity
        for axes, slope in self._slopes.items():
            if axes in terms:
                add_term(terms, SOURCE, terms[axes] * slope)
        for axis in self.mesh.closures.fitted:
            if (axis, axis) in terms:
                add_term(terms, (axis,), terms[axis, axis] * self.mesh.weights(axis, BEND))
        return terms

    def _linearise(self, terms: Terms, arguments: Arguments) -> None:
        """Newton's method: move the response to u and to each of its derivatives into that one's own term."""
        equation, responses = self.equation, []
        for name, (unknown, axes) in equation.fields.items():
            if unknown != equation.name:
                continue
            x = arguments[name]
            step = _NUDGE * np.abs(x) + _LEAST_NUDGE * np.abs(x[(..., *self.grid.window)]).max() + 1e-30
            nudged = terms_of(equation, {**arguments, name: x + step}, self._values.probe, (name,))
            before = terms_of(equation, arguments, naming=(name,)) if self.treatment.discontinuous else terms
            if nudged:
                response = (
                    sum((values - before[term]) * self.factor(term) for term, values in nudged.items()) / step
                )
                responses.append((axes, np.where(np.isfinite(response), response, 0.0)))
        for axes, response in responses:
            if axes == DISCOUNT:
                response = -response
            elif axes == (axes[0], axes[0]):
                response = np.maximum(response, -terms.get(axes, 0.0))
            add_term(terms, axes, response)
            add_term(terms, SOURCE, -response * self.factor(axes))
