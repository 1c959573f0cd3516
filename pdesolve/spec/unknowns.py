"""The equations of all a spec's unknowns, and the order in which to solve them."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence

from ..errors import ProblemError
from .discrete import Discrete
from .equation import Equation
from .problem import Problem, System, bound


class Equations(dict[str, Equation]):
    """The equations by unknown.

    Attributes
    ----------
    first
        One of them, for what all share: the axes, the domain and the horizon.
    stated_axes
        The axes in the user's order.
    groups
        The groups of unknowns that depend on one another, each after the groups that it reads.
    read
        The unknowns that some equation reads.
    """

    def __init__(self, equations: Mapping[str, Equation], stated_axes: tuple[str, ...]) -> None:
        super().__init__(equations)
        self.stated_axes = stated_axes
        self.first = next(iter(equations.values()))
        self.read = set[str]().union(*[equation.reads for equation in equations.values()])
        needs = {name: {name} | equation.reads for name, equation in equations.items()}
        for via, name in itertools.product(needs, needs):
            if via in needs[name]:
                needs[name] |= needs[via]
        groups: dict[frozenset[str], list[str]] = {}
        for name in sorted(needs, key=lambda name: len(needs[name])):
            groups.setdefault(frozenset(needs[name]), []).append(name)
        self.groups = list(groups.values())

    @property
    def reads_slopes(self) -> bool:
        """Whether a coefficient names a derivative of an unknown."""
        return any([axes for equation in self.values() for _, axes in equation.fields.values()])

    @property
    def shares_slopes(self) -> bool:
        """Whether one names a derivative of another unknown than its own."""
        return any([axes and other != e.name for e in self.values() for other, axes in e.fields.values()])


def equations_of(spec: Problem | System, order: Sequence[str] = (), free: Collection[str] = ()) -> Equations:
    """The equations by unknown, with the axes in this order or as stated, but the discrete ones first.

    A lone problem's unknown is "u". Parameters take their defaults, but coefficients may still name the `free` ones.
    """
    if not isinstance(spec, (Problem, System)):
        hint = " For a catalogue model, call its .solve() or pass its .problem()." * hasattr(spec, "problem")
        raise ProblemError(f"Expected a Problem or a System, not {type(spec).__name__}.{hint}")
    spec = bound(spec, free=free)
    problems = dict(spec) if isinstance(spec, System) else {"u": spec}
    domain = next(iter(problems.values())).domain
    axes, order = (
        tuple(domain),
        sorted(order or domain, key=lambda axis: not isinstance(domain[axis], Discrete)),
    )
    equations = {name: Equation(name, problem, order, problems, free) for name, problem in problems.items()}
    for name, equation in equations.items():
        named = [
            c
            for c in equation.coefficients
            for n in c.names
            if n in equation.fields and n.split("_")[0] == "u"
        ]
        if name != "u" and "u" in problems and named:
            raise ProblemError(
                f'{named[0].label} names u, which may mean "{name}" itself or the unknown "u". Rename that unknown.'
            )
    return Equations(equations, axes)
