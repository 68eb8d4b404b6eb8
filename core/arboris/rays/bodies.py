"""What rays are cast at. Rays are (n, 6) arrays: an origin, and a direction of length 1."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Protocol

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.errors import InputError
from arboris.geometry.voxels import bounds

SOIL, WOOD, LEAF = range(3)
#: The columns of a table of labels.
MATERIAL, TREE_ID, LEAF_ID = range(3)

_IMPORTING = threading.Lock()


@dataclass(frozen=True)
class Hits:
    """Where each ray first meets a body. A ray that meets nothing has the distance inf."""

    distance: Floats
    #: Of length 1, on either side of the surface.
    normal: Floats
    labels: Ints

    @classmethod
    def none(cls, count: int) -> "Hits":
        return cls(np.full(count, np.inf), np.zeros((count, 3)), np.zeros((count, 3), np.int32))


class Body(Protocol):
    #: Lowest and highest corner.
    box: Floats

    def cast(self, rays: Floats, far: Floats) -> Hits:
        """The first hit of each ray that is nearer than its `far`."""

    def blocks(self, rays: Floats) -> Mask:
        """Whether each ray meets anything."""


def load_open3d() -> ModuleType:
    """Raises InputError, with the remedy, where the ray tracer is missing or cannot start."""
    try:
        with _IMPORTING:
            import open3d
    except ModuleNotFoundError as error:
        raise InputError('This job needs open3d; install it with: pip install "arboris[light]"') from error
    except (ImportError, OSError) as error:
        raise InputError(
            f"open3d is installed but cannot start ({error}). On Debian and Ubuntu, install what it needs with: "
            "apt install libgl1 libegl1 libx11-6 libudev1 libidn2-0 libusb-1.0-0"
        ) from error
    return open3d


class Surface:
    """Triangles, each with a row of labels, in Embree.

    open3d keeps the interpreter lock while it casts, so the `threads` are its own.
    """

    def __init__(self, vertices: Floats, faces: Ints, labels: Ints, threads: int = 1) -> None:
        open3d = load_open3d()
        self.box = np.array(bounds(np.ascontiguousarray(vertices, np.float64)))
        self._labels, self._threads, self._tensor = labels, threads, open3d.core.Tensor.from_numpy
        self._scene = open3d.t.geometry.RaycastingScene(nthreads=threads)
        self._scene.add_triangles(
            self._tensor(np.ascontiguousarray(vertices, np.float32)),
            self._tensor(np.ascontiguousarray(faces, np.uint32)),
        )

    def cast(self, rays: Floats, far: Floats) -> Hits:
        hits = Hits.none(len(rays))
        if len(rays):
            found = self._scene.cast_rays(self._tensor(rays.astype(np.float32, order="C")), nthreads=self._threads)
            distance = found["t_hit"].numpy()
            met = np.flatnonzero(distance < far)
            hits.distance[met] = distance[met]
            hits.normal[met] = found["primitive_normals"].numpy()[met]
            hits.labels[met] = self._labels[found["primitive_ids"].numpy()[met]]
        return hits

    def blocks(self, rays: Floats) -> Mask:
        if not len(rays):
            return np.zeros(0, bool)
        tensor = self._tensor(rays.astype(np.float32, order="C"))
        return self._scene.test_occlusions(tensor, nthreads=self._threads).numpy().copy()


class Group:
    """Several bodies as one. List the cheapest first: it spares the others some rays."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        corners = np.vstack([body.box for body in bodies])
        self.box, self._bodies = np.array([corners.min(axis=0), corners.max(axis=0)]), bodies

    def cast(self, rays: Floats, far: Floats) -> Hits:
        hits = self._bodies[0].cast(rays, far)
        for body in self._bodies[1:]:
            nearer = body.cast(rays, np.minimum(far, hits.distance))
            met = np.flatnonzero(np.isfinite(nearer.distance))
            hits.distance[met], hits.normal[met] = nearer.distance[met], nearer.normal[met]
            hits.labels[met] = nearer.labels[met]
        return hits

    def blocks(self, rays: Floats) -> Mask:
        blocked = self._bodies[0].blocks(rays)
        for body in self._bodies[1:]:
            free = np.flatnonzero(~blocked)
            blocked[free] = body.blocks(rays.take(free, axis=0))
        return blocked
