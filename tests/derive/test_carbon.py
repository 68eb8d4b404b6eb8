import math
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely

from arboris.catalogue.update import UpdateOptions
from arboris.clouds.frame import Frame
from arboris.derive.boundary import Boundary
from arboris.derive.densities import Densities, read_densities
from arboris.derive.deriving import Deriving
from arboris.derive.sentences import describe_totals
from arboris.errors import ArborisWarning, InputError
from arboris.measures.coverage import scan_outline
from arboris.options.carbon import DeriveOptions
from arboris.stand.stand import CUT_BY_EDGE
from known_models import known_tree

pytestmark = pytest.mark.filterwarnings("error::arboris.ArborisWarning")
FRAME = Frame(np.array([500_000.0, 5_400_000, 0]), "EPSG:32633")
VALUES = {"dbh_cm": 40.0, "trunk_volume_m3": 1.5, "branch_volume_m3": 0.5, "volume_m3": 2.0, "volume_sd_m3": 0.06}
VALUES["dbh_sd_cm"] = 1.0


def standing(places, frame=FRAME, **values):
    return [
        known_tree(frame, np.array([*xy, 0.0]), source=f"T{i}.laz", **VALUES | values) for i, xy in enumerate(places)
    ]


def weighed(places=((0, 0),), frame=FRAME, **options):
    return Deriving(DeriveOptions(**options)).of_single_trees(standing(places, frame), frame.crs).trees


def totalled(trees, scanned, **options):
    deriving = Deriving(UpdateOptions(**options))
    deriving.place(FRAME, np.reshape(scanned.bounds, (2, 2)))
    return deriving.of_stand(trees, FRAME, scanned)


def densities(trees):
    return [(t.species, t.wood_density_kg_m3, t.wood_density_source) for t in trees]


def test_carbon_is_volume_times_density_times_fraction():
    tree = weighed(wood_density=600, wood_density_sd=24, carbon_fraction=0.5)[0]
    expected = {"trunk_biomass_kg": 900, "branch_biomass_kg": 300, "biomass_kg": 1200, "biomass_sd_kg": 60}
    expected |= {"trunk_carbon_kg": 450, "branch_carbon_kg": 150, "carbon_kg": 600, "carbon_sd_kg": 30}
    expected |= {"trunk_co2e_kg": 1650, "branch_co2e_kg": 550, "co2e_kg": 2200, "co2e_sd_kg": 110}
    assert {name: getattr(tree, name) for name in expected} == pytest.approx(expected)


def test_what_is_not_measured_has_no_carbon():
    trees = [known_tree(FRAME), known_tree(FRAME, volume_m3=1.0)]
    trees = Deriving(DeriveOptions()).of_single_trees(trees, None).trees
    assert [tree.carbon_kg is not None for tree in trees] == [False, True]
    assert trees[1].carbon_sd_kg is None


@pytest.mark.parametrize(
    ("species", "density", "source"),
    [
        (None, 536, "default"),
        ("PICEA_ABIES", 370, "species"),
        ("Norway spruce", 370, "species"),
        ("Fagus sylvatica 'Purpurea'", 585, "species"),
        ("Platanus × hispanica", 487, "genus"),
        ("Quercus sp.", 701, "genus"),
    ],
)
def test_a_species_falls_back_to_its_genus(species, density, source):
    assert densities(weighed(species=species)) == [(species, density, source)]


def test_wrong_names_and_units_are_told_with_a_remedy():
    for name, meant in (("Fagos sylvatica", "Fagus sylvatica"), ("PIAB", "Picea abies"), ("beach", "Fagus")):
        with pytest.raises(InputError, match=f"did you mean {meant}"):
            weighed(species=name)
    with pytest.warns(ArborisWarning, match="did you mean Quercus robur"):
        weighed(species="Quercus robor")
    with pytest.raises(InputError, match="600 kg/m³"):
        weighed(wood_density=0.6)
    assert densities(weighed(species="Unheard of", wood_density=700)) == [("Unheard of", 700, "given")]


