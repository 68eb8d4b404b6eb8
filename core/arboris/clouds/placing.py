"""From a file's own coordinates to local metres."""

import warnings
from collections.abc import Iterable

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.attributes import select_rows
from arboris.clouds.frame import Frame
from arboris.clouds.records import Chunk, Unreadable
from arboris.clouds.review import review
from arboris.clouds.systems import System
from arboris.errors import ArborisWarning

#: The Earth is smaller than this even in millimetres. Programs write larger numbers for "no value".
_FARTHEST = 1e11


def with_coordinates(chunk: Chunk) -> Chunk:
    """The chunk without the rows that are no points."""
    xyz = chunk.xyz
    if not len(xyz) or (xyz.min() > -_FARTHEST and xyz.max() < _FARTHEST):
        return chunk
    rows = np.flatnonzero((np.abs(xyz) < _FARTHEST).all(axis=1))
    return Chunk(xyz[rows], select_rows(chunk.attributes, rows), chunk.scan, chunk.oddities)


def bounds_of(xyz: Floats) -> Floats:
    """The least and the greatest x, y and z. Numpy is several times faster on one column than along an axis."""
    return np.array([[xyz[:, axis].min(), xyz[:, axis].max()] for axis in range(3)]).T


def frame_for(system: System, low: Floats, sample: Floats) -> Frame:
    """The origin is a whole number of metres, so that a cloud has the same local coordinates in any unit."""
    xy, z = system.units or (1.0, 1.0)
    return system.frame(np.floor(low * (xy, xy, z)) / (xy, xy, z), np.median(sample, axis=0))


def checked_frame(name: object, system: System, low: Floats, sample: Floats) -> Frame:
    """The frame, once the coordinates are known to make sense in it."""
    frame = frame_for(system, low, sample)
    refusal, oddities = review(sample, system, frame)
    if refusal:
        raise Unreadable(refusal)
    warn_of(name, oddities)
    return frame


def warn_of(name: object, oddities: Iterable[str]) -> None:
    for oddity in oddities:
        warnings.warn(f"{name}: {oddity}.", ArborisWarning, stacklevel=3)
