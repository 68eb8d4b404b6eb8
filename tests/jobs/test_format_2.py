"""Packages of format 2 open for ever. The archive is never written anew: a later format gets one of its own.

It holds the inventory of two generated spruces, of 20 cm and 8 m and of 16 cm and 7 m, after an `update`. The user had
typed 18 cm for the second, and added a column `crew`.
"""

import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import arboris
from arboris.outputs.exchange import FORMATS
from arboris.outputs.stored import open_package
from known_models import edit

pytestmark = pytest.mark.filterwarnings("ignore::arboris.ArborisWarning")


@pytest.fixture
def package(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format_2.zip")) as archive:
        return Path(archive.extract("inventory.gpkg", tmp_path))


def test_the_trees_come_back_with_their_models_and_what_was_typed(package):
    result = arboris.read_inventory(package)
    first, second = result.tree(1), result.tree(2)
    assert open_package(package).run["format_version"] == 2
    assert (first.x, first.y, first.z) == pytest.approx((499_998, 5_400_000, 300), abs=0.03, rel=0)
    assert (first.dbh_cm, first.height_m, first.wood.volume_m3) == pytest.approx((20, 8, 0.1463), rel=0.02)
    assert (second.dbh_cm, second.dbh_source, second.species) == (18, "field", "Picea abies")
    assert second.scan_dbh_cm == pytest.approx(16, rel=0.02)


def test_an_update_keeps_every_value(package, tmp_path):
    result = arboris.update(package, tmp_path / "new.gpkg")
    for layer in set(open_package(package).layers) - {"layer_styles", "runs", "arboris_trees", "arboris_basis"}:
        old, new = gpd.read_file(package, layer=layer), result.layer(layer)
        filled = [field for field in old if old[field].notna().any()]
        pd.testing.assert_frame_equal(pd.DataFrame(new[filled]), pd.DataFrame(old[filled]), rtol=1e-12)
    assert list(result.layer("stems").crew) == ["A", "A"]


def test_a_new_edit_reaches_the_totals(package):
    result = arboris.update(edit(package, "DELETE FROM stems WHERE tree_id = 1"))
    assert (result.totals[0]["trees"], result.totals[0]["quadratic_mean_dbh_cm"]) == pytest.approx((1, 18))


def test_every_export_and_the_report_are_written(package, tmp_path):
    for format in FORMATS:
        assert all(path.stat().st_size for path in arboris.export(package, tmp_path / format, format=format).files)
    assert "Picea abies" in arboris.report(package, tmp_path / "a.html").path.read_text(encoding="utf-8")
