"""A child process that can be followed line by line and cancelled at any moment."""

from __future__ import annotations

import os
import queue
import signal
import subprocess  # nosec B404
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO, NamedTuple

#: Short enough for a window that is only redrawn between polls to feel alive.
_POLL_SECONDS = 0.03
_KEPT_LINES = 25
#: Hosts point these at their own libraries, which are not the ones that the core was built against.
_HOST_VARIABLES = ("PYTHON", "__PYVENV_LAUNCHER__", "PROJ_LIB", "PROJ_DATA", "GDAL_", "GEOTIFF_CSV", "QT_PLUGIN_PATH")


class CoreError(Exception):
    """The core is missing or has failed. The message is for the user."""


class Cancelled(Exception):
    """The user has cancelled, and the child is gone."""


class Listener:
    """What a host is told during a run. It overrides what it wants to hear."""

    def progress(self, stage: str, percent: float) -> None:
        """How far the current stage has come."""

    def warn(self, message: str) -> None:
        """Something to know before trusting the result."""

    def log(self, line: str) -> None:
        """Anything else that the child has written."""

    def cancelled(self) -> bool:
        """Asked many times a second, so a host can handle its window's events here."""
        return False


class Ending(NamedTuple):
    status: int
    last_lines: str


def clean_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.upper().startswith(_HOST_VARIABLES)}


def run_child(
    command: Sequence[str],
    listener: Listener,
    take: Callable[[str], bool] = lambda line: False,
    environment: Mapping[str, str] | None = None,
) -> Ending:
    """Run a program to its end. `take` sees each line of its output; the last that it returns False for are kept.

    The child works and keeps its temporary files in a folder of its own, so that nothing stays when it is killed.
    """
    kept: deque[str] = deque(maxlen=_KEPT_LINES)
    with tempfile.TemporaryDirectory(prefix="arboris-") as folder:
        variables = dict(clean_environment() if environment is None else environment)
        child = _start(command, folder, {**variables, **dict.fromkeys(("TMPDIR", "TEMP", "TMP"), folder)})
        lines: queue.Queue[str | None] = queue.Queue()
        threading.Thread(target=_read, args=(child.stdout, lines), daemon=True).start()
        try:
            while True:
                with suppress(queue.Empty):
                    line = lines.get(timeout=_POLL_SECONDS)
                    if line is None:
                        return Ending(child.wait(), "\n".join(kept))
                    if line and not take(line):
                        kept.append(line)
                if listener.cancelled():
                    raise Cancelled
        finally:
            if child.returncode is None:
                _kill_with_workers(child)
                _drain(lines, take)


def _start(command: Sequence[str], folder: str, variables: dict[str, str]) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(  # nosec B603
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=folder,
            env=variables,
            start_new_session=sys.platform != "win32",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise CoreError(f"{command[0]} cannot be started ({error.strerror or error}).") from error


def _read(stream: IO[bytes], lines: queue.Queue[str | None]) -> None:
    with stream:
        for line in stream:
            lines.put(line.decode(errors="replace").rstrip())
    lines.put(None)


def _drain(lines: queue.Queue[str | None], take: Callable[[str], bool]) -> None:
    """Pass on what a killed child had written but nobody had read yet."""
    with suppress(queue.Empty):
        for line in iter(lambda: lines.get(timeout=1), None):
            take(line)


def _kill_with_workers(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            taskkill = os.environ.get("SYSTEMROOT", r"C:\Windows") + r"\System32\taskkill.exe"
            command = [taskkill, "/F", "/T", "/PID", str(child.pid)]
            subprocess.run(command, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW)  # nosec B603
        else:
            os.killpg(child.pid, signal.SIGKILL)
    child.kill()
    child.wait()
