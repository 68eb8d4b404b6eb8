import numpy as np
import pytest

from arboris.stand.height_curve import height_curve

RADIUS = np.linspace(0.05, 0.3, 200)
KNOWN = np.arange(200) % 4 > 0


@pytest.mark.parametrize("scatter", [0.05, 0.25])
def test_hidden_tops_follow_the_seen_ones_and_are_as_doubtful_as_those_are_scattered(scatter):
    true = 50 * RADIUS**0.5
    seen = true * np.random.default_rng(0).lognormal(0, scatter, 200)
    height, doubt = height_curve(RADIUS, np.where(KNOWN, seen, 2), KNOWN)
    assert height == pytest.approx(true, rel=scatter / 2)
    assert doubt / height == pytest.approx(scatter, rel=0.15)


@pytest.mark.parametrize(("radius", "known"), [(RADIUS, np.arange(200) < 7), (np.full(200, 0.1), KNOWN)])
def test_few_or_equal_stems_give_no_curve(radius, known):
    assert np.isinf(height_curve(radius, 50 * RADIUS**0.5, known)[1]).all()
