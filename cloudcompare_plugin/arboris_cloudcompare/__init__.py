"""Arboris as a plugin of CloudCompare's Python runtime.

The work is done by a child process. Of the core, only the catalogue and the bridge are imported into the host.
"""

import sys
from functools import partial
from pathlib import Path

import pycc

FOLDER = Path(__file__).parent
ICON = str(FOLDER / "icon.svg")
#: The core, where the plugin came as a zip. Where pip has installed both, there is none.
WHEEL = next(FOLDER.glob("arboris-*.whl"), None)
if WHEEL:
    sys.path.insert(0, str(WHEEL))


class Arboris(pycc.PythonPluginInterface):
    """May be constructed off the main thread, so Qt is not touched before an action runs."""

    def __init__(self) -> None:
        pycc.PythonPluginInterface.__init__(self)

    def getIcon(self) -> str:
        return ICON

    def getActions(self) -> list[pycc.Action]:
        from .tasks import TASKS

        targets = {task.title: partial(_start, "run_task", task) for task in TASKS}
        targets["Show an inventory"] = partial(_start, "show_inventory")
        targets["Set up Arboris"] = partial(_start, "set_up")
        return [pycc.Action(f"{title}…", target, ICON) for title, target in targets.items()]


def _start(action: str, *arguments: object) -> None:
    try:
        from . import actions
    except ImportError as error:
        pycc.ccLog.Error(f"Arboris cannot start: {error}")
    else:
        actions.guarded(getattr(actions, action), *arguments)
