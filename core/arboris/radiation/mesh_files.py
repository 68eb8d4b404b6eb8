"""Reading a user's meshes."""

from pathlib import Path

import numpy as np

from arboris.errors import InputError
from arboris.geometry.mesh import Mesh, join_meshes


def read_mesh(path: Path) -> Mesh:
    """By trimesh, since open3d reads OBJ files in 32 bits, which cannot hold map coordinates."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; check its name and folder.")
    if path.suffix.lower() not in (".ply", ".obj"):
        raise InputError(f"{path}: a mesh must be a PLY or OBJ file; convert it.")
    try:
        import trimesh
    except ImportError as error:
        raise InputError('Reading meshes needs trimesh; install it with: pip install "arboris[light]"') from error
    try:
        scene = trimesh.load_scene(path, process=False, skip_materials=True)
    except Exception as error:
        raise InputError(f"{path}: the mesh is damaged ({error}); export it again.") from error
    parts = [part for part in scene.geometry.values() if len(getattr(part, "faces", ()))]
    if not parts:
        raise InputError(f"{path}: the file holds no faces; give a mesh, not a point cloud.")
    meshes = [Mesh(np.asarray(part.vertices), np.asarray(part.faces)) for part in parts]
    if not all(np.isfinite(m.vertices).all() and 0 <= m.faces.min() <= m.faces.max() < len(m.vertices) for m in meshes):
        raise InputError(f"{path}: the mesh has faces without vertices, or vertices that are not numbers; repair it.")
    return join_meshes(meshes)
