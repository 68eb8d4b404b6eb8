"""Boughs: branches that the scan shows as unbroken lines, traced from end to end through whatever they cross."""

from typing import Any, NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.balls import points_in_ball
from arboris.geometry.hints import unsigned
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.lanes import LANES, if_below, load, most, new_table, store
from arboris.geometry.neighbours import PointIndex

#: More points in a cell tell of nearness to the scanner, not of more wood.
_FULL_CELL = 12
#: A bough's cells lie within this many metres and radii of its axis. Wood that needs a wider tube is tracked as a stem.
_MARGIN, _MARGIN_IN_RADII, _WIDEST = 0.025, 1.4, 0.15
#: Each fit is to a stretch this many metres and tube radii long, and the next begins this share further on.
_STRETCH, _STRETCH_IN_RADII, _ADVANCE = 0.25, 3.0, 0.35
#: The first fit is to a stretch of this length and radius, in metres.
_FIRST_STRETCH, _FIRST_TUBE = 0.5, 0.06
#: A start that is this many metres from an earlier one would come to the same.
_SAME_START = 0.1
#: A round of starts holds this share of the cells, but at least this many.
_ROUND, _LEAST_ROUND = 0.03, 1000
#: Tracing stops after a round that adds fewer cells than this to boughs, for each of its starts. That is the second
#: round in dense foliage, and about the tenth in bare crowns.
_LEAST_YIELD = 0.2
#: The contrast that a stretch needs to start a bough, and to continue one. Evenly filled space has a quarter.
_CLEAR, _VISIBLE = 0.8, 0.68
#: A first fit with less is not refined.
_HOPELESS = 0.5
#: A stretch continues a bough if it is this full, against those before it, and within the angle of this cosine.
_LEAST_FILL, _CONE = 0.5, 0.7
#: To cross a shadow or other wood, a stretch may begin this share of its length further on. It must then be this full,
#: and within the angle of this cosine.
_LEAP, _LEAP_FILL, _LEAP_CONE = 0.5, 0.7, 0.94
#: So many leaps in a row get past a trunk.
_MOST_LEAPS = 2
#: A direction's merit falls by this share for each unit by which its cosine to the last falls short of 1.
_STIFFNESS = 2.0
#: The weight of the latest stretch in a bough's running radius and density.
_LATEST = 0.3
#: In a refit, a stretch's heading and its place so far count as these shares of its cells.
_HOLD_HEADING, _HOLD_PLACE = 0.03, 0.1
#: Fewer nodes line up by chance.
_LEAST_NODES = 3
#: A cell's node is its number, or one of these.
_FREE, _STEM = -1, -2
#: The kernels hold the free cells about a place in these rows, after the three of their offsets from it,
_WEIGHT = 3
#: and each node in these columns, after the three of its position and the three of its direction.
_DENSITY, _CONTRAST, _BOUGH, _RANK = range(6, 10)
#: A batch of directions has a row for each of their three parts, and this one.
_MERIT = 3

_Vector = tuple[float, float, float]


class Boughs(NamedTuple):
    """Nodes along the boughs' axes. Those of one bough follow each other in order, from either of its ends."""

    position: Floats
    #: Unit vectors towards the next node.
    direction: Floats
    #: Points for each metre, which tells thick wood from thin.
    density: Floats
    #: The share of the points within twice the bough's tube that lie in it.
    contrast: Floats
    #: Numbered from 0.
    bough: Ints
    #: For each cell, the node that it is part of, or -1.
    of_cell: Ints

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """Each bough's first node and its last."""
        return np.flatnonzero(np.diff(self.bough, prepend=-1)), np.flatnonzero(np.diff(self.bough, append=-1))


def trace_boughs(index: PointIndex, count: Ints, on_stem: Mask, starts: Ints) -> Boughs:
    """Trace both ways from each of the cells `starts` in turn, the likeliest first, for as long as that finds wood.

    A cell is part of the first bough that passes it.
    """
    of_cell = np.where(on_stem, _STEM, _FREE)
    nodes = _trace(index.tree, index.xyz, np.minimum(count, _FULL_CELL).astype(np.float64), of_cell, starts)
    bough = nodes[:, _BOUGH].astype(np.int64)
    kept = np.lexsort((nodes[:, _RANK], bough))
    kept = kept[np.bincount(bough)[bough[kept]] >= _LEAST_NODES]
    # The two spare places are where _FREE and _STEM point.
    number = np.full(len(nodes) + 2, -1)
    number[kept] = np.arange(len(kept))
    nodes, bough = nodes[kept], np.unique(bough[kept], return_inverse=True)[1]
    return Boughs(nodes[:, :3], nodes[:, 3:6], nodes[:, _DENSITY], nodes[:, _CONTRAST], bough, number[of_cell])


