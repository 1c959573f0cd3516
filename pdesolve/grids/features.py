"""Finding where a function kinks, jumps or turns sharply, by sampling it and zooming in."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._jit import kernel
from .._types import Array

SMOOTH, KINK, JUMP = 0, 1, 2

#: A peak is sharp if its fourth difference is this large beside the second; for a kink the ratio is over 1.
_SHARP = 0.3
#: The same for a smooth bump that a coarse grid would step over.
_NARROW = 0.004
_ZOOM = np.linspace(0.0, 1.0, 513)
#: Samples kept on each side of a peak: enough to hold a weaker feature that it has masked.
_BRACKET = 7
#: The samples by an edge, their fourth differences, and by how much the outer ones must exceed the inner ones.
_EDGE, _SUDDEN = 12, 30.0
_FOURTH = np.diff(np.eye(_EDGE), 4)
#: More smooth features than this are wiggles, and more sharp peaks than this in one bracket are noise.
_SEVERAL = 6
#: A peak is faint within this factor of the rounding noise. More such than this are rounding too, of terms that cancel.
_FAINT, _HISS = 1e4, 50
#: Once rounding has been seen, a peak must be this many times as large.
_MARGIN = 30.0
#: Rounds of zooming for a feature across an axis, and for the loudest few of the others, whose kind alone matters.
_ROUNDS, _OBLIQUE_ROUNDS, _LOUDEST = 11, 2, 4
#: Two of those are one, found twice, if they are within this share of their first bracket.
_DISTINCT = 2e-3
#: Two lines meet at a place if they do within this share of a bracket.
_MET = 1e-3
#: From one round to the next a jump keeps more than this share of its size, while a kink fades.
_KEPT = 0.2
#: A steep step fades too once the samples resolve it, but its bracket keeps more than this share of the range.
_WHOLE = 0.5

#: Takes points of shape (rows, n) and, for each row, which of the parallel lines it lies on.
Sampler = Callable[[Array, Array], Array]
#: Row, node, size, sharpness and rounding noise of a peak in the fourth differences.
_Peak = tuple[int, int, float, float, float]
#: Line, lower end, upper end, size and rounding noise of a feature.
_Bracket = tuple[int, float, float, float, float]
#: Line, position and width of a smooth one.
_Bump = tuple[int, float, float]


@dataclass
class Features:
    """What was found along one axis."""

    #: KINK or JUMP, by position, for the features that lie across all lines at the same place.
    aligned: dict[float, int] = field(default_factory=dict)
    #: The position and width of smooth but narrow features.
    narrow: list[tuple[float, float]] = field(default_factory=list)
    #: The worst among the features that are not in `aligned`.
    rest: int = SMOOTH
    #: Whether the function looked constant, on all lines or on all but one of several.
    flat: bool = False
    #: How many features the first scan saw on several lines, and whether smooth ones were too many to list.
    count: int = 0
    wiggly: bool = False
    #: The position and width of what is narrow, yet lies elsewhere on each line: a bump, or features close together.
    ridges: list[tuple[float, float]] = field(default_factory=list)


def find_features(
    sample: Sampler, probe: Array, lines: int, known: Sequence[float], most: int, edges: Sequence[int] = ()
) -> Features:
    """Scan along `probe` on several parallel lines. With more than `most` features, none is listed.

    A peak needs samples on both its sides. So if something happens by one of the `edges`, 0 for the lower and 1 for
    the upper, that is scanned again more closely.
    """
    values = _sampled(sample, probe[np.newaxis], np.arange(lines))
    found = _from_scan(sample, probe, values, known, most)
    for side in edges:
        x, outer = (
            (probe[: -_EDGE - 1 : -1], values[:, : -_EDGE - 1 : -1])
            if side
            else (probe[:_EDGE], values[:, :_EDGE])
        )
        fourth = np.abs(outer @ _FOURTH).max(axis=0).tolist()
        if max(fourth[:4]) > _SUDDEN * max(fourth[-2:]) + 1e-9 * abs(outer[0, -1]):
            closer = find_features(sample, np.sort(x[0] + (x[_EDGE // 2] - x[0]) * _ZOOM), lines, known, most)
            found.aligned, found.flat = closer.aligned | found.aligned, found.flat and not closer.aligned
    return found


def _from_scan(sample: Sampler, probe: Array, values: Array, known: Sequence[float], most: int) -> Features:
    found, lines, peaks = Features(), len(values), _peaks(probe[np.newaxis], values, 0.0)
    if len(clear := [peak for peak in peaks if peak[2] > _FAINT * peak[4]]) < len(peaks) - _HISS:
        peaks = clear
    if not peaks:
        found.flat = values[0, 0] == values[0, -1] and bool((values == values[:, :1]).all())
        return found
    found.flat = lines > 1 and int((values != values[:, :1]).any(axis=1).sum()) < 2
    strongest = max(peak[2] for peak in peaks)
    by_node: dict[int, list[_Peak]] = {}
    for peak in peaks:
        if peak[2] > 1e-8 * strongest:
            by_node.setdefault(peak[1], []).append(peak)
    shared: list[_Bracket] = []
    stray: list[_Bracket] = []
    bumps: list[_Bump] = []
    for node, seen in by_node.items():
        line, _, size, sharpness, noise = max(seen, key=lambda peak: peak[2])
        bracket = (
            line,
            float(probe[max(node - _BRACKET, 0)]),
            float(probe[min(node + _BRACKET, probe.size - 1)]),
            size,
            noise,
        )
        if sharpness >= _SHARP and len(seen) >= min(lines, 2):
            shared.append(bracket)
        elif size <= _FAINT * noise:
            continue
        elif sharpness >= _SHARP:
            stray.append(bracket)
        else:
            bump = float(probe[node]), (bracket[2] - bracket[1]) / _BRACKET / sharpness**0.5
            found.narrow += [bump] * (len(seen) >= min(lines, 2))
            bumps += [(line, *bump)] * (len(seen) < min(lines, 2))
    found.count = len(shared) + len(found.narrow)
    if len(shared) > most:
        shared, stray = [], stray + shared
    spikes: list[_Bump] = []
    located = _zoom(sample, shared, known, spikes, _ROUNDS)
    found.narrow += [spike[1:] for spike in spikes]
    for _, x, kind, width, noise in located:
        window = x + 1e-3 * width * (_ZOOM[np.newaxis, ::16] - 0.49)
        if (
            lines == 1
            or len({peak[0] for peak in _peaks(window, _sampled(sample, window, np.arange(lines)), noise)})
            > 1
        ):
            found.aligned[x] = kind
        else:
            found.rest = max(found.rest, kind)
    loudest = sorted(stray, key=lambda bracket: -bracket[3])[:_LOUDEST]
    spikes.clear()
    located = _zoom(sample, loudest, (), spikes, _OBLIQUE_ROUNDS)
    found.rest = max([found.rest, *[feature[2] for feature in located]])
    if lines > 1 and len(peaks) <= _SEVERAL * lines:  # Nodes sample a table or a wave fairly.
        places = [(line, 0.5 * (lo + hi), hi - lo) for line, lo, hi, *_ in stray]
        closer = [(line, x, width) for line, x, _, width, _ in located]
        bumps += [(line, x, share * width) for line, x, width in spikes for share in (0.25, 1.0)]
        found.ridges = [*_smooth(sample, probe, bumps), *_gaps(places), *_gaps(closer)]
    if len(found.narrow) > _SEVERAL:
        found.narrow, found.wiggly = [], True
    return found


def _smooth(sample: Sampler, probe: Array, bumps: list[_Bump]) -> list[tuple[float, float]]:
    """The position and width of those that a closer look confirms. A faint kink would turn sharp."""
    bumps = [own for own in bumps if probe[0] < own[1] - 8 * own[2] and own[1] + 8 * own[2] < probe[-1]]
    if not bumps:
        return []
    line, middle, width = np.array(bumps).T[..., np.newaxis]
    x = middle + 16 * width * (_ZOOM[::4] - 0.5)
    peaks = _peaks(x, _sampled(sample, x, line.ravel().astype(int)), 0.0)
    return [
        bumps[row][1:] for row in {own[0] for own in peaks} - {own[0] for own in peaks if own[3] >= _SHARP}
    ]


def _gaps(features: list[tuple[int, float, float]]) -> list[tuple[float, float]]:
    """Where each is, and how far the next on its line, from their lines, positions and first brackets' widths."""
    return [
        (x, following - x)
        for (line, x, width), (other, following, _) in itertools.pairwise(sorted(features))
        if line == other and following - x > _DISTINCT * width
    ]


