import warnings

import numpy as np
import pytest
from pyproj import CRS, Geod, Transformer

from arboris.clouds.cloud import Cloud
from arboris.clouds.read import read_cloud, read_survey, scans_in
from arboris.errors import ArborisWarning, InputError
from arboris.options.reading import ReadOptions
from scan_files import PLACE, points, text_of, write_las
from synthetic import grow_tree, scan_wood

pytestmark = pytest.mark.filterwarnings("error::arboris.ArborisWarning")
LOCAL = points(2000) - PLACE
FOOT, US_FOOT = 0.3048, 1200 / 3937
#: A place in Mississippi's western grid, in metres.
JACKSON = np.array([710_000.0, 310_000, 90])


def assert_metres(cloud, local=LOCAL, within=2e-3):
    assert cloud.xyz - cloud.xyz[0] == pytest.approx(local - local[0], abs=within)


def degrees(cloud):
    to_degrees = Transformer.from_crs(CRS(cloud.frame.crs).to_2d(), 4269, always_xy=True)
    return to_degrees.transform(*cloud.frame.to_map(cloud.xyz[:1])[0, :2])


def test_a_crs_with_an_added_axis_for_height_keeps_its_code():
    cloud = Cloud.from_points(LOCAL + np.array([480_000, 5_430_000, 0]), crs=CRS(25832).to_3d().to_wkt())
    assert CRS(cloud.frame.crs).to_json_dict()["id"]["code"] == 25832


@pytest.mark.parametrize(
    ("units", "crs", "keys", "warning"),
    [
        ((US_FOOT,) * 3, "EPSG:2255", None, None),
        ((US_FOOT,) * 3, None, {3072: 2255}, None),
        ((1, 1, US_FOOT), "EPSG:26995+6360", None, None),
        ((1, 1, FOOT), None, {3072: 26995, 4099: 9002}, None),
        ((1, 1, US_FOOT), None, {3072: 26995, 4096: 5703, 4099: 9003}, None),
        ((US_FOOT, US_FOOT, 1), "EPSG:2255+5703", None, None),
        ((US_FOOT,) * 3, None, {3072: 26995, 3076: 9003, 4099: 9003}, "contradicts itself"),
        ((1, 1, 1), None, {3072: 26995, 3076: 9003}, "contradicts itself"),
        ((US_FOOT,) * 3, "EPSG:26995+6360", None, "contradicts itself"),
        ((1, 1, 1), "EPSG:26995", {3072: 32633}, "contradicts itself"),
        (
            (1, 1, 1),
            None,
            {1024: 1, 2048: 4269, 3072: 32767, 3074: 32767, 3075: 1, 3076: 9001}
            | {3080: -90 - 1 / 3, 3081: 29.5, 3082: 700000.0, 3083: 0.0, 3092: 0.99995},
            None,
        ),
    ],
)
def test_any_units_give_metres_and_a_crs_that_fits_the_coordinates(tmp_path, units, crs, keys, warning):
    path = write_las(tmp_path / "a.las", (LOCAL + JACKSON) / units, crs, keys)
    with pytest.warns(ArborisWarning, match=warning) if warning else warnings.catch_warnings():
        cloud = read_cloud(path)
    assert_metres(cloud)
    assert cloud.frame.to_map(cloud.xyz) == pytest.approx((LOCAL + JACKSON) / units, abs=1e-3, rel=0)
    true = Transformer.from_crs(26995, 4269, always_xy=True).transform(*(LOCAL + JACKSON)[0, :2])
    assert degrees(cloud) == pytest.approx(true, abs=1e-7)
    assert CRS(cloud.frame.crs).axis_info[-1].unit_conversion_factor == pytest.approx(units[2])


@pytest.mark.parametrize(("crs", "scale"), [(4326, (1e-9, 1e-9, 1e-3)), (3857, 1e-3)])
def test_degrees_and_web_mercator_are_projected_for_the_work(tmp_path, crs, scale):
    azimuth, reach = np.degrees(np.arctan2(LOCAL[:, 0], LOCAL[:, 1])), np.hypot(LOCAL[:, 0], LOCAL[:, 1])
    lon, lat, _ = Geod(ellps="WGS84").fwd(np.full(len(LOCAL), 10.0), np.full(len(LOCAL), 60.0), azimuth, reach)
    own = np.column_stack([*Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat), LOCAL[:, 2]])
    cloud = read_cloud(write_las(tmp_path / "a.las", own, f"EPSG:{crs}", scale=scale))
    assert_metres(cloud)
    assert (np.abs(cloud.frame.to_map(cloud.xyz) - own) <= scale).all()


