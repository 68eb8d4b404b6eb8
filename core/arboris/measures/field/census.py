"""A list of trees with their places and measures, from a field table or from an inventory."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from arboris.arrays import Floats
from arboris.clouds import spelling
from arboris.clouds.frame import Frame
from arboris.clouds.tables import POSITION, Table, read_table
from arboris.errors import ArborisWarning, InputError, warn
from arboris.measures.tree import Tree, column_of

#: x and y are swapped if a tree is this many times as far from the scan as it would be the other way round. Distances
#: under the second number, in metres, count as that, since they are all within a plot.
_FAR_OFF, _WITHIN_PLOT = 100, 100


@dataclass(frozen=True)
class Quantity:
    title: str
    unit: str = "m"
    #: Its headings in field tables, beside the field's own name.
    names: tuple[str, ...] = ()


#: The fields of the `stems` layer that can be compared.
MEASURES = {
    "dbh_cm": Quantity(
        "DBH",
        "cm",
        ("dbh", "dbh in", "diameter", "diameter at breast height", "diam", "d", "d1.3", "d130", "bhd", "dap", "dhp"),
    ),
    "height_m": Quantity(
        "Height", names=("height", "tree height", "total height", "h", "ht", "th", "Höhe", "Hoehe", "hauteur", "altura")
    ),
    "crown_base_m": Quantity("Crown base", names=("crown base", "crown base height", "cbh", "hcb", "Kronenansatz")),
    "crown_width_m": Quantity("Crown width", names=("crown width", "cw", "crown spread", "Kronenbreite")),
    "crown_diameter_m": Quantity("Crown diameter", names=("crown diameter", "cd", "Kronendurchmesser")),
    "crown_area_m2": Quantity("Crown area", "m²", ("crown area",)),
    "crown_volume_m3": Quantity("Crown volume", "m³", ("crown volume",)),
    "lean_deg": Quantity("Lean", "°", ("lean",)),
    "trunk_volume_m3": Quantity("Trunk volume", "m³", ("trunk volume", "stem volume")),
    "branch_volume_m3": Quantity("Branch volume", "m³", ("branch volume",)),
    "volume_m3": Quantity("Volume", "m³", ("volume", "total volume", "vol")),
    "biomass_kg": Quantity("Biomass", "kg", ("biomass", "agb")),
    "carbon_kg": Quantity("Carbon", "kg", ("carbon",)),
    "leaf_area_m2": Quantity("Leaf area", "m²", ("leaf area",)),
}

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "dm": 0.1, "ft": 0.3048, "feet": 0.3048}
_METRES |= dict.fromkeys(("in", "inch", "inches"), 0.0254)
#: For each of our units, the size in it of the units that a heading may name.
_UNITS = {
    "m": _METRES,
    "cm": {name: 100 * size for name, size in _METRES.items()},
    "m²": {"m2": 1.0, "ft2": 0.3048**2},
    "m³": {"m3": 1.0, "dm3": 0.001, "l": 0.001, "ft3": 0.3048**3},
    "kg": {"kg": 1.0, "t": 1000.0, "lb": 0.45359237},
    "°": {"deg": 1.0, "degrees": 1.0},
}
_SIGNS = dict.fromkeys(('"', "''", "″", "”"), "in") | dict.fromkeys("'′’", "ft") | {"°": "deg"}
_GIRTH = "girth_cm"
#: Two readings of a caliper, at right angles.
_CALIPERS = ("dbh1_cm", "dbh2_cm")
#: The full circle in each unit that a bearing's heading may name.
_CIRCLE = {"": 360, "deg": 360, "degrees": 360, "gon": 400, "grade": 400, "grads": 400}
_COLUMNS: dict[str, Sequence[str]] = {
    **POSITION,
    **{name: measure.names for name, measure in MEASURES.items()},
    _GIRTH: ("girth", "gbh", "circumference", "c130", "Umfang", "circonférence"),
    **{
        name: [f"{word} {mark}" for word in ("dbh", "d", "diameter", "bhd", "dap", "caliper") for mark in marks]
        for name, marks in zip(_CALIPERS, (("1", "a", "ns", "max"), ("2", "b", "ew", "min")), strict=True)
    },
    "bearing": ("azimuth", "azimut", "az", "azi", "direction", "Richtung"),
    "distance": ("dist", "horizontal distance", "hd", "Entfernung", "Distanz", "distancia"),
    "plot": ("plot id", "plot no"),
    "tree_id": ("id", "tree", "tree no", "tree number", "no", "nr", "number", "tag"),
    "source": ("file", "file name", "scan"),
}
#: No tree is stouter or taller; a table that says so is in another unit.
GREATEST = {"dbh_cm": 1200.0, "height_m": 130.0}


@dataclass(frozen=True)
class Census:
    name: str
    #: What each tree is called, and the file that holds it if that is known.
    ids: list[str]
    sources: list[str] | None
    #: (n, 2) local metres with nan where unknown, or None for a table without positions.
    xy: Floats | None
    #: By the names in `MEASURES`, with nan where unknown. A measure that no tree has is left out.
    values: dict[str, Floats]
    #: The measures whose headings name no unit, so that ours is assumed.
    assumed: frozenset[str] = frozenset()
    #: Whether `xy` count from a plot's centre, which may be anywhere in the scan.
    is_relative: bool = False

    @classmethod
    def of(cls, name: str, trees: Sequence[Tree], frame: Frame) -> "Census":
        """Of trees in the frame's CRS, whatever their own origins."""
        xy = np.full((len(trees), 2), np.nan)
        for row, tree in enumerate(trees):
            if tree.position is not None:
                place = tree.position[None]
                xy[row] = (place if tree.frame is frame else frame.to_local(tree.frame.to_map(place)))[0, :2]
        ids = [str(tree.tree_id) for tree in trees]
        sources = [tree.source or "" for tree in trees]
        return cls(name, ids, sources, xy, _known({name: column_of(trees, name) for name in MEASURES}))


