"""A GeoPackage's models, and their scan, in a 3D window."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from arboris.arrays import Floats, evenly_picked
from arboris.catalogue.preview import PreviewOptions
from arboris.clouds.read import read_cloud
from arboris.errors import InputError, warn
from arboris.geometry.mesh import Mesh, join_meshes
from arboris.jobs.public import takes
from arboris.jobs.results import InventorySource, package_of
from arboris.jobs.summary import Summary
from arboris.outputs.staging import check_output, staged
from arboris.outputs.stored import Package
from arboris.outputs.surfaces import coloured, tree_meshes
from arboris.outputs.window import show
from arboris.work import Progress, Work

#: What a laptop's graphics still turn smoothly.
_MOST_POINTS, _MOST_TRIANGLES = 3_000_000, 30_000_000
#: The scan is shown this many metres beyond the models.
_MARGIN = 2.0


@dataclass(frozen=True)
class Preview:
    trees: int
    points: int
    picture: Path | None

    def summary(self) -> Summary:
        picture = str(self.picture) if self.picture else None
        lines = [f"Wrote {picture}."] if picture else []
        return Summary(lines=lines, values={"trees": self.trees, "points": self.points, "picture": picture})


@takes(PreviewOptions)
def preview(inventory: InventorySource, *, progress: Progress | None = None, **options: Any) -> Preview:
    """Show models and scan until the window is closed, or save a picture of them. Needs open3d and a display.

    Parameters
    ----------
    inventory
        A GeoPackage that Arboris wrote, or an `Inventory`.

    Returns
    -------
    Preview
        With the numbers of ``trees`` and ``points`` shown.

    Examples
    --------
    >>> arboris.preview("plot.gpkg", cloud="plot.laz", trees="4", picture="tree.png").trees
    1
    """
    settings, package, work = PreviewOptions.from_keywords(options), package_of(inventory), Work(progress=progress)
    picture = None if settings.picture is None else Path(settings.picture)
    if picture:
        check_output(picture, settings.overwrite, extensions=("png",))
    trees, mesh = _models(package, settings)
    xyz = _scan(package, mesh, settings)
    with staged(picture) if picture else nullcontext() as scratch:
        show(mesh, xyz, f"Arboris: {package.path.name}", scratch, lambda: work.report("Showing the window", 0, 1))
    return Preview(trees, len(xyz), picture)


def _models(package: Package, options: PreviewOptions) -> tuple[int, Mesh]:
    meshes, trees, triangles = [], 0, 0
    for tree in package.trees(options.tree_ids()):
        parts = [coloured(mesh, part) for part, mesh in tree_meshes(tree, options).items()]
        meshes += parts
        trees, triangles = trees + bool(parts), triangles + sum(len(mesh.faces) for mesh in parts)
        if triangles > _MOST_TRIANGLES:
            raise InputError(f"{package.path}: too much to show at once; choose some --trees, or fewer --sides.")
    if not meshes:
        raise InputError(f"{package.path}: no tree has a 3D model; open the file in a GIS instead.")
    return trees, join_meshes(meshes)


def _scan(package: Package, mesh: Mesh, options: PreviewOptions) -> Floats:
    if options.cloud is None:
        return np.empty((0, 3))
    cloud = read_cloud(options.cloud, options)
    xyz = package.frame.to_local(cloud.frame.to_map(cloud.xyz))
    xyz = xyz[((xyz > mesh.vertices.min(axis=0) - _MARGIN) & (xyz < mesh.vertices.max(axis=0) + _MARGIN)).all(axis=1)]
    if not len(xyz):
        warn(f"{options.cloud}: none of its points lies near these models.")
    return np.ascontiguousarray(evenly_picked(xyz, _MOST_POINTS))
