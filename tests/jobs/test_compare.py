import csv
import json
import warnings

import geopandas
import numpy as np
import openpyxl
import pytest
from pyproj import CRS, Transformer

import arboris
from arboris.clouds.frame import Frame
from known_models import known_tree, write_trees

ORIGIN = np.array([500_000.0, 5_000_000])
RANDOM = np.random.default_rng(0)
GRID = 6.0 * np.array([(i, j) for i in range(7) for j in range(7)])
XY = ORIGIN + GRID + RANDOM.uniform(-2, 2, GRID.shape)
DBH, HEIGHT = RANDOM.uniform(15, 60, 49).round(1), RANDOM.uniform(12, 30, 49).round(1)


def write_inventory(path, xy=XY, epsg=32633, predicted=(), job="inventory"):
    frame = Frame(np.zeros(3), CRS.from_epsg(epsg).to_wkt())
    sources = ["predicted" if i in predicted else "fitted" for i in range(len(xy))]
    trees = [
        known_tree(frame, np.r_[place, 0], source=f"t{i}.laz", dbh_cm=DBH[i], height_m=HEIGHT[i], dbh_source=sources[i])
        for i, place in enumerate(xy)
    ]
    return write_trees(path, trees, job)


@pytest.fixture(scope="module")
def inventory(tmp_path_factory):
    return write_inventory(tmp_path_factory.mktemp("compare") / "plot.gpkg", predicted=range(10))


