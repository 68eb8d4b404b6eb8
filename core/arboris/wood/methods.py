"""The wood methods by the names that `--method` takes."""

from collections.abc import Callable

from arboris.options.methods import WoodOptions
from arboris.wood.adtree import model_adtree
from arboris.wood.colonization import model_colonization
from arboris.wood.fitted import model_fitted
from arboris.wood.levelsets import model_levelsets
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan

METHODS: dict[str, Callable[[TreeScan, WoodOptions], WoodModel]] = {
    "fitted": model_fitted,
    "adtree": model_adtree,
    "colonization": model_colonization,
    "levelsets": model_levelsets,
}
