"""Laying the later inventory on the earlier one, and telling which trees are the same."""

from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.derive.growth.visit import Visit, VisitedTree
from arboris.errors import InputError
from arboris.geometry.pairs import pair_greedily
from arboris.measures.field.pose import Pose, find_pose

#: How closely two places of one tree agree, in metres: of stems that were fitted, and of crowns' tops.
_STEMS_AGREE, _TOPS_AGREE = 0.25, 1.0
#: Stems up to this many times that distance apart are still candidates for a pair.
_REACH = 3.0
#: Two inventories are of one stand if this share of the trees on their common ground is paired, counted in the one
#: that has fewer there.
_LEAST_SHARED = 0.5
#: Stems do not shrink, so one with less than this share of the earlier DBH is another tree in the same place.
_LEAST_KEPT = 0.7
#: Only this many trees are sought in the other stem map, which keeps the search quick.
_SOUGHT = 200
#: `find_pose` scores a pose on at most this many of them.
_JUDGED = 60
#: Fewer stems can fit each other in some pose by chance.
_LEAST_STEMS = 4
#: Fewer stems do not tell a tilt between the scans from the roughness of the ground.
_STEMS_FOR_TILT = 8

#: The rows of one tree in the earlier and in the later inventory.
Pair = tuple[int, int]


