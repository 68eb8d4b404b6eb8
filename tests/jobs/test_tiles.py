import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import laspy
import numpy as np
import pytest

import arboris
from arboris.clouds.survey import open_survey
from arboris.jobs.tiles import plan
from arboris.jobs.tiles.ahead import looking_ahead
from arboris.jobs.tiles.folder import Folder
from arboris.options.reading import ReadOptions
from arboris.options.tiles import TileOptions
from arboris.stand.sections import CELL
from arboris.work import Work
from canopy_scenes import TREES, fly_over
from scan_files import PLACE, write_las
from synthetic import make_plot

#: Nine trees in a square of 16.5 m. Both borders run through the middle row of stems.
PLOT = make_plot(spacing=0.03)
XYZ = np.round(PLOT.xyz + PLACE, 3)
TILED = {"tile_size": 9, "tile_buffer": 6, "workers": 1}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and limits of POSIX")


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return write_las(tmp_path_factory.mktemp("survey") / "plot.laz", XYZ)


@pytest.fixture(scope="module")
def whole(scan):
    return arboris.inventory(scan, scan.with_name("whole.gpkg"), labelled_cloud=scan.with_name("whole.laz"))


@pytest.fixture(scope="module")
def tiled(scan):
    return arboris.inventory(scan, scan.with_name("tiled.gpkg"), labelled_cloud=scan.with_name("tiled.laz"), **TILED)


def filled_cells(xyz):
    return np.unique(np.floor(xyz / CELL), axis=0)


def by_place(result, *fields):
    """The fields of the tree nearest to each true one, having checked that there is one each."""
    found = np.array([[stem["x"], stem["y"]] for stem in result.stems])
    nearest = [np.hypot(*(found - foot[:2]).T).argmin() for foot in PLOT.feet + PLACE]
    assert sorted(nearest) == list(range(len(found)))
    return np.array([[result.stems[i][field] for field in fields] for i in nearest])


def test_each_tree_is_there_once_and_whole(whole, tiled):
    fields = ("dbh_cm", "height_m", "point_count")
    assert by_place(tiled, *fields) == pytest.approx(by_place(whole, *fields), rel=0.03)
    assert by_place(tiled, "volume_m3")[:, 0] == pytest.approx([tree.volumes.sum() for tree in PLOT.trees], rel=0.15)
    assert tiled.totals[0]["stems_per_ha"] == pytest.approx(9e4 / 16.5**2, rel=0.02)
    assert gpd.read_file(tiled.path, layer="totals").trees.tolist() == [9]
    segments = gpd.read_file(tiled.path, layer="segments").groupby("tree_id").first()
    assert segments.geometry.centroid.x.tolist() == pytest.approx([stem["x"] for stem in tiled.stems], abs=0.3, rel=0)
    assert not list(tiled.path.parent.glob("*.work"))


def test_tiles_give_the_timber_and_the_logs_of_the_whole(whole, scan, tmp_path):
    (table := tmp_path / "logs.csv").write_text("assortment,length_m,min_top_cm,price_m3\npulp,2,8,30")
    tiled = arboris.inventory(scan, tmp_path / "a.gpkg", log_table=table, **TILED)
    fields = ("timber_volume_m3", "log_value")
    assert by_place(tiled, *fields) == pytest.approx(
        by_place(arboris.update(whole, log_table=table), *fields), rel=0.05
    )
    assert tiled.layer("logs").value.sum() == pytest.approx(by_place(tiled, "log_value").sum())


def test_working_ahead_on_the_next_tile_changes_no_number(scan, tiled, tmp_path):
    assert arboris.inventory(scan, tmp_path / "a.gpkg", **TILED | {"workers": 2}).stems == tiled.stems


@pytest.mark.parametrize(("points", "cells", "is_begun"), [(9e6, 3e6, True), (14e6, 4e6, False), (6e6, 6e6, False)])
def test_the_next_tile_is_begun_early_only_if_both_fit_into_memory(points, cells, is_begun):
    tiles = [SimpleNamespace(number=1, count=1000, cells=1000), SimpleNamespace(number=2, count=points, cells=cells)]
    with looking_ahead(lambda *_: threading.current_thread(), tiles) as find:
        first, second = (find(tile, Work(2)) for tile in tiles)
    assert (second is not first) == is_begun


