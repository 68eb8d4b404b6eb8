import json

import numpy as np
import pytest

import arboris
from arboris.clouds import inspection
from scan_files import PLACE, points, ptx_of, text_of, write_las


def lattice(step, side):
    """Level ground with points at a known spacing, moved a little so that they do not look rounded."""
    x, y = (np.mgrid[:side, :side].reshape(2, -1) + 0.5) * step
    return np.column_stack([x, y, 0 * x]) + PLACE + np.random.default_rng(0).normal(0, step / 100, (side**2, 3))


def test_the_command_reports_a_file(command, tmp_path):
    xyz = lattice(0.5, 40)
    path = write_las(tmp_path / "a.laz", np.vstack([xyz, xyz[:400]]), classification=np.full(2000, 2))
    found = json.loads(command("info", path, "--json").stdout)
    assert (found["points"], found["crs"], found["classes"], found["warnings"]) == (2000, "EPSG:32633", {"2": 2000}, [])
    assert np.array([found["min"], found["max"]]) == pytest.approx(np.array([xyz.min(0), xyz.max(0)]), abs=1e-3, rel=0)
    assert (found["density_per_m2"], found["spacing_m"], found["duplicate_share"]) == pytest.approx((4, 0.5, 0.2), 0.03)
    assert [use for use, lack in found["lacks"].items() if lack is None] == ["inventory (heights and crowns)"]
    assert "4.0 points/m²" in command("info", path).stdout


def test_a_large_file_is_judged_from_patches(tmp_path, monkeypatch):
    monkeypatch.setattr(inspection, "_HELD_POINTS", 10_000)
    found = arboris.info(write_las(tmp_path / "a.las", lattice(0.04, 300)))
    assert (found.points, found.density_per_m2, found.spacing_m) == pytest.approx((90_000, 625, 0.04), rel=0.03)
    assert [use for use, lack in found.lacks.items() if lack] == ["leaves"]


def test_what_jobs_refuse_is_told_as_a_warning(tmp_path):
    (tmp_path / "a.xyz").write_text(text_of((points() - PLACE) * 1000) + "nan nan nan\n")
    found = arboris.info(tmp_path / "a.xyz")
    assert all(found.lacks.values())
    for words, warning in zip(("--units", "no CRS", "skipped: 1"), found.warnings, strict=True):
        assert words in warning
    assert len(arboris.info(tmp_path / "a.xyz", units="mm").warnings) == 2


def test_scans_are_counted(tmp_path):
    (tmp_path / "a.ptx").write_bytes(ptx_of(points()))
    found = arboris.info(tmp_path / "a.ptx")
    assert (found.points, found.scans) == (200, 2)
