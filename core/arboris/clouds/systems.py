"""Which CRS and units a file's coordinates are in, from what the file and the user say."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from arboris.arrays import Floats
from arboris.clouds import crs as systems
from arboris.clouds.frame import Frame
from arboris.clouds.records import Declared, Unreadable
from arboris.clouds.units import METRES, same_unit, unit_name
from arboris.errors import ArborisWarning, InputError
from arboris.options.reading import ReadOptions

#: GeoTIFF's keys for the unit of x and y, the vertical CRS and its unit, and EPSG's codes of units.
_XY_UNIT, _VERTICAL, _Z_UNIT = 3076, 4096, 4099
_UNIT_CODES: dict[float, float] = {9001: 1.0, 9002: METRES["ft"], 9003: METRES["us-ft"], 1033: 0.01, 1025: 0.001}
#: Grids for surveying stay well within this; Web Mercator stretches lengths by half in Europe.
_SCALE_ERROR = 0.005
#: Realisations of one datum differ by less than this many degrees, about 100 m.
_SAME_PLACE = 1e-3


@dataclass(frozen=True)
class System:
    #: Well-known text, in the units below.
    crs: str | None = None
    #: Metres in the unit of x and y, and of z; None where nothing states them, and metres are assumed.
    units: tuple[float, float] | None = None

    @classmethod
    def of(cls, frame: Frame) -> "System":
        return cls(frame.crs, frame.units if frame.crs or frame.units != (1, 1) else None)

    @cached_property
    def parts(self) -> tuple[CRS | None, CRS | None]:
        return systems.parts(CRS(self.crs)) if self.crs else (None, None)

    @property
    def name(self) -> str:
        xy, z = map(unit_name, self.units or (1, 1))
        units = f"heights in {z}" if self.in_degrees else xy if xy == z else f"{xy}, heights in {z}"
        return f"{CRS(self.crs).name if self.crs else 'no CRS'} ({units})"

    @property
    def in_degrees(self) -> bool:
        return self.parts[0] is not None and self.parts[0].is_geographic

    def frame(self, origin: Floats, middle: Floats) -> Frame:
        """The frame at `origin`; or about the data's `middle`, where they must be projected for the work."""
        horizontal, x, y = self.parts[0], float(middle[0]), float(middle[1])
        stretched = (
            horizontal is not None
            and horizontal.is_projected
            and systems.scale_error(horizontal, x, y) > _SCALE_ERROR
            and systems.covers(horizontal, x, y) is not False
        )
        if self.in_degrees or stretched:
            origin = np.r_[np.round(middle[:2], 3 if self.in_degrees else -2), origin[2]]
        return Frame(origin, self.crs, self.units or (1.0, 1.0), self.in_degrees or stretched)

    def agrees_with(self, other: "System") -> bool:
        """What one of the two leaves open does not count."""
        pairs = [(a, b) for a, b in zip(self.parts, other.parts, strict=True) if a is not None and b is not None]
        units = zip(self.units or (), other.units or (), strict=False)
        return all(same_unit(*pair) for pair in units) and (self.crs == other.crs or all(_equal(*p) for p in pairs))


@contextmanager
def _usable_crs() -> Iterator[None]:
    try:
        yield
    except ProjError as error:
        raise Unreadable("its CRS cannot be worked with; give the right one with --crs") from error


