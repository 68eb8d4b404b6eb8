"""What a user has changed in the layer `stems` since Arboris wrote it."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from arboris.derive.basis import Basis
from arboris.errors import InputError
from arboris.measures.field.census import GREATEST
from arboris.measures.records import Edits
from arboris.measures.tree import Tree
from arboris.outputs.ledger import Entry
from arboris.outputs.schema import TYPED_DECIMALS
from arboris.outputs.stored import Package
from arboris.wording import first_few

#: Each measure that can be typed, with the field of its deviation.
_TYPED = {"dbh_cm": "dbh_sd_cm", "height_m": "height_sd_m"}
_EDITABLE = {*_TYPED, "species", "counted", "merge_into", "notes"}
#: A user who types a measure may well set its source too.
_FOLLOWING = {"dbh_source", "height_source"}

Row = dict[str, Any]


@dataclass(frozen=True)
class Review:
    #: With their edits, and without what these have outdated.
    trees: list[Tree]
    deleted: list[int]
    #: The trees whose rows differ from what Arboris wrote.
    edited: list[int]
    #: What the user should know about edits that are not taken in.
    warnings: list[str]
    #: The package's own, without outlines that no longer lie where the stems do.
    basis: Basis
    #: The points that the user has added, by their rows in `stems`, each as a tree with what they typed there.
    added: dict[int, Tree]
    #: Once the scan has been used: the trees with new models, and the row of `stems` for each added one.
    renewed: set[int] = field(default_factory=set)
    new_rows: dict[int, int] = field(default_factory=dict)

    def pending(self, package: Package) -> list[str]:
        """The warnings, and one about points that still wait for the scan."""
        waiting = (
            f"{package.path}: {len(self.added)} added points do not count until `update --scan` makes trees of them."
        )
        return self.warnings + [waiting] * bool(self.added)

    @property
    def has_changes(self) -> bool:
        return bool(self.deleted or self.edited)


def review_edits(package: Package) -> Review:
    """Raises InputError, with the tree's id and the field, for an edit that makes no sense."""
    entries, own = package.ledger.entries, package.ledger.own_fields["stems"]
    rows = _rows_by_tree(package)
    trees, edited, ignored = [], [], []
    for tree in package.trees(models=False):
        entry, row = entries[tree.tree_id], rows[tree.tree_id]
        changed = {name: row[name] for name in own if name in row and _is_edited(name, row[name], entry)}
        try:
            trees.append(_with_edits(tree, changed))
        except _Senseless as error:
            raise _refusal(package, tree.tree_id, error.field, row[error.field], error.reason) from None
        if changed or _has_moved(tree, entry):
            edited.append(tree.tree_id)
        taken = {*_EDITABLE, *_FOLLOWING, *(sd for name, sd in _TYPED.items() if getattr(trees[-1].edits, name))}
        ignored += [f"{name} of tree {tree.tree_id} ({changed[name]!r})" for name in changed if name not in taken]
    _check_merges(package, trees)
    warnings = []
    if ignored:
        warnings.append(
            f"{package.path}: Arboris puts back its own value for {first_few(ignored)}. You can edit dbh_cm, height_m, "
            "species, counted, merge_into and notes, or add a column of your own."
        )
    basis = package.ledger.basis
    if 2 * sum(_has_moved(tree, entries[tree.tree_id]) for tree in trees) > len(trees):
        # The layer has been shifted or reprojected as a whole.
        is_drawn = any(plot.shape is not None for plot in basis.plots or ())
        basis = replace(basis, scanned=None, plots=None if is_drawn else basis.plots)
    return Review(trees, sorted(entries.keys() - rows.keys()), edited, warnings, basis, _added(package))


def _rows_by_tree(package: Package) -> dict[int, Row]:
    """Without the rows that the user has added."""
    rows, entries = package.stem_rows.values(), package.ledger.entries
    for tree_id, count in Counter(row["tree_id"] for row in rows).items():
        if count > 1 and tree_id is not None:
            raise _refusal(package, tree_id, "tree_id", tree_id, f"is in {count} rows; delete the copies")
    for row in rows:
        # The number of a tree's points tells whose row it is, whatever id it now bears.
        entry, points = entries.get(row["tree_id"]), row.get("point_count")
        if points is not None and (entry is None or not entry.written or points != entry.written["point_count"]):
            was = [i for i, other in entries.items() if other.written.get("point_count") == points]
            reason = f"is on the row of tree {was[0]}" if was else "does not fit the row's point_count"
            raise _refusal(package, row["tree_id"], "tree_id", row["tree_id"], f"{reason}; ids never change")
    return {row["tree_id"]: row for row in rows if row["tree_id"] in entries and entries[row["tree_id"]].written}


