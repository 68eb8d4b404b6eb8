"""Strips of walls and fences, and the corners of buildings, which can pass for stems."""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.stand.sections import CELL, Section, SectionFinder
from arboris.stand.tracks import STEP

#: A wall is at least this many metres wide, and this many times as wide as thick. Half a stem is twice as wide.
_FLAT_WIDTH, _FLATNESS = 0.5, 6.0
#: Fewer cells can face one way by chance.
_LEAST_CORNER = 30


def is_wall(finder: SectionFinder, trunk: list[Section]) -> bool:
    """Whether a plane explains the cells about most of a trunk: it is then a strip of a wall or a fence."""

    def is_flat(section: Section) -> bool:
        cells = finder.cells[finder.inside(section._replace(radius=section.radius + _FLAT_WIDTH), STEP)]
        if len(cells) < _FLAT_WIDTH / CELL:
            return False
        if section.radius > _FLAT_WIDTH / 2 and _is_corner(cells):
            return True
        around = cells[:, :2] - cells[:, :2].mean(axis=0)
        across, along = (around @ np.linalg.eigh(around.T @ around)[1]).T
        unbroken = np.diff(np.sort(along)).max() < 2 * CELL
        return bool(unbroken and np.ptp(along) > _FLAT_WIDTH and np.std(across) < np.std(along) / _FLATNESS)

    return bool(np.mean([is_flat(section) for section in trunk[:: len(trunk) // 5 + 1]]) > 0.5)


def _is_corner(cells: Floats) -> bool:
    """Whether the cells' surfaces are upright, and either parallel or at right angles to each other."""
    normal = local_shape(cells, PointIndex(cells).nearest(cells, min(len(cells), 10))[1]).normal
    return len(cells) > _LEAST_CORNER and bool(abs(np.mean((normal[:, 0] + 1j * normal[:, 1]) ** 4)) > 2 / 3)
