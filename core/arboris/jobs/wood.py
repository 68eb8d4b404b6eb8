"""A tree's wood model: fitted once where the scan leaves little doubt, and else the middle one of several trials."""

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

#: A model, None where the scan shows no wood, or why none could be made.
_Trial = WoodModel | TreeError | None


def build_wood(scan: TreeScan, options: WoodOptions, in_doubt: bool = False) -> WoodModel | None:
    """The default method gives no model where the scan shows no wood. A method that was asked for by name does.

    A scan that is known to be `in_doubt` gets several trials, however sure the first seems.
    """
    if options.method != "fitted":
        return METHODS[options.method](scan, options)
    trials = [_try_fitting(scan, 0.0, options)]
    count = options.trial_count(in_doubt or _is_in_doubt(trials[0]))
    trials += [_try_fitting(scan, number * _TURN, options) for number in range(1, count)]
    models = [wood for wood in trials if isinstance(wood, WoodModel)]
    if len(models) > count / 2:
        return middle_model(models)
    failure = next(trial for trial in trials if not isinstance(trial, WoodModel))
    if failure is None or is_crown_alone(scan):
        return None
    raise failure


def middle_model(models: list[WoodModel]) -> WoodModel:
    """The model that differs least from the others in girth and volume, with deviations that cover their scatter.

    Where few points or much foliage leave several stems possible, the slightest change decides which one is fitted.
    """
    if len(models) == 1:
        return models[0]
    # Both as logarithms of a radius, so that a difference is the share by which the wood is thicker.
    size = np.log([(StemLine.of(wood).diameter_at(np.array(BREAST_HEIGHT)), wood.volume_m3**0.5) for wood in models])
    middle = int(np.abs(size[:, None] - size).sum(axis=(1, 2)).argmin())
    wood, (of_girth, of_volume) = models[middle], np.sqrt(np.mean((size - size[middle]) ** 2, axis=0))
    if wood.radius_sd is None:
        return wood
    # The DBH's deviation takes only the girth's scatter; the wood above it also takes the volume's.
    is_butt = wood.travelled < 2 * BREAST_HEIGHT
    scatter = np.where(is_butt, of_girth, max(of_girth, of_volume))
    return replace(wood, radius_sd=np.hypot(wood.radius_sd, scatter * wood.radius))


def _is_in_doubt(trial: _Trial) -> bool:
    return not isinstance(trial, WoodModel) or (volume_sd(trial) or 0) > _IN_DOUBT * trial.volume_m3


def _try_fitting(scan: TreeScan, angle: float, options: WoodOptions) -> _Trial:
    """The model is fitted to a copy that is turned about the foot, and is then turned back."""
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    turned = replace(scan, xyz=(scan.xyz - scan.foot) @ turn + scan.foot) if angle else scan
    try:
        wood = METHODS["fitted"](turned, options)
    except TreeError as error:
        return error
    if rests_on_nothing(wood, turned):
        return None
    return replace(wood, position=(wood.position - scan.foot) @ turn.T + scan.foot) if angle else wood
