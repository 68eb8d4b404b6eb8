"""E57, through libE57Format: every scan, placed by its pose."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.records import CHUNK_POINTS, Chunk, Declared, ScanFile, Unreadable, cut_off, damaged

_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_ATTRIBUTES = {"intensity": "intensity", "colorRed": "red", "colorGreen": "green", "colorBlue": "blue"}


def open_e57(path: Path) -> ScanFile:
    with _root(path) as (_, root):
        count = sum(scan["points"].childCount() for scan in _scans(root))
        crs = root["coordinateMetadata"].value().strip() if root.isDefined("coordinateMetadata") else ""
    if count > 8 * path.stat().st_size:  # A point takes at least a bit.
        raise cut_off(count)
    # Programs also leave words such as "unknown" here.
    return ScanFile("E57", partial(_chunks, path), Declared(crs if "[" in crs or ":" in crs else None), count)


@contextmanager
def _root(path: Path) -> Iterator[tuple[Any, Any]]:
    try:
        # Not pye57.E57, which may delete a file that it fails to open.
        from pye57 import libe57
    except ImportError:
        raise Unreadable("reading E57 needs the package pye57; install it, or save the scan as LAZ") from None
    try:
        image = libe57.ImageFile(str(path), "r")
        try:
            yield image, image.root()
        finally:
            image.close()
    except (libe57.E57Exception, AttributeError, TypeError) as error:
        raise damaged("E57", str(error).partition("\n")[0]) from error


def _scans(root: Any) -> list[Any]:
    return [root["data3D"][i] for i in range(len(root["data3D"]))] if root.isDefined("data3D") else []


def _chunks(path: Path, _: Collection[str] | None) -> Iterator[Chunk]:
    with _root(path) as (image, root):
        for number, scan in enumerate(_scans(root)):
            rotation, translation = _pose(scan)
            for fields in _fields(image, scan["points"]):
                attributes = {
                    name: fields[own].astype(np.float32) for own, name in _ATTRIBUTES.items() if own in fields
                }
                yield Chunk(_xyz(fields) @ rotation.T + translation, attributes, number)


def _fields(image: Any, points: Any) -> Iterator[dict[str, Floats]]:
    """The valid points of one scan, by field."""
    from pye57 import libe57

    if not (count := points.childCount()):
        return
    prototype = libe57.StructureNode(points.prototype())
    axes, state = (_CARTESIAN, "cartesian") if prototype.isDefined(_CARTESIAN[0]) else (_SPHERICAL, "spherical")
    state += "InvalidState"
    size, held = min(count, CHUNK_POINTS), 0
    arrays = {name: np.empty(size) for name in (*axes, *filter(prototype.isDefined, (state, *_ATTRIBUTES)))}
    buffers = libe57.VectorSourceDestBuffer()
    for name, array in arrays.items():
        buffers.append(libe57.SourceDestBuffer(image, name, array, size, True, True))
    reader = points.reader(buffers)
    try:
        while read := reader.read():
            held += read
            valid = arrays[state][:read] == 0 if state in arrays else np.ones(read, bool)
            if axes is _SPHERICAL:  # A beam without a return may also be stored with no range.
                valid &= arrays[axes[0]][:read] > 0
            yield {name: array[:read][valid] for name, array in arrays.items()}
    finally:
        reader.close()
    if held < count:
        raise cut_off(count, held)


def _xyz(fields: dict[str, Floats]) -> Floats:
    if _CARTESIAN[0] in fields:
        return np.column_stack([fields[name] for name in _CARTESIAN])
    reach, azimuth, elevation = (fields[name] for name in _SPHERICAL)
    level = reach * np.cos(elevation)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), reach * np.sin(elevation)])


def _pose(scan: Any) -> tuple[Floats, Floats]:
    from scipy.spatial.transform import Rotation

    def parts(name: str, letters: str) -> list[float]:
        given = scan.isDefined("pose") and scan["pose"].isDefined(name)
        return [scan["pose"][name][letter].value() if given else 0.0 for letter in letters]

    quaternion = parts("rotation", "xyzw")
    turned = any(quaternion) and np.isfinite(quaternion).all()
    return Rotation.from_quat(quaternion).as_matrix() if turned else np.eye(3), np.array(parts("translation", "xyz"))
