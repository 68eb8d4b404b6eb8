from arboris.catalogue._job import Job, Port
from arboris.options.scanning import RescanOptions

JOB = Job(
    name="rescan",
    title="Test a scan plan",
    help="Scan modelled trees by your plan, model them again, and see how far the second models are from the first.",
    inputs=(Port("inventory", "geopackage", "Modelled trees", ("gpkg",)),),
    output=Port("output", "geopackage", "Second models, with their errors", ("gpkg",)),
    options=RescanOptions,
)
