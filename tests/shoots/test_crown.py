import numpy as np

from arboris.geometry.neighbours import PointIndex
from arboris.shoots.crown import Crown
from arboris.shoots.placed import LIGHT, SCAN, TIP
from arboris.wood.scan import TreeScan
from leafy import SHOOT, small_conifer

WOOD, TRUE = small_conifer()
BARK = np.vstack([WOOD.start + share * (WOOD.position - WOOD.start) for share in np.linspace(0, 1, 20)])
NEEDLES = TRUE.place(SHOOT.mesh(24).vertices[::3])


def crown_of(needles):
    is_wood = np.arange(len(BARK) + len(needles)) < len(BARK)
    return Crown(WOOD, TreeScan(np.vstack([BARK, needles]), is_wood, np.zeros(3)), SHOOT, 0)


def test_tips_come_first_then_the_scan_then_light_and_all_stay_in_the_crown():
    crown = crown_of(NEEDLES)
    shoots = crown.first(2 * crown.evident)
    assert np.unique(shoots.reason).tolist() == [TIP, SCAN, LIGHT]
    assert (np.diff(shoots.reason) >= 0).all()
    assert PointIndex(NEEDLES).nearest(shoots.centre, 1)[0].max() < SHOOT.length


def test_branches_that_the_scan_shows_bare_stay_bare():
    crown = crown_of(NEEDLES[NEEDLES[:, 2] > 3])
    assert crown.first(3 * crown.evident).centre[:, 2].min() > 3 - SHOOT.length


def test_a_leafless_tree_gets_a_shoot_at_every_tip():
    crown = crown_of(np.empty((0, 3)))
    tips = np.setdiff1d(np.arange(len(WOOD.parent)), WOOD.parent)
    assert sorted(crown.first(crown.evident).base.tolist()) == sorted(WOOD.position[tips].tolist())


def test_the_order_of_the_points_does_not_matter():
    one, other = crown_of(NEEDLES), crown_of(np.random.default_rng(0).permutation(NEEDLES))
    np.testing.assert_allclose(one.first(400).base, other.first(400).base, atol=1e-6)
