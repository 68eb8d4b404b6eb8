"""A tree's wood model: fitted once where the scan leaves little doubt, and else the middle one of several trials."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from arboris.errors import TreeError
from arboris.measures.canopy import is_crown_alone
from arboris.measures.stem import StemLine
from arboris.measures.volume import volume_sd
from arboris.measures.wood import rests_on_nothing
from arboris.options.methods import WoodOptions
from arboris.stand.stand import BREAST_HEIGHT
from arboris.wood.methods import METHODS
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan

#: A model is in doubt if its volume's standard deviation is more than this share. A well-scanned tree's is half that.
_IN_DOUBT = 0.125
#: Each trial is turned by a further golden angle, which spreads any number of them evenly.
_TURN = np.pi * (3 - np.sqrt(5))


def build_wood(scan: TreeScan, options: WoodOptions) -> WoodModel | None:
    """The default method gives no model where the scan shows no wood. A method that was asked for by name does."""
    if options.method != "fitted":
        return METHODS[options.method](scan, options)
    first = _fitted(scan, options)
    trials = [first]
    for number in range(1, options.trial_count(first is None or (volume_sd(first) or 0) > _IN_DOUBT * first.volume_m3)):
        with suppress(TreeError):
            trials.append(_fitted_turned(scan, number * _TURN, options))
    models = [wood for wood in trials if wood is not None]
    return middle_model(models) if len(models) >= len(trials) / 2 else None


def middle_model(models: list[WoodModel]) -> WoodModel:
    """The model that differs least from the others in girth and volume, with deviations that cover their scatter.

    Where few points or much foliage leave several stems possible, the slightest change decides which one is fitted.
    """
    if len(models) == 1:
        return models[0]
    # Both as logarithms of a radius, so that a difference is the share by which the wood is thicker.
    size = np.log([(StemLine.of(wood).diameter_at(np.array(BREAST_HEIGHT)), wood.volume_m3**0.5) for wood in models])
    middle = int(np.abs(size[:, None] - size).sum(axis=(1, 2)).argmin())
    wood, scatter = models[middle], np.sqrt(np.mean((size - size[middle]) ** 2, axis=0)).max()
    return wood if wood.radius_sd is None else replace(wood, radius_sd=np.hypot(wood.radius_sd, scatter * wood.radius))


def _fitted(scan: TreeScan, options: WoodOptions) -> WoodModel | None:
    try:
        wood = METHODS["fitted"](scan, options)
    except TreeError:
        if is_crown_alone(scan):
            return None
        raise
    return None if rests_on_nothing(wood, scan) else wood


def _fitted_turned(scan: TreeScan, angle: float, options: WoodOptions) -> WoodModel | None:
    """Fitted to a copy that is turned about the foot, and turned back."""
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    wood = _fitted(replace(scan, xyz=(scan.xyz - scan.foot) @ turn + scan.foot), options)
    return None if wood is None else replace(wood, position=(wood.position - scan.foot) @ turn.T + scan.foot)
