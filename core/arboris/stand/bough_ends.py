"""Where a bough leads beyond its traced ends: into the wood that it grows from, and on through its own foliage."""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.angles import unit
from arboris.geometry.balls import points_in_ball
from arboris.geometry.graphs import Links
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.stand.boughs import Boughs

#: A bough's end is joined to wood within this many metres ahead, and within the angle of this cosine.
_JOINT_REACH, _JOINT_CONE = 0.3, 0.8
#: The price of a metre from a bough's end to the wood that it runs into, and of one along its hidden tip.
_JOINT_PRICE, _TIP_PRICE = 0.01, 0.1
#: A metre aside from the bough's line counts as this many ahead.
_ASIDE = 4
#: A bough is continued if it has this many nodes, of which the last few give its heading,
_LEAST_NODES, _HEADING_NODES = 10, 3
#: and rises by this share of its length. Flatter ones carry no top, and seldom keep their line.
_LEAST_RISE = 0.7
#: Its tip is followed in so many steps of so many metres, as long as each finds a cell within so many metres.
_STEPS, _STEP, _SLEEVE = 12, 0.2, 0.15
#: The cells that are linked at each step.
_LINKED = 3
#: A cell's wood is its bough's number, or one of these.
_NO_WOOD, _STEM = -1, -2


def find_joints(index: PointIndex, boughs: Boughs, on_stem: Mask) -> Links:
    """Links, with their prices, from the nodes at the boughs' ends to the cells of other wood that they run into."""
    first, last = boughs.ends
    ends, outwards = np.r_[first, last], np.r_[-boughs.direction[first], boughs.direction[last]]
    wood = np.where(on_stem, _STEM, np.r_[boughs.bough, _NO_WOOD][boughs.of_cell])
    cell, distance = _wood_ahead(index.tree, index.xyz, wood, boughs.position[ends], outwards, boughs.bough[ends])
    return Links(ends, cell, _JOINT_PRICE * distance).where(cell >= 0)


def find_hidden_tips(index: PointIndex, count: Ints, boughs: Boughs, on_stem: Mask) -> Links:
    """Links, with their prices, from the top of each long, upright bough to the loose cells straight ahead of it.

    Such a bough is lost where its foliage or a crossing branch hides it, often metres below its tip. A well-scanned
    place would have shown the wood, so the price rises with the points in the cell.
    """
    first, last = boughs.ends
    is_long = last - first + 1 >= _LEAST_NODES
    first, last = first[is_long], last[is_long]
    ends = np.r_[first, last]
    heading = unit(boughs.position[ends] - boughs.position[np.r_[first + _HEADING_NODES, last - _HEADING_NODES]])
    ends, heading = ends[heading[:, 2] > _LEAST_RISE], heading[heading[:, 2] > _LEAST_RISE]
    ahead = _STEP * np.arange(1, _STEPS + 1)
    line = boughs.position[ends, None] + ahead[:, None] * heading[:, None]
    aside, cell = index.nearest(line.reshape(-1, 3), _LINKED, _SLEEVE)
    aside, cell = aside.reshape(-1, _STEPS, _LINKED), cell.reshape(-1, _STEPS, _LINKED)
    is_unbroken = np.logical_and.accumulate(cell[:, :, :1] >= 0, axis=1)
    is_linked = is_unbroken & (cell >= 0) & (boughs.of_cell[cell] < 0) & ~on_stem[cell]
    end, step, _ = np.nonzero(is_linked)
    cell = cell[is_linked]
    return Links(ends[end], cell, _TIP_PRICE * (ahead[step] + _ASIDE * aside[is_linked]) * count[cell])


@kernel
def _wood_ahead(
    tree: KdTree, xyz: Floats, wood: Ints, ends: Floats, outwards: Floats, own: Ints
) -> tuple[Ints, Floats]:
    """For each end, the nearest cell ahead that is other wood than its own bough, or -1."""
    cell, distance, found = np.full(len(ends), -1), np.full(len(ends), np.inf), np.empty(len(xyz), np.int64)
    half = _JOINT_REACH / 2
    for end in range(len(ends)):
        x0, y0, z0 = ends[end, 0], ends[end, 1], ends[end, 2]
        u, v, w = outwards[end, 0], outwards[end, 1], outwards[end, 2]
        for j in range(points_in_ball(tree, x0 + half * u, y0 + half * v, z0 + half * w, half, found)):
            other = found[j]
            x, y, z = xyz[other, 0] - x0, xyz[other, 1] - y0, xyz[other, 2] - z0
            along, squared = x * u + y * v + z * w, x * x + y * y + z * z
            far = along + _ASIDE * np.sqrt(max(squared - along * along, 0.0))
            is_other_wood = wood[other] not in (_NO_WOOD, own[end])
            if is_other_wood and along > _JOINT_CONE * np.sqrt(squared) and far < distance[end]:
                cell[end], distance[end] = other, far
    return cell, distance
