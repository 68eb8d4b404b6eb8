"""Taking the wind out of fitted radii.

A tree sways between one station's scan and the next, so each station sees its arc of a limb in another place. Round a
whole ring these shifts cancel. A limb that is seen only from below is smeared sideways into a flatter arc, whose
circle is too wide.
"""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.cylinders import COVERAGE, RADIUS, SCATTER, Z
from arboris.wood.fitted.sections import OUTLINE_SD

#: The sharpest tenth of the walls shows the scanner's noise. In still air others scatter by up to this many times as
#: much, and by this share of their radius for being oval.
_STILL, _OVAL = 1.5, 0.04
#: A circle on half of an outline is too wide by this many times the blur, as found by swaying models of known size.
_WIDENING = 2.0
#: Fewer sections do not tell sway from a rough patch of bark.
_FEWEST_SECTIONS = 20


def without_sway(section: Floats, ground_z: float) -> Floats:
    """The sections with the radii that they would have in still air, and with the doubt that is left."""
    blur, calm = wind_blur(section, ground_z, section[:, Z]), section.copy()
    unseen = np.minimum(2 * (1 - section[:, COVERAGE]), 1)
    widening = np.minimum(_WIDENING * blur * unseen, section[:, RADIUS] / 2)
    calm[:, RADIUS] -= widening
    calm[:, OUTLINE_SD] = np.hypot(section[:, OUTLINE_SD], widening / 2)
    return calm


def wind_blur(section: Floats, ground_z: float, at_z: Floats) -> Floats:
    """What wind adds to the scatter of this tree's walls at some z, in metres. It grows with the height's square."""
    scatter, height = section[:, SCATTER], section[:, Z] - ground_z
    # Wood that lies or hangs below its foot does not sway as a standing tree does.
    if len(section) < _FEWEST_SECTIONS or np.median(height) <= 0:
        return np.zeros(len(at_z))
    middle, top = np.quantile(height, [0.5, 0.75])
    is_low = height <= height.min() + middle / 2
    # In a large crown nearly all walls sway, so the sharpest are also sought among the low ones alone.
    noise = min(np.quantile(scatter, 0.1), np.quantile(scatter[is_low], 0.1))
    excess = scatter**2 - (_STILL * noise) ** 2 - (_OVAL * section[:, RADIUS]) ** 2
    # What blurs the lowest wood as much is not wind.
    growth = np.median(excess[height >= middle]) - max(np.median(excess[is_low]), 0)
    return np.sqrt(max(growth, 0)) * ((at_z - ground_z) / top) ** 2
