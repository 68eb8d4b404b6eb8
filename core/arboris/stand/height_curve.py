"""How high a stem reaches, by the heights that the stand's other stems have for their thickness."""

import numpy as np

from arboris.arrays import Floats, Mask

#: Fewer stems give no curve.
_LEAST_STEMS = 8
#: No curve is surer than this share of the height.
_LEAST_SCATTER = 0.04


def height_curve(radius: Floats, height: Floats, known: Mask) -> tuple[Floats, Floats]:
    """Each stem's height by a power law through the known ones, and its standard deviation, which is inf if too few."""
    if known.sum() < _LEAST_STEMS or not np.ptp(radius[known]):
        return height, np.full(len(height), np.inf)
    x, y = np.log(radius), np.log(height[known])
    x -= x[known].mean()
    spread = np.sum(x[known] ** 2)
    line = y.mean() + x * (x[known] @ y) / spread
    scatter = max(np.std(y - line[known], ddof=2), _LEAST_SCATTER)
    return np.exp(line), np.exp(line) * scatter * np.sqrt(1 + 1 / len(y) + x**2 / spread)
