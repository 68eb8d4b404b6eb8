import numpy as np
import pytest

from arboris.clouds.read import read_cloud
from arboris.errors import ArborisWarning, InputError
from scan_files import PLACE, mapped, points, text_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*names no CRS", "error:.*(were skipped|its headings|no headings|count line)"
)
XYZ = points(40)
LOCAL = np.round(XYZ - PLACE - (4, 4, 0), 3)
PLAIN, SEMICOLONS = text_of(XYZ), text_of(XYZ, ";")


def rows(form, table=XYZ):
    return "".join(form.format(*row, n=n) + "\n" for n, row in enumerate(table, 1))


def german(text):
    return text.translate(str.maketrans(".,", ",."))


SPELLINGS = {
    "CloudCompare": "//X Y Z\n40\n" + PLAIN,
    "title with numbers": "Plot 7 scanned 12 March 2024\n\nx;y;z\n" + SEMICOLONS,
    "Excel's hint": "sep=;\nEasting (m);Northing (m);Höhe (m)\n" + german(SEMICOLONS) + ";;\n;;\n",
    "decimal commas between blanks": german(text_of(np.c_[XYZ, XYZ])),
    "thousands": german(rows("{:,.3f};{:,.3f};{:,.3f}")),
    "quoted decimal commas": rows('"{}","{}","{}"').replace(".", ","),
    "comma and blank": text_of(XYZ, ", "),
    "trailing separator": "x,y,z,\n" + rows("{},{},{},"),
    "any order": "ID\tz\tSpecies\tY\tX\n" + rows("{n}\t{2}\tPicea abies\t{1}\t{0}"),
    "R": '"x" "y" "z"\n' + rows('"{n}" {} {} {}'),
    "pandas": ",x,y,z\n" + rows("{n},{},{},{}"),
    "units below the headings": "x,y,z\nm,m,m\n" + text_of(XYZ, ","),
    "z before height": "height x y z\n" + rows("1.5 {} {} {}"),
    "empty and NaN rows": "nan nan nan\n" + PLAIN.replace("\n", "\n\n  \nNA NA NA\nNaN 1 2\n# remark\n", 3),
    "open cells": "x,y,z,i\n" + rows("{},{},{},7").replace(",7\n", ",\n", 5) + ",,,\n1,,,4\n",
    "exponents, no last line break": rows("  {:.12e}   {:+.12E} {:.12e} ").rstrip(),
    "blanks after the headings": "x ,y ,z \n" + text_of(XYZ, ","),
    "a start in the sky": "x y z\n" + 400 * "nan nan nan\n" + PLAIN,
    "a counted start in the sky": "//X Y Z I\n440\n" + 400 * "nan nan nan 0\n" + rows("{} {} {} 7"),
    "an empty start": 400 * "\n" + "x;y;z\n" + 400 * ";;\n" + SEMICOLONS,
    "numbered axes": "PID[],XYZ[0][m],XYZ[1][m],XYZ[2][m]\n" + rows("{n},{},{},{}"),
    "named points": rows("P{n};{};{};{}"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_points(tmp_path, name):
    (tmp_path / "a.txt").write_text(SPELLINGS[name], encoding="utf-8")
    assert mapped(tmp_path / "a.txt") == pytest.approx(XYZ, abs=1e-6, rel=0)


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_habits_gives_the_same_points(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    xyz = np.round(points(30, seed) - pick(0, XYZ[0], XYZ[0] - 100), 3)
    separator, order = pick(" ", "\t", ";", ",", "|", " ; "), rng.permutation(4)
    body = text_of(np.c_[xyz, xyz[:, 0]][:, order], separator)
    headings = pick("", "//", "# ") + separator.join(pick(str.upper, str.lower)("xyzi"[i]) for i in order)
    lines = [
        *pick([], ["Forêt 3"], ["", "30"]),
        headings,
        *(pick(german, str) if separator != "," else str)(body).split("\n"),
    ]
    lines.insert(rng.integers(len(lines)), "")
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    (tmp_path / "a.csv").write_bytes(pick("\n", "\r\n", "\r").join(lines).encode(encoding))
    assert mapped(tmp_path / "a.csv") == pytest.approx(xyz, abs=1e-8, rel=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x y z\n", "holds no points"),
        ("1.5 2.5\n3.5 4.5\n", "no line near its start has three numbers"),
        (text_of(XYZ, ",").replace(".", ","), "commas may mark decimals"),
        ("x,y,z\n" + text_of(XYZ, ",").replace(".", ","), "6 values under 3 headings"),
        (rows("{n} {} {} {}"), "first column counts the rows"),
        ("x y z X\n" + rows("{} {} {} 1"), "'x' and 'X' could each be x"),
        ("id x y value\n" + rows("{n} {} {} {}"), "no column is named z"),
        (PLAIN + "500001.2 54OOOO1.2 301\n", "line 41 has '54OOOO1.2'"),
        (PLAIN + "500001.2 5400001.2\n" + PLAIN, "line 41 has 2 values"),
        (PLAIN.rstrip() + " " + PLAIN, "line 40 has 6 values"),
        (PLAIN + "5000", "cut off inside line 41"),
        ("//X Y Z\n50\n" + PLAIN, "promises 50 points but it holds only 40"),
        ("\0\1\2" * 9 + "abc" * 99, "binary data"),
        ("10.132 16.506 20.255,\n", "no line near its start has three numbers"),
        ("1 " * 2_000_000, "a line has more than"),
        ("x,y,z (fathoms)\n" + text_of(XYZ, ","), "unit of the column 'z.*fathoms"),
        ("x(m) y(ft) z\n" + PLAIN, "different units"),
        (rows("7 {} {} {}"), "an id, a time"),
        (rows("300000.{n:03} {} {} {}"), "an id, a time"),
        (rows("9 {} {} {}") + rows("2 {} {} {}"), "an id, a time"),
        ("x y z\n" + PLAIN + "z x y\n" + rows("{2} {0} {1}"), "line 42 names the columns in another order"),
        ("x y z\n" + rows("300000.{n:06} {} {} {}"), "an id, a time"),
        (rows("{:,.3f},{:,.3f},{:,.3f}"), "first column is whole"),
        (rows("{n} 7 {} {} {}", LOCAL) + "3 8 1.5 2.5 3.5\n", "first column is whole"),
        (8 * PLAIN + "1,234 2,345 3,456\n", "line 321 has '1,234', which may have decimals or thousands"),
        (rows("{0} abc {2}", XYZ[:1]) + PLAIN, "line 1 has 'abc'"),
        ("x y z i\n\n" + rows("abc {1} {2} 7", XYZ[:1]) + rows("{} {} {} 7"), "line 3 has 'abc'"),
    ],
    ids=range(27),
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_cloud(tmp_path / "a.txt")


def test_words_among_the_points_are_skipped_with_a_warning(tmp_path):
    (tmp_path / "a.txt").write_text(2 * ("x y z\n" + PLAIN) + "End of file\n")
    with pytest.warns(ArborisWarning, match="skipped: 2, first line 42"):
        assert len(mapped(tmp_path / "a.txt")) == 80


def test_headings_name_attributes_and_units(tmp_path):
    (tmp_path / "a.txt").write_text("X [mm] ;Y [mm] ;Z [mm] ;Tree ID;;R\n0;0;0;4;5;6\n500;0;2000;4;5;6\n")
    cloud = read_cloud(tmp_path / "a.txt")
    assert cloud.xyz[1].tolist() == [0.5, 0, 2]
    assert {name: values[0] for name, values in cloud.attributes.items()} == {"tree_id": 4, "column_5": 5, "red": 6}


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    ("heading", "metres"),
    [("z (foot)", 0.3048), ("z_foot", 0.3048), ("z (US survey feet)", 1200 / 3937), ("z [Millimetres]", 0.001)],
)
def test_units_are_known_by_their_long_names(tmp_path, separator, heading, metres):
    (tmp_path / "a.txt").write_text("x,y,{}\n0,0,0\n1,1,50\n".replace(",", separator).format(heading))
    assert np.ptp(read_cloud(tmp_path / "a.txt").xyz[:, 2]) == pytest.approx(50 * metres, rel=1e-9)


def test_points_sorted_by_x_are_read(tmp_path):
    xyz = XYZ[XYZ[:, 0].argsort()]
    (tmp_path / "a.txt").write_text(rows("{} {} {} {n}", xyz))
    assert mapped(tmp_path / "a.txt") == pytest.approx(xyz, abs=1e-6, rel=0)


RANDOM = np.random.default_rng(0).random((len(XYZ), 3))
ATTRIBUTES = {
    "GPS time": ("{:.6f} ", 300_000 + 600 * RANDOM),
    "GPS time to the millisecond": ("{:.3f} ", 3e8 + 600 * RANDOM),
    "seconds": ("{:.6f} ", 60 * RANDOM),
    "index": ("{:.3f} ", np.round(1000 * RANDOM)),
    "intensity": ("{:.0f} ", 65535 * RANDOM),
    "reflectance": ("{:.2f} ", -20 * RANDOM),
    "colour": ("{:.0f} {:.0f} {:.0f} ", 255 * RANDOM),
    "time and intensity": ("{:.6f} {:.0f} ", (300_000, 0, 0) + 600 * RANDOM),
}


@pytest.mark.parametrize("xyz", [XYZ, LOCAL], ids=["map", "local"])
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_without_headings_an_attribute_is_never_taken_for_x(tmp_path, name, xyz):
    pairs = list(zip(rows(*ATTRIBUTES[name]).splitlines(), text_of(xyz).splitlines(), strict=True))
    (tmp_path / "a.txt").write_text("".join(f"{attribute}{point}\n" for attribute, point in pairs))
    with pytest.raises(InputError, match="add a first line that names every column"):
        read_cloud(tmp_path / "a.txt")
    (tmp_path / "a.txt").write_text("".join(f"{point} {attribute}\n" for attribute, point in pairs))
    assert mapped(tmp_path / "a.txt") == pytest.approx(xyz, abs=1e-6, rel=0)


@pytest.mark.parametrize("form", ["%.3f", "%g", "%.18e", "%r"])
def test_columns_that_are_written_alike_are_taken_in_order_with_a_warning(tmp_path, form):
    table = np.c_[LOCAL + (0, 20, 0) + RANDOM / 1000, RANDOM]
    (tmp_path / "a.txt").write_text("".join(" ".join(form % value for value in row) + "\n" for row in table.tolist()))
    with pytest.warns(ArborisWarning, match="the first three are taken"):
        assert mapped(tmp_path / "a.txt") == pytest.approx(table[:, :3], abs=1e-3)


@pytest.mark.parametrize("xyz", [XYZ, LOCAL], ids=["map", "local"])
@pytest.mark.parametrize(
    ("title", "form"),
    [
        ("12 3 24\n", "{:.3f} {:.3f} {:.3f}"),
        ("2024 03 12\n", "{} {} {}"),
        ("1,234,567\n", "{},{},{}"),
        ("7 1 2\n", "{} {} {} 200"),
        ("12 March 2024 plot 7\n", "{} {} {}"),
        ("12.03.2024 14 30 00\n", "{} {} {}"),
        ("7 March 24\n", "{:.3f} {:.3f} {:.3f}"),
        ("1.5 2.5 3.5\nz y x\n", "{2} {1} {0}"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*taken for a title")
def test_a_title_of_numbers_is_no_point(tmp_path, title, form, xyz):
    (tmp_path / "a.txt").write_text(title + rows(form, xyz))
    assert mapped(tmp_path / "a.txt") == pytest.approx(xyz, abs=1e-6, rel=0)


def test_a_first_point_of_whole_numbers_is_kept_or_told_of(tmp_path):
    (tmp_path / "a.txt").write_text("0 0 0\n" + rows("{:g} {:g} {:g}", LOCAL))
    assert len(mapped(tmp_path / "a.txt")) == 41
    (tmp_path / "a.txt").write_text("0 0 0\n" + PLAIN)
    with pytest.warns(ArborisWarning, match="line 1 holds numbers, but is taken for a title"):
        assert len(mapped(tmp_path / "a.txt")) == 40


def test_headings_that_name_other_things_than_x_and_y_get_a_warning(tmp_path):
    (tmp_path / "a.txt").write_text("range azimuth elevation\n" + PLAIN)
    with pytest.warns(ArborisWarning, match="'range', 'azimuth', 'elevation' are taken"):
        read_cloud(tmp_path / "a.txt")
