"""Options of predicting what a scan from above does not show."""

from dataclasses import dataclass
from pathlib import Path

from arboris.options.declare import Options, option
from arboris.options.reading import LAYER_EXTENSIONS, TABLE_EXTENSIONS


@dataclass(frozen=True, kw_only=True)
class PredictionOptions(Options):
    field_trees: str | Path | None = option(
        "file",
        None,
        "Field trees",
        "A table of at least five trees with a taped DBH, and a position or a height. They improve the DBH that is "
        "predicted where the scan shows no stem, as from the air.",
        extensions=TABLE_EXTENSIONS + LAYER_EXTENSIONS,
        advanced=False,
    )
