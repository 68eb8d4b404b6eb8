from arboris.catalogue._job import Job, Port
from arboris.options.light import BrfOptions

JOB = Job(
    name="light_brf",
    title="Simulate canopy reflectance",
    help="Trace sunlight through an endless canopy, for its bidirectional reflectance, albedo and absorbed fraction.",
    inputs=(Port("inventory", "geopackage", "Trees with foliage, unless meshes are given", ("gpkg",), required=False),),
    output=Port("output", "file", "Reflectance by view", ("csv",)),
    options=BrfOptions,
)
