"""The height of the ground at any place."""

from dataclasses import dataclass, replace

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.kernel import inlined, kernel

#: The weight, in points, with which a node holds to the coarser surface.
_DAMPING = 0.3


@dataclass(frozen=True)
class Terrain:
    """Heights on a grid whose node ``[i, j]`` lies at ``corner + cell * (i, j)``, in local metres."""

    corner: Floats
    cell: float
    z: Floats
    #: The nodes that have ground points of their own. The others are interpolated, or drawn through the stems' feet.
    seen: Mask

    @classmethod
    def level(cls, z: float) -> "Terrain":
        """Level ground that was not seen."""
        return cls(np.zeros(2), 1.0, np.full((2, 2), float(z)), np.zeros((2, 2), bool))

    @classmethod
    def through(cls, points: Floats, corner: Floats, cell: float, shape: tuple[int, ...]) -> "Terrain":
        """A smooth surface through points of the ground, which keeps their slope over gaps and beyond their edge.

        A plane comes first; grids of halving cells then each take up what the coarser ones left.
        """
        middle = points.mean(axis=0)
        offset = points - middle
        # The ridge levels the plane in any direction in which the points do not spread.
        slope = np.linalg.solve(offset[:, :2].T @ offset[:, :2] + cell**2 * np.eye(2), offset[:, :2].T @ offset[:, 2])
        x, y = (corner[d] + cell * np.arange(shape[d]) - middle[d] for d in range(2))
        place = (points[:, :2] - corner) / cell
        z = _approximate(place, offset[:, 2] - offset[:, :2] @ slope, shape[0], shape[1])
        seen = np.zeros(shape, bool)
        seen[tuple(np.clip(np.rint(place).astype(int), 0, np.array(shape) - 1).T)] = True
        return cls(corner, cell, z + middle[2] + slope[0] * x[:, None] + slope[1] * y, seen)

    @property
    def ground_seen(self) -> bool:
        return bool(self.seen.any())

    def height_at(self, places: Floats) -> Floats:
        """The ground's z under (n, 2) or (n, 3) places. Beyond the grid, its edge's height holds.

        >>> Terrain(np.zeros(2), 1.0, np.array([[0.0, 0], [2, 2]]), np.ones((2, 2), bool)).height_at([[0.25, 0.5]])
        array([0.5])
        """
        places = np.ascontiguousarray(places, np.float64)
        return _bilinear(np.ascontiguousarray(self.z), self.corner[0], self.corner[1], float(self.cell), places)

    def moved_to(self, points: Floats) -> "Terrain":
        """The same surface, but through these points: only the four nodes about each of them move."""
        first = np.clip((points[:, :2] - self.corner) // self.cell, 0, np.array(self.z.shape) - 2).astype(int)
        nodes = tuple((first[:, None] + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])).reshape(-1, 2).T)
        z, users = self.z.copy(), np.zeros(self.z.shape)
        np.add.at(users, nodes, 1)
        np.add.at(z, nodes, np.repeat(self.above(points), 4) / users[nodes])
        return replace(self, z=z)

    def shifted(self, by: Floats) -> "Terrain":
        return replace(self, corner=self.corner + by[:2], z=self.z + by[2])

    def above(self, xyz: Floats) -> Floats:
        """The points' heights above the ground."""
        return xyz[:, 2] - self.height_at(xyz)


@kernel
def _bilinear(z: Floats, x0: float, y0: float, cell: float, places: Floats) -> Floats:
    height = np.empty(len(places))
    for p in range(len(places)):
        height[p] = _sample(z, (places[p, 0] - x0) / cell, (places[p, 1] - y0) / cell)
    return height


@inlined
def _locate(z: Floats, u: float, v: float) -> tuple[int, int, float, float]:
    u, v = min(max(u, 0.0), z.shape[0] - 1.0), min(max(v, 0.0), z.shape[1] - 1.0)
    i, j = min(int(u), z.shape[0] - 2), min(int(v), z.shape[1] - 2)
    return i, j, u - i, v - j


@inlined
def _sample(z: Floats, u: float, v: float) -> float:
    i, j, u, v = _locate(z, u, v)
    return (1 - u) * ((1 - v) * z[i, j] + v * z[i, j + 1]) + u * ((1 - v) * z[i + 1, j] + v * z[i + 1, j + 1])


@kernel
def _approximate(place: Floats, value: Floats, rows: int, columns: int) -> Floats:
    step = 1
    while 2 * step < max(rows, columns):
        step *= 2
    z = np.zeros((2, 2))
    while step:
        coarse, z = z, np.empty(((rows + step - 2) // step + 1, (columns + step - 2) // step + 1))
        for i in range(z.shape[0]):
            for j in range(z.shape[1]):
                z[i, j] = _sample(coarse, i / 2, j / 2)
        for _ in range(3 if step > 1 else 1):
            total, weight = np.zeros(z.shape), np.zeros(z.shape)
            for p in range(len(place)):
                rest = value[p] - _sample(z, place[p, 0] / step, place[p, 1] / step)
                i, j, u, v = _locate(z, place[p, 0] / step, place[p, 1] / step)
                for a in range(2):
                    for b in range(2):
                        share = (u if a else 1 - u) * (v if b else 1 - v)
                        total[i + a, j + b] += share * rest
                        weight[i + a, j + b] += share
            for i in range(z.shape[0]):
                for j in range(z.shape[1]):
                    z[i, j] += total[i, j] / (weight[i, j] + _DAMPING)
        step //= 2
    return z
