"""A tree's points on ever coarser grids, and the shape of each cell's neighbourhood on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.hints import assume, unsigned
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import eigenvalues, eigenvector
from arboris.geometry.voxels import voxelize

#: Four grids of this ratio span from a leaf's blade to a stem's girth.
_GRID_RATIO = 2.4
#: Two rings of cells on a surface, or six cells each way along a twig.
_NEIGHBOURS = 12
#: Columns of a shape: mean (0-2), standard deviations (3-5), direction (6-8), normal (9-11), and then these.
_WEIGHT, _AGREEMENT, _SHAPE_COLUMNS = 12, 13, 17
_FEATURES = 14
#: Shapes are solved in blocks of so many cells, with a row for each standard deviation and each part of the two axes.
_BLOCK, _BLOCK_ROWS = 128, 9


@dataclass(frozen=True)
class Scale:
    """One grid. "Grains" are the cells of the finest grid, which are what gets labelled."""

    size: float
    index: PointIndex
    #: Each cell's nearest cells, as from `PointIndex.neighbours`.
    distance: Floats
    near: Ints
    of_grain: Ints

    def pool(self, values: Floats) -> Floats:
        """Each cell's sum of the (grains, m) values."""
        return _pool(np.ascontiguousarray(values, np.float32), self.of_grain, len(self.near))

    def blur(self, values: Floats) -> Floats:
        """The mean of (cells, m) values over each cell and its neighbours."""
        return _blur(np.ascontiguousarray(values, np.float32), self.near)


#: A grid, and a row of values (float32) for each of its cells.
Table = tuple[Scale, Floats]


def build_scales(xyz: Floats, grain: float, count: int) -> tuple[list[Scale], Ints]:
    """`count` grids from the edge `grain` up, and each point's grain."""
    cells = voxelize(xyz, grain)
    of_point = cells.of_point
    of_grain: Ints = np.arange(len(cells.centre))
    scales = []
    for size in grain * _GRID_RATIO ** np.arange(count):
        if size > grain:
            cells = voxelize(cells.centre, size)
            of_grain = cells.of_point[of_grain]
        index = PointIndex(cells.centre)
        scales.append(Scale(size, index, *index.neighbours(_NEIGHBOURS), of_grain))
    return scales, of_point


class Shapes:
    """Principal components of the neighbourhoods on some grids, with each grain counted by its weight."""

    def __init__(self, scales: list[Scale], grains: Floats, weight: Floats) -> None:
        self.scales, self.grains = scales, grains
        weight = weight.astype(np.float64, copy=False)
        self.shapes = [
            _fit_shapes(_pool_places(grains, weight, scale.of_grain, len(scale.near)), scale.near) for scale in scales
        ]

    def features(self, rows: Ints, further: Sequence[Table] = ()) -> Floats:
        """For the grains `rows`: on each grid the shape around them, their place in it, and its likeness to the next.

        AdLeaf's curvature is a function of the two ratios of standard deviations among these. The last columns are
        the grains' values in the `further` tables.
        """
        at = _FEATURES * len(self.scales)
        out = np.empty((len(rows), at + sum(values.shape[1] for _, values in further)), np.float32)
        for i, scale in enumerate(self.scales):
            j = i + 1 if i + 1 < len(self.scales) else i - 1
            own, other = (self.shapes[i], scale.of_grain), (self.shapes[j], self.scales[j].of_grain)
            _describe(self.grains, rows, own, other, scale.size, out, i * _FEATURES)
        for scale, values in further:
            _look_up(values, scale.of_grain, rows, out, at)
            at += values.shape[1]
        return out

    def direction(self, level: int) -> Floats:
        return self.shapes[level][:, 6:9]


@kernel
def _pool(values: Floats, cell: Ints, cells: int) -> Floats:
    total = np.zeros((cells, values.shape[1]), np.float32)
    for i in range(len(values)):
        own = unsigned(cell[i])
        for c in range(values.shape[1]):
            total[own, c] += values[i, c]
    return total


@kernel
def _pool_places(grains: Floats, weight: Floats, cell: Ints, cells: int) -> Floats:
    """Each cell's weighted sums of x, y and z, and its weight."""
    sums = np.zeros((cells, 4), np.float32)
    for i in range(len(grains)):
        own = unsigned(cell[i])
        for d in range(3):
            sums[own, d] += np.float32(grains[i, d] * weight[i])
        sums[own, 3] += np.float32(weight[i])
    return sums


@kernel
def _blur(values: Floats, near: Ints) -> Floats:
    mean = np.empty_like(values)
    for i in range(len(near)):
        count = _count_near(near, i)
        for c in range(values.shape[1]):
            total = values[i, c]
            for k in range(count):
                total += values[unsigned(near[i, k]), c]
            mean[i, c] = total / np.float32(count + 1)
    return mean


@inlined
def _count_near(near: Ints, i: int) -> int:
    """Only a grid of very few cells leaves places empty, and those are the last."""
    count = near.shape[1]
    while count and near[i, count - 1] < 0:
        count -= 1
    return count