def _zoom(
    sample: Sampler,
    brackets: list[_Bracket],
    known: Sequence[float],
    narrow: list[_Bump],
    rounds: int,
) -> list[tuple[int, float, int, float, float]]:
    """Narrow each bracket until rounding hides its feature. Returns line, position, kind, first width and noise."""
    located = []
    work = [(line, lo, hi, size, noise, hi - lo, KINK, math.inf) for line, lo, hi, size, noise in brackets]
    for depth in range(rounds):
        if not work:
            break
        x = np.array([lo + (hi - lo) * _ZOOM for _, lo, hi, *_ in work])
        values = _sampled(sample, x, np.array([item[0] for item in work]))
        peaks = _peaks(x, values, max(item[4] for item in work))
        following, spreads = [], (values.max(axis=1) - values.min(axis=1)).tolist()
        for row, (line, left, right, size, noise, width, was, spread) in enumerate(work):
            own = [peak for peak in peaks if peak[0] == row]
            sharp = [peak for peak in own if peak[3] >= _SHARP]
            if len(sharp) > _SEVERAL:
                # Terms that cancel, as in a caplet's 1 − (1 + Kτ)P, leave more rounding than their sum shows.
                hiss = sorted([peak[2] for peak in sharp])[-_SEVERAL - 1]
                if clear := [peak for peak in sharp if peak[2] > _FAINT * hiss]:
                    sharp, noise = clear, max(noise, _MARGIN * hiss)
            fading = len(sharp) <= _SEVERAL and all([peak[2] <= _KEPT * size for peak in sharp])
            if (
                depth >= 2
                and fading
                and abs(values[row, -1] - values[row, 0]) > _WHOLE * spread + _FAINT * noise
            ):
                located.append((line, _halfway_up(sample, line, left, right, known), JUMP, width, noise))
                continue
            if not sharp and depth < 2 and size > 1e6 * noise:
                narrow.append((line, 0.5 * (left + right), (right - left) / (2 * _BRACKET)))
            elif not sharp or len(sharp) > _SEVERAL:
                located.append((line, _roundest(left, right, known), was, width, noise))
            for _, node, now, _, _ in sharp if len(sharp) <= _SEVERAL else ():
                a, b, kind = (
                    x[row, max(node - _BRACKET, 0)],
                    x[row, min(node + _BRACKET, _ZOOM.size - 1)],
                    JUMP if now > _KEPT * size else KINK,
                )
                # A jump must be hit to rounding, and the user may have declared it to a few digits.
                given = depth > 0 and kind == KINK and any(a <= point <= b for point in known)
                if kind == was == KINK and depth >= 2:
                    # Misplaced by this little it costs nothing. High order would feel a round number that is just off.
                    given = given or depth >= 4 or _meet_at(x[row], values[row], node, float(f"{a:.4g}"))
                if given or depth == rounds - 1 or b - a < 2e-13 * max(abs(a), abs(b)):
                    located.append((line, _roundest(a, b, known), kind, width, noise))
                else:
                    following.append((line, a, b, now, noise, width, kind, spreads[row]))
        if len(following) > _SEVERAL**2 * len(brackets):  # What splits again on every round is rounding.
            return [
                (line, _roundest(lo, hi, known), KINK, hi - lo, noise) for line, lo, hi, _, noise in brackets
            ]
        work = following
    return located


