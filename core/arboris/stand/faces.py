"""Flat, upright faces among other things: walls, and the sides of lattice towers. Nothing that grows has them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, evenly_picked

#: Enough planes to find a face that holds a third of the places, 99 times in 100.
_DRAWS = 128
#: Each plane is judged by this many places at most.
_SAMPLE = 128
#: A face leans by less than this many metres for each metre upwards.
_MOST_BATTER = 0.3


class Face(NamedTuple):
    middle: Floats
    #: Level unit vectors, out of the face and along it.
    outward: Floats
    sideways: Floats
    #: How far it moves outwards for each metre upwards.
    batter: float

    def off(self, xyz: Floats) -> Floats:
        """How far places lie in front of the face, or if negative behind it."""
        return (xyz - self.middle) @ self.outward - self.batter * (xyz[:, 2] - self.middle[2])

    def along(self, xyz: Floats) -> Floats:
        return (xyz - self.middle) @ self.sideways

    def refitted(self, xyz: Floats, tolerance: float) -> "Face":
        """The face by least squares through the places that lie within `tolerance` of this one."""
        on = xyz[np.abs(self.off(xyz)) < tolerance]
        if len(on) < 3:
            return self
        offset = on - on.mean(axis=0)
        normal = np.linalg.eigh(offset.T @ offset)[1][:, 0]
        return _face(on.mean(axis=0), normal) if _is_upright(normal) else self


def find_face(xyz: Floats, tolerance: float) -> Face | None:
    """The upright plane that has the most places within `tolerance`, by random sample consensus."""
    if len(xyz) < 3:
        return None
    sample = evenly_picked(xyz, _SAMPLE)
    first, second, third = sample[(_draws() * len(sample)).astype(np.int64)]
    normal = np.cross(second - first, third - first)
    upright = _is_upright(normal)
    if not upright.any():
        return None
    first, normal = first[upright], normal[upright] / np.linalg.norm(normal[upright], axis=1, keepdims=True)
    best = np.argmax((np.abs(sample @ normal.T - (first * normal).sum(axis=1)) < tolerance).sum(axis=0))
    return _face(first[best], normal[best]).refitted(xyz, tolerance)


@cache
def _draws() -> Floats:
    """The same draws in every run."""
    return np.random.default_rng(0).random((3, _DRAWS))


def _is_upright(normal: Floats) -> np.ndarray:
    return np.abs(normal[..., 2]) < _MOST_BATTER * np.hypot(normal[..., 0], normal[..., 1])


def _face(middle: Floats, normal: Floats) -> Face:
    x, y, z = normal / np.hypot(*normal[:2])
    return Face(middle, np.array([x, y, 0.0]), np.array([-y, x, 0.0]), -z)
