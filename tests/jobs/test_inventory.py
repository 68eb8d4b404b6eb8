import json

import geopandas as gpd
import laspy
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import arboris
from synthetic import GROUND, LEAF, WOOD, make_plot, write_las

UTM = np.array([512_345.678, 5_812_345.678, 321.0])
PLOT = make_plot(seed=1, side=2, in_leaf=True)


@pytest.fixture(scope="module")
def done(tmp_path_factory, command):
    folder = tmp_path_factory.mktemp("plot")
    scan = write_las(folder / "plot.laz", PLOT.xyz + UTM, 32633)
    outputs = ["-o", folder / "plot.gpkg", "--labelled-cloud", folder / "labelled.laz"]
    result = command("inventory", scan, *outputs, "--workers", 2, "--json", "--quiet")
    assert (result.returncode, result.stderr) == (0, "")
    return folder, json.loads(result.stdout)["stems"]


def true_trees(stems):
    return cdist([(stem["x"], stem["y"]) for stem in stems], (PLOT.feet + UTM)[:, :2]).argmin(axis=1)


def test_every_tree_of_a_plot_in_leaf_is_measured_rightly(done):
    stems = done[1]
    assert sorted(true_trees(stems)) == [0, 1, 2, 3]
    for stem, number in zip(stems, true_trees(stems), strict=True):
        tree = PLOT.trees[number]
        assert stem["z"] == pytest.approx(PLOT.feet[number, 2] + UTM[2], abs=0.03)
        assert stem["dbh_cm"] == pytest.approx(100 * tree.dbh, abs=0.3)
        assert stem["height_m"] == pytest.approx(tree.height, abs=0.25)
        assert stem["volume_m3"] == pytest.approx(tree.volumes.sum(), rel=0.06)


def test_the_labelled_cloud_matches_the_truth_and_the_package(done):
    labelled = laspy.read(done[0] / "labelled.laz")
    assert np.abs(labelled.xyz - (PLOT.xyz + UTM)).max() < 1e-4
    assert np.mean((np.asarray(labelled.classification) == 2) == (PLOT.kind == GROUND)) > 0.99
    in_tree = np.isin(PLOT.kind, [WOOD, LEAF])
    assert np.mean((np.r_[0, true_trees(done[1]) + 1][labelled["tree_id"]] == PLOT.tree_id)[in_tree]) > 0.97
    assert np.mean((labelled["is_wood"] == (PLOT.kind == WOOD))[in_tree]) > 0.85
    assert np.bincount(labelled["tree_id"])[1:].tolist() == [stem["point_count"] for stem in done[1]]


def test_one_worker_gives_the_numbers_of_two(done):
    folder, stems = done
    assert arboris.inventory(folder / "plot.laz", folder / "alone.gpkg", workers=1).stems == stems
    alone, both = (gpd.read_file(folder / name, layer="segments") for name in ("alone.gpkg", "plot.gpkg"))
    assert alone.equals(both)
