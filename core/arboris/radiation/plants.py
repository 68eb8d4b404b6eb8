"""Stored trees and mesh files, as the triangles and shoots that rays are cast at."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from arboris.arrays import Floats, Ints
from arboris.geometry.hulls import convex_outline
from arboris.geometry.mesh import Mesh
from arboris.measures.tree import Tree
from arboris.outputs.leaf_meshes import leaf_mesh
from arboris.radiation.mesh_files import read_mesh
from arboris.rays.bodies import LEAF, LEAF_ID, MATERIAL, TREE_ID, WOOD, Body, Group, Surface
from arboris.shoots.placed import Shoots, shoots_body, stored_shoots
from arboris.wood.mesh import tube_mesh
from arboris.wood.model import WoodModel

#: Branches thicker than this radius in metres get rounder tubes, since a scan would show their flat sides.
_THICK = 0.015
_FEW_SIDES = 4


@dataclass(frozen=True)
class Plant:
    """One tree, or whatever some mesh files hold, in local metres."""

    tree_id: int
    #: Where it stands on the ground.
    foot: Floats
    vertices: Floats
    faces: Ints
    #: One row for each face.
    labels: Ints
    shoots: Shoots | None = None
    shoot_ids: Ints | None = None

    def moved(self, shift: Floats) -> "Plant":
        shoots = None if self.shoots is None else replace(self.shoots, base=self.shoots.base + shift)
        return replace(self, foot=self.foot + shift, vertices=self.vertices + shift, shoots=shoots)

    def face_areas(self) -> Floats:
        a, b, c = (self.vertices.take(corner, axis=0) for corner in self.faces.T)
        return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2

    def leaf_area(self) -> float:
        is_leaf = self.labels[:, MATERIAL] == LEAF
        area = float(self.face_areas()[is_leaf].sum()) if is_leaf.any() else 0.0
        return area + (0 if self.shoots is None else len(self.shoots) * self.shoots.shoot.area)

    def outline(self) -> shapely.Geometry:
        """Convex, as seen from above."""
        ring = convex_outline(self.points())
        return shapely.Point(self.foot[:2]) if ring is None else shapely.Polygon(ring)

    def points(self) -> Floats:
        """Enough of the plant to outline it."""
        if self.shoots is None:
            return self.vertices
        return np.vstack([self.vertices, self.shoots.tip])


def tree_plant(tree: Tree, tree_id: int, sides: int) -> Plant:
    assert tree.wood is not None
    leaves = [leaf_mesh(tree)] if "leaves" in tree.layers else []
    parts = [(mesh, WOOD) for mesh in _bark(tree.wood, sides)] + [(mesh, LEAF) for mesh in leaves]
    plant = _joined(parts, tree_id, tree.wood.position[0])
    if (shoots := stored_shoots(tree)) is None:
        return plant
    return replace(plant, shoots=shoots, shoot_ids=tree.layers["shoots"].columns["shoot_id"])


def mesh_plant(leaf: str | os.PathLike[str] | None, wood: str | os.PathLike[str] | None) -> Plant:
    """In the files' own coordinates, with its foot under the middle at z = 0."""
    parts = [(read_mesh(Path(path)), material) for path, material in ((leaf, LEAF), (wood, WOOD)) if path]
    plant = _joined(parts, 0, np.zeros(3))
    return replace(plant, foot=np.r_[(plant.vertices[:, :2].min(axis=0) + plant.vertices[:, :2].max(axis=0)) / 2, 0])


def plants_body(plants: Sequence[Plant], threads: int) -> Body:
    first = np.cumsum([0, *(len(plant.vertices) for plant in plants)])
    surface = Surface(
        np.concatenate([plant.vertices for plant in plants]),
        np.concatenate([plant.faces + np.uint32(offset) for plant, offset in zip(plants, first, strict=False)]),
        np.concatenate([plant.labels for plant in plants]),
        threads,
    )
    leafy = [(p.shoots, p.tree_id, p.shoot_ids) for p in plants if p.shoots is not None and p.shoot_ids is not None]
    if not leafy:
        return surface
    shoots, tree_ids, shoot_ids = zip(*leafy, strict=True)
    return Group([surface, shoots_body(shoots, tree_ids, shoot_ids, threads)])


def _bark(wood: WoodModel, sides: int) -> list[Mesh]:
    """Tubes with the girth of the round wood, and so with its surface and its mean shadow."""
    thickest = np.zeros(wood.branch.max() + 1)
    np.maximum.at(thickest, wood.branch, wood.start_radius)
    thick = thickest[wood.branch] > _THICK
    meshes = []
    for count, wanted in ((sides, thick), (_FEW_SIDES, ~thick)):
        girth = np.pi / count / np.sin(np.pi / count)
        # The tubes that are not wanted shrink to lines, by which they are known.
        radius = np.where(wanted, np.maximum(wood.radius * girth, 1e-6), 0)
        mesh = tube_mesh(replace(wood, radius=radius), count, solid=False)
        kept = mesh.fields["radius_m"] > 0
        faces = mesh.faces[kept[mesh.faces[:, 0]]]
        meshes.append(Mesh(mesh.vertices[kept], (np.cumsum(kept) - 1)[faces]))
    return meshes


def _joined(parts: Sequence[tuple[Mesh, int]], tree_id: int, foot: Floats) -> Plant:
    faces, labels, offset = [], [], 0
    for mesh, material in parts:
        faces.append((mesh.faces + offset).astype(np.uint32))
        labels.append(np.zeros((len(mesh.faces), 3), np.int32))
        labels[-1][:, MATERIAL], labels[-1][:, TREE_ID] = material, tree_id
        if "leaf_id" in mesh.fields:
            labels[-1][:, LEAF_ID] = mesh.fields["leaf_id"][mesh.faces[:, 0]]
        offset += len(mesh.vertices)
    vertices = np.concatenate([mesh.vertices for mesh, _ in parts])
    return Plant(tree_id, foot, vertices, np.concatenate(faces), np.concatenate(labels))
