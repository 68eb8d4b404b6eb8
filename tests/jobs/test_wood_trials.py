"""A doubtful tree's wood is the middle one of several trials."""

from dataclasses import replace

import numpy as np
import pytest

from arboris.errors import TreeError
from arboris.jobs.wood import _try_fitting, build_wood, middle_model
from arboris.options.methods import WoodOptions
from arboris.wood.methods import METHODS
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan
from scenes import tube

FOOT = np.array([3.0, -2.0, 1.0])


def pole(radius, sd=0.0):
    nodes = np.arange(11)
    position, ones = np.c_[np.zeros((11, 2)), nodes * 1.0], np.ones(11)
    return WoodModel(position, nodes - 1, radius * ones, ones.astype(np.int8), ones > 0, sd * ones)


def leaning_stem():
    xyz = tube(0, 0, 8, 0.15, 0.1, lean_deg=7) + FOOT
    return TreeScan(xyz, np.ones(len(xyz), bool), FOOT)


def test_one_fat_trial_is_outvoted_but_widens_the_deviation():
    wood = middle_model([pole(0.2), pole(0.1), pole(0.099), pole(0.101), pole(0.1)])
    assert wood.radius == pytest.approx(0.1)
    assert wood.radius_sd == pytest.approx(0.1 * np.log(2) / 5**0.5, rel=0.01)


def test_trials_that_agree_leave_the_deviation_as_it_is():
    assert middle_model([pole(0.1, 0.004)] * 5).radius_sd == pytest.approx(0.004)


def test_a_turned_trial_lies_on_the_stem_that_was_not_turned():
    wood = _try_fitting(leaning_stem(), 2.0, WoodOptions())
    trunk = wood.position[(wood.order == 0) & (wood.radius_source == 1)] - FOOT
    assert trunk[:, :2] == pytest.approx(trunk[:, 2:] * [np.tan(np.radians(7)), 0], abs=0.02)


@pytest.mark.parametrize(
    ("sd", "trials", "fits"), [(0.003, None, 1), (0.01, None, 5), (0.01, 1, 1), (0.003, 2, 3)], ids=str
)
def test_only_a_doubtful_model_is_fitted_again_unless_the_user_says(monkeypatch, sd, trials, fits):
    calls = []
    monkeypatch.setitem(METHODS, "fitted", lambda scan, _: calls.append(scan) or pole(0.1, sd))
    build_wood(leaning_stem(), WoodOptions(trials=trials))
    assert len(calls) == fits


def test_a_sure_model_is_fitted_again_if_its_plot_is_in_doubt(monkeypatch):
    calls = []
    monkeypatch.setitem(METHODS, "fitted", lambda scan, _: calls.append(scan) or pole(0.1, 0.003))
    build_wood(leaning_stem(), WoodOptions(), in_doubt=True)
    assert len(calls) == 5


def test_limbs_that_differ_between_trials_put_the_volume_in_doubt_but_not_the_dbh():
    stout = replace(pole(0.1), radius=np.r_[[0.1] * 4, [0.15] * 7])
    wood = middle_model([pole(0.1), pole(0.1), stout])
    assert wood.radius_sd[:3] == pytest.approx(0)
    assert (wood.radius_sd[3:] > 0.01).all()


@pytest.mark.parametrize(("fails", "is_modelled"), [("x....", True), ("x.x..", True), (".xxx.", False)])
def test_a_failed_trial_is_one_vote(monkeypatch, fails, is_modelled):
    turns = iter(fails)

    def method(scan, _):
        if next(turns) == "x":
            raise TreeError("no stem")
        return pole(0.1, 0.01)

    monkeypatch.setitem(METHODS, "fitted", method)
    if is_modelled:
        assert build_wood(leaning_stem(), WoodOptions()).radius == pytest.approx(0.1)
    else:
        with pytest.raises(TreeError, match="no stem"):
            build_wood(leaning_stem(), WoodOptions())
