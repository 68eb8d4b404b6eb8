"""Wavefront OBJ, with an object for each tree's wood and leaves."""

from pathlib import Path
from typing import TextIO

import numpy as np

from arboris.outputs.exchange.target import Target
from arboris.outputs.surfaces import COLOURS, bark_png, material

#: Rows formatted in one call: many times quicker than one by one, and bounded in memory.
_ROWS = 50_000


def export_obj(target: Target) -> None:
    textured = target.options.bark_texture
    for name, meshes in target.mesh_files():
        with open_text(target.file(f"{name}.obj")) as file:
            if target.options.local:
                file.write(f"# {target.origin_comment()}\n")
            file.write(f"mtllib {target.prefix}.mtl\n")
            vertices = uvs = 1
            for (tree_id, part), mesh in meshes.items():
                file.write(f"o tree_{tree_id}_{part}\ng tree_{tree_id}_{part}\nusemtl {material(part)}\n")
                write_rows(file, "v" + f" %.{target.decimals}f" * 3, target.place(mesh.vertices))
                if textured and mesh.uv is not None:
                    write_rows(file, "vt %.3f %.3f", mesh.uv)
                    corners = np.stack([mesh.faces + vertices, mesh.faces + uvs], axis=2).reshape(-1, 6)
                    write_rows(file, "f %d/%d %d/%d %d/%d", corners)
                    uvs += len(mesh.uv)
                else:
                    write_rows(file, "f %d %d %d", mesh.faces + vertices)
                vertices += len(mesh.vertices)
    _write_materials(target)
    if target.options.local:
        target.record_origin()


def open_text(path: Path) -> TextIO:
    return path.open("w", encoding="utf-8", newline="\n")


def write_rows(file: TextIO, line: str, rows: np.ndarray) -> None:
    for first in range(0, len(rows), _ROWS):
        part = rows[first : first + _ROWS]
        file.write(f"{line}\n" * len(part) % tuple(part.ravel().tolist()))


def _write_materials(target: Target) -> None:
    with open_text(target.file(".mtl")) as file:
        for name, colour in COLOURS.items():
            file.write(f"newmtl {name}\n")
            if name == "wood" and target.options.bark_texture:
                target.file("_bark.png").write_bytes(bark_png())
                file.write(f"Kd 1 1 1\nmap_Kd {target.prefix}_bark.png\n")
            else:
                write_rows(file, "Kd %.3f %.3f %.3f", np.array([colour]) / 255)
