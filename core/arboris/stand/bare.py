"""Stems that stand bare about breast height: pieces of the cloud that are a cylinder and nothing else.

The matched filter tries only usual leans and girths, and can wrap several thin stems in one wide section. A bare stem
needs no search, so it is found at any lean and girth, however near its neighbours and however soon the scan ends.
"""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.graphs import components, neighbour_links
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_rows
from arboris.stand.section_search import GIANT_RADIUS, WINDTHROWN_SLOPE
from arboris.stand.sections import Section

#: The heights over the ground, in metres, between which a stem must be bare, and the share of them that it must span.
LOW, HIGH, _SPAN = 0.7, 1.9, 0.85
#: Cells on one piece of bark are no farther apart, in metres.
_TOUCH = 0.13
#: Under this radius in metres, cells are too coarse to show a ring.
_THIN = 0.05
#: Nine tenths of the cells lie within so many metres, and this share of the radius, of the wall.
_ROUGH, _FLUTED = 0.025, 0.08
#: The mean of the directions from the axis to the wall is this long on an arc of about 110 degrees.
_ONE_SIDED = 0.86


def find_bare_stems(cells: Floats, height: Floats) -> list[Section]:
    """A section at about breast height for each. `height` is that of the cells over the ground."""
    slab = np.flatnonzero((height > LOW) & (height < HIGH))
    if len(slab) < 2:
        return []
    piece = components(len(slab), neighbour_links(*PointIndex(cells[slab]).neighbours(6, _TOUCH)))
    lowest, highest = np.full(piece.max() + 1, HIGH), np.full(piece.max() + 1, LOW)
    np.minimum.at(lowest, piece, height[slab])
    np.maximum.at(highest, piece, height[slab])
    spans = highest - lowest > _SPAN * (HIGH - LOW)
    pieces = group_rows(np.where(spans, np.cumsum(spans) - 1, -1)[piece], int(spans.sum()))
    return [section for rows in pieces if (section := _as_cylinder(cells[slab[rows]]))]


def _as_cylinder(xyz: Floats) -> Section | None:
    middle = xyz.mean(axis=0)
    offset = xyz - middle
    longest = np.linalg.eigh(offset.T @ offset)[1][:, -1]
    # A slender piece is longest along its axis. A stout one is not, but leans little.
    for axis in (longest, np.array([0.0, 0.0, 1.0])):
        if np.hypot(*axis[:2]) < WINDTHROWN_SLOPE * abs(axis[2]) and (section := _fit(offset, axis)):
            return section._replace(x=section.x + middle[0], y=section.y + middle[1], z=section.z + middle[2])
    return None


def _fit(offset: Floats, axis: Floats) -> Section | None:
    """The cylinder about a rough axis through zero, if the cells lie on it and go round it."""
    frame = np.linalg.svd(axis[None])[2][::-1]
    u, v, w = frame @ offset.T
    shift, tilt, radius = np.zeros(2), np.zeros(2), float(np.sqrt(np.mean(u * u + v * v)))
    if radius > _THIN:
        # A circle whose centre and radius change evenly along the axis is linear in these terms.
        terms = np.c_[2 * u, 2 * v, 2 * u * w, 2 * v * w, np.ones(len(w)), w, w * w]
        shift, tilt = np.linalg.lstsq(terms, u * u + v * v)[0][:4].reshape(2, 2)
        outward = np.c_[u, v] - shift - w[:, None] * tilt
        distance = np.hypot(*outward.T)
        radius = float(np.median(distance))
        rough = np.quantile(np.abs(distance - radius), 0.9) > _ROUGH + _FLUTED * radius
        if rough or radius > GIANT_RADIUS or np.hypot(*outward.mean(axis=0)) > _ONE_SIDED * radius:
            return None
    (x, y, z), heading = np.r_[shift, 0] @ frame, np.r_[tilt, 1] @ frame
    if np.hypot(*heading[:2]) > WINDTHROWN_SLOPE * abs(heading[2]):
        return None
    return Section(x, y, z, heading[0] / heading[2], heading[1] / heading[2], max(radius, _THIN / 2))