class FieldTable:
    """A table of field trees. Its cells are checked at once, and it is placed when the scan's CRS is known."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.table = table = read_table(path, _COLUMNS)
        self.values = {name: _measured(table, name, MEASURES[name].unit) for name in MEASURES if name in table}
        column = {name: name for name in self.values}
        if readings := _caliper_columns(table):
            both = np.ma.masked_invalid([_measured(table, name, "cm") for name in readings])
            self.values["dbh_cm"], column["dbh_cm"] = both.mean(axis=0).filled(np.nan), readings[0]
        elif _GIRTH in table and "dbh_cm" not in table:
            self.values["dbh_cm"], column["dbh_cm"] = _measured(table, _GIRTH, "cm") / np.pi, _GIRTH
        self.values = _known(self.values)
        self.assumed = frozenset(n for n in self.values if not _unit_in(table.heading(column[n])))

    def census(self, frame: Frame) -> Census:
        table, xy = self.table, None
        if table.points is not None or any(name in table for name in POSITION):
            mapped = table.positions(frame.crs, frame.units[0])
            if _are_swapped(mapped, frame):
                raise InputError(f"{table.path}: x and y are swapped; x must be the easting and y the northing.")
            xy = frame.to_local(np.c_[mapped, np.zeros(len(mapped))])[:, :2]
        is_relative = xy is None and "bearing" in table and "distance" in table
        if is_relative:
            xy = _from_centre(table)
        # Where positions pair the trees, the ids only name them, and a doubt about their column need stop nothing.
        named = "tree_id" in table and (xy is None or len(table.columns["tree_id"]) == 1)
        ids = table.texts("tree_id") if named else [f"row {line}" for line in table.lines]
        sources = table.texts("source") if xy is None and "source" in table else None
        return Census(str(table.path), ids, sources, xy, self.values, self.assumed, is_relative)


def _caliper_columns(table: Table) -> list[str]:
    """Those whose mean is the DBH. Beside both readings, a column of DBH is the crew's own mean."""
    readings = [name for name in _CALIPERS if name in table]
    if "dbh_cm" not in table:
        return readings
    if readings == [_CALIPERS[1]]:
        first, second = table.heading("dbh_cm"), table.heading(_CALIPERS[1])
        warn(
            f"{table.path}: {first!r} and {second!r} are taken as two caliper readings; rename the second if it is not."
        )
        return ["dbh_cm", *readings]
    return []


