"""Which tree of an inventory is which tree of a reference."""

import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import PureWindowsPath

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching
from scipy.spatial import cKDTree

from arboris.arrays import Floats, Ints, Mask
from arboris.errors import ArborisWarning, InputError, warn
from arboris.measures.field.census import MEASURES, Census
from arboris.measures.field.offset import NEAR, find_offset, is_chance
from arboris.measures.field.pose import Pose, find_pose

#: The measures by which trees are told apart, and the ratio beyond which two cannot be one tree.
_SIZES = {"height_m": 1.5, "dbh_cm": 2.5}
#: A column outside these ratios to the scan's is in another unit: feet give 3.3, inches 0.39 and millimetres 10.
_SAME_UNIT = {"height_m": (1 / 2.8, 2.8), "dbh_cm": (1 / 2.2, 6.0)}
#: Partners may be this many times as far apart as is usual among them, within these bounds in metres.
_SPREAD, _DISTANCES = 3.0, (1.0, 4.0)
#: So few trees may fit no better than chance although they are right. They are believed if they lie about where their
#: table says, and score this much each, as trees do that are placed to about a metre.
_HANDFUL, _FAIR_FIT = 10, 0.5
#: A turn that moves the trees by less than this many metres, on average, is lost in the errors of their places.
_NOTICEABLE_SWING = 0.5
#: The reference covers the convex hull of each of its plots and this many metres around it.
_MARGIN = 1.0
#: Plots are parted by a gap of at least this many metres and this many tree spacings, which chance hardly leaves.
_PLOT_GAP, _PLOT_SPACINGS = 20.0, 6


@dataclass(frozen=True)
class Pairs:
    #: The rows of the partners in the inventory and in the reference.
    found: Ints
    reference: Ints
    #: The inventory's trees that stand where the reference has looked, and the reference's that could be sought.
    covered: Mask
    sought: Mask
    #: "position", "file" or "id".
    by: str
    #: For pairs by position, in metres: what was added to the reference's x and y, and the farthest allowed.
    offset: Floats | None = None
    max_distance: float | None = None
    #: How far the reference was first turned clockwise about its middle, and where its trees then all lie.
    turn_deg: float = 0.0
    placed: Floats | None = None


def pair_trees(
    found: Census, reference: Census, offset: Floats | None = None, max_distance: float | None = None
) -> Pairs:
    """Pair trees one to one: by position where the reference has one, else by file name, else by id."""
    if reference.xy is not None:
        return _by_position(found, reference, offset, max_distance)
    if reference.sources is not None and found.sources is not None:
        own, other = ([PureWindowsPath(name).stem.casefold() for name in s] for s in (found.sources, reference.sources))
        return _by_name(own, other, "file", found, reference)
    if all(name.startswith("row ") for name in reference.ids):
        raise InputError(f"{reference.name}: nothing says which tree is which; add columns x and y, file, or tree_id.")
    warn(
        f"{reference.name}: its trees have no positions, so each is paired with the inventory's tree of the same id. "
        "That is right only if the numbers were taken from this inventory; else add x and y, or bearing and distance."
    )
    return _by_name(found.ids, [name.lstrip("0") for name in reference.ids], "id", found, reference)


def _by_name(own: list[str], other: list[str], by: str, found: Census, reference: Census) -> Pairs:
    for names, census in ((own, found), (other, reference)):
        if twice := [name for name, count in Counter(names).items() if name and count > 1]:
            raise InputError(
                f"{census.name}: several trees have the {by} {twice[0]!r}; give {reference.name} columns x and y."
            )
    rows = {name: row for row, name in enumerate(own) if name}
    pairs = np.array([(rows[name], row) for row, name in enumerate(other) if name in rows], int).reshape(-1, 2)
    for name in _SAME_UNIT.keys() & found.values.keys() & reference.values.keys():
        _check_unit(name, found.values[name][pairs[:, 0]], reference.values[name][pairs[:, 1]], reference)
    return Pairs(pairs[:, 0], pairs[:, 1], np.ones(len(own), bool), np.array([bool(n) for n in other], bool), by)


def _by_position(found: Census, reference: Census, offset: Floats | None, max_distance: float | None) -> Pairs:
    assert found.xy is not None and reference.xy is not None
    located, sought = (np.isfinite(xy[:, 0] + xy[:, 1]) for xy in (found.xy, reference.xy))
    if not sought.any():
        raise InputError(f"{reference.name}: no tree has a position; fill in x and y.")
    if not sought.all():
        warnings.warn(f"{reference.name}: {np.sum(~sought)} rows have no position and are left out.", ArborisWarning, 2)
    if not located.any():
        return Pairs(np.empty(0, int), np.empty(0, int), located, sought, "position")
    check_units(found, reference)
    shared = [name for name in _SIZES if name in found.values and name in reference.values]
    size = max(shared, key=lambda name: np.isfinite(reference.values[name]).mean() > 0.5, default=None)
    own, other = (
        np.c_[census.xy, np.log(census.values[size].clip(0.01)) if size else np.full(len(known), np.nan)][known]
        for census, known in ((found, located), (reference, sought))
    )
    middle, turn = other[:, :2].mean(axis=0), Pose()
    if offset is None:
        offset, turn = _offset_and_turn(own, other, reference)
    placed_reference = turn.moved(reference.xy - middle) + middle + offset
    other[:, :2] = placed_reference[sought]
    max_distance = max_distance or _usual_distance(own, other)
    rows, partners = _assign(own, other, max_distance, np.log(_SIZES[size]) if size else 1.0)
    rows, partners = np.flatnonzero(located)[rows], np.flatnonzero(sought)[partners]
    covered = shapely.contains_xy(_area(other[:, :2]), *found.xy.T)
    covered[rows] = True
    # Adding 0 turns -0.0, which would be printed with its sign, into 0.0.
    return Pairs(
        rows, partners, covered, sought, "position", offset, max_distance, turn.clockwise_deg + 0, placed_reference
    )


