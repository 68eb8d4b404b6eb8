from dataclasses import dataclass

from arboris.catalogue._job import Job, Port
from arboris.options.foliage import FillOptions
from arboris.options.reading import CLOUD_EXTENSIONS
from arboris.options.trees import TreeOptions


@dataclass(frozen=True, kw_only=True)
class FoliageOptions(TreeOptions, FillOptions):
    pass


JOB = Job(
    name="foliage",
    title="Model trees with foliage",
    help="Model single trees, and grow shoots on them where the scan cannot resolve needles or leaves.",
    inputs=(Port("trees", "cloud", "Scans of single trees", CLOUD_EXTENSIONS, many=True),),
    output=Port("output", "geopackage", "Inventory", ("gpkg",)),
    options=FoliageOptions,
)
