"""The shape of a point's neighbourhood, by principal components."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import inlined, kernel


@dataclass(frozen=True)
class LocalShape:
    #: Variances along the three principal directions, largest first.
    variance: Floats
    #: Unit vectors of the largest and of the smallest variance, of either sign.
    direction: Floats
    normal: Floats


def local_shape(xyz: Floats, neighbours: Ints) -> LocalShape:
    """The shape of the points that each row of `neighbours` lists; -1 marks an empty place."""
    return LocalShape(*_local_shape(xyz, neighbours))


@kernel
def _local_shape(xyz: Floats, neighbours: Ints) -> tuple[Floats, Floats, Floats]:
    n = len(neighbours)
    variance, direction, normal = np.zeros((n, 3)), np.zeros((n, 3)), np.zeros((n, 3))
    for i in range(n):
        count = sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
        base = max(neighbours[i, 0], 0)
        for j in neighbours[i]:
            if j >= 0:
                x, y, z = xyz[j, 0] - xyz[base, 0], xyz[j, 1] - xyz[base, 1], xyz[j, 2] - xyz[base, 2]
                count, sx, sy, sz = count + 1, sx + x, sy + y, sz + z
                xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
        w = 1 / max(count, 1.0)
        sx, sy, sz = sx * w, sy * w, sz * w
        matrix = (
            xx * w - sx * sx,
            xy * w - sx * sy,
            xz * w - sx * sz,
            yy * w - sy * sy,
            yz * w - sy * sz,
            zz * w - sz * sz,
        )
        variance[i, 0], variance[i, 1], variance[i, 2] = eigenvalues(matrix)
        direction[i, 0], direction[i, 1], direction[i, 2] = eigenvector(matrix, variance[i, 0])
        normal[i, 0], normal[i, 1], normal[i, 2] = eigenvector(matrix, variance[i, 2])
    return variance, direction, normal


@inlined
def eigenvalues(matrix: tuple[float, ...]) -> tuple[float, float, float]:
    """Of a covariance given as (xx, xy, xz, yy, yz, zz), largest first, by the trigonometric solution of the cubic."""
    xx, xy, xz, yy, yz, zz = matrix
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = np.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
    if spread < 1e-30:
        return mean, mean, mean
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    cosine = _cosine_of_third(min(max(determinant / (2 * spread**3), -1.0), 1.0))
    large, small = mean + 2 * spread * cosine, mean - spread * (cosine + np.sqrt(3 * max(1 - cosine * cosine, 0.0)))
    return large, max(3 * mean - large - small, 0.0), max(small, 0.0)


@inlined
def _cosine_of_third(cosine: float) -> float:
    """``cos(arccos(cosine) / 3)`` to the last digit, by two of Newton's steps, which is quicker than that formula."""
    half = np.sqrt((1 + cosine) / 2)
    third = 0.5 + half * (0.5665 - 0.0665 * half)
    for _ in range(2):
        root = np.sqrt(2 * third + 2)
        third -= ((2 * third - 1) * root - 2 * half) * root / (6 * third + 3)
    return third


@inlined
def eigenvector(matrix: tuple[float, ...], value: float) -> tuple[float, float, float]:
    """The unit vector of an eigenvalue; the vertical where the matrix leaves it undetermined."""
    xx, xy, xz, yy, yz, zz = matrix
    a, b, c = xx - value, yy - value, zz - value
    best, x, y, z = 1e-60, 0.0, 0.0, 1e-30
    for u, v, w in (
        (xy * yz - xz * b, xz * xy - a * yz, a * b - xy * xy),
        (xy * c - xz * yz, xz * xz - a * c, a * yz - xy * xz),
        (b * c - yz * yz, yz * xz - xy * c, xy * yz - b * xz),
    ):
        if u * u + v * v + w * w > best:
            best, x, y, z = u * u + v * v + w * w, u, v, w
    norm = np.sqrt(best)
    return x / norm, y / norm, z / norm