@pytest.mark.parametrize(("wide", "corner"), [(1e-4, (10, 60, 0)), (0.02, (10, 60, 0)), (1e-4, (45, -122, 0))])
def test_degrees_without_a_crs_are_refused(wide, corner):
    with pytest.raises(InputError, match="--crs EPSG:4326"):
        Cloud.from_points(LOCAL * (wide / 8, wide / 8, 1) + corner)


def test_options_replace_what_the_file_says(tmp_path):
    path = write_las(tmp_path / "a.las", (LOCAL + JACKSON) / US_FOOT, "EPSG:26995")
    for options in (ReadOptions(crs="EPSG:2255"), ReadOptions(units="us-ft")):
        cloud = read_cloud(path, options)
        assert_metres(cloud)
        assert CRS(cloud.frame.crs).to_epsg() == 2255
    with pytest.warns(ArborisWarning, match="outside the area"):
        read_cloud(path)
    with pytest.raises(InputError, match="no known CRS"):
        read_cloud(path, ReadOptions(crs="UTM 33"))
    with pytest.raises(InputError, match="not degrees"):
        read_cloud(path, ReadOptions(crs="EPSG:4326"))
    assert CRS(read_cloud(Cloud.from_points(points()), ReadOptions(crs="EPSG:25833")).frame.crs).to_epsg() == 25833


@pytest.mark.parametrize(("unit", "factor"), [("mm", 1000), ("cm", 100)])
def test_a_tree_thousands_of_units_tall_is_refused(unit, factor):
    with pytest.raises(InputError, match="--units"):
        Cloud.from_points(LOCAL * factor)
    assert_metres(Cloud.from_points(LOCAL * factor, units=unit), within=1e-9)


def test_a_small_tree_in_centimetres_is_refused():
    xyz = 100 * scan_wood(grow_tree(height=2.5, dbh=0.04, lean_deg=20), spacing=0.005)
    with pytest.raises(InputError, match="--units"):
        Cloud.from_points(xyz)
    assert np.ptp(Cloud.from_points(xyz, units="cm").xyz[:, 2]) == pytest.approx(2.4, abs=0.15)


def test_strays_and_mountains_are_not_taken_for_wrong_units():
    strays = LOCAL[:100] + np.array([0, 0, 900])
    mountain = LOCAL * (500, 500, 1) + np.outer(LOCAL[:, 0], (0, 0, 400))
    for xyz in (np.vstack([LOCAL, strays]), mountain):
        assert len(Cloud.from_points(xyz).xyz) == len(xyz)


def test_map_coordinates_that_went_through_32_bits_get_a_warning():
    with pytest.warns(ArborisWarning, match=r"rounded \(x to 0.031 m, y to 0.5 m\)"):
        Cloud.from_points(points(2000).astype(np.float32))


def test_a_file_without_a_crs_gets_a_warning(tmp_path):
    (tmp_path / "a.xyz").write_text(text_of(points()))
    with pytest.warns(ArborisWarning, match="names no CRS"):
        assert read_cloud(tmp_path / "a.xyz").frame.crs is None


def test_tiles_make_the_cloud_of_one_file(tmp_path):
    xyz = points()
    tiles = [write_las(tmp_path / "a.laz", xyz[:90]), write_las(tmp_path / "b.las", xyz[90:], None, {3072: 32633})]
    with pytest.warns(ArborisWarning, match=r"empty\.las: holds no points"):
        survey = read_survey([write_las(tmp_path / "empty.las", xyz[:0]), *tiles])
    assert survey.xyz == pytest.approx(read_cloud(write_las(tmp_path / "c.laz", xyz)).xyz, abs=1e-8)
    assert [(source.name, source.count) for source in survey.inputs()] == [("a.laz", 90), ("b.las", 110)]


def test_scans_in_text_are_not_left_out_of_a_folder_silently(tmp_path):
    for name in ("oak.LAZ", "ash.xyz", "field.csv"):
        (tmp_path / name).touch()
    with pytest.warns(ArborisWarning, match=r"such as ash\.xyz, are left out"):
        assert scans_in(tmp_path) == [tmp_path / "oak.LAZ"]


@pytest.mark.parametrize("other", ["EPSG:32632", "EPSG:32633+6360"])
def test_tiles_in_different_systems_are_refused_by_name(tmp_path, other):
    tiles = [write_las(tmp_path / "a.laz", points()), write_las(tmp_path / "b.laz", points(), other)]
    with pytest.raises(InputError, match=r"b\.laz is in .* but .*a\.laz is in WGS 84 / UTM zone 33N"):
        read_survey(tiles)
