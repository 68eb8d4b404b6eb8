"""Giving the trees of a GeoPackage other ids."""

from collections.abc import Mapping
from pathlib import Path

from arboris.outputs.amend import copy_package
from arboris.outputs.shapes import add_gis_functions
from arboris.outputs.sql import scratch_database
from arboris.outputs.stored import Package


def write_renumbered(path: Path, package: Package, ids: Mapping[int, int]) -> None:
    """Write a copy, to a scratch file, in which Arboris's layers bear the new `ids`. It must have a ledger."""
    copy_package(package, path)
    with scratch_database(path, last=True) as database:
        add_gis_functions(database)
        database.execute("CREATE TEMP TABLE ids (old INTEGER PRIMARY KEY, new INTEGER)")
        database.executemany("INSERT INTO ids VALUES (?, ?)", ids.items())
        for name in (*package.tree_layers, "arboris_trees"):
            database.execute(f'UPDATE "{name}" SET tree_id = (SELECT new FROM ids WHERE old = tree_id)')
