"""Whose a limb or a top is, where the wood of two trees runs close together."""

import numpy as np
import pytest

from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.stand.bough_ends import find_hidden_tips
from arboris.stand.boughs import Boughs
from arboris.stand.grouping import group_tracks
from arboris.stand.growth import _gaps
from arboris.stand.leaders import _is_broken
from arboris.stand.sections import CELL, LENGTH, Section, SectionFinder
from arboris.stand.stems import Stem
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import STEP, Track
from scenes import tube


def sections(first, last, x, slope, radius):
    """Clear wood between two steps of height. Its line passes `x` at the 20th step."""
    return [Section(x + slope * STEP * (n - 20), 0, n * STEP, slope, 0, radius, 9, 0.9) for n in range(first, last + 1)]


@pytest.mark.parametrize(("radius", "owner"), [(0.04, 0), (0.055, 1), (0.07, 1)])
def test_a_limb_continues_wood_that_is_thick_enough_to_carry_it(radius, owner):
    in_line, beside = sections(1, 18, 0, 0, 0.04), sections(1, 18, 0.3, -0.15, 0.07)
    limb = sections(20, 30, 0, 0, radius)
    groups = group_tracks([Track(in_line), Track(beside), Track(limb)], Terrain.level(0))
    (with_limb,) = (group for group in groups if any(limb[0] in track.sections for track in group))
    assert with_limb[0].sections == (in_line, beside)[owner]


@pytest.mark.parametrize(("slope", "is_unseen"), [(-0.5, False), (0.5, True)])
def test_a_limb_beside_a_neighbour_s_trunk_is_in_doubt_only_if_it_points_back_at_it(slope, is_unseen):
    limb, neighbour = sections(20, 30, 0, slope, 0.04), sections(1, 30, -0.45, 0, 0.1)
    gaps = _gaps([Stem(sections(1, 18, 0, -0.5, 0.07), [limb]), Stem(neighbour, [])])
    assert (gaps[limb[0]] > 1) == is_unseen


def linked_heights(heights, nodes=12, points=1):
    """The heights and prices of the loose cells that an upright bough, which ends at height 0, is linked to."""
    position = np.outer(0.15 * np.arange(1 - nodes, 1), [0, 0, 1])
    cells = np.r_[position, np.outer(heights, [0, 0, 1])]
    of_cell, ones = np.r_[np.arange(nodes), np.full(len(heights), -1)], np.ones(nodes)
    boughs = Boughs(position, np.outer(ones, [0, 0, 1]), ones, ones, np.zeros(nodes, int), of_cell)
    links = find_hidden_tips(PointIndex(cells), np.full(len(cells), points), boughs, np.zeros(len(cells), bool))
    assert (links.a == nodes - 1).all()
    return cells[links.b, 2].tolist(), links.length


def test_a_bough_goes_on_through_its_foliage_but_not_over_a_gap():
    assert linked_heights([0.2, 0.4, 0.6, 1.2, 1.4])[0] == [0.2, 0.4, 0.6]


def test_a_short_bough_has_no_hidden_tip():
    assert linked_heights([0.2, 0.4], nodes=5)[0] == []


def test_a_hidden_tip_is_dearer_where_the_scan_is_dense():
    assert linked_heights([0.2], points=5)[1] > 2 * linked_heights([0.2], points=1)[1]


@pytest.mark.parametrize("overshoot", [0, 0.6, 1.2])
@pytest.mark.parametrize(("crown_per_bark", "is_broken"), [(1.8, True), (3, False)])
def test_a_stem_s_bark_is_counted_below_its_own_end_not_its_track_s(overshoot, crown_per_bark, is_broken):
    stem = voxelize(tube(0, 0, 10, 0.08), CELL).centre
    count, rng = int(crown_per_bark * len(stem) * LENGTH / 10), np.random.default_rng(0)
    turn = rng.uniform(0, 2 * np.pi, count)
    cells = np.r_[stem, np.c_[0.5 * np.cos(turn), 0.5 * np.sin(turn), rng.uniform(11.3, 11.7, count)]]
    finder = SectionFinder(PointIndex(cells), np.ones(len(cells), np.int64))
    assert _is_broken(finder, Section(0, 0, 10 + overshoot, 0, 0, 0.08)) == is_broken


def test_a_stem_that_fades_by_degrees_is_not_broken():
    stem = tube(0, 0, 10, 0.08)
    cells = voxelize(stem[(stem[:, 2] < 8) | (stem[:, 0] > 0.075)], CELL)
    assert not _is_broken(SectionFinder(PointIndex(cells.centre), cells.count), Section(0, 0, 10, 0, 0, 0.08))
