"""One trial at sorting the plants of a plot into trees: from their stems, and then from the crowns that are left."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import Voxels, group_rows, voxelize
from arboris.stand.canopy.stemless import add_stemless_trees
from arboris.stand.doubts import doubted_trees, with_overgrown_tops
from arboris.stand.edges import Outline
from arboris.stand.footing import fit_to_feet, level_with_feet
from arboris.stand.ground import Ground
from arboris.stand.growth import grow_trees, link_cells
from arboris.stand.impostors import flagged_as, mark_impostors, mark_pieces_of_lianas
from arboris.stand.pylons import flag_pylons
from arboris.stand.sections import CELL
from arboris.stand.stand import StandTree
from arboris.stand.stems import Stem, find_stems
from arboris.stand.terrain import Terrain
from arboris.work import Work


class Scene(NamedTuple):
    """A plot whose ground is known."""

    xyz: Floats
    #: The cells of its plants. All other points are in cell -1.
    plants: Voxels
    #: The cells on the ground and under it.
    floor: Floats
    ground: Ground
    edge: Outline


class Outcome(NamedTuple):
    #: For each of the plants' cells, its tree or -1.
    label: Ints
    #: As yet without points.
    trees: list[StandTree]


class Trial(NamedTuple):
    """An outcome, with what only a plot's first trial is asked for."""

    label: Ints
    trees: list[StandTree]
    #: The trees' feet may have corrected it.
    terrain: Terrain
    #: A cell of each stem that stands bare at breast height.
    bare: Ints


def run_trial(scene: Scene, work: Work) -> Trial:
    cells, (grown, stems) = scene.plants.centre, _grow_from_stems(scene, work)
    label, stemless = add_stemless_trees(cells, grown.label, stems, grown.terrain, scene.edge, work)
    if stems and stemless:
        stemless = with_overgrown_tops(cells, np.maximum(label - len(stems), -1), stemless)
    return grown._replace(label=label, trees=flag_pylons(cells, label, grown.trees + stemless))


def run_shifted(scene: Scene, shift: Floats, work: Work) -> Outcome:
    """A trial on a shifted copy, which every grid cuts at other places. It is told in the scene's own cells."""
    in_plants = scene.plants.of_point >= 0
    xyz, own_cell = scene.xyz[in_plants] + shift, scene.plants.of_point[in_plants]
    cells = voxelize(xyz, CELL, anchored=True)
    ground = replace(scene.ground, terrain=scene.ground.terrain.shifted(shift))
    trial = run_trial(Scene(xyz, cells, scene.floor + shift, ground, scene.edge.shifted(shift)), work)
    # Of the shifted cells that share a point with a cell, the last is taken, so that the points' order has no say.
    counterpart = np.zeros(len(scene.plants.count), cells.of_point.dtype)
    np.maximum.at(counterpart, own_cell, cells.of_point)
    return Outcome(trial.label[counterpart], [replace(tree, foot=tree.foot - shift) for tree in trial.trees])


def _grow_from_stems(scene: Scene, work: Work) -> tuple[Trial, list[Stem]]:
    """Its index and links, which are half of a tile's memory, are gone before the canopy is searched."""
    xyz, plants, _, ground, edge = scene
    cells, count = plants.centre, plants.count
    index, terrain = PointIndex(cells), ground.terrain
    # Trees that were cut out of their ground are mostly whole, and their own branches make the outline.
    cut = edge if terrain.ground_seen else None
    found, linked = work.both(
        lambda: find_stems(index, count, terrain, work, edge=cut), lambda: link_cells(index, count)
    )
    stems, bare, ceiling = found
    on_bare = index.nearest(np.array([section.middle for section in bare]).reshape(-1, 3), 1)[1][:, 0]
    if not stems:
        return Trial(np.full(len(cells), -1), [], terrain, on_bare), []
    stems, footing = work.both(
        lambda: mark_impostors(xyz, plants, index, found.stems, ceiling), lambda: _footing(scene, index, found.stems)
    )
    terrain, foot_sd = footing
    ownership = grow_trees(index, count, linked, stems, terrain, cut, work=work)
    stems = mark_pieces_of_lianas(xyz, plants, index, ownership.label, stems)
    trees = doubted_trees(cells, ownership, stems, terrain, foot_sd)
    for number, own in enumerate(group_rows(ownership.label, len(stems))):
        tree, impostor = trees[number], stems[number].impostor
        flags = flagged_as(impostor) if impostor else tree.flags
        at_ceiling = ceiling.is_reached(tree.foot, cells[own, 2].max(initial=-np.inf) - tree.foot[2])
        trees[number] = replace(tree, flags=flags, at_ceiling=at_ceiling, butt_radius=stems[number].trunk[0].radius)
    return Trial(ownership.label, trees, terrain, on_bare), stems


def _footing(scene: Scene, index: PointIndex, stems: list[Stem]) -> tuple[Terrain, Floats]:
    """The terrain as the stems' feet correct it, and the deviation of each foot's height."""
    terrain = scene.ground.terrain
    if not terrain.ground_seen:
        return level_with_feet(index, scene.plants.count, stems, terrain)
    fitted, foot_sd = fit_to_feet(index.xyz, scene.floor, stems, terrain)
    return terrain if scene.ground.given else fitted, foot_sd
