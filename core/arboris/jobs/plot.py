"""From a cloud of a stand to its measured trees: what a whole plot and a tile of a survey share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import shapely

from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.cloud import Cloud
from arboris.derive.frusta import Frusta, frusta_of
from arboris.jobs.trees import Stage, model_tree, neighbours_in
from arboris.measures.tops import flag_unscanned_tops
from arboris.measures.tree import Tree
from arboris.outputs.rasters import Parts
from arboris.stand.stand import Stand
from arboris.work import Work


@dataclass(frozen=True)
class Measured:
    trees: list[Tree]
    #: The ground that the scan covers, in local metres.
    outline: shapely.Geometry
    write_labels: Callable[[Path], None]
    surfaces: Parts
    #: Where `trees` leaves out the models and layers to save memory: what adds them to these trees, a few at a time.
    with_models: Callable[[Sequence[Tree]], Iterable[Tree]] | None = None

    def read_frusta(self, trees: Sequence[Tree], thinnest: float) -> Iterable[tuple[int, Frusta]]:
        """A `FrustaReader`. It gives every tree's whole model, since a tile's models are stored together."""
        numbered = [replace(tree, tree_id=number) for number, tree in enumerate(self.trees, 1)]
        return frusta_of(self.with_models(numbered) if self.with_models else ())


def model_trees(
    cloud: Cloud, stand: Stand, options: InventoryOptions, work: Work, around: Stand | None = None
) -> list[Tree]:
    """`around` is the whole stand, where `stand` holds only some of its trees."""
    around = around or stand
    stage, neighbours = _foliage_stage(options), neighbours_in(cloud, around)
    trees = work.map(
        lambda found: model_tree(cloud, found, options, stage, neighbours),
        stand.trees,
        "Modelling trees",
        lambda t: len(t.points),
    )
    return flag_unscanned_tops(trees, cloud.xyz, stand.trees, around.trees)


def _foliage_stage(options: InventoryOptions) -> Stage | None:
    """Foliage is seldom wanted, and importing all that it needs takes a tenth of a second."""
    if not options.foliage:
        return None
    from arboris.jobs.foliage import plot_foliage

    return plot_foliage(options, options.seed)
