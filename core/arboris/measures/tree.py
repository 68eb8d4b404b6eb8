"""A measured tree: what every job hands to the outputs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.clouds.frame import Frame
from arboris.wood.model import WoodModel


@dataclass(frozen=True)
class Rows:
    """One tree's rows of a layer. A column's nan, and a column left out, are NULL."""

    columns: dict[str, np.ndarray]
    #: The vertices of all geometries, in local metres, and for lines and polygons the row of each.
    vertices: Floats | None = None
    row: Ints | None = None


@dataclass
class Tree:
    """Filled in stage by stage, so that what was measured before a stage failed is kept."""

    frame: Frame
    #: The fields of the `stems` layer that are known.
    values: dict[str, Any]
    #: The stem's centre at breast height, with the ground's z, in local metres.
    position: Floats | None = None
    #: Why the tree is only partly measured, or not at all.
    notes: list[str] = field(default_factory=list)
    failed: bool = False
    wood: WoodModel | None = None
    #: The closed ring of the crown's outline.
    outline: Floats | None = None
    #: Rows of the layers that only some jobs write, by the layer's name.
    layers: dict[str, Rows] = field(default_factory=dict)
    #: Dimensions of the labelled cloud, with one value for each of the tree's points. Empty unless one is wanted.
    labels: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def status(self) -> str:
        return "failed" if self.failed else "partial" if self.notes else "ok"
