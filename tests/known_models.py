"""A wood model whose measures can be worked out by hand, and GeoPackages of it."""

import numpy as np
from pyproj import CRS

from arboris.clouds.frame import Frame
from arboris.measures.tree import Tree
from arboris.options.trees import TreeOptions
from arboris.outputs.geopackage import run_record, write_geopackage
from arboris.wood.model import WoodModel

UTM = np.array([512_345.678, 5_812_345.678, 321.25])
#: A trunk of 2 m at radius 0.1 and 2 m tapering to 0.05; a 2 m branch to the east at 0.03; on it a 1 m twig at 0.01.
VOLUME = np.pi * (2 * 0.1**2 + 2 / 3 * (0.1**2 + 0.1 * 0.05 + 0.05**2) + 2 * 0.03**2 + 0.01**2)


def forked_wood(shift=(0, 0, 0)):
    position = np.array([[0.0, 0, 0], [0, 0, 2], [1, 0, 2], [1, 1, 2], [0, 0, 4], [2, 0, 2]]) + shift
    return WoodModel(
        position,
        np.array([-1, 0, 1, 2, 1, 2]),
        np.array([0.1, 0.1, 0.03, 0.01, 0.05, 0.03]),
        np.array([1, 1, 0, 0, 1, 0]),
        np.array([True, True, False, False, True, True]),
    )


def write_package(path, woods, frame=None, **values):
    """A tree for each model; None stands for a tree that failed."""
    frame = frame or Frame(UTM, CRS.from_epsg(32633).to_wkt())
    measures = {"height_m": 4.0, "dbh_cm": 20.0, "dbh_source": "fitted", "crown_base_m": 2.0, "point_count": 99}
    trees = [
        Tree(frame, {"source": "a.laz", **measures, **values}, wood.position[0], wood=wood)
        if wood
        else Tree(frame, {"source": "b.laz"}, None, ["too few points"], failed=True)
        for wood in woods
    ]
    run = run_record("model", ["a.laz"], TreeOptions())
    run["xy_unit_m"], run["z_unit_m"] = frame.units
    write_geopackage(path, trees, frame.crs, run)
    return path
