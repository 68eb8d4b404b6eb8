"""Finding incomplete leaves, and completing them (Fan et al., Algorithm 3).

The paper mirrors every leaf with a convexity defect, across the line between its farthest points. That takes lobes for
damage, and misses the midrib of a leaf that has lost a side. Here the tree's own whole leaves say how much asymmetry
and how large a defect are normal, and the midrib is the line whose mirror image gives the outline most like theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.affinity import affine_transform

from arboris.arrays import Floats

#: Directions tried for the midrib, three degrees apart, and the slices across it in which a leaf's width is taken.
_TURNS = np.radians(np.arange(0, 180, 3))
_ALONG = np.array([np.cos(_TURNS), np.sin(_TURNS)])
_ACROSS = np.array([-np.sin(_TURNS), np.cos(_TURNS)])
_SLICES = 12
#: Places tried for the midrib, from one side of what was seen to the other.
_SHIFTS = np.linspace(0, 1, 21)
_STATIONS = (np.arange(_SLICES) + 0.5) / _SLICES
#: The stretches of a whole leaf's length that may have been seen. Less than half tells too little of the rest.
_STRETCHES = np.array([(0, 1), (0, 0.8), (0.2, 1), (0, 0.65), (0.35, 1), (0, 0.5), (0.5, 1)])
#: Nor is a leaf made from less than this share of its area (Fan et al., section V-D).
_LEAST_SEEN = 1 / 3
#: Added to `_Whole.oddity` for a repair that assumes a lost tip or base, so that a plain mirror image is preferred;
#: and the least by which any repair must lower the oddity.
_LOST_END, _LEAST_MARGIN = 1.0, 1.0
#: An oval is symmetric about both its axes. So that the longer is taken for the midrib, each direction's asymmetry is
#: lowered by this much times its length over the greatest.
_LENGTH_WORTH = 0.3
#: A leaf is incomplete when it is this many times as asymmetric, or as deeply cut, as the tree's usual leaf.
_UNUSUAL = 2.0
#: A repair that adds a smaller share of the area is within the error of the outline.
_LEAST_GAIN = 0.04
#: Leaves whose largest defect is usually a larger share of their hull are lobed.
_LOBED = 0.05
#: The leaves of any tree differ in area by at least this share.
_LEAST_SPREAD = 0.2
#: Fewer leaves than this do not show what is usual, and more do not show it better.
_FEWEST_MODELS, _MOST_MODELS = 8, 200
#: No repair may make a leaf more than this many times as large as this quantile of the larger half of the leaves.
_LARGEST, _LARGE_QUANTILE = 1.2, 0.95


@dataclass(frozen=True)
class Midrib:
    """A line in the leaf's plane: its unit direction, and how far to the left of the origin it passes."""

    direction: Floats
    offset: float

    @property
    def left(self) -> Floats:
        return np.array([-self.direction[1], self.direction[0]])


@dataclass(frozen=True)
class Shape:
    outline: shapely.Geometry
    midrib: Midrib
    repaired: bool = False


class _Slices:
    """An outline's two sides in slices across each direction, and its axis of best symmetry."""

    def __init__(self, outline: shapely.Geometry) -> None:
        self.outline = outline
        rim = shapely.get_coordinates(shapely.segmentize(outline, np.sqrt(outline.area) / (3 * _SLICES)))
        along, across = _ALONG.T @ rim.T, _ACROSS.T @ rim.T
        self.start, self.length = along.min(axis=1), np.ptp(along, axis=1)
        share = (along - self.start[:, None]) / self.length[:, None]
        cell = np.minimum(share * _SLICES, _SLICES - 1).astype(np.int64) + _SLICES * np.arange(len(_TURNS))[:, None]
        left, right = np.full(len(_TURNS) * _SLICES, -np.inf), np.full(len(_TURNS) * _SLICES, np.inf)
        np.maximum.at(left, cell.ravel(), across.ravel())
        np.minimum.at(right, cell.ravel(), across.ravel())
        self.seen = np.isfinite(left).reshape(-1, _SLICES)
        self.left, self.right = (np.where(self.seen, side.reshape(-1, _SLICES), 0) for side in (left, right))
        width, middle = self.left - self.right, (self.left + self.right) / 2
        offset = (middle * width).sum(axis=1) / width.sum(axis=1)
        asymmetry = 2 * (np.abs(middle - offset[:, None]) * self.seen).sum(axis=1) / width.sum(axis=1)
        turn = np.argmin(asymmetry - _LENGTH_WORTH * self.length / self.length.max())
        self.midrib, self.asymmetry = Midrib(_ALONG[:, turn], offset[turn]), float(asymmetry[turn])
        #: The area between the two sides.
        self.envelope = width[turn].sum() * self.length[turn] / _SLICES
        #: Half-widths over the length, the broader end first.
        self.profile = width[turn] / (2 * self.length[turn])
        if self.profile @ np.linspace(-1, 1, _SLICES) > 0:
            self.profile = self.profile[::-1]


