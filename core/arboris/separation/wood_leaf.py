"""Wood against leaf for one tree, by whichever means the options ask for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arboris.arrays import Floats, Mask
from arboris.clouds.cloud import Cloud
from arboris.errors import InputError
from arboris.options.separation import SeparationOptions
from arboris.separation.geometric import wood_by_geometry

Attributes = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Separation:
    is_wood: Mask
    in_leaf: bool


def check_attributes(cloud: Cloud, options: SeparationOptions) -> None:
    """Raise InputError if the cloud lacks what the options ask to separate it by. Call it once, before any tree."""
    if options.wood_attribute is not None and options.wood_attribute.lower() not in cloud.attributes:
        raise InputError(f"{cloud.name}: there is no attribute {options.wood_attribute!r}.")


def separate_wood(xyz: Floats, attributes: Attributes, foot: Floats, options: SeparationOptions) -> Separation:
    """Label the points of one tree without ground. `attributes` hold one value for each of these points."""
    if options.wood_attribute is not None:
        is_wood = attributes[options.wood_attribute.lower()] == options.wood_value
        return Separation(is_wood, not is_wood.all())
    if options.leaf_state != "off":
        is_wood = wood_by_geometry(xyz, foot)
        if options.leaf_state == "on" or is_wood.mean() < 0.65:
            return Separation(is_wood, True)
    return Separation(np.ones(len(xyz), bool), False)
