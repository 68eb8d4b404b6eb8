"""An inventory as a user's script meets it."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from arboris.derive.deriving import Outcome
from arboris.errors import InputError
from arboris.jobs.current import open_current
from arboris.jobs.stores import InFile, InMemory, Stamp
from arboris.jobs.summary import Summary
from arboris.jobs.tree_summary import describe_trees, summarize_trees
from arboris.measures.tree import Tree
from arboris.outputs.layers import stem_fields
from arboris.outputs.staging import check_output, staged
from arboris.outputs.stored import Package, open_package

if TYPE_CHECKING:
    import geopandas


@dataclass(frozen=True)
class Inventory:
    """The trees that a job measured, or that `read_inventory` read.

    Attributes
    ----------
    path
        The GeoPackage, or None if the job wrote none.
    stems
        For each tree, the fields of the layer `stems`, with ``x``, ``y`` and ``z`` in the scan's coordinates.
    totals
        The rows of the table `totals`, which files of single trees do not have.

    Examples
    --------
    >>> result = arboris.inventory("plot.laz")
    >>> len(result.stems), result.totals[0]["trees"], result.path
    (4, 4, None)
    """

    path: Path | None
    stems: list[dict[str, Any]] = field(repr=False)
    totals: Sequence[dict[str, Any]] = field(repr=False)
    _store: InMemory | InFile = field(repr=False, compare=False)
    #: What the summary says of the trees as a whole.
    _remarks: Sequence[str] = field(repr=False, compare=False)
    _stamp: Stamp | None = field(repr=False, compare=False)

    def layer(self, name: str) -> "geopandas.GeoDataFrame":
        """A layer or table of the GeoPackage, in the scan's coordinates. It is a copy: changing it changes no tree.

        Parameters
        ----------
        name
            Such as ``stems``, ``crowns``, ``segments``, ``branches``, ``stem_profile`` or ``totals``.

        Examples
        --------
        >>> stems = arboris.read_inventory("plot.gpkg").layer("stems")
        >>> stems.tree_id.tolist(), stems.crs.to_epsg()
        ([1, 2, 3, 4], 32633)
        """
        if name not in (names := self._store.layer_names()):
            raise InputError(f"The inventory has no layer {name!r}; it has {', '.join(names)}.")
        return self._store.layer(name)

    def tree(self, tree_id: int) -> Tree:
        """One tree, with its measures, its flags and its wood model.

        Parameters
        ----------
        tree_id
            As in the layer `stems`, where the first tree is 1.

        Examples
        --------
        >>> tree = arboris.read_inventory("oak.gpkg").tree(1)
        >>> round(tree.dbh_cm), round(tree.wood.volume_m3 / tree.volume_m3, 6)
        (20, 1.0)
        """
        if not isinstance(tree_id, numbers.Real) or not any(stem["tree_id"] == tree_id for stem in self.stems):
            raise InputError(f"The inventory has no tree {tree_id!r}; its layer stems lists the tree_ids.")
        return self._store.tree(int(tree_id))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the inventory as a GeoPackage, whole or not at all.

        Parameters
        ----------
        path
            The file, which ends in ``.gpkg``.
        overwrite
            Replace an existing file, once the new one is complete.

        Examples
        --------
        >>> arboris.model("oak.laz").save("copy.gpkg")
        >>> len(arboris.read_inventory("copy.gpkg").stems)
        1
        """
        check_output(Path(path), overwrite, extensions=("gpkg",))
        with staged(Path(path)) as scratch:
            self._store.write(scratch)

    def summary(self) -> Summary:
        """What the command prints: a short table in `headings` and `rows`, and closing `lines`.

        Examples
        --------
        >>> arboris.model("oak.laz").summary().lines[-1]
        'Trees: 1 ok.'
        """
        return summarize_trees(self.path, self.stems, self.totals, self._remarks)


#: What the jobs that read an inventory take.
InventorySource = str | os.PathLike[str] | Inventory


def read_inventory(path: str | os.PathLike[str]) -> Inventory:
    """Read a GeoPackage that any release of Arboris wrote.

    If it has been edited since, its carbon and totals are derived anew, as by `update`; the file stays as it is.

    Parameters
    ----------
    path
        The GeoPackage.

    Returns
    -------
    Inventory

    Examples
    --------
    >>> arboris.read_inventory("plot.gpkg").totals[0]["trees"]
    4
    """
    package = package_of(path, current=True)
    outcome = Outcome(list(package.trees(models=False)), package.totals(), package.ledger.basis)
    return inventory_of(package.path, outcome, InFile(package))


def inventory_of(path: Path | None, outcome: Outcome, store: InMemory | InFile, told: Sequence[str] = ()) -> Inventory:
    stems = [{"tree_id": t.tree_id, "x": t.x, "y": t.y, "z": t.z, **stem_fields(t)} for t in outcome.trees]
    return Inventory(
        path, stems, outcome.totals, store, [*describe_trees(outcome.trees), *told], Stamp(path, path) if path else None
    )


def package_of(source: InventorySource, current: bool = False) -> Package:
    """A job's input. A job that shows carbon or totals needs it `current`, with the user's edits taken in."""
    if isinstance(source, Inventory):
        if source._stamp and source.path and source.path.exists():
            source._stamp.check()  # Otherwise the job would ignore edits that the user has since made to the file.
        return source._store.package(source.path or Path("inventory.gpkg"))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"An inventory is a {type(source).__name__}; give a GeoPackage's path, or a job's result.")
    return open_current(source) if current else open_package(source)
