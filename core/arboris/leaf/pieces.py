"""Smooth pieces of surface, from the similarity graph (Fan et al., Algorithm 2).

The paper links the points by a 3D Delaunay triangulation. Nearest neighbours give the same short links far sooner;
`published.py` has the paper's own way.
"""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.graphs import Links, components, neighbour_links
from arboris.geometry.kernel import kernel
from arboris.leaf.sample import LeafSample
from arboris.leaf.sheets import Sheets
from arboris.separation.blades import NEIGHBOURS

#: Fewer points do not fix a curved surface.
FEWEST_POINTS = 8
#: Links are cut this many standard deviations above the mean weight. Cutting too many is safe: pieces are joined later.
_DEVIATIONS = 1.5
#: A link as long as its neighbourhood's radius weighs as much as this angle between the normals, in radians.
_LENGTH_WEIGHT = 0.15
#: A point lies on a surface within this many times the noise, and this slope for the surface's bending.
_NOISES, _BENDING = 3.0, 0.15
#: The rough band where a leaf meets something else is about this many neighbourhoods wide.
_GROWTH_ROUNDS, _GROWTH_REACH = 3, 1.5
#: A point this many times as far from its nearest few as its neighbours are from theirs is likely a mixed echo.
_LONE = 1.5
#: A piece spreads by a ring of points in each round, over those within this many times the noise of its quadric.
_SETTLING_ROUNDS, _SETTLING_NOISES = 6, 2.0
#: The rim of an ellipse is 2 deviations from its middle. A little more lets it grow towards a pointed end.
_OVAL = 2.15
#: Links this many standard deviations above the mean weight join different leaves, and are left out of the mean.
_BETWEEN_LEAVES = 2.5


def smooth_links(sample: LeafSample) -> Links:
    """There are none where the surface is rough, as it is on twigs and where leaves cross."""
    links = neighbour_links(
        sample.distance[:, : NEIGHBOURS // 2].copy(), sample.neighbours[:, : NEIGHBOURS // 2].copy()
    )
    weight = _weights(sample.normal, sample.roughness, sample.radius.copy(), links.a, links.b, links.length)
    threshold = _threshold(weight[sample.leafiness[links.a] > 0])
    lone = sample.gap > _LONE * sample.gap[sample.neighbours].mean(axis=1)
    return links.where((weight <= threshold) & ~lone[links.a] & ~lone[links.b])


def linked_pieces(count: int, links: Links) -> Ints:
    """Each point's piece, or -1 where too few are linked."""
    piece = components(count, links)
    return keep_pieces(piece, np.bincount(piece) >= FEWEST_POINTS)


def keep_pieces(piece: Ints, keep: np.ndarray) -> Ints:
    """Number the kept pieces from 0, and let the others' points loose."""
    return np.r_[np.where(keep, np.cumsum(keep) - 1, -1), -1][piece]


def grow_pieces(sample: LeafSample, piece: Ints) -> Ints:
    """Give each loose point to the neighbouring piece whose surface it continues best, if any."""
    anchor = np.where(piece >= 0, np.arange(len(piece)), -1)
    for _ in range(_GROWTH_ROUNDS):
        anchor = _grow(sample.xyz, sample.normal, sample.neighbours, sample.distance, anchor, _NOISES * sample.noise)
    return np.r_[piece, -1][anchor]


def settle_pieces(sample: LeafSample, piece: Ints, smooth: Mask) -> Ints:
    """Give loose points, and the pieces' own rough ones, to the piece nearby on whose quadric they lie best.

    Where another leaf or a twig passes close by, all of a narrow leaf's end is rough, has no normals to follow, and
    is often taken for wood. Such wood must also lie in the oval that the piece fills. The oval grows with a blade,
    but a twig in the same plane has too few points to draw it out.
    """
    piece = piece.copy()
    for _ in range(_SETTLING_ROUNDS):
        piece = keep_pieces(piece, np.bincount(piece[piece >= 0]) > 0)
        sheets, points = Sheets(sample.xyz, piece), np.flatnonzero((piece < 0) | ~smooth)
        nearby = piece[np.c_[points, sample.neighbours[points, : NEIGHBOURS // 2]]]
        row, place = np.nonzero(nearby >= 0)
        which, xyz = nearby[row, place], sample.xyz[points[row]]
        allowed = (sample.leafiness[points[row]] > 0) | (sheets.deviations(which, xyz) < _OVAL)
        off = np.full(nearby.shape, np.inf)
        off[row, place] = np.where(allowed, sheets.alone.distance(which, xyz), np.inf)
        on = off.min(axis=1) <= _SETTLING_NOISES * sample.noise
        piece[points[on]] = nearby[on, off[on].argmin(axis=1)]
    return keep_pieces(piece, np.bincount(piece[piece >= 0]) > 0)


def _threshold(weight: Floats) -> float:
    """The mean and deviation are those of the links within leaves: links far above the rest are left out in turn."""
    for _ in range(3):
        weight = weight[weight <= weight.mean() + _BETWEEN_LEAVES * weight.std()]
    return float(weight.mean() + _DEVIATIONS * weight.std())


@kernel
def _weights(normal: Floats, roughness: Floats, radius: Floats, a: Ints, b: Ints, length: Floats) -> Floats:
    """Beside the paper's angle and distance, roughness counts: normals turn smoothly from one leaf into the next."""
    weight = np.empty(len(a))
    for e in range(len(a)):
        i, j = a[e], b[e]
        cosine = normal[i, 0] * normal[j, 0] + normal[i, 1] * normal[j, 1] + normal[i, 2] * normal[j, 2]
        weight[e] = np.sqrt(max(1 - cosine * cosine, 0.0)) + max(roughness[i], roughness[j])
        weight[e] += _LENGTH_WEIGHT * length[e] / min(radius[i], radius[j])
    return weight


@kernel
def _grow(xyz: Floats, normal: Floats, neighbours: Ints, distance: Floats, anchor: Ints, tolerance: float) -> Ints:
    """A point's anchor is the smooth point on whose tangent plane it lies."""
    grown = anchor.copy()
    for i in range(len(xyz)):
        best = np.inf
        for k in range(neighbours.shape[1] if anchor[i] < 0 else 0):
            j = anchor[neighbours[i, k]]
            if j >= 0 and distance[i, k] <= distance[j, -1]:
                x, y, z = xyz[i, 0] - xyz[j, 0], xyz[i, 1] - xyz[j, 1], xyz[i, 2] - xyz[j, 2]
                off = abs(x * normal[j, 0] + y * normal[j, 1] + z * normal[j, 2])
                way = np.sqrt(x * x + y * y + z * z)
                leeway = _BENDING * way
                if (
                    way <= _GROWTH_REACH * distance[j, -1]
                    and off <= np.hypot(tolerance, leeway)
                    and off + leeway < best
                ):
                    best, grown[i] = off + leeway, j
    return grown
