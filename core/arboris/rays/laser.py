"""Laser pulses and their returns. A beam is a bundle of rays within its cone (Côté et al. 2009, section 3)."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.rays.bodies import MATERIAL, Body
from arboris.rays.directions import GOLDEN_ANGLE, crosswise

#: Hits less than this many metres behind an echo's start merge with it, as with a pulse of about a nanosecond.
_RANGE_RESOLUTION = 0.15


@dataclass(frozen=True)
class Beam:
    #: The cone's full angle in radians, and its width in metres where it leaves the scanner.
    divergence: float = 0.0
    diameter: float = 0.0
    sub_rays: int = 1
    #: Standard deviation of the range, in metres.
    noise: float = 0.0
    returns: int = 1
    #: Of soil, wood and leaves.
    reflectance: tuple[float, float, float] = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Returns:
    xyz: Floats
    #: As a share of what a white wall, met squarely, sends back.
    intensity: Floats
    labels: Ints
    #: Counted from 1, and out of how many of the same pulse.
    number: Ints
    total: Ints

    @classmethod
    def joined(cls, parts: list["Returns"]) -> "Returns":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__))


def fire(body: Body, pulses: Floats, beam: Beam, rng: np.random.Generator) -> Returns:
    """The returns in the order of the pulses. As in a real scanner each lies on its beam's axis, whatever part of the
    beam was hit, and takes the labels of the hit nearest to its range.
    """
    rays = _sub_rays(pulses, beam)
    hits = body.cast(rays, np.full(len(rays), np.inf))
    met = np.flatnonzero(np.isfinite(hits.distance))
    met = met[np.lexsort((hits.distance[met], met // beam.sub_rays))]
    pulse, distance, labels = met // beam.sub_rays, hits.distance[met], hits.labels[met]
    energy = np.array(beam.reflectance)[labels[:, MATERIAL]] * np.abs((hits.normal[met] * rays[met, 3:]).sum(axis=1))
    number = np.zeros(len(met), np.int64)
    for echo in range(1, beam.returns + 1):
        left = np.flatnonzero(number == 0)
        start = distance[left[np.searchsorted(pulse[left], pulse[left])]]
        number[left[distance[left] < start + _RANGE_RESOLUTION]] = echo
    kept = number > 0
    pulse, distance, labels, energy, number = pulse[kept], distance[kept], labels[kept], energy[kept], number[kept]
    opens = np.diff(pulse * beam.returns + number, prepend=-1) > 0
    echo_of, first = np.cumsum(opens) - 1, np.flatnonzero(opens)
    ranges = np.bincount(echo_of, distance * (energy + 1e-9)) / np.bincount(echo_of, energy + 1e-9)
    nearest = np.lexsort((np.abs(distance - ranges[echo_of]), echo_of))[first]
    pulse, ranges = pulse[first], ranges + rng.normal(0, beam.noise, len(first))
    xyz = pulses[pulse, :3] + ranges[:, None] * pulses[pulse, 3:]
    intensity = np.bincount(echo_of, energy) / beam.sub_rays
    total = np.bincount(pulse)[pulse]
    return Returns(
        xyz, intensity.astype(np.float32), labels[nearest], number[first].astype(np.uint8), total.astype(np.uint8)
    )


def _sub_rays(pulses: Floats, beam: Beam) -> Floats:
    if beam.sub_rays == 1:
        return pulses
    spot = np.sqrt((np.arange(beam.sub_rays) + 0.5) / beam.sub_rays) * np.exp(
        1j * GOLDEN_ANGLE * np.arange(beam.sub_rays)
    )
    spot -= spot.mean()
    # Each ray mixes the pulse's origin, its heading and two vectors across it, in shares that all pulses have alike.
    slope, one, zero = spot * np.tan(beam.divergence / 2), np.ones(len(spot)), np.zeros(len(spot))
    origin = np.column_stack([one, zero, spot.real * beam.diameter / 2, spot.imag * beam.diameter / 2])
    heading = np.column_stack([zero, one, slope.real, slope.imag]) / np.hypot(1, np.abs(slope))[:, None]
    shares = np.kron(np.stack([origin, heading], axis=1).reshape(-1, 4), np.eye(3))
    return (np.hstack([pulses, *crosswise(pulses[:, 3:])]) @ shares.T).reshape(-1, 6)
