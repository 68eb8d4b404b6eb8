"""Binary PLY with 64-bit coordinates, colours and scalar fields."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from arboris.geometry.mesh import join_meshes
from arboris.outputs.exchange.target import Target
from arboris.outputs.surfaces import coloured

_TYPES = {"f8": "double", "f4": "float", "u1": "uchar", "u4": "uint32"}


def export_ply(target: Target) -> None:
    for name, meshes in target.mesh_files():
        mesh = join_meshes(
            [
                replace(coloured(mesh, part), fields={"tree_id": np.full(len(mesh.vertices), tree_id), **mesh.fields})
                for (tree_id, part), mesh in meshes.items()
            ]
        )
        assert mesh.colours is not None
        columns = dict(zip("xyz", target.place(mesh.vertices).T, strict=True))
        columns |= dict(zip(("red", "green", "blue"), mesh.colours.astype(np.uint8).T, strict=True))
        # CloudCompare loads the properties with this prefix as scalar fields.
        columns |= {f"scalar_{field}": values.astype(np.float32) for field, values in mesh.fields.items()}
        comments = [target.origin_comment()] if target.options.local else []
        write_ply(target.file(f"{name}.ply"), columns, "face", mesh.faces, comments)
    if target.options.local:
        target.record_origin()


def write_ply(
    path: Path,
    columns: dict[str, np.ndarray],
    element: str,
    indices: np.ndarray,
    comments: Sequence[str],
    count_type: str = "u1",
) -> None:
    """Write vertices, and one element that lists some of them."""
    types = {name: values.dtype.str[1:] for name, values in columns.items()}
    vertices = np.rec.fromarrays(list(columns.values()), dtype=[(name, f"<{kind}") for name, kind in types.items()])
    lists = np.empty(len(indices), [("count", f"<{count_type}"), ("indices", "<i4", indices.shape[1])])
    lists["count"], lists["indices"] = indices.shape[1], indices
    header = [
        "ply",
        "format binary_little_endian 1.0",
        *(f"comment {comment}" for comment in comments),
        f"element vertex {len(vertices)}",
        *(f"property {_TYPES[kind]} {name}" for name, kind in types.items()),
        f"element {element} {len(lists)}",
        f"property list {_TYPES[count_type]} int vertex_indices",
        "end_header\n",
    ]
    with path.open("wb") as file:
        file.writelines(["\n".join(header).encode(), vertices.tobytes(), lists.tobytes()])
