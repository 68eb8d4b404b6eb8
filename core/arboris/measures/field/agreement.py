"""How well two sets of values of the same trees agree."""

import numpy as np

from arboris.arrays import Floats


def agreement(found: Floats, reference: Floats) -> dict[str, float | None]:
    """Equations 4 to 8 of Wang et al. 2024. R² is taken about the line of equality, so a bias lowers it.

    >>> agreement(np.array([11.0, 31]), np.array([10.0, 30]))
    {'n': 2, 'bias': 1.0, 'rmse': 1.0, 'relative_bias_percent': 5.0, 'relative_rmse_percent': 5.0, 'r2': 0.99}
    """
    error, mean = found - reference, float(reference.mean())
    bias, square = float(error.mean()), float(np.mean(error**2))
    return {
        "n": len(error),
        "bias": bias,
        "rmse": square**0.5,
        "relative_bias_percent": 100 * bias / mean if mean else None,
        "relative_rmse_percent": 100 * square**0.5 / mean if mean else None,
        "r2": 1 - square / float(reference.var()) if np.ptp(reference) else None,
    }