def _from_centre(table: Table) -> Floats:
    """Metres east and north of the plot's centre, from bearings clockwise from north and level distances."""
    if len(table.columns.get("plot", ())) == 1 and len(set(table.texts("plot")) - {""}) > 1:
        raise InputError(f"{table.path}: its bearings are from the centres of several plots; give one plot at a time.")
    if (circle := _CIRCLE.get(_unit_in(table.heading("bearing")))) is None:
        raise InputError(f"{table.path}: the unit of {table.heading('bearing')!r} is not known; write (deg) or (gon).")
    if (metres := _METRES.get(_unit_in(table.heading("distance")) or "m")) is None:
        raise InputError(f"{table.path}: the unit of {table.heading('distance')!r} is not known; write (m) or (ft).")
    bearing, distance = table.numbers("bearing"), metres * table.numbers("distance")
    if (beyond := np.abs(bearing) > circle).any():
        raise table.refusal(int(beyond.argmax()), "bearing", "is more than a full circle; write (gon) in its heading")
    if (distance < 0).any():
        raise table.refusal(int((distance < 0).argmax()), "distance", "is negative; correct it or leave it empty")
    angle = 2 * np.pi * bearing / circle
    return distance[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])


def _are_swapped(mapped: Floats, frame: Frame) -> bool:
    """Whether positions that are far from the scan come close to it the other way round."""
    given, swapped = (np.hypot(*(xy - frame.origin[:2]).T) * frame.units[0] for xy in (mapped, mapped[:, ::-1]))
    return bool((given > _FAR_OFF * np.maximum(swapped, _WITHIN_PLOT)).any())


def _known(values: Mapping[str, Any]) -> dict[str, Floats]:
    return {name: column for name, column in values.items() if np.isfinite(column).any()}


def _unit_in(heading: str) -> str:
    """The unit that a heading names, or "".

    >>> _unit_in("DBH in"), _unit_in("Height [']"), _unit_in("Lean (%)"), _unit_in("DBH")
    ('in', 'ft', '%', '')
    """
    if spelling.key(heading) == "dbhin":
        return "in"
    sign = re.search(r"[(\[]\s*([^\w\s]+)\s*[)\]]$", heading)
    return _SIGNS.get(sign[1], sign[1]) if sign else spelling.name_and_unit(heading)[1]


def _measured(table: Table, name: str, unit: str) -> Floats:
    heading = table.heading(name)
    given = _unit_in(heading)
    if given and given not in _UNITS[unit]:
        raise InputError(
            f"{table.path}: the unit of the column {heading!r} is not known; write it as one of "
            f"{', '.join(_UNITS[unit])}, in brackets."
        )
    values = table.numbers(name) * _UNITS[unit].get(given, 1.0)
    greatest = GREATEST.get("dbh_cm" if name in (*_CALIPERS, _GIRTH) else name, np.inf)
    if (beyond := values > greatest * (np.pi if name == _GIRTH else 1)).any():
        raise table.refusal(int(beyond.argmax()), name, "is too large for a tree; correct it, or name the unit")
    # Field sheets mark what was not measured with 0, -1 or -999.
    if (unmeasured := (values < 0) | ((values == 0) & (name not in ("lean_deg", "crown_base_m")))).any():
        message = f"{table.path}: {unmeasured.sum()} values of 0 or less under {heading!r} are taken as not measured."
        warnings.warn(message, ArborisWarning, stacklevel=2)
    return np.where(unmeasured, np.nan, values)
