"""What happens when a menu entry is chosen."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pycc

from arboris.bridge.catalogue import job_outputs, written_paths
from arboris.bridge.process import Cancelled, CoreError

from .clouds import newest_tree_ids, selected_clouds
from .core import core, set_up
from .form import Form, is_path
from .qt import QtCore, QtGui, QtWidgets
from .running import run_job, show_package, temporary_file
from .tasks import Task
from .windows import Progress, confirm, tell

__all__ = ["guarded", "run_task", "set_up", "show_inventory"]

#: The GeoPackages made or shown so far. The last is offered to the jobs that read one.
_packages: list[str] = []


def guarded(action: Callable[..., None], *arguments: object) -> None:
    """Whatever goes wrong ends in a message."""
    try:
        action(*arguments)
    except Cancelled:
        pycc.ccLog.Print("[Arboris] Cancelled.")
    except CoreError as error:
        tell("Not done", str(error))
    except MemoryError:
        tell("Not done", "Memory ran out. Close other clouds, or try a smaller part of the scan.")
    except OSError as error:
        tell("Not done", f"A file could not be read or written: {error}. Check that the disk is not full.")
    except Exception:
        tell("Not done", "Arboris has met a fault of its own. Please report this:", traceback.format_exc())


def run_task(task: Task) -> None:
    """Ask, run and report. After a failure the dialog comes back as it was filled in."""
    clouds = selected_clouds() if task.scans else []
    with Progress(task.title) as listener:
        found = core(listener)
    subject = f"Selected: {clouds[0].getName() if len(clouds) == 1 else f'{len(clouds)} clouds'}" if clouds else ""
    answers = {port.name: path for port in task.job.inputs[:1] if port.kind == "geopackage" for path in _packages[-1:]}
    if task.relabels:
        answers["tree_id_field"] = newest_tree_ids(clouds[0])
    # A job that takes a single cloud runs once for each.
    batches = [[cloud] for cloud in clouds] if task.scans and not task.scans.many else [clouds]
    summaries: list[str] = []
    warnings: list[str] = []
    while batches:
        form = Form(task, subject, answers)
        if not form.ask():
            return
        answers = form.values()
        try:
            values = _completed(task, answers, len(batches))
            if not _may_replace(task, values):
                continue
            with Progress(task.title) as listener:
                while batches:
                    summaries.append(run_job(found, task, batches[0], values, listener))
                    del batches[0]
            warnings += listener.warnings
        except CoreError as error:
            tell("Not done", str(error))
    _report(task, answers, values, "\n\n".join(summaries), warnings)


def show_inventory() -> None:
    title = "Show an inventory"
    path = QtWidgets.QFileDialog.getOpenFileName(None, title, "", "GeoPackages (*.gpkg)")[0]
    if path:
        with Progress(title) as listener:
            has_trees = show_package(core(listener), Path(path), listener)
        _packages.append(path)
        if not has_trees:
            tell(title, f"{path} holds no trees.")


def _completed(task: Task, answers: dict[str, Any], runs: int) -> dict[str, Any]:
    values = dict(answers)
    for item in filter(is_path, task.questions()):
        if answers[item.name]:
            # The child works in another folder, and the host's own means nothing to a user.
            values[item.name] = str(Path.home() / Path(answers[item.name].strip('"')).expanduser())
        elif item is task.scene_output:
            values[item.name] = temporary_file(f"{task.job.name}.{item.extensions[0]}")
        elif getattr(item, "required", False):
            raise CoreError(f"Nothing is chosen for “{item.label}”.")
    if task.relabels and not values["tree_id_field"]:
        raise CoreError("Name the scalar field that holds each point's tree_id. Inventory a plot adds one.")
    if runs > 1 and written_paths(task.job, values):
        raise CoreError("Each selected cloud would be written to the same file. Select one at a time.")
    return values


def _may_replace(task: Task, values: dict[str, Any]) -> bool:
    paths = map(Path, written_paths(task.job, values))
    existing = [str(path) for path in paths if path.is_file() or (path.is_dir() and any(path.iterdir()))]
    question = "This is already there. Replace it, or in a folder the files of the same names?"
    return not existing or confirm("Replace?", "\n".join([question, *existing]), "Replace")


def _report(task: Task, answers: dict[str, Any], values: dict[str, Any], summary: str, warnings: list[str]) -> None:
    output = task.scene_output
    if output and output.kind == "geopackage":
        _packages.append(values[output.name])
    if output and not answers[output.name]:
        summary = summary.replace(values[output.name], "the scene")
    for line in summary.splitlines():
        pycc.ccLog.Print(f"[Arboris] {line}")
    heading = "Done, with warnings." if warnings else "Done."
    tell(task.title, heading, "\n".join([*(f"Warning: {warning}" for warning in warnings), summary]))
    for page in (values.get(output.name) for output in job_outputs(task.job)):
        if page and page.lower().endswith(".html") and confirm(task.title, f"Open {page} in the browser?", "Open"):
            QtGui.QDesktopServices.openUrl(QtCore.QUrl.fromLocalFile(page))
