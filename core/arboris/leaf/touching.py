"""Parting leaves that touch, and joining the pieces of a leaf that a shadow, a fold or another leaf has broken.

The paper stops at the similarity graph. Here one measure decides both questions: how unlike a single leaf of this tree
two pieces would be together.
"""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.neighbours import PointIndex
from arboris.leaf.pieces import FEWEST_POINTS, keep_pieces
from arboris.leaf.sample import LeafSample
from arboris.leaf.sheets import COMPASS, Sheets, elongation, hull_area, principal_axes

#: A piece is tried for two leaves when it is this much larger than the usual leaf.
_LARGE = 1.25
#: Neither part of a cut may be a smaller share of the usual leaf.
_SMALLEST_PART = 0.3
#: How far a leaf may depart from a quadric, as a share of its size; and one folded where two halves meet.
_WAVINESS, _FOLD = 0.02, 0.05
#: The hulls of two ovals that touch leave at least about this share of their common hull empty.
_NECK = 0.08
#: With a neck, a pair this many times as large as the usual leaf is two leaves.
_TWO = 1.8
#: A piece with this share of the usual leaf's area may well be a whole leaf, with or without a neck.
_WHOLE = 0.6
#: Of this many slices across a piece, one with under this share of the points of the fullest on each side is a waist.
_SLICES, _WAIST = 16, 0.5
#: Each piece is tried together with this many of its nearest.
_PARTNERS = 8
#: The pieces that are drawn to find the usual leaf.
_PROBES = 50
#: The usual leaf is judged on the pieces that hold the points between these ranks, by the size of their piece.
_USUAL_FROM, _USUAL_TO = 0.3, 0.7


@dataclass(frozen=True)
class Usual:
    """The usual leaf of a tree."""

    #: Of its hull.
    area: float
    length: float
    width: float
    #: The share of the hull that the best cut frees: next to none for an oval, more for a lobed leaf.
    neck: float


def usual_leaf(sheets: Sheets) -> Usual:
    """The piece that the middle point lies on, when the pieces are ranked by size."""
    order = np.argsort(sheets.alone.area)
    rank = np.cumsum(sheets.size[order]) / sheets.size.sum()
    middle = order[np.searchsorted(rank, np.linspace(_USUAL_FROM, _USUAL_TO, _PROBES))]
    alone = sheets.alone
    area, length, width = (float(np.median(size[middle])) for size in (alone.area, alone.length, alone.width))
    neck = float(np.median([_best_cut(sheets, i, _SMALLEST_PART * area)[0] for i in middle]))
    return Usual(area, length, width, neck)


def part_touching(sample: LeafSample, piece: Ints, usual: Usual) -> Ints:
    """Cut large pieces at their necks, and the parts again. `join_broken` undoes the cuts that went through a leaf."""
    piece, sheets = piece.copy(), Sheets(sample.xyz, piece)
    tried = np.arange(sheets.count)
    while len(tried):
        parts: list[int] = []
        for i in tried[sheets.alone.area[tried] > _LARGE * usual.area]:
            neck, beyond = _best_cut(sheets, i, _SMALLEST_PART * usual.area)
            if neck <= usual.neck + _NECK / 2:
                beyond = _beyond_waist(sheets, i)
            if len(beyond):
                piece[beyond] = sheets.count + len(parts) // 2
                parts += [i, piece[beyond[0]]]
        sheets, tried = Sheets(sample.xyz, piece), np.array(parts, np.int64)
    return piece


def join_broken(sample: LeafSample, piece: Ints, usual: Usual) -> Ints:
    """Join the pairs that are most like one leaf first, until none is left."""
    changed = np.ones(piece.max() + 1, bool)
    while changed.any():
        sheets = Sheets(sample.xyz, piece)
        pairs = _near_pairs(sheets, usual)
        pairs = pairs[:, changed[pairs].any(axis=0)]
        cost = _unlikeness(sheets, pairs, usual, sample.noise)
        into, changed = np.arange(sheets.count), np.zeros(sheets.count, bool)
        # A piece whose best partner is taken waits for the next round, and meets it again as a part of more.
        for a, b in pairs[:, np.argsort(cost)[: np.count_nonzero(cost < 1)]].T.tolist():
            if not (changed[a] or changed[b]):
                into[b] = a
            changed[a] = changed[b] = True
        kept = into == np.arange(sheets.count)
        piece, changed = keep_pieces(np.r_[into, -1][piece], kept), changed[kept]
    return piece


