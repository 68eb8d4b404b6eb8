from dataclasses import dataclass
from pathlib import Path

from arboris.catalogue._job import Job, Port
from arboris.options.declare import option
from arboris.options.export import MeshOptions
from arboris.options.reading import CLOUD_EXTENSIONS, ReadOptions
from arboris.options.running import OverwriteOptions


@dataclass(frozen=True, kw_only=True)
class PreviewOptions(OverwriteOptions, ReadOptions, MeshOptions):
    cloud: str | Path | None = option(
        "file", None, "Scan", "The scan to show with the models.", extensions=CLOUD_EXTENSIONS, advanced=False
    )
    picture: str | Path | None = option(
        "output", None, "Picture", "Save the view from the south, and leave no window open.", extensions=("png",)
    )


JOB = Job(
    name="preview",
    title="Preview in 3D",
    help="Show the models of an inventory, and the scan that they came from, in a 3D window.",
    inputs=(Port("inventory", "geopackage", "Inventory", ("gpkg",)),),
    output=None,
    options=PreviewOptions,
)
