"""The patterns in which scanners on tripods and on drones send their pulses at a box."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.angles import azimuth
from arboris.rays.bodies import Body
from arboris.rays.directions import direction
from arboris.rays.laser import Beam, Returns, fire
from arboris.work import Work

#: The greatest zenith angle of a scanner on a tripod, below which it would see its own legs.
_LOWEST_DEG = 150
#: How far a drone's scanner looks to each side.
_SWATH_DEG = 45
#: Rays that are cast at once, which bounds the memory.
_RAYS = 1 << 18


@dataclass(frozen=True)
class Sweep:
    """Fans of pulses. Each fan has its own origin, and its own level `heading`, from which the pulses tilt."""

    origin: Floats
    heading: Floats
    zenith_deg: Floats

    def __len__(self) -> int:
        return len(self.origin) * len(self.zenith_deg)

    def pulses(self, start: int, stop: int) -> Floats:
        fan, place = np.divmod(np.arange(start, min(stop, len(self))), len(self.zenith_deg))
        zenith = np.radians(self.zenith_deg)
        pulses = np.hstack([self.origin, self.heading]).take(fan, axis=0)
        pulses[:, 3:5] *= np.sin(zenith)[place, None]
        pulses[:, 5] = np.cos(zenith)[place]
        return pulses


def ring_of_stations(centre: Floats, distance: float, count: int) -> Floats:
    """The x and y of stations at equal angles about a point, the first to its north."""
    return centre[:2] + distance * direction(90, 360 * np.arange(count) / count)[:, :2]


def tripod_sweep(station: Floats, box: Floats, step_deg: float) -> Sweep:
    """The part of a full dome that can meet the box."""
    low, high = box - station
    corners = np.array([[x, y, 0] for x in (low[0], high[0]) for y in (low[1], high[1])])
    near, far = np.linalg.norm(np.clip(0, low[:2], high[:2])), np.linalg.norm(corners, axis=1).max()
    zenith = np.degrees(np.arctan2([near, far], np.array([[low[2]], [high[2]]])))
    ends = np.array([0, 360 - step_deg / 2])
    if near > 0:
        middle = azimuth(corners.mean(axis=0))
        ends = middle + (azimuth(corners) - middle + 180) % 360 - 180
    heading = direction(90, _multiples(step_deg, ends.min(), ends.max()))
    tilts = _multiples(step_deg, max(zenith.min(), step_deg), min(zenith.max(), _LOWEST_DEG))
    return Sweep(np.broadcast_to(station, heading.shape), heading, tilts)


def drone_sweeps(box: Floats, z: float, height: float, line_spacing: float, step_deg: float) -> list[Sweep]:
    """A grid of lines, flown at `z`, with fans across each that lie as far apart on the ground as their pulses do."""
    sweeps = []
    for along, across in ((0, 1), (1, 0)):
        stops = _multiples(height * np.radians(step_deg), box[0, along], box[1, along])
        lines = max(int(np.ceil((box[1, across] - box[0, across]) / line_spacing)), 2)
        for line in box[:, across].mean() + line_spacing * (np.arange(lines) - (lines - 1) / 2):
            origin = np.full((len(stops), 3), z)
            origin[:, along], origin[:, across] = stops, line
            tilt = np.clip(np.degrees(np.arctan2(box[:, across, None] - line, z - box[:, 2])), -_SWATH_DEG, _SWATH_DEG)
            heading = np.broadcast_to(np.eye(3)[across], origin.shape)
            sweeps.append(Sweep(origin, heading, 180 - _multiples(step_deg, tilt.min(), tilt.max())))
    return sweeps


def scan_body(
    body: Body, sweeps: Sequence[Sweep], beam: Beam, seed: Sequence[int], work: Work, stage: str | None = None
) -> tuple[Returns, Ints]:
    """All returns, and the sweep of each, counted from 1. At least one sweep must have pulses."""
    size = _RAYS // beam.sub_rays
    batches = [(number, start) for number, sweep in enumerate(sweeps) for start in range(0, len(sweep), size)]

    def run(batch: tuple[int, int]) -> Returns:
        number, start = batch
        return fire(body, sweeps[number].pulses(start, start + size), beam, np.random.default_rng([*seed, *batch]))

    parts = work.map(run, batches, stage)
    sweep = np.repeat(np.array([number + 1 for number, _ in batches], np.uint16), [len(part.xyz) for part in parts])
    return Returns.joined(parts), sweep


def _multiples(step: float, low: float, high: float) -> Floats:
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
