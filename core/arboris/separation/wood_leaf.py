"""Wood against leaf for one tree, by whichever means the options ask for."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.clouds.attributes import Attributes, unique_names
from arboris.clouds.cloud import Cloud
from arboris.errors import InputError, TreeError
from arboris.flags import Flag
from arboris.options.separation import SeparationOptions
from arboris.separation.adleaf import wood_by_adleaf
from arboris.separation.geometric import wood_by_geometry
from arboris.separation.intensity import find_thresholds, wood_by_intensity
from arboris.separation.leaf_state import FEWEST_POINTS, LeafState, Neighbours, find_leaf_state, grain_of


@dataclass(frozen=True)
class Separation:
    is_wood: Mask
    #: None where the scan is too coarse to tell. The haze of the crown is then no wood, be it leaves or twigs.
    in_leaf: bool | None
    flags: tuple[Flag, ...] = ()


def check_attributes(cloud: Cloud, options: SeparationOptions) -> None:
    """Raise InputError if the cloud lacks what the options ask to separate it by. Call it once, before any tree."""
    if options.wood_attribute is not None:
        labels = _column(cloud, options.wood_attribute, "check --wood-attribute")
        if not (labels == options.wood_value).any():
            values = np.unique(labels)
            shown = ", ".join(f"{value:g}" for value in values[:8]) + ", …" * (len(values) > 8)
            raise InputError(
                f"{cloud.name}: {options.wood_attribute} is never {options.wood_value:g}, only {shown}; "
                "give the value that means wood with --wood-value."
            )
    elif options.separation == "intensity" and options.leaf_state != "off":
        intensity = _column(cloud, "intensity", "leave out --separation")
        intensity = intensity[np.isfinite(intensity)]
        if not len(intensity) or intensity.min() == intensity.max():
            raise InputError(f"{cloud.name}: all points have the same intensity, or none; leave out --separation.")
        low, high = float(intensity.min()), float(intensity.max())
        for flag, value in (("--wood-intensity", options.wood_intensity), ("--leaf-intensity", options.leaf_intensity)):
            if value is not None and not low <= value <= high:
                raise InputError(
                    f"{cloud.name}: {flag} is {value:g}, but intensity runs from {low:g} to {high:g}; "
                    "give a value between these."
                )


def separate_wood(
    xyz: Floats, attributes: Attributes, foot: Floats, options: SeparationOptions, neighbours: Neighbours | None = None
) -> Separation:
    """Label the points of one tree without ground. `attributes` hold one value for each of these points.

    `neighbours` are the trees of its stand, to whose leaf state it leans if its own is in doubt.
    """
    xyz = np.ascontiguousarray(xyz, np.float64)
    if options.wood_attribute is not None:
        is_wood = attributes[unique_names([options.wood_attribute])[0]] == options.wood_value
        if not is_wood.any():
            raise TreeError(f"no point is labelled as wood in {options.wood_attribute}")
    elif options.leaf_state == "off":
        is_wood = np.ones(len(xyz), bool)
    elif options.wood_intensity is not None and options.leaf_intensity is not None:
        intensity = attributes["intensity"].astype(np.float64)
        is_wood = wood_by_intensity(xyz, intensity, options.wood_intensity, options.leaf_intensity)
    else:
        return _find_wood(xyz, attributes, foot, options, neighbours)
    return Separation(is_wood, options.leaf_state == "on" or not is_wood.all())


def _find_wood(
    xyz: Floats, attributes: Attributes, foot: Floats, options: SeparationOptions, neighbours: Neighbours | None
) -> Separation:
    if len(xyz) < FEWEST_POINTS:
        return Separation(np.ones(len(xyz), bool), options.leaf_state == "on" or None)
    grain = neighbours.measured_once(grain_of, xyz, foot) if neighbours else grain_of(xyz)
    state = LeafState(True) if options.leaf_state == "on" else find_leaf_state(xyz, foot, grain, neighbours)
    if state.in_leaf is False:
        is_wood = np.ones(len(xyz), bool)
    elif options.separation == "intensity":
        intensity = attributes["intensity"].astype(np.float64)
        is_wood = wood_by_intensity(xyz, intensity, *find_thresholds(xyz, intensity))
    elif options.separation == "adleaf":
        is_wood = wood_by_adleaf(xyz, foot, grain, options)
    else:
        is_wood = wood_by_geometry(xyz, foot, grain)
    return Separation(is_wood, state.in_leaf, state.flags)


def _column(cloud: Cloud, name: str, remedy: str) -> np.ndarray:
    key = unique_names([name])[0]
    if key not in cloud.attributes:
        held = ", ".join(cloud.attributes) or "only coordinates"
        raise InputError(f"{cloud.name}: there is no attribute {name!r} (it has {held}); {remedy}.")
    if cloud.attributes[key].ndim != 1:
        raise InputError(f"{cloud.name}: the attribute {name!r} holds several numbers for each point; {remedy}.")
    return cloud.attributes[key]
