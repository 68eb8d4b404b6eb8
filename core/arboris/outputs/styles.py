"""QGIS styles stored in the GeoPackage, so that it opens the same with or without the plugin."""

import sqlite3
from collections.abc import Collection
from pathlib import Path
from xml.etree import ElementTree

from arboris.outputs import symbology
from arboris.outputs.schema import LAYERS, TABLES, TYPED_DECIMALS
from arboris.outputs.sql import scratch_database

#: The table as QGIS itself creates it; it ignores one with fewer columns.
_CREATE = """CREATE TABLE IF NOT EXISTS layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
    f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME)"""
_REGISTER = """INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id)
    VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"""
_LAYERS = """SELECT table_name, coalesce(column_name, ''), last_change
    FROM gpkg_contents LEFT JOIN gpkg_geometry_columns USING (table_name)
    WHERE data_type IN ('features', 'attributes') AND table_name != 'layer_styles' ORDER BY table_name"""
_INSERT = """INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName,
    styleQML, styleSLD, useAsDefault, description, owner, update_time)
    VALUES ('', '', ?, ?, 'Arboris', ?, '', ?, 'Written by Arboris', '', ?)"""
#: QGIS fills in the style in SLD too when a user saves over ours.
_DELETE = "DELETE FROM layer_styles WHERE f_table_name = ? AND description = 'Written by Arboris' AND styleSLD = ''"
_DEFAULTS = "SELECT 1 FROM layer_styles WHERE f_table_name = ? AND useAsDefault"

#: Endings of field names, the longer first.
_UNITS = {
    "_kg_m3": "kg/m³",
    "_cm_m": "cm/m",
    "_m2_ha": "m²/ha",
    "_m3_ha": "m³/ha",
    "_t_ha": "t/ha",
    "_cm2": "cm²",
    "_cm3": "cm³",
    "_m2": "m²",
    "_m3": "m³",
    "_mm": "mm",
    "_cm": "cm",
    "_m": "m",
    "_kg": "kg",
    "_deg": "°",
}
#: The columns with which an attribute table opens, and the decimals to which their numbers are shown.
_SHOWN: dict[str, dict[str, int | None]] = {
    "stems": {
        **dict.fromkeys(("tree_id", "plot", "species")),
        **TYPED_DECIMALS,
        **{"crown_width_m": 1, "volume_m3": 3, "carbon_kg": 1},
        **dict.fromkeys(("dbh_source", "counted", "status", "notes")),
    },
    "totals": {
        **{"plot": None, "area_ha": 3, "trees": None, "stems_per_ha": 0, "basal_area_m2_ha": 1},
        **dict.fromkeys(("quadratic_mean_dbh_cm", "top_height_m", "volume_m3_ha", "volume_sd_m3_ha"), 1),
        **{"volume_predicted_share": 2, "carbon_t_ha": 1, "carbon_sd_t_ha": 1},
    },
    "stand_table": {
        **dict.fromkeys(("plot", "species", "dbh_from_cm", "dbh_to_cm", "trees")),
        "stems_per_ha": 0,
        **dict.fromkeys(("basal_area_m2_ha", "volume_m3_ha", "timber_m3_ha", "carbon_t_ha", "mean_height_m"), 1),
        "trees_with_predicted_dbh": None,
    },
}
_OWN_FIELDS = {name: {"fid", *(LAYERS | TABLES)[name].fields} for name in _SHOWN}
_WORDS = {"dbh": "DBH", "sd": "SD", "id": "ID", "co2e": "CO₂ equivalent"}


def add_styles(path: Path, layers: Collection[str] | None = None) -> None:
    """Give these layers of a finished GeoPackage, or all, a style with readable names for their fields.

    It is the default style, unless the user has saved one. This is the last step of writing a package.
    """
    with scratch_database(path, last=True) as database:
        database.execute(_CREATE)
        database.execute(_REGISTER)
        for layer, geometry, changed in database.execute(_LAYERS).fetchall():
            if layers is None or layer in layers:
                database.execute(_DELETE, (layer,))
                is_default = not database.execute(_DEFAULTS, (layer,)).fetchall()
                database.execute(_INSERT, (layer, geometry, _style(database, layer, geometry), is_default, changed))


