"""Reflectance of the RAMI scene HET01 and of a hectare of 100 trees, and the second-generation test with light."""

import json
from pathlib import Path

import numpy as np
import trimesh

from arboris.rays.directions import crosswise, uniform
from benchmarks._bench import Bench

#: The mean leaf area of the trees in the mixed hectare of Côté et al. (2009), in m².
_LEAF_AREA = 361
_SHOOT = ("--shoot-length-cm", 10, "--shoot-area-cm2", 52.5)


def run(bench: Bench) -> None:
    trees = sorted(bench.data.glob("real/labelled/*"))
    bench.arboris(
        "foliage, four real trees", "foliage", *trees, "--leaf-area", _LEAF_AREA, "-o", "four.gpkg", repeats=1
    )
    words = ("light", "brf", "four.gpkg", "--stand-trees", 100, "-o", "hectare.csv")
    hectare = bench.arboris("light brf, a hectare, 250 views", *words, repeats=1)
    bench.at_most("seconds for the hectare", hectare.wall_s, 300)
    bench.at_most("GB for the hectare", hectare.peak_gb, 4)

    mesh = _write_spheres(bench.scratch / "het01.ply", np.loadtxt(bench.data / "reference/rami_het01_centres.txt"))
    scene = ("--leaf-mesh", mesh, "--tile", -50, -50, 50, 50, "--sun-zenith", 20, "--sun-azimuth", 270)
    views = ("--principal-plane", "--step", 2, "-o", "het01.csv")
    rami = bench.arboris("light brf, HET01, 76 views", "light", "brf", *scene, *views, repeats=1)
    bench.at_most("seconds for HET01", rami.wall_s, 60)

    conifers = sorted(bench.data.glob("virtual/conifers/*.laz"))
    bench.arboris("foliage, two conifers", "foliage", *conifers, *_SHOOT, "-o", "first.gpkg", repeats=1)
    again = bench.arboris("rescan --light", "rescan", "first.gpkg", "--light", "--json", "-o", "second.gpkg", repeats=1)
    light = json.loads(again.output[again.output.index("{\n") :])["light"]
    bench.at_most("second generation, red reflectance %", abs(light["red_error_percent"]), 4)
    bench.at_most("second generation, near-infrared reflectance %", abs(light["nir_error_percent"]), 2)
    bench.at_most("second generation, gap fraction", light["gap_fraction_rmsd"], 0.02)


def _write_spheres(path: Path, centres: np.ndarray) -> Path:
    """Spheres of 10 m radius, each with 49,999 leaves that have the area of a disc of 0.1 m radius."""
    rng, count = np.random.default_rng(0), 49_999 * len(centres)
    middle = np.repeat(centres, 49_999, axis=0) + 10 * uniform(count, rng) * np.cbrt(rng.random((count, 1)))
    u, v = crosswise(uniform(count, rng))
    corners = middle[:, None] + 0.1 * np.sqrt(np.pi / 2) * np.stack([u, v, -u, -v], axis=1)
    faces = 4 * np.arange(count)[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])
    trimesh.Trimesh(corners.reshape(-1, 3), faces.reshape(-1, 3), process=False).export(path)
    return path
