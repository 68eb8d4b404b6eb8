"""All that deriving needs beside the trees. An inventory keeps it, so that `update` need not ask for it again."""

from dataclasses import dataclass

import shapely

from arboris.derive.assortments import Assortment
from arboris.derive.plots import Plot
from arboris.derive.prediction import Relations
from arboris.options.carbon import CarbonOptions, TotalsOptions
from arboris.options.timber import TimberOptions


@dataclass(frozen=True)
class Basis:
    #: The options of these names.
    species: str | None = None
    species_distance: float = CarbonOptions.species_distance
    wood_density: float | None = None
    wood_density_sd: float | None = None
    branch_density_ratio: float = 1.0
    carbon_fraction: float = CarbonOptions.carbon_fraction
    min_dbh_cm: float = TotalsOptions.min_dbh_cm
    dbh_class_cm: float = TotalsOptions.dbh_class_cm
    timber_min_cm: float = TimberOptions.timber_min_cm
    stump_height_m: float = TimberOptions.stump_height_m
    bark_thickness_cm: float | None = None
    bark_share: float | None = None
    #: The rows of the user's table of assortments.
    assortments: tuple[Assortment, ...] = ()
    #: The names and densities in the user's table.
    density_rows: tuple[tuple[str, float], ...] = ()
    #: None until some tree needs a prediction.
    relations: Relations | None = None
    #: One for each row of the totals. None where they no longer tell which trees they hold.
    plots: tuple[Plot, ...] | None = ()
    #: The ground that the scan covers, in its own coordinates; None for files of single trees.
    scanned: shapely.Geometry | None = None
    #: The greatest id that a tree has had. None is ever given again.
    last_tree_id: int = 0

    @property
    def is_under_bark(self) -> bool:
        """Whether the logs' diameters and prices hold under bark."""
        return bool(self.bark_share or self.bark_thickness_cm)
