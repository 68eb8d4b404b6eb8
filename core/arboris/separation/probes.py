"""The shape of a crown around a few hundred places in it, within balls from a leaf's size to a bough's.

Wind and poor registration double a twig, so that from close by it looks like a leaf. In a larger ball it is still a
line with empty space around it, which foliage is not.
"""

from collections.abc import Iterator

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import kernel
from arboris.geometry.lanes import LANES, if_below, load, most, root, store
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import eigenvalues, eigenvector
from arboris.geometry.voxels import voxelize

_PROBES = 500
#: Radii of the balls, in metres.
_SMALL_BALLS, _LARGE_BALLS = (0.03, 0.06, 0.12), (0.24, 0.48, 0.96)
#: Each ball is seen in cells of a third of its radius, so that it holds about as many whatever the scan's density.
_CELLS_IN_RADIUS, _MOST_CELLS = 3, 48
#: More points in a cell of the first large ball only tell of a finer scan than any that was learnt from.
_MOST_POINTS = 200
_FEATURES = 13


def probe_crown(xyz: Floats) -> Floats:
    """A row of features for each probe. The grids start at the tree, so its place in a plot does not matter."""
    crown = xyz.compress(xyz[:, 2] >= min(xyz[:, 2].mean(), xyz[:, 2].max()), axis=0)
    cells = voxelize(crown, _LARGE_BALLS[0] / _CELLS_IN_RADIUS)
    # Drawing cells, not points, favours the crown's rim over its densely scanned limbs.
    probes = cells.centre[np.sort(np.random.default_rng(0).permutation(len(cells.centre))[:_PROBES])]
    # Only the points beside a probe need the fine cells of the small balls.
    beside = np.zeros(len(cells.centre) + 1, bool)
    coarse = PointIndex(cells.centre)
    beside[coarse.nearest(probes, _MOST_CELLS, 1.5 * _SMALL_BALLS[-1])[1]] = True
    near_probes = crown.compress(beside[cells.of_point], axis=0)
    fine = PointIndex(voxelize(near_probes, _SMALL_BALLS[0] / _CELLS_IN_RADIUS).centre)
    probes = fine.xyz[fine.nearest(probes, 1)[1][:, 0]]
    small = _in_balls(probes, fine, np.ones(len(fine.xyz)), _SMALL_BALLS)
    large = _in_balls(probes, coarse, np.minimum(cells.count, _MOST_POINTS).astype(np.float64), _LARGE_BALLS)
    return np.hstack([*small, *large])


def _in_balls(probes: Floats, index: PointIndex, counts: Floats, radii: tuple[float, ...]) -> Iterator[Floats]:
    """The features for each radius. `index` holds the cells of the first, and `counts` what each holds."""
    for radius in radii:
        if radius > radii[0]:
            cells = voxelize(index.xyz, radius / _CELLS_IN_RADIUS)
            index, counts = PointIndex(cells.centre), np.bincount(cells.of_point, counts).astype(np.float64)
        yield _describe(probes, index.xyz, counts, index.nearest(probes, _MOST_CELLS, radius)[1], radius)


@kernel
def _describe(probes: Floats, centres: Floats, counts: Floats, near: Ints, radius: float) -> Floats:
    """How full each probe's ball is, how far its cells spread each way, and how well one line explains them."""
    out = np.zeros((len(probes), _FEATURES), np.float32)
    offsets, weights = np.empty((near.shape[1], 3)), np.empty(near.shape[1])
    for row in range(len(probes)):
        n = inner = 0
        for cell in near[row]:
            if cell >= 0:
                for d in range(3):
                    offsets[n, d] = (centres[cell, d] - probes[row, d]) / radius
                inner += offsets[n, 0] ** 2 + offsets[n, 1] ** 2 + offsets[n, 2] ** 2 < 0.25
                weights[n] = counts[cell]
                n += 1
        out[row, 0], out[row, 1] = np.log1p(n), np.log1p(inner)
        if n < 2:
            continue
        out[row, 2] = np.log(weights[:n].mean())
        out[row, 3] = weights[:n].std() / weights[:n].mean()
        out[row, 4], out[row, 5], out[row, 6], out[row, 7], out[row, 8], out[row, 9] = _spread(offsets[:n], weights[:n])
        out[row, 10], out[row, 11], out[row, 12] = _best_line(offsets[:n])
    return out


@kernel
def _spread(offsets: Floats, weights: Floats) -> tuple[float, float, float, float, float, float]:
    """The three standard deviations, the distance to the mean, and how upright the first and the last axis are."""
    x = y = z = xx = xy = xz = yy = yz = zz = 0.0
    total = weights.sum()
    for i in range(len(offsets)):
        a, b, c, w = offsets[i, 0], offsets[i, 1], offsets[i, 2], weights[i] / total
        x, y, z = x + w * a, y + w * b, z + w * c
        xx, xy, xz = xx + w * a * a, xy + w * a * b, xz + w * a * c
        yy, yz, zz = yy + w * b * b, yz + w * b * c, zz + w * c * c
    matrix = (xx - x * x, xy - x * y, xz - x * z, yy - y * y, yz - y * z, zz - z * z)
    large, middle, small = eigenvalues(matrix)
    return (
        np.sqrt(abs(large)),
        np.sqrt(abs(middle)),
        np.sqrt(abs(small)),
        np.sqrt(x * x + y * y + z * z),
        abs(eigenvector(matrix, large)[2]),
        abs(eigenvector(matrix, small)[2]),
    )


@kernel
def _best_line(offsets: Floats) -> tuple[float, float, float]:
    """Of the lines through the probe and a cell: the most cells on one, their share, and the cells just beside it."""
    best = beside_best = 0.0
    cells, sums = np.empty((3, LANES)), np.empty((2, LANES))
    for first in range(0, len(offsets), LANES):
        for lane in range(LANES):
            for d in range(3):
                cells[d, lane] = offsets[min(first + lane, len(offsets) - 1), d]
        x, y, z = load(cells, 0), load(cells, 1), load(cells, 2)
        length = root(x * x + y * y + z * z) + 1e-9
        x, y, z = x / length, y / length, z / length
        on = beside = length * 0.0
        for j in range(len(offsets)):
            a, b, c = offsets[j, 0], offsets[j, 1], offsets[j, 2]
            along = a * x + b * y + c * z
            # The square of the distance from the line, in cells.
            away = (a * a + b * b + c * c - along * along) * float(_CELLS_IN_RADIUS**2)
            on = on + most(1.0 - 2.0 * away, 0.0)
            beside = beside + if_below(0.5, away, if_below(away, 3.0, 1.0, 0.0), 0.0)
        store(sums, 0, on)
        store(sums, 1, beside)
        for lane in range(LANES):
            if sums[0, lane] > best:
                best, beside_best = sums[0, lane], sums[1, lane]
    return np.log1p(best), best / len(offsets), np.log1p(beside_best)