def _halfway_up(sample: Sampler, line: int, lo: float, hi: float, known: Sequence[float]) -> float:
    """The middle of a step too steep for any cell, such as a smoothed digital's. A node there takes the mean."""
    lo, hi, mean = 2 * lo - hi, 2 * hi - lo, None
    for _ in range(3):
        x = lo + (hi - lo) * _ZOOM
        values = _sampled(sample, x[np.newaxis], np.array([line]))[0]
        mean = 0.5 * (values[0] + values[-1]) if mean is None else mean
        node = max(int(((values > mean) != (values[0] > mean)).argmax()), 1)
        lo, hi = float(x[node - 1]), float(x[node])
    return _roundest(lo, hi, known)


def _meet_at(x: Array, values: Array, node: int, place: float) -> bool:
    """Whether the lines through the samples on the two sides of a kink meet at this place."""
    if not _BRACKET <= node < x.size - _BRACKET:
        return False
    sides = [node - _BRACKET, node - 3, node + 3, node + _BRACKET]
    (a, b, c, d), (fa, fb, fc, fd) = x[sides].tolist(), values[sides].tolist()
    below, above = (fb - fa) / (b - a), (fd - fc) / (d - c)
    gap = fb + below * (place - b) - fc - above * (place - c)
    return abs(gap) < _MET * abs(above - below) * (d - a)