def _added(package: Package) -> dict[int, Tree]:
    known = set(package.tree_ids)
    new = [(k, number, row) for k, (number, row) in enumerate(package.stem_rows.items()) if row["tree_id"] not in known]
    if not new:
        return {}
    stems, added = package.rows("stems"), {}
    assert stems.vertices is not None and stems.row is not None
    places = dict(zip(stems.row.tolist(), stems.vertices, strict=True))
    for k, number, row in new:
        typed = {name: row[name] for name in (*_EDITABLE, *_TYPED.values()) if row.get(name) is not None}
        typed = {name: value for name, value in typed.items() if name in package.ledger.own_fields["stems"]}
        try:
            if k not in places:
                raise _Senseless("tree_id", "has no point on the map; place it, or delete the row")
            if "merge_into" in typed:
                raise _Senseless("merge_into", "must wait until the point has become a tree")
            added[number] = _with_edits(Tree(frame=package.frame, position=places[k]), typed)
        except _Senseless as error:
            raise _refusal(package, f"added in row {number}", error.field, row[error.field], error.reason) from None
    return added


@dataclass
class _Senseless(Exception):
    field: str
    reason: str


def _with_edits(tree: Tree, changed: Row) -> Tree:
    edits, derived = tree.edits, tree.derived
    for name, sd in _TYPED.items():
        if name in changed:
            value = _size(name, changed[name], GREATEST[name])
            # Emptying the field, or typing what the scan gave, goes back to the scan.
            typed: Row = {name: None if _same(value, getattr(tree, f"scan_{name}")) else value, sd: None}
            edits, derived = replace(edits, **typed), replace(derived, predicted=None)
        if sd in changed and getattr(edits, name):
            deviation: Row = {sd: changed[sd] and _size(sd, changed[sd], getattr(edits, name))}
            edits = replace(edits, **deviation)
    if "species" in changed:
        edits = replace(edits, species=" ".join(str(changed["species"] or "").split()) or None)
        derived = replace(derived, species=None, density=None, logs=None)
    return replace(tree, edits=_with_decisions(tree, edits, changed), derived=derived)


def _with_decisions(tree: Tree, edits: Edits, changed: Row) -> Edits:
    if "counted" in changed:
        if changed["counted"] not in (0, 1, None):
            raise _Senseless("counted", "must be 1 for a tree that is in the totals, or 0")
        edits = replace(edits, counted=None if changed["counted"] is None else bool(changed["counted"]))
    if "merge_into" in changed:
        if not isinstance(changed["merge_into"], int | None):
            raise _Senseless("merge_into", "must be another tree's tree_id")
        edits = replace(edits, merge_into=changed["merge_into"])
    if "notes" in changed:
        remark = str(changed["notes"] or "")
        for flag in tree.flags:
            remark = remark.replace(flag.sentence, "")
        edits = replace(edits, remark="; ".join(filter(None, (part.strip() for part in remark.split(";")))) or None)
    return edits


def _size(name: str, value: object, greatest: float) -> float | None:
    if value is None:
        return None
    if not isinstance(value, int | float):
        raise _Senseless(name, "must be a number, with a point for decimals")
    if not 0 < value <= greatest:
        raise _Senseless(name, f"must be over 0 and at most {greatest:g}")
    return float(value)


def _check_merges(package: Package, trees: list[Tree]) -> None:
    into = {tree.tree_id: tree.merge_into for tree in trees}
    for tree_id, other in into.items():
        if other is not None and other not in into:
            raise _refusal(package, tree_id, "merge_into", other, "names a tree that is not in the layer")
        passed = {tree_id}
        while other is not None:
            if other in passed:
                raise _refusal(
                    package, tree_id, "merge_into", into[tree_id], "leads in a circle; empty it for one tree"
                )
            passed.add(other)
            other = into.get(other)


def _is_edited(name: str, value: object, entry: Entry) -> bool:
    written = entry.written.get(name)
    if name in TYPED_DECIMALS and isinstance(written, float):
        return not (_same(value, written) or _same(value, round(written, TYPED_DECIMALS[name])))
    return not _same(value, written)


def _same(value: object, written: object) -> bool:
    if isinstance(value, int | float) and isinstance(written, float):
        return math.isclose(value, written, rel_tol=1e-9)
    return (value if value != "" else None) == written


def _has_moved(tree: Tree, entry: Entry) -> bool:
    """Format 1 did not record where a stem stood."""
    pairs = zip((tree.x, tree.y), entry.place, strict=False)
    return any(
        now != then and not (now and then and math.isclose(now, then, abs_tol=1e-8, rel_tol=1e-12))
        for now, then in pairs
    )


def _refusal(package: Package, tree_id: object, name: str, value: object, reason: str) -> InputError:
    return InputError(f"{package.path}: tree {tree_id}: {name} is {value!r}, which {reason}.")
