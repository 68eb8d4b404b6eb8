"""One scene for the renderer pbrt, version 4, with each kind of shoot defined once and placed many times."""

from pathlib import Path
from typing import TextIO

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.mesh import Mesh
from arboris.outputs.exchange.ply import write_ply
from arboris.outputs.exchange.target import Target
from arboris.outputs.surfaces import material, tree_meshes
from arboris.shoots.placed import Shoots, stored_shoots
from arboris.shoots.shoot import Shoot

_FIELD_OF_VIEW = 40
#: pbrt's frame is left-handed, hence the mirror before the camera.
_HEAD = """# Arboris: {origin}; z is up.
Scale -1 1 1
LookAt {eye}  {middle}  0 0 1
Camera "perspective" "float fov" [{fov}]
Sampler "halton" "integer pixelsamples" [64]
Film "rgb" "integer xresolution" [1000] "integer yresolution" [1000] "string filename" ["{name}.png"]

WorldBegin
LightSource "infinite" "rgb L" [0.5 0.55 0.65]
LightSource "distant" "point3 from" [0 -1 1.732] "point3 to" [0 0 0] "rgb L" [3 3 3]
MakeNamedMaterial "wood" "string type" ["diffuse"] "rgb reflectance" [0.14 0.1 0.07]
MakeNamedMaterial "leaves" "string type" ["diffusetransmission"]
    "rgb reflectance" [0.0546 0.12 0.03] "rgb transmittance" [0.0149 0.08 0.01]
Include "{name}_trees.pbrt"
"""


def export_pbrt(target: Target) -> None:
    kinds: dict[Shoot, str] = {}
    corners = []
    with target.file("_trees.pbrt").open("w", encoding="utf-8") as file:
        for tree_id, tree, wood in target.models():
            corners += [wood.position.min(axis=0), wood.position.max(axis=0)]
            for part, mesh in tree_meshes(tree, target.options, with_shoots=False).items():
                _write_shape(file, target, f"_{tree_id}_{part}", mesh, material(part))
            if (shoots := stored_shoots(tree)) is not None:
                if shoots.shoot not in kinds:
                    kinds[shoots.shoot] = f"shoot_{len(kinds) + 1}"
                    _define(file, target, kinds[shoots.shoot], shoots.shoot.mesh())
                _place(file, kinds[shoots.shoot], shoots)
    _write_head(target.file(".pbrt"), target, np.min(corners, axis=0), np.max(corners, axis=0))
    target.record_origin()


def _write_head(path: Path, target: Target, low: Floats, high: Floats) -> None:
    middle = (low + high) / 2
    eye = middle - [0, 0.55 * np.linalg.norm(high - low) / np.sin(np.radians(_FIELD_OF_VIEW / 2)), 0]
    places = {name: " ".join(f"{x:.3f}" for x in place) for name, place in (("eye", eye), ("middle", middle))}
    head = _HEAD.format(origin=target.origin_comment(), fov=_FIELD_OF_VIEW, name=target.prefix, **places)
    path.write_text(head, encoding="utf-8")


def _write_shape(file: TextIO, target: Target, ending: str, mesh: Mesh, name: str) -> None:
    path = target.file(f"_pbrt{ending}.ply")
    write_ply(path, dict(zip("xyz", mesh.vertices.astype(np.float32).T, strict=True)), "face", mesh.faces, [])
    file.write(f'NamedMaterial "{name}"\nShape "plymesh" "string filename" ["{path.name}"]\n')


def _define(file: TextIO, target: Target, kind: str, mesh: Mesh) -> None:
    is_leaf = mesh.fields["is_leaf"][mesh.faces[:, 0]] > 0
    file.write(f'ObjectBegin "{kind}"\n')
    for name, faces in (("leaves", mesh.faces[is_leaf]), ("wood", mesh.faces[~is_leaf])):
        if len(faces):
            _write_shape(file, target, f"_{kind}_{name}", Mesh(mesh.vertices, faces), name)
    file.write("ObjectEnd\n")


def _place(file: TextIO, kind: str, shoots: Shoots) -> None:
    """pbrt reads a matrix column by column."""
    columns = np.hstack([shoots.turn.transpose(0, 2, 1).reshape(-1, 9), shoots.base])
    matrix = "%.6f %.6f %.6f 0 " * 3 + "%.4f %.4f %.4f 1"
    np.savetxt(file, columns, f'AttributeBegin ConcatTransform [{matrix}] ObjectInstance "{kind}" AttributeEnd')