def field_alias(name: str) -> str:
    """A field's name as people write it.

    >>> field_alias("dbh_sd_cm"), field_alias("wood_density_kg_m3")
    ('DBH SD (cm)', 'Wood density (kg/m³)')
    """
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    words = " ".join(_WORDS.get(word, word) for word in name.removesuffix(ending).split("_"))
    return words[:1].upper() + words[1:] + (f" ({_UNITS[ending]})" if ending else "")


def _style(database: sqlite3.Connection, layer: str, geometry: str) -> str:
    columns = database.execute("SELECT name FROM pragma_table_info(?) WHERE NOT pk", (layer,))
    fields = [name for (name,) in columns if name != geometry]
    drawing = _drawing(database, layer)
    # Naming the categories keeps QGIS's own symbols on a layer for which there are none here.
    shown = {name: decimals for name, decimals in _SHOWN.get(layer, {}).items() if name in fields}
    categories = "Fields" + "|Symbology|Labeling" * bool(drawing) + "|Forms|AttributeTable" * bool(shown)
    labelled = str(int(any(part.tag == "labeling" for part in drawing)))
    style = ElementTree.Element("qgis", version="3.22.0", styleCategories=categories, labelsEnabled=labelled)
    style.extend(drawing)
    aliases = ElementTree.SubElement(style, "aliases")
    for index, name in enumerate(fields, 1):
        ElementTree.SubElement(aliases, "alias", field=name, index=str(index), name=field_alias(name))
    if shown:
        style.extend(_attribute_table(shown, [name for name in ("fid", *fields) if name in _OWN_FIELDS[layer]]))
    return ElementTree.tostring(style, encoding="unicode")


def _attribute_table(shown: dict[str, int | None], fields: list[str]) -> list[ElementTree.Element]:
    """The columns that are shown, in order, and the widgets that round them. QGIS adds the user's own at the end."""
    table, widgets, editable = map(ElementTree.Element, ("attributetableconfig", "fieldConfiguration", "editable"))
    columns = ElementTree.SubElement(table, "columns")
    for name in dict.fromkeys([*shown, *fields]):
        hidden, width = str(int(name not in shown)), "400" if name == "notes" else "-1"
        ElementTree.SubElement(columns, "column", type="field", name=name, hidden=hidden, width=width)
        if (decimals := shown.get(name)) is not None:
            widget = ElementTree.SubElement(
                ElementTree.SubElement(widgets, "field", name=name), "editWidget", type="Range"
            )
            settings = {"Precision": decimals, "Style": "SpinBox", "AllowNull": True, "Min": "0", "Max": "1e9"}
            symbology.add_options(ElementTree.SubElement(widget, "config"), settings)
            # A form saves every number that can be edited as it shows it.
            ElementTree.SubElement(editable, "field", name=name, editable=str(int(name in TYPED_DECIMALS)))
    return [table, widgets, editable]


def _drawing(database: sqlite3.Connection, layer: str) -> list[ElementTree.Element]:
    if layer == "stems":
        return [symbology.stems(), symbology.tree_numbers()]
    if layer == "crowns":
        return [symbology.crowns(*database.execute("SELECT min(height_m), max(height_m) FROM crowns").fetchone())]
    if layer in ("segments", "branches"):
        return [symbology.wood()]
    if layer == "logs":
        kinds = database.execute("SELECT assortment FROM logs GROUP BY 1 ORDER BY sum(value) / sum(volume_m3) DESC, 1")
        return [symbology.logs([name for (name,) in kinds])]
    if layer == "changes":
        return [symbology.changes(), symbology.tree_numbers()]
    if layer == "leaves":
        return [symbology.leaves()]
    if layer == "shoots":
        return [symbology.shoots()]
    return []
