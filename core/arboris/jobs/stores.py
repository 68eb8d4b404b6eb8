"""Where an inventory's layers and models are kept: in memory, or in a GeoPackage."""

import tempfile
from pathlib import Path
from typing import Any

from arboris.errors import InputError
from arboris.jobs.current import temporary_package
from arboris.measures.tree import Tree
from arboris.outputs.amend import copy_package
from arboris.outputs.geopackage import Contents, write_geopackage, write_layer
from arboris.outputs.stored import Package
from arboris.paths import for_pyogrio

#: Tables for Arboris and for QGIS, not for people.
_HIDDEN = ("arboris_trees", "arboris_basis", "layer_styles")


class InMemory:
    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    def layer_names(self) -> list[str]:
        return self._contents.layer_names()

    def layer(self, name: str) -> Any:
        """By way of a file, so that it reads exactly as it would from the whole package."""
        with tempfile.TemporaryDirectory(prefix="arboris-") as folder:
            write_layer(file := Path(folder, "layer.gpkg"), self._contents, name)
            return _data_frame(file, name)

    def tree(self, tree_id: int) -> Tree:
        return self._contents.outcome.trees[tree_id - 1]

    def write(self, path: Path) -> None:
        write_geopackage(path, self._contents)

    def package(self, name: Path) -> Package:
        return temporary_package(name, self.write)


class InFile:
    def __init__(self, package: Package) -> None:
        self._package, self._stamp = package, Stamp(package.file, package.path)

    def layer_names(self) -> list[str]:
        return [name for name in self._package.layers if name not in _HIDDEN]

    def layer(self, name: str) -> Any:
        return _data_frame(self._unchanged().file, name)

    def tree(self, tree_id: int) -> Tree:
        return next(self._unchanged().trees({tree_id}))

    def write(self, path: Path) -> None:
        copy_package(self._unchanged(), path)

    def package(self, name: Path) -> Package:
        return self._unchanged()

    def _unchanged(self) -> Package:
        self._stamp.check()
        return self._package


class Stamp:
    """Tells whether a file is still what a result was made from."""

    def __init__(self, file: Path, name: Path) -> None:
        self._file, self._name = file.absolute(), name
        self._state = self._now()

    def check(self) -> None:
        if self._now() != self._state:
            raise InputError(f"{self._name} has changed since this result was made; read it again with read_inventory.")

    def _now(self) -> list[tuple[int, int]]:
        """A GIS keeps saved edits in a log beside the file for as long as it has it open."""
        files = (self._file, self._file.with_name(self._file.name + "-wal"))
        return [(file.stat().st_mtime_ns, size) for file in files if file.exists() and (size := file.stat().st_size)]


def _data_frame(source: Path, name: str) -> Any:
    import geopandas

    with for_pyogrio(source) as file:
        return geopandas.GeoDataFrame(geopandas.read_file(file, layer=name, engine="pyogrio"))
