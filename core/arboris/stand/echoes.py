"""Echoes: false points under the ground, from reflections, water and a scanner's noise.

A cloth rests on the lowest points, so echoes would pull it down. They can be as many as the ground's own points. What
tells them apart is that the ground is a thin sheet, which no laser sees through, while echoes are scattered in depth.
"""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_members, voxelize
from arboris.stand.terrain import Terrain

#: In metres: open ground has this much empty space over it, and is sought up to this far over the lowest point.
_HEADROOM, _DEEPEST = 0.5, 6.0
#: Two points of a square that differ by less in height, in metres, are seldom both echoes.
_COMPANY = 0.04
#: A sheet is fitted to this many points about the middle of each block of so many squares a side.
_SAMPLE, _BLOCK = 96, 4
#: A sheet's points lie within this share of a square's side from its plane.
_HALF_THICKNESS = 0.15
#: A sheet must hold more points than the layers beside it, by this many standard deviations. Foliage does not.
_LEAST_EVIDENCE = 2.5
#: Enough planes to find a sheet that holds a quarter of the sample, 19 times in 20.
_DRAWS = 200
#: Of 55 degrees. Loose ground is no steeper.
_MOST_SLOPE = 1.43
#: Sheets in a smaller share of the squares are chance ones among branches.
_LEAST_COVER = 0.05
#: More points under one square's sheet are a thing, such as the stem under a flat crown.
_MOST_ECHOES = 40
#: An echo lies this many half thicknesses under a sheet.
_DEEP = 4.0
#: If this share of the sheets' squares has one, the scan is full of echoes, and points only this many half thicknesses
#: down count too.
_RIDDLED, _SHALLOW = 0.08, 1.5
#: A surface settles on the points within so many half thicknesses of it, in turn.
_SETTLING = (4, 3, 2, 2, 1.5, 1.5)

Plane = tuple[float, float, float]


def find_echoes(xyz: Floats, grid: Terrain) -> Mask:
    """Which points lie under a sheet of ground. The squares of the `grid` hold a few points each."""
    squares = voxelize(xyz * [1, 1, 0], grid.cell, anchored=True)
    blocks = voxelize(squares.centre, _BLOCK * grid.cell, anchored=True)
    block, half = blocks.of_point[squares.of_point], _HALF_THICKNESS * grid.cell
    rows = _candidates(xyz[:, 2].copy(), *group_members(squares.of_point, len(squares.count)))
    bottom = np.full(len(blocks.count), np.inf)
    np.minimum.at(bottom, block[rows], xyz[rows, 2])
    rows = rows[xyz[rows, 2] < bottom[block[rows]] + _DEEPEST]
    if len(rows) < _SAMPLE:
        return np.zeros(len(xyz), bool)
    samples = PointIndex(xyz[rows] * [1, 1, 0]).nearest(blocks.centre, _SAMPLE)[1]
    planes = _lowest_sheets(xyz[rows], samples, half)[block[rows]]
    on_sheet = rows[np.abs(xyz[rows, 2] - (planes[:, :2] * xyz[rows, :2]).sum(axis=1) - planes[:, 2]) < half]
    if len(np.unique(squares.of_point[on_sheet])) < _LEAST_COVER * len(squares.count):
        return np.zeros(len(xyz), bool)
    depth = -_spread(xyz[on_sheet], xyz[rows], grid).above(xyz)
    # Beside a bank or in a ditch the ground itself is under that smooth surface, but not under its own square's sheet.
    sheet = np.full(len(squares.count), np.inf)
    np.minimum.at(sheet, squares.of_point[on_sheet], xyz[on_sheet, 2])
    covered = sheet[squares.of_point]
    depth = np.minimum(depth, covered - xyz[:, 2]) / half
    depth[np.bincount(squares.of_point, depth > _DEEP)[squares.of_point] > _MOST_ECHOES] = 0
    is_echo = (depth > _DEEP) & (covered < np.inf)
    riddled = len(np.unique(squares.of_point[is_echo])) > _RIDDLED * np.isfinite(sheet).sum()
    return depth > _SHALLOW if riddled else is_echo


