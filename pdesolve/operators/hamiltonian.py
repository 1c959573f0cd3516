"""The discrete Hamiltonian for a block of steps: what a stepper is given."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..kernels.parabola import Parabola
from ..kernels.table import DirichletNodes
from ..spec.equation import DISCOUNT, SOURCE, Term
from .interventions import Move
from .jumps import JumpIntegral
from .linear import Diagonal, LinearTerm, Product, Sum
from .mesh import Mesh
from .terms import Terms


class Branch(NamedTuple):
    """One affine operator A u + source. With `slopes`, it is the best over a ball: terms + φ·slopes for |φ| ≤ 1."""

    terms: Terms
    slopes: Sequence[Terms] = ()

    def swing(self, term: Term) -> Any:
        """The most that the ball can add to a term, or None."""
        parts = [slope[term] ** 2 for slope in self.slopes if term in slope]
        return np.sqrt(sum(parts)) if parts else None


@dataclass(frozen=True)
class Hamiltonian:
    """min(max(u_t + H(u), floor − u), cap − u) = 0, where H is the largest or smallest of the branches.

    So an obstacle is one more branch, outside the others. A linear equation has one branch and no obstacle.
    A jump's term holds its arrivals, intensity · E u(to); its departures are part of the discount.

    Attributes
    ----------
    sense
        1 to take the largest branch, and −1 for the smallest.
    obstacles
        The floor and the cap where the steps end, if there is either.
    moves
        The impulses and singular controls: obstacles that read u itself.
    parabola
        If given, the one branch's two slopes multiply a control from an interval, and its square.
    """

    mesh: Mesh
    branches: Sequence[Branch]
    sense: float
    obstacles: tuple[Array, Array] | None
    dirichlet: DirichletNodes
    jumps: Sequence[JumpIntegral]
    moves: Sequence[Move] = ()
    parabola: Parabola | None = None

    @property
    def controlled(self) -> bool:
        """Whether there is a choice of branch."""
        return len(self.branches) > 1 or bool(self.branches[0].slopes)

    @functools.cached_property
    def varying(self) -> bool:
        """Whether a coefficient changes from step to step."""
        every = [
            *(self.obstacles or ()),
            *(values for branch in self.branches for values in branch.terms.values()),
        ]
        return any(values.ndim > self.mesh.grid.ndim and len(values) > 1 for values in every)

    def in_step(self, values: Any, step: int) -> Array:
        """A coefficient in one step, at every node."""
        grid = self.mesh.grid
        return np.broadcast_to(
            values[min(step, len(values) - 1)] if np.ndim(values) > grid.ndim else values, grid.shape
        )

    def coefficient(self, term: Term, step: int, branch: int = 0) -> Array:
        """A branch's coefficient in one step. It is zero on Dirichlet faces."""
        return np.where(self.mesh.live, self.in_step(self.branches[branch].terms.get(term, 0.0), step), 0.0)

    def part(self, terms: Sequence[Term], step: int, branch: int = 0) -> LinearTerm:
        """The sum of some of a branch's linear terms, in one step."""
        grid, parts = self.mesh.grid, list[LinearTerm]()
        for term in terms:
            if term in self.branches[branch].terms and term != SOURCE:
                values = self.coefficient(term, step, branch)
                if term == DISCOUNT:
                    parts.append(Diagonal(grid, -values))
                else:
                    acting = self.jumps[term] if isinstance(term, int) else self.mesh.difference(term)  # type: ignore[arg-type]
                    parts.append(Product(Diagonal(grid, values), acting))
        return Sum(grid, parts)

    def operator(self, step: int, branch: int = 0) -> LinearTerm:
        """A branch's whole operator A, in one step."""
        return self.part(list(self.branches[branch].terms), step, branch)
