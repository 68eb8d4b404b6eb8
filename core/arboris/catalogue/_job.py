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
    #: The function gets None for a port that is not required and was left out.
    required: bool = True


@dataclass(frozen=True)
class Job:
    """A command, a public function and an algorithm in each host, all of one name.

    The function is ``arboris.jobs.NAME.NAME(*inputs, output, *, progress, **options)``. Its result has a
    ``summary()`` that returns a `arboris.jobs.summary.Summary`. A name of two words, such as
    ``light_brf``, is the command ``arboris light brf``.
    """

    name: str
    title: str
    help: str
    inputs: tuple[Port, ...]
    output: Port | None
    options: type[Options]

    @property
    def words(self) -> list[str]:
        """What follows `arboris` on the command line."""
        return self.name.split("_")

    def load(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(f"arboris.jobs.{self.name}"), self.name)
