from arboris.catalogue._job import Job, Port
from arboris.options.light import HemiphotoOptions

JOB = Job(
    name="light_hemiphoto",
    title="Simulate fisheye pictures",
    help="Look up through modelled trees, for the gap fraction by zenith ring and the effective leaf area index.",
    inputs=(Port("inventory", "geopackage", "Trees with foliage, unless meshes are given", ("gpkg",), required=False),),
    output=Port("output", "folder", "Folder for the pictures and tables"),
    options=HemiphotoOptions,
)
