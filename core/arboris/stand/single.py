"""The tree in a file that holds one, with perhaps some ground, strays and bits of its neighbours."""

from dataclasses import replace

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.clouds.cloud import Cloud
from arboris.errors import TreeError
from arboris.flags import CROWN, FOLIAGE, HEIGHT, VOLUME, Flag, worded
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.stand.doubts import tip_sd
from arboris.stand.feet import axis_of, butt_of, under_butt
from arboris.stand.footing import fit_to_feet
from arboris.stand.ground import find_ground
from arboris.stand.growth import grow_trees, link_cells
from arboris.stand.leaning import leaning_butt
from arboris.stand.sections import CELL
from arboris.stand.stand import GROUND, NOISE, OTHER, Stand, StandTree
from arboris.stand.stems import find_stems
from arboris.stand.strays import find_pieces
from arboris.stand.terrain import Terrain

_SHARED_WITH_OTHERS = HEIGHT + VOLUME + CROWN + FOLIAGE
OTHER_PIECES = Flag(
    "more_than_one_tree", "the file holds more than this tree; the largest was taken", _SHARED_WITH_OTHERS
)
SEVERAL_STEMS = Flag("several_stems", "the file holds {count} stems; the largest was taken", _SHARED_WITH_OTHERS)

_LEAST_POINTS = 10
#: The first look at a tree is through cells of this share of its height.
_COARSE = 1 / 70
#: A detached piece beside the crown is a neighbour's if it has less than this share of the tree's cells.
_NEIGHBOUR_SHARE = 0.5
#: The user is told when such pieces make up this share of the file.
_NOTABLE_SHARE = 0.1
#: A smaller tree is enlarged to this height, in metres, for the search for its stem.
_SEARCH_HEIGHT = 8.0
#: Stems whose feet are nearer to each other, in metres, grow from one stool.
_STOOL = 0.8


def isolate_tree(cloud: Cloud) -> Stand:
    """A stand of the one tree.

    A tree that was cut out cleanly, as most are, costs one look through coarse cells. Only where there is more than a
    stem at its foot are the ground and the stems searched for, as in a plot.
    """
    xyz = cloud.xyz
    if len(xyz) < _LEAST_POINTS:
        raise TreeError(f"only {len(xyz)} points")
    low, high = np.quantile(xyz[:, 2], [0.02, 0.98], method="nearest")
    height = float(high - low)
    if height < 0.01:
        raise TreeError("the points are all at one height")
    cells = voxelize(xyz, min(_COARSE * height, 0.3))
    piece = find_pieces(cells.centre, cells.count, min(height / 10, 1.0))
    noise = piece[cells.of_point] < 0
    noise[~noise] = under_butt(xyz.compress(~noise, axis=0), height)
    piece[np.bincount(cells.of_point, noise) == cells.count] = -1
    own = _without_neighbours(cells.centre, piece, height)
    classification = np.where(noise, NOISE, OTHER).astype(np.uint8)
    points = np.flatnonzero(own[cells.of_point] & ~noise)
    kept = xyz if len(points) == len(xyz) else xyz.take(points, axis=0)
    if _stands_free(cells.centre[own], height):
        tree = StandTree(points, butt_of(kept))
        terrain = Terrain.level(tree.foot[2])
    elif (butt := leaning_butt(kept, cells.centre[own])) is not None:
        tree, terrain = StandTree(points, butt), Terrain.level(butt[2])
    else:
        tree, terrain, on_ground = _among_others(kept, height)
        classification[points[on_ground]] = GROUND
        tree = replace(tree, points=points[tree.points])
    if own.sum() < (1 - _NOTABLE_SHARE) * (piece >= 0).sum():
        tree = replace(tree, flags=(*tree.flags, OTHER_PIECES))
    tree = replace(tree, height_sd=float(np.hypot(tree.foot_sd, tip_sd(xyz[tree.points, 2]))))
    tree_id = np.zeros(len(xyz), np.int32)
    tree_id[tree.points] = 1
    return Stand(classification, tree_id, [tree], terrain)


