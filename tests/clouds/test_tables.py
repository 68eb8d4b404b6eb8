import geopandas as gpd
import numpy as np
import openpyxl
import pytest
import shapely

from arboris.clouds.tables import POSITION, read_table
from arboris.errors import ArborisWarning, InputError

WANTED = {**POSITION, "dbh_cm": ("dbh", "bhd"), "species": ("art",)}
CLEAN = "x,y,dbh_cm,species\n500001.5,5400002.25,37.6,Hêtre commun\n500003,5400004.125,,Picea abies\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "decimal commas": GERMAN.encode(),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "title": ("sep=;\nSpecies and DBH of plot 7;;;\n;;;\n" + GERMAN + ";;;\n\n").encode(),
    "row of units": CLEAN.replace("species\n", "species\nm,m,[cm],\n").replace("ê", "e\u0302").encode(),
    "units and dashes": CLEAN.replace("species\n", "species\n-,(-),cm,-\n").encode(),
    "sums": (CLEAN + "Total,,37.6,\n,Mean:,37.6,\n").encode(),
    "other names": CLEAN.replace("x,y,dbh_cm,species", " Easting (m), NORTHING,BHD [cm],Art").encode(),
    "thousands": GERMAN.replace("500001,5", "500.001,5").replace("5400002", "5 400 002").encode(),
    "quotes": CLEAN.replace("37.6", '"37,6"').replace(",,", ",NA,").encode(),
    "blanks": 'x y dbh species\n500001.5  5400002.25 37.6 "Hêtre commun"\n500003 5400004.125 - "Picea abies"'.encode(),
}


def check(table):
    assert table.positions(None).tolist() == [[500001.5, 5400002.25], [500003, 5400004.125]]
    np.testing.assert_array_equal(table.numbers("dbh_cm"), [37.6, np.nan])
    assert table.texts("species") == ["Hêtre commun", "Picea abies"]


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_table(tmp_path, name):
    (tmp_path / "a.csv").write_bytes(SPELLINGS[name])
    check(read_table(tmp_path / "a.csv", WANTED))


def test_a_code_page_is_not_guessed_silently(tmp_path):
    (tmp_path / "a.csv").write_bytes(GERMAN.encode("cp1252"))
    with pytest.warns(ArborisWarning, match="Western European"):
        check(read_table(tmp_path / "a.csv", WANTED))


def test_a_workbook_is_searched_for_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (["Plot 7"], [], ["X", "Y", "DBH", "Species"], [500001.5, 5400002.25, "37,6", "Hêtre commun"]):
        sheet.append(row)
    sheet.append([500003, 5400004.125, None, "Picea abies"])
    book.save(tmp_path / "a.XLSX")
    check(read_table(tmp_path / "a.XLSX", WANTED))


def test_points_and_degrees_are_brought_into_the_scans_crs(tmp_path):
    gpd.GeoDataFrame({"Art": ["Abies"]}, geometry=[shapely.Point(15, 0)], crs=4326).to_file(tmp_path / "a.gpkg")
    (tmp_path / "a.csv").write_text("lat,lon,species\n0,15,Abies\n")
    for name in ("a.gpkg", "a.csv"):
        table = read_table(tmp_path / name, WANTED)
        assert table.texts("species") == ["Abies"]
        assert table.positions("EPSG:32633")[0] == pytest.approx([500000, 0], abs=1e-3)
        with pytest.raises(InputError, match="--crs"):
            table.positions(None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "no row of headings"),
        ("x,y,dbh\n", "no row below"),
        ("x,y\n1,2\n", "no column dbh_cm among x, y"),
        ("x,DBH,BHD\n1,2,3\n", r"'DBH' \(column 2\) and 'BHD' \(column 3\)"),
        ("x,dbh\n1,2\n\n1,thick\n", "row 4: 'thick' under 'dbh' is not a number"),
        ("x,dbh\n1,37,6\n", "row 2 has 3 cells under 2 headings"),
        ('x,dbh\n1.5,"1,234"\n', "decimals or thousands"),
        ("PK\x03\x04 cut", "not a workbook"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.csv", WANTED).numbers("dbh_cm")


@pytest.mark.parametrize(
    ("named", "crs", "unit", "x"),
    [
        ("ft", "EPSG:32633", None, 304.8),
        ("foot", None, 1, 304.8),
        ("m", "EPSG:2263", None, 3937 / 1.2),
        ("ft", "EPSG:2263", None, 1000),
    ],
)
def test_positions_are_brought_into_the_scans_unit(tmp_path, named, crs, unit, x):
    (tmp_path / "a.csv").write_text(f"x ({named}),y ({named})\n1000,0\n")
    assert read_table(tmp_path / "a.csv", WANTED).positions(crs, unit)[0] == pytest.approx([x, 0], rel=1e-9)


def test_trees_of_a_site_called_median_are_no_summary(tmp_path):
    (tmp_path / "a.csv").write_text("site,x,y,dbh\nLawn,1,2,30\nMedian,3,4,40\nMedian,5,6,\nTotal,,,70\n")
    assert read_table(tmp_path / "a.csv", WANTED).numbers("x").tolist() == [1, 3, 5]
    (tmp_path / "a.csv").write_text("species,dbh\nAbies,30\nMean,30\n")
    with pytest.warns(ArborisWarning, match="row 3 is taken for a summary"):
        assert read_table(tmp_path / "a.csv", WANTED).texts("species") == ["Abies"]
