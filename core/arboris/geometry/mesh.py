"""Triangle meshes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from arboris.arrays import Floats, Ints


@dataclass(frozen=True)
class Mesh:
    """Triangles that run anticlockwise as seen from outside."""

    vertices: Floats
    faces: Ints
    #: Red, green and blue of each vertex, as bytes.
    colours: np.ndarray | None = None
    #: Each vertex's place on a texture that repeats.
    uv: Floats | None = None
    #: Further values of each vertex, by name.
    fields: dict[str, np.ndarray] = field(default_factory=dict)


def join_meshes(meshes: Sequence[Mesh]) -> Mesh:
    """One mesh, without texture. It has colours if all have them; a field is nan on the meshes that lack it."""
    first = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    colours = [mesh.colours for mesh in meshes if mesh.colours is not None]
    names = dict.fromkeys(name for mesh in meshes for name in mesh.fields)
    return Mesh(
        np.concatenate([mesh.vertices for mesh in meshes]),
        np.concatenate([mesh.faces.astype(np.int64) + offset for mesh, offset in zip(meshes, first[:-1], strict=True)]),
        np.concatenate(colours) if len(colours) == len(meshes) else None,
        fields={n: np.concatenate([m.fields.get(n, np.full(len(m.vertices), np.nan)) for m in meshes]) for n in names},
    )