def _near_pairs(sheets: Sheets, usual: Usual) -> Ints:
    distance, near = PointIndex(sheets.centre).neighbours(_PARTNERS)
    length = np.maximum(sheets.alone.length, usual.length)
    own, place = np.nonzero(distance < np.maximum(length[:, None], length[near]))
    return np.unique(np.sort([own, near[own, place]], axis=0), axis=1)


def _unlikeness(sheets: Sheets, pairs: Ints, usual: Usual, noise: float) -> Floats:
    """Below 1, a pair is one leaf: it lies on one surface, and is either no larger than a leaf or has no neck.

    Two lobed leaves have no more of a neck than one has, so their length counts too, and that both are large.
    """
    joint = sheets.fit(pairs)
    filled = joint.areas.sum(axis=0) / joint.area
    neck = np.maximum(1 - filled - usual.neck, 0)
    halves = (
        np.exp(-(((1 - filled) / (2 * _NECK + usual.neck)) ** 2)) * joint.areas.min(axis=0) / joint.areas.max(axis=0)
    )
    waviness = np.maximum(_WAVINESS, _FOLD * halves)
    misfit = (joint.misfit - sheets.alone.misfit[0][pairs]).max(axis=0)
    longer = joint.length / np.maximum(usual.length, sheets.alone.length[pairs].max(axis=0))
    larger = joint.area / np.maximum(usual.area, joint.areas.max(axis=0))
    excess = (np.log(np.maximum([larger, longer**2], 1)) / np.log(_TWO)) ** 2
    apart = np.minimum([neck / _NECK, joint.areas.min(axis=0) / (_WHOLE * usual.area)], 1.5)
    return misfit / (noise**2 + waviness**2 * joint.area) + (excess * apart).max(axis=0) + neck**2


def _beyond_waist(sheets: Sheets, piece: int) -> Ints:
    """The points on one side of where a piece is pinched, if it is. The hull of two lobed leaves hides their neck."""
    points = sheets.points(piece)
    along = sheets.xyz[points] @ sheets.alone.axes[piece, 0]
    count, edges = np.histogram(along, _SLICES)
    widest = np.minimum(np.maximum.accumulate(count), np.maximum.accumulate(count[::-1])[::-1])
    middle = np.arange(_SLICES // 4, _SLICES - _SLICES // 4)
    cut = middle[np.argmin(count[middle] / widest[middle])]
    pinched = count[cut] < _WAIST * widest[cut] and widest[cut] >= FEWEST_POINTS
    return points[pinched & (along > edges[cut : cut + 2].mean())]


def _best_cut(sheets: Sheets, piece: int, smallest: float) -> tuple[float, Ints]:
    """The straight cut that frees the largest share of a piece's hull: that share, and the points on one side."""
    points = sheets.points(piece)
    if len(points) < 2 * FEWEST_POINTS:
        return 0.0, points
    places = (sheets.xyz[points] - sheets.centre[piece]) @ principal_axes(sheets.covariance[piece])[:2].T
    stretch = float(elongation(sheets.covariance[piece]))
    reach = places * [1, stretch] @ COMPASS
    order = np.argsort(reach[:, : reach.shape[1] // 2].T, axis=1)
    starts = np.unique(np.linspace(FEWEST_POINTS, len(points) - FEWEST_POINTS, 24).astype(int))
    slices = np.maximum.reduceat(reach[order], np.r_[0, starts], axis=1)
    before = hull_area(np.maximum.accumulate(slices, axis=1))[:, :-1] / stretch
    beyond = hull_area(np.maximum.accumulate(slices[:, ::-1], axis=1))[:, -2::-1] / stretch
    freed = np.where(np.minimum(before, beyond) >= smallest, 1 - (before + beyond) / sheets.alone.area[piece], 0)
    direction, cut = np.unravel_index(freed.argmax(), freed.shape)
    return float(freed[direction, cut]), points[order[direction, starts[cut] :]]
