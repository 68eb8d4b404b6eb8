"""Whatever ends a run, no output is partial and no older one is damaged."""

import errno
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import laspy
import numpy as np
import pytest

import arboris
from arboris.cli import main
from arboris.clouds.frame import Frame
from arboris.cluster import connect
from arboris.jobs.tiles import task
from arboris.options.rasters import RasterOptions
from arboris.outputs.rasters import staged_rasters
from arboris.outputs.staging import staged
from arboris.outputs.stored import open_package
from arboris.separation.wood_leaf import separate_wood
from arboris.stand.surfaces import Surfaces
from arboris.work import Work
from known_models import forked_wood, write_package
from scan_files import PLACE, write_las
from synthetic import make_plot

#: Four trees, one in each tile.
PLOT = make_plot(side=2, spacing=0.035)
TILED = {"tile_size": 7, "tile_buffer": 3, "workers": 2, "overwrite": True}
OLD = "last year's"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and limits of POSIX")
pytestmark = pytest.mark.filterwarnings("ignore::arboris.ArborisWarning")


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return write_las(tmp_path_factory.mktemp("scan") / "plot.laz", PLOT.xyz + PLACE)


@pytest.fixture(scope="module")
def tree(scan):
    return write_las(scan.with_name("tree.laz"), PLOT.xyz[PLOT.tree_id == 1] + PLACE)


@pytest.fixture(scope="module")
def undisturbed(scan):
    stems = arboris.inventory(scan, scan.with_suffix(".gpkg"), **TILED).stems
    assert len(stems) == 4
    return stems


@pytest.fixture
def output(tmp_path):
    (tmp_path / "a.gpkg").write_text(OLD)
    return tmp_path / "a.gpkg"


def visible(output):
    return sorted(path.name for path in output.parent.iterdir() if not path.name.startswith("."))


def tiles_worked_on(monkeypatch, fault=None):
    """A list that grows by each tile. From the third on, the thread that models a tree meets the fault."""
    tiles, model_trees, model_tree = [], task.model_trees, arboris.jobs.plot.model_tree

    def model(*arguments):
        if fault and len(tiles) > 2:
            raise fault
        return model_tree(*arguments)

    monkeypatch.setattr(task, "model_trees", lambda cloud, *more: tiles.append(cloud) or model_trees(cloud, *more))
    monkeypatch.setattr("arboris.jobs.plot.model_tree", model)
    return tiles


