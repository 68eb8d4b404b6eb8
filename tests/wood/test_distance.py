"""The nearest frustum, against a look at every one."""

import numpy as np
import pytest

from arboris.wood.distance import nearest_frustum


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize(("points", "frusta"), [(0, 3), (1, 1), (700, 90)])
def test_the_nearest_of_many(points, frusta, solid):
    rng = np.random.default_rng(0)
    xyz, start = rng.uniform(0, 3, (points, 3)), rng.uniform(0, 3, (frusta, 3))
    end, (first, last) = start + rng.normal(0, 0.3, (frusta, 3)), rng.uniform(0.02, 0.3, (2, frusta))
    length = np.linalg.norm(end - start, axis=1)
    offset, axis = xyz[:, None] - start, (end - start) / length[:, None]
    along = (offset * axis).sum(axis=2)
    held = along.clip(0, length)
    radial = np.linalg.norm(np.cross(offset, axis), axis=2) - first - (last - first) * held / length
    true = np.hypot(radial, along - held)
    if solid:
        true = np.where(along == held, radial, np.hypot(radial.clip(0), along - held))
    distance, nearest = nearest_frustum(xyz, start, end, first, last, solid)
    assert distance == pytest.approx(true.min(axis=1))
    assert nearest.tolist() == true.argmin(axis=1).tolist()
