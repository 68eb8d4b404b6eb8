"""Generated trees and plots with known answers, for the example and the tests.

Surfaces are sampled directly: there is range noise and a far side that no station sees, but nothing casts a shadow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
import pyproj

GROUND, WOOD, LEAF, SHRUB, STRAY = range(5)
TWIG_RADIUS = 0.0015


@dataclass(frozen=True)
class Tree:
    """Frusta, with the foot of the trunk at the origin."""

    start: np.ndarray
    end: np.ndarray
    start_radius: np.ndarray
    end_radius: np.ndarray
    order: np.ndarray
    dbh: float
    crown_base: float

    @property
    def volumes(self) -> np.ndarray:
        r0, r1 = self.start_radius, self.end_radius
        return np.pi / 3 * np.linalg.norm(self.end - self.start, axis=1) * (r0**2 + r0 * r1 + r1**2)

    @property
    def height(self) -> float:
        return float(self.end[:, 2].max())


@dataclass(frozen=True)
class Plot:
    xyz: np.ndarray
    #: GROUND, WOOD, LEAF, SHRUB or STRAY for each point, and its tree, counted from 1.
    kind: np.ndarray
    tree_id: np.ndarray
    trees: list[Tree]
    feet: np.ndarray


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def grow_tree(
    seed: int = 0, height: float = 8.0, dbh: float = 0.2, lean_deg: float = 0.0, branches: int = 12, fork: bool = False
) -> Tree:
    """A tapering trunk that leans towards the east, with two orders of branches on its upper half."""
    rng = np.random.default_rng(seed)
    frusta: list[tuple[np.ndarray, np.ndarray, float, float, int]] = []

    def grow(foot: np.ndarray, heading: np.ndarray, length: float, radius: float, order: int) -> None:
        steps = max(round(length / 0.2), 3)
        share = np.linspace(0, 1, steps + 1)
        radii = TWIG_RADIUS + (radius - TWIG_RADIUS) * (1 - share) ** (0.6 if order == 0 else 0.9)
        bends = rng.normal(0, 0.004 if order == 0 else 0.04, (steps, 3)) + np.array([0, 0, 0.02 if order else 0])
        headings = _unit(heading + np.cumsum(bends, axis=0))
        nodes = np.vstack([foot, foot + np.cumsum(headings * length / steps, axis=0)])
        frusta.extend((nodes[i], nodes[i + 1], radii[i], radii[i + 1], order) for i in range(steps))
        if order == 2:
            return
        count = branches if order == 0 else int(2.5 * length)
        for k, at in enumerate(np.linspace(0.5 if order == 0 else 0.3, 0.92, count)):
            i = round(at * steps) - (at * steps > steps - 1)
            turn = 2.4 * k + rng.uniform(-0.4, 0.4)
            side = _unit(np.cross(headings[i], [np.cos(turn), np.sin(turn), 0.3 * np.sin(3 * turn)]))
            if fork and order == 0 and k == 0:
                grow(nodes[i], _unit(headings[i] + 0.45 * side), 0.85 * length * (1 - at), 0.75 * radii[i], 1)
            else:
                reach = (0.42 if order == 0 else 0.5) * length * (1.1 - at) * rng.uniform(0.8, 1.1)
                grow(nodes[i], _unit(0.6 * headings[i] + side), reach, max(0.3 * radii[i], TWIG_RADIUS), order + 1)

    lean = np.radians(lean_deg)
    butt = TWIG_RADIUS + (dbh / 2 - TWIG_RADIUS) / (1 - 1.3 / height) ** 0.6
    grow(np.zeros(3), np.array([np.sin(lean), 0, np.cos(lean)]), height, butt, 0)
    start, end, r0, r1, order = (np.array(column) for column in zip(*frusta, strict=True))
    return Tree(start, end, r0, r1, order, dbh, float(start[order == 1, 2].min()) if branches else np.nan)


def scan_wood(
    tree: Tree, seed: int = 0, spacing: float = 0.012, noise: float = 0.002, azimuths: Sequence[float] = (0, 120, 240)
) -> np.ndarray:
    """Points on the wood that faces distant stations at the given azimuths. Twigs come out as wide as a beam."""
    rng = np.random.default_rng(seed)
    length = np.linalg.norm(tree.end - tree.start, axis=1)
    girth = np.pi * np.maximum(tree.start_radius + tree.end_radius, 0.006)
    owner = np.repeat(np.arange(len(length)), rng.poisson(length * girth / spacing**2))
    axis, along = _unit(tree.end - tree.start)[owner], rng.random(len(owner))
    outward = _unit(np.cross(axis, rng.normal(size=(len(owner), 3))))
    radius = np.maximum((1 - along) * tree.start_radius[owner] + along * tree.end_radius[owner], 0.004)
    xyz = tree.start[owner] + axis * (along * length[owner])[:, None] + outward * radius[:, None]
    stations = np.array([[np.sin(a), np.cos(a), -0.2] for a in np.radians(azimuths)])
    xyz = xyz[((outward @ stations.T).max(axis=1) > 0.15) & (xyz[:, 2] > 0)]
    return xyz + rng.normal(0, noise, xyz.shape)


def scan_leaves(
    tree: Tree, seed: int = 0, count: int = 1500, radius: float = 0.04, spacing: float = 0.012
) -> np.ndarray:
    """Points on flat, round leaves beside the thinnest wood."""
    rng = np.random.default_rng(seed)
    twig = rng.choice(np.flatnonzero((tree.order > 0) & (tree.start_radius < 0.008)), count)
    middle = tree.start[twig] + rng.random((count, 1)) * (tree.end - tree.start)[twig]
    middle += _unit(rng.normal(size=(count, 3))) * rng.uniform(1.2, 3, (count, 1)) * radius
    normal = _unit(rng.normal(size=(count, 3)) + np.array([0, 0, 1.0]))
    leaf = np.repeat(np.arange(count), max(round(np.pi * (radius / spacing) ** 2), 1))
    outward = _unit(np.cross(normal[leaf], rng.normal(size=(len(leaf), 3))))
    return middle[leaf] + outward * radius * np.sqrt(rng.random((len(leaf), 1))) + rng.normal(0, 0.001, outward.shape)


def make_plot(seed: int = 0, side: int = 3, slope: float = 0.15, in_leaf: bool = False, spacing: float = 0.015) -> Plot:
    """`side` by `side` trees about 4.5 m apart, on ground that rises to the east, with shrubs and stray points."""
    rng = np.random.default_rng(seed)
    width = 4.5 * side + 3

    def on_ground(xy: np.ndarray) -> np.ndarray:
        return np.c_[xy, slope * xy[:, 0] + 0.1 * np.sin(xy[:, 1] / 2)]

    cells = np.array([(i, j) for i in range(side) for j in range(side)])
    feet = on_ground(3.75 + 4.5 * cells + rng.uniform(-0.7, 0.7, cells.shape))
    ground = on_ground(rng.uniform(0, width, (int(400 * width**2), 2)))
    parts = [(ground + rng.normal(0, 0.005, ground.shape), GROUND, 0)]
    trees = []
    for number, foot in enumerate(feet, 1):
        height, own = rng.uniform(7, 12), 100 * seed + number
        trees.append(
            grow_tree(own, height, height * rng.uniform(0.018, 0.028), rng.uniform(0, 6), fork=number % 4 == 0)
        )
        wood = scan_wood(trees[-1], own, spacing) + foot
        parts.append((wood[wood[:, 2] > on_ground(wood[:, :2])[:, 2]], WOOD, number))
        if in_leaf:
            parts.append((scan_leaves(trees[-1], own, spacing=spacing) + foot, LEAF, number))
    for middle in on_ground(rng.uniform(1, width - 1, (2 * side, 2))):
        ball = _unit(rng.normal(size=(2500, 3))) * rng.random((2500, 1)) ** (1 / 3)
        parts.append((middle + np.array([0, 0, 0.8]) + ball * [0.6, 0.6, 0.7], SHRUB, 0))
    parts.append((rng.uniform([0, 0, -2], [width, width, 25], (60, 3)), STRAY, 0))
    sizes = [len(part[0]) for part in parts]
    kind, tree_id = (np.repeat([part[i] for part in parts], sizes) for i in (1, 2))
    return Plot(np.vstack([part[0] for part in parts]), kind, tree_id, trees, feet)


def write_las(path: Path, xyz: np.ndarray, epsg: int | None = None) -> Path:
    """Write coordinates alone, to a tenth of a millimetre."""
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.offsets, header.scales = np.floor(xyz.min(axis=0)), np.full(3, 0.0001)
    if epsg:
        header.add_crs(pyproj.CRS.from_epsg(epsg))
    las = laspy.LasData(header)
    las.x, las.y, las.z = xyz.T
    las.write(path)
    return path