@contextmanager
def room_for(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("fault", [MemoryError, RuntimeError])
def test_a_crashed_worker_loses_only_its_tile(scan, undisturbed, output, monkeypatch, fault):
    with monkeypatch.context() as patch:
        tiles_worked_on(patch, fault)
        with pytest.raises(fault):
            arboris.inventory(scan, output, **TILED)
    assert (visible(output), output.read_text()) == (["a.gpkg", "a.gpkg.work"], OLD)
    tiles = tiles_worked_on(monkeypatch)
    assert arboris.inventory(scan, output, **TILED).stems == undisturbed
    assert (len(tiles), list(output.parent.iterdir())) == (2, [output])


@posix_only
def test_a_process_that_dies_while_it_writes_loses_no_tile(scan, undisturbed, output, monkeypatch):
    labelled = output.with_suffix(".laz")
    script = f"""
import arboris, laspy, os, signal
laspy.LasWriter.close = lambda _: os.kill(os.getpid(), signal.SIGKILL)
arboris.inventory({str(scan)!r}, {str(output)!r}, labelled_cloud={str(labelled)!r}, **{TILED})"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == -signal.SIGKILL
    assert (visible(output), output.read_text()) == (["a.gpkg", "a.gpkg.work"], OLD)
    tiles = tiles_worked_on(monkeypatch)
    assert arboris.inventory(scan, output, labelled_cloud=labelled, **TILED).stems == undisturbed
    assert (tiles, len(laspy.read(labelled).points)) == ([], len(PLOT.xyz))


@posix_only
@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        (lambda: np.empty(2**60, np.uint8), 1, "Out of memory"),
        (lambda: signal.raise_signal(signal.SIGINT), 130, "Cancelled"),
        (lambda: signal.raise_signal(signal.SIGTERM), 130, "Cancelled"),
    ],
    ids=["memory", "Ctrl-C", "terminated"],
)
def test_the_command_says_what_stopped_it(tree, output, monkeypatch, capsys, fault, status, words):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts deaf to it.
    monkeypatch.setattr("arboris.jobs.trees.separate_wood", lambda *_: fault())
    assert main(["model", str(tree), "-o", str(output), "--overwrite", "--quiet"]) == status
    assert words in capsys.readouterr().err
    assert [path.read_text() for path in output.parent.iterdir()] == [OLD]


def test_a_fault_in_one_tree_does_not_end_a_separation(scan, tmp_path, monkeypatch):
    faults = [ZeroDivisionError]

    def separate(*arguments):
        if faults:
            raise faults.pop()
        return separate_wood(*arguments)

    monkeypatch.setattr("arboris.jobs.separate.separate_wood", separate)
    with pytest.warns(arboris.ArborisWarning, match="has no wood labels.*ZeroDivisionError"):
        las = laspy.read(arboris.separate(scan, tmp_path / "a.laz", workers=1).path)
    assert len(np.unique(las.tree_id[las.is_wood == 1])) == 3


@pytest.mark.parametrize("job", ["model", "inventory", "separate"])
def test_an_unwritable_output_is_named_before_the_scan_is_read(tmp_path, job):
    (tmp_path / "empty.laz").touch()
    with pytest.raises(arboris.InputError, match=r"the folder .*missing does not exist"):
        getattr(arboris, job)(tmp_path / "empty.laz", tmp_path / f"missing/a.{'laz' if job == 'separate' else 'gpkg'}")


@posix_only
@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_a_disk_too_full_for_a_cloud_is_named(tree, tmp_path, name):
    with room_for(9000), pytest.raises(arboris.InputError, match="cannot be written"):
        arboris.separate(tree, tmp_path / name)
    assert not list(tmp_path.iterdir())


@posix_only
def test_a_disk_that_fills_at_any_stage_of_a_package_is_named(output, tmp_path_factory):
    size = write_package(tmp_path_factory.mktemp("whole") / "a.gpkg", [forked_wood()]).stat().st_size
    for room in range(size - 4096, 0, -size // 5):
        with room_for(room), pytest.raises(arboris.InputError, match="cannot be written"), staged(output) as scratch:
            write_package(scratch, [forked_wood()])
        assert [path.read_text() for path in output.parent.iterdir()] == [OLD]


@posix_only
def test_a_package_that_a_gis_has_open_is_replaced_whole(tmp_path):
    path = write_package(tmp_path / "a.gpkg", [forked_wood()])
    with closing(sqlite3.connect(path)) as gis:
        gis.executescript("PRAGMA journal_mode = WAL; DELETE FROM segments; CREATE TABLE mine (a)")
        with staged(path) as scratch:
            write_package(scratch, [forked_wood()] * 3)
        assert list(tmp_path.iterdir()) == [path]
    assert [len(tree.wood.radius) for tree in open_package(path).trees()] == [6] * 3


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), MemoryError("No memory left")])
def test_a_tasks_fault_on_a_cluster_is_not_taken_for_a_lost_connection(fault):
    distributed = pytest.importorskip("distributed")

    def fail(item, work):
        raise fault

    pages = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", **pages) as cluster,
        pytest.raises(type(fault), match="left"),
    ):
        Work(cluster=connect(cluster.scheduler_address)).spread(fail, [1], "Failing")


@posix_only
def test_a_raster_that_the_disk_cuts_short_is_not_kept(tmp_path):
    heights = np.random.default_rng(0).random((300, 300), np.float32)
    parts, options = [Surfaces(0.5, (0, 0), heights, heights)], RasterOptions(canopy_raster=tmp_path / "a.tif")
    with (
        pytest.raises(arboris.InputError, match="cannot be written"),
        room_for(280_000),
        staged_rasters(lambda: parts, Frame(np.zeros(3)), options),
    ):
        pass
    assert not list(tmp_path.iterdir())


def test_an_updated_package_is_whole_on_the_disk_before_it_replaces_the_old(tmp_path, monkeypatch):
    path, synced = write_package(tmp_path / "a.gpkg", [forked_wood()]), []

    def record(_):
        synced.append((path.read_bytes(), next(tmp_path.glob(".arboris-*/a.gpkg")).read_bytes()))

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", record)
    arboris.update(path, path, species="Fagus sylvatica", overwrite=True)
    assert synced[-1] == (before, path.read_bytes())
