"""The folder beside the output that holds a run's tiles, from which a stopped run goes on."""

import hashlib
import os
import pickle
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from enum import EnumMeta
from pathlib import Path
from typing import Any

from arboris._version import VERSION
from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.cloud import Cloud
from arboris.clouds.read import CloudSource
from arboris.errors import InputError
from arboris.options.carbon import CarbonOptions, TotalsOptions

_MARK = "arboris-run.txt"
#: Raise this whenever the classes that are kept in the folder change, so that an older run's files are not taken up.
_LAYOUT = 2
#: Options that change nothing in a tile, and so may differ when a run is resumed.
_AFTERWARDS = {
    "workers",
    "scheduler",
    "overwrite",
    "field_trees",
    *(f.name for g in (CarbonOptions, TotalsOptions) for f in fields(g)),
}
_ARRAY_MAKERS = ("_reconstruct", "_frombuffer", "ndarray", "dtype", "scalar")


@dataclass(frozen=True)
class Folder:
    path: Path

    def points(self, tile: int) -> Path:
        return self.path / f"{tile}.points"

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    def save(self, name: str, value: object) -> None:
        """The file appears whole or not at all, even after a power cut or with two workers at it."""
        scratch = self.path / f"{name}.{uuid.uuid4().hex}"
        try:
            with scratch.open("wb") as file:
                pickle.dump(value, file, protocol=4)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(self.path / name)
        finally:
            scratch.unlink(missing_ok=True)

    def load(self, name: str) -> Any:
        try:
            with (self.path / name).open("rb") as file:
                return _Values(file).load()
        except (pickle.UnpicklingError, EOFError, AttributeError, ValueError, ImportError, FileNotFoundError) as error:
            raise self.damaged(name) from error

    def damaged(self, name: str) -> InputError:
        return InputError(
            f"{self.path / name}: this file of an earlier run is damaged; delete its folder and run again."
        )


class _Values(pickle.Unpickler):
    """Makes arrays and our own plain types, and calls nothing else that a file may name."""

    def find_class(self, module: str, name: str) -> Any:
        if re.fullmatch(r"numpy(\._?core\.(multiarray|numeric))?", module) and name in _ARRAY_MAKERS:
            return super().find_class(module, name)
        if re.fullmatch(r"arboris(\.[a-z]\w*)+", module) and name.isidentifier():
            found = super().find_class(module, name)
            if isinstance(found, type) and (is_dataclass(found) or isinstance(found, EnumMeta)):
                return found
        raise pickle.UnpicklingError(f"{module}.{name}")


@contextmanager
def work_folder(output: Path, sources: Sequence[CloudSource], options: InventoryOptions) -> Iterator[Folder]:
    """Kept if the block fails once the tiles are cut, and taken up again by a run of the same inputs and options."""
    folder, mark = Folder(output.resolve().with_name(output.name + ".work")), _fingerprint(sources, options)
    if folder.path.exists() and not folder.has(_MARK) and (folder.path.is_file() or any(folder.path.iterdir())):
        raise InputError(f"{folder.path}: Arboris needs this name for its tiles; move it, or choose another output.")
    try:
        if not folder.has("survey") or (folder.path / _MARK).read_bytes() != mark:
            _remove(folder)
            folder.path.mkdir()
            (folder.path / _MARK).write_bytes(mark)
        yield folder
    except BaseException as error:
        if not folder.has("survey"):
            _remove(folder)
        if isinstance(error, OSError):
            raise InputError(
                f"{folder.path}: the tiles cannot be written ({error.strerror or error}); free about 100 bytes a "
                "point there and run the command again, or choose another output."
            ) from error
        raise
    _remove(folder)


@contextmanager
def scratch_output(options: InventoryOptions) -> Iterator[Path]:
    """A name for the tiles to lie beside, in a run that writes no GeoPackage. Such a run cannot be resumed."""
    if options.scheduler:
        raise InputError("--scheduler needs an output, in a folder that all machines share; give one.")
    with tempfile.TemporaryDirectory(prefix="arboris-") as folder:
        yield Path(folder) / "inventory"


def _remove(folder: Folder) -> None:
    """In an order in which a kill at any moment leaves a folder that is known to be ours, and to be of no use."""
    if folder.path.is_dir():
        for path in sorted(folder.path.iterdir(), key=lambda path: (path.name == _MARK, path.name != "survey")):
            path.unlink(missing_ok=True)
        shutil.rmtree(folder.path, ignore_errors=True)


def _fingerprint(sources: Sequence[CloudSource], options: InventoryOptions) -> bytes:
    """A cloud in memory is never taken for the same."""
    inputs = [
        uuid.uuid4()
        if isinstance(s, Cloud)
        else (str(Path(s).resolve()), Path(s).stat().st_size, Path(s).stat().st_mtime_ns)
        for s in sources
    ]
    settings = {f.name: getattr(options, f.name) for f in fields(options) if f.name not in _AFTERWARDS}
    settings["labelled_cloud"] = bool(options.labelled_cloud)
    return hashlib.sha256(repr((VERSION, _LAYOUT, inputs, settings)).encode()).hexdigest().encode()
