"""The work on one tile, which any process that sees the run's folder can do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from arboris.arrays import Ints
from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.cloud import Cloud
from arboris.errors import InputError, kept_warnings
from arboris.flags import Flag
from arboris.jobs.plot import model_trees
from arboris.jobs.tiles.folder import Folder
from arboris.jobs.tiles.points import Loaded, Tile, load_tile
from arboris.jobs.trees import point_labels
from arboris.measures.coverage import scan_outline
from arboris.measures.tree import Tree
from arboris.stand.given import has_no_tree
from arboris.stand.plot import segment_plot
from arboris.stand.stand import CUT_BY_EDGE, GROUND, NOISE, Stand, StandTree
from arboris.stand.surfaces import rasterize
from arboris.stand.terrain import Terrain
from arboris.work import Work

CUT_BY_BUFFER = Flag(
    "cut_by_tile", "reaches the end of its tile's buffer, so may be cut; raise --tile-buffer", CUT_BY_EDGE.affects
)
#: Two tiles place one tree less than this far apart, in metres, so each also takes the trees just outside it.
MARGIN = 1.0
#: A tree with points this near the buffer's end, in metres, may go on beyond it.
_NEAR_END = 0.25
#: A tree is recognised by this many of its points.
_WITNESSES = 128
#: A tile with fewer points holds only strays, which are classed as noise.
_LEAST_POINTS = 20


@dataclass(frozen=True)
class Claim:
    """A tree that a tile found in or just outside itself."""

    #: Without its model, layers and labels.
    tree: Tree
    #: Where it stands, and how far inside the tile that is.
    place: tuple[float, float]
    depth: float
    #: The smallest hashes of its points' indices in the survey. Every tile so picks the same sample of one tree's
    #: points, by which two claims to it are recognised.
    witnesses: Ints


@dataclass(frozen=True)
class Findings:
    claims: list[Claim]
    #: The scanned ground within the tile, as well-known binary.
    outline: bytes
    warnings: list[str]
    thinned_to: float | None


class Found(NamedTuple):
    loaded: Loaded
    #: With only the trees that the tile may claim.
    stand: Stand
    #: All its trees, those in the buffer too.
    around: Stand


Finder = Callable[[Tile, Work], Found]


def find_trees(folder: Folder, options: InventoryOptions, tile: Tile, work: Work) -> Found:
    loaded = load_tile(tile, folder)
    cloud, stand = loaded.cloud, _segment(loaded.cloud, options, work)
    return Found(loaded, _own_trees(cloud, stand, tile, options.tile_buffer), stand)


def work_on_tile(folder: Folder, options: InventoryOptions, find: Finder, tile: Tile, work: Work) -> None:
    """Leaves the files N.models, N.labels, N.surfaces and, last of all, N.done."""
    if not folder.path.is_dir():
        raise InputError(f"{folder.path}: a worker cannot see this folder; put the output where all machines share it.")
    if folder.has(f"{tile.number}.done"):
        return
    with kept_warnings() as messages:
        loaded, stand, around = find(tile, work)
        cloud = loaded.cloud
        trees = model_trees(cloud, stand, options, work, around)
        if options.wants_rasters and options.raster_cell:
            surfaces = rasterize(cloud, stand, options.raster_cell, (tile.box.low, tile.box.high))
            folder.save(f"{tile.number}.surfaces", surfaces)
    if options.labelled_cloud:
        labels = {name: values[loaded.rows] for name, values in point_labels(stand, trees).items()}
        folder.save(f"{tile.number}.labels", (loaded.index, tile.box.holds(cloud.xyz)[loaded.rows], labels))
    folder.save(f"{tile.number}.models", [replace(tree, labels={}) for tree in trees])
    outline = scan_outline(cloud.xyz, stand.classification != NOISE)
    outline &= shapely.box(*np.nan_to_num([*tile.box.low, *tile.box.high], posinf=1e9, neginf=-1e9))
    claims = _claims(loaded, stand.trees, trees, tile)
    folder.save(f"{tile.number}.done", Findings(claims, outline.wkb, messages, loaded.thinned_to))
    folder.points(tile.number).unlink(missing_ok=True)


def _segment(cloud: Cloud, options: InventoryOptions, work: Work) -> Stand:
    """The survey as a whole has the ground class and the tree ids that the options ask for, but one tile may not."""
    count = len(cloud.xyz)
    if count < _LEAST_POINTS:
        return Stand(np.full(count, NOISE, np.uint8), np.zeros(count, np.int32), [], Terrain.level(0))
    if options.ground == "file" and not (cloud.attributes["classification"] == GROUND).any():
        options = replace(options, ground="auto")
    if has_no_tree(cloud, options.tree_id_field):
        return replace(segment_plot(cloud, replace(options, tree_id_field=None), work), trees=[])
    return segment_plot(cloud, options, work)


def _own_trees(cloud: Cloud, stand: Stand, tile: Tile, buffer: float) -> Stand:
    trees, tree_id = [], np.zeros_like(stand.tree_id)
    for found in stand.trees:
        if tile.box.depth(found.foot) >= -MARGIN:
            if tile.box.depth(cloud.xyz[found.points]).min() < _NEAR_END - buffer:
                found = replace(found, flags=(*(flag for flag in found.flags if flag != CUT_BY_EDGE), CUT_BY_BUFFER))
            trees.append(found)
            tree_id[found.points] = len(trees)
    return replace(stand, tree_id=tree_id, trees=trees)


def _claims(loaded: Loaded, found: list[StandTree], trees: list[Tree], tile: Tile) -> list[Claim]:
    hashes = np.empty(len(loaded.cloud.xyz), np.int64)
    hashes[loaded.rows] = loaded.index
    hashes *= -0x61C8864680B583EB  # The golden ratio, in 64 bits.
    return [
        Claim(
            replace(tree, wood=None, layers={}, labels={}),
            (float(own.foot[0]), float(own.foot[1])),
            float(tile.box.depth(own.foot)),
            np.sort(hashes[own.points])[:_WITNESSES].copy(),
        )
        for own, tree in zip(found, trees, strict=True)
    ]
