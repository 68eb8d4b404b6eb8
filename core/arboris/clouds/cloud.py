"""A point cloud in local metres, and the way back to its map coordinates."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from arboris.arrays import Floats
from arboris.clouds.attributes import Attributes, unique_names
from arboris.clouds.frame import Frame
from arboris.clouds.placing import place
from arboris.clouds.records import Records, Unreadable, naming
from arboris.options.reading import ReadOptions

__all__ = ["Cloud", "Frame", "Source"]


@dataclass(frozen=True)
class Source:
    """A run of a cloud's points that came from one input."""

    name: str
    count: int
    attributes: Attributes
    #: Set where the input is a LAS or LAZ file, whose records a labelled cloud copies unchanged.
    las: Path | None = None


@dataclass(frozen=True)
class Cloud:
    """Points as (n, 3) float64 local metres, z up, with attributes by lower-case name.

    Build one with `Cloud.from_points`.
    """

    xyz: Floats
    frame: Frame
    name: str
    attributes: Attributes = field(default_factory=dict)
    #: The inputs that the points came from, in order; empty for a cloud made in memory.
    sources: tuple[Source, ...] = ()

    @classmethod
    def from_points(
        cls,
        xyz: ArrayLike,
        name: str = "cloud",
        *,
        crs: object = None,
        units: str | None = None,
        **attributes: ArrayLike,
    ) -> "Cloud":
        """A cloud from (n, 3) map coordinates, with one value a point in each attribute.

        `crs` is anything that pyproj takes. `units` is m, cm, mm, ft or us-ft; without it the CRS decides, and without
        that the coordinates are metres. Rows that are not finite are left out.

        >>> cloud = Cloud.from_points([[500000.5, 5e6, 100], [500001.5, 5e6, 120]], "oak", intensity=[7, 9])
        >>> cloud.xyz.tolist()
        [[0.5, 0.0, 0.0], [1.5, 0.0, 20.0]]
        """
        options = ReadOptions(crs=None if crs is None else str(crs), units=units)
        with naming(name):
            points = _as_points(xyz)
            placed = place(Records(points, "memory", _as_attributes(attributes, len(points))), options)
        return cls(placed.xyz, placed.frame, str(name), placed.attributes)

    def inputs(self) -> tuple[Source, ...]:
        """The runs of points by input; the cloud itself where it was made in memory or has lost points since."""
        if sum(source.count for source in self.sources) == len(self.xyz):
            return self.sources
        return (Source(self.name, len(self.xyz), self.attributes),)


def _as_points(xyz: ArrayLike) -> Floats:
    try:
        points = np.array(xyz, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise Unreadable("the points are not an array of numbers; give n rows of x, y and z") from None
    if points.size and (points.ndim != 2 or points.shape[1] != 3):
        raise Unreadable(f"the points have the shape {points.shape}; give n rows of x, y and z")
    return points.reshape(-1, 3)


def _as_attributes(attributes: dict[str, ArrayLike], count: int) -> Attributes:
    arrays = {}
    for name, values in zip(unique_names(attributes), attributes.values(), strict=True):
        try:
            arrays[name] = np.asarray(values)
        except ValueError:
            raise Unreadable(f"the attribute {name} is not an array; give one number a point") from None
        if arrays[name].dtype.kind not in "biuf" or arrays[name].shape[:1] != (count,):
            raise Unreadable(f"the attribute {name} must hold one number for each of the {count:,} points")
    return arrays
