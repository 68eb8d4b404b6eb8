"""Layers that are filled through SQLite, held against what GDAL writes and reads."""

import sqlite3
from contextlib import closing

import numpy as np
import pyogrio
import pyogrio.raw
import pytest
import shapely

from arboris.outputs.filling import Filling, create_layer
from arboris.outputs.schema import Layer
from arboris.outputs.shapes import Shapes
from arboris.outputs.spatial_index import SpatialIndex, release_rows
from arboris.outputs.sql import scratch_database
from known_models import UTM, edit

CRS = "EPSG:32633"
LINES = Layer("LineString Z", {"number": int})
MAKERS = {
    "Point Z": lambda xyz: shapely.Point(xyz[0]),
    "LineString Z": shapely.LineString,
    "MultiPoint Z": shapely.MultiPoint,
    "Polygon": lambda xyz: shapely.Polygon(xyz[:, :2]),
}


def query(path, sql):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


@pytest.mark.parametrize("kind", MAKERS)
def test_a_layer_is_stored_exactly_as_gdal_stores_it(tmp_path, kind):
    sizes = np.array([1, 0, 1, 1] if kind == "Point Z" else [3, 0, 7, 4])
    vertices = np.random.default_rng(0).integers(0, 400, (sizes.sum(), 3)) / 8 + np.round(UTM)
    layer = Layer(kind, {"whole": int, "real": float, "truth": bool, "text": str})
    pieces = {
        "whole": [np.array([2**40, -1]), np.array([None, 0])],
        "real": [np.array([0.1, 2, np.inf, np.nan])],
        "truth": [np.array([True, False, None, True])],
        "text": [np.array(["Fichte ü", "", None, "bad \udcff"])],
    }
    create_layer(ours := tmp_path / "ours.gpkg", "a", layer, CRS)
    filling = Filling(ours, "a", layer)
    filling.add(pieces, Shapes(vertices, sizes))
    filling.finish()

    shapes = [MAKERS[kind](own) if len(own) else None for own in np.split(vertices, np.cumsum(sizes)[:-1])]
    columns = [np.array([2**40, -1, 0, 0]), np.array([0.1, 2, np.nan, np.nan]), np.array([True, False, False, True])]
    third = np.arange(4) == 2
    pyogrio.raw.write(
        theirs := tmp_path / "theirs.gpkg",
        shapely.to_wkb(shapes),
        [*columns, np.array(["Fichte ü", "", None, "bad ?"])],
        list(layer.fields),
        [third, None, third, None],
        layer="a",
        geometry_type=kind,
        crs=CRS,
        dataset_options={"VERSION": "1.3"},
    )
    for sql in (
        "SELECT * FROM a",
        "SELECT * FROM rtree_a_geom ORDER BY id",
        "SELECT * FROM gpkg_ogr_contents",
        "SELECT min_x, max_x, min_y, max_y FROM gpkg_contents",
        "SELECT name, sql FROM sqlite_master ORDER BY name",
    ):
        assert repr(query(ours, sql)) == repr(query(theirs, sql))


def add_lines(path, batches, seed=0):
    """Returns their ends."""
    rng, filling = np.random.default_rng(seed), Filling(path, "a", LINES)
    ends = rng.uniform(0, 100, (sum(batches), 1, 3)) + rng.uniform(0, 2, (sum(batches), 2, 3)) + UTM
    for own in np.split(ends, np.cumsum(batches)[:-1]):
        filling.add({"number": [np.arange(len(own))]}, Shapes(own.reshape(-1, 3), np.full(len(own), 2)))
    filling.finish()
    return ends


