"""The statistical filter and the single cloth of Wang et al. 2024 (2.2.2), with the paper's settings.

The package cloth-simulation-filter takes up to six times as long as this cloth, and finds no more of the ground.
"""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.stand.cloth import lay_grid
from arboris.stand.terrain import Terrain
from arboris.work import SERIAL, Work

_NEIGHBOURS, _DEVIATIONS = 50, 1.0
#: Points searched at a time, which bounds the memory for their neighbours.
_BATCH = 500_000
#: The cloth's mesh, and the distance from it within which a point is ground, in metres.
_MESH, GROUND_BAND = 0.5, 0.6
_MOST_STEPS = 500
#: Settings of the cloth (Zhang et al. 2016) that Wang et al. do not give: the speed that a particle gains
#: in a step, in metres per step, the share of its speed that it loses, and the rigidness for hilly ground.
_GRAVITY, _DAMPING, _RIGIDNESS = 0.036, 0.01, 2
#: The cloth has settled when no particle moves this many metres in a step.
_SETTLED = 0.005


def statistical_outliers(xyz: Floats, work: Work = SERIAL) -> Mask:
    """The points whose mean distance to their neighbours is over a standard deviation above that of all points."""
    if len(xyz) <= _NEIGHBOURS:
        return np.zeros(len(xyz), bool)
    index = PointIndex(xyz)
    batches = np.array_split(xyz, len(xyz) // _BATCH + 1)
    # Each point's nearest is itself.
    apart = np.concatenate([index.nearest(part, _NEIGHBOURS + 1, work=work)[0][:, 1:].mean(axis=1) for part in batches])
    return apart > apart.mean(dtype=np.float64) + _DEVIATIONS * apart.std(dtype=np.float64)


def drop_cloth(xyz: Floats) -> Terrain:
    """A level cloth that has fallen on the upturned cloud; here it rises from below, which is the same.

    Each particle stops at the lowest point of its own square, or else at that of the nearest square that has one.
    """
    from scipy.ndimage import distance_transform_edt

    grid = lay_grid(xyz, _MESH)
    ceiling = np.full(grid.z.shape, np.inf)
    np.minimum.at(ceiling, tuple(np.rint((xyz[:, :2] - grid.corner) / grid.cell).astype(int).T), xyz[:, 2])
    empty = np.isinf(ceiling)
    ceiling = ceiling[tuple(distance_transform_edt(empty, return_distances=False, return_indices=True))]
    cloth = _rise(ceiling, float(ceiling.min()))
    return Terrain(grid.corner, grid.cell, cloth, ~empty & (ceiling - cloth < GROUND_BAND))


@kernel
def _rise(ceiling: Floats, start: float) -> Floats:
    """Gravity moves each free particle, and then its springs do. One that has met its ceiling stays there."""
    rows, columns = ceiling.shape
    z, before = np.full((rows, columns), start), np.full((rows, columns), start)
    for _ in range(_MOST_STEPS):
        free = z < ceiling
        for i in range(rows):
            for j in range(columns):
                speed = (z[i, j] - before[i, j]) * (1 - _DAMPING) + _GRAVITY if free[i, j] else 0.0
                before[i, j], z[i, j] = z[i, j], z[i, j] + speed
        for _ in range(_RIGIDNESS):
            for i in range(rows):
                for j in range(columns):
                    for k, m in ((i + 1, j), (i, j + 1), (i - 1, j), (i, j - 1)):
                        if 0 <= k < rows and 0 <= m < columns:
                            half = (z[k, m] - z[i, j]) / 2
                            z[i, j] += half * free[i, j]
                            z[k, m] -= half * free[k, m]
        moved = 0.0
        for i in range(rows):
            for j in range(columns):
                z[i, j] = min(z[i, j], ceiling[i, j])
                moved = max(moved, abs(z[i, j] - before[i, j]))
        if moved < _SETTLED:
            break
    return z
