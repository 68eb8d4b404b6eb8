"""What growth needs of an inventory."""

from dataclasses import dataclass

import numpy as np
import shapely

from arboris.arrays import SD_PER_MEDIAN, Floats
from arboris.derive.frusta import Frusta
from arboris.measures.check_points import breast_height_view
from arboris.measures.stem import StemLine
from arboris.measures.tree import Tree, dbh_height

#: The stretch above the ground, in metres, in which points show that a stem stands there: above litter and stumps.
STEM_BAND = (1.0, 3.0)
#: Fewer points at breast height give no estimate of their scatter.
_LEAST_POINTS = 10


@dataclass(frozen=True)
class VisitedTree:
    """A tree at one date."""

    tree: Tree
    frusta: Frusta | None = None
    #: How far the points at breast height scatter about the bark, in metres.
    scatter: float | None = None

    @property
    def place(self) -> Floats:
        return np.full(3, np.nan) if self.tree.position is None else self.tree.position


@dataclass(frozen=True)
class Visit:
    """A stand at one date, in its own local metres."""

    name: str
    #: Those that are not counted too: the other date may count them.
    trees: list[VisitedTree]
    #: The ground that the scan covers; None for files of single trees.
    scanned: shapely.Geometry | None
    #: A sample of the wood points in the `STEM_BAND`.
    low_wood: Floats

    @property
    def places(self) -> Floats:
        return np.reshape([measured.place for measured in self.trees], (-1, 3))


def bark_scatter(tree: Tree, stem: StemLine, points: Floats) -> float | None:
    """From the differences between points that are neighbours around the stem, so that its shape does not count."""
    view = breast_height_view(points, stem, dbh_height(tree))
    view = view[np.argsort(np.arctan2(view[:, 1], view[:, 0]))]
    if len(view) < _LEAST_POINTS:
        return None
    return SD_PER_MEDIAN * float(np.median(np.abs(np.diff(np.hypot(view[:, 0], view[:, 1]))))) / 2**0.5
