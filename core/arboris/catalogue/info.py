from arboris.catalogue._job import Job, Port
from arboris.options.reading import CLOUD_EXTENSIONS, ReadOptions

JOB = Job(
    name="info",
    title="Describe a scan",
    help="Tell what a file holds, what is odd about it, and what it is dense enough for.",
    inputs=(Port("cloud", "cloud", "Scan", CLOUD_EXTENSIONS),),
    output=None,
    options=ReadOptions,
)
