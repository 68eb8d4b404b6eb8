"""The tables `arboris_trees` and `arboris_basis`: what a package keeps so that its edits can be told and taken in.

Both hold JSON. Its keys are part of the format: later releases may add some, and must read all of these.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
import shapely

from arboris.clouds.frame import Frame
from arboris.derive.allometry import PowerLaw
from arboris.derive.assortments import Assortment
from arboris.derive.basis import Basis
from arboris.derive.plots import Plot
from arboris.derive.prediction import Relations
from arboris.flags import Flag
from arboris.measures.records import Density, Derived, Edits, Estimate, Log, Predicted, Species
from arboris.measures.tree import Tree
from arboris.outputs.layers import stem_fields
from arboris.outputs.schema import LAYERS, TABLES

#: The fields of `stems` that a `Tree` holds as they are.
PLAIN_FIELDS = [field.name for field in fields(Tree) if field.name in LAYERS["stems"].fields]


@dataclass(frozen=True)
class Entry:
    """A tree as Arboris last wrote it, without its geometry and models."""

    tree: Tree
    #: Its row of `stems`, against which a user's edits show.
    written: dict[str, Any]
    #: Its x and y in the scan's coordinates.
    place: list[float | None]


@dataclass(frozen=True)
class Ledger:
    entries: dict[int, Entry]
    basis: Basis
    #: The fields that Arboris wrote in `stems`, `logs` and the stand's tables. Any others are the user's, and so is a
    #: layer that bears one of these names but is not listed here.
    own_fields: Mapping[str, Sequence[str]]
    #: What an update cannot tell for want of a record, for its user.
    cautions: Sequence[str] = ()


def tree_row(tree: Tree, written: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The tree's row of `arboris_trees`. `written` are its `stem_fields`, if the caller has them."""
    logs = tree.derived.logs and [{name: getattr(log, name) for name in LAYERS["logs"].fields} for log in tree.logs]
    record = {
        "written": written or stem_fields(tree),
        "place": [tree.x, tree.y],
        "scan": {name: _listed(getattr(tree, f"scan_{name}")) for name in ("height", "dbh", "volume")},
        "scan_flags": tree.scan_flags,
        "edits": tree.edits,
        "derived": _fields_of(tree.derived) | {"logs": logs},
    }
    return {"tree_id": tree.tree_id, "record": _json(record)}


def basis_row(basis: Basis, written: Collection[str]) -> dict[str, Any]:
    """The one row of `arboris_basis`. `written` are the layers and tables in the package that are Arboris's."""
    names = ("stems", "totals", *(name for name in ("logs", *TABLES) if name in written))
    own_fields = {name: list((LAYERS | TABLES)[name].fields) for name in names}
    return {"record": _json({"basis": basis, "own_fields": own_fields})}


def read_ledger(tree_records: Mapping[int, str], basis_record: str, frame: Frame) -> Ledger:
    stored = json.loads(basis_record)
    entries = {tree_id: _entry(tree_id, json.loads(text), frame) for tree_id, text in tree_records.items()}
    return Ledger(entries, _basis(stored["basis"]), stored["own_fields"])


def _entry(tree_id: int, record: dict[str, Any], frame: Frame) -> Entry:
    written, derived, predicted = record["written"], record["derived"], record["derived"]["predicted"]
    scan = {name: values and Estimate(*values) for name, values in record["scan"].items()}
    tree = Tree(
        frame=frame,
        tree_id=tree_id,
        **{name: written[name] for name in PLAIN_FIELDS if name in written},
        scan_height=scan["height"],
        scan_dbh=scan["dbh"],
        scan_volume=scan["volume"],
        scan_flags=_flags(record["scan_flags"]),
        edits=_known(Edits, record["edits"]),
        derived=Derived(
            predicted
            and Predicted(
                _known(Estimate, predicted["dbh"]),
                _known(Estimate, predicted["volume"]),
                _flags(predicted["flags"]),
                _known(Estimate, predicted["height"]),
            ),
            _known(Species, derived["species"]),
            _known(Density, derived["density"]),
            derived["carbon_fraction"],
            derived["plot"],
            derived["mapped_species"],
            _flags(derived["flags"]),
            _known(Estimate, derived.get("timber")),
            None if derived.get("logs") is None else tuple(_known(Log, log) for log in derived["logs"]),
        ),
    )
    return Entry(tree, written, record["place"])


def _basis(stored: dict[str, Any]) -> Basis:
    relations, plots = stored["relations"], stored["plots"]
    converted = {
        "density_rows": tuple(map(tuple, stored["density_rows"])),
        "assortments": tuple(_known(Assortment, row) for row in stored.get("assortments", ())),
        "relations": relations
        and Relations(
            _law(relations["dbh"]),
            relations["origin"],
            _law(relations["volume"]),
            relations["height"] and _law(relations["height"]),
        ),
        "plots": tuple(_known(Plot, plot | {"shape": shapely.from_wkb(plot["shape"])}) for plot in plots),
        "scanned": shapely.from_wkb(stored["scanned"]),
    }
    return _known(Basis, stored | converted)


def _law(stored: dict[str, Any]) -> PowerLaw:
    arrays = {name: np.array(values) for name, values in stored.items() if isinstance(values, list)}
    return _known(PowerLaw, stored | arrays | {"start": stored.get("start") and _law(stored["start"])})


def _flags(stored: list[dict[str, Any]]) -> tuple[Flag, ...]:
    return tuple(Flag(flag["code"], flag["sentence"], tuple(flag["affects"])) for flag in stored)


def _known(kind: Any, stored: dict[str, Any] | None) -> Any:
    """A record from its stored fields, without any that a later release has added."""
    return stored and kind(**{field.name: stored[field.name] for field in fields(kind) if field.name in stored})


def _listed(estimate: Estimate | None) -> tuple[Any, ...] | None:
    return None if estimate is None else tuple(_fields_of(estimate).values())


def _fields_of(record: Any) -> dict[str, Any]:
    """Unlike `asdict`, it copies nothing, which would take most of the time."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _json(value: object) -> str:
    def plain(other: Any) -> Any:
        if is_dataclass(other):
            return _fields_of(other)
        return other.wkb_hex if isinstance(other, shapely.Geometry) else other.tolist()

    return json.dumps(value, default=plain, separators=(",", ":"))
