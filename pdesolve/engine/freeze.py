"""Solving nearby problems on the grids of a first one, so that differences between them are smooth."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from ..errors import ProblemError
from .estimate import Ladder
from .plan import Plan
from .refine import Refinement, multiples_from

_current: ContextVar[Freezer | None] = ContextVar("freezer", default=None)


@dataclass
class Freezer:
    """The grids that each solve of a first calculation ended on, in the order of the calls."""

    runs: list[Refinement] = field(default_factory=list)
    #: How many levels finer than the first calculation to solve; None while it is being recorded.
    finer: int | None = None
    _calls: int = 0

    @contextlib.contextmanager
    def in_force(self, finer: int | None) -> Iterator[None]:
        """Record, or replay, the solves to a tolerance that are made inside."""
        self.finer, self._calls = finer, 0
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def effort(self, finer: int) -> float:
        """The cost of one replay."""
        return sum(run.plan.effort(run.plan.evenly(self._multiples(run, finer)[1])) for run in self.runs)

    def replay(self, plan: Plan) -> dict[str, Ladder]:
        """Solve on two levels of the next recorded grid. The result claims no error, so no caller tightens."""
        assert self.finer is not None
        if (
            self._calls == len(self.runs)
            or self.runs[self._calls].plan.survey.first.axes != plan.survey.first.axes
        ):
            raise ProblemError(
                "The problem changes its form at this value of the parameter, so it has no sensitivity."
            )
        run = self.runs[self._calls]
        self._calls += 1
        rulers = tuple(ruler.following(axis) for ruler, axis in zip(run.plan.rulers, plan.survey.axes))  # type: ignore[union-attr]
        plan = replace(plan, rulers=rulers, timeline=run.plan.timeline.following(plan.timeline))
        ladders = {name: Ladder(frozen=True) for name in plan.survey.equations}
        for multiple in self._multiples(run, self.finer):
            multiples = plan.evenly(multiple)
            settings = run.settings(1000 * plan.sizes(multiples)[1])
            for name, level in plan.solve(multiples, settings._replace(scheme=plan.scheme)).items():
                ladders[name].add(level, multiple)
        return ladders

    @staticmethod
    def _multiples(run: Refinement, finer: int) -> list[int]:
        first = next(iter(run.ladders.values())).multiples[0]
        return list(itertools.islice(multiples_from(first), 2 + finer, 4 + finer))


def current_freezer() -> Freezer | None:
    """The freezer in force on this thread, if any."""
    return _current.get()
