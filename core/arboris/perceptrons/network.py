"""Running a perceptron. The scripts named train_* fit them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from arboris.arrays import Floats, Ints, chance
from arboris.geometry.kernel import kernel

WEIGHTS = Path(__file__).with_name("weights")
#: Rows whose features fit in the processor's cache; this also bounds the memory.
_BATCH = 4096
#: In a network that judges a set, this many first layers see each row alone, and the others the rows' mean.
LAYERS_BEFORE_POOLING = 2


@dataclass(frozen=True)
class Network:
    #: Each layer's matrix, with its biases as the last row.
    layers: tuple[Floats, ...]

    def run(self, features: Callable[[Ints], Floats], count: int) -> tuple[Floats, Floats]:
        """For rows 0 to `count`, the probability and the last hidden layer, which can feed a further network."""
        hidden = np.empty((count, len(self.layers[-1]) - 1), np.float32)
        for first in range(0, count, _BATCH):
            values = features(np.arange(first, min(first + _BATCH, count)))
            for layer in self.layers[:-1]:
                values = values @ layer[:-1]
                _activate(values, layer[-1])
            hidden[first : first + _BATCH] = values
        odds = np.einsum("ij,j->i", hidden, self.layers[-1][:-1, 0]) + self.layers[-1][-1, 0]
        return chance(odds), hidden

    def odds_of_set(self, rows: Floats) -> float:
        """The log odds for a set of rows as a whole, whatever their number and order."""
        for depth, layer in enumerate(self.layers[:-1], 1):
            rows = np.maximum(rows @ layer[:-1] + layer[-1], 0)
            if depth == LAYERS_BEFORE_POOLING:
                rows = rows.mean(axis=0)
        return float(rows @ self.layers[-1][:-1, 0] + self.layers[-1][-1, 0])


@kernel
def _activate(values: Floats, bias: Floats) -> None:
    """Add the bias to each row and clip at zero. Numpy takes as long for that as for the product before it."""
    for row in range(len(values)):
        for column in range(len(bias)):
            values[row, column] = max(values[row, column] + bias[column], np.float32(0))


@cache
def load_network(name: str) -> Network:
    with np.load(WEIGHTS / f"{name}.npz") as stored:
        return Network(tuple(stored[key] for key in stored.files))
