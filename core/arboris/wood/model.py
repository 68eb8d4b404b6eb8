"""The one type that every wood method returns."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.errors import InputError
from arboris.flags import Flag
from arboris.geometry.kernel import kernel
from arboris.rays.bodies import load_open3d
from arboris.wood.branching import sum_from_root
from arboris.wood.mesh import tube_mesh

if TYPE_CHECKING:
    import networkx
    import open3d


class RadiusSource(IntEnum):
    INFERRED = 0
    FITTED = 1


@dataclass(frozen=True)
class WoodModel:
    """A tree's wood as frusta between the nodes of a skeleton, in local metres.

    Node 0 is the foot of the trunk, on the ground, with parent -1; every other node comes after its parent. Segment
    ``i`` runs from ``parent[i]`` to node ``i``. Where it continues its parent's branch it starts with the parent's
    radius; where it begins a side branch it starts with its own.
    """

    position: Floats
    parent: Ints
    radius: Floats
    radius_source: Ints
    #: True where a node continues its parent's branch. At most one child of a node does.
    continues: np.ndarray
    #: Standard deviation of each radius, or None where the method cannot tell.
    radius_sd: Floats | None = None
    #: What is unusual about it, and what `check.check_wood` found wrong with it.
    flags: tuple[Flag, ...] = ()
    #: How far along the trunk its buttresses or its shelter end, in metres. Below that, the points lie on no circle.
    bole_start: float = 0.0
    #: Whether the wood's points lay too far apart to trace a stem, or None where the method did not look.
    is_sparse: bool | None = None

    @cached_property
    def start(self) -> Floats:
        return self.position[np.maximum(self.parent, 0)]

    @cached_property
    def start_radius(self) -> Floats:
        return np.where(self.continues, self.radius[np.maximum(self.parent, 0)], self.radius)

    @cached_property
    def length(self) -> Floats:
        return np.linalg.norm(self.position - self.start, axis=1)

    @cached_property
    def travelled(self) -> Floats:
        """Each node's distance from the foot, along the wood."""
        return sum_from_root(self.parent, self.length)

    @cached_property
    def volume(self) -> Floats:
        """Each segment's volume in m³; node 0 has none."""
        r0, r1 = self.start_radius, self.radius
        return np.pi / 3 * self.length * (r0**2 + r0 * r1 + r1**2)

    @property
    def branch(self) -> Ints:
        """Each node's branch, counted from 0, which is the trunk."""
        return self._branching[0]

    @property
    def order(self) -> Ints:
        """Each node's branch order: 0 on the trunk, 1 on the branches that leave it, and so on."""
        return self._branching[1]

    @property
    def volume_m3(self) -> float:
        """The volume of all the wood, over bark."""
        return float(self.volume.sum())

    def branch_lines(self) -> tuple[Ints, Ints]:
        """The nodes of every branch in turn, each from the node that it leaves, and the branch of each.

        Examples
        --------
        >>> nodes, branch = arboris.model("oak.laz").tree(1).wood.branch_lines()
        >>> int(nodes[branch == 0][0])  # The trunk begins at the foot.
        0
        """
        nodes = np.argsort(self.branch, kind="stable")
        first = np.flatnonzero(~self.continues[nodes])
        branch = self.branch[nodes]
        return np.insert(nodes, first, self.parent[nodes[first]]), np.insert(branch, first, branch[first])

    def to_open3d(self, sides: int = 12) -> "open3d.geometry.TriangleMesh":
        """The wood's surface, as one closed tube for each branch. Needs the extra ``light``.

        Parameters
        ----------
        sides
            The number of faces around each branch, from 3.

        Examples
        --------
        >>> mesh = arboris.model("oak.laz").tree(1).wood.to_open3d()
        >>> round(float(mesh.get_axis_aligned_bounding_box().get_extent()[2]))  # The tree's height in metres.
        8
        """
        if not isinstance(sides, int | np.integer) or sides < 3:
            raise InputError(f"sides is {sides!r}, but must be a whole number of at least 3.")
        library, mesh = load_open3d(), tube_mesh(self, sides)
        faces = library.utility.Vector3iVector(mesh.faces.astype(np.int32))
        surface = library.geometry.TriangleMesh(library.utility.Vector3dVector(mesh.vertices), faces)
        return surface.compute_vertex_normals()

    def to_networkx(self) -> "networkx.DiGraph":
        """The skeleton as a tree whose edges are the segments, pointing away from the foot.

        Nodes have ``x``, ``y``, ``z`` and ``radius_m``. Edges have ``length_m``, ``volume_m3``, ``branch_id``,
        ``branch_order`` and ``radius_source``.

        Examples
        --------
        >>> graph = arboris.model("oak.laz").tree(1).wood.to_networkx()
        >>> graph.edges[0, 1]["branch_order"]
        0
        """
        import networkx

        graph = networkx.DiGraph()
        for i, ((x, y, z), radius) in enumerate(zip(self.position.tolist(), self.radius.tolist(), strict=True)):
            graph.add_node(i, x=x, y=y, z=z, radius_m=radius)
        for i in range(1, len(self.parent)):
            graph.add_edge(
                int(self.parent[i]),
                i,
                length_m=float(self.length[i]),
                volume_m3=float(self.volume[i]),
                branch_id=int(self.branch[i]) + 1,
                branch_order=int(self.order[i]),
                radius_source=RadiusSource(self.radius_source[i]).name.lower(),
            )
        return graph

    @cached_property
    def _branching(self) -> tuple[Ints, Ints]:
        return _number_branches(self.parent.astype(np.int64), self.continues)


@kernel
def _number_branches(parent: Ints, continues: np.ndarray) -> tuple[Ints, Ints]:
    branch, order = np.zeros(len(parent), np.int64), np.zeros(len(parent), np.int64)
    count = 0
    for i in range(1, len(parent)):
        if continues[i]:
            branch[i], order[i] = branch[parent[i]], order[parent[i]]
        else:
            count += 1
            branch[i], order[i] = count, order[parent[i]] + 1
    return branch, order
