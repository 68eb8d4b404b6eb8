"""From a file's own coordinates to local metres."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.attributes import Attributes, select_rows
from arboris.clouds.frame import Frame
from arboris.clouds.records import Records, Unreadable
from arboris.options.reading import ReadOptions


@dataclass(frozen=True)
class Placed:
    xyz: Floats
    frame: Frame
    attributes: Attributes


def place(records: Records, options: ReadOptions) -> Placed:
    """The finite points in local metres. The records' coordinates are used up."""
    xyz, attributes = records.xyz, records.attributes
    if not np.isfinite(xyz).all():
        finite = np.flatnonzero(np.isfinite(xyz).all(axis=1))
        xyz, attributes = xyz[finite], select_rows(attributes, finite)
    if not len(xyz):
        raise Unreadable("it holds no points; export it again")
    origin = np.floor([xyz[:, axis].min() for axis in range(3)])
    xyz -= origin
    return Placed(xyz, Frame(origin, _wkt(records, options)), attributes)


def _wkt(records: Records, options: ReadOptions) -> str | None:
    code = records.declared.geokeys.get(3072, 32767)
    if options.crs is None and (records.declared.wkt or code == 32767):
        return records.declared.wkt
    import pyproj

    try:
        return pyproj.CRS.from_user_input(options.crs or int(code)).to_wkt()
    except pyproj.exceptions.CRSError:
        raise Unreadable(f"the CRS {options.crs or code} is not known; give a code such as EPSG:32633") from None
