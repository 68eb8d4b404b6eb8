"""The places that may be the top of a tree, and how likely each is to be one, from the points about it."""

import numpy as np
from scipy.spatial import cKDTree

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.kernel import kernel
from arboris.stand.canopy.columns import Columns, file_in_columns, points_in_cylinder
from arboris.stand.edges import Outline

#: A narrow forest crown's radius, in metres and per metre of height.
_RADIUS, _RADIUS_PER_HEIGHT = 1.0, 0.05
#: A summit has no point over it within this many metres to the side and upwards. It may lie under another crown.
_ASIDE, _HEADROOM = 0.7, 1.2
#: The outer edges of the rings about a summit, and the floors of the layers over and under it, in expected radii.
RINGS = (0.2, 0.4, 0.65, 0.95, 1.3, 1.8, 2.5)
LAYERS = (2.5, 1.2, 0.45, 0.0, -0.3, -0.7, -1.2, -2.0, -3.0, -4.5, -6.5, -np.inf)
_SECTORS = 8
#: Summits within this many expected radii, sideways and upwards, are leaders of one tree.
_ONE_TREE = (0.8, 2.0)


def expected_radius(height: Floats) -> Floats:
    return _RADIUS + _RADIUS_PER_HEIGHT * height


class Summits:
    """Among evenly thinned points. Shapes are taken from true z: heights above the ground shear a crown on a slope."""

    def __init__(self, xyz: Floats, height: Floats, edge: Outline) -> None:
        self._columns = file_in_columns(xyz)
        #: Each summit's highest point.
        self.point = self._columns.row[_are_summits(self._columns)]
        self.height = height[self.point]
        self.radius = expected_radius(self.height)
        #: The middle of the foliage just under that point, with the point's z.
        self.place = _centred(self._columns, xyz[self.point], self.radius)
        moved = np.hypot(*(self.place - xyz[self.point])[:, :2].T) / self.radius
        self._own = np.c_[np.log(self.height), moved, edge.depth(self.place).clip(0, 1)].astype(np.float32)

    def surroundings(self, rows: Ints) -> tuple[Floats, Floats]:
        """By ring and layer, how full, how closed and how one-sided it is; by ring, the quartiles of its roof."""
        return _surroundings(self._columns, self.place[rows], self.radius[rows])

    def features(self, rows: Ints) -> Floats:
        return np.hstack([*(part.reshape(len(rows), -1) for part in self.surroundings(rows)), self._own[rows]])

    def apart(self, rows: Ints) -> Ints:
        """The rows, best first, without those that are second leaders of a better one's tree."""
        place = self.place[rows] / [_ONE_TREE[0], _ONE_TREE[0], _ONE_TREE[1]]
        kept = np.zeros(len(rows), bool)
        for number, near in enumerate(cKDTree(place).query_ball_point(place, self.radius[rows])):
            kept[number] = not kept[near].any()
        return rows[kept]


@kernel
def _are_summits(columns: Columns) -> Mask:
    xyz = columns.xyz
    is_summit, found = np.ones(len(xyz), np.bool_), np.empty(len(xyz), np.int64)
    for p in range(len(xyz)):
        for j in range(points_in_cylinder(columns, xyz[p, 0], xyz[p, 1], _ASIDE, found)):
            if 0 < xyz[found[j], 2] - xyz[p, 2] < _HEADROOM:
                is_summit[p] = False
    return is_summit


@kernel
def _centred(columns: Columns, summit: Floats, radius: Floats) -> Floats:
    xyz, place, found = columns.xyz, summit.copy(), np.empty(len(columns.xyz), np.int64)
    for p in range(len(place)):
        for _ in range(2):
            total = x = y = 0.0
            for j in range(points_in_cylinder(columns, place[p, 0], place[p, 1], 0.6 * radius[p], found)):
                i = found[j]
                weight = 1 - (place[p, 2] - xyz[i, 2]) / (1.5 * radius[p])
                if 0 < weight <= 1:
                    total, x, y = total + weight, x + weight * xyz[i, 0], y + weight * xyz[i, 1]
            place[p, 0], place[p, 1] = x / total, y / total
    return place


def _surroundings(columns: Columns, place: Floats, radius: Floats) -> tuple[Floats, Floats]:
    sums = np.zeros((len(place), len(RINGS), len(LAYERS), 4), np.float32)
    roof = np.full((len(place), len(RINGS), _SECTORS), -np.inf, np.float32)
    _sum_up(columns, place, radius, sums, roof)
    count, east, north, sectors = np.moveaxis(sums, 3, 0)
    bins = np.stack([np.log1p(count), sectors / _SECTORS, np.sqrt(east**2 + north**2) / (count + 2)], axis=3)
    return bins, np.tanh(np.sort(roof)[:, :, 1::2] / 2)


@kernel
def _sum_up(columns: Columns, place: Floats, radius: Floats, sums: Floats, roof: Floats) -> None:
    """Each bin's points, their summed directions and the sectors that they fill; each sector's highest point."""
    xyz, found = columns.xyz, np.empty(len(columns.xyz), np.int64)
    filled_for = np.full((len(RINGS), len(LAYERS), _SECTORS), -1)
    for p in range(len(place)):
        scale = 1 / radius[p]
        for j in range(points_in_cylinder(columns, place[p, 0], place[p, 1], RINGS[-1] * radius[p], found)):
            i = found[j]
            x, y, z = xyz[i, 0] - place[p, 0], xyz[i, 1] - place[p, 1], (xyz[i, 2] - place[p, 2]) * scale
            distance, sector = np.sqrt(x * x + y * y) + 1e-9, 4 * (x > 0) + 2 * (y > 0) + (abs(x) > abs(y))
            ring = layer = 0
            for edge in RINGS[:-1]:
                ring += distance * scale > edge
            for floor in LAYERS:
                layer += z <= floor
            sums[p, ring, layer, 0] += 1
            sums[p, ring, layer, 1] += x / distance
            sums[p, ring, layer, 2] += y / distance
            sums[p, ring, layer, 3] += filled_for[ring, layer, sector] != p
            filled_for[ring, layer, sector] = p
            # What lies well above the summit is another crown, and hides nothing of this one's shape.
            if z < LAYERS[2]:
                roof[p, ring, sector] = max(roof[p, ring, sector], z)