@_usable_crs()
def resolve_system(declared: Declared, options: ReadOptions, middle: Floats) -> tuple[System, list[str]]:
    """The system of coordinates around `middle`, and what is odd about it, in clauses that follow the file's name."""
    oddities: list[str] = []
    x, y = float(middle[0]), float(middle[1])
    stated = systems.parse(declared.crs) if declared.crs else None
    horizontal, vertical = systems.parts(stated) if stated else (None, None)
    as_stated = (horizontal, vertical)
    vertical = vertical or _vertical_of_keys(declared)
    xy_unit = _UNIT_CODES.get(declared.geokeys.get(_XY_UNIT, 0), declared.units[0])
    z_unit = _z_unit(declared, vertical, as_stated[1] is not None, [] if options.units else oddities)
    if options.crs is not None:
        if (stated := systems.parse(options.crs)) is None or systems.parts(stated)[0] is None:
            raise InputError(
                f"--crs is {str(options.crs)[:60]!r}, which is no known CRS; give a code such as EPSG:32633."
            )
        own_unit = xy_unit or (systems.unit(horizontal) if horizontal else 1.0)
        as_stated = horizontal, vertical = systems.parts(stated)
        # Unless --crs names one, the file's unit of height is kept where it differs from its unit of x and y.
        z_unit = systems.unit(vertical) if vertical else z_unit if z_unit and not same_unit(z_unit, own_unit) else None
        xy_unit = None if declared.crs else declared.units[0]
    else:
        horizontal = _horizontal(declared, horizontal, x, y, oddities)
    horizontal = _usable(horizontal, options, x, y, oddities)
    if options.units:
        xy_unit = z_unit = METRES[options.units]
    elif horizontal is not None and not horizontal.is_geographic:
        trusted = horizontal is not as_stated[0] or options.crs is not None
        xy_unit = _xy_unit(horizontal, xy_unit, z_unit, trusted, x, y, oddities)
    if horizontal is None:
        known = xy_unit or z_unit
        return System(None, (xy_unit or 1.0, z_unit or xy_unit or 1.0) if known else None), oddities
    xy_unit = 1.0 if horizontal.is_geographic else xy_unit or 1.0
    units = (xy_unit, z_unit or xy_unit)
    horizontal, vertical = _in_units(horizontal, vertical, units)
    unchanged = stated is not None and horizontal is as_stated[0] and vertical is as_stated[1]
    return System((stated if stated and unchanged else systems.joined(horizontal, vertical)).to_wkt(), units), oddities


def common_system(named: Sequence[tuple[str, System]]) -> System:
    """The one system of several inputs. Those that name no CRS are taken to be in that of the others."""
    distinct = {system: name for name, system in reversed(named)}
    first_name, first = min(named, key=lambda pair: (pair[1].crs is None, pair[1].units is None))
    for system, name in distinct.items():
        if not replace(system, units=system.units or (1.0, 1.0)).agrees_with(first):
            raise InputError(
                f"{name} is in {system.name} but {first_name} is in {first.name}; bring them into one CRS, use "
                "separate runs, or give the right CRS with --crs."
            )
    if bare := [name for name, system in named if system.crs is None]:
        who = bare[0] + (f" (like {len(bare) - 1} more)" if len(bare) > 1 else "")
        cause = f"names no CRS and is taken to be in that of {first_name}" if first.crs else no_crs(first)
        warnings.warn(f"{who}: {cause}.", ArborisWarning, stacklevel=2)
    return first


def no_crs(system: System) -> str:
    unit = "" if system.units else " and its unit is taken to be the metre"
    return f"names no CRS, so the results have none{unit}; give it with --crs if the coordinates are on a map"


def _equal(one: CRS, other: CRS) -> bool:
    if one.equals(other, ignore_axis_order=True) or (one.is_vertical and "Height" in (one.name, other.name)):
        return True
    code = one.to_epsg()
    return code is not None and code == other.to_epsg()


def _vertical_of_keys(declared: Declared) -> CRS | None:
    found = systems.parse(f"EPSG:{declared.geokeys[_VERTICAL]:.0f}") if _VERTICAL in declared.geokeys else None
    return found if found and found.is_vertical and not found.is_compound else None


def _z_unit(declared: Declared, vertical: CRS | None, from_text: bool, oddities: list[str]) -> float | None:
    """Keys commonly name a vertical CRS in metres for its datum alone, with the true unit beside it."""
    keyed = _UNIT_CODES.get(declared.geokeys.get(_Z_UNIT, 0), declared.units[1])
    if vertical is None or (keyed and not from_text):
        return keyed
    if keyed and not same_unit(keyed, systems.unit(vertical)):
        oddities.append(
            f"its CRS contradicts itself: heights are in {unit_name(systems.unit(vertical))} by its text and in "
            f"{unit_name(keyed)} by its keys; the former is used, so give --crs or --units if that is wrong"
        )
    return systems.unit(vertical)