@inlined
def _dot(a: _Vector, b: _Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _moved(place: _Vector, way: _Vector, by: float) -> _Vector:
    return place[0] + by * way[0], place[1] + by * way[1], place[2] + by * way[2]


@inlined
def _scaled(way: _Vector, by: float) -> _Vector:
    return by * way[0], by * way[1], by * way[2]


@inlined
def _offset(near: Floats, j: int, origin: _Vector) -> _Vector:
    return near[0, j] - origin[0], near[1, j] - origin[1], near[2, j] - origin[2]


@inlined
def _tube(radius: float) -> float:
    return min(_MARGIN + _MARGIN_IN_RADII * radius, _WIDEST)


@inlined
def _stretch(radius: float) -> float:
    return _STRETCH + _STRETCH_IN_RADII * _tube(radius)


@kernel
def _trace(tree: KdTree, xyz: Floats, weight: Floats, of_cell: Ints, starts: Ints) -> Floats:
    """The nodes, in the order in which they were found. Each takes at least one cell, in `of_cell`."""
    nodes, count, bough = np.empty((len(xyz), _RANK + 1)), 0, 0
    found, near, tried = np.empty(len(xyz), np.int64), np.empty((4, len(xyz))), np.zeros(len(xyz), np.bool_)
    zero, quarters, batch = (0.0, 0.0, 0.0), np.empty(4), new_table(_MERIT + 1)
    batch[:] = 0
    in_round, taken_before = max(int(_ROUND * len(xyz)), _LEAST_ROUND), 0
    for turn, start in enumerate(starts):
        if turn and turn % in_round == 0:
            taken = int(np.sum(of_cell >= 0))
            if taken - taken_before < _LEAST_YIELD * in_round:
                break
            taken_before = taken
        if of_cell[start] != _FREE or tried[start]:
            continue
        origin = xyz[start, 0], xyz[start, 1], xyz[start, 2]
        n = _gather(tree, xyz, weight, of_cell, origin, zero, 0.6 * _FIRST_STRETCH, found, near)
        for j in range(n):
            tried[found[j]] |= _dot(_offset(near, j, zero), _offset(near, j, zero)) < _SAME_START**2
        begin, tube, shift = -_FIRST_STRETCH / 2, _FIRST_TUBE, zero
        axis = _aim(near, n, zero, -1.0, begin, _FIRST_STRETCH, tube, weight[start] / tube, batch)
        for _ in range(3):
            shift, axis = _refit(near, n, shift, axis, begin, _FIRST_STRETCH, tube)
            first_radius, contrast = _weigh(near, n, shift, axis, begin, _FIRST_STRETCH, tube, quarters)
            tube = _tube(first_radius)
            if contrast < _HOPELESS:
                break
        step, first_density = _ADVANCE * _stretch(first_radius), quarters.sum() / _FIRST_STRETCH
        if contrast < _CLEAR or quarters.min() == 0:
            continue
        if not _take(near, n, shift, axis, -step / 2, step / 2, tube, found, of_cell, count):
            continue
        middle, first_axis = _moved(origin, shift, 1.0), axis
        _record(nodes[count], middle, axis, first_density, contrast, bough, 0.0)
        count += 1
        for way in (1.0, -1.0):
            heading, radius, density = _scaled(first_axis, way), first_radius, first_density
            origin, leap = _moved(middle, heading, step / 2), 0
            while True:
                tube, length = _tube(radius), _stretch(radius)
                begin = _LEAP * length * leap
                ahead = _scaled(heading, begin + 0.55 * length)
                n = _gather(tree, xyz, weight, of_cell, origin, ahead, 0.6 * length + tube / 2, found, near)
                axis = _aim(near, n, heading, _LEAP_CONE if leap else _CONE, begin, length, tube, density, batch)
                shift, axis = _refit(near, n, zero, axis, begin, length, tube)
                its_radius, contrast = _weigh(near, n, shift, axis, begin, length, tube, quarters)
                fill = 0.0
                for quarter in quarters:
                    fill += np.sqrt(min(4 * quarter / (length * density), 1.0)) / 4
                end = begin + _ADVANCE * length
                goes_on = contrast >= _VISIBLE and fill >= (_LEAP_FILL if leap else _LEAST_FILL)
                # A turn leaves a wedge of cells behind the stretch, which the margin takes in.
                if goes_on and _take(near, n, shift, axis, begin - 2 * _MARGIN, end, tube, found, of_cell, count):
                    its_density, on_axis = quarters.sum() / length, _moved(origin, shift, 1.0)
                    place = _moved(on_axis, axis, (begin + end) / 2)
                    _record(nodes[count], place, _scaled(axis, way), its_density, contrast, bough, way * count)
                    origin, heading, leap, count = _moved(on_axis, axis, end), axis, 0, count + 1
                    radius += _LATEST * (its_radius - radius)
                    density += _LATEST * (its_density - density)
                elif leap < _MOST_LEAPS:
                    leap += 1
                else:
                    break
        bough += 1
    return nodes[:count].copy()


@inlined
def _record(
    node: Floats, place: _Vector, axis: _Vector, density: float, contrast: float, bough: int, rank: float
) -> None:
    node[0], node[1], node[2] = place
    node[3], node[4], node[5] = axis
    node[_DENSITY], node[_CONTRAST], node[_BOUGH], node[_RANK] = density, contrast, bough, rank


@kernel
def _gather(
    tree: KdTree,
    xyz: Floats,
    weight: Floats,
    of_cell: Ints,
    origin: _Vector,
    ahead: _Vector,
    radius: float,
    found: Ints,
    near: Floats,
) -> int:
    """Put the free cells in a ball `ahead` of the origin into `found` and `near`, and return their number."""
    x, y, z = _moved(origin, ahead, 1.0)
    n = 0
    for j in range(points_in_ball(tree, x, y, z, radius, found)):
        found[unsigned(n)] = cell = found[j]
        n += of_cell[unsigned(cell)] == _FREE
    for j in range(n):
        near[_WEIGHT, j] = weight[unsigned(found[j])]
        for d in range(3):
            near[d, j] = xyz[unsigned(found[j]), d] - origin[d]
    return n


@kernel
def _aim(
    near: Floats,
    n: int,
    heading: _Vector,
    cone: float,
    begin: float,
    length: float,
    tube: float,
    density: float,
    batch: Floats,
) -> _Vector:
    """Of the heading and the directions to the farther cells, that whose tube is most evenly filled.

    Each quarter of the tube counts only up to about the bough's density, so that a tuft or a thick limb that lies
    across it does not draw it aside. `batch` is room for the directions that are judged together.
    """
    zero, best, greatest, usual = (0.0, 0.0, 0.0), heading, 0.0, density * length / 4
    has_heading, count = _dot(heading, heading) > 0, 0
    for candidate in range(-1 if has_heading else 0, n + 1):
        if candidate < n:
            axis = heading
            if candidate >= 0:
                axis = _offset(near, candidate, zero)
                distance = np.sqrt(_dot(axis, axis))
                if not max(begin + length / 2, _SAME_START) <= distance <= begin + length:
                    continue
                axis = _scaled(axis, 1 / distance)
            cosine = _dot(axis, heading) if has_heading else 1.0
            if cosine < cone:
                continue
            batch[0, count], batch[1, count], batch[2, count] = axis
            batch[_MERIT, count] = 1 - _STIFFNESS * (1 - cosine)
            count += 1
        if count == LANES or (candidate == n and count):
            store(batch, _MERIT, load(batch, _MERIT) * _fill(near, n, batch, begin, length, tube, usual))
            for lane in range(count):
                if batch[_MERIT, lane] > greatest:
                    best, greatest = (batch[0, lane], batch[1, lane], batch[2, lane]), batch[_MERIT, lane]
            count = 0
    return best


@inlined
def _fill(near: Floats, n: int, batch: Floats, begin: float, length: float, tube: float, usual: float) -> Any:
    """For the direction in each lane of the batch, how well the four quarters of its tube are filled."""
    x, y, z = load(batch, 0), load(batch, 1), load(batch, 2)
    # Each sums the mass from the tube's beginning up to a quarter's end.
    first = second = third = fourth = x * 0.0
    per_tube = 1 / tube**2
    for j in range(n):
        a, b, c = near[0, j], near[1, j], near[2, j]
        along = a * x + b * y + c * z
        aside = (a * a + b * b + c * c - along * along) * per_tube
        mass = if_below(along, begin, 0.0, near[_WEIGHT, j] * most(1.0 - aside * aside, 0.0))
        first = first + if_below(along, begin + length / 4, mass, 0.0)
        second = second + if_below(along, begin + length / 2, mass, 0.0)
        third = third + if_below(along, begin + 3 * length / 4, mass, 0.0)
        fourth = fourth + if_below(along, begin + length, mass, 0.0)
    second, third, fourth = second - first, third - second, fourth - third
    return first / (first + usual) + second / (second + usual) + third / (third + usual) + fourth / (fourth + usual)


@kernel
def _refit(
    near: Floats, n: int, shift: _Vector, axis: _Vector, begin: float, length: float, tube: float
) -> tuple[_Vector, _Vector]:
    """The axis through `shift`, moved and turned by least squares to the middle of the cells in and about its tube."""
    total = first_moment = second_moment = 0.0
    pull = twist = (0.0, 0.0, 0.0)
    for j in range(n):
        offset = _offset(near, j, shift)
        along = _dot(offset, axis)
        aside = _moved(offset, axis, -along)
        share = _dot(aside, aside) / (1.5 * tube * tube)
        if share < 1 and begin <= along < begin + length:
            mass = near[_WEIGHT, j] * (1 - share * share)
            total, first_moment = total + mass, first_moment + mass * along
            second_moment += mass * along * along
            pull, twist = _moved(pull, aside, mass), _moved(twist, aside, mass * along)
    if total == 0 or _dot(axis, axis) == 0:
        return shift, axis
    # These small additions hold the axis where it is if the cells are bunched at one place along it.
    second_moment += _HOLD_HEADING * total * length * length
    total *= 1 + _HOLD_PLACE
    scale = 1 / (total * second_moment - first_moment * first_moment)
    shift = _moved(_moved(shift, pull, scale * second_moment), twist, -scale * first_moment)
    axis = _moved(_moved(axis, twist, scale * total), pull, -scale * first_moment)
    return shift, _scaled(axis, 1 / np.sqrt(_dot(axis, axis)))


@kernel
def _weigh(
    near: Floats, n: int, shift: _Vector, axis: _Vector, begin: float, length: float, tube: float, quarters: Floats
) -> tuple[float, float]:
    """A stretch's radius and contrast. The points in each quarter of its length are left in `quarters`."""
    quarters[:] = 0
    around = total = squares = 0.0
    for j in range(n):
        offset = _offset(near, j, shift)
        along = _dot(offset, axis)
        share = (_dot(offset, offset) - along * along) / (tube * tube)
        if share < 4 and begin <= along < begin + length:
            around += near[_WEIGHT, j]
            if share < 1:
                quarters[min(int(4 * (along - begin) / length), 3)] += near[_WEIGHT, j]
            mass = near[_WEIGHT, j] * max(1 - (share / 1.5) ** 2, 0.0)
            total, squares = total + mass, squares + mass * max(share, 0.0)
    return (tube * np.sqrt(squares / total), quarters.sum() / around) if total else (0.0, 0.0)


@kernel
def _take(
    near: Floats,
    n: int,
    shift: _Vector,
    axis: _Vector,
    begin: float,
    end: float,
    tube: float,
    found: Ints,
    of_cell: Ints,
    node: int,
) -> bool:
    """Give a node the cells in a part of its tube, and tell whether there were any."""
    any_taken = False
    for j in range(n):
        offset = _offset(near, j, shift)
        along = _dot(offset, axis)
        if begin <= along < end and _dot(offset, offset) - along * along < tube * tube:
            of_cell[found[j]], any_taken = node, True
    return any_taken