def table(folder, headings, *columns, separator=","):
    lines = [headings, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))]
    (folder / "field.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder / "field.csv"


def test_the_command_counts_trees_and_gives_known_errors(inventory, tmp_path, command):
    kept = np.delete(np.arange(42), [16, 24])
    xy = np.r_[XY[kept], [ORIGIN + 21]] + [7, -4]
    field = table(tmp_path, "x,y,dbh_cm,height_m", *xy.T, [*(DBH[kept] - 2), 8], [*HEIGHT[kept], 5])
    done = command("compare", inventory, field, "--json", "-o", tmp_path / "pairs.csv", "--plot", tmp_path / "p.svg")
    result = json.loads(done.stdout)
    assert [result[key] for key in ("found", "missed", "extra", "outside")] == [40, 1, 2, 7]
    assert result["offset_m"] == pytest.approx([-7, 4], abs=0.01)
    dbh, mean = result["measures"]["dbh_cm"], DBH[kept].mean() - 2
    assert (dbh["bias"], dbh["rmse"], dbh["relative_rmse_percent"]) == pytest.approx((2, 2, 200 / mean))
    assert dbh["r2"] == pytest.approx(1 - 4 / DBH[kept].var())
    assert (dbh["measured"]["n"], dbh["predicted"]["n"]) == (30, 10)
    rows = list(csv.DictReader((tmp_path / "pairs.csv").read_text("utf-8-sig").splitlines()))
    assert [row["tree_id"] for row in rows if row["status"] == "extra"] == ["17", "25"]
    assert "Bias +2 cm, RMSE 2 cm" in (tmp_path / "p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("shift", [(0, 0), (-14, 9), -ORIGIN])
def test_noisy_positions_are_paired_rightly_at_any_offset(inventory, tmp_path, shift):
    xy = XY + shift + np.random.default_rng(1).normal(0, 0.4, XY.shape)
    result = arboris.compare(inventory, table(tmp_path, "No,X,Y,DBH", range(1, 50), *xy.T, DBH))
    assert result.found >= 48
    assert all(row["reference_id"] == str(row["tree_id"]) for row in result.trees if row["status"] == "found")
    assert result.offset_m == pytest.approx(-np.array(shift), abs=0.2)


def test_a_plantation_takes_the_least_offset_and_says_so(tmp_path):
    rows = write_inventory(tmp_path / "rows.gpkg", ORIGIN + GRID)
    field = table(tmp_path, "x,y", *(ORIGIN + GRID[:21] + 1).T)
    with pytest.warns(arboris.ArborisWarning) as caught:
        assert arboris.compare(rows, field).offset_m == pytest.approx([-1, -1], abs=0.01)
    assert "several offsets" in str(caught[0].message)


def test_a_given_offset_and_distance_are_kept(inventory, tmp_path):
    field = table(tmp_path, "x,y,dbh", *(XY + np.array([0.5, 0])).T, DBH)
    result = arboris.compare(inventory, field, offset=(0, 0), max_distance=0.6)
    assert [row["distance_m"] for row in result.trees] == pytest.approx([0.5] * 49)


def test_tables_as_foresters_save_them(inventory, tmp_path):
    columns = [[f"{value:.3f}".replace(".", ",") for value in column] for column in (*XY.T, HEIGHT / 0.3048)]
    field = table(tmp_path, "Plot 7\n\nEASTING;Northing;Height (ft)", *columns, separator=";")
    assert arboris.compare(inventory, field).measures["height_m"]["rmse"] < 0.001
    book = openpyxl.Workbook()
    for row in (["Plot 7"], ["X", "Y", "Girth [mm]"], *np.c_[XY, 10 * np.pi * DBH].tolist()):
        book.active.append(row)
    book.save(tmp_path / "field.xlsx")
    assert arboris.compare(inventory, tmp_path / "field.xlsx").measures["dbh_cm"]["rmse"] < 1e-9


def test_other_inventories_and_layers_in_another_crs(inventory, tmp_path):
    moved = np.column_stack(Transformer.from_crs(32633, 32632, always_xy=True).transform(*XY.T))
    layer = geopandas.GeoDataFrame({"DBH": DBH}, geometry=geopandas.points_from_xy(*moved.T), crs=32632)
    layer.to_file(tmp_path / "layer.gpkg")
    for other in (write_inventory(tmp_path / "other.gpkg", moved, 32632), tmp_path / "layer.gpkg"):
        result = arboris.compare(inventory, other)
        assert (result.found, result.measures["dbh_cm"]["rmse"]) == (49, 0)
        assert result.offset_m == pytest.approx([0, 0], abs=0.001)


@pytest.mark.parametrize(("heading", "names"), [("file", ["a\\T3.LAZ", "t0", "x"]), ("tree_id", [4, "001", 99])])
def test_trees_without_positions_are_paired_by_name(inventory, tmp_path, heading, names):
    result = arboris.compare(inventory, table(tmp_path, f"{heading},dbh", names, [DBH[3], DBH[0], 30]))
    assert (result.found, result.missed, result.measures["dbh_cm"]["rmse"]) == (2, 1, 0)


def test_the_forest_between_field_plots_is_not_extra(tmp_path):
    xy = XY + 100 * (np.arange(49) // 21)[:, None] * [1, 0]
    xy[42:] = ORIGIN + np.c_[np.linspace(45, 85, 7), np.full(7, 18)]
    kept = np.delete(np.arange(42), 10)
    field = table(tmp_path, "x,y,dbh", *xy[kept].T, DBH[kept])
    result = arboris.compare(write_inventory(tmp_path / "survey.gpkg", xy), field)
    assert (result.found, result.missed, result.extra, result.outside) == (41, 0, 1, 7)


def test_models_of_files_that_all_stand_at_zero_are_paired_by_file(tmp_path):
    places = np.random.default_rng(2).normal(0, 0.1, (2, 49, 2))
    result = arboris.compare(*(write_inventory(tmp_path / f"{i}.gpkg", places[i], job="model") for i in range(2)))
    assert (result.paired_by, result.found, result.measures["dbh_cm"]["rmse"]) == ("file", 49, 0)


@pytest.mark.parametrize(("heading", "bias"), [("DBH (cm)", 0.9), ("DBH (″)", 0.746)])
def test_a_named_unit_is_believed(inventory, tmp_path, heading, bias):
    result = arboris.compare(inventory, table(tmp_path, f"x,y,height,{heading}", *XY.T, HEIGHT, DBH / 10))
    assert result.measures["dbh_cm"]["bias"] == pytest.approx(bias * DBH.mean())


def test_a_tag_never_becomes_a_formula(inventory, tmp_path):
    arboris.compare(inventory, table(tmp_path, "tag,x,y,dbh", ["=1+1"] * 49, *XY.T, DBH), tmp_path / "pairs.csv")
    rows = csv.DictReader((tmp_path / "pairs.csv").read_text("utf-8-sig").splitlines())
    assert {row["reference_id"] for row in rows} == {"'=1+1"}


def test_placeholders_are_not_measurements(inventory, tmp_path):
    with pytest.warns(arboris.ArborisWarning, match="2 values"):
        result = arboris.compare(inventory, table(tmp_path, "x,y,height", *XY.T, [0, -999, *HEIGHT[2:]]))
    assert (result.found, result.measures["height_m"]["n"], result.measures["height_m"]["rmse"]) == (49, 47, 0)


@pytest.mark.parametrize(
    ("headings", "columns", "cause"),
    [
        ("x,y,DBH,Diameter", (*XY.T, DBH, DBH), "'DBH'.*'Diameter'"),
        ("x,y,DBH", (*XY.T, 10 * DBH), "name its unit"),
        ("x,y,DBH", (*XY.T, DBH / 100), "name its unit"),
        ("x,y,DBH", (*XY.T, DBH / 2.54), "name its unit"),
        ("x,y,Lean (%)", (*XY.T, DBH), "unit of the column"),
        ("x,y,Height", (*XY.T, HEIGHT / 0.3048), "name its unit"),
        ("x,y,DBH (hands)", (*XY.T, DBH), "unit of the column"),
        ("y,x,DBH", (*XY.T, DBH), "swapped"),
        ("DBH,Height", (DBH, HEIGHT), "which tree is which"),
        ("id,DBH", ([1, 1], [30, 40]), "several trees"),
    ],
)
def test_doubtful_tables_are_refused_by_cause(inventory, tmp_path, headings, columns, cause):
    with pytest.raises(arboris.InputError, match=cause):
        arboris.compare(inventory, table(tmp_path, headings, *columns), tmp_path / "pairs.csv")
    assert not (tmp_path / "pairs.csv").exists()


@pytest.mark.filterwarnings("ignore:.*no tree in common")
@pytest.mark.parametrize("trees", [0, 1])
def test_an_inventory_of_one_tree_or_none(tmp_path, trees):
    few, field = write_inventory(tmp_path / "few.gpkg", XY[:trees]), table(tmp_path, "x,y,dbh", *XY[:2].T, DBH[:2])
    result = arboris.compare(few, field, tmp_path / "pairs.csv", plot=tmp_path / "plot.png")
    assert (result.found, result.missed, result.extra) == (trees, 2 - trees, 0)
    assert [figures["r2"] for figures in json.loads(result.summary().to_json())["measures"].values()] == [None] * trees


@pytest.mark.parametrize("seed", range(4))
def test_chance_pairs_are_not_reported(tmp_path, seed):
    random, frame = np.random.default_rng(seed), Frame(np.zeros(3), CRS.from_epsg(32633).to_wkt())
    xy, height = ORIGIN + random.uniform(0, 140, (780, 2)), random.uniform(12, 30, 780)
    trees = [known_tree(frame, np.r_[p, 0], source="a", height_m=h) for p, h in zip(xy, height, strict=True)]
    survey = write_trees(tmp_path / "survey.gpkg", trees, "inventory")
    plot = np.hypot(*(xy - ORIGIN - 50).T) < 15
    field = xy[plot] + random.normal(0, 0.4, (plot.sum(), 2))
    with pytest.raises(arboris.InputError, match="better than chance"):
        arboris.compare(survey, table(tmp_path, "x,y,h", *(field + 40).T, height[plot]))
    near = arboris.compare(survey, table(tmp_path, "x,y,h", *(field + 15).T, height[plot]))
    assert near.offset_m == pytest.approx([-15, -15], abs=0.4)


@pytest.mark.filterwarnings("ignore:.*check the pairs")
@pytest.mark.parametrize("count", [3, 4, 6])
def test_a_handful_of_roughly_placed_trees_is_paired(inventory, tmp_path, count):
    turn = 2 * np.pi * np.arange(count) / count
    rows = np.array([16, 17, 24, 23, 30, 31])[:count]
    xy = XY[rows] + [1, -1] + 1.1 * np.c_[np.cos(turn), np.sin(turn)]
    result = arboris.compare(inventory, table(tmp_path, "id,x,y,h", rows + 1, *xy.T, HEIGHT[rows]))
    assert {row["tree_id"] for row in result.trees if row["reference_id"] == str(row["tree_id"])} == set(rows + 1)


def test_two_caliper_readings_give_their_mean_or_the_one_that_is_there(inventory, tmp_path):
    field = table(tmp_path, "x,y,DBH1 (mm),DBH2 (mm)", *XY.T, 10 * DBH - 20, ["", *(10 * DBH[1:] + 20)])
    rows = arboris.compare(inventory, field).trees
    errors = {row["tree_id"]: row["dbh_cm"] - row["reference_dbh_cm"] for row in rows}
    assert [errors[i] for i in range(1, 50)] == pytest.approx([2] + [0] * 48)


@pytest.mark.parametrize(("heading", "circle", "declination"), [("azimuth", 360, 0), ("Bearing (gon)", 400, 12)])
def test_bearings_and_distances_pair_by_place_not_by_the_crews_numbers(
    inventory, tmp_path, heading, circle, declination
):
    east, north = (XY - ORIGIN - 18).T
    inside = np.flatnonzero(np.hypot(east, north) < 14)[::-1]
    bearing = (np.degrees(np.arctan2(east, north)) + declination) % 360 * circle / 360
    columns = range(1, len(inside) + 1), bearing[inside].round(), np.hypot(east, north)[inside].round(1), DBH[inside]
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        result = arboris.compare(inventory, table(tmp_path, f"tree,{heading},distance,dbh", *columns))
    assert (result.paired_by, result.found, result.measures["dbh_cm"]["rmse"]) == ("position", len(inside), 0)
    assert result.turn_deg == pytest.approx(-declination, abs=0.5)
    assert any("turned by +12°" in str(warning.message) for warning in told) == bool(declination)


@pytest.mark.filterwarnings("ignore:.*is turned by")
@pytest.mark.parametrize("degrees", [7, 100, 215])
def test_a_turned_stem_map_is_turned_back(inventory, tmp_path, degrees):
    places = ((XY - ORIGIN) @ [1, 1j] + np.random.default_rng(degrees).normal(0, 0.3, (49, 2)) @ [1, 1j])[5:]
    places *= np.exp(1j * np.radians(degrees))
    result = arboris.compare(
        inventory, table(tmp_path, "x,y,dbh,height", places.real, places.imag, DBH[5:], HEIGHT[5:])
    )
    assert (result.found, result.measures["dbh_cm"]["rmse"]) == (44, 0)
    assert result.turn_deg % 360 == pytest.approx(degrees, abs=0.6)
    assert max(row["distance_m"] or 0 for row in result.trees) < 1.3


def test_pairing_by_id_alone_is_warned_of(inventory, tmp_path):
    with pytest.warns(arboris.ArborisWarning, match="same id"):
        assert arboris.compare(inventory, table(tmp_path, "tree,dbh", [1, 2], DBH[:2])).paired_by == "id"


def test_a_girth_that_no_tree_has_is_refused(inventory, tmp_path):
    with pytest.raises(arboris.InputError, match="too large for a tree"):
        arboris.compare(inventory, table(tmp_path, "x,y,girth", *XY.T, np.full(len(XY), 9999)))
