"""The densest place in each crown, by mean shift with a window that grows with height."""

import warnings

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.errors import ArborisWarning
from arboris.geometry.graphs import components, neighbour_links
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_means, voxelize
from arboris.stand.terrain import Terrain
from arboris.work import SERIAL, Work

#: The window's radius, in metres and per metre of height: that of the narrowest crowns, so that it keeps them apart.
_RADIUS, _RADIUS_PER_HEIGHT = 1.2, 0.02
#: In a sparse scan it widens until its column holds this many points, or chance alone would make modes.
_LEAST_POINTS = 20
#: Under this many points/m² it is wider than most crowns, which is worth a warning in a stand of this many points.
_TOO_SPARSE, _A_STAND = 2.0, 2000
#: The window reaches far up and little down, as shares of its height, so that it climbs a crown instead of settling
#: on a whorl of branches.
_UP, _DOWN = 0.3, 0.05
#: Crowns are longer than wide: heights count this much when places are compared.
_UPRIGHT = np.array([1, 1, 0.3])
#: Windows this near to each other, in metres, go on as one; those that come to rest this near are one mode.
_TOGETHER, _SAME_MODE = 0.25, 0.5
#: The steps between two such meetings. Most windows meet early.
_STEPS = (1, 1, 2, 4, 8, 24)
_WINDOWS_PER_TASK = 20_000


def find_modes(xyz: Floats, terrain: Terrain, work: Work = SERIAL) -> tuple[Ints, Floats]:
    """The mode that each point climbs to, and the modes' places.

    The window is compared with true heights, not those above the ground, which shear a crown on a slope.
    """
    least = _least_radius(xyz)
    if len(xyz) > _A_STAND and (density := _LEAST_POINTS / (np.pi * least**2 + 1e-9)) < _TOO_SPARSE:
        message = f"The canopy has only {density:.1f} points/m², too few to tell its trees apart; many will be missing."
        warnings.warn(message, ArborisWarning, stacklevel=2)
    column = max(least, _RADIUS) / 2
    corner = xyz[:, :2].min(axis=0)
    square = ((xyz[:, :2] - corner) / column).astype(np.int64)
    width = int(square[:, 1].max()) + 1
    key = square[:, 0] * width + square[:, 1]
    order = np.argsort(key, kind="stable")
    columns = (xyz[order], key[order], corner, column, width)

    def climb(places: Floats, steps: int) -> Floats:
        parts = np.array_split(places, len(places) // _WINDOWS_PER_TASK + 1)
        return np.concatenate(work.map(lambda at: _climb(*columns, at, terrain.height_at(at), least, steps), parts))

    places = xyz
    of_point: Ints = np.arange(len(xyz))
    for steps in _STEPS:
        met = voxelize(places * _UPRIGHT, _TOGETHER)
        places, of_point = climb(met.centre / _UPRIGHT, steps), met.of_point[of_point]
    mode = components(len(places), neighbour_links(*PointIndex(places * _UPRIGHT).neighbours(16, _SAME_MODE)))
    return mode[of_point], group_means(places[of_point], mode[of_point].astype(np.int64), mode.max() + 1)[0]


def _least_radius(xyz: Floats) -> float:
    plan = xyz * [1, 1, 0]
    sample = plan[:: len(plan) // 2000 + 1]
    return float(np.median(PointIndex(plan).nearest(sample, min(_LEAST_POINTS, len(plan)))[0][:, -1]))


@kernel
def _climb(
    xyz: Floats,
    key: Ints,
    corner: Floats,
    column: float,
    width: int,
    start: Floats,
    ground: Floats,
    least: float,
    steps: int,
) -> Floats:
    """Move each window to the weighted mean of its points. `xyz` is sorted by `key`, the number of its column."""
    end = start.copy()
    for p in range(len(start)):
        x, y, z = start[p, 0], start[p, 1], start[p, 2]
        for _ in range(steps):
            height = max(z - ground[p], 0.0)
            radius = max(_RADIUS + _RADIUS_PER_HEIGHT * height, least)
            half = 0.75 + (_UP + _DOWN) * height / 2
            middle = z + 0.25 + (_UP - _DOWN) * height / 2
            south = max(int((y - radius - corner[1]) / column), 0)
            north = min(int((y + radius - corner[1]) / column), width - 1)
            total = dx = dy = dz = 0.0
            for row in range(
                max(int((x - radius - corner[0]) / column), 0), int((x + radius - corner[0]) / column) + 1
            ):
                i = np.searchsorted(key, row * width + south)
                while i < len(key) and key[i] <= row * width + north:
                    across = max(1 - ((xyz[i, 0] - x) ** 2 + (xyz[i, 1] - y) ** 2) * (1 / radius**2), 0.0)
                    weight = across * across * max(1 - (xyz[i, 2] - middle) ** 2 * (1 / half**2), 0.0)
                    total += weight
                    dx, dy = dx + weight * (xyz[i, 0] - x), dy + weight * (xyz[i, 1] - y)
                    dz += weight * (xyz[i, 2] - z)
                    i += 1
            if dx * dx + dy * dy + dz * dz <= (0.01 * total) ** 2:
                break
            x, y, z = x + dx / total, y + dy / total, z + dz / total
        end[p, 0], end[p, 1], end[p, 2] = x, y, z
    return end
