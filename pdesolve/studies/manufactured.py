"""`check_order`: test a spec that has no closed form, by the method of manufactured solutions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Arguments
from ..autogrid.survey import Survey, survey_of
from ..errors import ProblemError
from ..operators.controls import Controls
from ..operators.optimiser import first_guess, optimise
from ..operators.terms import terms_of
from ..spec.arguments import interest_of
from ..spec.coefficient import Coefficient
from ..spec.equation import DISCOUNT, SOURCE, Equation, Term
from ..spec.parts import Dirichlet, Neumann
from ..spec.problem import Problem, System, bound
from ..spec.unknowns import equations_of
from .convergence import Study, convergence

# Central weights of sixth order, for offsets 1 to 3, with a step of this share of the state's spread.
_FIRST, _SECOND, _STEP = (3 / 4, -3 / 20, 1 / 60), (3 / 2, -3 / 20, 1 / 90), 0.02


def check_order(
    problem: Problem | System,
    solution: Callable[..., Any] | Mapping[str, Callable[..., Any]],
    at: Mapping[str, ArrayLike] | None = None,
    **options: Any,
) -> Study:
    """Add the source that makes a chosen function the solution, and study the convergence to it.

    The terminal and boundary data are replaced by the function's own. Obstacles and events, which no smooth
    function obeys, are left out. This shows whether the engine reaches its order with your coefficients,
    controls and jumps; it cannot show that they are the ones you meant.

    Parameters
    ----------
    solution
        A smooth function of the axes and t, defined a little beyond the domain and the horizon.
        For a system, a dict of them by unknown.
    options
        Passed on to `convergence`.
    """
    equations = equations_of(problem := bound(problem))
    first = equations.first
    for part, present in (
        ("a Levy measure", [jump.density for e in equations.values() for jump in e.jumps]),
        ("an Interval whose ends are functions", [e.moving for e in equations.values()]),
    ):
        if any(present):
            raise ProblemError(f"check_order does not support {part}.")
    given = solution if isinstance(solution, Mapping) else {"u": solution}
    if set(given) != set(equations):
        raise ProblemError(
            f"solution must be a function, or for a system a dict with {', '.join(equations)}."
        )
    with np.errstate(all="ignore"):
        survey = survey_of(equations, interest_of(at, first, {}), {})
    discrete = {first.axes[axis]: states for axis, states in first.discrete.items()}
    truth = _Truth(
        survey,
        {name: Coefficient("solution", given[name], [*first.axes, "t"], discrete=discrete) for name in given},
    )
    problems = dict(problem) if isinstance(problem, System) else {"u": problem}
    made = {name: _manufactured(problems[name], equation, truth) for name, equation in equations.items()}
    exact = given.get(options.get("unknown") or list(equations)[-1])
    return convergence(System(**made) if isinstance(problem, System) else made["u"], at, exact, **options)


class _Truth:
    """The chosen functions, and what the equations make of them."""

    def __init__(self, survey: Survey, functions: Mapping[str, Coefficient]) -> None:
        self.survey, self.functions = survey, functions

    def derivative(self, unknown: str, names: Sequence[str], point: Arguments) -> Any:
        if not names:
            return self.functions[unknown](point)
        name, twice = names[0], list(names) == [names[0]] * 2
        step = _STEP * self._spread(name, point[name])
        shifted = lambda k: self.derivative(
            unknown, names[1 + twice :], {**point, name: point[name] + k * step}
        )
        if twice:
            centre = shifted(0)
            return (
                sum(w * (shifted(k) - 2 * centre + shifted(-k)) for k, w in enumerate(_SECOND, 1)) / step**2
            )
        return sum(w * (shifted(k) - shifted(-k)) for k, w in enumerate(_FIRST, 1)) / step

    def _spread(self, name: str, x: Any) -> Any:
        if name == "t":
            return min(self.survey.equations.first.horizon, 1.0)
        axis = self.survey.equations.first.axes.index(name)
        envelope, (lo, hi) = self.survey.envelopes[axis], self.survey.features.window[axis]
        coordinate = envelope.coordinate
        return (
            coordinate.unit(x) * min(envelope.deviations[0], 1.0) if coordinate.geometric else 0.5 * (hi - lo)
        )

    def residual(self, equation: Equation, point: Arguments) -> Any:
        """u_t + opt[...], for the chosen u."""
        name, axes = equation.name, equation.axes
        point = {"t": 0.0, **point}
        fields = {
            key: self.derivative(unknown, [axes[a] for a in along], point)
            for key, (unknown, along) in equation.fields.items()
        }
        shape = np.broadcast_shapes(*map(np.shape, point.values()))
        u = np.broadcast_to(self.derivative(name, (), point), shape)
        factors: dict[Term, Any] = {
            term: self.derivative(name, [axes[a] for a in term], point)
            for term in equation.terms
            if isinstance(term, tuple)
        }
        factors |= {DISCOUNT: -u, SOURCE: 1.0}
        for index, jump in enumerate(equation.jumps):
            factors[index] = -u
            for size, odds in zip(*self.survey.laws[name][index].rule(41)):
                landed = {axes[axis]: move({**point, "size": size}) for axis, move in jump.to.items()}
                factors[index] = factors[index] + odds * self.functions[jump.into](point | landed)

        def hamiltonian(controls: Controls) -> Any:
            terms = terms_of(equation, point | fields | controls)
            return sum((values * factors[term] for term, values in terms.items()), 0.0 * u)

        controls: Controls = {}
        if equation.sets:
            objective = lambda trial: np.fmax(equation.sense * hamiltonian(trial), -np.inf)
            controls = optimise(
                objective,
                self.survey.searches[name],
                first_guess(equation, self.survey.guesses[name], point, shape),
                1e-13 * np.abs(u),
            )[0]
        return hamiltonian(controls) + (
            self.derivative(name, ["t"], point) if math.isfinite(equation.horizon) else 0.0
        )


def _manufactured(problem: Problem, equation: Equation, truth: _Truth) -> Problem:
    plain = [*equation.axes, *["t"] * math.isfinite(equation.horizon)]

    def exact(*along: str) -> Any:
        return _named(plain, lambda point: truth.derivative(equation.name, along, {"t": 0.0, **point}))

    def source(arguments: Arguments) -> Any:
        return equation.source.unchecked(arguments) - truth.residual(
            equation, {name: arguments[name] for name in plain}
        )

    boundary: Any = {
        axis: tuple(
            end and (Neumann(exact(axis)) if end.kind is Neumann else Dirichlet(exact())) for end in ends
        )
        for axis, ends in zip(equation.axes, equation.ends)
        if any(ends)
    }
    names = list(dict.fromkeys([*plain, *equation.source.names]))
    return replace(
        problem,
        terminal=exact(),
        source=_named(names, source),
        boundary=boundary,
        floor=None,
        cap=None,
        events=(),
        kinks={},
    )


def _named(names: Sequence[str], function: Callable[[Arguments], Any]) -> Any:
    """A coefficient whose parameters have these names."""

    def coefficient(**arguments: Any) -> Any:
        return function(arguments)

    parameters = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    coefficient.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return coefficient