@kernel
def _fit_shapes(sums: Floats, near: Ints) -> Floats:
    """`sums` are those of `_pool_places`."""
    shape, places = np.empty((len(near), _SHAPE_COLUMNS), np.float32), np.empty((len(near), 4))
    for i in range(len(near)):
        for d in range(3):
            places[i, d] = sums[i, d] / np.float64(sums[i, 3])
        places[i, 3] = sums[i, 3]
    block = np.zeros((_BLOCK_ROWS, _BLOCK))
    for first in range(0, len(near), _BLOCK):
        count = min(_BLOCK, len(near) - first)
        for k in range(count):
            i = first + k
            total, mean, matrix = _covariance(places, near, i)
            shape[i, 0], shape[i, 1], shape[i, 2] = mean
            shape[i, _WEIGHT], shape[i, _AGREEMENT + 3] = np.log(np.float32(total)), np.sqrt(places[i, 3] / total)
            block[0, k], block[1, k], block[2, k], block[3, k], block[4, k], block[5, k] = matrix
        # In a loop of their own, many covariances are solved at once with vector instructions.
        for k in range(_BLOCK):
            matrix = block[0, k], block[1, k], block[2, k], block[3, k], block[4, k], block[5, k]
            large, middle, small = eigenvalues(matrix)
            block[0, k], block[1, k], block[2, k] = np.sqrt(abs(large)), np.sqrt(abs(middle)), np.sqrt(abs(small))
            block[3, k], block[4, k], block[5, k] = eigenvector(matrix, large)
            block[6, k], block[7, k], block[8, k] = eigenvector(matrix, small)
        for k in range(count):
            for row in range(_BLOCK_ROWS):
                shape[first + k, 3 + row] = block[row, k]
    _add_agreement(shape, near)
    return shape


@inlined
def _covariance(places: Floats, near: Ints, i: int) -> tuple[float, tuple[float, ...], tuple[float, ...]]:
    """The weight, mean and covariance of a cell with its neighbours. `places` holds x, y, z and weight."""
    x0, y0, z0, total = places[i, 0], places[i, 1], places[i, 2], places[i, 3]
    sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
    for k in range(_count_near(near, i)):
        j = unsigned(near[i, k])
        x, y, z, w = places[j, 0] - x0, places[j, 1] - y0, places[j, 2] - z0, places[j, 3]
        total, sx, sy, sz = total + w, sx + w * x, sy + w * y, sz + w * z
        xx, xy, xz = xx + w * x * x, xy + w * x * y, xz + w * x * z
        yy, yz, zz = yy + w * y * y, yz + w * y * z, zz + w * z * z
    w = 1 / total
    sx, sy, sz = sx * w, sy * w, sz * w
    xx, xy, xz = xx * w - sx * sx, xy * w - sx * sy, xz * w - sx * sz
    return total, (x0 + sx, y0 + sy, z0 + sz), (xx, xy, xz, yy * w - sy * sy, yz * w - sy * sz, zz * w - sz * sz)


@kernel
def _add_agreement(shape: Floats, near: Ints) -> None:
    """Around a limb directions agree and normals lie across it; on a blade normals agree; in foliage nothing does."""
    assume(shape.shape[1] == _SHAPE_COLUMNS)
    for i in range(len(near)):
        directions = normals = crossed = np.float32(0)
        for k in range(_count_near(near, i)):
            j = unsigned(near[i, k])
            directions += _dot(shape, i, 6, shape, j, 6) ** 2
            normals += _dot(shape, i, 9, shape, j, 9) ** 2
            crossed += abs(_dot(shape, i, 6, shape, j, 9))
        for c, agreement in enumerate((directions, normals, crossed)):
            shape[i, _AGREEMENT + c] = agreement / np.float32(_NEIGHBOURS)


@inlined
def _dot(a: Floats, i: int, at: int, b: Floats, j: int, other_at: int) -> float:
    return a[i, at] * b[j, other_at] + a[i, at + 1] * b[j, other_at + 1] + a[i, at + 2] * b[j, other_at + 2]


@kernel
def _look_up(values: Floats, of_grain: Ints, rows: Ints, out: Floats, at: int) -> None:
    for row in range(len(rows)):
        cell = unsigned(of_grain[rows[row]])
        for column in range(values.shape[1]):
            out[row, unsigned(at + column)] = values[cell, column]


@kernel
def _describe(
    grains: Floats,
    rows: Ints,
    own: tuple[Floats, Ints],
    next_to: tuple[Floats, Ints],
    size: float,
    out: Floats,
    at: int,
) -> None:
    """`own` and `next_to` are two grids' shapes, each with the cell of each grain."""
    (shape, cell), (other, other_cell), floor = own, next_to, 0.02 * size
    assume(at >= 0)
    for row in range(len(rows)):
        grain = unsigned(rows[row])
        i, j = unsigned(cell[grain]), unsigned(other_cell[grain])
        x, y, z = grains[grain, 0] - shape[i, 0], grains[grain, 1] - shape[i, 1], grains[grain, 2] - shape[i, 2]
        along = x * shape[i, 6] + y * shape[i, 7] + z * shape[i, 8]
        off_line = np.sqrt(max(x * x + y * y + z * z - along * along, 0.0))
        off_plane = abs(x * shape[i, 9] + y * shape[i, 10] + z * shape[i, 11])
        length = shape[i, 3] + floor
        out[row, at] = size / (length + size)
        out[row, at + 1], out[row, at + 2] = shape[i, 4] / length, np.sqrt(shape[i, 5] / length)
        out[row, at + 3], out[row, at + 4] = abs(shape[i, 8]), abs(shape[i, 11])
        out[row, at + 5] = off_line / (off_line + shape[i, 4] + floor)
        out[row, at + 6] = off_plane / (off_plane + shape[i, 5] + floor)
        out[row, at + 7], out[row, at + 8] = (
            abs(_dot(shape, i, 6, other, j, 6)),
            abs(_dot(shape, i, 9, other, j, 9)),
        )
        for c in range(_SHAPE_COLUMNS - _WEIGHT):
            out[row, at + 9 + c] = shape[i, _WEIGHT + c]
