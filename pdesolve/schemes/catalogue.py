"""The time-stepping schemes, each a few numbers that the kernels read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType


@dataclass(frozen=True)
class Scheme:
    """A time-stepping scheme.

    With A the operator, A₀ its mixed and jump terms, k the step and P = Π(I − θk·Aⱼ) over the axes, an ADI
    scheme predicts δ = P⁻¹f from f = k(Au + source), and may then correct:

        u ← u + βδ + P⁻¹[f − βδ + ½k·A₀δ + γk(A − A₀)δ].

    Attributes
    ----------
    name
        As given to `solve`.
    order
        The order in time. Every scheme is of second order in space.
    theta
        How implicit a step is.
    split
        Whether it is an ADI scheme.
    corrector
        (β, γ), if it has a corrector.
    monotone
        Whether it keeps every weight non-negative, at some cost in accuracy.
    """

    name: str
    order: int
    theta: float
    split: bool = False
    corrector: tuple[float, float] | None = None
    monotone: bool = False


#: The stationary equation is one implicit step of infinite length.
STATIONARY = Scheme("stationary", 2, 1.0)

SCHEMES: Mapping[str, Scheme] = MappingProxyType(
    {
        scheme.name: scheme
        for scheme in (
            Scheme("crank-nicolson", 2, 0.5),
            Scheme("implicit", 1, 1.0, monotone=True),
            Scheme("bdf2", 2, 1.0),
            # Of second order when there are neither mixed terms nor jumps.
            Scheme("douglas", 1, 0.5, split=True),
            Scheme("craig-sneyd", 2, 0.5, split=True, corrector=(0.0, 0.0)),
            Scheme("modified-craig-sneyd", 2, 1 / 3, split=True, corrector=(0.0, 1 / 2 - 1 / 3)),
            Scheme("hundsdorfer-verwer", 2, 1 / 2 + math.sqrt(3) / 6, split=True, corrector=(1.0, 0.5)),
        )
    }
)
