"""Deciding, area by area, which crowns belong to the stems that were found and which are trees of their own."""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_rows
from arboris.stand.canopy.crowns import FLOOR, Crowns, expected_radius, find_crowns
from arboris.stand.canopy.pyramid import clump
from arboris.stand.edges import Outline
from arboris.stand.stand import StandTree
from arboris.stand.stems import Stem
from arboris.stand.structures import is_structure
from arboris.stand.terrain import Terrain
from arboris.work import SERIAL, Work

#: A stem is plain to see with this many cells on each metre between these heights: a tenth of a stout stem's bark.
_PLAIN_CELLS, _LOW_STEM = 60, (1.0, 4.0)
#: An area is a stem or a crown with this many of its nearest neighbours.
_AREA = 8
#: How far from its stem a crown may be, in expected radii: where stems are plain, faint, and mostly unseen.
_REACH_PLAIN, _REACH_FAINT, _REACH_UNSEEN = 4.0, 3.0, 1.0
#: A top this near to the scan's edge, in metres, is the flank of a tree that stands outside.
_EDGE = 0.6
#: A top this near to a trunk's bark, in metres, has no room for a stem of its own.
_AGAINST = 0.5
#: Stems this near, in metres, were scanned as well as a crown's own would have been.
_BESIDE = 10.0
#: A crown with a clump under this height, in metres, reaches down to the ground.
_DOWN = FLOOR + 0.8


def add_stemless_trees(
    cells: Floats, label: Ints, stems: list[Stem], terrain: Terrain, edge: Outline, work: Work = SERIAL
) -> tuple[Ints, list[StandTree]]:
    """The cells' labels with the new trees numbered after the stems, and those trees, as yet without points."""
    axes = [np.array([stem.foot(terrain), *(section.middle for section in stem.trunk)]) for stem in stems]
    off_axis, plain = _survey_stems(cells, label, axes, [stem.trunk[0].radius for stem in stems])
    # The canopy is not searched where the stems have explained it already.
    settled = plain & (np.bincount(label + 1, off_axis > _REACH_PLAIN, len(axes) + 1)[1:] == 0)
    searched = np.flatnonzero(~np.r_[settled, False][label] & (terrain.above(cells) > FLOOR))
    if not len(searched):
        return label, []
    clumps = clump(cells[searched])
    crowns = find_crowns(clumps, terrain, edge, work)
    if not len(crowns.top):
        return label, []
    crown = crowns.of_point[clumps.of_point]
    owner, radii = _owners(crown, label[searched], off_axis[searched], len(crowns.top))
    among_stems = _area_mean(crowns.top, (owner >= 0) & (radii < _REACH_UNSEEN)) >= 0.5
    reach = np.where(np.r_[plain, False][owner], _REACH_PLAIN, np.where(among_stems, _REACH_FAINT, _REACH_UNSEEN))
    apart = (owner < 0) | (radii > reach)
    is_new = apart & (edge.depth(crowns.top) > _EDGE) & ~is_structure(clumps.centre, crowns)
    if stems:
        is_new &= ~_clings(crowns.top, stems)
        is_new &= ~_hangs_in(clumps.centre, crowns, np.array([axis[0] for axis in axes]), plain, terrain, edge)

    label = label.copy()
    for stem in np.unique(owner[apart & (owner >= 0)]):
        _release(cells, label, stem, axes[stem], crowns.top[apart & (owner == stem)])
    taken = np.r_[is_new, False][crown] & ~(off_axis[searched] < 0.5)
    label[searched[taken]] = len(stems) + (np.cumsum(is_new) - 1)[crown[taken]]
    feet = np.c_[crowns.foot, terrain.height_at(crowns.foot)]
    return label, [StandTree(np.empty(0, np.int64), foot, stem_seen=False) for foot in feet[is_new]]


def _survey_stems(cells: Floats, label: Ints, axes: list[Floats], radii: list[float]) -> tuple[Floats, Mask]:
    """Each cell's distance from its stem's bark in expected radii, or nan, and the stems where stems are plain."""
    off_axis, cover = np.full(len(cells), np.nan), np.zeros(len(axes))
    for number, (axis, own) in enumerate(zip(axes, group_rows(label, len(axes)), strict=True)):
        distance, height = _from_axis(cells[own], axis) - radii[number], cells[own, 2] - axis[0, 2]
        off_axis[own] = distance / expected_radius(height.max(initial=0))
        cover[number] = np.sum((height > _LOW_STEM[0]) & (height < _LOW_STEM[1]) & (distance < 1)) / np.ptp(_LOW_STEM)
    feet = np.array([axis[0] for axis in axes]).reshape(-1, 3)
    return off_axis, _area_mean(feet, cover >= _PLAIN_CELLS) >= 0.5


def _from_axis(cells: Floats, axis: Floats) -> Floats:
    """The distance in plan from a stem, which is taken to go straight up from where it was last seen."""
    z = np.maximum.accumulate(axis[:, 2])
    return np.hypot(*(cells[:, d] - np.interp(cells[:, 2], z, axis[:, d]) for d in range(2)))


def _area_mean(places: Floats, values: Mask) -> Floats:
    if not len(places):
        return np.empty(0)
    plan = places * [1, 1, 0]
    return values[PointIndex(plan).nearest(plan, min(_AREA + 1, len(plan)))[1]].mean(axis=1)


def _owners(crown: Ints, label: Ints, off_axis: Floats, count: int) -> tuple[Ints, Floats]:
    """The stem that reached most of each crown, or -1, and how far from that stem the crown mostly lies."""
    owner, radii = np.full(count, -1), np.full(count, np.inf)
    for number, own in enumerate(group_rows(crown, count)):
        owner[number] = np.bincount(label[own] + 1).argmax() - 1
        if owner[number] >= 0:
            radii[number] = np.median(off_axis[own[label[own] == owner[number]]])
    return owner, radii


def _release(cells: Floats, label: Ints, stem: int, axis: Floats, tops: Floats) -> None:
    """Take from a stem the cells that are nearer to a crown which turned out not to be its own."""
    own = np.flatnonzero(label == stem)
    to_top = PointIndex(tops * [1, 1, 0]).nearest(cells[own] * [1, 1, 0], 1)[0][:, 0]
    label[own[to_top < _from_axis(cells[own], axis)]] = -1


def _clings(tops: Floats, stems: list[Stem]) -> Mask:
    """Crowns whose tops lie against a trunk: they are its ivy or its sprouts."""
    sections = [section for stem in stems for section in stem.trunk]
    distance, nearest = PointIndex(np.array([section.middle for section in sections])).nearest(tops, 1)
    return distance[:, 0] - np.array([section.radius for section in sections])[nearest[:, 0]] < _AGAINST


def _hangs_in(clumps: Floats, crowns: Crowns, feet: Floats, plain: Mask, terrain: Terrain, edge: Outline) -> Mask:
    """Crowns beside seen stems whose own stand outside the scan.

    Two of three signs tell: the crown does not reach down to the ground, it touches the edge, those stems are plain.
    """
    inside = np.flatnonzero(crowns.of_point >= 0)
    lowest, depth = np.full((2, len(crowns.top)), np.inf)
    np.minimum.at(lowest, crowns.of_point[inside], terrain.above(clumps[inside]))
    np.minimum.at(depth, crowns.of_point[inside], edge.depth(clumps[inside]))
    beside = PointIndex(feet * [1, 1, 0]).nearest(crowns.top * [1, 1, 0], 1, _BESIDE)[1][:, 0]
    return (beside >= 0) & (np.sum([lowest > _DOWN, depth < _EDGE, plain[beside]], axis=0) >= 2)
