"""One stage of an ADI step, in two passes that can each be shared out among threads."""

from __future__ import annotations

from typing import NamedTuple

from .._jit import kernel
from .._types import Array
from .lanes import WIDTH, load, splat, store
from .sweeps import Bands, band_start, eliminate, solve_rows, substitute
from .table import CHORD, CROSS, SOURCE, TINY, DirichletNodes, Stencil, Table, row_start

# The kinds of stage. The first two are Rannacher steps, with θ = 1:
#   LOD             the locally one-dimensional step u ← P⁻¹(u + k·A₀u + k·source). It damps data that are
#                   rough along two axes at once, as Douglas's step does not, but loses order by a Neumann end
#   DAMPED_DOUGLAS  Douglas's step
#   DOUGLAS         a predictor with no corrector to follow
LOD, DAMPED_DOUGLAS, DOUGLAS, PREDICT, CORRECT = 0, 1, 2, 3, 4

#: The doubles that fit in a core's own cache.
_SLAB = 20_000


class Stages(NamedTuple):
    """The state and work space of an ADI scheme, and its constants; see `Scheme` for the symbols."""

    #: u, δ and f, each laid out as a state.
    state: Array
    delta: Array
    f: Array
    #: Further explicit terms, likewise: jumps and an obstacle's multiplier. Empty if there are none.
    extra: Array
    #: A row for each thread.
    scratch: Array
    theta: float
    beta: float
    gamma: float


@kernel
def row_pass(
    table: Table,
    stencil: Stencil,
    bands: Bands,
    dirichlet: DirichletNodes,
    work: Stages,
    step: int,
    length: float,
    stage: int,
    part: int,
    parts: int,
) -> None:
    """Form the right-hand side and solve along the inner axes, a few rows at a time while they are in cache."""
    weights, n0, n1, n = stencil
    data, where, lower, upper, chords = table.data, table.places, bands.lower, bands.upper, weights[2, CHORD]
    correcting = stage == CORRECT
    x, target = (work.delta, work.f) if correcting else (work.state, work.delta)
    axial = splat(length * (work.gamma if correcting else 0.0 if stage == LOD else 1.0))
    mixed = 0.5 * length if correcting else length
    own = splat(-work.beta if correcting else 1.0 if stage == LOD else 0.0)
    tau = length if stage <= DAMPED_DOUGLAS else work.theta * length
    pinned = dirichlet.values[min(step, dirichlet.values.shape[0] - 1)]
    group = WIDTH if n1 == 1 else 1
    groups = (n0 + group - 1) // group
    for first in range(groups * part // parts * group, groups * (part + 1) // parts * group, group):
        count = min(group, n0 - first)
        for i in range(first, first + count):
            # At an end the weights are zero, and the row itself stands in for the missing neighbour.
            down, up = n1 * n * (i > 0), n1 * n * (i < n0 - 1)
            for j in range(n1):
                back, ahead, row = n * (j > 0), n * (j < n1 - 1), i * n1 + j
                b0, b1, b2 = (
                    band_start(bands.places, 0, i, j),
                    band_start(bands.places, 1, i, j),
                    band_start(bands.places, 2, i, j),
                )
                c01, c02 = row_start(where, 0, CROSS, step, i, j), row_start(where, 0, CROSS + 1, step, i, j)
                c12, source = (
                    row_start(where, 0, CROSS + 2, step, i, j),
                    row_start(where, 0, SOURCE, step, i, j),
                )
                w0, w1 = mixed * weights[0, CHORD, i], weights[1, CHORD, j]
                for k in range(0, n, WIDTH):
                    at = 1 + row * n + k
                    here = load(x, at)
                    total = load(lower, b2 + k) * (load(x, at - 1) - here) + load(upper, b2 + k) * (
                        load(x, at + 1) - here
                    )
                    total = (
                        total
                        - load(bands.discount, b2 + k) * here
                        + load(lower, b0 + k) * (load(x, at - down) - here)
                    )
                    total = total + load(upper, b0 + k) * (load(x, at + up) - here)
                    if n1 > 1:
                        total = total + load(lower, b1 + k) * (load(x, at - back) - here)
                        total = total + load(upper, b1 + k) * (load(x, at + ahead) - here)
                    total = axial * total + own * here
                    if c02:
                        corners = (load(x, at + up + 1) - load(x, at + up - 1)) - (
                            load(x, at - down + 1) - load(x, at - down - 1)
                        )
                        total = total + splat(w0) * load(chords, k) * load(data, c02 + k) * corners
                    if c01:
                        corners = load(x, at + up + ahead) - load(x, at + up - back)
                        corners = corners - (load(x, at - down + ahead) - load(x, at - down - back))
                        total = total + splat(w0 * w1) * load(data, c01 + k) * corners
                    if c12:
                        corners = (load(x, at + ahead + 1) - load(x, at + ahead - 1)) - (
                            load(x, at - back + 1) - load(x, at - back - 1)
                        )
                        total = total + splat(mixed * w1) * load(chords, k) * load(data, c12 + k) * corners
                    if work.extra.size:
                        total = total + splat(mixed) * load(work.extra, at)
                    total = (
                        total
                        + (load(work.f, at) if correcting else splat(length) * load(data, source + k))
                        + splat(TINY)
                    )
                    store(target, at, total, n - k)
                    if stage == PREDICT:
                        store(work.f, at, total, n - k)
                for pin in range(dirichlet.start[row], dirichlet.start[row + 1]):
                    at = 1 + dirichlet.nodes[pin]
                    gap = pinned[pin] if stage == LOD else pinned[pin] - work.state[at]
                    target[at] = (1.0 - work.beta) * gap if correcting else gap
        solve_rows(bands, n1, n, tau, first, count, target, 1, work.scratch[part])


@kernel
def column_pass(
    stencil: Stencil, bands: Bands, work: Stages, length: float, stage: int, part: int, parts: int
) -> None:
    """Solve along the outermost axis and, unless a corrector follows, update u."""
    _, n0, n1, n = stencil
    target, u = work.f if stage == CORRECT else work.delta, work.state[:0] if stage == PREDICT else work.state
    kept, beta = 0.0 if stage == LOD else 1.0, work.beta if stage == CORRECT else 0.0
    first, stop = n1 * part // parts, n1 * (part + 1) // parts
    k0, k1 = 0, n
    if n1 == 1:
        first, stop, k0, k1 = 0, 1, n * part // parts, n * (part + 1) // parts
    # A slab at a time, so that what the forward half leaves is still in cache for the backward one.
    slab = max(_SLAB // (n0 * n), 1 + 256 // n)
    for j in range(first, stop, slab):
        box = (j, min(j + slab, stop), k0, k1)
        eliminate(bands, stencil, length if stage <= DAMPED_DOUGLAS else work.theta * length, box, target, 1)
        substitute(bands, stencil, box, target, 1, u, kept, work.delta, beta)
