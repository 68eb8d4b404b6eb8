"""The shapes and means on a grid, and the perceptron that reads them, against plain numpy."""

import numpy as np
import pytest

from arboris.perceptrons.network import load_network
from arboris.separation.scales import Shapes, build_scales


@pytest.mark.parametrize("count", [7, 500])
def test_a_cells_shape_and_mean_are_those_of_itself_and_its_neighbours(count):
    rng = np.random.default_rng(0)
    (scale,), _ = build_scales(rng.normal(size=(count, 3)), 0.001, 1)
    xyz, weight = scale.index.xyz, rng.uniform(0.5, 2, count)
    shapes, blurred = Shapes([scale], xyz, weight), scale.blur(xyz)
    for cell, near in enumerate(scale.near):
        rows = np.r_[cell, near[near >= 0]]
        variance, axes = np.linalg.eigh(np.cov(xyz[rows].T, aweights=weight[rows], bias=True))
        assert shapes.shapes[0][cell, 3:6] == pytest.approx(np.sqrt(variance[::-1]), abs=1e-4)
        assert abs(shapes.direction(0)[cell] @ axes[:, 2]) == pytest.approx(1, abs=1e-4)
        assert blurred[cell] == pytest.approx(xyz[rows].mean(axis=0), abs=1e-5)


def test_a_perceptron_gives_what_its_layers_say():
    network = load_network("local")
    features = values = np.random.default_rng(0).random((50, len(network.layers[0]) - 1), np.float32)
    for layer in network.layers[:-1]:
        values = np.maximum(values @ layer[:-1] + layer[-1], 0)
    assert network.run(lambda rows: features[rows], 50)[1] == pytest.approx(values, abs=1e-4)