def _spread(sheets: Floats, candidates: Floats, grid: Terrain) -> Terrain:
    """A smooth surface that starts from the sheets and settles on the candidates near it, also between the sheets."""
    shape, near = tuple(np.array(grid.z.shape) // _BLOCK + 2), sheets
    for width in _SETTLING:
        surface = Terrain.through(near, grid.corner, _BLOCK * grid.cell, shape)
        within = np.abs(surface.above(candidates)) < width * _HALF_THICKNESS * grid.cell
        near = candidates[within] if within.any() else near
    return surface


@kernel
def _candidates(z: Floats, first: Ints, members: Ints) -> Ints:
    """The rows of each square's lowest point, its lowest with company, and its two lowest with headroom."""
    rows, count = np.empty(len(z), np.int64), 0
    for square in range(len(first) - 1):
        own = members[first[square] : first[square + 1]]
        own = own[z[own] < z[own].min() + _DEEPEST + _HEADROOM]
        own, open_points, found = own[np.argsort(z[own])], 0, False
        for j in range(len(own)):
            is_open = j + 1 == len(own) or z[own[j + 1]] > z[own[j]] + _HEADROOM
            has_company = j + 1 < len(own) and z[own[j + 1]] < z[own[j]] + _COMPANY
            if j == 0 or (is_open and open_points < 2) or (has_company and not found):
                rows[count] = own[j]
                count += 1
            open_points += is_open
            found |= has_company
    return rows[:count]


@kernel
def _lowest_sheets(xyz: Floats, samples: Ints, half: float) -> Floats:
    """For each sample a row of slope along x, slope along y and z at zero; nan where it holds no sheet."""
    planes = np.full((len(samples), 3), np.nan)
    for block in range(len(samples)):
        points, free = xyz[samples[block]], np.arange(_SAMPLE)
        # The top of a lawn or a crop is a sheet too, but it has the ground's under it.
        while len(free) > _LEAST_EVIDENCE**2:
            plane, evidence = _best_sheet(points, free, half)
            if evidence < _LEAST_EVIDENCE:
                break
            planes[block, 0], planes[block, 1], planes[block, 2] = plane
            free = np.array([row for row in free if _over(plane, points, row) < -2 * half])
    return planes


@inlined
def _over(plane: Plane, xyz: Floats, row: int | np.integer) -> float:
    slope_x, slope_y, level = plane
    return xyz[row, 2] - slope_x * xyz[row, 0] - slope_y * xyz[row, 1] - level


@kernel
def _best_sheet(points: Floats, free: Ints, half: float) -> tuple[Plane, float]:
    """Of planes through three `free` points, the one whose layer stands out most from those above and below it."""
    best, most, state, count = (0.0, 0.0, 0.0), -np.inf, 1, len(free)
    for _ in range(_DRAWS):
        state = state * 48271 % 2147483647  # Lehmer's generator: the same draws in every run.
        a, b, c = free[state % count], free[state // count % count], free[state // count**2 % count]
        ux, uy, uz = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]
        vx, vy, vz = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1], points[c, 2] - points[a, 2]
        slope_x, slope_y = (uz * vy - vz * uy) / (ux * vy - vx * uy), (ux * vz - vx * uz) / (ux * vy - vx * uy)
        if not slope_x**2 + slope_y**2 < _MOST_SLOPE**2:
            continue
        plane = (slope_x, slope_y, points[a, 2] - slope_x * points[a, 0] - slope_y * points[a, 1])
        on = beside = 0
        for row in free:
            on += abs(_over(plane, points, row)) < half
        for row in range(len(points)):
            beside += half < abs(_over(plane, points, row)) < 3 * half
        evidence = (on - 3 - beside / 2) / np.sqrt(on + beside / 2)
        if evidence > most:
            best, most = plane, evidence
        if on > 0.8 * count:
            break
    return best, most
