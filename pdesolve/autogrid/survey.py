"""What a problem looks like before it is solved: where nodes are needed, and how its data behave."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from .._types import Arguments, Array
from ..grids.axis import Stretching
from ..grids.coordinates import IDENTITY
from ..grids.features import JUMP
from ..grids.frame import Frame
from ..grids.restriction import Ridge
from ..grids.shear import Shear
from ..grids.smoothing import Rest
from ..operators.controls import ControlSearch
from ..operators.events import is_affine, terminal_axes, terminal_data
from ..operators.levy_measure import LevyMeasure
from ..operators.size_law import SizeLaw
from ..schemes.discretization import DataFeatures, Side
from ..schemes.level import Level
from ..spec.coefficient import unchecked
from ..spec.unknowns import Equations
from . import constants as C
from . import discrete
from .closer_scans import with_cuts
from .controls import search_for
from .dynamics import Dynamics, Laws, middles
from .envelope import Envelope
from .far_field import Growth, earnings, far_fields
from .features import AxisFeatures, Probe, features_along
from .guesses import Guesses, guesses_for
from .lattice import lattice_of
from .layers import end_layers, killing_layers, layers_of, quiet_layers
from .lines import lines_through, times_between
from .patches import patch_of
from .rests import rests_of
from .stretching import ends_of, narrowed, region_of, stretching_of, window_of
from .time_features import TimeFeatures, features_in_time
from .truncation import envelopes_of


class Survey(NamedTuple):
    """One look at a problem. Sequences are by axis, and mappings by unknown."""

    equations: Equations
    #: The user's own nodes, by axis.
    given: Mapping[int, Array]
    #: Whether it is for a solve to a tolerance, which sees its errors and so can take some liberties.
    refining: bool
    envelopes: Sequence[Envelope]
    #: The horizon; for a stationary problem, the time over which the discount lets the state matter.
    memory: float
    #: Scattered values of every variable, at which coefficients are sampled.
    lines: Mapping[str, Arguments]
    along: Sequence[AxisFeatures]
    features: DataFeatures
    in_time: TimeFeatures
    #: Whether the data may have a feature for the drift to carry.
    carries: Sequence[bool]
    rests: Mapping[str, Sequence[Rest]]
    growths: Mapping[str, Sequence[Growth]]
    stretchings: Sequence[Stretching]
    laws: Laws
    guesses: Guesses
    searches: Mapping[str, ControlSearch]
    #: By axis, the interval in which the state is likely to stay, on the user's own axes.
    region: Sequence[tuple[float, float]]
    #: How the user's equations became these, if they were restated.
    shear: Shear | None = None
    frames: Sequence[Frame] = ()
    #: Whether every far field that such a control could exploit is to confine the state.
    confining: bool = False
    #: A stationary problem's pilot solve, as a first guess.
    pilot: Mapping[str, Level] = {}

    @property
    def continuous(self) -> Sequence[Envelope]:
        """The envelopes of the axes that are not discrete."""
        return self.envelopes[len(self.equations.first.discrete) :]

    @property
    def periods(self) -> int:
        """About how many parts the events cut the horizon into."""
        return len({event.time for equation in self.equations.values() for event in equation.events}) or 1


def survey_of(
    equations: Equations,
    points: Sequence[Array] | None,
    given: Mapping[int, Array],
    refining: bool = False,
    guesses: Guesses | None = None,
    wide: Collection[str] = (),
    earlier: Survey | None = None,
    pens: Mapping[int, tuple[float, float]] | None = None,
    searches: Mapping[str, ControlSearch] | None = None,
    reach: Mapping[Side, float] = {},
) -> Survey:
    """Look at the equations around the points of interest, or all over if there are none.

    `guesses` stand for the controls that have no useful extremes. By default they are made for the unbounded
    controls and the `wide` ones. What does not depend on them is taken from an `earlier` survey. For `pens`,
    see `Dynamics`. The `searches` are found, unless they are given. Ends must also `reach` these places in z.
    """
    first, axes = equations.first, range(len(equations.first.axes))
    spans = [(given[axis][0], given[axis][-1]) if axis in given else first.domain[axis] for axis in axes]
    ranges = spans if points is None else [(float(x.min()), float(x.max())) for x in points]
    laws = (
        earlier.laws
        if earlier
        else {
            name: tuple([LevyMeasure(j.density) if j.density else SizeLaw(j.size) for j in e.jumps])
            for name, e in equations.items()
        }
    )
    guessed = guesses is None
    if guesses is None:
        centre = dict(zip(first.axes, middles(ranges, first.domain)))
        guesses = {
            name: guesses_for(equation, equations, centre, wide, refining)
            for name, equation in equations.items()
        }
    dynamics = Dynamics.of(equations, ranges, guesses, guessed, refining)
    dynamics = dynamics._replace(pens=pens) if pens else dynamics
    envelopes = envelopes_of(dynamics, laws)
    lines = {name: lines_through(envelopes, equation, C.LINES) for name, equation in equations.items()}
    in_time = earlier.in_time if earlier else features_in_time(equations, lines)
    if refining and (in_time.breaks or in_time.stops):
        # The rates have been averaged over a few even times, which miss a pulse and may alias a cycle.
        envelopes = envelopes_of(dynamics.between(in_time.breaks + in_time.stops), laws)
        lines = {name: lines_through(envelopes, equation, C.LINES) for name, equation in equations.items()}
        lines = {name: own | times_between(in_time.breaks, dynamics.memory) for name, own in lines.items()}
    if refining and not earlier:
        laws = {
            name: tuple([with_cuts(jump, law, lines[name]) for jump, law in zip(e.jumps, laws[name])])
            for name, e in equations.items()
        }
    for (axis, side), z in reach.items():
        envelopes[axis] = envelopes[axis].reaching(side, z, first.domain[axis])
    data = terminal_data(equations, unchecked)

    along, extents, lattices = list[AxisFeatures](), [], {}
    for axis, envelope in enumerate(envelopes):
        if axis in first.discrete:
            along.append(AxisFeatures([], [], [], []))
            extents.append((first.domain[axis], (False, False)))
            continue
        whole = envelope.coordinate.span(*spans[axis])
        search = whole if axis in given else envelope.search
        edges = [
            side
            for side in (0, 1)
            if search[side] == whole[side]
            and (
                any(e.ends[axis][side] for e in equations.values())
                or (refining and envelope.coordinate.square_root)
            )
        ]
        probe = Probe.of(envelope, search, edges)
        most = C.KNOTS[min(len(first.continuous), 3) - 1] * refining
        if any([len(own.knots) > C.SHARED_KNOTS for own in along]):
            most = min(most, C.SHARED_KNOTS)
        found = features_along(equations, data, envelopes, laws, lines, axis, probe, most)
        extents.append(ends_of(envelope, first.domain[axis], found.anchors))
        knots = [x for x in found.knots if extents[-1][0][0] < x < extents[-1][0][1]]
        if refining and (lattice := lattice_of(equations, lines, axis, extents[-1], found.anchors + knots)):
            lattices[axis], knots = lattice, [x for x in lattice.places if x not in found.anchors]
        along.append(found._replace(knots=knots))

    for equation in equations.values() if refining and points and not first.stationary else ():
        for axis, place in patch_of(equation, envelopes, points or ()).items():
            # Nodes gather there along each axis, and its edges may lie anywhere between them.
            found = along[axis]
            along[axis] = found._replace(
                narrow=[*found.narrow, place], oblique=JUMP, ridges=(math.inf, *found.ridges[1:])
            )

    anchored = max([found.anchored for found in along])
    for axis, found in enumerate(along if refining else ()):
        layers = layers_of(equations, axis, envelopes[axis], found) if anchored else []
        layers += end_layers(equations, lines, axis, envelopes[axis])
        layers += (quiet := quiet_layers(equations, lines, axis, envelopes, found, dynamics.memory))
        along[axis] = found._replace(
            narrow=[*found.narrow, *layers, *killing_layers(equations, lines, axis, found)], quiet=bool(quiet)
        )

    rests = rests_of(equations, envelopes, laws, lines, along, points if refining else None)

    growths: dict[str, list[Growth]] = {name: [] for name in equations}
    stretchings, carries, windows = [], [], []
    oblique = max([found.oblique for found in along])
    several, perpetual = len(first.continuous) > 1, refining and first.stationary
    for axis, (envelope, found) in enumerate(zip(envelopes, along)):
        coordinate, along_name = envelope.coordinate, first.axes[axis]
        shapes = {
            name: data[name]
            if along_name in terminal_axes(equation)
            else None
            if (equation.fields and not refining) or equation.slanted
            else earnings(equations, equation, guesses[name], [e.coordinate for e in envelopes])
            for name, equation in equations.items()
        }
        grown, ends, limits = far_fields(shapes, lines, along_name, envelope, extents[axis], perpetual)
        if refining and several and any([shapes[name] and all(own.flat) for name, own in grown.items()]):
            # Data that vanish on most lines, as a butterfly's do, may still grow along the others.
            anchors = [own.anchors for own in along]
            more = {name: lines_through(envelopes, e, C.FLAT_LINES, anchors) for name, e in equations.items()}
            grown, ends, limits = far_fields(shapes, more, along_name, envelope, extents[axis], perpetual)
        for name, equation in equations.items():
            # A source that reads u itself says whether u levels off, but not how it grows.
            if name in equation.reads and along_name not in terminal_axes(equation):
                grown[name] = Growth(flat=grown[name].flat)
            growths[name].append(grown[name])
        fits = [
            fit for own in growths.values() if (fit := own[axis].fit) not in (None, coordinate.linear_growth)
        ]
        rates = [abs(rate) for own in grown.values() for rate in own.rates if rate and refining]
        windows.append(window_of(envelope, first.domain[axis], found.anchors, max(rates, default=0.0)))
        carries.append(
            bool(found.anchors or found.knots or oblique)
            or any([any(e.ends[axis]) for e in equations.values()])
            or _may_cut(equations, lines, found, refining)
        )
        wanted = None if points is None else points[axis]
        stretchings.append(
            discrete.stretching_of(first.discrete[axis])
            if axis in first.discrete
            else stretching_of(equations, axis, envelope, found, ends, wanted, fits, carries[-1])  # type: ignore[arg-type]
        )
        if limits:
            stretchings[-1] = stretchings[-1].within(limits)

    if refining and several and not first.stationary and any([e.coordinate is IDENTITY for e in envelopes]):
        windows = narrowed(windows, envelopes, first, data.values())
    features = DataFeatures(
        anchors=[sorted(found.anchors + found.knots) for found in along],
        creases=[lattices[a].places if a in lattices else along[a].creases for a in axes],
        anchored=anchored,
        oblique=oblique,
        averaged=[envelope.diffuses for envelope in envelopes],
        window=windows,
        lattices=lattices,
        ridge=_ridge(along) if refining else None,
    )
    searches = searches or {name: search_for(own, stretchings) for name, own in equations.items() if own.sets}
    return Survey(
        equations,
        given,
        refining,
        envelopes,
        dynamics.memory,
        lines,
        along,
        features,
        in_time,
        carries,
        rests,
        growths,
        stretchings,
        laws,
        guesses,
        searches,
        list(map(region_of, envelopes)),
    )


def _may_cut(
    equations: Equations, lines: Mapping[str, Arguments], found: AxisFeatures, refining: bool
) -> bool:
    """Whether events may make a feature that no scan has placed. A solve to a tolerance would see it if they did."""
    events = [(event, e) for e in equations.values() for event in e.events]
    if not refining or found.stirred or len(events) > C.EVENT_SCANS:
        return bool(events)
    return not all([is_affine(event, e, {**lines[e.name], "t": event.time}) for event, e in events])


def _ridge(along: Sequence[AxisFeatures]) -> Ridge | None:
    width, axis = min((found.ridges[0], axis) for axis, found in enumerate(along))
    if width > C.RIDGE:
        return None
    return Ridge(axis, min(math.ceil(1 / width), C.MOST_PARTS), along[axis].ridges[1] <= C.RIDGE)
