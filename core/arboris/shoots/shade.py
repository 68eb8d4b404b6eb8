"""The voxel light model that says where a crown has light for more foliage (Côté et al. 2009, 2.2, equation 3)."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.kernel import kernel
from arboris.rays.grid import first_cell

#: The side of the paper's voxels, in metres.
VOXEL = 0.3
#: A shoot needs gaps towards this many of the nine sources.
_GAPS_NEEDED = 6


@dataclass(frozen=True)
class Shade:
    """Plant area density, in m² per m³, on a grid whose corner is the origin of `sources`."""

    low: Floats
    density: Floats
    sources: Floats

    @classmethod
    def around(cls, points: Floats) -> "Shade":
        """An empty grid. The paper does not place its sources: ours are a square of 3 by 3, as wide as the crown and
        half that far above it, so that the top is lit from up to 55° and the base from nearly overhead.
        """
        low, size = points.min(axis=0) - VOXEL, np.ptp(points, axis=0) + 2 * VOXEL
        x, y = np.meshgrid(np.linspace(0, size[0], 3), np.linspace(0, size[1], 3))
        sources = np.column_stack([x.ravel(), y.ravel(), np.full(9, size[2] + size[:2].mean() / 2)])
        return cls(low, np.zeros((size // VOXEL).astype(int) + 1), sources)

    def add(self, places: Floats, areas: Floats | float) -> None:
        """Areas are one-sided: half the surface of what is solid."""
        np.add.at(self.density, tuple(self._voxels(places).T), np.divide(areas, VOXEL**3))

    def admit(self, sites: Floats, area: float, rng: np.random.Generator) -> Mask:
        """Which sites in turn have the light for a shoot. Each that has shades the rest with its `area`."""
        chance = rng.random((len(sites), len(self.sources)))
        return _admit(self.density, self.sources, sites - self.low, self._voxels(sites), area / VOXEL**3, chance)

    def _voxels(self, places: Floats) -> Ints:
        return np.clip((places - self.low) // VOXEL, 0, np.array(self.density.shape) - 1).astype(np.int64)


@kernel
def _admit(density: Floats, sources: Floats, sites: Floats, voxels: Ints, added: float, chance: Floats) -> Mask:
    lit = np.zeros(len(sites), np.bool_)
    for i in range(len(sites)):
        gaps = 0
        for s in range(len(sources)):
            gaps += obstruction(density, sites[i], sources[s]) < chance[i, s]
        if gaps >= _GAPS_NEEDED:
            lit[i] = True
            density[voxels[i, 0], voxels[i, 1], voxels[i, 2]] += added
    return lit


@kernel
def obstruction(density: Floats, site: Floats, source: Floats) -> float:
    """The chance that the way from a site in the grid to a source above it is blocked, by Beer's law."""
    dx, dy, dz = source[0] - site[0], source[1] - site[1], source[2] - site[2]
    i, di, ti, si = first_cell(site[0], dx, 0.0, VOXEL)
    j, dj, tj, sj = first_cell(site[1], dy, 0.0, VOXEL)
    k, dk, tk, sk = first_cell(site[2], dz, 0.0, VOXEL)
    t = depth = 0.0
    while 0 <= i < density.shape[0] and 0 <= j < density.shape[1] and 0 <= k < density.shape[2]:
        until = min(ti, tj, tk)
        depth, t = depth + density[i, j, k] * (until - t), until
        if until == ti:
            i, ti = i + di, ti + si
        elif until == tj:
            j, tj = j + dj, tj + sj
        else:
            k, tk = k + dk, tk + sk
    return 1 - np.exp(-depth * np.sqrt(dx * dx + dy * dy + dz * dz) / 2)
