"""The coordinate in which an axis spreads evenly, such as the logarithm of a price."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Chart:
    """z as a function of x. It only places nodes: differences are always taken in x itself.

    The kinds are "linear"; "log", of x − origin; "root", of the same, which makes a one-sided difference
    at a square-root end of second order; and "arc", which is that at both ends, `origin` and `top`.
    """

    kind: str = "linear"
    origin: float = 0.0
    top: float = math.inf

    def forward(self, x: Any) -> Any:
        """z for x."""
        if self.kind == "linear":
            return x
        if self.kind == "log":
            return np.log(x - self.origin)
        if self.kind == "root":
            return np.sqrt(x - self.origin)
        return np.arcsin(np.sqrt((x - self.origin) / (self.top - self.origin)))

    def back(self, z: Any) -> Any:
        """x for z."""
        if self.kind == "linear":
            return z
        if self.kind == "log":
            return self.origin + np.exp(z)
        if self.kind == "root":
            return self.origin + z * z
        return self.origin + (self.top - self.origin) * np.sin(z) ** 2

    @functools.cached_property
    def limits(self) -> tuple[float, float]:
        """The range of z in which nodes stay distinct and their squares finite."""
        if self.kind == "log":
            return math.log(max(1e-9 * abs(self.origin), 1e-120)), math.log(1e120)
        return {"linear": (-1e120, 1e120), "root": (0.0, 1e60), "arc": (0.0, math.pi / 2)}[self.kind]

    def span(self, lo: float, hi: float) -> tuple[float, float]:
        """z for the ends of an interval, held within `limits`."""
        bottom, top = self.forward(np.array([lo, hi])).tolist()
        return max(bottom, self.limits[0]), min(top, self.limits[1])

    @property
    def straight(self) -> float:
        """The growth (see `continued`) of a function that is linear in x."""
        return 1.0 if self.kind == "log" else 0.0

    def continued(self, growth: float, x: Any, end: Any, inside: Any) -> Any:
        """(f(x) − f(end)) / (f(end) − f(inside)) for the far field's shape f.

        f is a power of x − origin on a log chart, and otherwise an exponential of x, with exponent `growth`.
        """
        if growth == self.straight:
            return (x - end) / (end - inside)
        if self.kind == "log":
            x, end, inside = self.forward(x), self.forward(end), self.forward(inside)
        if growth == 0:
            return (x - end) / (end - inside)
        return -np.expm1(growth * (x - end)) / np.expm1(growth * (inside - end))
