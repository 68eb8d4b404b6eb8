"""Progress and messages as lines of JSON on standard error, for a plugin that runs the command as its child."""

import json
import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from arboris.jobs.summary import Summary


class EventDisplay:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet

    def __enter__(self) -> None:
        # On Windows an environment's python.exe only launches the real one, so the parent cannot know this number.
        _send(event="start", pid=os.getpid())

    def __exit__(self, *_: object) -> None:
        pass

    def progress(self, stage: str, done: int, total: int) -> None:
        if not self._quiet:
            _send(event="progress", stage=stage, done=done, total=total)

    def tell(self, message: str) -> None:
        self.progress(message, 0, 1)

    def warn(self, message: str) -> None:
        _send(event="warning", message=message)

    def fail(self, message: str) -> None:
        _send(event="error", message=message)

    def show(self, summary: "Summary") -> None:
        _send(event="summary", headings=summary.headings, rows=summary.rows, lines=summary.lines)


def _send(**fields: object) -> None:
    sys.stderr.write(json.dumps(fields) + "\n")
    sys.stderr.flush()
