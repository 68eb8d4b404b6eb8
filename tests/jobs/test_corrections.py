"""Merged trees, added stems and relabelled points, on a generated plot of four known trees."""

import shutil
import warnings

import geopandas as gpd
import laspy
import numpy as np
import pytest

import arboris
from arboris.jobs.corrections.added import stem_at
from arboris.options.stand import StandOptions
from arboris.stand.plot import segment_plot
from known_models import added_point, edit
from synthetic import make_plot, write_las

ORIGIN, PLOT = np.array([500_000, 5_700_000, 300]), make_plot(side=2, spacing=0.02)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corrections")
    scan = write_las(folder / "plot.laz", PLOT.xyz + ORIGIN, 32633)
    return scan, arboris.inventory(scan, folder / "plot.gpkg", labelled_cloud=folder / "labelled.laz")


@pytest.fixture
def path(made, tmp_path):
    return shutil.copy(made[1].path, tmp_path)


def corrected(path, scan, *statements, **options):
    arboris.update(edit(path, *statements), path, overwrite=True, scan=scan, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error", arboris.ArborisWarning)
        return arboris.read_inventory(path)


@pytest.mark.parametrize("in_parts", [False, True])
def test_a_merge_is_undone_by_a_point_and_the_others_stay_exactly(made, path, monkeypatch, in_parts):
    scan, before = made
    if in_parts:
        monkeypatch.setattr("arboris.jobs.tiles.plan.MAX_POINTS", 1000)
    one, two = before.stems[:2]
    merged = corrected(path, scan, "UPDATE stems SET merge_into = 1 WHERE tree_id = 2")
    assert [stem["tree_id"] for stem in merged.stems] == [1, 3, 4]
    assert merged.tree(1).point_count == one["point_count"] + two["point_count"]
    assert set(merged.layer("segments").tree_id) == {1, 3, 4}
    parted = corrected(path, scan, added_point(two["x"] + 0.2, two["y"], species="Picea abies"))
    assert [stem["tree_id"] for stem in parted.stems] == [1, 3, 4, 5]
    assert parted.stems[1:3] == [pytest.approx(stem) for stem in before.stems[2:]]
    for tree, stem in ((parted.tree(1), one), (parted.tree(5), two)):
        assert (tree.dbh_cm, tree.wood.volume_m3) == pytest.approx((stem["dbh_cm"], stem["volume_m3"]), rel=0.02)
    assert (parted.tree(5).wood_density_kg_m3, parted.totals[0]["trees"]) == (370, 4)
    around = (two["x"] - 0.1, two["y"] - 0.1, two["x"] + 0.1, two["y"] + 0.1)
    assert gpd.read_file(path, layer="stems", bbox=around).tree_id.tolist() == [5]


def test_a_deleted_column_comes_back_for_a_tree_that_is_modelled_again(made, path):
    edits = "ALTER TABLE crowns DROP COLUMN crown_area_m2", "UPDATE stems SET merge_into = 1 WHERE tree_id = 2"
    merged = corrected(path, made[0], *edits)
    areas = merged.layer("crowns").set_index("tree_id").crown_area_m2
    assert areas[1] == pytest.approx(merged.tree(1).crown_area_m2)


def test_a_merged_tree_is_cut_anew(made, path, tmp_path):
    (table := tmp_path / "logs.csv").write_text("assortment,length_m,min_top_cm,price_m3\npulp,2,8,30")
    arboris.update(path, path, overwrite=True, log_table=table)
    merged = corrected(path, made[0], "UPDATE stems SET merge_into = 1 WHERE tree_id = 2")
    values = merged.layer("logs").groupby("tree_id").value.sum()
    assert values.to_dict() == pytest.approx({stem["tree_id"]: stem["log_value"] for stem in merged.stems})
    assert merged.tree(1).timber_volume_m3 > 1.2 * made[1].tree(1).timber_volume_m3


def test_a_stem_that_the_segmentation_missed_gets_its_own_points():
    cloud = arboris.Cloud.from_points(PLOT.xyz, crs=32633)
    stand = segment_plot(cloud, StandOptions(min_height=50))
    feet = cloud.frame.to_local(PLOT.feet)
    known = [[*foot[:2], tree.dbh] for foot, tree in zip(feet[1:], PLOT.trees[1:], strict=True)]
    found = stem_at(cloud, stand, feet[0] + [0.3, 0, 0], np.array(known))
    assert not stand.trees
    assert np.mean(PLOT.tree_id[found.points] == 1) > 0.9
    assert np.sum(PLOT.tree_id[found.points] == 1) > 0.95 * np.sum(PLOT.tree_id == 1)


def test_a_point_without_a_further_stem_gets_a_row_that_says_so(made, path):
    scan, before = made
    beside = added_point(before.stems[0]["x"] + 0.05, before.stems[0]["y"])
    with pytest.warns(arboris.ArborisWarning, match="No further stem"):
        after = corrected(path, scan, beside, added_point(500_000.3, 5_700_000.3, dbh_cm=12))
    assert [(stem["flags"], stem["counted"]) for stem in after.stems[4:]] == [
        ("no_stem_found", 0),
        ("no_stem_found", 1),
    ]
    assert after.stems[:4] == [pytest.approx(stem) for stem in before.stems]


def test_another_scan_is_refused(made, path, tmp_path):
    other = write_las(tmp_path / "other.laz", make_plot(1, side=2, spacing=0.04).xyz + ORIGIN, 32633)
    with pytest.raises(arboris.InputError, match=r"other\.laz: this is not the scan.*give plot\.laz"):
        corrected(path, other, "UPDATE stems SET merge_into = 1 WHERE tree_id = 2")


def test_only_relabelled_trees_are_modelled_again(made, path, tmp_path):
    scan, before = made
    las = laspy.read(scan.with_name("labelled.laz"))
    label = np.array(las.tree_id)
    label[(label == 1) & (las.z > before.stems[0]["z"] + 6)] = 0
    las.tree_id = np.where(label == 2, 9, label)
    las.write(tmp_path / "cut.laz")
    after = corrected(path, tmp_path / "cut.laz", tree_id_field="tree_id")
    assert [stem["tree_id"] for stem in after.stems] == [1, 3, 4, 9]
    assert after.stems[1:3] == [pytest.approx(stem) for stem in before.stems[2:]]
    assert after.tree(1).height_m == pytest.approx(6, abs=0.1)
    assert after.tree(9).volume_m3 == pytest.approx(before.stems[1]["volume_m3"], rel=0.05)


def test_a_merge_loses_no_entry_of_the_user(made, path):
    entries = ["ALTER TABLE crowns ADD COLUMN vigour TEXT", "UPDATE crowns SET vigour = 'poor' WHERE tree_id < 3"]
    merge = "UPDATE stems SET merge_into = 1, notes = 'bark wound' WHERE tree_id = 2"
    with pytest.warns(arboris.ArborisWarning, match="crowns_replaced"):
        after = corrected(path, made[0], *entries, merge)
    assert after.layer("crowns_replaced")[["tree_id", "vigour"]].values.tolist() == [[1, "poor"], [2, "poor"]]
    assert after.tree(1).notes.endswith("bark wound")


def test_a_typed_species_gets_its_own_logs(made, path, tmp_path):
    (tmp_path / "a.csv").write_text("assortment,length_m,min_top_cm,price_m3,species\nsaw,2,8,99,Picea\npulp,2,6,9,\n")
    before = corrected(path, None, species="Picea abies", log_table=tmp_path / "a.csv").layer("logs")
    after = corrected(path, None, "UPDATE stems SET species = 'Fagus sylvatica' WHERE tree_id = 1").layer("logs")
    assert "saw" in set(before.assortment[before.tree_id == 1])
    assert set(after.assortment[after.tree_id == 1]) == {"pulp"}
