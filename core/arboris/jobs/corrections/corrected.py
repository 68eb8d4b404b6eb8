"""An inventory while it is being corrected."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.cloud import Cloud
from arboris.jobs.plot import model_trees
from arboris.measures.records import Derived
from arboris.measures.tree import Tree
from arboris.outputs.stored import Package
from arboris.stand.stand import Stand, StandTree
from arboris.work import Work


@dataclass
class Corrected:
    """The trees as the corrections so far have left them."""

    package: Package
    trees: dict[int, Tree]
    last_id: int
    #: The trees that have new models, and the row of `stems` that each added one takes.
    renewed: set[int] = field(default_factory=set)
    rows: dict[int, int] = field(default_factory=dict)

    def with_models(self, tree_ids: Sequence[int]) -> list[Tree]:
        stored = {
            tree.tree_id: tree for tree in self.package.trees(set(tree_ids) - self.renewed, layers=["check_points"])
        }
        return [
            replace(self.trees[i], wood=stored[i].wood, layers=stored[i].layers) if i in stored else self.trees[i]
            for i in tree_ids
        ]

    def renew(self, earlier: Tree, modelled: Tree) -> None:
        """A tree keeps its id, its edits and its species from a map; its predictions are made anew."""
        derived = Derived(mapped_species=earlier.derived.mapped_species, plot=earlier.plot)
        self.trees[earlier.tree_id] = replace(modelled, tree_id=earlier.tree_id, edits=earlier.edits, derived=derived)
        self.renewed.add(earlier.tree_id)

    def new_id(self) -> int:
        self.last_id += 1
        return self.last_id


def model_among(
    cloud: Cloud, stand: Stand, found: Sequence[StandTree], options: InventoryOptions, work: Work
) -> list[Tree]:
    """Model only some trees, with the whole stand as their neighbours."""
    return model_trees(cloud, replace(stand, trees=list(found)), options, work, stand) if found else []
