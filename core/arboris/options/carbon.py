"""Options for species, wood density, carbon and a plot's totals."""

from dataclasses import dataclass
from pathlib import Path

from arboris.errors import InputError
from arboris.options.declare import Options, option
from arboris.options.prediction import PredictionOptions
from arboris.options.reading import LAYER_EXTENSIONS, TABLE_EXTENSIONS
from arboris.options.timber import TimberOptions

#: In kg/m³. The lightest and the heaviest wood of the Global Wood Density Database have 80 and 1,390.
LEAST_DENSITY, MOST_DENSITY = 50, 1500
#: Of a circular plot, in metres.
LEAST_RADIUS, MOST_RADIUS = 0.5, 200


@dataclass(frozen=True, kw_only=True)
class CarbonOptions(Options):
    species: str | None = option(
        "text",
        None,
        "Species",
        "The trees' species or genus, such as Fagus sylvatica, which sets their wood density.",
        advanced=False,
    )
    species_map: str | Path | None = option(
        "file",
        None,
        "Species by tree",
        "A table with the columns x, y and species, or a point layer with a field species. Each tree takes the "
        "species of the nearest row. A column file, with the names of the scans, may replace x and y.",
        extensions=(*TABLE_EXTENSIONS, *LAYER_EXTENSIONS),
        advanced=False,
    )
    species_distance: float = option(
        "number",
        2.0,
        "Farthest species match",
        "How far a row of the species map may lie from its tree's stem.",
        unit="m",
        minimum=0.01,
        maximum=50,
    )
    wood_density: float | None = option(
        "number",
        None,
        "Wood density",
        "Dry mass over fresh volume. It is used for every tree that has no species of its own, typed or mapped.",
        unit="kg/m³",
        minimum=LEAST_DENSITY,
        maximum=MOST_DENSITY,
        hint="Mind the units: 0.6 g/cm³ is 600 kg/m³.",
    )
    wood_density_sd: float | None = option(
        "number",
        None,
        "Wood density's standard deviation",
        "The uncertainty of the wood density that you give. By default 13 % of it, as for a species' mean.",
        unit="kg/m³",
        minimum=1,
        maximum=500,
        hint="Mind the units: 0.05 g/cm³ is 50 kg/m³.",
    )
    branch_density_ratio: float | None = option(
        "number",
        None,
        "Branches' density over the trunk's",
        "The branches' wood density divided by the trunk's; 1 by default. It applies to modelled trees only.",
        minimum=0.3,
        maximum=3,
    )
    density_table: str | Path | None = option(
        "file",
        None,
        "Table of wood densities",
        "Your own table, with the columns species and density, in kg/m³ or g/cm³. It goes before the built-in one.",
        extensions=TABLE_EXTENSIONS,
    )
    carbon_fraction: float = option(
        "number",
        0.47,
        "Carbon fraction",
        "Carbon's share of the dry mass; the default is the IPCC's (2006).",
        minimum=0.3,
        maximum=0.7,
        hint="Give a fraction: 47 % is 0.47.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wood_density_sd is not None and self.wood_density is None:
            raise InputError("--wood-density-sd has no effect alone; give --wood-density too.")


@dataclass(frozen=True, kw_only=True)
class DeriveOptions(TimberOptions, CarbonOptions, PredictionOptions):
    """Those of every job that gives trees their carbon and timber."""


@dataclass(frozen=True, kw_only=True)
class TotalsOptions(Options):
    boundary: str | Path | None = option(
        "file",
        None,
        "Plot boundary",
        "A layer of polygons, or a layer or table of the centres of circular plots. Each plot gets its totals per "
        "hectare, from the trees whose stems stand in it. Without it, the totals are for the scan's outline.",
        extensions=(*LAYER_EXTENSIONS, *TABLE_EXTENSIONS),
        advanced=False,
    )
    plot_radius: float | None = option(
        "number",
        None,
        "Plot radius",
        "For circular plots, whose centres you give as the boundary. A column radius there goes before it.",
        unit="m",
        minimum=LEAST_RADIUS,
        maximum=MOST_RADIUS,
        advanced=False,
    )
    dbh_class_cm: float = option(
        "number", 5.0, "DBH class", "The width of the stand table's classes.", unit="cm", minimum=0.5, maximum=100
    )
    min_dbh_cm: float = option(
        "number",
        0.0,
        "Least DBH in the totals",
        "Thinner trees, and those without a DBH, are left out of the totals, as in a field tally.",
        unit="cm",
        minimum=0,
        maximum=200,
        advanced=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.plot_radius is not None and self.boundary is None:
            raise InputError("--plot-radius has no effect alone; give the plots' centres with --boundary.")
