"""How thick wood is for what it carries."""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.cylinders import RADIUS, SUPPORT, Z
from arboris.wood.fitted.sections import CLEAR_EVIDENCE, EVIDENCE, is_plain
from arboris.wood.fitted.skeleton import FittedSkeleton
from arboris.wood.fitted.sway import wind_blur

#: For what they carry, a tree's limbs are about equally stout. A section this many times stouter than the rest is on
#: pruned or broken wood if its wall is clear to see, and is otherwise a ring drawn through several branches.
_STOUTEST = 1.6
#: What a beam adds to the thinnest wood that is fitted, in metres.
_BEAM_SLACK = 0.003
#: Wind that blurs a wall by less than this, in metres, is lost in any scanner's noise.
_STILL_AIR = 0.001
#: A stem of 20 m is about 30 cm thick. One that is e times as thick needs this much more evidence, in nats.
_USUAL_RADIUS_PER_LENGTH, _COST_OF_STOUTNESS = 0.0075, 25


def usual_stoutness(skeleton: FittedSkeleton, size: Floats) -> float | None:
    """The median of radius over size, by the sections' points: the well seen wood decides. None without a section."""
    fitted = skeleton.is_fitted
    if not fitted.any():
        return None
    stoutness = skeleton.section[fitted, RADIUS] / size[fitted]
    order = np.argsort(stoutness, kind="stable")
    weight = np.cumsum(skeleton.section[fitted, SUPPORT][order])
    return float(stoutness[order[np.searchsorted(weight, weight[-1] / 2)]])


def chain_evidence(chain: Floats, length: float, unseen: float = 0.0) -> float:
    """The evidence of a chain's sections, less what it needs to be believed so stout, on wood of this length.

    A stump or a scan that ends low has evidence to spare. A few false circles through a crown have not. More is
    needed the longer the `unseen` stretch below the chain, where the scan shows nothing of such a stem.
    """
    stouter = np.log(np.median(chain[:, RADIUS]) / (_USUAL_RADIUS_PER_LENGTH * length))
    return float(chain[:, EVIDENCE].sum() - _COST_OF_STOUTNESS * (1 + unseen) * max(stouter, 0) ** 2)


def are_credible(section: Floats, plausible: Floats | float, tree: FittedSkeleton) -> Mask:
    """Which sections are no thicker than is plausible, or show beyond doubt that they are, as a pruned limb's do.

    Evidence tells so only in still air: wind doubles twigs, and a ring through their copies has plenty.
    """
    stouter = np.log(np.maximum(section[:, RADIUS] / plausible, 1))
    is_evident = section[:, EVIDENCE] > CLEAR_EVIDENCE + _COST_OF_STOUTNESS * stouter**2
    is_credible = (stouter == 0) | is_plain(section)
    if (is_evident & ~is_credible).any():
        is_credible |= is_evident & (
            wind_blur(tree.section[tree.is_fitted], tree.position[0, 2], section[:, Z]) < _STILL_AIR
        )
    return is_credible


def largest_plausible(stoutness: float, size: Floats) -> Floats:
    return _STOUTEST * stoutness * size + _BEAM_SLACK
