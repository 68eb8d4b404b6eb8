from dataclasses import dataclass

from arboris.catalogue._job import Job, Port
from arboris.options.declare import option
from arboris.options.reading import CLOUD_EXTENSIONS, ReadOptions
from arboris.options.running import RunOptions
from arboris.options.separation import SeparationOptions
from arboris.options.stand import StandOptions


@dataclass(frozen=True, kw_only=True)
class SeparateOptions(RunOptions, SeparationOptions, StandOptions, ReadOptions):
    scene: str = option(
        "choice",
        "auto",
        "Scene",
        "Whether the cloud holds one tree or a plot; by default it is a plot if several trees are found in it.",
        choices=("auto", "tree", "plot"),
    )


JOB = Job(
    name="separate",
    title="Separate wood from leaves",
    help="Label every point of a tree or a plot as wood or not. Coordinates alone are enough; no setting is needed.",
    inputs=(Port("cloud", "cloud", "Scan of a tree or a plot", CLOUD_EXTENSIONS),),
    output=Port("output", "cloud", "Labelled cloud", ("laz", "las")),
    options=SeparateOptions,
)
