"""A GeoPackage to the files of other programs."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from arboris.jobs.summary import Summary
from arboris.options.export import ExportOptions
from arboris.outputs.exchange import FORMATS
from arboris.outputs.exchange.target import Target
from arboris.outputs.records import output_folder
from arboris.outputs.stored import open_package
from arboris.work import Progress, Work


@dataclass(frozen=True)
class Export:
    folder: Path
    files: list[Path]

    def summary(self) -> Summary:
        line = f"Wrote {len(self.files)} file{'s' * (len(self.files) != 1)} to {self.folder}."
        return Summary(lines=[line], values={"output": str(self.folder), "files": [str(f) for f in self.files]})


def export(
    inventory: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Export:
    """Write the trees of a GeoPackage into a folder, which is made if need be. Either all files appear or none.

    >>> arboris.export("plot.gpkg", "meshes", format="ply", trees="1-3").files  # doctest: +SKIP
    """
    chosen, package, folder = ExportOptions.from_keywords(options), open_package(inventory), Path(output)
    with output_folder(folder), ExitStack() as staging:
        target = Target(package, folder, chosen, Work(progress=progress), staging)
        FORMATS[chosen.format](target)
    return Export(folder, target.files)