@dataclass(frozen=True)
class _Whole:
    """What a tree's whole leaves are like."""

    profile: Floats
    #: How far their profiles usually are from that one.
    variety: float
    asymmetry: float
    defect: float
    #: The mean and the deviation of the logarithm of their `_Slices.envelope`.
    size: float
    size_spread: float
    largest: float
    #: How much less odd a repair must make a leaf. It follows the odds that a leaf of this tree is whole.
    margin: float

    def half_width(self, share: Floats) -> Floats:
        """Over the length, at shares of the length."""
        return np.interp(share, np.r_[0, _STATIONS, 1], np.r_[0, self.profile, 0])

    def resembles(self, leaf: _Slices) -> bool:
        departure = _departure(leaf.profile, self.profile)
        return bool(leaf.asymmetry <= _UNUSUAL * self.asymmetry and departure <= _UNUSUAL * self.variety)

    def oddity(self, departure: Floats, envelope: Floats) -> Floats:
        """Minus the logarithm of how likely a whole leaf is to be so."""
        deviations = (np.log(envelope) - self.size) / self.size_spread
        # Shoots end in small leaves, so smallness says little.
        return departure / self.variety + np.where(deviations > 0, deviations**2 / 2, np.log1p(deviations**2 / 2))


def complete_leaves(outlines: Sequence[shapely.Geometry], repair: bool = True) -> list[Shape]:
    """The outlines of one tree's leaves, each in its own plane, with their midribs; completed where plausible."""
    if not repair or len(outlines) < _FEWEST_MODELS:
        return [Shape(outline, _Slices(outline).midrib) for outline in outlines]
    whole = _learn_whole([_Slices(outline) for outline in outlines[:: len(outlines) // _MOST_MODELS + 1]])
    return [_complete(_Slices(outline), whole) for outline in outlines]


def _learn_whole(leaves: list[_Slices]) -> _Whole:
    # A shadow makes a leaf smaller, so the larger half shows their shape; the symmetric ones show their sizes.
    models = sorted(leaves, key=lambda leaf: leaf.envelope)[len(leaves) // 2 :]
    profiles = np.array([model.profile for model in models])
    profile, asymmetry = np.median(profiles, axis=0), float(np.median([model.asymmetry for model in models]))
    variety = max(float(np.median(_departure(profiles, profile))), _LEAST_GAIN)
    defects = [shapely.area(_defects(model.outline)).max(initial=0) / model.outline.area for model in models]
    sizes = np.log([leaf.envelope for leaf in leaves if leaf.asymmetry <= _UNUSUAL * asymmetry])
    size, one_above = np.quantile(sizes, [0.5, 0.84])
    largest = _LARGEST * float(np.quantile([model.outline.area for model in models], _LARGE_QUANTILE))
    log_odds = max(np.log((len(sizes) + 1) / (len(leaves) - len(sizes) + 1)), 0)
    # The best of thousands of mirror images often suits a whole leaf too, so a well-seen tree needs far more evidence.
    margin = max(log_odds**2, _LEAST_MARGIN)
    spread = max(one_above - size, _LEAST_SPREAD)
    return _Whole(profile, variety, asymmetry, float(np.median(defects)), size, spread, largest, margin)


def _complete(seen: _Slices, whole: _Whole) -> Shape:
    outline, midrib = seen.outline, seen.midrib
    # A leaf may well be narrower than the others, so only the form of its profile counts against it.
    form = _departure(seen.profile * whole.profile.sum() / seen.profile.sum(), whole.profile)
    if seen.asymmetry > _UNUSUAL * whole.asymmetry or form > _UNUSUAL * whole.variety:
        outline, midrib = _mirror_if_plausible(seen, whole)
    least = (_UNUSUAL * whole.defect + _LEAST_GAIN / 2) * outline.area
    if whole.defect < _LOBED and outline.convex_hull.area - outline.area > least:
        defects = _defects(outline)
        # The overlap keeps rounding from leaving a crack between the leaf and its patches.
        patches = shapely.buffer(defects[shapely.area(defects) > least], 1e-6, join_style="bevel")
        closed = shapely.union_all([outline, *patches])
        # A scrap of a twig or of another leaf makes bays too. Where few leaves are hidden that is the likelier cause,
        # unless closing them gives the usual shape.
        if whole.margin <= _LEAST_MARGIN or whole.resembles(_Slices(closed)):
            outline = closed
    if (1 + _LEAST_GAIN) * seen.outline.area < outline.area <= whole.largest:
        return Shape(outline, midrib, True)
    return Shape(seen.outline, seen.midrib)


def _mirror_if_plausible(seen: _Slices, whole: _Whole) -> tuple[shapely.Geometry, Midrib]:
    """Try every midrib, and every stretch of a whole leaf that the outline may be; keep the best if it is less odd.

    No mirror brings back a tip or a base. A lost end takes the shape that it has on the tree's whole leaves.
    """
    low, high = seen.right.min(axis=1, keepdims=True), seen.left.max(axis=1, keepdims=True)
    offset = low + _SHIFTS * (high - low)
    scale = (seen.seen / seen.length[:, None])[:, None]
    left, right = (seen.left[:, None] - offset[..., None]) * scale, (offset[..., None] - seen.right[:, None]) * scale
    mirrored = np.maximum(left, right).astype(np.float32)
    stretches = np.vstack([_STRETCHES, _STRETCHES[:, ::-1]])
    span = stretches[:, 1:] - stretches[:, :1]
    expected = (whole.half_width(stretches[:, :1] + span * _STATIONS) / np.abs(span)).astype(np.float32)
    before = min(((_departure(left, way) + _departure(right, way)) / 2).min() for way in expected[:: len(_STRETCHES)])
    after = np.array([_departure(mirrored, way) for way in expected])
    rest = (whole.profile.mean() / span[:, 0] ** 2 - expected.mean(axis=1))[:, None, None]
    envelope = 2 * (mirrored.mean(axis=2) + rest) * seen.length[:, None] ** 2
    oddity = whole.oddity(after, envelope) + _LOST_END * (np.abs(span[..., None]) < 1)
    oddity[envelope * _LEAST_SEEN > seen.envelope] = np.inf
    best = way, turn, shift = np.unravel_index(oddity.argmin(), oddity.shape)
    if after[best] >= before or oddity[best] > whole.oddity(before, seen.envelope) - whole.margin:
        return seen.outline, seen.midrib
    midrib, parts = Midrib(_ALONG[:, turn], offset[turn, shift]), [seen.outline]
    first, last = np.sort(stretches[way])
    if last - first < 1:
        # The end reaches half a slice back over what was seen, so that the two are joined.
        start, stop = (0.0, first + _STATIONS[0]) if first else (last - _STATIONS[0], 1.0)
        share = np.linspace(start, stop, _SLICES // 2)
        length = seen.length[turn] / span[way, 0]
        along = seen.start[turn] + (share - stretches[way, 0]) * length
        across = midrib.offset + np.array([[1], [-1]]) * whole.half_width(share) * abs(length)
        corners = along[:, None] * midrib.direction + across[..., None] * midrib.left
        parts.append(shapely.multipoints(corners.reshape(-1, 2)).convex_hull)
    return shapely.union_all([*parts, _mirrored(seen.outline, midrib)]), midrib


def _departure(profiles: Floats, usual: Floats) -> Floats:
    """The area between each profile and the usual one, as a share of the latter's."""
    return np.abs(profiles - usual) @ np.full(_SLICES, 1 / usual.sum(), usual.dtype)


def _defects(outline: shapely.Geometry) -> np.ndarray:
    return shapely.get_parts(shapely.difference(outline.convex_hull, outline))


def _mirrored(outline: shapely.Geometry, midrib: Midrib) -> shapely.Geometry:
    matrix = np.eye(2) - 2 * np.outer(midrib.left, midrib.left)
    # Rounding can make edges that nearly touch cross each other.
    return shapely.buffer(affine_transform(outline, [*matrix.ravel(), *(2 * midrib.offset * midrib.left)]), 0)
