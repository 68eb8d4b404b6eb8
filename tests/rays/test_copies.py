import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arboris.rays import copies
from arboris.rays.bodies import Group, Surface
from arboris.rays.copies import Copies
from arboris.rays.directions import uniform
from leafy import squares


def tuft(rng, size):
    return squares(rng.uniform(0, size, (20, 3)), uniform(20, rng), size / 4)


def surface(mesh, label=0):
    return Surface(mesh.vertices, mesh.faces, np.full((len(mesh.faces), 3), label, np.int32))


def spelt_out(meshes, which, turn, shift):
    """Each copy as a body of its own, with its number for labels."""
    moved = [meshes[k].vertices @ t.T + s for k, t, s in zip(which, turn, shift, strict=True)]
    vertices = np.vstack(moved)
    faces = np.vstack([meshes[k].faces + 80 * i for i, k in enumerate(which)])
    return Surface(vertices, faces, np.repeat(np.arange(len(which)), 120).reshape(-1, 3))


def rays_in(rng, low, high, count=4000):
    headings = uniform(count, rng)
    headings[:60] = np.tile(np.vstack([np.eye(3), -np.eye(3)]), (10, 1))
    return np.hstack([rng.uniform(low, high, (count, 3)), headings])


def assert_same_hits(body, plain, rays, far=np.inf):
    far = np.full(len(rays), far)
    found, true = body.cast(rays, far), plain.cast(rays, far)
    met = np.isfinite(true.distance)
    assert 200 < met.sum() < len(rays) - 200
    np.testing.assert_allclose(found.distance, true.distance, atol=2e-3)
    np.testing.assert_allclose(np.abs((found.normal * true.normal).sum(axis=1))[met], 1, atol=1e-4)
    return found, true


@pytest.mark.parametrize("capacity", [64, 1 << 18])
def test_copies_are_hit_like_the_same_triangles_spelt_out(capacity, monkeypatch):
    monkeypatch.setattr(copies, "_CAPACITY", capacity)
    rng = np.random.default_rng(0)
    meshes, which = [tuft(rng, 0.5), tuft(rng, 1.5)], rng.integers(2, size=200)
    turn, shift = Rotation.random(200, random_state=1).as_matrix(), rng.uniform(0, 8, (200, 3))
    labels = np.repeat(np.arange(200), 3).reshape(-1, 3)
    body, plain = (
        Copies([surface(m) for m in meshes], which, turn, shift, labels),
        spelt_out(meshes, which, turn, shift),
    )
    rays = rays_in(rng, -2, 10)
    found, true = assert_same_hits(body, plain, rays)
    assert (found.labels == true.labels).all()
    assert (body.blocks(rays) == np.isfinite(true.distance)).all()
    assert_same_hits(body, plain, rays, far=2.0)


def test_copies_of_copies_repeat_beyond_the_tile():
    rng = np.random.default_rng(1)
    mesh, turn, shift = tuft(rng, 0.8), Rotation.random(12, random_state=2).as_matrix(), rng.uniform(-1, 1, (12, 3))
    tree = Group([surface(mesh), Copies([surface(mesh)], np.zeros(11, int), turn[1:], shift[1:])])
    turn[0], shift[0] = np.eye(3), 0
    spin = Rotation.from_rotvec([[0, 0, 1.0], [0, 0, 4.0]]).as_matrix()
    places = np.array([[0.2, 0.1, 0], [3, 4.5, 0]])
    stand = Copies([tree], np.zeros(2, int), spin, places, tile=np.array([0.0, 0, 4, 5]))
    everywhere = list(itertools.product(range(2), range(12), range(-4, 5), range(-4, 5)))
    plain = spelt_out(
        [mesh],
        np.zeros(len(everywhere), int),
        [spin[t] @ turn[c] for t, c, _, _ in everywhere],
        [spin[t] @ shift[c] + places[t] + [4 * i, 5 * j, 0] for t, c, i, j in everywhere],
    )
    assert_same_hits(stand, plain, rays_in(rng, [-3, -3, -2], [7, 7, 2]), far=9.0)