def test_each_tree_seen_from_above_is_there_once_and_whole(tmp_path):
    cloud = arboris.Cloud.from_points(fly_over(density=20)[0], crs="EPSG:32633")
    stems = arboris.inventory(cloud, tmp_path / "a.gpkg", tile_size=12, tile_buffer=8).stems
    found = np.array([[stem["x"], stem["y"], stem["height_m"], stem["crown_width_m"] / 2] for stem in stems])
    nearest = [np.hypot(*(found - tree)[:, :2].T).argmin() for tree in TREES]
    assert sorted(nearest) == list(range(len(found)))
    assert found[nearest] == pytest.approx(TREES, abs=0.6)


def test_the_labelled_cloud_is_that_of_the_whole(whole, tiled):
    one, other = (laspy.read(result.path.with_suffix(".laz")) for result in (whole, tiled))
    renumbered = np.zeros(10, int)
    renumbered[by_place(tiled, "tree_id")] = by_place(whole, "tree_id")
    assert np.array_equal(one.xyz, other.xyz)
    assert np.mean(renumbered[other.tree_id] == one.tree_id) > 0.99
    assert np.mean(np.array(other.classification) == np.array(one.classification)) > 0.99
    assert np.array_equal(np.isnan(other.model_distance_m), other.tree_id == 0)


def test_a_folder_of_overlapping_files_in_one_tile_gives_the_numbers_of_the_whole(whole, tmp_path):
    (tmp_path / "files").mkdir()
    (tmp_path / "files/notes.txt").write_text("Scanned in May")
    write_las(tmp_path / "files/a.laz", XYZ[:150_000])
    write_las(tmp_path / "files/b.LAS", XYZ[100_000:])
    result = arboris.inventory(tmp_path / "files", tmp_path / "a.gpkg", tile_size=100)
    fields = ("dbh_cm", "height_m", "point_count")
    assert by_place(result, *fields) == pytest.approx(by_place(whole, *fields), rel=1e-3)
    assert {stem["source"] for stem in result.stems} == {"a.laz", "b.LAS"}


def test_points_that_stay_in_memory_are_those_that_a_second_reading_gives(tmp_path):
    classes = np.random.default_rng(0).choice([1, 2, 7], 3000)
    sources = [
        write_las(tmp_path / "a.laz", XYZ[::50]),
        arboris.Cloud.from_points(XYZ[:3000], classification=classes, crs="EPSG:32633"),
    ]
    survey = open_survey(sources, ["classification"], ReadOptions(), lambda *_: None, kept := [])
    for one, other in zip(survey.chunks(sources, kept), survey.chunks(sources), strict=True):
        assert np.array_equal(one.xyz, other.xyz)
        assert np.array_equal(one.attributes["classification"], other.attributes["classification"])
    assert survey.count == len(XYZ[::50]) + np.sum(classes != 7) and not kept


def test_a_tile_that_cannot_be_cut_smaller_is_thinned(scan, whole, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "MAX_POINTS", int(0.9 * plan.load_of(len(XYZ), len(filled_cells(XYZ)))))
    with pytest.warns(arboris.ArborisWarning, match="were thinned"):
        result = arboris.inventory(scan, tmp_path / "a.gpkg", tile_buffer=30, labelled_cloud=tmp_path / "a.laz")
    assert by_place(result, "dbh_cm") == pytest.approx(by_place(whole, "dbh_cm"), abs=0.5)
    labels = [laspy.read(path).tree_id > 0 for path in (tmp_path / "a.laz", whole.path.with_suffix(".laz"))]
    assert np.mean(labels[0] == labels[1]) > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_tiles_share_out_the_points_and_stay_within_bounds(seed):
    rng = np.random.default_rng(seed)
    xyz = np.vstack([rng.random((20_000, 3)) * (900, 300, 1), rng.normal(200, 40, (20_000, 3)), [[-5e6, 0, 0]]])
    planned = plan.plan_tiles(xyz, xyz, 1e8, TileOptions())
    assert (sum(box.holds(xyz) for box in planned.tiles()) == 1).all()
    dealt = dict(planned.deal(xyz, 15))
    assert max(map(len, dealt.values())) * 1e8 / len(xyz) < plan.MAX_POINTS
    for box, rows in dealt.items():
        assert np.array_equal(rows, np.flatnonzero(box.depth(xyz) > -15))


