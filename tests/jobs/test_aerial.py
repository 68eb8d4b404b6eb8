import geopandas
import numpy as np
import pytest
import rasterio
from scipy.spatial.distance import cdist

import arboris
from canopy_scenes import SIDE, TREES, fly_over, ground_at

ORIGIN = np.array([500_000, 5_000_000, 0])


@pytest.fixture(
    scope="module",
    params=[("EPSG:32633", 1.0), ("+proj=utm +zone=33 +datum=WGS84 +units=us-ft", 1200 / 3937)],
    ids=["metres", "feet"],
)
def survey(request, tmp_path_factory):
    (crs, unit), folder = request.param, tmp_path_factory.mktemp("survey")
    cloud = arboris.Cloud.from_points(fly_over(density=20)[0] / unit + ORIGIN, crs=crs)
    rasters = {"terrain_raster": folder / "terrain.tif", "canopy_raster": folder / "canopy.tif"}
    return arboris.inventory(cloud, folder / "trees.gpkg", **rasters), rasters, crs, unit


def test_trees_seen_from_above_have_crowns_and_predictions_but_no_wood(survey):
    result, _, _, unit = survey
    stems = geopandas.read_file(result.path, layer="stems")
    places = (np.c_[stems.geometry.x, stems.geometry.y] - ORIGIN[:2]) * unit
    stems = stems.iloc[cdist(TREES[:, :2], places).argmin(axis=1)]
    assert stems.height_m.to_numpy() == pytest.approx(TREES[:, 2], abs=0.5)
    assert stems.crown_width_m.to_numpy() == pytest.approx(2 * TREES[:, 3], rel=0.15)
    assert stems.crown_base_m.to_numpy() == pytest.approx(0.6 * TREES[:, 2], abs=1.5)
    assert set(stems.dbh_source) == set(stems.volume_source) == {"predicted"}
    assert (stems.dbh_sd_cm > 0.2 * stems.dbh_cm).all()
    assert (stems.carbon_sd_kg > 0.5 * stems.carbon_kg).all()
    assert stems[["lean_deg", "trunk_volume_m3", "fit_distance_cm"]].isna().all(axis=None)
    assert geopandas.read_file(result.path, layer="segments").empty
    assert any("--field-trees" in line for line in result.summary().lines)


def test_rasters_lie_where_the_scan_does(survey):
    _, rasters, crs, unit = survey
    places = np.r_[TREES[:, :2], [[3, 26], [SIDE - 2, 2]]]
    with rasterio.open(rasters["terrain_raster"]) as terrain, rasterio.open(rasters["canopy_raster"]) as canopy:
        assert terrain.crs == canopy.crs == crs
        assert canopy.res[0] * unit == pytest.approx(0.5)
        ground, height = (np.ravel(list(r.sample(places / unit + ORIGIN[:2]))) for r in (terrain, canopy))
    assert ground * unit == pytest.approx(ground_at(places), abs=0.15)
    assert height == pytest.approx([*TREES[:, 2], 0, 0], abs=1.0)


def test_unscanned_land_has_no_data(tmp_path):
    xyz = fly_over()[0]
    cloud = arboris.Cloud.from_points(xyz[(xyz[:, :2] < 14).any(axis=1)], crs="EPSG:32633")
    arboris.inventory(cloud, tmp_path / "a.gpkg", terrain_raster=tmp_path / "t.tif", raster_cell=1)
    with rasterio.open(tmp_path / "t.tif") as terrain:
        assert next(terrain.sample([(27, 27)]))[0] == terrain.nodata


def test_rasters_overwrite_nothing(tmp_path):
    cloud, raster = arboris.Cloud.from_points(fly_over()[0], crs="EPSG:32633"), tmp_path / "r.tif"
    with pytest.raises(arboris.InputError, match="both"):
        arboris.inventory(cloud, tmp_path / "a.gpkg", terrain_raster=raster, canopy_raster=raster)
    raster.write_text("mine")
    with pytest.raises(arboris.InputError, match="--overwrite"):
        arboris.inventory(cloud, tmp_path / "a.gpkg", canopy_raster=raster)
    assert [path.name for path in tmp_path.iterdir()] == ["r.tif"]


def test_model_invents_no_branches_for_a_crown_without_wood(tmp_path):
    xyz, _ = fly_over(np.array([[5, 5, 20, 4]]), density=30, side=10)
    result = arboris.model(arboris.Cloud.from_points(xyz, crs="EPSG:32633"), tmp_path / "tree.gpkg")
    (stem,) = result.stems
    assert (stem["dbh_source"], stem["volume_source"]) == ("predicted", "predicted")
    assert (stem["x"], stem["y"], stem["height_m"], stem["crown_width_m"]) == pytest.approx((5, 5, 20, 8), abs=0.6)
    assert geopandas.read_file(result.path, layer="segments").empty


def test_tiles_give_the_same_trees_and_rasters(tmp_path):
    cloud, results = arboris.Cloud.from_points(fly_over()[0] + ORIGIN, crs="EPSG:32633"), []
    for name, tiling in (("whole", {}), ("tiled", {"tile_size": 20})):
        path = arboris.inventory(
            cloud, tmp_path / f"{name}.gpkg", canopy_raster=tmp_path / f"{name}.tif", **tiling
        ).path
        with rasterio.open(tmp_path / f"{name}.tif") as raster:
            results.append(
                (geopandas.read_file(path, layer="stems").sort_values("height_m"), raster.read(1), raster.bounds)
            )
    (whole, heights, bounds), (tiled, tiled_heights, tiled_bounds) = results
    assert tiled.dbh_cm.tolist() == pytest.approx(whole.dbh_cm.tolist(), rel=0.05)
    assert tiled.notes.tolist() == whole.notes.tolist()
    assert tiled_bounds == bounds
    assert tiled_heights == pytest.approx(heights, abs=0.1)
