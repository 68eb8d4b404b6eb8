"""Options for timber volume and logs."""

from dataclasses import dataclass
from pathlib import Path

from arboris.errors import InputError
from arboris.options.declare import Options, option
from arboris.options.reading import TABLE_EXTENSIONS


@dataclass(frozen=True, kw_only=True)
class TimberOptions(Options):
    timber_min_cm: float = option(
        "number",
        7.0,
        "Least diameter of timber",
        "The timber volume is the wood of trunk and limbs that is at least this thick, over bark.",
        unit="cm",
        minimum=1,
        maximum=100,
    )
    log_table: str | Path | None = option(
        "file",
        None,
        "Table of assortments",
        "Cut each stem into the logs of the greatest value. The table has the columns assortment, length_m, min_top_cm "
        "and price_m3, and may have species, max_butt_cm, max_sweep_cm_m and trim_cm.",
        extensions=TABLE_EXTENSIONS,
        advanced=False,
    )
    stump_height_m: float = option(
        "number",
        0.2,
        "Stump height",
        "The height of the felling cut, where the first log can begin.",
        unit="m",
        minimum=0,
        maximum=5,
        hint="Mind the units: 20 cm is 0.2 m.",
    )
    bark_thickness_cm: float | None = option(
        "number",
        None,
        "Bark thickness",
        "The bark's thickness on one side of the stem. With it, the assortments' diameters and prices hold under bark.",
        unit="cm",
        minimum=0,
        maximum=8,
    )
    bark_share: float | None = option(
        "number",
        None,
        "Bark share",
        "The bark's share of a log's volume, in place of its thickness.",
        minimum=0,
        maximum=0.5,
        hint="Give a fraction: 12 % is 0.12.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bark_thickness_cm is not None and self.bark_share is not None:
            raise InputError("--bark-thickness-cm and --bark-share say the same thing; give only one.")