def test_a_small_dense_plot_is_not_cut_into_tiles_that_each_hold_all_of_it():
    sample = np.random.default_rng(0).uniform(0, 32, (5000, 3))
    assert len(plan.plan_tiles(sample, sample[:500], 50_000_000, TileOptions()).tiles()) == 1
    assert len(plan.plan_tiles(sample, sample[:500], 50_000_000, TileOptions(tile_size=20)).tiles()) == 4


def test_tiles_hold_more_points_where_these_share_cells():
    sample = np.random.default_rng(0).random((100_000, 3)) * (1400, 700, 1)
    is_dense = sample[:, 0] < 700
    cells = np.vstack([sample[is_dense][::10], sample[~is_dense]])
    planned = plan.plan_tiles(sample, cells, 4000 * len(sample), TileOptions())
    points, filled = ({box: 4000 * len(rows) for box, rows in planned.deal(own, 15)} for own in (sample, cells))
    assert all(count <= plan.most_points(filled[box]) for box, count in points.items())
    assert max(points.values()) > plan.MAX_POINTS > max(count for box, count in points.items() if box.low[0] > 700)


@pytest.mark.parametrize("seed", range(3))
def test_a_surveys_cells_are_counted_once_however_many_files_have_points_in_them(seed, monkeypatch):
    monkeypatch.setattr("arboris.clouds.survey._SAMPLE_POINTS", 20_000)
    rng = np.random.default_rng(seed)
    xyz = rng.permutation(XYZ) + rng.uniform(0, 100, 3)
    sources = [arboris.Cloud.from_points(part, crs="EPSG:32633") for part in np.array_split(xyz, 3)]
    survey = open_survey(sources, [], ReadOptions(), lambda *_: None, cell=CELL)
    counted = len(survey.cell_sample) * survey.count / len(survey.sample)
    assert counted == pytest.approx(len(filled_cells(xyz)), rel=0.05)
    assert np.ptp(survey.cell_sample, axis=0)[:2] == pytest.approx(np.ptp(xyz, axis=0)[:2], abs=0.5)


def test_in_degrees_every_point_counts_as_a_cell():
    degrees = PLOT.xyz * (1e-5, 1e-5, 1) + (15, 50, 0)
    cloud = arboris.Cloud.from_points(degrees, crs="EPSG:4326")
    survey = open_survey([cloud], [], ReadOptions(), lambda *_: None, cell=CELL)
    assert np.array_equal(survey.cell_sample, survey.sample)


