"""The ground of a cloud: from the file's class, from the points, or found to be absent."""

from dataclasses import dataclass, replace

import numpy as np

from arboris.arrays import SD_PER_MEDIAN, Floats, Mask
from arboris.stand.cloth import drape, lay_grid, lowest_points
from arboris.stand.echoes import find_echoes
from arboris.stand.terrain import Terrain

#: The cloth's mesh in metres: that of Wang et al. 2024, and the coarser ones that sparse scans need.
_CELLS = (0.5, 1.0, 2.0, 4.0)
#: The ground's points scatter no farther above their lowest ones; what is higher is grass and weeds.
_THICKEST = 0.15
#: The least height in metres to which points count as ground: litter, and ruts finer than the mesh.
_LEAST_BAND = 0.05
#: There is ground if the cloth touches this share of the occupied squares,
_TOUCHED_SHARE = 0.4
#: or this share with nothing standing on it. The feet of cut-out trees have their stems on them.
_BARE_SHARE = 0.04
#: Fewer squares may be the rim of one butt, and are ground only if they hold far more points than the layer above.
_LEAST_SQUARES = 16
#: Even under a closed canopy, most squares of this many metres have some ground in them.
_BLOCK = 5.0


@dataclass(frozen=True)
class Ground:
    terrain: Terrain
    #: Points up to this height above the terrain are ground; 0 where none was seen.
    band: float
    #: Whether it is the file's own class, which is taken as it is.
    given: bool = False

    def holds(self, xyz: Floats) -> Mask:
        """Which points lie on the ground or under it."""
        return self.terrain.above(xyz) <= self.band if self.band else np.zeros(len(xyz), bool)


def ground_from_class(xyz: Floats, classified: Floats) -> Ground:
    """The ground under `xyz` through points that are known to lie on it."""
    grid = lay_grid(xyz, _cell_size(xyz))
    terrain = Terrain.through(classified, grid.corner, grid.cell, grid.z.shape)
    band = float(np.clip(3 * np.median(np.abs(terrain.above(classified))), _LEAST_BAND, _THICKEST))
    return Ground(terrain, band, given=True)


def is_credible(ground: Ground, xyz: Floats) -> bool:
    """False for a class 2 that means something else, such as leaves, or that covers only some tiles of a survey."""
    terrain = ground.terrain
    lowest = lowest_points(xyz, terrain, _BLOCK)[1]
    nodes = np.argwhere(terrain.seen) * terrain.cell + terrain.corner
    classified = lowest_points(np.c_[nodes, np.zeros(len(nodes))], terrain, _BLOCK)[0] >= 0
    return bool(np.mean((classified & (lowest > -1))[lowest < np.inf]) > 0.7)


def find_ground(xyz: Floats, cell: float | None = None, present: bool | None = None) -> Ground:
    """The ground under a thinned cloud without strays. Where it has none, the unseen surface under its lowest parts.

    Unless told, the mesh follows the density of the points, and they show whether any ground is `present`.
    """
    grid = lay_grid(xyz, cell or _cell_size(xyz))
    xyz = xyz[~find_echoes(xyz, grid)]
    terrain = drape(xyz, grid)
    height = terrain.above(xyz)
    if not (_is_sheet(xyz, height, terrain) if present is None else present):
        return Ground(replace(terrain, seen=np.zeros_like(terrain.seen)), 0.0)
    # The cloth lies under the scanner's noise. The ground is the densest layer above it, and its scatter is taken from
    # that layer's underside, where no grass grows.
    counts, edges = np.histogram(height, np.arange(-0.05, _THICKEST, 0.01))
    counts = np.convolve(counts, [1, 2, 1], "same")
    layer = edges[np.argmax(counts >= 0.9 * counts.max())] + 0.005
    under = layer - height[(height < layer) & (height > -_THICKEST)]
    scatter = max(SD_PER_MEDIAN * float(np.median(under)), 0.005) if len(under) else 0.005
    on = np.abs(height - layer) < 2.5 * scatter
    if on.any():
        terrain = Terrain.through(xyz[on], terrain.corner, terrain.cell, terrain.z.shape)
    return Ground(terrain, float(np.clip(4 * scatter, _LEAST_BAND, 2 * _THICKEST)))


def _cell_size(xyz: Floats) -> float:
    def occupied(cell: float) -> int:
        grid = lay_grid(xyz, cell)
        return int((lowest_points(xyz, grid, grid.cell)[0] >= 0).sum())

    # Squares that hold a point or two seldom hold one of the ground.
    return next((cell for cell in _CELLS if len(xyz) >= 4 * occupied(cell)), _CELLS[-1])


def _is_sheet(xyz: Floats, height: Floats, terrain: Terrain) -> bool:
    def squares(chosen: Mask) -> Mask:
        return lowest_points(xyz[chosen], terrain, terrain.cell)[0] >= 0

    occupied = squares(height < np.inf).sum()
    touched = squares(np.abs(height) < 0.2 * terrain.cell)
    if touched.sum() < _LEAST_SQUARES:
        return bool(np.sum(np.abs(height) < 0.1) > 2.5 * np.sum(np.abs(height - 0.3) < 0.1))
    bare = touched & ~squares((height > 0.5) & (height < 1.5))
    return bool(touched.sum() >= _TOUCHED_SHARE * occupied or bare.sum() >= _BARE_SHARE * occupied)
