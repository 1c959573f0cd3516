"""The equation as a sum of terms, each a coefficient times a derivative of u."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Arguments
from ..errors import ProblemError
from ..schemes.table import DIFFUSION, DISCOUNT, DRIFT, JUMP, SLOTS, SOURCE, Terms, cross_term
from ..spec.checks import place
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation

Evaluate = Callable[[Coefficient, Arguments], Any]


def term_of(dimensions: int, axes: tuple[int, ...]) -> int:
    """The term that multiplies the derivative along these axes. DISCOUNT multiplies −u."""
    slots = [SLOTS[dimensions][axis] for axis in axes]
    if len(set(slots)) == 2:
        return cross_term(*slots)
    return DISCOUNT if not slots else (DRIFT if len(slots) == 1 else DIFFUSION) + slots[0]


def derivative_terms(dimensions: int) -> dict[int, tuple[int, ...]]:
    """The axes that each term of a derivative differentiates along."""
    every = [(a,) for a in range(dimensions)] + [
        (a, b) for a in range(dimensions) for b in range(a, dimensions)
    ]
    return {term_of(dimensions, axes): axes for axes in every}


def terms_of(
    equation: Equation, arguments: Arguments, evaluate: Evaluate | None = None, naming: Any = None
) -> Terms:
    """The coefficients by term, with JUMP + m for the m-th jump's intensity.

    With `evaluate`, they are computed by it and checked. Without, they are only probed and may be NaN.
    With `naming`, only the terms that depend on one of those names are computed.
    """
    values: dict[Coefficient, Any] = {}

    def value(coefficient: Coefficient) -> Any:
        if coefficient not in values:
            values[coefficient] = (
                evaluate(coefficient, arguments) if evaluate else coefficient.unchecked(arguments)
            )
        return values[coefficient]

    def wanted(*coefficients: Coefficient) -> bool:
        named = naming is None or any(name in naming for c in coefficients for name in c.names)
        return named and all(coefficient.constant != 0 for coefficient in coefficients)

    slots, volatility = SLOTS[len(equation.axes)], equation.volatility
    simple = {DISCOUNT: equation.discount, SOURCE: equation.source}
    simple |= {DRIFT + slots[axis]: drift for axis, drift in equation.drift.items()}
    simple |= {JUMP + index: jump.intensity for index, jump in enumerate(equation.jumps)}
    terms = {term: value(coefficient) for term, coefficient in simple.items() if wanted(coefficient)}
    terms |= {DIFFUSION + slots[axis]: 0.5 * value(c) ** 2 for axis, c in volatility.items() if wanted(c)}
    for (a, b), correlation in equation.correlation.items():
        if a in volatility and b in volatility and wanted(correlation, volatility[a], volatility[b]):
            terms[cross_term(slots[a], slots[b])] = (
                value(correlation) * value(volatility[a]) * value(volatility[b])
            )
    if evaluate and equation.correlation and naming is None:
        _check_correlations(equation, {pair: value(c) for pair, c in equation.correlation.items()}, arguments)
    return terms


def _check_correlations(equation: Equation, values: dict[tuple[int, int], Any], arguments: Arguments) -> None:
    def where(wrong: Any, coefficients: Any) -> str:
        shown = {name: arguments[name] for c in coefficients for name in c.names}
        return f" at {place(wrong, shown)}" if shown else ""

    for pair, rho in values.items():
        wrong, coefficient = np.abs(rho) > 1 + 1e-12, equation.correlation[pair]
        if wrong.any():
            raise ProblemError(
                f"{coefficient.label} is {np.asarray(rho)[wrong].flat[0]:g}{where(wrong, [coefficient])}; "
                "a correlation must lie between -1 and 1."
            )
    if len(values) > 1:
        p, q, r = (values.get(pair, np.float64(0.0)) for pair in ((0, 1), (0, 2), (1, 2)))
        wrong = 1 + 2 * p * q * r - p * p - q * q - r * r < -1e-10
        if wrong.any():
            raise ProblemError(
                f"The correlation matrix is impossible{where(wrong, equation.correlation.values())}: "
                "it is not positive semidefinite. Change one of its correlations."
            )