def _horizontal(declared: Declared, stated: CRS | None, x: float, y: float, oddities: list[str]) -> CRS | None:
    """The text goes before the keys, as LAS 1.4 lays down."""
    has_code = 0 < declared.geokeys.get(systems.PROJECTED, 0) < systems.USER_DEFINED
    keyed = None if stated and not has_code else systems.from_geokeys(declared.geokeys)
    projection_keys = declared.geokeys.keys() & {systems.PROJECTED, systems.PROJECTION, systems.METHOD}
    if stated is None and keyed is None and (declared.crs or projection_keys):
        oddities.append("its description of its CRS cannot be understood")
    if stated is not None and keyed is not None and stated.is_projected and keyed.is_projected:
        twin = systems.in_unit(keyed, systems.unit(stated))
        if not math.dist(systems.degrees_at(stated, x, y), systems.degrees_at(twin, x, y)) < _SAME_PLACE:
            oddities.append(
                f"its CRS contradicts itself: its text names {stated.name} and its keys {keyed.name}; the former is "
                "used, so give --crs if that is wrong"
            )
    return stated or keyed


def _usable(horizontal: CRS | None, options: ReadOptions, x: float, y: float, oddities: list[str]) -> CRS | None:
    if horizontal is not None and horizontal.is_geocentric:
        raise Unreadable("its coordinates are geocentric, so z is not up; reproject it to a map's CRS, such as UTM")
    if horizontal is None or not horizontal.is_geographic or (abs(x) <= 360 and abs(y) <= 90):
        return horizontal
    if options.crs is not None:
        raise Unreadable(f"its coordinates are not degrees, as those of {horizontal.name} are; correct --crs")
    oddities.append(f"its CRS, {horizontal.name}, is in degrees but its coordinates are not, so it is set aside")
    return None


def _xy_unit(
    crs: CRS, keyed: float | None, z_unit: float | None, trust_keys: bool, x: float, y: float, oddities: list[str]
) -> float:
    """Of the units that the file names anywhere, the first that puts the points where their CRS is used."""
    own = systems.unit(crs)
    if not crs.is_projected:
        return own
    disputed = keyed is not None and not same_unit(keyed, own)
    named = ([keyed, own] if trust_keys else [own, keyed]) if disputed else [own]
    units = [unit for unit in (*named, z_unit) if unit]
    fitting = (u for u in units if systems.covers(crs if u == own else systems.in_unit(crs, u), x, y, crs) is not False)
    chosen = next(fitting, None)
    if chosen and chosen not in named:  # Heights do not tell which foot a state's grid counts in.
        twins = (u for u in METRES.values() if same_unit(u, chosen) and systems.registered(systems.in_unit(crs, u)))
        chosen = next(twins, chosen)
    if disputed or (chosen and chosen != own):
        other = keyed if disputed else chosen
        oddities.append(
            f"its CRS contradicts itself: {crs.name} counts in {unit_name(own)}, but the file's units or coordinates "
            f"point to {unit_name(other or own)}; {unit_name(chosen or units[0])} is used, so give --units if that "
            "is wrong"
        )
    elif chosen is None:
        oddities.append(f"its points lie outside the area of its CRS, {crs.name}; check --crs and --units")
    return chosen or units[0]


def _in_units(horizontal: CRS, vertical: CRS | None, units: tuple[float, float]) -> tuple[CRS, CRS | None]:
    """The systems restated, so that they tell the truth about the coordinates that are written with them."""
    if not math.isclose(systems.unit(horizontal), units[0], rel_tol=1e-9):
        horizontal = systems.in_unit(horizontal, units[0])
        horizontal = systems.registered(horizontal) or horizontal
    if vertical is not None and not same_unit(systems.unit(vertical), units[1]):
        vertical = systems.in_unit(vertical, units[1])
    elif vertical is None and not same_unit(*units):
        vertical = systems.unknown_heights(units[1])
    return horizontal, vertical
