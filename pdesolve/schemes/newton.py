"""Steps whose coefficients read their own result: they are assembled and taken again until they stand still.

Within one unknown this is Newton's method, since `Operator` linearises about the last guess; a control that is
searched in NumPy is improved in the same loop. Unknowns that read one another take turns (block Gauss–Seidel).

On a small grid a round costs the same for one step as for dozens. So a window of steps is iterated as a whole
(waveform relaxation), and the window grows for as long as that converges quickly.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._clock import tick
from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.time_grid import Steps
from ..kernels.policy import NEAR, PATIENCE
from .anderson import Anderson
from .ill_posed import check_bounded
from .unknown import Mark, Unknown

#: Rounds allowed to one step; to a stationary equation, whose coupling no short step weakens; and to a window.
_ROUNDS, _STATIONARY_ROUNDS, _WINDOW_ROUNDS = 60, 3000, 12
#: A window doubles after at most this many rounds, up to this many node-steps.
_QUICK, _WINDOW = 6, 4096
#: The first guess extrapolates the last step, by at most this many times its length for each step ahead.
_FURTHEST = 3.0
#: An iteration has failed if so many rounds have not brought its change below this share of the least so far.
_STAGNANT, _PROGRESS = 60, 0.99
#: Rounds that leave more than this share of the change before are accelerated.
_SLOW = 0.2
#: A guess beyond this would overflow in a coefficient.
_DIVERGED = 1e140
#: However fast the rounds contract, this share of the last change is taken as still to come.
_LEAST_REMAINDER = 0.05
#: A first round may be the last if the steps before contracted fast enough. Each time that it is, their ratio is
#: raised to this power, and so is soon measured again (Hairer and Wanner, 1996, section IV.8).
_AGEING = 0.8


class Group:
    """Unknowns that are stepped together."""

    def __init__(self, members: Sequence[Unknown]) -> None:
        self.members, self._window = members, 1
        #: Whether rounds are judged around the points alone. Where one amount dwarfs the other, a push gains less
        #: in a cell than the tolerance, and the policy never settles.
        self._stalls = self._local = any([unknown.stepper.enough for unknown in members])
        #: What the last second round changed over what its first did, and the latter.
        self._contraction = 1.0, 1.0
        stationary = members[0].equation.stationary
        self._longest = 1 if stationary else max(_WINDOW // members[0].grid.size, 1)

    def advance(self, steps: Steps, history: dict[str, Array]) -> None:
        """Take the steps, and add the members' states at each of their times to `history`."""
        for unknown in self.members:
            history[unknown.name] = np.empty((steps.times.size, *unknown.grid.shape))
            history[unknown.name][0] = unknown.u
        start = 0
        while start < steps.lengths.size:
            if taken := self.members[0].leap(steps, history, start):
                start += taken
                continue
            part = steps.part(start, start + self._window)
            if any([unknown.collapsing for unknown in self.members]):
                part = part.part(0, 1)._replace(damped=np.ones(1, bool), growth=np.zeros(1))
            stop = start + part.lengths.size
            paths = {name: states[start : stop + 1] for name, states in history.items() if len(states) > stop}
            marks = [unknown.mark() for unknown in self.members]
            try:
                rounds, solves = self._take(part, paths, marks)
            except (ConvergenceError, ProblemError):
                if stop == start + 1:
                    raise
                for unknown, mark in zip(self.members, marks):
                    unknown.rewind(mark, policy=True)
                self._window, self._longest = 1, max((stop - start) * 3 // 4, 1)
                continue
            for unknown, counts in zip(self.members, solves):
                unknown.accept(part, paths[unknown.name], counts)
                unknown.previous[:] = paths[unknown.name][-2]  # The steppers that do not look back leave it.
            start, self._window = stop, min(self._window * (1 + (rounds <= _QUICK)), self._longest)

    def _take(self, steps: Steps, paths: dict[str, Array], marks: list[Mark]) -> tuple[int, list[Array]]:
        ahead = np.cumsum(steps.lengths) / steps.lengths[0] if steps.lengths.size > 1 else np.ones(1)
        for unknown in self.members:
            u, previous = unknown.u, unknown.previous
            reach = unknown.grid.stacked(ahead) * min(steps.growth[0], _FURTHEST)
            # What falls toward zero everywhere is taken to do so exponentially, and never to cross it.
            falling = np.all(u * (previous - u) > 0)
            paths[unknown.name][1:] = u * (u / previous) ** reach if falling else u + reach * (u - previous)
        try:
            return self._iterate(steps, paths, marks)
        except ProblemError:
            # The extrapolated guess may have left a coefficient's range, which the last state did not.
            for unknown in self.members:
                paths[unknown.name][1:] = paths[unknown.name][0]
            return self._iterate(steps, paths, marks)

    def _iterate(self, steps: Steps, paths: dict[str, Array], marks: list[Mark]) -> tuple[int, list[Array]]:
        """`paths` holds each unknown before the steps, and a guess after each. Returns the rounds and the solves."""
        group, count, time = self.members, steps.lengths.size, float(steps.times[-1])
        solves, allowed = [np.zeros(count, np.int64) for _ in group], count * group[0].iteration.tolerance
        limit = (
            _STATIONARY_ROUNDS if math.isinf(steps.lengths[0]) else _ROUNDS if count == 1 else _WINDOW_ROUNDS
        )
        guesses, everywhere, near, anderson = (
            [paths[own.name][1:] for own in group],
            _Progress(),
            _Progress(),
            Anderson(),
        )
        guessed, moved = True, np.zeros(sum([guess.size for guess in guesses]))
        for rounds in range(1, limit + 1):
            tick()
            before = np.concatenate([guess.ravel() for guess in guesses])
            for unknown in group:
                unknown.policy.begin_round(everywhere.last > NEAR, guessed)
            changes = self._round(steps, paths, marks, solves)
            everywhere.add(max([float(change.max()) for change in changes]))
            inner = max([float(change[own.mesh.inner].max()) for own, change in zip(group, changes)])
            near.add(
                max([float(change[group[0].grid.window].max()) for change in changes])
                if self._local
                else inner
            )
            escaping = any([unknown.policy.escaping for unknown in group])
            # What will not settle by the far fields is for the wider and the finer grids to judge.
            self._stalls = self._stalls or (group[0].iteration.checked and everywhere.stagnant > PATIENCE)
            stalled = (
                self._stalls
                and rounds > PATIENCE
                and (self._local or everywhere.last < NEAR)
                and not escaping
            )
            doubtful = (escaping and guessed) or any([unknown.policy.retreating for unknown in group])
            doubtful |= self._awaits_corrections(inner < NEAR and math.isinf(steps.lengths[0]))
            foreseen = self._foreseen(rounds, everywhere, allowed) and not escaping and steps.growth.all()
            if (
                foreseen or (near if stalled else everywhere).settled(allowed, escaping or self._local)
            ) and not doubtful:
                for unknown in group:
                    check_bounded(unknown, time, settled=True)
                return rounds, solves
            after = np.concatenate([guess.ravel() for guess in guesses])
            if everywhere.stagnant > _STAGNANT or not np.abs(after).max() < _DIVERGED:
                break
            turned, moved, guessed = np.vdot(moved, after - before) < 0, after - before, False
            if (
                escaping
                or doubtful
                or everywhere.last > NEAR
                or everywhere.stagnant % PATIENCE == PATIENCE - 1
            ):
                anderson.forget()
                if turned and everywhere.stagnant > 1 and not (escaping or doubtful):
                    after = 0.5 * (before + after)  # Averaging ends rounds that go back and forth.
            elif everywhere.ratio > _SLOW or everywhere.accelerated:
                unit = np.concatenate(
                    [np.abs(guess).ravel() + own.scale for own, guess in zip(group, guesses)]
                )
                after, everywhere.accelerated, guessed = anderson.next(before, after, unit), True, True
            for guess, part in zip(guesses, np.split(after, len(group))):
                guess[:] = part.reshape(guess.shape)
        unknown, change = max(zip(group, changes), key=lambda pair: pair[1].max())
        check_bounded(unknown, time, settled=False)
        what = "Policy iteration" if unknown.searching else "The nonlinear iteration"
        raise ConvergenceError(
            f"{what} did not converge in {rounds} rounds at {unknown.where(change == change.max(), time)}. "
            f"The solution may blow up there. {unknown.remedy}"
        )

    def _awaits_corrections(self, ready: bool) -> bool:
        """Whether the last round left out the corrections to second order. If `ready`, the next will not."""
        waiting = [own.operator for own in self.members if own.operator.uncorrected]
        for operator in waiting:
            operator.uncorrected = not ready
        return bool(waiting)

    def _foreseen(self, rounds: int, progress: _Progress, allowed: float) -> bool:
        """Whether a second round would change too little to matter, going by the last one that was taken."""
        if rounds == 1:
            ratio, first = self._contraction
            self._contraction = ratio**_AGEING, first
            return (
                self.members[0].iteration.checked
                and progress.last * ratio * max(progress.last / first, 1) <= allowed
            )
        if rounds == 2:
            self._contraction = max(progress.ratio, 1e-8), max(progress.before, 1e-300)
        return False

    def _round(
        self, steps: Steps, paths: dict[str, Array], marks: list[Mark], solves: list[Array]
    ) -> list[Array]:
        """Take the steps again for each unknown in turn. Returns each one's largest relative change, by node."""
        count, changes = steps.lengths.size, []
        for unknown, mark, total in zip(self.members, marks, solves):
            path = paths[unknown.name]
            unknown.rewind(mark, obstacles=count > 1)
            if math.isinf(
                steps.lengths[0]
            ):  # There is no state before the step, so the latest one is the best start.
                unknown.u[:] = path[1]
            read = {name: paths[name] for name in (*unknown.equation.reads, unknown.name)}
            try:
                new, counts = unknown.advance(steps, read, count - 1)
            except (ConvergenceError, ProblemError):
                if unknown.policy.escaping:
                    check_bounded(unknown, float(steps.times[-1]), settled=False)
                raise
            changes.append((np.abs(new - path[1:]) / (np.abs(new) + unknown.scale)).max(axis=0))
            path[1:] = new
            total += counts
        return changes


class _Progress:
    """The changes that an iteration's rounds have made.

    Attributes
    ----------
    last, before, ratio
        The last change, the one before, and their ratio.
    stagnant
        The rounds since the least one.
    accelerated
        Whether guesses are being extrapolated, which hides how slowly the rounds themselves contract.
    """

    def __init__(self) -> None:
        self.last = self.before = self._least = math.inf
        self.ratio, self._slowest, self.stagnant, self.accelerated = 0.0, 0.0, 0, False

    def add(self, change: float) -> None:
        self.ratio, self.before, self.last = min(change / (self.last or 1.0), 0.999), self.last, change
        self._slowest = self._slowest if self.accelerated else self.ratio
        self._least, self.stagnant = (
            (change, 0) if change < _PROGRESS * self._least else (self._least, self.stagnant + 1)
        )

    def settled(self, allowed: float, erratic: bool) -> bool:
        """A control may run off to infinity or cycle while u has a limit, but then u must stand still twice."""
        if erratic:
            return max(self.last, self.before) <= allowed
        # If each round shrinks the change by q, then q/(1 − q) of it is still to come.
        q = max(self.ratio, self._slowest) if math.isfinite(self.before) else 0.5
        return self.last * max(q / (1 - q), _LEAST_REMAINDER) <= allowed or self.last < 1e-13