def test_a_users_table_goes_first_in_either_unit(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("genus,species,wd\nInga,alba,0.5\nInga,alba,0.7\nInga,vera,0.4\nPicea,abies,0.41\nQuercus,,0.62\n")
    found = [
        Densities(read_densities(path)).find(n)
        for n in ("Inga alba", "Inga edulis", "Picea abies", "Quercus robur", "Picea")
    ]
    assert [density.mean for density in found] == pytest.approx([600, 500, 410, 620, 371])
    assert [density.source for density in found] == ["table species", "table genus"] * 2 + ["genus"]
    path.write_text("Baumart;Density (kg/m³)\nPIAB;400\nFASY;0,6\nABAL;350\n", encoding="utf-8")
    with pytest.raises(InputError, match="row 3: '0,6'"):
        read_densities(path)


def test_species_are_joined_one_to_one_by_position(tmp_path):
    path = tmp_path / "map.csv"
    path.write_text("x,y,species\n500000.9,5400000,Picea abies\n500010,5400001.5,Fagus sylvatica\n,,Abies\n")
    with pytest.warns(ArborisWarning, match="2 of 4 trees have no row within 2 m"):
        trees = weighed([(0, 0), (1, 0), (10, 0), (30, 0)], species_map=path, wood_density=450)
    assert [density for _, density, _ in densities(trees)] == [450, 370, 585, 450]


def test_the_distance_is_in_metres_and_a_layer_may_have_another_crs(tmp_path):
    feet = Frame(np.array([2_300_000.0, 1e6, 0]), "EPSG:2255", (1200 / 3937,) * 2)
    layer = gpd.GeoDataFrame({"Species": ["Picea abies"]}, geometry=[shapely.Point(2_300_005, 1e6)], crs=2255)
    layer.to_crs(4269).to_file(tmp_path / "map.gpkg")
    assert densities(weighed(frame=feet, species_map=tmp_path / "map.gpkg"))[0][1] == 370


def test_species_are_joined_by_file_name(tmp_path):
    (tmp_path / "map.csv").write_text("file,species\nscans/t1.LAZ,Picea abies\nT0,Fagus sylvatica\n")
    assert [row[1] for row in densities(weighed([(0, 0)] * 2, species_map=tmp_path / "map.csv"))] == [585, 370]


def test_one_file_name_with_two_species_is_refused(tmp_path):
    (tmp_path / "map.csv").write_text("file,species\na/T0.laz,Picea abies\nb/T0.laz,Fagus sylvatica\n")
    with pytest.raises(InputError, match=r"row 3: 'b/T0\.laz'.*another species"):
        weighed(species_map=tmp_path / "map.csv")


def test_a_genus_in_its_own_column_belongs_to_the_name(tmp_path):
    (tmp_path / "map.csv").write_text("x,y,Genus,Species\n500000,5400000,Picea,abies\n")
    assert densities(weighed(species_map=tmp_path / "map.csv")) == [("Picea abies", 370, "species")]


def test_a_density_in_pounds_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("species,density (lb/ft³)\nEucalyptus,55\n")
    with pytest.raises(InputError, match="is in pounds"):
        read_densities(tmp_path / "a.csv")


@pytest.mark.parametrize(("unit", "row"), [(1.0, "x (ft),y (ft),species\n100,0"), (0.01, "x_m,y_m,species\n30.48,0")])
def test_a_maps_unit_counts_where_the_scan_has_no_crs(tmp_path, unit, row):
    (tmp_path / "map.csv").write_text(f"{row},Picea abies\n")
    frame = Frame(np.zeros(3), units=(unit, unit))
    with pytest.warns(ArborisWarning, match="1 of 2 trees"):
        trees = weighed([(100, 0), (30.48, 0)], frame, species_map=tmp_path / "map.csv")
    assert [tree.species for tree in trees] == [None, "Picea abies"]


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_layer_in_another_unit_than_a_scan_without_a_crs_is_refused(tmp_path):
    metres, feet, extent = Frame(np.zeros(3)), Frame(np.zeros(3), units=(0.3048,) * 2), np.array([[0.0] * 3, [40] * 3])
    plots = gpd.GeoDataFrame({"plot": [7.0, None]}, geometry=[shapely.box(0, 0, 100, 100)] * 2)
    plots.to_file(tmp_path / "bare.gpkg")
    plots.set_crs(2255).to_file(tmp_path / "feet.gpkg")
    for name in ("bare.gpkg", "feet.gpkg"):
        found = Boundary(tmp_path / name, feet, extent).plots(shapely.box(0, 0, 100, 100))
        assert [(plot.name, round(plot.area_m2)) for plot in found] == [("7", 929), ("2", 929)]
    with pytest.raises(InputError, match="counts in US survey foot but the scan in metre"):
        Boundary(tmp_path / "feet.gpkg", metres, extent)
    gpd.GeoDataFrame({"species": ["Abies"]}, geometry=[shapely.Point(0, 0)], crs=2255).to_file(tmp_path / "map.gpkg")
    with pytest.raises(InputError, match="counts in US survey foot"):
        weighed(frame=metres, species_map=tmp_path / "map.gpkg")


def test_totals_count_the_stems_in_each_polygon(tmp_path):
    trees = standing([(1, 1), (5, 5), (15, 5), (25, 5)])
    boxes = [shapely.box(500_000 + x, 5_400_000, 500_010 + x, 5_400_010) for x in (0, 22, 900)]
    gpd.GeoDataFrame({"Name": list("ABC")}, geometry=boxes, crs=32633).to_crs(4326).to_file(tmp_path / "b.geojson")
    options = {"boundary": tmp_path / "b.geojson", "wood_density": 600, "wood_density_sd": 24, "carbon_fraction": 0.5}
    with pytest.warns(ArborisWarning, match="covers 50 % of plot B|1 of its plots lie outside") as told:
        outcome = totalled(trees, shapely.box(0, 0, 27, 10), **options)
    assert len(told) == 2
    first, second = outcome.totals
    expected = {"area_ha": 0.01, "stems_per_ha": 200, "basal_area_m2_ha": 8 * math.pi, "volume_m3_ha": 400}
    expected |= {"carbon_t_ha": 120, "carbon_sd_t_ha": 6, "co2e_t_ha": 440, "basal_area_sd_m2_ha": 0.4 * math.pi}
    assert {name: first[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert second["stems_per_ha"] == pytest.approx(200, rel=1e-5)
    assert [tree.plot for tree in outcome.trees] == ["A", "A", None, "B"]
    with pytest.raises(InputError, match="none of its polygons touches the scan"):
        Boundary(tmp_path / "b.geojson", FRAME, np.array([[50.0, 0, 0], [60, 10, 9]]))


def test_totals_leave_out_thin_trees_on_request_and_count_cut_ones():
    cut = {"scan_flags": (CUT_BY_EDGE,)}
    trees = [*standing([(1, 1)], dbh_cm=6.9, **cut), *standing([(5, 5)], dbh_cm=None), *standing([(8, 5)])]
    (row,) = totalled([*trees, *standing([(9, 9)], **cut)], shapely.box(0, 0, 10, 10), min_dbh_cm=7).totals
    assert (row["stems_per_ha"], row["volume_m3_ha"], row["trees_cut"]) == (200, 400, 1)


def test_the_outline_follows_a_circle_and_leaves_out_a_missing_quarter():
    xyz = np.random.default_rng(0).uniform(-20, 20, (50_000, 3))
    assert scan_outline(xyz, np.hypot(*xyz[:, :2].T) < 17).area == pytest.approx(math.pi * 17**2, rel=0.01)
    assert scan_outline(xyz, (xyz[:, :2] < 0).any(axis=1)).area == pytest.approx(1200, rel=0.01)


def test_the_outline_of_a_wide_survey_has_no_holes_by_chance():
    xyz = np.random.default_rng(0).uniform(-600, 600, (1_000_000, 3))
    assert scan_outline(xyz, np.ones(len(xyz), bool)).area == pytest.approx(1200**2, rel=0.002)
    assert scan_outline(xyz, np.zeros(len(xyz), bool)).is_empty


@pytest.mark.parametrize("overhang", [0.01, 0.05])
def test_a_plot_that_grazes_the_next_squares_has_its_own_area(overhang):
    xyz = np.random.default_rng(0).uniform(-overhang, 20 + overhang, (2_000_000, 3))
    assert scan_outline(xyz, np.ones(len(xyz), bool)).area == pytest.approx((20 + 2 * overhang) ** 2, rel=0.002)
    assert scan_outline(xyz, np.hypot(*(xyz[:, :2] - 10).T) < 7.1).area == pytest.approx(math.pi * 7.1**2, rel=0.01)


def test_totals_say_how_much_of_each_sum_is_predicted_and_how_much_fitted():
    guessed = standing([(5, 5)], dbh_cm=20, dbh_source="predicted", volume_m3=0.5, volume_source="predicted")
    trees = [*standing([(1, 1)], volume_fitted_share=0.8), replace(guessed[0], volume_fitted_share=0)]
    (row,) = totalled(trees, shapely.box(0, 0, 10, 10)).totals
    shares = [row[f"{name}_share"] for name in ("basal_area_predicted", "volume_predicted", "volume_fitted")]
    assert shares == pytest.approx([400 / 2000, 0.5 / 2.5, 1.6 / 2.5])
    assert "Predicted, not measured: 20 % of the basal area, 20 % of the volume" in describe_totals(row)


def test_canopy_cover_counts_overlapping_crowns_once_and_only_over_the_plot():
    square = np.array([[0.0, 0], [4, 0], [4, 4], [0, 4], [0, 0]])
    trees = [standing([(x + 1, 1)], outline=square + np.array([x, 0]))[0] for x in (0, 2, 8)]
    (row,) = totalled(trees, shapely.box(0, 0, 10, 10)).totals
    assert row["canopy_cover_percent"] == pytest.approx(24 + 8)


def test_branches_may_have_their_own_density():
    tree = weighed(wood_density=500, branch_density_ratio=1.2)[0]
    assert (tree.trunk_biomass_kg, tree.branch_biomass_kg, tree.biomass_kg) == pytest.approx((750, 300, 1050))
    assert tree.biomass_sd_kg == pytest.approx(1.05 * weighed(wood_density=500)[0].biomass_sd_kg)
