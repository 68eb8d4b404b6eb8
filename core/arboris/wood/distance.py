"""How far points lie from a set of frusta."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.hints import unsigned
from arboris.geometry.kdtree import KdTree, box_gap, box_gaps, load_leaf, rows_of
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.lanes import any_below, if_below, least, load, most, new_table, root, store
from arboris.geometry.neighbours import PointIndex
from arboris.wood.model import WoodModel

#: The columns of a frustum's row: its start, its unit axis, its length, its first radius, and what a metre adds to it.
_START, _AXIS, _LENGTH, _RADIUS, _TAPER = 0, 3, 6, 7, 8


def distance_to_model(xyz: Floats, wood: WoodModel) -> Floats:
    """Each point's distance to the nearest wall, whether from inside or outside."""
    return nearest_frustum(xyz, wood.start, wood.position, wood.start_radius, wood.radius, solid=False)[0]


def nearest_frustum(
    points: Floats | PointIndex, start: Floats, end: Floats, start_radius: Floats, end_radius: Floats, solid: bool
) -> tuple[Floats, Ints]:
    """Distance to the nearest frustum, and its index. Inside a `solid` one the distance is negative."""
    index = points if isinstance(points, PointIndex) else PointIndex(points)
    _, order, span, _ = PointIndex((start + end) / 2).tree
    length = np.linalg.norm(end - start, axis=1) + 1e-12
    axis, taper = (end - start) / length[:, None], (end_radius - start_radius) / length
    frusta = np.column_stack([start, axis, length, start_radius, taper])[order]
    radius = np.maximum(start_radius, end_radius)[:, None]
    own_boxes = np.hstack([np.minimum(start, end) - radius, np.maximum(start, end) + radius])[order]
    distance, nearest = _nearest(index.tree, frusta, own_boxes, span, _node_boxes(own_boxes, span), solid)
    return distance, order[nearest]


@kernel
def _node_boxes(own_boxes: Floats, span: Ints) -> Floats:
    box = np.empty((len(span), 6))
    for node in range(len(span)):
        for d in range(3):
            low, high = np.inf, -np.inf
            for f in range(span[node, 0], span[node, 1]):
                low, high = min(low, own_boxes[f, d]), max(high, own_boxes[f, 3 + d])
            box[node, d], box[node, 3 + d] = low, high
    return box


@inlined
def _wall_distances(frusta: Floats, f: int, asking: Floats, solid: bool, gaps: Floats) -> None:
    """Put the distances of the points in `asking`, one in each lane, in the only row of `gaps`."""
    x, y = load(asking, 0) - frusta[f, _START], load(asking, 1) - frusta[f, _START + 1]
    z = load(asking, 2) - frusta[f, _START + 2]
    along = x * frusta[f, _AXIS] + y * frusta[f, _AXIS + 1] + z * frusta[f, _AXIS + 2]
    inside = least(most(along, 0.0), frusta[f, _LENGTH])
    radial = root(most(x * x + y * y + z * z - along * along, 0.0)) - frusta[f, _RADIUS] - frusta[f, _TAPER] * inside
    beyond = (along - inside) * (along - inside)
    if solid:
        outside = most(radial, 0.0)
        store(gaps, 0, if_below(0.0, beyond, root(outside * outside + beyond), radial))
    else:
        store(gaps, 0, root(radial * radial + beyond))


@kernel
def _nearest(
    points: KdTree, frusta: Floats, own_boxes: Floats, span: Ints, box: Floats, solid: bool
) -> tuple[Floats, Ints]:
    """The points of each leaf of their tree search together, one in each lane."""
    _, order, leaves, _ = points
    distance, nearest = np.empty(len(order)), np.empty(len(order), np.int64)
    inner, stack = len(span) // 2, np.empty(128, np.int64)
    asking, gaps, best, found = new_table(3), new_table(1), new_table(1), new_table(1)
    found[0, 0] = 0
    for leaf in range(len(leaves) // 2, len(leaves) if len(order) else 0):
        first, count = load_leaf(points, leaf, asking)
        x, y, z = asking[0, count // 2], asking[1, count // 2], asking[2, count // 2]
        last = int(found[0, 0])  # The last leaf's frustum is usually near.
        _wall_distances(frusta, last, asking, solid, best)
        store(found, 0, float(last))
        stack[0], top = 0, 1
        while top:
            top -= 1
            node = stack[unsigned(top)]
            if not _may_be_nearer(box, node, asking, best):
                continue
            if node < inner:
                swap = box_gap(box, 2 * node + 2, x, y, z) < box_gap(box, 2 * node + 1, x, y, z)
                stack[unsigned(top)], stack[unsigned(top + 1)] = 2 * node + 2 - swap, 2 * node + 1 + swap
                top += 2
                continue
            for f in rows_of(span, node):
                if _may_be_nearer(own_boxes, f, asking, best):
                    _wall_distances(frusta, f, asking, solid, gaps)
                    store(found, 0, if_below(load(gaps, 0), load(best, 0), float(f), load(found, 0)))
                    store(best, 0, least(load(gaps, 0), load(best, 0)))
        for lane in range(count):
            distance[order[first + lane]], nearest[order[first + lane]] = best[0, lane], found[0, lane]
    return distance, nearest


@inlined
def _may_be_nearer(box: Floats, row: int, asking: Floats, best: Floats) -> bool:
    """Whether any point is nearer to a box than its `best`. One inside a solid may lie deeper in any box it is in."""
    reach = most(load(best, 0), 0.0)
    return any_below(box_gaps(box, row, load(asking, 0), load(asking, 1), load(asking, 2), 0.0), reach * reach + 1e-18)
