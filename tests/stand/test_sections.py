"""The bound by which the matched filter rules candidates out, against the evidence that it bounds."""

import numpy as np
import pytest

from arboris.stand.section_evidence import bound_evidence, evidence_of
from arboris.stand.section_search import _take_best
from arboris.stand.sections import Section


@pytest.fixture
def points():
    """A stem of radius 0.2 at the origin, among scattered cells."""
    rng = np.random.default_rng(0)
    turn, z = rng.uniform(0, 2 * np.pi, 120), rng.uniform(-1.2, 1.2, 200)
    plan = np.vstack([0.2 * np.c_[np.cos(turn), np.sin(turn)], rng.uniform(-0.7, 0.7, (80, 2))])
    return np.c_[plan, z, rng.uniform(1, 3, 200), (z + 1.2) // 0.24]


@pytest.fixture
def candidates():
    rng = np.random.default_rng(1)
    others = [Section(*rng.normal(0, 0.2, 5), rng.uniform(0.02, 0.6)) for _ in range(40)]
    return np.array([Section(0, 0, 0, 0, 0, 0.2), *others], float)


def evidence(points, candidates):
    return np.array([evidence_of(points, candidate, np.empty((24, 4))) for candidate in candidates])


def test_the_bound_is_never_below_the_evidence_and_meets_it_on_a_whole_wall(points, candidates):
    bound_evidence(points, candidates)
    bound, true = np.array([Section(*candidate).evidence for candidate in candidates]), evidence(points, candidates)
    assert (bound >= true).all()
    assert bound[0] == pytest.approx(true[0])


def test_the_candidate_that_is_taken_is_the_best_of_all(points, candidates):
    candidates, section = candidates[1:], np.zeros(len(Section._fields))
    true = evidence(points, candidates)
    _take_best(points, candidates, np.zeros(len(candidates)), section, np.empty((24, 4)))
    assert Section(*section) == Section(*candidates[true.argmax()])._replace(evidence=true.max())
