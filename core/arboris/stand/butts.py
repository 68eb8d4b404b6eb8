"""The stems of a scan that ends too low for them to be tracked."""

from math import hypot

import numpy as np

from arboris.arrays import Floats
from arboris.stand.bare import HIGH, LOW
from arboris.stand.ceiling import Ceiling
from arboris.stand.sections import Section, SectionFinder
from arboris.stand.seeds import find_seeds
from arboris.stand.terrain import Terrain

#: A stem among ivy or low branches has this contrast and evidence. A shrub's contrast is about 0.4 at best.
_CONTRAST, _EVIDENCE = 0.6, 3.0
#: A short stem within this many metres of one that is as many metres taller is its stake or its sucker.
_BESIDE = 1.0
#: A gap of this many metres parts two pieces of wood.
_BREAK = 0.2


def find_butts(
    finder: SectionFinder, bare: list[Section], trunks: list[list[Section]], terrain: Terrain, ceiling: Ceiling
) -> list[Section]:
    """A section at breast height for each stem that is none of the `trunks` and goes up to about the scan's end."""
    if not ceiling.is_low_anywhere():
        return []
    cells = finder.cells
    seeds: Floats = find_seeds(cells, terrain.above(cells), np.ones(len(cells)), [LOW], HIGH - LOW)
    seeds[:, 2] += terrain.height_at(seeds)
    searched = [finder.search_about(x, y, z, HIGH - LOW) for x, y, z in seeds.tolist() if ceiling.is_low((x, y))]
    clear = [section for section in searched if section.contrast > _CONTRAST and section.evidence > _EVIDENCE]
    butts: list[Section] = []
    for section in bare + sorted(clear, key=lambda section: -section.evidence):
        if not ceiling.is_low(section.middle):
            continue
        top = _end_of(finder, section)
        others = [trunk[0] for trunk in trunks] + butts
        if section in bare:
            is_free = all(_gap(section, other) > -section.radius for other in others)
        else:
            is_free = all(_gap(section, other) > _BREAK for other in others + bare)
        is_free &= all(_gap(section, trunk[0]) > _BESIDE for trunk in trunks if trunk[-1].z > top.z + _BESIDE)
        if is_free and ceiling.is_reached(section.middle, terrain.above(np.array([top.middle]))[0]):
            butts.append(section)
    return butts


def _end_of(finder: SectionFinder, section: Section) -> Section:
    """The section, continued up to the first gap in its wood."""
    z = np.sort(np.r_[section.z, finder.cells[finder.inside(section, 4 * HIGH), 2].clip(section.z), np.inf])
    return section.at(z[np.argmax(np.diff(z) > _BREAK)])


def _gap(section: Section, other: Section) -> float:
    """The distance between their walls, at the first one's height."""
    beside = other.at(section.z)
    return hypot(section.x - beside.x, section.y - beside.y) - section.radius - beside.radius
