from dataclasses import dataclass
from pathlib import Path

from arboris.catalogue._job import Job, Port
from arboris.options.declare import option
from arboris.options.reading import LAYER_EXTENSIONS, TABLE_EXTENSIONS
from arboris.options.running import OverwriteOptions


@dataclass(frozen=True, kw_only=True)
class CompareOptions(OverwriteOptions):
    plot: str | Path | None = option(
        "output",
        None,
        "Plots",
        "Also draw a scatter and a residual plot of each measure, and a map of the trees.",
        extensions=("png", "pdf", "svg"),
        advanced=False,
    )
    offset: tuple[float, ...] | None = option(
        "numbers",
        None,
        "Offset",
        "What to add to the reference's positions; 0 0 leaves them as they are. By default it is found from the trees.",
        unit="m",
        parts=("EAST", "NORTH"),
    )
    max_distance: float | None = option(
        "number",
        None,
        "Greatest distance",
        "How far apart two positions of one tree may be after the offset. By default 1 to 4 m, found from the trees.",
        unit="m",
        minimum=0.01,
        maximum=100,
    )


JOB = Job(
    name="compare",
    title="Compare with field trees",
    help="Match an inventory to a field table or to another inventory, and report how well trees and measures agree.",
    inputs=(
        Port("inventory", "geopackage", "Inventory", ("gpkg",)),
        Port("reference", "file", "Field table, point layer or other inventory", TABLE_EXTENSIONS + LAYER_EXTENSIONS),
    ),
    output=Port("output", "file", "Table of found, missed and extra trees", ("csv",), required=False),
    options=CompareOptions,
)