def _roundest(lo: float, hi: float, known: Sequence[float]) -> float:
    """The point of a bracket that the user most likely wrote."""
    middle = float(0.5 * (lo + hi))
    candidates = (*known, 0.0, float(f"{middle:.4g}"), float(f"{middle:.9g}"))
    return next((point for point in candidates if lo <= point <= hi), middle)


def _sampled(sample: Sampler, x: Array, lines: Array) -> Array:
    values = np.empty((lines.size, x.shape[1]))
    values[:] = sample(x, lines)
    if not math.isfinite(values.sum()):
        # An obstacle that is switched off is infinite, and the switch is a jump like any other.
        bound = 1e3 * (np.abs(values[np.isfinite(values)]).max(initial=0.0) + 1)
        values = values.clip(-bound, bound)
    return values


def _peaks(x: Array, values: Array, noise: float) -> list[_Peak]:
    out = np.empty((values.size // 4, 5))
    count = _scan(x, values, noise, np.empty((4, x.shape[1])), out)
    return [(int(row), int(node), a, b, c) for row, node, a, b, c in out[:count].tolist()] if count else []


@kernel
def _scan(points: Array, values: Array, least: float, work: Array, out: Array) -> int:
    second, fourth, noise, slopes = work[0], work[1], work[2], work[3]
    count, n = 0, values.shape[1]
    for row in range(values.shape[0]):
        x, g = points[min(row, points.shape[0] - 1)], values[row]
        for k in range(n - 1):
            slopes[k] = (g[k + 1] - g[k]) / (x[k + 1] - x[k])
        for k in range(n - 2):
            second[k + 1] = (slopes[k + 1] - slopes[k]) * 0.5 * (x[k + 2] - x[k])
        suspects = 0
        for k in range(n - 4):
            fourth[k + 2] = abs(second[k + 3] - 2 * second[k + 2] + second[k + 1])
            suspects += fourth[k + 2] > max(1e-12 * abs(g[k + 2]), _NARROW * abs(second[k + 2]))
        if suspects == 0:
            continue
        # Terms that cancel leave the rounding of what came before, so the noise is a running maximum.
        for direction in (-1, 1):
            size = slope = 0.0
            for k in range(n // 2, n - 1 if direction > 0 else 0, direction):
                rise = min(abs(slopes[k]), abs(slopes[k - 1]))
                size = abs(g[k]) if abs(g[k]) > size else size
                slope = rise if rise > slope else slope
                noise[k] = max(1e-12 * (size + abs(x[k]) * slope), least)
        for k in range(3, n - 3):
            if not noise[k] < fourth[k] < np.inf:
                continue
            highest, curvature = True, 0.0
            for near in range(max(k - 3, 2), min(k + 4, n - 2)):
                # Ties, as on the two sides of a jump, go to the left on every line alike.
                margin = 1 - 1e-6 if near < k else 1 + 1e-6
                highest = highest and (near == k or fourth[near] < margin * fourth[k])
                curvature = max(curvature, abs(second[near]))
            if highest and fourth[k] > _NARROW * curvature:
                out[count, 0], out[count, 1], out[count, 2] = row, k, fourth[k]
                out[count, 3], out[count, 4] = fourth[k] / curvature, noise[k]
                count += 1
    return count
