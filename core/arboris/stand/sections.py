"""Sections, the short cylinders of which a stem is made, and fitting them to the cells of a thinned cloud."""

import threading
from typing import NamedTuple

import numpy as np

from arboris.arrays import Ints
from arboris.geometry.balls import points_in_drum
from arboris.geometry.neighbours import PointIndex
from arboris.stand.section_evidence import wall_width
from arboris.stand.section_search import ANY_GIRTH, ANY_LEAN, NEAR, fit_section

#: The edge, in metres, of the cells to which a cloud is thinned: bark and twigs stay apart from what they touch.
CELL = 0.08
#: A section's length in metres: enough for a drone's few points, and short enough to be straight.
LENGTH = 2.4
#: The contrast that a thin section has at least where it lies on a wall.
_WORTH_WIDENING = 0.33


class Section(NamedTuple):
    x: float
    y: float
    z: float
    #: Metres along x and y for each metre upwards.
    slope_x: float
    slope_y: float
    radius: float
    #: How far the wall stands out of its surroundings, in standard deviations of evenly scattered points.
    evidence: float = 0.0
    #: The mean over the layers of 1 for a wall in empty space, 0 for no wall, and -1 for points only beside it.
    contrast: float = 0.0

    @property
    def middle(self) -> tuple[float, float, float]:
        return self.x, self.y, self.z

    @property
    def slope(self) -> tuple[float, float]:
        return self.slope_x, self.slope_y

    def at(self, z: float) -> "Section":
        """The same section, continued to another height."""
        rise = z - self.z
        return Section(
            self.x + rise * self.slope_x, self.y + rise * self.slope_y, z, self.slope_x, self.slope_y, self.radius
        )


class SectionFinder:
    """Fits sections to the cells of a thinned cloud."""

    def __init__(self, index: PointIndex, count: Ints) -> None:
        self._index, self.cells = index, index.xyz
        # Bark fills a cell with more points than foliage does, but so does nearness to the scanner.
        self._weight = np.sqrt(count)
        self._threads = threading.local()

    def search(self, x: float, y: float, z: float, length: float = LENGTH) -> Section:
        """The best section of any lean and size whose wall passes near a place."""
        thin = self._fit(Section(x, y, z, 0.0, 0.0, 0.04), ANY_LEAN, length)
        if thin.contrast < _WORTH_WIDENING:
            return thin
        # It may lie on the flank of a thick stem, along it or askew.
        sections = [thin, self.widen(thin, length)]
        if np.hypot(thin.slope_x, thin.slope_y) > 0.1 and 0.45 < sections[1].contrast < 0.85:
            sections.append(self.widen(thin._replace(slope_x=0.0, slope_y=0.0), length))
        return max(sections, key=lambda section: section.evidence)

    def search_about(self, x: float, y: float, z: float, length: float) -> Section:
        """As `search`, but slower, for the place may also lie in the hollow of a stem."""
        about = (self._fit(Section(x, y, z, 0.0, 0.0, radius), NEAR, length) for radius in (0.1, 0.2))
        return max(self.search(x, y, z, length), *about, key=lambda section: section.evidence)

    def widen(self, section: Section, length: float = LENGTH) -> Section:
        """The best wider section that has this one on its wall, if it is better."""
        return max(section, self._fit(section, ANY_GIRTH, length), key=lambda found: found.evidence)

    def follow(self, guess: Section, freedom: float) -> Section:
        """The best section that continues a stem, which may have strayed by about `freedom` metres from the guess."""
        return self._fit(guess, NEAR, LENGTH, freedom)

    def judge(self, section: Section) -> Section:
        """The section as it is, with its evidence and contrast."""
        return self._fit(section, NEAR, LENGTH, 0.0)

    def inside(self, section: Section, length: float) -> Ints:
        """The cells in a section of the given length and on its wall."""
        axis = np.array([section.slope_x, section.slope_y, 1.0])
        stretch = float(np.sqrt(axis @ axis))
        reach = section.radius + wall_width(section.radius)
        tree, found = self._index.tree, self._room()
        count = points_in_drum(tree, np.array(section.middle), axis / stretch, reach, stretch * length / 2, found)
        return found[:count].copy()

    def take(self, section: Section, length: float) -> None:
        """Keep a section's cells from supporting any other."""
        self._weight[self.inside(section, length)] = 0

    def _room(self) -> Ints:
        """Each thread's own place for the cells that a query finds."""
        if not hasattr(self._threads, "found"):
            self._threads.found = np.empty(len(self._weight), np.int64)
        return self._threads.found

    def _fit(self, guess: Section, scope: int, length: float, freedom: float = np.inf) -> Section:
        fit = fit_section(self._index.tree, self._weight, self._room(), np.array(guess), scope, length, freedom)
        return Section(*fit.tolist())
