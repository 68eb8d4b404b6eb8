import contextlib
import re
import struct
import tracemalloc

import numpy as np
import pytest

from arboris.clouds.formats import las, lines, rows
from arboris.clouds.labelled import write_labelled
from arboris.clouds.read import read_cloud
from arboris.errors import ArborisWarning, InputError
from scan_files import PLACE, files_of, mapped, points, write_copc, write_e57, write_las, write_spherical_e57

pytestmark = pytest.mark.filterwarnings("ignore::arboris.ArborisWarning")
XYZ = points()
FILES = files_of(XYZ)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK", 1000)
    monkeypatch.setattr(rows, "CHUNK_POINTS", 37)
    monkeypatch.setattr(las, "CHUNK_POINTS", 37)


@pytest.mark.parametrize("name", FILES)
def test_map_coordinates_lose_nothing(tmp_path, name, small_chunks):
    path = tmp_path / f"Hêtre 7 {name}".upper()
    path.write_bytes(FILES[name])
    assert mapped(path) == pytest.approx(XYZ, abs=1e-8, rel=0)


@pytest.mark.parametrize(("version", "point_format"), [("1.1", 1), ("1.2", 3), ("1.3", 0), ("1.4", 6), ("1.4", 8)])
@pytest.mark.parametrize("ending", ["las", "LAZ"])
def test_las_keeps_coordinates_and_fields(tmp_path, version, point_format, ending, small_chunks):
    counted = np.arange(len(XYZ), dtype=np.uint16)
    path = write_las(tmp_path / f"a.{ending}", XYZ, version=version, point_format=point_format, intensity=counted)
    assert mapped(path) == pytest.approx(XYZ, abs=1e-8, rel=0)
    assert read_cloud(path).attributes["intensity"].tolist() == counted.tolist()


def test_e57_scans_are_placed_by_their_poses(tmp_path):
    assert mapped(write_e57(tmp_path / "forêt 1.E57", XYZ)) == pytest.approx(XYZ, abs=1e-5, rel=0)


def test_e57_ranges_and_angles_become_points(tmp_path):
    path = write_spherical_e57(tmp_path / "a.e57", XYZ)
    assert mapped(path) == pytest.approx(XYZ, abs=1e-8, rel=0)
    assert read_cloud(path).attributes["intensity"].tolist() == list(range(len(XYZ)))


def test_copc_is_read_and_its_labelled_cloud_is_plain_laz(tmp_path):
    path = write_copc(tmp_path / "a.copc.laz", XYZ)
    write_labelled(tmp_path / "b.laz", [read_cloud(path)], [{"tree_id": np.ones(len(XYZ))}])
    for own, kind in ((path, "COPC"), (tmp_path / "b.laz", "LAZ")):
        assert las.open_las(own).format == f"{kind} 1.4, point format 6"
        assert mapped(own) == pytest.approx(XYZ, abs=1e-8, rel=0)


def test_las_1_0_is_read(tmp_path):
    content = bytearray(write_las(tmp_path / "a.las", XYZ, None, version="1.1", point_format=1).read_bytes())
    content[25], content[96], content[227:227] = 0, 229, b"\xdd\xcc"  # Two bytes announce its points.
    (tmp_path / "a.las").write_bytes(content)
    assert mapped(tmp_path / "a.las") == pytest.approx(XYZ, abs=1e-8, rel=0)


def test_points_that_a_las_header_does_not_count_are_told_of(tmp_path):
    path = write_las(tmp_path / "a.las", XYZ)
    content = path.read_bytes()
    path.write_bytes(content[:247] + struct.pack("<Q", 150) + content[255:])
    with pytest.warns(ArborisWarning, match="counts 150 points but it has room for 200"):
        assert len(mapped(path)) == 150
    path.write_bytes(content[:247] + bytes(8) + content[255:])
    with pytest.raises(InputError, match="export is broken off"):
        read_cloud(path)


