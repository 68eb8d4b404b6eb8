"""Finding the core's Python and running jobs with it."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .catalogue import Job, command_words, without_flags, written_paths
from .process import CoreError, Listener, run_child

PYTHON_VARIABLE = "ARBORIS_PYTHON"
_BAD_USAGE = 2


class MissingCore(CoreError):
    """There is no core, or not the plugin's version of it."""


@dataclass(frozen=True)
class Core:
    """A Python that has the right version of Arboris."""

    python: str

    def command(self, *words: str, module: str = "arboris") -> list[str]:
        # -E rather than -I, which would also hide a core that was installed with `pip install --user`.
        return [self.python, "-E", "-X", "utf8", "-m", module, *words]

    def run(self, job: Job, values: dict[str, Any], listener: Listener, reword: Callable[[str], str] = str) -> str:
        """Run a job and return its summary as text. A cancelled or failed job leaves no partial file.

        Every message for the user passes through `reword`.
        """
        events = _Events(listener, lambda message: reword(without_flags(message, job)))
        try:
            self._follow(self.command(*command_words(job, values), "--events"), events)
        finally:
            _sweep(written_paths(job, values), events.pid)
        return events.summary

    def run_module(self, module: str, words: Sequence[str], listener: Listener) -> None:
        """Run one of the core's modules that speaks in events as a job does."""
        self._follow(self.command(*words, module=module), _Events(listener))

    def _follow(self, command: list[str], events: _Events) -> None:
        status, last_lines = run_child(command, events.listener, events.take)
        if status == 0:
            return
        if events.error:
            raise CoreError(events.error)
        if status == _BAD_USAGE and ": error: " in last_lines:
            raise CoreError(events.reword(last_lines.rpartition(": error: ")[2].replace("argument ", "", 1)) + ".")
        if status < 0:
            raise CoreError(
                f"The system ended Arboris (signal {-status}), most often because memory ran out. "
                "Close other programs, or try a smaller part of the scan."
            )
        raise CoreError(f"Arboris stopped unexpectedly (status {status}). Please report this:\n{last_lines}")


def find_core(version: str, setting: str, fallback: str | None, remedy: str, listener: Listener) -> Core:
    """The core named by ARBORIS_PYTHON, else by the host's setting, else the fallback; `remedy` says how to set up."""
    if os.environ.get(PYTHON_VARIABLE):
        python, advice = (
            os.environ[PYTHON_VARIABLE],
            f"Correct the variable {PYTHON_VARIABLE}, or unset it and {remedy}.",
        )
    elif setting:
        python, advice = setting, f"Correct the Python in the Arboris settings, or clear it and {remedy}."
    elif fallback:
        python, advice = fallback, f"To renew it, {remedy}."
    else:
        raise MissingCore(f"The Arboris core is not set up yet. To install it, {remedy}.")
    # Not resolved: an environment's Python is a link to one that knows nothing of the environment.
    core = Core(str(Path(shutil.which(python) or python).absolute()))
    try:
        status, text = run_child(core.command("--version"), listener)
    except CoreError as error:
        raise MissingCore(f"The Arboris core is missing: {error} {advice}") from error
    last = text.rpartition("\n")[2]
    if status != 0 or not last.startswith("arboris "):
        raise MissingCore(f"The Arboris core is missing from {python} ({last or 'no answer'}). {advice}")
    if last != f"arboris {version}":
        raise MissingCore(f"This plugin needs arboris {version}, but {python} has {last}. {advice}")
    return core


class _Events:
    """Reads the lines that `arboris.cli.events` writes."""

    def __init__(self, listener: Listener, reword: Callable[[str], str] = str) -> None:
        self.listener, self.reword = listener, reword
        self.pid: int | None = None
        self.error = self.summary = ""

    def take(self, line: str) -> bool:
        try:
            event = json.loads(line)
            kind = event["event"]
        except (ValueError, TypeError, KeyError):
            self.listener.log(line)
            return False
        if kind == "start":
            self.pid = event["pid"]
        elif kind == "progress":
            self.listener.progress(event["stage"], 100 * event["done"] / max(event["total"], 1))
        elif kind == "warning":
            self.listener.warn(self.reword(event["message"]))
        elif kind == "error":
            self.error = self.reword(event["message"])
        elif kind == "summary":
            rows = [[self.reword(cell) for cell in row] for row in event["rows"]]
            self.summary = "\n".join([*_table(event["headings"], rows), *map(self.reword, event["lines"])])
        return True


def _table(headings: list[str], rows: list[list[str]]) -> list[str]:
    """Lines of aligned columns."""
    if not rows:
        return []
    rows = [headings, *rows] if headings else rows
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _sweep(outputs: Sequence[str], pid: int | None) -> None:
    """Remove the folders in which a killed child was staging its outputs, and not those of any other run."""
    for output in map(Path, outputs):
        for folder in (output.parent, output):
            if pid is not None and folder.is_dir():
                for scratch in folder.glob(f".arboris-{pid}-*"):
                    shutil.rmtree(scratch, ignore_errors=True)
