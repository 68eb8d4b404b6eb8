import itertools
import os

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import shapely

from arboris import InputError
from arboris.clouds.frame import Frame
from arboris.outputs.amend import copy_package
from arboris.outputs.stored import open_package
from known_models import UTM, VOLUME, edit, forked_wood, write_package


@pytest.fixture
def path(tmp_path):
    return write_package(tmp_path / "my #1 plot.gpkg", [forked_wood(), None, forked_wood((7, 3, 1))])


def test_models_and_measures_come_back_as_they_were_written(path):
    package = open_package(path)
    first, failed, last = package.trees()
    original = forked_wood((7, 3, 1))
    assert package.frame.to_map(last.wood.position) == pytest.approx(original.position + UTM, abs=1e-8, rel=0)
    for name in ("parent", "radius", "radius_source", "continues"):
        assert getattr(last.wood, name).tolist() == getattr(original, name).tolist()
    assert last.wood.radius_sd is None
    assert first.wood.volume.sum() == pytest.approx(VOLUME)
    assert (last.tree_id, last.dbh_cm, last.point_count) == (3, 20, 99)
    assert last.volume_m3 is None
    assert (failed.status, failed.notes, failed.wood, failed.position) == ("failed", "too few points", None, None)
    assert np.abs(first.wood.position).max() < 10


def test_coordinates_near_zero_get_no_origin(tmp_path):
    path = write_package(tmp_path / "a.gpkg", [forked_wood()], Frame(np.array([1.0, -16, 253])))
    assert open_package(path).frame.origin.tolist() == [0, 0, 0]


def test_a_tree_that_is_not_there_is_named(path):
    with pytest.raises(InputError, match="no tree 9"):
        list(open_package(path).trees({1, 9}))


def test_a_newer_format_is_refused(path):
    edit(path, "UPDATE runs SET format_version = 99, arboris_version = '7.1'")
    with pytest.raises(InputError, match=r"plot.gpkg: Arboris 7.1 wrote it in format 99.*update"):
        open_package(path)


@pytest.mark.parametrize("layer", ["stems", "runs"])
def test_a_foreign_geopackage_is_refused(tmp_path, layer):
    gpd.GeoDataFrame({"a": [1]}, geometry=[shapely.Point(0, 0)], crs=4326).to_file(tmp_path / "x.gpkg", layer=layer)
    with pytest.raises(InputError, match=r"x\.gpkg: Arboris did not write"):
        open_package(tmp_path / "x.gpkg")


@pytest.mark.parametrize(("content", "cause"), [(None, "no such file"), (b"", "not a Geo"), (b"1 2 3\n", "not a Geo")])
def test_other_files_are_refused(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "x.gpkg").write_bytes(content)
    with pytest.raises(InputError, match=f"x.gpkg: .*{cause}"):
        open_package(tmp_path / "x.gpkg")


def test_a_deleted_twig_is_left_out_but_a_deleted_joint_is_refused(path):
    segments = gpd.read_file(path, layer="segments")
    pyogrio.write_dataframe(segments[segments.segment_id != 3], path, layer="segments")
    assert next(open_package(path).trees()).wood.volume.sum() == pytest.approx(VOLUME - np.pi * 0.01**2)
    pyogrio.write_dataframe(segments[segments.segment_id != 2], path, layer="segments")
    with pytest.raises(InputError, match="tree 1 no longer form a tree"):
        next(open_package(path).trees())


def test_a_large_layer_is_indexed_by_tree_and_reads_as_any_other(tmp_path, monkeypatch):
    monkeypatch.setattr("arboris.outputs.geopackage._INDEXED_ROWS", 3)
    monkeypatch.setattr("arboris.outputs.geopackage._BATCH", 1)
    package = open_package(write_package(tmp_path / "large.gpkg", [forked_wood(), forked_wood((7, 3, 1))]))
    with package.database() as database:
        for layer in ("segments", "stem_profile"):
            plan = database.execute(f"EXPLAIN QUERY PLAN SELECT * FROM {layer} WHERE tree_id = 2").fetchone()
            assert f"{layer}_by_tree" in plan["detail"]
    assert [tree.wood.volume.sum() for tree in package.trees()] == pytest.approx([VOLUME] * 2)


@pytest.mark.parametrize("runs_allowed", [0, 2, 10**6])
def test_a_copy_of_many_blocks_is_the_same_file(path, tmp_path, monkeypatch, runs_allowed):
    sendfile, calls = getattr(os, "sendfile", None), itertools.count()

    def send_or_refuse(*arguments):
        if next(calls) >= runs_allowed:
            raise OSError("not on this file system")
        return sendfile(*arguments)

    monkeypatch.setattr(os, "sendfile", send_or_refuse, raising=False)
    monkeypatch.setattr("arboris.outputs.amend._BLOCK", 1000)
    monkeypatch.setattr("arboris.outputs.amend._RUN", 8000)
    copy_package(open_package(path), tmp_path / "copy.gpkg")
    assert (tmp_path / "copy.gpkg").read_bytes() == path.read_bytes()
