"""Scans that end below the tops."""

import numpy as np
import pytest

import arboris
from known_models import edit
from scenes import floor, tree_at
from synthetic import grow_tree, make_plot, scan_wood

pytestmark = pytest.mark.filterwarnings("ignore:.*names no CRS")
PLOT = make_plot(side=2, slope=0.05)
TRUE_VOLUME = sum(tree.volumes.sum() for tree in PLOT.trees)


def measured(kept, **options):
    return arboris.inventory(arboris.Cloud.from_points(PLOT.xyz[kept]), **options)


@pytest.mark.parametrize("ceiling", [4.0, 6.0])
def test_cut_off_trees_count_for_basal_area_but_not_for_volume(ceiling):
    result = measured(PLOT.xyz[:, 2] < ceiling)
    assert ["top_not_scanned" in result.tree(i).flags for i in range(1, 5)] == [True] * 4
    (totals,) = result.totals
    assert (totals["trees_without_top"], totals["volume_m3_ha"], totals["carbon_t_ha"]) == (4, None, None)
    basal_area = sum(np.pi * tree.dbh**2 / 4 for tree in PLOT.trees)
    assert totals["basal_area_m2_ha"] * totals["area_ha"] == pytest.approx(basal_area, rel=0.03)
    assert any("ends below the tops of 4" in line for line in result.summary().lines)


def test_a_broken_stem_among_whole_trees_counts_whole():
    result = measured((PLOT.tree_id != 1) | (PLOT.xyz[:, 2] < 4))
    assert sum("ends_abruptly" in result.tree(i).flags for i in range(1, 5)) == 1
    assert result.totals[0]["trees_without_top"] == 0


def test_field_trees_or_typed_heights_restore_the_tops(tmp_path):
    rows = [f"{100 * tree.dbh * size},{tree.height * size**0.6}" for tree in PLOT.trees for size in (0.9, 1, 1.1)]
    (tmp_path / "field.csv").write_text("\n".join(["dbh_cm,height_m", *rows]))
    result = measured(PLOT.xyz[:, 2] < 5, output=tmp_path / "a.gpkg")
    whole = arboris.update(result, field_trees=tmp_path / "field.csv")
    assert {stem["height_source"] for stem in whole.stems} == {"predicted"}
    heights = [stem["height_m"] for stem in whole.stems]
    assert np.mean(heights) == pytest.approx(np.mean([tree.height for tree in PLOT.trees]), rel=0.05)
    assert whole.totals[0]["volume_m3_ha"] * whole.totals[0]["area_ha"] == pytest.approx(TRUE_VOLUME, rel=0.15)
    pollard = arboris.update(edit(tmp_path / "a.gpkg", "UPDATE stems SET height_m = height_m + 0.01 WHERE tree_id = 1"))
    assert pollard.totals[0]["trees_without_top"] == 3
    assert pollard.totals[0]["volume_m3_ha"] is None
    assert pollard.tree(1).volume_m3 == pytest.approx(result.stems[0]["volume_m3"], rel=0.001)


def test_the_dbh_is_taken_at_the_breast_height_that_is_asked_for():
    truth = grow_tree()
    result = arboris.model(arboris.Cloud.from_points(scan_wood(truth)), breast_height_m=2)
    trunk, tree = truth.order == 0, result.tree(1)
    assert tree.dbh_cm == pytest.approx(200 * np.interp(2, truth.end[trunk, 2], truth.end_radius[trunk]), abs=0.2)
    assert (tree.dbh_height_m, tree.status) == (2, "ok")


def test_a_dense_tuft_at_a_whole_trees_top_is_no_cut():
    truth = grow_tree()
    tuft = truth.end[truth.end[:, 2].argmax()] + np.random.default_rng(0).normal(0, 0.06, (400, 3))
    assert (
        "top_not_scanned"
        not in arboris.model(arboris.Cloud.from_points(np.vstack([scan_wood(truth), tuft]))).tree(1).flags
    )


def test_a_thin_stem_in_a_sparse_band_is_cut_off_like_the_others_and_gets_no_guessed_dbh():
    stems = [tree_at(x, dbh=dbh, height=15, spacing=0.09, noise=0.012) for x, dbh in enumerate([0.3, 0.4, 0.35])]
    xyz = np.vstack([floor(), *stems, tree_at(1, 2, dbh=0.11, height=15, spacing=0.07, noise=0.012)])
    result = arboris.inventory(arboris.Cloud.from_points(xyz[xyz[:, 2] < 2.2]))
    assert ["top_not_scanned" in stem["flags"] for stem in result.stems] == [True] * 4
    (tree,) = (tree for tree in map(result.tree, range(1, 5)) if tree.y > 1)
    assert tree.dbh_cm is None or tree.dbh_cm == pytest.approx(11, abs=3)
