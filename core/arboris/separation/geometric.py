"""Wood from coordinates alone, after Fan et al. (AdLeaf, section III-A).

AdLeaf retraces shortest paths, sets one threshold on curvature at one scale, and has a person correct the result. Here
shape is measured at four scales and gives a first guess; the guess guides the paths; and the last word, in place of the
person's, goes to a perceptron that sees the guesses around each place, the shape of the likely wood, and the paths.
"""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.perceptrons.network import Network, load_network
from arboris.separation.paths import path_features
from arboris.separation.scales import Shapes, Table, build_scales

_SCALES = 4
#: The range in which the perceptrons have seen enough trees; they are not left to extrapolate beyond it.
_KNOWN_GRAINS = (0.01, 0.12)
#: A first guess stands if it and its neighbours' mean are this near to 0 or 1. That holds for about half of the grains,
#: of which the second perceptron would turn one in a thousand.
_SURE = 0.05


class LocalEvidence:
    """What the shape of its surroundings says of each grain."""

    def __init__(self, xyz: Floats, grain: float) -> None:
        self.scales, self.of_point = build_scales(xyz, grain, _SCALES)
        self.count = len(self.scales[0].near)
        coarsest, log_grain = self.scales[-1], np.log(np.clip(grain, *_KNOWN_GRAINS))
        #: The logarithm of the grain, which is the same everywhere.
        self.log_grain: Table = coarsest, np.full((len(coarsest.near), 1), log_grain, np.float32)
        # Shapes are summed in single precision, which needs small coordinates.
        self.grains = self.scales[0].index.xyz - coarsest.index.xyz.mean(axis=0)
        self.shapes = Shapes(self.scales, self.grains, np.ones(self.count))

    def features(self, rows: Ints) -> Floats:
        return self.shapes.features(rows, [self.log_grain])


class WiderEvidence:
    """What the first guesses around each grain, and the paths through it, say of it."""

    def __init__(self, local: LocalEvidence, network: Network, foot: Floats) -> None:
        fine, middle, coarse, coarsest = scales = local.scales
        guess, hidden = network.run(local.features, local.count)
        self.wood = Shapes(scales[:3], local.grains, guess**2 + 1e-3)
        counted = np.c_[guess, np.ones_like(guess)]
        sums = [scale.pool(counted) for scale in scales]
        shares = [total[:, :1] / total[:, 1:] for total in sums]
        paths = path_features(middle, self.wood.direction(1), shares[1][:, 0].astype(np.float64), foot)
        # The shortest paths merge on one side of a stem. Summing their traffic on the coarse grids gives the bark of
        # the other side the same evidence.
        served = np.exp(paths[:, :1])[middle.of_grain] / sums[1][middle.of_grain, 1:]
        traffic = [np.log(scale.blur(scale.pool(served)) / len(paths)) for scale in (coarse, coarsest)]
        around = middle.blur(middle.pool(hidden) / sums[1][:, 1:])
        #: Each grain's first guess, and the mean of those around it.
        self.guesses = np.c_[guess, fine.blur(shares[0])]
        self.tables: list[Table] = [
            (fine, hidden),
            (fine, self.guesses),
            *((middle, values) for values in (shares[1], middle.blur(shares[1]), around, paths)),
            *((coarse, values) for values in (shares[2], coarse.blur(shares[2]), traffic[0])),
            *((coarsest, values) for values in (coarsest.blur(shares[3]), traffic[1])),
            local.log_grain,
        ]

    def features(self, rows: Ints) -> Floats:
        return self.wood.features(rows, self.tables)


def wood_by_geometry(xyz: Floats, foot: Floats, grain: float) -> Mask:
    """The wood among the points of a tree in leaf."""
    local = LocalEvidence(xyz, grain)
    wider = WiderEvidence(local, load_network("local"), foot)
    own, around = wider.guesses.T
    chance, unsure = (
        own.copy(),
        np.flatnonzero((np.maximum(own, around) > _SURE) & (np.minimum(own, around) < 1 - _SURE)),
    )
    chance[unsure] = load_network("wider").run(lambda rows: wider.features(unsure[rows]), len(unsure))[0]
    return (chance > 0.5)[local.of_point]
