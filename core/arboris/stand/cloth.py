"""The points that a cloth touches when it is pressed against a cloud from below.

Cloth simulation, as Wang et al. 2024 (2.2.2) use it, drops one level cloth of one stiffness on the upturned cloud; it
spans ridges and the upper edge of a slope. Here ever finer cloths follow one another, each starting from the surface
through the points that the last one touched, so that slope costs the cloth no tension. On steep ground
from an aircraft, the package cloth-simulation-filter takes over ten times as long and misses up to 15 % of the ground.
"""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.graphs import components, neighbour_links
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.geometry.voxels import bounds
from arboris.stand.terrain import Terrain

#: How far the cloth moves in a step, and how near it must come to touch a point, in cells.
_PUSH, _TOUCH = 0.05, 0.12
#: Few enough that the cloth does not rise to the crowns where the ground is hidden.
_STEPS = 10
#: Keeps the grid within memory where the points lie kilometres apart.
_MOST_NODES = 4e6
#: A grid begins at a multiple of this many cells from local zero, so that tiles share their finer cloths' meshes.
_ALIGNED = 8
#: A point this many cells below the plane of its neighbours is an echo, not a hollow.
_PIT_DEPTH = 0.5
_PIT_NEIGHBOURS = 12
_PIT_ROUNDS = 3
#: The sine of 55 degrees. Loose ground is no steeper.
_STEEPEST = 0.82
#: Lowest points that scatter about a plane by less than this share of a cell are flat, as no crown's underside is.
_FLATNESS = 0.06
#: The share of the lowest points that must be flat for them to be trusted as ground.
_SHEET_SHARE = 0.4
#: A flat piece that the cloth misses is a terrace if it has more m² than a van's roof, and is lower than a house's.
_TERRACE_AREA, _TERRACE_RISE = 20.0, 2.0


def lay_grid(xyz: Floats, cell: float) -> Terrain:
    """Level, unseen ground under all the points, with cells of the given size if memory allows."""
    low, high = (corner[:2] for corner in bounds(xyz))
    cell = max(cell, float(np.sqrt((high - low).prod() / _MOST_NODES)))
    corner = np.floor(low / (_ALIGNED * cell)) * _ALIGNED * cell
    shape = tuple(((high - corner) / cell).astype(int) + 2)
    return Terrain(corner, cell, np.zeros(shape), np.zeros(shape, bool))


def lowest_points(xyz: Floats, grid: Terrain, cell: float) -> tuple[Ints, Floats]:
    """For each square of the given size, the point lowest above `grid` and its height; -1 and inf where empty."""
    rows, columns = (int((n - 1) * grid.cell / cell) + 1 for n in grid.z.shape)
    return _lowest(xyz, grid.above(xyz), grid.corner[0], grid.corner[1], float(cell), rows, columns)


def drape(xyz: Floats, grid: Terrain) -> Terrain:
    """The surface through the lowest points that the cloth touches, on the given grid."""
    for _ in range(_PIT_ROUNDS):
        lowest = lowest_points(xyz, grid, grid.cell)[0]
        lows = xyz[lowest[lowest >= 0]]
        patch, smooth, floor = _patches(lows, grid.cell)
        # Many echoes together would hold the whole cloth down, but a plain sheet of ground gives them away.
        pit = ~smooth & (smooth.mean() > _SHEET_SHARE)
        pit[pit] = _are_pits(lows[pit], lows[smooth], grid.cell)
        reached = np.flatnonzero(~pit)[_touched(lows[~pit], patch[~pit], grid)]
        # The cloth cuts the corner at the top of a wall or a bank. A floor that it touches is ground up to its edge.
        is_ground = np.isin(floor, floor[reached])
        height = Terrain.through(lows[is_ground], grid.corner, grid.cell, grid.z.shape).above(lows)
        size = np.bincount(floor)
        terrace = (size * grid.cell**2 > _TERRACE_AREA) & (np.abs(np.bincount(floor, height)) < _TERRACE_RISE * size)
        touched = lows[is_ground | (terrace[floor] & smooth)]
        deep = _are_pits(touched, touched, grid.cell)
        terrain = Terrain.through(touched if deep.all() else touched[~deep], grid.corner, grid.cell, grid.z.shape)
        if not deep.any():
            break
        xyz = xyz[terrain.above(xyz) > -_PIT_DEPTH * grid.cell / 2]
    return terrain


