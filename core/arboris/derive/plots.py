"""The plots of an inventory, and which trees stand in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.clouds.frame import Frame
from arboris.measures.tree import Tree, column_of


@dataclass(frozen=True)
class Plot:
    #: None for the whole scan.
    name: str | None
    #: What its totals are per hectare of; 0 if the scan covers none of it.
    area_m2: float
    area_source: str
    #: In the scan's coordinates. Without one, the plot has the trees that bear its name.
    shape: shapely.Geometry | None = None
    stratum: str | None = None
    stratum_area_ha: float | None = None


def scan_as_plot(scanned: shapely.Geometry) -> tuple[Plot, ...]:
    """The one plot of an inventory without a boundary. `scanned` is in local metres."""
    return (Plot(None, scanned.area, "scan outline"),)


def place_trees(trees: Sequence[Tree], plots: Sequence[Plot]) -> tuple[list[Tree], list[list[Tree]]]:
    """The trees, each with the name of the first plot that it stands in, and the trees of each plot."""
    x, y = column_of(trees, "x"), column_of(trees, "y")
    rows = [
        np.flatnonzero(shapely.intersects_xy(plot.shape, x, y)).tolist()
        if plot.shape is not None
        else [row for row, tree in enumerate(trees) if plot.name in (None, tree.plot)]
        for plot in plots
    ]
    names = {row: plot.name for plot, inside in zip(plots[::-1], rows[::-1], strict=True) for row in inside}
    placed = [replace(tree, derived=replace(tree.derived, plot=names.get(row))) for row, tree in enumerate(trees)]
    return placed, [[placed[row] for row in inside] for inside in rows]


def to_map(shape: shapely.Geometry, frame: Frame) -> shapely.Geometry:
    return shapely.transform(shape, lambda xy: on_plane(frame.to_map, xy))


def to_local(shape: shapely.Geometry, frame: Frame) -> shapely.Geometry:
    return shapely.make_valid(shapely.transform(shape, lambda xy: on_plane(frame.to_local, xy)))


def on_plane(convert: Callable[[Floats], Floats], xy: Floats) -> Floats:
    """Apply a conversion of x, y and z to places that have no z."""
    return convert(np.column_stack([xy, np.zeros(len(xy))]))[:, :2]
