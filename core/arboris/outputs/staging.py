"""Files that are written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from arboris.errors import InputError

#: What a GIS keeps beside a file that it has opened. SQLite would replay an old log into the new file and ruin it, and
#: GDAL would show the old raster's overviews.
_COMPANIONS = ("-wal", "-shm", "-journal", ".aux.xml", ".ovr")


def check_output(path: Path, overwrite: bool, inputs: Iterable[object] = (), extensions: tuple[str, ...] = ()) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    if extensions and path.suffix.lower().lstrip(".") not in extensions:
        raise InputError(f"{path}: the output's name must end in {' or '.join('.' + e for e in extensions)}.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file.")
    if path.exists():
        if any(isinstance(i, str | os.PathLike) and Path(i).exists() and path.samefile(i) for i in inputs):
            raise InputError(f"{path}: this is an input and would be overwritten; choose another output.")
        if not overwrite:
            raise InputError(f"{path}: the output exists; choose another name or pass --overwrite.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it or choose another output.")
    _scratch_beside(path).rmdir()


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, which replaces `path` only if the block ends well."""
    folder = _scratch_beside(path)
    try:
        yield folder / path.name
        _replace(path, folder)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def output_folder(folder: Path) -> Iterator[Path]:
    """Make the folder if need be, and take it away again if it stays empty."""
    is_new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: no folder can be made here ({error.strerror}); choose another output.") from error
    try:
        yield folder
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _replace(path: Path, folder: Path) -> None:
    """The old file's companions go with the scratch folder, and come back if the old file has to stay."""
    with ExitStack() as undo:
        for ending in _COMPANIONS:
            if (companion := path.with_name(path.name + ending)).exists():
                undo.callback(companion.replace(folder / f"old{ending}").replace, companion)
        (folder / path.name).replace(path)
        undo.pop_all()


def _scratch_beside(path: Path) -> Path:
    """Not by `mkdtemp`, whose folder only its owner may read: on Windows a file keeps that when it is moved out."""
    folder = path.parent / f".arboris-{os.getpid()}-{secrets.token_hex(4)}"
    try:
        folder.mkdir()
    except OSError as error:
        raise _unwritable(path, error) from error
    return folder


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror or error}); free it or choose another place.")
