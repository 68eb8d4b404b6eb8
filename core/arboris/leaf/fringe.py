"""What clings to a blade without being part of it: twigs, and the veil of mixed echoes between its rim and them."""

import numpy as np
from scipy import ndimage

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.graphs import components, neighbour_links
from arboris.geometry.neighbours import PointIndex
from arboris.leaf.sample import LeafSample

#: Only beams that graze a rim give mixed echoes, so a veil has less than this share of its blade's density.
_VEIL_DENSITY = 0.4
#: A point's density is judged by the distance to this many others.
_AROUND = 6
#: What was taken for wood is blade after all unless it is this many times as rough as its leaf.
_ROUGHER = 1.3
#: A detached part with a smaller share of the largest one's points is something else, joined to the leaf by a veil.
_SCRAP = 0.1


def without_veils(sample: LeafSample, piece: Ints) -> Ints:
    """Let the sparse points of each piece loose. A few of them would double the hull of a narrow leaf."""
    count = np.bincount(sample.of_point)
    density = (count + count[sample.neighbours[:, :2]].mean(axis=1)) / sample.gap**2
    usual = ndimage.median(density, piece, np.arange(piece.max() + 1))
    return np.where(density < _VEIL_DENSITY * usual[piece], -1, piece)


def without_twigs(sample: LeafSample, piece: Ints) -> Ints:
    """Let the points of each piece loose that were taken for wood and are rough."""
    usual = ndimage.median(sample.roughness, piece, np.arange(piece.max() + 1))
    return np.where((sample.leafiness < 0.5) & (sample.roughness > _ROUGHER * usual[piece]), -1, piece)


def surely_blade(xyz: Floats) -> Mask:
    """Which points of one leaf lie in its large, dense parts or on their rims."""
    distance, near = PointIndex(xyz).neighbours(_AROUND)
    reach = np.median(distance[:, -1]) / np.sqrt(_VEIL_DENSITY)
    dense, links = distance[:, -1] <= reach, neighbour_links(distance, near)
    part = components(len(xyz), links.where(dense[links.a] & dense[links.b]))
    size = np.bincount(part)
    inner = size[part] >= _SCRAP * size.max()
    return inner | (inner[near] & (distance < reach)).any(axis=1)
