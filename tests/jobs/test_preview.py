import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from PIL import Image

from known_models import UTM, forked_wood, write_package
from synthetic import write_las

pytestmark = pytest.mark.skipif(not (find_spec("open3d") and shutil.which("xvfb-run")), reason="needs open3d and Xvfb")


def preview(tmp_path, before=(), after=()):
    """The model's branch points east; a wall of points stands west of it, and one point far away."""
    wall = np.random.default_rng(0).uniform([-1.8, 0, 0], [-1, 0, 4], (5000, 3))
    cloud = write_las(tmp_path / "a.laz", np.vstack([wall, [90, 0, 0]]) + UTM, 32633)
    words = [write_package(tmp_path / "a.gpkg", [forked_wood()]), "--cloud", cloud, *after]
    no_display = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    command = [*before, sys.executable, "-m", "arboris", "preview", *words, "--json"]
    return subprocess.run(command, capture_output=True, text=True, env=no_display, timeout=600)


def test_the_picture_shows_scan_and_model_upright_and_side_by_side(tmp_path):
    done = preview(tmp_path, ["xvfb-run", "-a"], ["--picture", tmp_path / "a.png"])
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout[done.stdout.index("{") :])["points"] == 5000
    red, _, blue = np.moveaxis(np.asarray(Image.open(tmp_path / "a.png").convert("RGB"), int), 2, 0)
    wood, points = np.argwhere(red > blue + 10), np.argwhere(blue > red + 50)
    assert points[:, 1].max() < wood[:, 1].min()
    assert np.ptp(wood[:, 0]) == pytest.approx(np.ptp(points[:, 0]), rel=0.1)


def test_without_a_display_the_message_says_what_to_do(tmp_path):
    done = preview(tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "no display" in done.stderr
