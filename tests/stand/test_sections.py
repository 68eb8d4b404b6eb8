"""The bound by which the matched filter rules trials out, against the evidence that it bounds."""

import numpy as np
import pytest

from arboris.stand.sections import Section, _bound_evidence, _evidence, _take_best


@pytest.fixture
def points():
    """A stem of radius 0.2 at the origin, among scattered cells."""
    rng = np.random.default_rng(0)
    turn, z = rng.uniform(0, 2 * np.pi, 120), rng.uniform(-1.2, 1.2, 200)
    plan = np.vstack([0.2 * np.c_[np.cos(turn), np.sin(turn)], rng.uniform(-0.7, 0.7, (80, 2))])
    return np.c_[plan, z, rng.uniform(1, 3, 200), (z + 1.2) // 0.24]


@pytest.fixture
def trials():
    rng = np.random.default_rng(1)
    others = [Section(*rng.normal(0, 0.2, 5), rng.uniform(0.02, 0.6)) for _ in range(40)]
    return np.array([Section(0, 0, 0, 0, 0, 0.2), *others], float)


def evidence(points, trials):
    return np.array([_evidence(points, trial, np.empty((24, 4))) for trial in trials])


def test_the_bound_is_never_below_the_evidence_and_meets_it_on_a_whole_wall(points, trials):
    _bound_evidence(points, trials)
    bound, true = np.array([Section(*trial).evidence for trial in trials]), evidence(points, trials)
    assert (bound >= true).all()
    assert bound[0] == pytest.approx(true[0])


def test_the_trial_that_is_taken_is_the_best_of_all(points, trials):
    trials, section = trials[1:], np.zeros(len(Section._fields))
    true = evidence(points, trials)
    _take_best(points, trials, np.zeros(len(trials)), section, np.empty((24, 4)))
    assert Section(*section) == Section(*trials[true.argmax()])._replace(evidence=true.max())