def _area(xy: Floats) -> shapely.Geometry:
    """Where a reference has looked: its plots, and not the forest between them."""
    index = cKDTree(xy)
    spacing = np.median(index.query(xy, 2)[0][:, 1]) if len(xy) > 1 else 0
    a, b = index.query_pairs(max(_PLOT_GAP, _PLOT_SPACINGS * spacing), output_type="ndarray").T
    plot = connected_components(coo_matrix((np.ones(len(a), bool), (a, b)), (len(xy), len(xy))), directed=False)[1]
    order = np.argsort(plot, kind="stable")
    hulls = shapely.convex_hull(shapely.multipoints(xy[order], indices=plot[order]))
    return shapely.union_all(shapely.buffer(hulls, _MARGIN))


def check_units(found: Census, reference: Census) -> None:
    """Refuse a reference whose DBH or height names no unit and is plainly in another than the inventory's."""
    for name in _SAME_UNIT:
        if name in found.values and name in reference.values:
            _check_unit(name, found.values[name], reference.values[name], reference)


def _check_unit(name: str, own: Floats, other: Floats, reference: Census) -> None:
    """The ranges must be apart as well as the middles: a field crew may measure only the large trees."""
    own, other = own[np.isfinite(own)], other[np.isfinite(other)]
    if name in reference.assumed and len(own) and len(other):
        ratio = np.quantile(other, [0.5, 0.9]) / np.quantile(own, [0.5, 0.9])
        if ratio.max() < _SAME_UNIT[name][0] or ratio.min() > _SAME_UNIT[name][1]:
            measure = MEASURES[name]
            raise InputError(
                f"{reference.name}: its column of {measure.title} is about {np.median(other):.3g} {measure.unit} "
                f"against the scan's {np.median(own):.3g}; name its unit in the heading, as in "
                f"'{measure.title} ({measure.unit})' or '{measure.title} ({'in' if name == 'dbh_cm' else 'ft'})'."
            )


def _offset_and_turn(own: Floats, other: Floats, reference: Census) -> tuple[Floats, Pose]:
    """The shift of the reference's middle, and the turn about it. A map is turned only if that clearly fits better."""
    middle, pose = other[:, :2].mean(axis=0), find_pose(own, other)
    swing = abs(pose.turn - 1) * float(np.hypot(*(other[:, :2] - middle).T).mean())
    if pose.is_clear and swing > _NOTICEABLE_SWING:
        warn(
            f"{reference.name}: its map is turned by {-pose.clockwise_deg:+.0f}° against the scan, and was turned back."
        )
        return pose.moved(middle[None])[0] - middle, Pose(pose.turn)
    return _offset(own, other, reference.name, reference.is_relative), Pose()


def _offset(own: Floats, other: Floats, name: str, is_relative: bool) -> Floats:
    overlaps = not is_relative and cKDTree(own[:, :2]).query(other[:, :2])[0].min() < NEAR
    reach = NEAR if overlaps else np.inf
    offset = find_offset(own, other, reach)
    if not overlaps and (offset.doubtful or not offset.shift.any()):
        raise InputError(
            f"{name}: its trees lie outside the inventory, and no shift lays them clearly over its trees; "
            "check that x and y are not swapped and that both are in one CRS."
        )
    if is_chance(offset, own, other, reach):
        in_place = np.hypot(*offset.shift) <= _DISTANCES[1] and offset.score >= _FAIR_FIT * len(other)
        if in_place and len(other) <= _HANDFUL:
            message = f"{name}: its trees are too few to rule out chance partners; check the pairs."
            warnings.warn(message, ArborisWarning, stacklevel=2)
            return offset.shift
        raise InputError(
            f"{name}: no shift{f' within {NEAR:g} m' * bool(overlaps)} pairs its trees with the scan's better than "
            "chance; check that both show the same trees in one CRS, and correct x and y or give compare --offset."
        )
    if offset.doubtful:
        message = f"{name}: several offsets fit about as well and the least was taken; check the pairs."
        warnings.warn(message, ArborisWarning, stacklevel=2)
    return offset.shift


def _usual_distance(own: Floats, other: Floats) -> float:
    distance, nearest = cKDTree(own[:, :2]).query(other[:, :2])
    mutual = cKDTree(other[:, :2]).query(own[nearest, :2])[1] == np.arange(len(other))
    return float(np.clip(_SPREAD * np.median(distance[mutual] if mutual.any() else distance), *_DISTANCES))


def _assign(own: Floats, other: Floats, max_distance: float, max_log_ratio: float) -> tuple[Ints, Ints]:
    """The pairs of least total cost. A pair costs up to 1 for its distance and 1 for its sizes; going without, 2."""
    near = cKDTree(other[:, :2]).sparse_distance_matrix(cKDTree(own[:, :2]), max_distance, output_type="ndarray")
    unlike = np.nan_to_num(np.abs(other[near["i"], 2] - own[near["j"], 2]) / max_log_ratio)
    near, cost = near[unlike < 1], (near["v"] / max_distance + unlike)[unlike < 1]
    alone = np.arange(len(other))
    costs = coo_matrix(
        # The solver takes a cost of 0 for no link.
        (1 + np.r_[cost, np.full(len(other), 2)], (np.r_[near["i"], alone], np.r_[near["j"], len(own) + alone]))
    )
    partners, rows = min_weight_full_bipartite_matching(costs.tocsr())
    return rows[rows < len(own)], partners[rows < len(own)]