@pytest.mark.parametrize("name", ["ascii.ply", "ascii.pcd", "scans.ptx"])
def test_decimal_commas_below_a_header_are_no_thousands(tmp_path, name):
    local = np.round(XYZ - PLACE, 3) if name != "scans.ptx" else XYZ
    (tmp_path / name).write_bytes(re.sub(rb"\.(\d{3})", rb",\1", files_of(local)[name]))
    assert mapped(tmp_path / name) == pytest.approx(local, abs=1e-8, rel=0)


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(("pcd", "ply", "pts"))])
def test_attributes_are_kept_by_name(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    last = {field: values[-1] for field, values in read_cloud(tmp_path / name).attributes.items()}
    colour = {"red": 1, "green": 2, "blue": 3}
    expected = {
        "ply": {"label": 199},
        "pcd": {"pair_1": 4, "pair_2": 5, **colour},
        "pts": {"intensity": -900, **colour},
    }
    assert last == expected[name[-3:]]


def test_a_files_content_goes_before_its_name(tmp_path):
    write_las(tmp_path / "a.laz", XYZ).rename(tmp_path / "a.txt")
    assert len(mapped(tmp_path / "a.txt")) == len(XYZ)


@pytest.mark.parametrize("name", [*FILES, "a.las", "a.laz", "a.e57"])
def test_a_missing_empty_or_cut_off_file_is_named_in_one_sentence(tmp_path, name):
    path = tmp_path / name
    with pytest.raises(InputError, match="no such file"):
        read_cloud(path)
    content = FILES.get(name) or (write_e57 if name.endswith("e57") else write_las)(path, XYZ).read_bytes()
    for size, cause in ((0, "is empty"), (len(content) * 3 // 4 + 5, "cut off")):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=cause) as refusal:
            read_cloud(path)
        assert str(refusal.value).startswith(f"{path}: ")
        assert "\n" not in str(refusal.value)
        assert path.exists()


@pytest.mark.parametrize("name", [*(name for name in FILES if name != "text.xyz"), "a.las", "a.laz"])
def test_a_header_that_promises_too_much_allocates_nothing(tmp_path, name):
    path = tmp_path / name
    if name in FILES:
        path.write_bytes(FILES[name].replace(b"101\n" if name.endswith("ptx") else b"200\n", b"4000000000\n", 2))
    else:
        content = write_las(path, XYZ).read_bytes()
        path.write_bytes(content[:247] + struct.pack("<Q", 4_000_000_000) + content[255:])
    tracemalloc.start()
    with pytest.raises(InputError, match=r"cut off|line 112 has 1 values"):
        read_cloud(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_laz_chunk_size_beyond_all_memory_is_not_allocated(tmp_path):
    content = write_las(tmp_path / "a.laz", XYZ, None, version="1.2", point_format=3).read_bytes()
    (tmp_path / "a.laz").write_bytes(content.replace(struct.pack("<I", 50_000), struct.pack("<I", 2**32 - 2), 1))
    assert mapped(tmp_path / "a.laz") == pytest.approx(XYZ, abs=1e-8, rel=0)


def damage(content, rng):
    """A few changes, mostly near the header, where they do the most harm."""
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = int(len(content) * rng.random() ** 3)
        insert = [b"", b"9" * 30, b"-1", b"\n", b" ", b"\0", b",", b'"', b"nan", b"1e999", b"\xff" * 4, rng.bytes(2)]
        chosen = insert[rng.integers(len(insert))]
        content[at : at + rng.choice([0, 1, len(chosen), len(chosen), 20, 10**6])] = chosen
    return content


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [*FILES, "a.las"])
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(1)
    content = files_of(XYZ[:12]).get(name) or write_las(path, XYZ[:12], crs=None).read_bytes()
    for _ in range(80):
        path.write_bytes(damage(content, rng))
        with contextlib.suppress(InputError):
            cloud = read_cloud(path)
            assert np.isfinite(cloud.xyz).all()
            assert {len(values) for values in cloud.attributes.values()} <= {len(cloud.xyz)}
