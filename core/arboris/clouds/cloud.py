"""A point cloud in local metres, and the way back to its map coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arboris.arrays import Floats


@dataclass(frozen=True)
class Frame:
    """Ties local metres to a file's own coordinates."""

    origin: Floats
    #: Well-known text, or None where the CRS is unknown.
    crs: str | None = None

    def to_map(self, local: Floats) -> Floats:
        """The file's coordinates of (n, 3) local points."""
        return local + self.origin

    def to_local(self, mapped: Floats) -> Floats:
        """Local metres of (n, 3) points in the file's coordinates."""
        return mapped - self.origin


@dataclass(frozen=True)
class Cloud:
    """Points as (n, 3) float64 local metres, z up, with attributes by lower-case name."""

    xyz: Floats
    frame: Frame
    name: str
    attributes: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def from_points(cls, xyz: ArrayLike, name: str = "cloud", **attributes: ArrayLike) -> "Cloud":
        """A cloud from map coordinates in metres."""
        points = np.asarray(xyz, dtype=np.float64)
        origin = np.floor(points.min(axis=0))
        return cls(
            np.ascontiguousarray(points - origin),
            Frame(origin),
            name,
            {k: np.asarray(v) for k, v in attributes.items()},
        )
