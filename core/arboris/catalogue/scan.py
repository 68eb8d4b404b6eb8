from arboris.catalogue._job import Job, Port
from arboris.options.scanning import ScanOptions

JOB = Job(
    name="scan",
    title="Simulate a laser scan",
    help="Scan modelled trees from tripods or from a drone. Every point carries the truth about what it hit.",
    inputs=(Port("inventory", "geopackage", "Modelled trees", ("gpkg",)),),
    output=Port("output", "cloud", "Simulated scan", ("laz", "las")),
    options=ScanOptions,
)
