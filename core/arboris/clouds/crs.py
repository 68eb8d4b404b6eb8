"""Taking coordinate systems apart, changing their units and putting them together, through pyproj."""

import io
import math
import warnings
from typing import Any

from pyproj import CRS, Proj, Transformer
from pyproj.crs import CompoundCRS
from pyproj.exceptions import ProjError

from arboris.clouds.units import exact, unit_name

#: Surveys reach some degrees beyond the area that their CRS was made for. Norway uses one UTM zone for 26.
_MARGIN, _ZONE_MARGIN = 1.5, 14.0
#: GeoTIFF's code for a system that has none, and its kind of system for degrees.
USER_DEFINED, _IN_DEGREES = 32767, 2
#: GeoTIFF's keys: the kind of system, the code of a geographic and of a projected one, and two that describe a
#: projection without a code.
_MODEL, _GEOGRAPHIC, PROJECTED, PROJECTION, METHOD = 1024, 2048, 3072, 3074, 3075


def parse(given: object) -> CRS | None:
    """Some writers add an axis for height to a map's CRS and keep its code, which a GIS then does not know."""
    try:
        crs = CRS.from_user_input(given)
        flat = crs.is_projected and not crs.is_compound and len(crs.axis_info) == 3
        return (registered(crs.to_2d()) or crs) if flat and len({a.unit_name for a in crs.axis_info}) == 1 else crs
    except ProjError:
        return None


def wkt_for_las(wkt: str) -> str:
    """LAS asks for the first version of well-known text, which cannot describe every CRS."""
    try:
        return CRS(wkt).to_wkt("WKT1_GDAL") or wkt
    except ProjError:
        return wkt


def parts(crs: CRS) -> tuple[CRS | None, CRS | None]:
    """The horizontal and the vertical system."""
    crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
    if crs.is_compound:
        return parts(crs.sub_crs_list[0])[0], parts(crs.sub_crs_list[-1])[1]
    return (None, crs) if crs.is_vertical else (crs, None)


def joined(horizontal: CRS, vertical: CRS | None) -> CRS:
    if vertical is None:
        return horizontal
    return CompoundCRS(f"{horizontal.name} + {vertical.name}", [horizontal.to_2d(), vertical])


def unit(crs: CRS) -> float:
    """Metres in the unit of the first axis; 1 for degrees."""
    return 1.0 if crs.is_geographic or not crs.axis_info else exact(crs.axis_info[0].unit_conversion_factor)


def in_unit(crs: CRS, metres: float) -> CRS:
    """The same projection or heights, counted in another unit."""
    described = {name: value for name, value in crs.to_json_dict().items() if name not in ("id", "ids")}
    described["name"] = f"{crs.name.removesuffix(' (m)')} ({unit_name(metres)})"
    described["coordinate_system"].pop("id", None)
    for axis in described["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": unit_name(metres), "conversion_factor": metres}
    return CRS.from_json_dict(described)


def registered(crs: CRS) -> CRS | None:
    """The same system as EPSG lists it, if it does."""
    code = crs.to_epsg()
    return CRS.from_epsg(code) if code else None


def unknown_heights(metres: float) -> CRS:
    return CRS(f'VERT_CS["Height",VERT_DATUM["Unknown",2005],UNIT["{unit_name(metres)}",{metres!r}],AXIS["Up",UP]]')


def degrees_at(crs: CRS, x: float, y: float) -> tuple[float, float]:
    """Longitude east of Greenwich and latitude; inf where the place is off the projection."""
    earth = crs.geodetic_crs
    if earth is None or earth.prime_meridian is None:
        return math.inf, math.inf
    try:
        east, north = Transformer.from_crs(crs, earth, always_xy=True).transform(x, y)
    except ProjError:
        return math.inf, math.inf
    step, meridian = math.degrees(earth.axis_info[0].unit_conversion_factor), earth.prime_meridian
    return east * step + math.degrees(meridian.longitude * float(meridian.unit_conversion_factor)), north * step


def covers(crs: CRS, x: float, y: float, like: CRS | None = None) -> bool | None:
    """Whether the place is in the area that the CRS, or the one it is `like`, was made for; None if that is unknown."""
    like = like or crs
    code = like.to_json_dict().get("id")
    registered = parse(f"{code['authority']}:{code['code']}") if code and not like.area_of_use else like
    if not (area := registered and registered.area_of_use):
        return None
    east, north = degrees_at(crs, x, y)
    width = (area.east - area.west) % 360 or 360
    margin = _ZONE_MARGIN if "zone" in like.name.lower() and width >= 3 else _MARGIN
    within = math.isfinite(east) and (east - area.west + margin) % 360 <= width + 2 * margin
    return within and area.south - _MARGIN <= north <= area.north + _MARGIN


def scale_error(crs: CRS, x: float, y: float) -> float:
    """The share by which a projection stretches or shrinks lengths at a place; 0 where that cannot be told."""
    try:
        factors = Proj(crs).get_factors(*degrees_at(crs, x, y))
    except ProjError:
        return 0.0
    error = max(abs(factors.tissot_semimajor - 1), abs(factors.tissot_semiminor - 1))
    return error if math.isfinite(error) else 0.0


def from_geokeys(keys: dict[int, float]) -> CRS | None:
    """The horizontal system that GeoTIFF keys name by its code or describe by its parameters."""
    code = keys.get(PROJECTED, USER_DEFINED)
    if code != USER_DEFINED:
        return parse(f"EPSG:{code:.0f}")
    if keys.keys() & {PROJECTION, METHOD}:
        return _described(keys)
    in_degrees = _GEOGRAPHIC in keys and keys.get(_MODEL, _IN_DEGREES) == _IN_DEGREES
    return parse(f"EPSG:{keys[_GEOGRAPHIC]:.0f}") if in_degrees else None


def _described(keys: dict[int, float]) -> CRS | None:
    """GDAL knows every projection's keys, and reads them from a picture of one pixel."""
    import rasterio
    from PIL import Image, TiffImagePlugin, TiffTags

    directory, doubles = [1, 1, 0, len(keys)], [0.0]
    for key, value in sorted(keys.items()):
        directory += [key, 0, 1, value] if isinstance(value, int) else [key, 34736, 1, len(doubles)]
        doubles.append(value)
    tags: Any = TiffImagePlugin.ImageFileDirectory_v2()
    tags.tagtype |= {34735: TiffTags.SHORT, 34736: TiffTags.DOUBLE}
    tags[34735], tags[34736] = tuple(directory), tuple(map(float, doubles))
    picture = io.BytesIO()
    Image.new("L", (1, 1)).save(picture, "TIFF", tiffinfo=tags)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.MemoryFile(picture.getvalue()) as file, file.open() as raster:
            found = parse(raster.crs.to_wkt()) if raster.crs else None
    return found if found and found.is_projected else None
