"""The height of the ground at any place."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.kernel import kernel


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

    def above(self, xyz: Floats) -> Floats:
        """The points' heights above the ground."""
        return xyz[:, 2] - self.height_at(xyz)


@kernel
def _bilinear(z: Floats, x0: float, y0: float, cell: float, places: Floats) -> Floats:
    height = np.empty(len(places))
    for p in range(len(places)):
        u = min(max((places[p, 0] - x0) / cell, 0.0), z.shape[0] - 1.0)
        v = min(max((places[p, 1] - y0) / cell, 0.0), z.shape[1] - 1.0)
        i, j = min(int(u), z.shape[0] - 2), min(int(v), z.shape[1] - 2)
        u, v = u - i, v - j
        height[p] = (1 - u) * ((1 - v) * z[i, j] + v * z[i, j + 1]) + u * ((1 - v) * z[i + 1, j] + v * z[i + 1, j + 1])
    return height
