"""A file's name in the form in which a library takes it for what it is."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from arboris.errors import InputError


def sqlite_uri(path: PurePath) -> str:
    """Of an absolute path. SQLite refuses a server's name in the place of a URI's host, and takes it in the path.

    >>> from pathlib import PureWindowsPath
    >>> sqlite_uri(PureWindowsPath("//office/plots/a b.gpkg")), sqlite_uri(PureWindowsPath("C:/a.gpkg"))
    ('file:////office/plots/a%20b.gpkg', 'file:///C:/a.gpkg')
    """
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


@contextmanager
def for_pyogrio(path: Path) -> Iterator[str]:
    """A name under which pyogrio reads or writes this file.

    It takes what stands before a `!` for an archive, and drops what follows a `;`. Such a file is reached through a
    link, as are those beside it with the same stem, which a shapefile needs.
    """
    from pyogrio.util import vsi_path

    if vsi_path(name := os.fspath(path)).endswith(name):
        yield name
    else:
        with tempfile.TemporaryDirectory(prefix="arboris-") as folder:
            try:
                for file in {path, *(other for other in path.parent.iterdir() if other.stem == path.stem)}:
                    Path(folder, f"linked{file.suffix}").symlink_to(file.absolute())
            except OSError as error:
                raise InputError(
                    f"{path}: a path with ! or ; cannot be opened here ({error.strerror}); rename the folder or file, "
                    "or on Windows give the network folder a drive letter."
                ) from error
            yield os.fspath(Path(folder, f"linked{path.suffix}"))
