"""Canopies and trees with known foliage, for the tests of shoots and light."""

import numpy as np

from arboris.geometry.mesh import Mesh
from arboris.radiation.canopy import tiled
from arboris.radiation.plants import Plant
from arboris.rays.bodies import LEAF
from arboris.rays.directions import crosswise, direction, uniform
from arboris.shoots.placed import Shoots
from arboris.shoots.shoot import Shoot
from arboris.wood.model import WoodModel

SIDE = 8.0
SHOOT = Shoot("conifer", 0.12, 0.008, 0.0285)


def squares(centres, normals, edge):
    u, v = crosswise(normals)
    corners = centres[:, None] + edge / 2 * np.stack([u + v, u - v, -u - v, v - u], axis=1)
    faces = 4 * np.arange(len(centres))[:, None, None] + [[0, 1, 2], [0, 2, 3]]
    return Mesh(corners.reshape(-1, 3), faces.reshape(-1, 3))


def random_leaves(lai, level=False, edge=0.05):
    """Small leaves anywhere between 2 and 6 m above a square of SIDE metres."""
    rng, count = np.random.default_rng(5), round(lai * SIDE**2 / edge**2)
    normals = np.tile([0.0, 0, 1], (count, 1)) if level else uniform(count, rng)
    return squares(rng.uniform([0, 0, 2], [SIDE, SIDE, 6], (count, 3)), normals, edge)


def canopy_of(mesh, material=LEAF):
    labels = np.tile(np.int32([material, 0, 0]), (len(mesh.faces), 1))
    plant = Plant(0, np.zeros(3), mesh.vertices, mesh.faces.astype(np.uint32), labels)
    return tiled([plant], np.array([0, 0, SIDE, SIDE]), 1)


def small_conifer(seed=0, height=4.0):
    """A trunk of 12 cm at the foot with straight branches, whose outer parts bear SHOOT end to end and to the sides."""
    rng = np.random.default_rng(seed)
    levels = np.linspace(0, height, 21)
    position = [[0, 0, z] for z in levels]
    parent, continues = list(range(-1, 20)), [True] * 21
    radius = list(0.06 - 0.055 * levels / height)
    base, axis = [], []
    for node in np.repeat(np.arange(9, 20), 2):
        azimuth = 137.5 * len(position) / 4 + rng.uniform(-20, 20)
        heading, reach = direction(rng.uniform(65, 90), azimuth), 0.3 + 0.35 * (height - levels[node])
        for step in range(1, 5):
            parent.append(node if step == 1 else len(position) - 1)
            position.append(position[node] + heading * reach * step / 4)
            continues.append(step > 1)
            radius.append(0.014 - 0.0028 * step)
        for at in np.arange(reach, 0.55 * reach, -0.17):
            for turn in (0,) if at == reach else (-60, 60):
                along = direction(rng.uniform(60, 100), azimuth + turn)
                base += [position[node] + heading * at + along * SHOOT.length * k for k in range(2)]
                axis += [along, along]
    wood = WoodModel(
        np.array(position, float), np.array(parent), np.array(radius), np.ones(len(parent), int), np.array(continues)
    )
    return wood, Shoots(SHOOT, np.array(base), np.array(axis), rng.uniform(0, 6, len(base)), np.ones(len(base), int))
