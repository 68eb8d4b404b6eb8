"""One run of a job: the selected clouds out, the child process, and its results back into the scene."""

import os
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pycc

from arboris.bridge.core import Core
from arboris.bridge.process import Listener

from .clouds import add_labels, write_cloud
from .scene import build_group, descendants
from .tasks import Task

_SCENE_MODULE = "arboris.cli.scene"
_LABELS_FILE = "labels.las"
#: In the metadata of a group of trees: the GeoPackage that they come from.
_PACKAGE = "inventory"


def run_job(core: Core, task: Task, clouds: list[Any], values: dict[str, Any], listener: Listener) -> str:
    """Return the job's summary. The scene is not touched until nothing more can fail or be cancelled."""
    with tempfile.TemporaryDirectory(prefix="arboris-") as name:
        folder, arguments, words = Path(name), {**values, **task.fixed}, [name]
        sources = _write_sources(clouds, folder, listener)
        for port in task.job.inputs:
            arguments[port.name] = list(filter(None, [values.get(port.name)]))
        if task.scans:
            arguments[task.scans.name] = [str(folder / file) for file in sources]
        if task.labels:
            arguments[task.labels] = str(folder / _LABELS_FILE)
            words += ["--labels", arguments[task.labels]]
        if output := task.scene_output:
            words += [f"--{output.kind}", values[output.name]]
        summary = core.run(task.job, arguments, listener, partial(_without_scratch, folder))
        if task.labels or output:
            core.run_module(_SCENE_MODULE, words, listener)
            subject = ", ".join(cloud.getName() for cloud in clouds[:2]) + " …" * (len(clouds) > 2)
            group = build_group(f"Trees of {subject}" if clouds else task.title, folder, sources, listener)
            if task.labels:
                summary = _label(task, clouds, folder, summary)
            if output and output.kind == "geopackage":
                _replace_drawing(
                    values.get("inventory") if task.job.name == "update" else None, values[output.name], group
                )
            _add(group)
        return summary


def show_package(core: Core, path: Path, listener: Listener) -> bool:
    """Draw the trees of a GeoPackage, and tell whether it has any."""
    with tempfile.TemporaryDirectory(prefix="arboris-") as name:
        core.run_module(_SCENE_MODULE, [name, "--geopackage", str(path)], listener)
        group = build_group(f"Trees of {path.name}", Path(name), {}, listener)
    _replace_drawing(None, str(path), group)
    _add(group)
    return group is not None


def temporary_file(name: str) -> str:
    """A new path for a result that the user does not keep, but may hand to another job before CloudCompare closes."""
    return str(Path(tempfile.mkdtemp(dir=_temporary_folder().name)) / name)


@cache
def _temporary_folder() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="arboris-")


def _without_scratch(folder: Path, message: str) -> str:
    """The user knows the clouds, and not the files that stand for them."""
    return message.replace(str(folder / _LABELS_FILE), "the cloud").replace(f"{folder}{os.sep}", "")


def _write_sources(clouds: list[Any], folder: Path, listener: Listener) -> dict[str, Any]:
    sources: dict[str, Any] = {}
    for done, cloud in enumerate(clouds):
        listener.progress("Handing over the points", 100 * done / len(clouds))
        sources[write_cloud(cloud, folder, listener).name] = cloud
    return sources


def _label(task: Task, clouds: list[Any], folder: Path, summary: str) -> str:
    with np.load(folder / "labels.npz") as stored:
        labels: dict[str, np.ndarray] = dict(stored)
    if task.trees_only:
        labels = {name: labels[name] for name in ("classification", "tree_id")}
        summary = f"Trees found: {labels['tree_id'].max()}."
    elif task.job.name == "inventory":  # The last field is the one shown.
        labels["tree_id"] = labels.pop("tree_id")
    return f"{summary}\nNew scalar fields: {', '.join(add_labels(clouds, labels))}."


def _replace_drawing(earlier: str | None, package: str, group: Any) -> None:
    """Note whose trees the group shows, and switch off those of the inventory that this one corrects."""
    for entity in descendants(pycc.GetInstance().dbRootObject()) if earlier else ():
        if entity.hasMetaData(_PACKAGE) and Path(entity.getMetaData(_PACKAGE)) == Path(earlier or ""):
            entity.setEnabled(False)
    if group is not None:
        group.setMetaData(_PACKAGE, package)


def _add(group: Any) -> None:
    host = pycc.GetInstance()
    if group is not None:
        host.addToDB(group, False, False)  # Neither zoomed to nor unfolded.
    host.updateUI()
    host.redrawAll()
