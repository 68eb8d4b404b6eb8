"""How far points lie from a set of frusta."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.neighbours import PointIndex, box_gap
from arboris.wood.model import WoodModel

#: The columns of a frustum's row: its start, the vector to its end, its two radii, and a ball that holds it.
_START, _AXIS, _START_RADIUS, _END_RADIUS, _BALL, _BALL_RADIUS = 0, 3, 6, 7, 8, 11


def distance_to_model(xyz: Floats, wood: WoodModel) -> Floats:
    """Each point's distance to the nearest wall, whether from inside or outside."""
    return nearest_frustum(xyz, wood.start, wood.position, wood.start_radius, wood.radius, solid=False)[0]


def nearest_frustum(
    xyz: Floats, start: Floats, end: Floats, start_radius: Floats, end_radius: Floats, solid: bool
) -> tuple[Floats, Ints]:
    """Distance to the nearest frustum, and its index. Inside a `solid` one the distance is negative."""
    middle = (start + end) / 2
    _, order, span, _ = PointIndex(middle).tree
    ball = np.hypot(np.linalg.norm(end - middle, axis=1), np.maximum(start_radius, end_radius)) + 1e-9
    frusta = np.column_stack([start, end - start, start_radius, end_radius, middle, ball])[order]
    distance, nearest = _nearest(np.ascontiguousarray(xyz, dtype=np.float64), frusta, span, _boxes(frusta, span), solid)
    return distance, order[nearest]


@kernel
def _boxes(frusta: Floats, span: Ints) -> Floats:
    box = np.empty((len(span), 6))
    for node in range(len(span)):
        for d in range(3):
            low, high = np.inf, -np.inf
            for f in range(span[node, 0], span[node, 1]):
                radius = max(frusta[f, _START_RADIUS], frusta[f, _END_RADIUS])
                low = min(low, frusta[f, _START + d] + min(frusta[f, _AXIS + d], 0.0) - radius)
                high = max(high, frusta[f, _START + d] + max(frusta[f, _AXIS + d], 0.0) + radius)
            box[node, d], box[node, 3 + d] = low, high
    return box


@inlined
def _wall_distance(frusta: Floats, f: int, x: float, y: float, z: float, solid: bool) -> float:
    x, y, z = x - frusta[f, _START], y - frusta[f, _START + 1], z - frusta[f, _START + 2]
    length = np.sqrt(frusta[f, _AXIS] ** 2 + frusta[f, _AXIS + 1] ** 2 + frusta[f, _AXIS + 2] ** 2) + 1e-12
    along = (x * frusta[f, _AXIS] + y * frusta[f, _AXIS + 1] + z * frusta[f, _AXIS + 2]) / length
    inside = min(max(along, 0.0), length)
    radius = frusta[f, _START_RADIUS] + (frusta[f, _END_RADIUS] - frusta[f, _START_RADIUS]) * inside / length
    radial = np.sqrt(max(x * x + y * y + z * z - along * along, 0.0)) - radius
    if solid and radial < 0:
        return radial if along == inside else abs(along - inside)
    return np.sqrt(radial * radial + (along - inside) ** 2)


@kernel
def _nearest(xyz: Floats, frusta: Floats, span: Ints, box: Floats, solid: bool) -> tuple[Floats, Ints]:
    distance, nearest = np.empty(len(xyz)), np.empty(len(xyz), np.int64)
    inner, stack, found = len(span) // 2, np.empty(128, np.int64), 0
    for i in range(len(xyz)):
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        best = _wall_distance(frusta, found, x, y, z, solid)  # The last point's frustum is usually near.
        stack[0], top = 0, 1
        while top:
            top -= 1
            node = stack[top]
            if box_gap(box, node, x, y, z) > max(best, 0.0) ** 2:
                continue
            if node < inner:
                swap = box_gap(box, 2 * node + 2, x, y, z) < box_gap(box, 2 * node + 1, x, y, z)
                stack[top], stack[top + 1] = 2 * node + 2 - swap, 2 * node + 1 + swap
                top += 2
                continue
            for f in range(span[node, 0], span[node, 1]):
                apart = (x - frusta[f, _BALL]) ** 2 + (y - frusta[f, _BALL + 1]) ** 2 + (z - frusta[f, _BALL + 2]) ** 2
                if apart > (max(best, 0.0) + frusta[f, _BALL_RADIUS]) ** 2:  # Even the ball about it is too far.
                    continue
                gap = _wall_distance(frusta, f, x, y, z, solid)
                if gap < best:
                    best, found = gap, f
        distance[i], nearest[i] = best, found
    return distance, nearest
