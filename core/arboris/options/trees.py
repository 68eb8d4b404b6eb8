"""The options that every job which models trees shares."""

from dataclasses import dataclass
from pathlib import Path

from arboris.options.carbon import CarbonOptions
from arboris.options.declare import option
from arboris.options.methods import WoodOptions
from arboris.options.reading import ReadOptions
from arboris.options.running import RunOptions
from arboris.options.separation import SeparationOptions
from arboris.options.wood import CrownOptions


@dataclass(frozen=True, kw_only=True)
class TreeOptions(RunOptions, CarbonOptions, CrownOptions, WoodOptions, SeparationOptions, ReadOptions):
    labelled_cloud: str | Path | None = option(
        "output",
        None,
        "Labelled cloud",
        "Also write every input point with its class, its tree_id and whether it is wood.",
        extensions=("laz", "las"),
        advanced=False,
    )
