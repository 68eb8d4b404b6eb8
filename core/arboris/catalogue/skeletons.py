from arboris.catalogue._job import Job, Port
from arboris.options.declare import Options

JOB = Job(
    name="skeletons",
    title="Compare skeletons",
    help="Hausdorff and point-to-edge distances between two models of the same trees, such as those of two methods.",
    inputs=(
        Port("inventory", "geopackage", "Inventory", ("gpkg",)),
        Port("reference", "geopackage", "Reference inventory", ("gpkg",)),
    ),
    output=None,
    options=Options,
)
