"""The small records that a `Tree` is made of."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.flags import Flag


@dataclass(frozen=True)
class Estimate:
    """A measure with its standard deviation, where that is known, and where it comes from."""

    value: float
    sd: float | None
    #: `scan` for a height, `fitted` for a diameter and `model` for a volume; else `predicted`, or `field` if typed.
    source: str


@dataclass(frozen=True)
class Density:
    """Dry mass over fresh volume, in kg/m³."""

    mean: float
    sd: float
    #: given, species, genus, table species, table genus or default.
    source: str
    #: The species or genus that it is the mean of.
    name: str = ""
    #: The density of the branches over this one.
    branch_ratio: float = 1.0


@dataclass(frozen=True)
class Species:
    name: str
    #: Typed for this tree, joined from a species map, or given for all trees.
    source: Literal["field", "map", "option"]


@dataclass(frozen=True)
class Edits:
    """What a user has entered for a tree. None leaves the matter to Arboris."""

    dbh_cm: float | None = None
    dbh_sd_cm: float | None = None
    height_m: float | None = None
    height_sd_m: float | None = None
    species: str | None = None
    counted: bool | None = None
    merge_into: int | None = None
    #: What the user has added to the field `notes`.
    remark: str | None = None


@dataclass(frozen=True)
class Predicted:
    """The measures that the scan could not give, and the flag that names the relation behind them."""

    dbh: Estimate | None = None
    volume: Estimate | None = None
    flags: tuple[Flag, ...] = ()
    #: Like the volume, it stands for a scanned one that is not the whole tree's.
    height: Estimate | None = None


@dataclass(frozen=True, kw_only=True)
class Log:
    """A row of the layer `logs`. Diameters and volume are over bark unless their names say otherwise."""

    assortment: str
    start_m: float
    length_m: float
    butt_diameter_cm: float
    mid_diameter_cm: float
    top_diameter_cm: float
    sweep_cm_m: float
    volume_m3: float
    value: float
    fitted_share: float
    top_under_bark_cm: float | None = None
    volume_under_bark_m3: float | None = None
    #: Points along it, in local metres. Only a log that this run has cut has them.
    axis: Floats | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Derived:
    """What follows from a tree's measures, its edits and the options. None is what has yet to be derived."""

    predicted: Predicted | None = None
    species: Species | None = None
    density: Density | None = None
    carbon_fraction: float | None = None
    plot: str | None = None
    #: Its name in the species map, which holds again if a typed one is emptied.
    mapped_species: str | None = None
    #: Doubts that show only when the measures are held against each other.
    flags: tuple[Flag, ...] = ()
    #: That of the model, which may be only a part of the tree.
    timber: Estimate | None = None
    logs: tuple[Log, ...] | None = None


@dataclass(frozen=True)
class Rows:
    """One tree's rows of a layer. A column's nan, and a column left out, are NULL."""

    columns: dict[str, np.ndarray]
    #: The vertices of all geometries, in local metres, and for lines and polygons the row of each.
    vertices: Floats | None = None
    row: Ints | None = None

    @property
    def count(self) -> int:
        """The number of rows. Without any column there is one, whose fields are all NULL."""
        return len(next(iter(self.columns.values()), [None]))
