"""Alpha shapes, against scipy's triangulation and shapes of known volume."""

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from arboris.geometry.tetrahedra import alpha_shape_volume

GRID = np.mgrid[:8, :8, :8].reshape(3, -1).T / 7


def by_scipy(xyz, alpha):
    corners = xyz[Delaunay(xyz).simplices]
    edges = corners[:, 1:] - corners[:, :1]
    centre = np.linalg.solve(2 * edges, (edges**2).sum(axis=2, keepdims=True))[..., 0]
    return np.abs(np.linalg.det(edges))[np.linalg.norm(centre, axis=1) <= alpha].sum() / 6


@pytest.mark.parametrize("alpha", [0.2, 0.5, 100])
@pytest.mark.parametrize("count", [5, 60, 3000])
def test_scattered_points(count, alpha):
    xyz = np.random.default_rng(count).normal(size=(count, 3)) * [1, 0.5, 2] + 1000
    assert alpha_shape_volume(xyz, alpha) == pytest.approx(by_scipy(xyz, alpha), rel=1e-6)


def test_a_grid_whose_cubes_have_eight_points_on_one_sphere_and_every_point_twice():
    assert alpha_shape_volume(GRID, 0.13) == pytest.approx(1)
    assert alpha_shape_volume(np.vstack([GRID, GRID]), 0.13) == pytest.approx(1, rel=0.01)
    assert alpha_shape_volume(GRID, 0.12) == 0


def test_two_crossed_lines_which_have_far_more_tetrahedra_than_points():
    along = np.linspace(-1, 1, 80)[:, None]
    lines = np.vstack([along * [1, 0, 0], along * [0, 1, 0] + [0, 0, 1]])
    assert alpha_shape_volume(lines, 10) == pytest.approx(2 / 3, rel=1e-4)


def test_a_tilted_plane_has_no_volume():
    assert alpha_shape_volume(Rotation.from_rotvec([0.3, 0.5, 0.1]).apply(GRID[:64]), 1) == 0
