"""The options of finding the ground and the trees in a plot."""

from dataclasses import dataclass

from arboris.errors import InputError
from arboris.options.declare import option
from arboris.options.trials import TrialOptions
from arboris.options.walker import WalkerOptions


@dataclass(frozen=True, kw_only=True)
class StandOptions(TrialOptions, WalkerOptions):
    ground: str = option(
        "choice",
        "auto",
        "Ground",
        "Where the ground comes from: the file's class 2 (file), the points themselves (cloth), or nowhere, for a "
        "cloud whose ground was removed (none). By default the file's class is used if it has one.",
        choices=("auto", "file", "cloth", "none"),
    )
    min_height: float = option(
        "number", 3.0, "Least tree height", "Lower plants count as shrubs.", unit="m", minimum=1.5, maximum=100
    )
    tree_id_field: str | None = option(
        "text",
        None,
        "Attribute with tree ids",
        "Take the trees from this attribute of the cloud, in which 0 is no tree, instead of finding them.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.segmentation == "random-walker" and self.ground in ("file", "none"):
            raise InputError("--segmentation random-walker finds the ground with its own cloth; leave out --ground.")
