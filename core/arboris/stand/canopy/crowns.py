"""Crowns from the shape of the canopy, and from what shows beneath it."""

import warnings
from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints, Mask, chance, evenly_picked
from arboris.errors import ArborisWarning
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import Voxels
from arboris.stand.canopy.boles import Boles, find_boles
from arboris.stand.canopy.columns import file_in_columns, rows_in_cylinder
from arboris.stand.canopy.election import confer, elect, find_candidates, follow
from arboris.stand.canopy.pyramid import first_of_each
from arboris.stand.canopy.solitary import join_solitary
from arboris.stand.canopy.votes import Votes, cast_votes
from arboris.stand.edges import Outline
from arboris.stand.terrain import Terrain
from arboris.work import SERIAL, Work

#: Crowns are sought above this height, in metres, under which grass and brambles would join them all.
FLOOR = 1.5
#: A narrow forest crown's radius, in metres and per metre of height.
_RADIUS, _RADIUS_PER_HEIGHT = 1.0, 0.05
#: A clump that is less likely than this to be a tree's is undergrowth, or a tree's that was not found.
_OWN = 0.3
#: A clump lies beneath another crown if that comes within this many metres in plan, this far over its own top.
_ASIDE, _HEADROOM = 0.8, 1.0
#: That is judged among this many of the nearest clumps in plan.
_COLUMN = 24
#: A tree that lies mostly beneath others needs this merit and this many clumps, to be told from their low boughs.
_BENEATH = (0.7, 20)
#: A bole points at its tree's top to within this many expected radii, and ends within this many metres of it in plan.
_AIM, _FARTHEST_TOP = 1.0, 8.0
#: A stand of this many clumps with fewer than this many points on a m² is worth a warning.
_A_STAND, _TOO_SPARSE = 2000, 2.0
#: Fewer clumps than this are no tree.
_LEAST_SCAN = 10


@dataclass(frozen=True)
class Crowns:
    #: Each clump's crown, or -1.
    of_point: Ints
    #: Each crown's top, and the x and y of its foot: where its bole meets the ground, or else under its middle.
    top: Floats
    foot: Floats


def expected_radius(height: Floats) -> Floats:
    return _RADIUS + _RADIUS_PER_HEIGHT * height


def find_crowns(clumps: Voxels, terrain: Terrain, edge: Outline, work: Work = SERIAL) -> Crowns:
    """The crowns among the clumps of plants above the floor."""
    xyz = clumps.centre
    none = Crowns(np.full(len(xyz), -1), np.empty((0, 3)), np.empty((0, 2)))
    if len(xyz) < _LEAST_SCAN:
        return none
    density = _density(xyz) * float(clumps.count.mean())
    if density < _TOO_SPARSE and len(xyz) > _A_STAND:
        message = (
            f"The canopy has under {_TOO_SPARSE:g} points/m², too few to tell its trees apart; many will be missing."
        )
        warnings.warn(message, ArborisWarning, stacklevel=2)
    height = terrain.above(xyz).clip(FLOOR)
    votes, boles = work.both(
        lambda: cast_votes(xyz, height, edge.depth(xyz), work), lambda: find_boles(xyz, height, density)
    )
    if not len(candidates := find_candidates(votes)) or not len(elected := elect(votes, candidates)):
        return none
    leaders = confer(votes, votes.of(elected))
    leaders = leaders.of(~_may_be_boughs(xyz, votes, leaders))
    if not len(leaders.top):
        return none
    own, sure = follow(votes, leaders)
    if not len(rows := np.flatnonzero(sure > _OWN)):
        return none
    kept, own = np.unique(own[rows], return_inverse=True)
    top, crown = _tops(xyz[rows], height[rows], own), np.full(len(xyz), -1)
    # The vote allows for the parts of a crown that the scan lacks, and the middle rests on more clumps.
    top[:, :2] = (top[:, :2] + leaders.top[kept, :2]) / 2
    summit = rows[_highest(xyz[rows], own)]
    kept, joined = np.unique(join_solitary(xyz[rows], own, xyz[summit], height[summit]), return_inverse=True)
    crown[rows], is_wide = joined[own], np.bincount(joined) > 1
    top = np.where(is_wide[:, None], _tops(xyz[rows], height[rows], crown[rows]), top[kept])
    return Crowns(crown, top, _feet(boles, top, terrain))


def _density(xyz: Floats) -> float:
    """The usual number of clumps on a square metre of canopy."""
    plan, around = xyz * [1, 1, 0], min(20, len(xyz))
    radius = np.median(PointIndex(plan).nearest(evenly_picked(plan, _A_STAND), around)[0][:, -1])
    return float(around / (np.pi * radius**2 + 1e-9))


def _may_be_boughs(xyz: Floats, votes: Votes, leaders: Votes) -> Mask:
    own, sure = follow(votes, leaders)
    clumps = np.bincount(own, sure > 0.5, len(leaders.top))
    doubtful = (chance(leaders.merit) < _BENEATH[0]) | (clumps < _BENEATH[1])
    rows, plan = np.flatnonzero(doubtful[own] & (sure > 0.5)), xyz * [1, 1, 0]
    near = PointIndex(plan).nearest(plan[rows], _COLUMN, _ASIDE)[1]
    over = (near >= 0) & (own[near] != own[rows, None]) & (xyz[near, 2] > leaders.top[own[rows], 2:] + _HEADROOM)
    return np.bincount(own[rows], over.any(axis=1), len(clumps)) > clumps / 2


def _highest(xyz: Floats, own: Ints) -> Ints:
    """The row of each crown's highest clump."""
    top = np.full(own.max() + 1, -np.inf)
    np.maximum.at(top, own, xyz[:, 2])
    rows = np.flatnonzero(xyz[:, 2] == top[own])
    return rows[first_of_each(own[rows])]


def _tops(xyz: Floats, height: Floats, own: Ints) -> Floats:
    """The x and y of each crown's middle, in which its upper clumps count most, and the z of its highest."""
    highest = xyz[_highest(xyz, own), 2]
    weight = (height / (height + highest[own] - xyz[:, 2])) ** 2
    sums = [np.bincount(own, weight * values) for values in (xyz[:, 0], xyz[:, 1], 1)]
    return np.c_[sums[0] / sums[2], sums[1] / sums[2], highest]


def _feet(boles: Boles, top: Floats, terrain: Terrain) -> Floats:
    """Where the bole that points at each top meets the ground, or else the top's own x and y."""
    radius, tops, aims = expected_radius(terrain.above(top).clip(0)), file_in_columns(top), []
    for bole, end in enumerate(boles.end):
        near = rows_in_cylinder(tops, end, _FARTHEST_TOP)
        off = np.hypot(*(top[near, :2] - boles.at(bole, top[near, 2])).T) / radius[near]
        aims += [(off[i], bole, near[i]) for i in np.flatnonzero((off < _AIM) & (top[near, 2] > boles.end[bole, 2]))]
    foot, used, placed = top[:, :2].copy(), set(), set()
    # The truest aims go first, so that a leaning bole cannot take the top that another stands right under.
    for _, bole, tree in sorted(aims):
        if bole not in used and tree not in placed:
            foot[tree] = boles.at(bole, terrain.height_at(boles.end[[bole]]))[0]
            used.add(bole)
            placed.add(tree)
    return foot
