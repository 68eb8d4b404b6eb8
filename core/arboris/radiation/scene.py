"""From a user's package or meshes to the scene that light is traced in."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.clouds.frame import Frame
from arboris.errors import InputError, warn
from arboris.measures.tree import Tree
from arboris.options.light import SceneOptions
from arboris.outputs.stored import Package
from arboris.radiation.canopy import Canopy, plant_stand, tiled
from arboris.radiation.plants import Plant, mesh_plant, tree_plant
from arboris.rays.bodies import load_open3d
from arboris.work import Work

#: Sides of the thick wood; light cannot tell this many from a circle.
LIGHT_SIDES = 8
HECTARE = np.array([0.0, 0.0, 100.0, 100.0])
#: In a wider scene, 32-bit coordinates no longer resolve a needle.
_WIDEST = 2000.0
#: Shares worth a warning: of a mesh outside the tile or under the soil, and of a tile that a plot leaves empty.
_STRAY_SHARE, _EMPTY_SHARE = 0.01, 0.25
#: Fewer stems, or a row narrower than this share of the scene, tell no density of a stand.
_LEAST_STEMS, _NARROWEST = 4, 0.1
#: In metres. A mesh that reaches this far under z = 0, or starts this far plus its own height above, is misplaced.
_BURIED, _FLOATING = 0.1, 30
#: A mesh more than this many tiles wide lies on a hundred of its own copies, which is taken for a mistake.
_MOST_TILES_WIDE = 10


@dataclass(frozen=True)
class Scene:
    """Plants in the local metres of a frame whose origin is among them."""

    plants: list[Plant]
    frame: Frame
    name: str
    from_meshes: bool = False

    def local(self, xy: Sequence[float] | Floats) -> Floats:
        """The local x and y of pairs of the user's coordinates."""
        pairs = np.reshape(xy, (-1, 2))
        return self.frame.to_local(np.column_stack([pairs, np.zeros(len(pairs))]))[:, :2]

    def mapped(self, xy: Floats) -> Floats:
        return self.frame.to_map(np.column_stack([xy, np.zeros(len(xy))]))[:, :2]

    def extent(self) -> Floats:
        """xmin, ymin, xmax, ymax of all plants. Raises InputError if they cannot be one scene."""
        points = [plant.points()[:, :2] for plant in self.plants]
        extent = np.r_[np.min([p.min(axis=0) for p in points], axis=0), np.max([p.max(axis=0) for p in points], axis=0)]
        if (width := (extent[2:] - extent[:2]).max()) > _WIDEST:
            remedy = "scale the meshes to metres" if self.from_meshes else "choose some neighbours with --trees"
            raise InputError(
                f"{self.name}: the scene is {width:,.0f} m wide, over the limit of {_WIDEST:,.0f} m; {remedy}."
            )
        return extent


def modelled_trees(package: Package, tree_ids: Collection[int] | None) -> list[Tree]:
    """The chosen trees that have a wood model; the others are named in a warning."""
    trees = list(package.trees(tree_ids))
    modelled = [tree for tree in trees if tree.wood is not None]
    if not modelled:
        raise InputError(f"{package.path}: no tree has a 3D model, so the scene is empty; model a denser scan.")
    if missing := len(trees) - len(modelled):
        warn(f"{package.path.name}: {missing} of {len(trees)} trees have no 3D model and are missing from the scene.")
    return modelled


def centred(plants: Sequence[Plant], frame: Frame, name: str, from_meshes: bool = False) -> Scene:
    middle = np.round(np.median([plant.foot for plant in plants], axis=0))
    moved = replace(frame, origin=frame.to_map(middle[None])[0])
    return Scene([plant.moved(-middle) for plant in plants], moved, name, from_meshes)


def read_scene(package: Package | None, options: SceneOptions, work: Work) -> Scene:
    meshes = options.leaf_mesh or options.wood_mesh
    if bool(package) == bool(meshes):
        raise InputError("Give one scene: either a GeoPackage, or meshes with --leaf-mesh and --wood-mesh.")
    if meshes and options.trees:
        raise InputError("--trees chooses among the trees of a GeoPackage, and meshes have none; leave it out.")
    load_open3d()
    work.report("Reading", 0, 1)
    if package:
        trees = modelled_trees(package, options.tree_ids())
        plants = [tree_plant(tree, tree.tree_id, LIGHT_SIDES) for tree in trees]
        scene = centred(plants, package.frame, str(package.path))
    else:
        plant = mesh_plant(options.leaf_mesh, options.wood_mesh)
        scene = centred([plant], Frame(np.zeros(3)), str(meshes), from_meshes=True)
        _check_soil(scene)
    work.report("Reading", 1, 1)
    if not options.leafless:
        _check_foliage(scene)
    return scene


