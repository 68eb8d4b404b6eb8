"""Hemispherical pictures, and the gap fraction and leaf area index read from them (Côté et al. 2009, 4.2)."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats
from arboris.rays.bodies import Body
from arboris.rays.directions import direction
from arboris.work import Work

RING_DEG = 5
#: The rings up to here count for the leaf area index; lower ones look out of a plot, or see no sky at all.
LAI_ZENITH_DEG = 60
SKY, CANOPY, RIM = 255, 0, 128
#: Rays that are cast at once, which bounds the memory.
_RAYS = 1 << 17


@dataclass(frozen=True)
class Photo:
    #: Equiangular, as seen from below: north is up and east is left.
    picture: np.ndarray
    #: Of each ring from the zenith down, by solid angle.
    gap_fraction: Floats

    @property
    def openness(self) -> float:
        """The share of the hemisphere that is sky."""
        return float(self.gap_fraction @ -np.diff(np.cos(_ring_edges())))

    @property
    def effective_lai(self) -> float | None:
        """Twice the mean of -ln(gap fraction) cos(zenith) over the solid angle; None if a ring shows no sky."""
        edges = _ring_edges()[: LAI_ZENITH_DEG // RING_DEG + 1]
        gaps, cosine = self.gap_fraction[: len(edges) - 1], np.cos(edges)
        if not gaps.all():
            return None
        return float(np.average(-np.log(gaps) * (cosine[1:] + cosine[:-1]), weights=-np.diff(cosine))) + 0.0


def photograph(body: Body, camera: Floats, pixels: int, work: Work) -> Photo:
    """One ray through the middle of each pixel."""
    across = 90 * (1 - (2 * np.arange(pixels) + 1) / pixels)
    zenith = np.hypot(across[:, None], across)
    inside = zenith < 90
    zenith, azimuth = zenith[inside], np.degrees(np.arctan2(across, across[:, None]))[inside]

    def sees_sky(start: int) -> np.ndarray:
        heading = direction(zenith[start : start + _RAYS], azimuth[start : start + _RAYS])
        return ~body.blocks(np.hstack([np.broadcast_to(camera, heading.shape), heading]))

    sky = np.concatenate(work.map(sees_sky, range(0, len(zenith), _RAYS)))
    picture = np.full((pixels, pixels), RIM, np.uint8)
    picture[inside] = np.where(sky, SKY, CANOPY)
    ring, solid_angle = (zenith // RING_DEG).astype(int), np.sinc(zenith / 180)
    return Photo(picture, np.bincount(ring, solid_angle * sky) / np.bincount(ring, solid_angle))


def _ring_edges() -> Floats:
    return np.radians(np.arange(0, 91, RING_DEG))