def _without_neighbours(cells: Floats, piece: Ints, height: float) -> Mask:
    """Leave out small pieces that float beside the rest. One above or below it is parted from it only by a shadow."""
    size = np.bincount(piece + 1)[piece + 1] * (piece >= 0)
    own = size >= _NEIGHBOUR_SHARE * size.max()
    minor = np.flatnonzero(~own & (piece >= 0))
    if len(minor):
        plan = cells * [1, 1, 0]
        covered = PointIndex(plan[own]).nearest(plan[minor], 1, height / 30)[1][:, 0] >= 0
        # The stem of a leaning tree need not lie under its crown.
        covered |= cells[minor, 2] < cells[own, 2].min()
        own[minor] = np.bincount(piece[minor], covered)[piece[minor]] > size[minor] / 2
    return own


def _stands_free(cells: Floats, height: float) -> bool:
    """Whether the lowest part is a bare stem: narrow, and not much wider at the bottom than higher up."""
    rise = (cells[:, 2] - cells[:, 2].min()) / min(height / 20, 0.6)
    layers = [cells[(rise >= layer) & (rise < layer + 1), :2] for layer in range(3)]
    widths = np.array([np.hypot(*np.ptp(plan, axis=0)) if len(plan) else 0.0 for plan in layers])
    if all(map(len, layers)):
        # A leaning stem widens each layer by as much as it moves from one to the next.
        first, second = np.diff([plan.mean(axis=0) for plan in layers], axis=0)
        widths -= min(np.linalg.norm(first), np.linalg.norm(second)) * (first @ second > 0)
    bottom, middle, top = np.maximum(widths, 0).tolist()
    return max(bottom, middle, top) < 0.3 + height / 15 and bottom < 2 * top + height / 100


def _rises_from(butt: Floats, cells: Floats, height: float) -> bool:
    """Whether a stem goes up from the lowest points. If not, they are left over from the ground or the undergrowth."""
    rise = (cells[:, 2] - butt[2]) / (height / 20)
    above = np.hypot(*(cells[:, :2] - butt[:2]).T) < height / 20
    return all((above & (rise >= layer) & (rise < layer + 1)).any() for layer in range(5))


def _among_others(xyz: Floats, height: float) -> tuple[StandTree, Terrain, Mask]:
    """The largest tree, the terrain and the ground points."""
    scale = max(_SEARCH_HEIGHT / height, 1.0)
    cells = voxelize(xyz * scale, CELL)
    z = cells.centre[:, 2]
    ground = find_ground(
        cells.centre[z < np.quantile(z, 0.02) + max(np.ptp(z) / 4, np.ptp(cells.centre[:, :2], axis=0).max() / 2)]
    )
    on_ground, terrain = ground.holds(xyz * scale), ground.terrain
    plant = np.flatnonzero(~ground.holds(cells.centre))
    if len(plant) < _LEAST_POINTS and ground.band:
        raise TreeError("there is only ground")
    index, count = PointIndex(cells.centre[plant]), cells.count[plant]
    stems = find_stems(index, count, terrain, below=4.0).stems
    own = np.zeros(len(z), bool)
    flags: tuple[Flag, ...] = ()
    foot_sd: Floats = np.zeros(len(stems))
    if stems and ground.band:
        terrain, foot_sd = fit_to_feet(index.xyz, cells.centre[ground.holds(cells.centre)], stems, terrain)
    if stems:
        label = grow_trees(index, count, link_cells(index, count), stems, terrain, shrubs=bool(ground.band)).label
        feet = np.array([stem.foot(terrain) for stem in stems])
        largest = np.bincount(label + 1, minlength=len(stems) + 1)[1:].argmax()
        foot = feet[largest]
        stool = np.hypot(*(feet - foot)[:, :2].T) < _STOOL
        own[plant] = np.r_[stool, False][label]
        if not stool.all():
            flags = (worded(SEVERAL_STEMS, count=len(stems)),)
    else:
        own[plant] = True
    points = np.flatnonzero(own[cells.of_point] & ~on_ground)
    if not stems or not ground.band:
        butt = butt_of(xyz[points]) * scale
        if ground.band and not _rises_from(butt, cells.centre[plant], height * scale):
            butt[:2] = axis_of(cells.centre[plant])
        foot = np.r_[foot[:2] if stems else butt[:2], terrain.height_at(butt[None])[0] if ground.band else butt[2]]
    terrain = Terrain(terrain.corner / scale, terrain.cell / scale, terrain.z / scale, terrain.seen)
    tree = StandTree(points, foot / scale, flags, foot_sd=float(foot_sd[largest] / scale) if stems else 0.0)
    return tree, terrain, on_ground
