"""What the segmentation could not see of a tree, as deviations and flags."""

from dataclasses import replace

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.flags import DBH, HEIGHT, VOLUME, Flag, worded
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_rows
from arboris.stand.rivals import Ownership
from arboris.stand.stand import BREAST_HEIGHT, StandTree
from arboris.stand.stems import Stem
from arboris.stand.terrain import Terrain

TOP_CONTESTED = Flag("top_contested", "its top is inside a neighbour's crown, so the height is uncertain", HEIGHT)
STEM_HIDDEN = Flag("stem_hidden", "stem hidden below {metres:.0f} m", DBH + VOLUME)
#: A top is flagged if its doubt is more than this many metres: about twice the error of a hypsometer.
_NOTABLE_SD = 1.5
#: The spacing of this many of a tree's highest points tells how much of its tip the scan may have missed.
_TIP_POINTS = 4
#: Foliage over a top is followed up in so many steps of so many metres.
_RUNGS, _RUNG = 8, 0.5
_CHANCES = np.linspace(0.025, 0.975, 20)


def doubted_trees(
    cells: Floats, ownership: Ownership, stems: list[Stem], terrain: Terrain, foot_sd: Floats
) -> list[StandTree]:
    """Each stem's tree, as yet without points, with its deviations and flags."""
    label, rival, chance = ownership
    owned, claimed = group_rows(label, len(stems)), group_rows(np.where(chance > 0, rival, -1), len(stems))
    trees = []
    for stem, own, others, sd in zip(stems, owned, claimed, foot_sd.tolist(), strict=True):
        foot = stem.foot(terrain)
        hidden = stem.trunk[0].z - foot[2]
        tree = StandTree(
            np.empty(0, np.int64),
            foot,
            (worded(STEM_HIDDEN, metres=hidden),) if hidden > 2 * BREAST_HEIGHT else (),
            foot_sd=sd,
            contested_share=float((chance[own].sum() + chance[others].sum()) / max(len(own), 1)),
        )
        trees.append(with_top_doubt(tree, top_sd(cells[np.r_[own, others], 2], np.r_[1 - chance[own], chance[others]])))
    return trees


def with_top_doubt(tree: StandTree, sd: float) -> StandTree:
    """The tree, whose top may be a neighbour's or lost to one, with that standard deviation in metres."""
    flags = tuple(flag for flag in tree.flags if flag != TOP_CONTESTED) + (TOP_CONTESTED,) * (sd > _NOTABLE_SD)
    return replace(tree, top_sd=sd, flags=flags)


def with_overgrown_tops(cells: Floats, label: Ints, trees: list[StandTree]) -> list[StandTree]:
    """Trees that show no stem, numbered as in `label`, with the doubt of a top that others' foliage goes on from.

    Without a stem, nothing tells where such a tree ends and the crown above it begins.
    """
    owned = group_rows(label, len(trees))
    tops = np.array([cells[own[cells[own, 2].argmax()]] if len(own) else np.zeros(3) for own in owned])
    ladder = tops[:, None] + np.arange(1.0, _RUNGS + 1)[:, None] * np.array([0, 0, _RUNG])
    nearest = PointIndex(cells).nearest(ladder.reshape(-1, 3), 1, _RUNG)[1].reshape(len(trees), _RUNGS)
    is_filled = (nearest >= 0) & (cells[nearest, 2] > tops[:, 2:])
    sds = _RUNG * np.cumprod(is_filled, axis=1).sum(axis=1) / 2
    return [with_top_doubt(tree, sd) for tree, sd in zip(trees, sds.tolist(), strict=True)]


def top_sd(z: Floats, chance: Floats) -> float:
    """The standard deviation of a tree's highest z, if each cell is its own by the given chance.

    Cells are won and lost in whole branches, not one by one, so a cell is taken to be the tree's whenever a less
    likely one is.

    >>> top_sd(np.array([10.0, 14.0]), np.array([1.0, 0.25]))
    2.0
    """
    order = np.argsort(-z)
    best = np.maximum.accumulate(chance[order])
    if not len(z) or best[-1] < 0.5:
        return 0.0
    tops = z[order[np.searchsorted(best, np.r_[0.5, _CHANCES].clip(max=best[-1]))]]
    return float(np.sqrt(np.mean((tops[1:] - tops[0]) ** 2)))


def tip_sd(z: Floats) -> float:
    """How far a tree's tip may be from its highest point, by the spacing of its highest points."""
    count = min(_TIP_POINTS, len(z) - 1)
    return float(z.max() - np.partition(z, -count - 1)[-count - 1]) / 2
