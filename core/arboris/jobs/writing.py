"""The last step of every job that measures trees: its files, and the `Inventory` that it returns."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from arboris.clouds.cloud import Cloud
from arboris.clouds.read import CloudSource
from arboris.jobs.arguments import Output
from arboris.jobs.results import Inventory, inventory_of
from arboris.jobs.stores import InFile, InMemory
from arboris.options.trees import TreeOptions
from arboris.outputs.geopackage import Contents, run_record, write_geopackage
from arboris.outputs.staging import staged
from arboris.outputs.stored import open_package
from arboris.work import Work


def describe_run(
    job: str, sources: Sequence[CloudSource], options: TreeOptions, units: tuple[float, float] | None
) -> dict[str, Any]:
    """The row of the table `runs`."""
    names = [source.name if isinstance(source, Cloud) else Path(source).name for source in sources]
    return run_record(job, names, options, units)


def write_results(
    output: Output, contents: Contents, write_labels: Callable[[Path], None], options: TreeOptions, work: Work
) -> Inventory:
    """Write the package and the labelled cloud, where they are wanted; neither appears unless both are complete."""
    path = None if output is None else Path(output)
    work.report("Writing", 0, 1)
    with ExitStack() as outputs:
        if path:
            write_geopackage(outputs.enter_context(staged(path)), contents)
        if options.labelled_cloud:
            write_labels(outputs.enter_context(staged(Path(options.labelled_cloud))))
        work.report("Writing", 1, 1)
    if path and contents.with_models:  # The models of a tiled survey may not fit into memory.
        return inventory_of(path, contents.outcome, InFile(open_package(path)))
    outcome = replace(contents.outcome, trees=[replace(tree, labels={}) for tree in contents.trees()])
    return inventory_of(path, outcome, InMemory(Contents(outcome, contents.crs, contents.run)))
