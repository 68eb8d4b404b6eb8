"""A GeoPackage to the files of other programs."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from arboris.jobs.public import takes
from arboris.jobs.results import InventorySource, package_of
from arboris.jobs.summary import Summary
from arboris.options.export import ExportOptions
from arboris.outputs.exchange import FORMATS
from arboris.outputs.exchange.target import Target
from arboris.outputs.staging import output_folder
from arboris.work import Progress, Work


@dataclass(frozen=True)
class Export:
    folder: Path
    files: list[Path]

    def summary(self) -> Summary:
        line = f"Wrote {len(self.files)} file{'s' * (len(self.files) != 1)} to {self.folder}."
        return Summary(lines=[line], values={"output": str(self.folder), "files": [str(f) for f in self.files]})


@takes(ExportOptions)
def export(
    inventory: InventorySource, output: str | os.PathLike[str], *, progress: Progress | None = None, **options: Any
) -> Export:
    """Write the trees of an inventory in the formats of other programs. Either all files appear or none.

    Parameters
    ----------
    inventory
        A GeoPackage that Arboris wrote, or an `Inventory`.
    output
        The folder, which is made if need be.

    Returns
    -------
    Export
        With the ``folder`` and the list of ``files``.

    Examples
    --------
    >>> [file.name for file in arboris.export("plot.gpkg", "meshes", format="ply", trees="1-2").files][:2]
    ['plot_1.ply', 'plot_2.ply']
    """
    settings, package, folder = ExportOptions.from_keywords(options), package_of(inventory, current=True), Path(output)
    with output_folder(folder), ExitStack() as staging:
        target = Target(package, folder, settings, Work(progress=progress), staging)
        FORMATS[settings.format](target)
    return Export(folder, target.files)
