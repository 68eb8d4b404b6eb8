"""Reading a user's plots: polygons or the centres of circles, with their names and strata."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.clouds.frame import Frame
from arboris.clouds.records import Unreadable, naming
from arboris.clouds.spelling import find_columns
from arboris.clouds.tables import POSITION, Cell, Table, cell_text, read_table
from arboris.clouds.units import unit_of
from arboris.clouds.vectors import read_features, reproject
from arboris.derive.plots import Plot, on_plane, to_local, to_map
from arboris.errors import warn
from arboris.options.carbon import LEAST_RADIUS, MOST_RADIUS
from arboris.options.reading import TABLE_EXTENSIONS
from arboris.paths import for_pyogrio

_NAME = {"plot": ("plot id", "plot name", "plot no"), "name": (), "id": ()}
_COLUMNS = {**_NAME, "stratum": ("strata", "stratum id", "stratum name"), "stratum_area_ha": ("stratum ha",)}
#: With so many sides to a quarter, a circle of 20 m is true to a millimetre.
_QUARTER_SIDES = 64
#: A boundary drawn along a scan's edge misses it by about this share of its area.
_UNSCANNED = 0.03


class Boundary:
    """A user's plots that touch a scan, whose least and greatest local coordinates `extent` holds."""

    def __init__(self, path: str | os.PathLike[str], frame: Frame, extent: Floats, radius: float | None = None) -> None:
        self._frame, box = frame, shapely.box(*extent[:, :2].ravel())
        with naming(path):
            is_drawn = radius is None and _has_polygons(Path(path))
            table, shapes = _polygons(Path(path), frame) if is_drawn else _circles(Path(path), frame, radius)
            named = next((name for name in _NAME if name in table), None)
            names = [cell_text(row[table.columns[named][0]]) if named else "" for row in table.rows]
            plots = [
                Plot(name or str(number), shape.area, "boundary", shape, *stratum)
                for number, (name, shape, stratum) in enumerate(zip(names, shapes, _strata(table), strict=True), 1)
                if shape is not None and shape.area > 0
            ]
            self._plots = [plot for plot in plots if box.intersects(plot.shape)]
            if not self._plots:
                kind = "polygons" if is_drawn else "circles"
                raise Unreadable(f"none of its {kind} touches the scan; check the CRS of both")
        if outside := len(plots) - len(self._plots):
            lost = sorted({plot.stratum or "" for plot in plots} - {plot.stratum or "" for plot in self._plots} - {""})
            strata = f", and with them the whole of stratum {', '.join(lost)}" if lost else ""
            warn(f"{path}: {outside} of its plots lie outside the scan, so totals and means leave them out{strata}.")

    def plots(self, scanned: shapely.Geometry | None) -> tuple[Plot, ...]:
        """`scanned` is the ground that the scan covers, in its own coordinates, where that is known."""
        if scanned is None:
            warn("The inventory does not tell what ground was scanned, so each plot is taken to be scanned whole.")
        ground, plots = None if scanned is None else to_local(scanned, self._frame), []
        for plot in self._plots:
            if ground is not None and (covered := (plot.shape & ground).area) < (1 - _UNSCANNED) * plot.area_m2:
                fate = "its totals are per hectare of that part" if covered else "it has no totals"
                warn(f"The scan covers {100 * covered / plot.area_m2:.0f} % of plot {plot.name}, so {fate}.")
                plot = replace(plot, area_m2=covered, area_source="scanned part of boundary")
            plots.append(replace(plot, shape=to_map(plot.shape, self._frame)))
        return tuple(plots)


def _has_polygons(path: Path) -> bool:
    """Whether the file is a GIS layer, and not one of points alone."""
    import pyogrio.errors

    if path.suffix.lower()[1:] in TABLE_EXTENSIONS:
        return False
    path.stat()  # GDAL is given nothing but a local file.
    try:
        with for_pyogrio(path) as file:
            return {kind.split()[0] for _, kind in pyogrio.list_layers(file) if kind} != {"Point"}
    except pyogrio.errors.DataSourceError:
        return True  # Reading it tells what is wrong.


def _polygons(path: Path, frame: Frame) -> tuple[Table, Sequence[shapely.Geometry | None]]:
    def local(xy: Floats) -> Floats:
        mapped = reproject(xy, features.crs, frame.crs, frame.units[0])
        if not np.isfinite(mapped).all():
            raise Unreadable("it cannot be brought into the scan's CRS; check the CRS of both")
        return on_plane(frame.to_local, mapped)

    features = read_features(path, "Polygon")
    headings, columns = list(features.fields), [values.tolist() for values in features.fields.values()]
    rows: list[list[Cell]] = [[cell_text(column[row]) for column in columns] for row in range(len(features.shapes))]
    table = Table(path, headings, rows, list(range(1, len(rows) + 1)), find_columns(headings, _COLUMNS))
    return table, shapely.make_valid(shapely.transform(features.shapes, local)).tolist()


def _circles(path: Path, frame: Frame, radius: float | None) -> tuple[Table, Sequence[shapely.Geometry | None]]:
    table = read_table(path, {**POSITION, **_COLUMNS, "radius": ("plot radius",)})
    radii = np.full(len(table.rows), radius, float)
    if "radius" in table:
        own = table.numbers("radius") * (unit_of([table.heading("radius")]) or 1)
        for row in np.flatnonzero(
            ~((own >= LEAST_RADIUS) & (own <= MOST_RADIUS)) & ~(np.isnan(own) & (radii > 0))
        ).tolist():
            raise table.refusal(row, "radius", f"is not between {LEAST_RADIUS:g} and {MOST_RADIUS:g} m")
        radii = np.where(np.isnan(own), radii, own)
    elif radius is None:
        raise Unreadable("it has no layer of polygons; for circular plots about its points, give --plot-radius")
    centres = table.positions(frame.crs, frame.units[0])
    for row in np.flatnonzero(~np.isfinite(centres).all(axis=1)).tolist():
        raise Unreadable(f"row {table.lines[row]} has no position in the scan's CRS; correct it or delete the row")
    # A polygon within a circle is a little smaller, so it is widened to the circle's area.
    ring = shapely.Point(0, 0).buffer(1, quad_segs=_QUARTER_SIDES)
    corners = shapely.get_coordinates(ring) * np.sqrt(np.pi / ring.area)
    return table, shapely.polygons(on_plane(frame.to_local, centres)[:, None] + radii[:, None, None] * corners).tolist()


def _strata(table: Table) -> list[tuple[str | None, float | None]]:
    """Each plot's stratum, and that stratum's area in hectares."""
    if "stratum" not in table or not any(names := table.texts("stratum")):
        return [(None, None)] * len(table.rows)
    if "" in names:
        raise table.refusal(names.index(""), "stratum", "is empty; give every plot a stratum, or none")
    areas: dict[str, float] = {}
    if "stratum_area_ha" in table:
        for row, area in enumerate(table.numbers("stratum_area_ha").tolist()):
            if not np.isnan(area) and (area <= 0 or areas.setdefault(names[row], area) != area):
                raise table.refusal(row, "stratum_area_ha", "must be over 0, and the same for all plots of a stratum")
    if areas and (lacking := [row for row, name in enumerate(names) if name not in areas]):
        raise table.refusal(lacking[0], "stratum_area_ha", "is empty; give every stratum an area, or none")
    return [(name, areas.get(name)) for name in names]