def endless_canopy(scene: Scene, options: SceneOptions, threads: int) -> Canopy:
    """A stand of clones, or the scene itself repeated; either way on level soil.

    A stand of clones lies nowhere on the map, so its tile is in plain metres.
    """
    if options.cloned:
        tile = np.array(options.tile) if options.tile else HECTARE
        cover = options.cover_percent and options.cover_percent / 100
        size = tile[2:] - tile[:2]
        planting = plant_stand(scene.plants, np.r_[-size, size] / 2, cover, options.stand_trees, options.seed)
        return planting.canopy(scene.plants, threads)
    tile = scene.local(options.tile).ravel() if options.tile else _own_tile(scene)
    if scene.from_meshes:
        _check_overhang(scene, tile)
        return tiled(scene.plants, tile, threads)
    inside = [
        plant for plant in scene.plants if (tile[:2] <= plant.foot[:2]).all() and (plant.foot[:2] < tile[2:]).all()
    ]
    if not inside:
        raise InputError(f"{scene.name}: no stem stands in the --tile; give it in the coordinates of the layer stems.")
    middle = (tile[:2] + tile[2:]) / 2
    replace(scene, plants=inside).extent()  # Refuses a tile that is too wide.
    return tiled([plant.moved(-np.r_[middle, plant.foot[2]]) for plant in inside], tile - np.tile(middle, 2), threads)


def _own_tile(scene: Scene) -> Floats:
    """The rectangle that keeps the stems' density when it repeats: around them, with half their spacing to spare."""
    extent, feet = scene.extent(), np.array([plant.foot[:2] for plant in scene.plants])
    span = np.ptp(feet, axis=0)
    if len(feet) < _LEAST_STEMS or span.min() < _NARROWEST * (extent[2:] - extent[:2]).max():
        if (extent[2:] <= extent[:2]).any():
            raise InputError(f"{scene.name}: the scene covers no ground; give a --tile.")
        if not scene.from_meshes:
            warn(
                f"{scene.name}: these trees are not a stand, and repeat crown to crown; "
                "--cover-percent makes a stand of them."
            )
        return extent
    margin = np.sqrt(span.prod()) / (np.sqrt(len(feet)) - 1) / 2
    tile = np.r_[feet.min(axis=0) - margin, feet.max(axis=0) + margin]
    stocked = shapely.multipoints(feet).convex_hull.buffer(margin, join_style="mitre")
    if (empty := 1 - stocked.area / shapely.box(*tile).area) > _EMPTY_SHARE:
        warn(f"{scene.name}: {empty:.0%} of the rectangle around the plot has no trees; give a --tile inside the plot.")
    return tile


def _check_foliage(scene: Scene) -> None:
    bare = sum(plant.leaf_area() == 0 for plant in scene.plants)
    if bare == len(scene.plants):
        remedy = "give a --leaf-mesh" if scene.from_meshes else "use `foliage`, `leaves` or `inventory --foliage`"
        raise InputError(f"{scene.name}: the scene has no foliage; {remedy}, or pass --leafless for bare trees.")
    if bare:
        warn(f"{scene.name}: {bare} of {len(scene.plants)} trees have no foliage and stand bare in the scene.")


def _check_soil(scene: Scene) -> None:
    z = scene.plants[0].vertices[:, 2]
    if z.max() <= 0:
        raise InputError(f"{scene.name}: all of the mesh lies under the soil, which is at z = 0; move it up.")
    if (buried := (z < -_BURIED).mean()) > _STRAY_SHARE:
        warn(f"{scene.name}: {buried:.0%} of the mesh lies under the soil, which is at z = 0 with z upwards.")
    if z.min() > np.ptp(z) + _FLOATING:
        warn(f"{scene.name}: the mesh floats {z.min():.0f} m above the soil, which is at z = 0.")


def _check_overhang(scene: Scene, tile: Floats) -> None:
    xy, extent = scene.plants[0].vertices[:, :2], scene.extent()
    outside = ((xy < tile[:2]) | (xy > tile[2:])).any(axis=1).mean()
    if outside == 1 and not shapely.box(*extent).intersects(shapely.box(*tile)):
        raise InputError(f"{scene.name}: the mesh lies outside the --tile; give it in the mesh's coordinates.")
    if ((extent[2:] - extent[:2]) > _MOST_TILES_WIDE * (tile[2:] - tile[:2])).any():
        raise InputError(f"{scene.name}: the mesh is over ten times as wide as the --tile; crop it, or widen the tile.")
    if outside > _STRAY_SHARE:
        warn(f"{scene.name}: {outside:.0%} of the mesh lies outside the tile, and overlaps the neighbouring tiles.")