def _patches(lows: Floats, cell: float) -> tuple[Ints, Mask, Ints]:
    """For each point: its piece of surface without cliffs, whether that is flat about it, and its flat piece."""
    distance, index = PointIndex(lows).neighbours(8, 4 * cell)
    links = neighbour_links(distance, index)
    gentle = np.abs(lows[links.a, 2] - lows[links.b, 2]) < _STEEPEST * links.length
    variance = local_shape(lows, np.c_[np.arange(len(lows), dtype=np.int32), index]).variance
    smooth = (index[:, -1] >= 0) & (variance[:, 2] < (_FLATNESS * cell) ** 2)
    links = links.where(gentle & (links.length < 2.5 * cell))
    return components(len(lows), links), smooth, components(len(lows), links.where(smooth[links.a] & smooth[links.b]))


def _touched(lows: Floats, patch: Ints, grid: Terrain) -> Ints:
    surface, extent = grid, (np.array(grid.z.shape) - 1) * grid.cell
    levels = max(int(np.log2(max(grid.z.shape) / 2)), 0)
    for level in np.repeat(np.arange(levels, -1, -1), 2):
        cell = grid.cell * 2.0**level
        lowest, ceiling = lowest_points(lows, surface, cell)
        cloth = np.full(ceiling.shape, ceiling.min() if surface is grid else 0.0)
        _press(cloth, ceiling, _PUSH * cell, _STEPS)
        touched = lowest[ceiling - cloth < _TOUCH * cell + max(0.0, (ceiling - cloth).min())]
        if level >= 2:
            # Ground goes on up a hill that is too steep for the cloth. A crown is cut off from it by a cliff.
            lowest = lowest[lowest >= 0]
            touched = lowest[np.isin(patch[lowest], patch[touched])]
        spacing = max(cell / 2, grid.cell)
        surface = Terrain.through(lows[touched], grid.corner, spacing, tuple((extent / spacing).astype(int) + 2))
    return touched


def _are_pits(points: Floats, ground: Floats, cell: float) -> Mask:
    """Which points lie well below the plane of the nearest points of the ground."""
    if len(ground) <= _PIT_NEIGHBOURS:
        return np.zeros(len(points), bool)
    distance, index = PointIndex(ground * [1, 1, 0]).nearest(points * [1, 1, 0], _PIT_NEIGHBOURS)
    offset = ground[index] - points[:, None]
    plan, rise = offset[..., :2] - offset[..., :2].mean(axis=1, keepdims=True), offset[..., 2:]
    turned = plan.transpose(0, 2, 1)
    slope = np.linalg.solve(turned @ plan + 0.01 * cell**2 * np.eye(2), turned @ rise)
    depth = np.sort((rise - offset[..., :2] @ slope)[..., 0], axis=1)[:, _PIT_NEIGHBOURS // 3]
    return depth > np.maximum(_PIT_DEPTH * cell, 0.25 * distance[:, 3])


@kernel
def _lowest(
    xyz: Floats, height: Floats, x0: float, y0: float, cell: float, rows: int, columns: int
) -> tuple[Ints, Floats]:
    lowest, ceiling = np.full((rows, columns), -1, np.int64), np.full((rows, columns), np.inf)
    for p in range(len(xyz)):
        i = min(max(int((xyz[p, 0] - x0) / cell), 0), rows - 1)
        j = min(max(int((xyz[p, 1] - y0) / cell), 0), columns - 1)
        if height[p] < ceiling[i, j]:
            lowest[i, j], ceiling[i, j] = p, height[p]
    return lowest, ceiling


@kernel
def _press(cloth: Floats, ceiling: Floats, push: float, steps: int) -> None:
    """Move each node to the mean of its neighbours, and upwards if it has a point above it, but not past that point."""
    rows, columns = cloth.shape
    for _ in range(steps):
        for colour in range(2):
            for i in range(rows):
                for j in range((i + colour) % 2, columns, 2):
                    around = cloth[max(i - 1, 0), j] + cloth[min(i + 1, rows - 1), j]
                    around += cloth[i, max(j - 1, 0)] + cloth[i, min(j + 1, columns - 1)]
                    cloth[i, j] = min(around / 4 + (push if ceiling[i, j] < np.inf else 0.0), ceiling[i, j])
