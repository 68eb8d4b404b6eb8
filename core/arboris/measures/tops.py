"""Trees whose tops are not in the scan, as with a phone, a clipped cloud or a band of stems."""

from collections.abc import Sequence

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.flags import TOP_NOT_SCANNED
from arboris.geometry.voxels import voxelize
from arboris.measures.stem import StemLine
from arboris.measures.tree import Tree, flagged
from arboris.measures.wood import ENDS_ABRUPTLY
from arboris.stand.ceiling import AROUND, LAYER, TOP_CELL, UNEVEN, ends_flat
from arboris.stand.stand import StandTree

#: A stem is cut through if it is fitted within this many metres of the top, and has this share of its DBH there.
_NEAR_TOP, _THICK = 1.0, 0.35
#: A crown is cut through if its topmost sheet of cells holds this many, and at least half as many as the next.
_SHEET_CELLS = 30
#: Two trees may reach the same height by chance; so many at the very top of a stand do not.
_LEVEL_TREES = 3


def flag_unscanned_tops(
    trees: Sequence[Tree], xyz: Floats, found: Sequence[StandTree], around: Sequence[StandTree] = ()
) -> list[Tree]:
    """Flag the trees that end bluntly where the scan itself ends.

    `found` gives each tree's points in `xyz`, and `around` adds neighbours that have no model here. Where the scan
    shows higher trees nearby, a blunt one is not flagged: it is broken, or has lost its top to a neighbour.
    """
    # The tufts at a whole crown's top can be dense too, so a flat end counts only with a second sign of a cut.
    flat = [own.stem_seen and ends_flat(xyz.take(own.points, axis=0)) for own in found]
    if not any(flat) and not any(ENDS_ABRUPTLY in tree.flags for tree in trees):
        return list(trees)
    feet = {tuple(own.foot) for own in found}
    everyone = [*found, *(other for other in around if tuple(other.foot) not in feet)]
    foot, top = np.array([one.foot for one in everyone]), np.array([xyz[one.points, 2].max() for one in everyone])
    height, cut = top - foot[:, 2], np.zeros(len(top), bool)

    def near(one: int) -> Mask:
        return np.hypot(*(foot - foot[one])[:, :2].T) < AROUND

    def level_with(one: int) -> Mask:
        return near(one) & (np.abs(top - top[one]) < TOP_CELL)

    def is_blunt(one: int) -> bool:
        if one >= len(trees):  # It has no model here.
            return everyone[one].stem_seen and ends_flat(xyz[everyone[one].points])
        if not flat[one] or ENDS_ABRUPTLY in trees[one].flags:
            return ENDS_ABRUPTLY in trees[one].flags
        at_ceiling = top[one] > top[near(one)].max() - TOP_CELL and level_with(one).sum() >= _LEVEL_TREES
        return at_ceiling or _stem_is_cut(trees[one], top[one]) or _crown_is_cut(xyz[found[one].points])

    blunt = np.array([is_blunt(one) for one in range(len(everyone))], bool)
    for one in np.flatnonzero(blunt[: len(trees)]).tolist():
        higher = near(one) & (top > top[one] + LAYER) & (height > height[one] + LAYER)
        is_whole = ~blunt & (top > top[near(one) & blunt].max() + LAYER)
        if not (higher & (is_whole | (height > UNEVEN * height[one]))).any():
            cut |= level_with(one)  # A clipped cloud ends at one level for the trees with sparse tops too.
    # A thin stem in a sparse scan shows no end of its own. It is cut off if most stems that are as high around it are.
    for one in (one for one, tree in enumerate(trees) if found[one].at_ceiling and tree.dbh_source != "fitted"):
        peers = (near(one) & (height > height[one] / UNEVEN))[: len(trees)]
        cut[one] |= cut[: len(trees)][peers].mean() > 0.5
    return [flagged(tree, TOP_NOT_SCANNED) if is_cut else tree for tree, is_cut in zip(trees, cut, strict=False)]


def _stem_is_cut(tree: Tree, top: float) -> bool:
    if tree.wood is None or tree.scan_dbh_cm is None:
        return False
    stem = StemLine.of(tree.wood)
    near_top = stem.is_fitted & (stem.position[:, 2] > top - _NEAR_TOP)
    return bool((2 * stem.radius[near_top] > max(_THICK * tree.scan_dbh_cm / 100, TOP_CELL)).any())


def _crown_is_cut(xyz: Floats) -> bool:
    depth = (xyz[:, 2].max() - xyz[:, 2]) / TOP_CELL
    sheets = (xyz[(depth >= k) & (depth < k + 1)] * [1, 1, 0] for k in range(2))
    first, second = (len(voxelize(sheet, TOP_CELL).count) if len(sheet) else 0 for sheet in sheets)
    return first >= max(_SHEET_CELLS, second / 2)
