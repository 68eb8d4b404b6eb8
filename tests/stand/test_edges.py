import numpy as np
import pytest

from arboris.stand.edges import Outline

PLOT = Outline(np.array([[0.0, 0, 0], [20, 0, 0], [20, 20, 0], [0, 20, 0]]))


# A plane at a share s of a ball's radius from its middle cuts off (1 - s)² (2 + s) / 4 of it: 0, 3, 16, 32 and 50 %.
@pytest.mark.parametrize(("from_edge", "is_cut"), [(3.0, False), (2.4, False), (1.5, True), (0.75, True), (0.0, True)])
def test_a_crown_is_cut_if_a_tenth_of_it_is_beyond_the_edge(from_edge, is_cut):
    ball = np.random.default_rng(0).uniform(-3, 3, (60_000, 3))
    crown = ball[np.linalg.norm(ball, axis=1) < 3] + [from_edge, 10, 10]
    assert PLOT.cuts(crown[crown[:, 0] >= 0]) == is_cut


def test_a_stem_that_leans_out_of_the_plot_is_cut():
    stem = np.linspace([3, 10, 0], [0, 10, 6], 300)
    assert PLOT.cuts(stem)
    assert not PLOT.cuts(stem + np.array([1, 0, 0]))