@dataclass(frozen=True)
class Alignment:
    """From the later inventory's local metres to the earlier one's."""

    pose: Pose = field(default_factory=Pose)
    #: What to add to z, as a plane over the earlier x and y: its slopes, and its level.
    lift: Floats = field(default_factory=lambda: np.zeros(3))
    #: The root mean square of the distances between the matched stems.
    residual_m: float | None = None

    def moved(self, xyz: Floats) -> Floats:
        xy = self.pose.moved(xyz[:, :2])
        return np.column_stack([xy, xyz[:, 2] + xy @ self.lift[:2] + self.lift[2]])

    def moved_shape(self, shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(shape, self.pose.moved)


def align_stands(earlier: Visit, later: Visit, mapped: Pose | None, trust_map: bool) -> tuple[Alignment, list[Pair]]:
    """`mapped` is the pose that their coordinates give, if these are of one system. It is refined, even if trusted."""
    tolerance = max(map(_tolerance, (earlier, later)))
    pose = mapped if trust_map and mapped else _find(earlier, later, mapped, tolerance)
    alignment = Alignment(pose)
    for _ in range(2):
        pairs = match_trees(earlier, later, alignment, _REACH * tolerance)
        alignment = _fitted(earlier.places, later.places, pairs) if len(pairs) > 2 else alignment
    assert earlier.scanned is not None and later.scanned is not None
    common = earlier.scanned & alignment.moved_shape(later.scanned)
    fewer = min(
        int(np.sum(shapely.intersects_xy(common, *places[:, :2].T) & [one.tree.counted for one in visit.trees]))
        for visit, places in ((earlier, earlier.places), (later, alignment.moved(later.places)))
    )
    if not pairs or len(pairs) < _LEAST_SHARED * fewer:
        raise InputError(
            f"{earlier.name} and {later.name} are not of one stand: at best {len(pairs)} of the {fewer} trees on their "
            "common ground stand in the same place; check the files."
        )
    return alignment, pairs


def _tolerance(visit: Visit) -> float:
    fitted = [one.tree.scan_dbh is not None for one in visit.trees if one.tree.counted]
    return _STEMS_AGREE if 2 * sum(fitted) > len(fitted) else _TOPS_AGREE


def _find(earlier: Visit, later: Visit, mapped: Pose | None, tolerance: float) -> Pose:
    first, second = _stem_map(earlier), _stem_map(later)
    if len(second) <= len(first):
        pose = find_pose(first, _middle(second), tolerance)
    else:
        back = find_pose(second, _middle(first), tolerance)
        pose = replace(back, turn=1 / back.turn, shift=-back.shift / back.turn)
    if pose.is_clear:
        return pose
    # In rows, other poses fit nearly as well; but the best one is no accident if the coordinates give it too.
    if mapped and pose.score and np.abs(pose.moved(second[:, :2]) - mapped.moved(second[:, :2])).max() < tolerance:
        return pose
    names, fewer = f"{earlier.name} and {later.name}", min(len(first), len(second))
    remedy = "If both are in the same coordinates, give --same-coordinates."
    if fewer < _LEAST_STEMS:
        raise InputError(f"{names} cannot be aligned by {fewer} trees. {remedy}")
    if pose.score and pose.rival > max(_LEAST_SHARED * min(fewer, _JUDGED), _LEAST_STEMS - 1):
        raise InputError(f"{names} fit in several ways, as the rows of a plantation do. {remedy}")
    raise InputError(
        f"{names} do not seem to be of one stand: no turn and shift lays their trees on each other. {remedy}"
    )


def _middle(stems: Floats) -> Floats:
    """The smaller map is sought in the larger, so its middle is likely there. The search grows with its width."""
    offset = stems[:, :2] - np.median(stems[:, :2], axis=0)
    return stems[np.argsort(np.hypot(*offset.T), kind="stable")[:_SOUGHT]]


def _stem_map(visit: Visit) -> Floats:
    rows = [
        [*one.place[:2], np.log(one.tree.dbh_cm or np.nan)]
        for one in visit.trees
        if one.tree.counted and one.tree.position is not None
    ]
    return np.reshape(rows, (-1, 3))


def match_trees(earlier: Visit, later: Visit, alignment: Alignment, reach: float) -> list[Pair]:
    """The nearest and likest first, each tree once. Trees that neither date counts are left out."""
    from scipy.spatial import KDTree

    old, new = earlier.places[:, :2], alignment.moved(later.places)[:, :2]
    near = KDTree(np.nan_to_num(old, nan=1e9)).query_ball_point(np.nan_to_num(new, nan=-1e9), reach)
    candidates = []
    for second, firsts in enumerate(near):
        for first in firsts:
            one, other = earlier.trees[first], later.trees[second]
            grown = _grown(one, other)
            if (one.tree.counted or other.tree.counted) and grown > _LEAST_KEPT:
                cost = np.hypot(*(old[first] - new[second])) / reach + abs(np.log(grown))
                candidates.append((not (one.tree.counted and other.tree.counted), cost, first, second))
    return sorted(pair_greedily((first, second) for *_, first, second in sorted(candidates)).items())


def _grown(one: VisitedTree, other: VisitedTree) -> float:
    """The later DBH over the earlier, where both are measured beyond doubt."""
    if any(tree.dbh_source == "predicted" or tree.flags.affect("dbh_cm") for tree in (one.tree, other.tree)):
        return 1.0
    return other.tree.dbh_cm / one.tree.dbh_cm if one.tree.dbh_cm and other.tree.dbh_cm else 1.0


def _fitted(old: Floats, new: Floats, pairs: list[Pair]) -> Alignment:
    """The least squares of the stems' places, and of the ground at their feet."""
    target, source = old[[first for first, _ in pairs]], new[[second for _, second in pairs]]
    pose = fit_pose(target, source)
    rise, centre = target[:, 2] - source[:, 2], target[:, :2].mean(axis=0)
    slopes = np.zeros(2)
    if len(pairs) >= _STEMS_FOR_TILT:
        slopes = np.linalg.lstsq(target[:, :2] - centre, rise - rise.mean(), rcond=0.01)[0]
    squares = np.sum((pose.moved(source[:, :2]) - target[:, :2]) ** 2, axis=1)
    return Alignment(pose, np.r_[slopes, np.median(rise - target[:, :2] @ slopes)], float(np.sqrt(squares.mean())))


def fit_pose(target: Floats, source: Floats) -> Pose:
    """The one that lays each row of `source` nearest to its row of `target`."""
    a, b = target[:, 0] + 1j * target[:, 1], source[:, 0] + 1j * source[:, 1]
    turn = np.exp(1j * np.angle(np.vdot(b - b.mean(), a - a.mean())))
    return Pose(complex(turn), complex(a.mean() - b.mean() * turn))


def pair_files(earlier: Visit, later: Visit, mapped: Pose | None) -> list[Pair]:
    """Files of single trees: one on each side, or those of the same name, or else those in the same place."""
    if len(earlier.trees) == len(later.trees) == 1:
        return [(0, 0)]
    old, new = ([one.tree.source for one in visit.trees] for visit in (earlier, later))
    pairs = [(row, new.index(name)) for row, name in enumerate(old) if old.count(name) == new.count(name) == 1]
    # Files that are each centred on their own stem all stand in one place.
    apart = np.linalg.norm(earlier.places[:, None, :2] - earlier.places[:, :2], axis=2) + np.eye(len(old))
    if not pairs and mapped and not (apart < _STEMS_AGREE).any():
        pairs = match_trees(earlier, later, Alignment(mapped), _REACH * _STEMS_AGREE)
    if not pairs:
        raise InputError(
            f"{earlier.name} and {later.name} share no tree: give the two files of a tree the same name, in two "
            "folders, and model them again."
        )
    return pairs
