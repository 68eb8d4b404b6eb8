"""From a file's own coordinates to local metres."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.attributes import select_rows
from arboris.clouds.frame import Frame
from arboris.clouds.records import Chunk, Unreadable
from arboris.clouds.review import review
from arboris.clouds.sampling import sample_of
from arboris.clouds.systems import System
from arboris.clouds.units import same_unit
from arboris.clouds.upright import UPRIGHT_POINTS, turn_upright, turned
from arboris.errors import ArborisWarning
from arboris.options.reading import ReadOptions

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


def frame_for(system: System, bounds: Floats, sample: Floats, options: ReadOptions) -> Frame:
    """The frame for points with these bounds, of which this is a sample, in the file's coordinates.

    The origin is a whole number of metres, so that a cloud has the same local coordinates in any unit.
    """
    xy, z = system.units or (1.0, 1.0)
    turn = None
    if options.turns:
        if system.in_degrees or not same_unit(xy, z):
            raise Unreadable("--up and --level need one unit of length on all axes; leave them out, or give --units")
        turn = turn_upright(sample, z, options.up, options.level)
    low = turned(np.array(list(product(*bounds.T))), turn).min(axis=0)
    frame = system.frame(np.floor(low * (xy, xy, z)) / (xy, xy, z), np.median(turned(sample_of(sample), turn), axis=0))
    return replace(frame, turn=turn)


def checked_frame(name: object, system: System, bounds: Floats, xyz: Floats, options: ReadOptions) -> Frame:
    """The frame, once the coordinates are known to make sense in it. `xyz` are the points, or a large sample."""
    frame = frame_for(system, bounds, sample_of(xyz, UPRIGHT_POINTS) if options.level else sample_of(xyz), options)
    refusal, oddities = review(xyz, system, frame)
    if refusal:
        raise Unreadable(refusal)
    warn_of(name, oddities)
    return frame


def warn_of(name: object, oddities: Iterable[str]) -> None:
    for oddity in oddities:
        warnings.warn(f"{name}: {oddity}.", ArborisWarning, stacklevel=3)
