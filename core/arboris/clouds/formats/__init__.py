"""One reader for each kind of file. A file's first bytes tell its kind; only text is told by its name."""

import importlib
from pathlib import Path

from arboris.clouds.records import ScanFile, Unreadable

_BEGINNINGS = {b"LASF": "las", b"ASTM-E57": "e57", b"ply\n": "ply", b"ply\r": "ply", b"# .PCD": "pcd"}
_ENDINGS = {".las": "las", ".laz": "las", ".e57": "e57", ".ply": "ply", ".pcd": "pcd", ".ptx": "ptx"}
_NOT_SCANS = {
    b"PK\x03\x04": "this is a zip archive or a workbook; unpack it, or save the points as text",
    b"\x1f\x8b": "this is a gzip archive; unpack it first",
    b"SQLite format 3": "this is a GeoPackage or a database, not a scan; give the point cloud",
    b"version https://git-lfs": "this is a Git LFS pointer, not the scan itself; fetch it with git lfs pull",
    b"CCB2": "this is CloudCompare's own format; save the cloud as LAZ or E57",
}


def open_scan(path: Path) -> ScanFile:
    """Read a file's header. Raises `Unreadable`, as reading its points may."""
    if path.is_dir():
        raise Unreadable("this is a folder; name a file in it")
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise Unreadable("the file is empty; copy or export it again")
    for beginning, cause in _NOT_SCANS.items():
        if start.startswith(beginning):
            raise Unreadable(cause)
    by_name = _ENDINGS.get(path.suffix.lower(), "text")
    kind = next((kind for beginning, kind in _BEGINNINGS.items() if start.startswith(beginning)), by_name)
    # The reader is `open_KIND` in the module KIND. Importing only that one spares loading the others' libraries.
    return getattr(importlib.import_module(f"{__name__}.{kind}"), f"open_{kind}")(path)
