"""How far a fitted section can be believed."""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.cylinders import RADIUS, SCATTER, SUPPORT
from arboris.wood.fitted.sections import OUTLINE_SD
from arboris.wood.fitted.skeleton import FittedSkeleton

#: For what they carry, a tree's limbs are about equally stout. A section this many times stouter than the rest is on
#: pruned or broken wood if its wall is plain to see, and is otherwise a ring drawn through several branches.
_STOUTEST = 1.6
#: A wall with at most this scatter for its radius, and at least this many points, is plain: twigs give none by chance.
_PLAIN_SCATTER, _PLAIN_SUPPORT = 0.08, 50
#: What a beam adds to the thinnest wood that is fitted, in metres.
_BEAM_SLACK = 0.003
#: The beam's width and the scans' alignment shift a wall by at least this, in metres. A sparse scan was taken from
#: afar, with a wide beam: there it is this share of the spacing, unless the wall scatters by less.
_BEAM_SD, _BEAM_PER_SPACING = 0.0008, 0.12
#: Rough bark, as a share of the scatter.
_BARK_SD = 0.2


def usual_stoutness(skeleton: FittedSkeleton, size: Floats) -> float | None:
    """The median of radius over size, by the sections' points: the well seen wood decides. None without a section."""
    fitted = skeleton.is_fitted
    if not fitted.any():
        return None
    stoutness = skeleton.section[fitted, RADIUS] / size[fitted]
    order = np.argsort(stoutness, kind="stable")
    weight = np.cumsum(skeleton.section[fitted, SUPPORT][order])
    return float(stoutness[order[np.searchsorted(weight, weight[-1] / 2)]])


def largest_plausible(stoutness: float, size: Floats) -> Floats:
    return _STOUTEST * stoutness * size + _BEAM_SLACK


def is_plain(section: Floats) -> Mask:
    return (section[:, SCATTER] < _PLAIN_SCATTER * section[:, RADIUS]) & (section[:, SUPPORT] >= _PLAIN_SUPPORT)


def lasting_sd(section: Floats, spacing: float) -> Floats:
    """The error of a section's radius that neither more points nor more sections would average out."""
    beam = np.maximum(_BEAM_SD, np.minimum(_BEAM_PER_SPACING * spacing, section[:, SCATTER]))
    return np.sqrt(beam**2 + (_BARK_SD * section[:, SCATTER]) ** 2 + section[:, OUTLINE_SD] ** 2)
