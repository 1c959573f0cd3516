"""The record of a solve: which grids, why, and where the error comes from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Solved(NamedTuple):
    """One grid that was solved, or begun."""

    nodes: tuple[int, ...]
    steps: int
    reason: str
    seconds: float


class Trace(NamedTuple):
    """How a solution was reached. Print it.

    Attributes
    ----------
    grids
        Every grid in order, with its `nodes`, `steps`, `reason` and `seconds`.
    shares
        By source, its part of the error of `value`, at the point where that error is largest. Empty on a fixed grid.
    """

    grids: Sequence[Solved]
    shares: Mapping[str, float]

    def __repr__(self) -> str:
        from tabulate import tabulate

        rows = [(" × ".join(map(str, nodes)), *rest) for nodes, *rest in self.grids]
        tables = [tabulate(rows, ["nodes", "steps", "why", "seconds"], floatfmt=".3f")]
        if 0 < (total := sum(self.shares.values())) < math.inf:
            shares = [(source, error, f"{error / total:.0%}") for source, error in self.shares.items()]
            tables.append(tabulate(shares, ["source of error", "error", "share"], floatfmt=".1e"))
        return "\n\n".join(tables)