@posix_only
def test_a_killed_run_leaves_the_old_output_and_goes_on_from_its_tiles(scan, tiled, tmp_path):
    output = tmp_path / "a.gpkg"
    output.write_text("last year's")
    script = f"""
import arboris, os, signal
def progress(stage, done, total):
    if stage == "Working on tiles" and done == 2:
        os.kill(os.getpid(), signal.SIGKILL)
arboris.inventory({str(scan)!r}, {str(output)!r}, progress=progress, overwrite=True, **{TILED})"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert output.read_text() == "last year's"

    def cancel(stage, done, total):
        raise KeyboardInterrupt(stage)

    with pytest.raises(KeyboardInterrupt, match="2 of 4 were done before"):
        arboris.inventory(scan, output, progress=cancel, overwrite=True, **TILED)
    assert arboris.inventory(scan, output, overwrite=True, **TILED).stems == tiled.stems
    assert [path.name for path in tmp_path.iterdir()] == ["a.gpkg"]


@pytest.mark.parametrize("other_release", [False, True])
def test_tiles_of_other_options_or_another_release_are_not_taken_up(scan, tmp_path, monkeypatch, other_release):
    def stop_at(wanted):
        def progress(stage, done, total):
            if stage.startswith(wanted):
                raise KeyboardInterrupt(stage)

        return progress

    with pytest.raises(KeyboardInterrupt):
        arboris.inventory(scan, tmp_path / "a.gpkg", progress=stop_at("Working"), **TILED)
    assert (tmp_path / "a.gpkg.work/survey").exists()
    if other_release:
        monkeypatch.setattr("arboris.jobs.tiles.folder._LAYOUT", 0)
    other = {} if other_release else {"min_height": 5}
    with pytest.raises(KeyboardInterrupt, match="Reading"):
        arboris.inventory(scan, tmp_path / "a.gpkg", progress=stop_at(""), **other, **TILED)
    assert not list(tmp_path.iterdir())


def test_a_users_folder_of_that_name_is_left_alone(scan, tmp_path):
    (tmp_path / "a.gpkg.work").mkdir()
    (tmp_path / "a.gpkg.work/mine").touch()
    with pytest.raises(arboris.InputError, match="needs this name"):
        arboris.inventory(scan, tmp_path / "a.gpkg", **TILED)
    assert (tmp_path / "a.gpkg.work/mine").exists()


def test_a_runs_files_hold_nothing_but_values(tmp_path):
    for content in (pickle.dumps(Path.cwd), pickle.dumps(Folder.load), pickle.dumps([1, 2])[:-3]):
        (tmp_path / "1.done").write_bytes(content)
        with pytest.raises(arboris.InputError, match="damaged"):
            Folder(tmp_path).load("1.done")


@posix_only
@pytest.mark.parametrize("options", [TILED, {}], ids=["tiles", "package"])
def test_a_full_disk_leaves_nothing_behind(scan, whole, tmp_path, options):
    import resource

    (tmp_path / "a.gpkg").write_text("last year's")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill(stage, done, total):
        if stage in ("Cutting tiles", "Writing"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, before[1]))

    try:
        with pytest.raises(arboris.InputError, match="cannot be written"):
            arboris.inventory(scan, tmp_path / "a.gpkg", progress=fill, overwrite=True, **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last year's"]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address and its two workers, all on loopback."""
    distributed = pytest.importorskip("distributed")
    file, processes = tmp_path / "scheduler.json", []

    def start(*words):
        shared = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *words, *shared, "--scheduler-file", file]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for name in "12":
            start("worker", "--nthreads", "1", "--no-nanny", "--name", name, "--local-directory", tmp_path)
        with distributed.Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, dict(zip("12", processes[1:], strict=True))
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_numbers_though_a_worker_dies(scan, tiled, cluster, tmp_path):
    client, workers = cluster
    address, victim = client.scheduler.address, workers["1"]
    victims_address = next(a for a, worker in client.scheduler_info()["workers"].items() if str(worker["name"]) == "1")

    def kill_midway(stage, done, total):
        if stage.startswith("Working") and victim.poll() is None and client.processing()[victims_address]:
            victim.kill()
            victim.wait()

    result = arboris.inventory(scan, tmp_path / "a.gpkg", progress=kill_midway, scheduler=address, **TILED)
    assert victim.poll() is not None
    assert result.stems == tiled.stems
    tree = write_las(tmp_path / "tree.laz", XYZ[PLOT.tree_id == 1])
    there = arboris.model(tree, tmp_path / "b.gpkg", scheduler=address, labelled_cloud=tmp_path / "b.laz")
    assert there.stems == arboris.model(tree, tmp_path / "c.gpkg").stems


def test_a_scheduler_that_does_not_answer_is_named_before_any_work(scan, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("arboris.cluster._ANSWER", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(arboris.InputError, match="no Dask scheduler answers"):
            arboris.inventory(scan, tmp_path / "a.gpkg", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert not list(tmp_path.iterdir())
