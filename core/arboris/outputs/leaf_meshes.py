"""Leaf meshes as rows of the table `leaf_meshes`, and back.

Each array is little-endian and in Base64, since the format has these fields as text. Vertices are metres from the
leaf's point in the layer `leaves`.
"""

import base64
from collections.abc import Sequence

import numpy as np

from arboris.errors import InputError
from arboris.geometry.mesh import Mesh, join_meshes
from arboris.leaf.blade import Blade
from arboris.measures.records import Rows
from arboris.measures.tree import Tree

_TYPES = {"vertices": "<f4", "faces": "<u2", "colours": "u1"}
#: The fields of the layer `leaves` that every vertex of a leaf carries.
_FIELDS = ("leaf_id", "inclination_deg", "azimuth_deg")


def pack_meshes(blades: Sequence[Blade]) -> Rows:
    arrays: dict[str, list[np.ndarray | None]] = {
        "vertices": [blade.mesh.vertices - blade.position for blade in blades],
        "faces": [blade.mesh.faces for blade in blades],
        "colours": [blade.mesh.colours for blade in blades],
    }
    columns = {name: np.array([_pack(array, name) for array in arrays[name]], object) for name in _TYPES}
    return Rows({"leaf_id": np.arange(1, len(blades) + 1), **columns})


def leaf_mesh(tree: Tree) -> Mesh:
    """All the leaves of a stored tree. One that a user has deleted from the layer `leaves` is left out."""
    leaves, meshes = tree.layers["leaves"], []
    assert leaves.vertices is not None and leaves.row is not None
    try:
        packed = tree.layers["leaf_meshes"].columns
        place = {leaf_id: i for i, leaf_id in enumerate(packed["leaf_id"].tolist())}
        for row, position in zip(leaves.row, leaves.vertices, strict=True):
            i = place[leaves.columns["leaf_id"][row]]
            vertices, faces = (_unpack(packed[name][i], name) for name in ("vertices", "faces"))
            colours = _unpack(packed["colours"][i], "colours") if packed["colours"][i] else None
            if faces.max() >= len(vertices) or (colours is not None and len(colours) != len(vertices)):
                raise ValueError("arrays of unequal length")
            fields = {name: np.full(len(vertices), float(leaves.columns[name][row])) for name in _FIELDS}
            meshes.append(Mesh(vertices + position, faces, colours, fields=fields))
        return join_meshes(meshes)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The leaves of tree {tree.tree_id} no longer match the table leaf_meshes; "
            "undo the edit, or run `arboris leaves` again."
        ) from error


def _pack(array: np.ndarray | None, name: str) -> str | None:
    return None if array is None else base64.b64encode(array.astype(_TYPES[name]).tobytes()).decode()


def _unpack(text: str, name: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), _TYPES[name]).reshape(-1, 3)
