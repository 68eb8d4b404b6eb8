"""How a job is declared."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from arboris.options.declare import Options


@dataclass(frozen=True)
class Port:
    """A job's positional input, or its main output."""

    name: str
    kind: Literal["cloud", "geopackage", "file", "folder"]
    label: str
    #: File endings, without the dot; the first is the usual one.
    extensions: tuple[str, ...] = ()
    many: bool = False
    required: bool = True


@dataclass(frozen=True)
class Job:
    """A command, a public function and an algorithm in each host, all of one name.

    The function is ``arboris.jobs.NAME.NAME(*inputs, output, *, progress, **options)``. Its result has a
    ``summary()`` that returns a `arboris.jobs.summary.Summary`.
    """

    name: str
    title: str
    help: str
    inputs: tuple[Port, ...]
    output: Port | None
    options: type[Options]

    def load(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(f"arboris.jobs.{self.name}"), self.name)
