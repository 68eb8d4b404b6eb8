"""Strips of walls and fences, and the corners of buildings and their pipes, which can pass for stems."""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.stand.faces import Face, find_face
from arboris.stand.sections import CELL, Section, SectionFinder
from arboris.stand.tracks import STEP

#: A wall is at least this many metres wide, and this many times as wide as thick. Half a stem is twice as wide.
_FLAT_WIDTH, _FLATNESS = 0.5, 6.0
#: Fewer cells can face one way by chance.
_LEAST_CORNER = 30
#: A wall is sought within this many metres of a trunk, and its cells lie within this many of its plane.
_BESIDE, _ROUGH = 1.0, 0.05
#: It goes on for this many metres without a gap, as a row of stems does not.
_UNBROKEN = 1.2
#: A gap is wider than this many metres, and this many times the mean spacing, which scattered cells seldom leave.
_GAP, _GAP_IN_SPACINGS = 1.25 * CELL, 6.0
#: It has this many times more cells than the two layers next to it, as no foliage has.
_STANDS_OUT = 3.0
#: In metres: a pipe has at most this radius, runs this near to its wall, and keeps its distance to within this.
_PIPE, _BRACKET, _PARALLEL = 0.1, 0.6, 0.02
#: Its upper half is as thick as its lower to within the first share. Sills and brackets add the second to its cells.
_EVEN, _FITTINGS = 0.15, 0.25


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

    if np.mean([is_flat(section) for section in _some(trunk)]) > 0.5:
        return True
    # Pipes and sills spoil the flatness about a strip, and in a sparse scan it has gaps.
    wall = wall_beside(finder, trunk)
    return wall is not None and bool(np.mean(np.abs(wall.off(_cells_of(finder, trunk))) < _ROUGH) > 2 / 3)


def wall_beside(finder: SectionFinder, trunk: list[Section]) -> Face | None:
    """The wall that runs through or beside most of a trunk's length."""
    about = [
        finder.cells[finder.inside(section._replace(radius=section.radius + _BESIDE), 2 * STEP)]
        for section in _some(trunk)
    ]
    if not (face := find_face(np.vstack(about), _ROUGH)):
        return None

    def is_filled(cells: Floats) -> bool:
        off = np.abs(face.off(cells))
        along = np.sort(face.along(cells[off < _ROUGH]))
        if len(along) < max(_UNBROKEN / _GAP, _STANDS_OUT * np.sum((off > _ROUGH) & (off < 2 * _ROUGH))):
            return False
        gaps = np.diff(along)
        stretches = np.split(along, 1 + np.flatnonzero(gaps > max(_GAP, _GAP_IN_SPACINGS * gaps.mean())))
        return bool(max(np.ptp(stretch) for stretch in stretches) > _UNBROKEN)

    return face if np.mean([is_filled(cells) for cells in about]) > 0.5 else None


def is_pipe(finder: SectionFinder, trunk: list[Section], wall: Face) -> bool:
    """Whether what a trunk holds besides the wall is thin, even and bare, and runs plumb along that wall."""
    cells = _cells_of(finder, trunk)
    cells = cells[np.abs(wall.off(cells)) > _ROUGH]
    if len(cells) < 2 * len(trunk):
        return False
    plan = np.c_[wall.off(cells), wall.along(cells)]
    middle = np.median(plan, axis=0)
    lower, upper = np.array_split(plan[np.argsort(cells[:, 2])], 2)
    # Without its end, where the gutter is.
    about = _cells_of(finder, [section._replace(radius=_BESIDE) for section in trunk[:-2]])
    return bool(
        abs(middle[0]) < _BRACKET
        and np.quantile(np.hypot(*(plan - middle).T), 0.9) < _PIPE
        and np.hypot(*(upper.mean(axis=0) - lower.mean(axis=0))) < _PARALLEL
        and np.linalg.norm(upper.std(axis=0)) > (1 - _EVEN) * np.linalg.norm(lower.std(axis=0))
        and np.sum(np.abs(wall.off(about)) > 2 * _ROUGH) < (1 + _FITTINGS) * len(cells)
    )


def _some(trunk: list[Section]) -> list[Section]:
    return trunk[:: len(trunk) // 5 + 1]


def _cells_of(finder: SectionFinder, trunk: list[Section]) -> Floats:
    return finder.cells[np.concatenate([finder.inside(section, STEP) for section in trunk])]


def _is_corner(cells: Floats) -> bool:
    """Whether the cells' surfaces are upright, and either parallel or at right angles to each other."""
    normal = local_shape(cells, PointIndex(cells).nearest(cells, min(len(cells), 10))[1]).normal
    return len(cells) > _LEAST_CORNER and bool(abs(np.mean((normal[:, 0] + 1j * normal[:, 1]) ** 4)) > 2 / 3)