def check_index(path, ends, kept):
    assert query(path, "SELECT rtreecheck('rtree_a_geom')") == [("ok",)]
    assert pyogrio.read_info(path)["features"] == kept.sum()
    boxes = np.array(query(path, "SELECT * FROM rtree_a_geom ORDER BY id")).reshape(-1, 5)
    assert boxes[:, 0].tolist() == (np.flatnonzero(kept) + 1).tolist()
    assert (boxes[:, [1, 3]] <= ends[kept, :, :2].min(axis=1)).all()
    assert (boxes[:, [2, 4]] >= ends[kept, :, :2].max(axis=1)).all()
    window = shapely.box(*UTM[:2] + np.array([20, 30]), *UTM[:2] + np.array([45, 50]))
    found = pyogrio.raw.read(path, bbox=window.bounds, return_fids=True)[1]
    assert sorted(found - 1) == np.flatnonzero(kept & shapely.intersects(shapely.linestrings(ends), window)).tolist()


@pytest.mark.parametrize("batches", [[1], [499, 600], [500], [51 * 51], [51 * 51, 1], [9000, 2, 3000]])
def test_the_index_finds_every_row_and_takes_later_edits(tmp_path, batches):
    create_layer(path := tmp_path / "a.gpkg", "a", LINES, CRS)
    ends = add_lines(path, batches)
    check_index(path, ends, np.ones(len(ends), bool))
    ends = np.concatenate([ends, add_lines(path, [700], 1)])
    edit(path, "DELETE FROM a WHERE fid % 20")
    check_index(path, ends, np.arange(1, len(ends) + 1) % 20 == 0)


@pytest.mark.parametrize("batches", [[30], [400], [9000]])
def test_rows_that_were_released_and_deleted_leave_an_index_that_takes_later_edits(tmp_path, batches):
    create_layer(path := tmp_path / "a.gpkg", "a", LINES, CRS)
    ends = add_lines(path, batches)
    kept = ends[:, 0, 1] > UTM[1] + 40
    with scratch_database(path) as database:
        release_rows(database, "a", gone := (np.flatnonzero(~kept) + 1).tolist())
        assert database.execute("SELECT count(*) FROM rtree_a_geom").fetchone()[0] < kept.sum() + len(gone) / 10
        database.executemany("DELETE FROM a WHERE fid = ?", zip(gone))
    check_index(path, ends, kept)
    ends = np.concatenate([ends, add_lines(path, [700], 1)])
    edit(path, "DELETE FROM a WHERE fid % 3")
    check_index(path, ends, np.r_[kept, np.ones(700, bool)] & (np.arange(1, len(ends) + 1) % 3 == 0))


def test_an_sqlite_that_guards_the_tables_of_an_index_fills_it_row_by_row(tmp_path):
    class Guarded(sqlite3.Connection):
        def execute(self, sql, *values):
            if "_node" in sql and not sql.startswith("SELECT"):
                raise sqlite3.OperationalError("table may not be modified")
            return super().execute(sql, *values)

    with closing(sqlite3.connect(":memory:", factory=Guarded)) as database:
        database.execute("CREATE VIRTUAL TABLE r USING rtree(id, minx, maxx, miny, maxy)")
        index = SpatialIndex("r")
        index.add(database, np.arange(1000), np.repeat(np.arange(1000.0), 4).reshape(-1, 4))
        index.finish(database)
        assert database.execute("SELECT id FROM r WHERE minx = 700").fetchall() == [(700,)]


def test_rows_are_added_to_a_layer_that_another_program_wrote_without_an_index(tmp_path):
    path, settings = tmp_path / "a.gpkg", {"GEOMETRY_NAME": "shape", "SPATIAL_INDEX": "NO"}
    line = shapely.to_wkb([shapely.LineString([(0, 0, 0), (1, 1, 1)])])
    pyogrio.raw.write(path, line, [np.array([7])], ["number"], geometry_type="LineString Z", crs=CRS, **settings)
    ends = add_lines(path, [600])
    read = shapely.from_wkb(pyogrio.raw.read(path)[2])
    assert np.array_equal(shapely.get_coordinates(read[1:], include_z=True), ends.reshape(-1, 3))
