"""The points that a cloth touches when it is pressed against a cloud from below.

Cloth simulation, as Wang et al. 2024 (2.2.2) use it, drops one level cloth of one stiffness on the upturned cloud; it
spans ridges and the upper edge of a slope. Here ever finer cloths follow one another, each starting from the surface
through the points that the last one touched, so that slope costs the cloth no tension.
"""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.graphs import components, neighbour_links
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.stand.terrain import Terrain

#: How far the cloth moves in a step, and how near it must come to touch a point, in cells.
_PUSH, _TOUCH = 0.05, 0.12
#: Few enough that the cloth does not rise to the crowns where the ground is hidden.
_STEPS = 10
#: Keeps the grid within memory where the points lie kilometres apart.
_MOST_NODES = 4e6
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


def lay_grid(xyz: Floats, cell: float) -> Terrain:
    """Level, unseen ground under all the points, with cells of the given size if memory allows."""
    corner = np.array([xyz[:, 0].min(), xyz[:, 1].min()])
    extent = np.array([xyz[:, 0].max(), xyz[:, 1].max()]) - corner
    cell = max(cell, float(np.sqrt(extent.prod() / _MOST_NODES)))
    shape = tuple((extent / cell).astype(int) + 2)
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
        patch, smooth = _patches(lows, grid.cell)
        # Many echoes together would hold the whole cloth down, but a plain sheet of ground gives them away.
        pit = ~smooth & (smooth.mean() > _SHEET_SHARE)
        pit[pit] = _are_pits(lows[pit], lows[smooth], grid.cell)
        touched = lows[~pit][_touched(lows[~pit], patch[~pit], grid)]
        deep = _are_pits(touched, touched, grid.cell)
        terrain = Terrain.through(touched if deep.all() else touched[~deep], grid.corner, grid.cell, grid.z.shape)
        if not deep.any():
            break
        xyz = xyz[terrain.above(xyz) > -_PIT_DEPTH * grid.cell / 2]
    return terrain


def _patches(lows: Floats, cell: float) -> tuple[Ints, Mask]:
    """The piece of surface without cliffs that each point is in, and whether it is flat about the point."""
    distance, index = PointIndex(lows).neighbours(8, 4 * cell)
    links = neighbour_links(distance, index)
    gentle = np.abs(lows[links.a, 2] - lows[links.b, 2]) < _STEEPEST * links.length
    variance = local_shape(lows, np.c_[np.arange(len(lows), dtype=np.int32), index]).variance
    smooth = (index[:, -1] >= 0) & (variance[:, 2] < (_FLATNESS * cell) ** 2)
    return components(len(lows), links.where(gentle & (links.length < 2.5 * cell))), smooth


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
