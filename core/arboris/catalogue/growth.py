from dataclasses import dataclass
from pathlib import Path

from arboris.catalogue._job import Job, Port
from arboris.options.declare import option
from arboris.options.running import OverwriteOptions


@dataclass(frozen=True, kw_only=True)
class GrowthOptions(OverwriteOptions):
    years: float | None = option(
        "number",
        None,
        "Years between the scans",
        "The growing seasons between the scans. Without it, figures per hectare are for the whole period.",
        minimum=0.1,
        maximum=200,
        advanced=False,
    )
    same_coordinates: bool = option(
        "flag",
        False,
        "Same coordinates",
        "Both inventories are in the same coordinates to within half a metre, so they need not be aligned.",
    )
    renumbered: str | Path | None = option(
        "output",
        None,
        "Later inventory with the earlier ids",
        "Also write a copy of the later inventory in which each tree has its earlier id and species.",
        extensions=("gpkg",),
        advanced=False,
    )


JOB = Job(
    name="growth",
    title="Measure growth",
    help="Match two inventories of one stand, which may be turned and shifted against each other, and give each "
    "tree's fate and increment, and growth, losses and ingrowth per hectare.",
    inputs=(
        Port("earlier", "geopackage", "Earlier inventory", ("gpkg",)),
        Port("later", "geopackage", "Later inventory", ("gpkg",)),
    ),
    output=Port("output", "geopackage", "Changes", ("gpkg",)),
    options=GrowthOptions,
)
