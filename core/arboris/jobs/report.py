"""An inventory to a page."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from arboris.jobs.summary import Summary
from arboris.options.running import OverwriteOptions
from arboris.outputs.report import report_page
from arboris.outputs.staging import check_output, staged
from arboris.outputs.stored import open_package
from arboris.work import Progress, Work


@dataclass(frozen=True)
class Report:
    path: Path

    def summary(self) -> Summary:
        return Summary(lines=[f"Report written to {self.path}."], values={"output": str(self.path)})


def report(
    inventory: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Write an inventory as one HTML page that needs no network.

    >>> arboris.report("plot.gpkg", "plot.html")  # doctest: +SKIP
    """
    check_output(Path(output), OverwriteOptions.from_keywords(options).overwrite, [inventory], ("html", "htm"))
    package = open_package(inventory)
    with staged(Path(output)) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as page:
        page.writelines(report_page(package, Work(progress=progress)))
    return Report(Path(output))
