"""The interface for scripts: results in memory, the single stages, and what `help()` and an editor show."""

import inspect
import pickle
import subprocess
import sys

import geopandas as gpd
import networkx
import numpy as np
import pandas as pd
import pytest

import arboris
from arboris.catalogue import JOBS
from arboris.outputs.schema import LAYERS
from known_models import edit
from synthetic import WOOD, grow_tree, make_plot, scan_wood
from write_stub import STUB, stub_text

pytestmark = pytest.mark.filterwarnings("ignore::arboris.ArborisWarning")
ORIGIN, PLOT, OAK = np.array([500_000, 5_700_000, 300]), make_plot(side=2), grow_tree()
FUNCTIONS = [name for name in arboris.__all__ if inspect.isfunction(getattr(arboris, name))]


@pytest.fixture(scope="module")
def cloud():
    return arboris.Cloud.from_points(PLOT.xyz + ORIGIN, crs=32633)


@pytest.fixture(scope="module")
def result(cloud):
    return arboris.inventory(cloud)


def test_a_result_in_memory_has_the_layers_of_its_file(result, tmp_path):
    result.save(tmp_path / "a.gpkg")
    again = arboris.read_inventory(tmp_path / "a.gpkg")
    assert (result.path, again.path) == (None, tmp_path / "a.gpkg")
    for name in ("stems", "crowns", "segments", "branches", "stem_profile", "check_points", "totals", "runs"):
        assert isinstance(result.layer(name), gpd.GeoDataFrame)
        pd.testing.assert_frame_equal(result.layer(name), gpd.read_file(again.path, layer=name), check_frame_type=False)
    assert again.totals == result.totals
    pd.testing.assert_frame_equal(pd.DataFrame(again.stems), pd.DataFrame(result.stems), rtol=1e-12)
    assert pickle.loads(pickle.dumps(result)).tree(2).dbh_cm == result.tree(2).dbh_cm


def test_a_tree_has_every_field_and_its_model(result):
    tree, stem = result.tree(np.int64(1)), result.stems[0]
    assert [name for name in LAYERS["stems"].fields if name != "flags" and getattr(tree, name) != stem[name]] == []
    truth = np.hypot(*(PLOT.feet + ORIGIN - [tree.x, tree.y, tree.z])[:, :2].T).argmin()
    assert tree.dbh_cm == pytest.approx(100 * PLOT.trees[truth].dbh, abs=0.5)
    assert networkx.is_tree(tree.wood.to_networkx())
    assert tree.wood.volume_m3 == pytest.approx(PLOT.trees[truth].volumes.sum(), rel=0.1)


def test_what_a_result_lacks_is_named(result, tmp_path):
    with pytest.raises(arboris.InputError, match=r"no layer 'leaves'; it has stems, crowns"):
        result.layer("leaves")
    with pytest.raises(arboris.InputError, match="no tree 0"):
        result.tree(0)
    result.save(tmp_path / "a.gpkg")
    with pytest.raises(arboris.InputError, match="exists"):
        result.save(tmp_path / "a.gpkg")
    read = arboris.read_inventory(tmp_path / "a.gpkg")
    arboris.update(read, tmp_path / "a.gpkg", overwrite=True, species="Fagus")
    with pytest.raises(arboris.InputError, match="has changed"):
        read.layer("stems")


def test_a_tiled_run_needs_no_output_either(cloud, result, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    tiled = arboris.inventory(cloud, tile_size=7, tile_buffer=5)
    assert not list(tmp_path.iterdir())
    volumes = [sorted(run.tree(i).wood.volume_m3 for i in range(1, 5)) for run in (tiled, result)]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.05)
    assert "4 trees" in arboris.report(tiled).html
    assert not list(tmp_path.iterdir())


def test_the_stages_give_what_the_job_gives(cloud, result):
    found = arboris.segment_trees(cloud)
    assert np.mean(found.tree_id[PLOT.kind == WOOD] > 0) > 0.95
    for points in found.trees:
        tree = arboris.measure_tree(points, arboris.model_wood(points, arboris.label_wood(points)))
        whole = result.tree(points.tree_id)
        assert (tree.dbh_cm, tree.volume_m3, tree.carbon_kg, tree.x) == (
            whole.dbh_cm,
            whole.volume_m3,
            whole.carbon_kg,
            whole.x,
        )


def test_the_stages_take_an_array_with_repeats_and_strays_and_answer_in_its_coordinates():
    xyz = scan_wood(OAK)
    xyz = np.vstack([xyz, xyz[:50], [[20, 20, 30]]]) + ORIGIN
    is_wood = arboris.label_wood(xyz)
    assert is_wood[-51:].tolist() == [True] * 50 + [False]
    wood = arboris.model_wood(xyz, is_wood)
    assert wood.position[0] == pytest.approx(ORIGIN, abs=0.03, rel=0)
    tree = arboris.measure_tree(xyz, wood, wood_density=500)
    assert (tree.dbh_cm, tree.height_m) == pytest.approx((20, OAK.height), rel=0.02)
    assert tree.biomass_kg == pytest.approx(500 * OAK.volumes.sum(), rel=0.1)
    with pytest.raises(arboris.InputError, match="does not lie in these points"):
        arboris.measure_tree(xyz + 50, wood)


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (("oak.laz",), "read_cloud"),
        ((np.zeros((9, 2)),), "shape"),
        ((np.eye(3),), "only 3 points"),
        ((np.vstack([scan_wood(OAK), [np.nan] * 3]),), "not finite"),
        ((scan_wood(OAK), [True, False]), "is_wood must hold"),
    ],
)
def test_a_stage_names_what_is_wrong_with_its_input(arguments, told):
    with pytest.raises(arboris.InputError, match=told):
        arboris.model_wood(*arguments)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_shows_every_parameter_and_an_example(name):
    function = getattr(arboris, name)
    parameters = inspect.signature(function).parameters
    assert all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values())
    declared = JOBS[name].options.declared() if name in JOBS else []
    assert [option.name for option in declared if option.name not in parameters] == []
    assert [parameter for parameter in parameters if f"\n{parameter}\n" not in inspect.getdoc(function)] == []
    assert f"arboris.{name}(" in function.__doc__
    assert "SKIP" not in function.__doc__


def test_the_stub_for_editors_is_up_to_date():
    assert STUB.read_text(encoding="utf-8") == stub_text(), "run scripts/write_stub.py"


def test_the_command_does_not_wait_for_geopandas(tmp_path):
    np.savetxt(tmp_path / "oak.xyz", scan_wood(OAK, spacing=0.03))
    script = "import sys; from arboris.cli import main; main(sys.argv[1:]); sys.exit('geopandas' in sys.modules)"
    words = ["model", tmp_path / "oak.xyz", "-o", tmp_path / "oak.gpkg"]
    assert subprocess.run([sys.executable, "-c", script, *words], capture_output=True).returncode == 0


def test_a_result_does_not_overwrite_what_was_since_done_to_its_file(tmp_path):
    result = arboris.model(arboris.Cloud.from_points(scan_wood(OAK)), tmp_path / "a.gpkg")
    edit(result.path, "ALTER TABLE stems ADD COLUMN crew TEXT")
    with pytest.raises(arboris.InputError, match="has changed"):
        arboris.update(result, result.path, overwrite=True)


def test_a_command_declares_no_job_but_its_own():
    script = "import sys; from arboris.cli.parser import *; build_parser(['light', 'brf', '-h']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert [name for name in JOBS if f"arboris.catalogue.{name}" in loaded] == ["light_brf"]
