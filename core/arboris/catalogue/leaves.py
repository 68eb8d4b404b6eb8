from dataclasses import dataclass

from arboris.catalogue._job import Job, Port
from arboris.options.leaves import LeafOptions
from arboris.options.reading import CLOUD_EXTENSIONS
from arboris.options.trees import TreeOptions


@dataclass(frozen=True, kw_only=True)
class LeavesOptions(LeafOptions, TreeOptions):
    pass


JOB = Job(
    name="leaves",
    title="Measure single leaves",
    help="Model broadleaved trees, and reconstruct and measure each of their leaves. Each file holds one tree, scanned "
    "in still air with points about a fifteenth of a leaf's length apart, or closer.",
    inputs=(Port("trees", "cloud", "Close scans of single trees", CLOUD_EXTENSIONS, many=True),),
    output=Port("output", "geopackage", "Inventory", ("gpkg",)),
    options=LeavesOptions,
)
