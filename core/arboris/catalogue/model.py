from arboris.catalogue._job import Job, Port
from arboris.options.reading import CLOUD_EXTENSIONS
from arboris.options.trees import TreeOptions

JOB = Job(
    name="model",
    title="Model single trees",
    help="Model and measure trees from files that each hold one tree. Some ground and stray points may be left in.",
    inputs=(Port("trees", "cloud", "Scans of single trees", CLOUD_EXTENSIONS, many=True),),
    output=Port("output", "geopackage", "Inventory", ("gpkg",)),
    options=TreeOptions,
)
