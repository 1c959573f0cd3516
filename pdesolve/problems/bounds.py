"""Models whose outputs are the least and the most that a claim can be worth."""

from collections.abc import Mapping
from typing import Any

from ..spec.controls import Maximize, Minimize
from ..spec.problem import Problem
from .accuracy import Reader
from .base import Model
from .checks import Choice

BOUND = Choice("lower", "upper")


def optimum(bound: str, **controls: Any) -> Maximize | Minimize:
    """The maximum over the controls for the upper bound, and the minimum for the lower."""
    return (Maximize if BOUND.check("bound", bound) == "upper" else Minimize)(**controls)


class Bounds(Model):
    """A pair of HJB equations that differ only in taking a minimum or a maximum."""

    outputs = ("lower", "upper")

    def problem(self, bound: str = "upper") -> Problem:
        """The HJB equation of the "upper" or the "lower" bound."""
        raise NotImplementedError

    def oracle(self) -> float:
        """The exact upper bound, which is the unknown of ``problem()``."""
        return self.exact().upper

    def _problems(self) -> Mapping[str, Problem]:
        return {bound: self.problem(bound) for bound in self.outputs}

    def _outputs(self, read: Reader) -> Mapping[str, float]:
        return {bound: read(bound) for bound in self.outputs}
