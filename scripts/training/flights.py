"""Generated stands of every kind, as an aircraft or a drone scans them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

SIDE = 36.0
#: Trees also stand this far outside the scan, and reach into it.
_MARGIN = 3.0
#: A crown is made of specks, each of which hides this area, in m², of the footprint of a pulse that meets it.
_SPECK, _FOOTPRINT = 0.03, 0.25
#: The footprints along a side of the grid of pulses, which wraps round.
_GRID = 256
#: The share of the stands whose broadleaves have grown in the open, and may be as wide as they are tall.
_PARKS = 0.12
#: The share that are of one age and closed, with short crowns, as plantations and stands that followed a fire are.
_EVEN_AGED = 0.33


@dataclass(frozen=True)
class Flight:
    xyz: np.ndarray
    #: Each point's row of `tops`, or -1 for shrubs.
    tree: np.ndarray
    #: The upper end of each tree's axis, and its foot.
    tops: np.ndarray
    feet: np.ndarray
    #: The ground's rise for each metre in x and in y, from z = 0 at the origin.
    slope: np.ndarray

    def above(self, xyz: np.ndarray) -> np.ndarray:
        return xyz[:, 2] - xyz[:, :2] @ self.slope


def _around(turn: np.ndarray) -> np.ndarray:
    return np.c_[np.cos(turn), np.sin(turn), np.zeros(len(turn))]


def _lopsided(rng: np.random.Generator, turn: np.ndarray) -> np.ndarray:
    return 1 + np.cos(np.outer(turn, [1, 2]) + rng.uniform(0, 7, 2)) @ rng.uniform(0, [0.35, 0.2])


def _conifer(rng: np.random.Generator, radius: float, length: float, cover: float, habit: np.ndarray) -> np.ndarray:
    """Specks about a top at the origin: flat sprays on branches, in a spire like a fir's or a dome like a pine's.

    `habit` holds five shares between 0 and 1, which are alike in the trees of one species.
    """
    branches = int(length * 1.2 * 12 ** habit[0]) + 12
    depth, turn = rng.random(branches), rng.uniform(0, 2 * np.pi, branches)
    widest, bulge = 0.45 + 0.55 * habit[1], 0.3 + 0.7 * habit[2]
    profile = np.minimum((depth / widest) ** bulge, 1 - 0.5 * (depth - widest) / (1.01 - widest))
    reach = radius * profile * _lopsided(rng, turn) * rng.lognormal(0, 0.05 + 0.25 * habit[3], branches) + 0.1
    branch = rng.choice(branches, int(cover * np.pi * radius**2 / _SPECK) + 9, p=reach**1.5 / np.sum(reach**1.5))
    along = rng.beta(1.3 * 5 ** habit[4], 1.2, len(branch))
    xyz = _around(turn[branch]) * (along * reach[branch])[:, None]
    xyz[:, 2] = -length * depth[branch] + rng.uniform(-0.3, 0.4) * (along - 1) * reach[branch]
    return xyz + rng.normal(size=xyz.shape) * (0.05 + rng.uniform(0.06, 0.13) * reach[branch, None]) * [1, 1, 0.5]


def _broadleaf(rng: np.random.Generator, radius: float, length: float, cover: float, habit: np.ndarray) -> np.ndarray:
    """Specks about a top at the origin: billows of foliage in the shell of an egg."""
    size = (0.08 + 0.37 * habit[1]) * np.sqrt(radius)
    billows = int(1.5 * 8 ** habit[0] * (radius / size) ** 2) + 4
    rise, turn = rng.uniform(-0.7, 1, billows), rng.uniform(0, 2 * np.pi, billows)
    rise[0], shell = 1, 1 - np.abs(rng.normal(0, 0.3 * habit[3], billows))
    dome = min(length * (0.3 + 0.45 * habit[2]), 2.5 * radius)
    middle = _around(turn) * ((radius - size / 2) * np.sqrt(1 - rise**2) * shell * _lopsided(rng, turn))[:, None]
    middle[:, 2] = rise * shell * np.where(rise > 0, dome, length - dome) - dome
    xyz = middle[rng.integers(billows, size=int(cover * np.pi * radius**2 / _SPECK) + 9)]
    return xyz + rng.normal(size=xyz.shape).clip(-2, 2) * size * [0.55, 0.55, rng.uniform(0.25, 0.6)]


def _plant(rng: np.random.Generator, kind: float) -> np.ndarray:
    """Rows of x, y, height, crown radius, vigour and whether it is a broadleaf. Trees of like height keep apart."""
    tallest, even, tries = np.exp(rng.uniform(np.log(12), np.log(58))), rng.random() ** 2, 1500
    room, closure = rng.uniform(0.35, 0.85), rng.choice([0.2, 0.5, 0.8, 1.1, 1.5])
    broad_share, spread, width = rng.choice([0, 0, 0, 0.15, 0.5, 1]), 1.0, rng.lognormal(-0.08, 0.2)
    unlike, clumped = 0.24, 0.3
    if kind < _PARKS:
        tallest, room, closure = rng.uniform(8, 28), rng.uniform(0.85, 1.2), rng.uniform(0.05, 0.5)
        broad_share, spread = 0.8, rng.uniform(1.4, 3.8)
    elif kind < _PARKS + _EVEN_AGED:
        tallest, even, closure = rng.uniform(12, 34), rng.uniform(0.7, 1), rng.uniform(0.5, 1.7)
        room, width, unlike = rng.uniform(0.45, 0.8), 0.45 * 2.7 ** rng.random(), rng.uniform(0.1, 0.28)
        clumped, broad_share = rng.uniform(0, 0.3), rng.choice([0, 0, 0, 0.3, 1, 1])
    height = 2.5 * (tallest / 2.5) ** rng.random(tries) ** 0.9
    broad, vigour = rng.random(tries) < broad_share, rng.lognormal(0, unlike, tries)
    stature = 0.85 * vigour**unlike * rng.normal(1, 0.3 * unlike, tries)
    height = np.where(rng.random(tries) < even, tallest * stature, height)
    radius = np.where(broad, (0.9 + 0.105 * height) * spread, 0.7 + 0.08 * height) * vigour * width
    place, kept = rng.uniform(-_MARGIN, SIDE + _MARGIN, (tries, 2)), np.array([0])
    for new in range(1, tries):
        if rng.random() < clumped:
            place[new] = place[rng.choice(kept)] + rng.normal(0, 1.3 * radius[new], 2)
        alike = np.minimum(height[kept] / height[new], height[new] / height[kept])
        if (np.hypot(*(place[kept] - place[new]).T) > 0.7 + room * alike**1.5 * (radius[kept] + radius[new] - 1)).all():
            kept = np.r_[kept, new]
            if np.pi * np.sum(radius[kept] ** 2) > closure * (SIDE + 2 * _MARGIN) ** 2:
                break
    return np.c_[place, height, radius, vigour, broad][kept]


def _give_way(crown: np.ndarray, tree: int, tops: np.ndarray, radii: np.ndarray, shyness: float) -> None:
    """Shorten the branches that point at a neighbour of like height, until at a `shyness` of 1 the two just meet."""
    way = tops[:, :2] - tops[tree, :2]
    apart, alike = np.hypot(*way.T), np.abs(np.log(tops[:, 2] / tops[tree, 2])) < 0.3
    near = alike & (apart > 0) & (apart < radii + radii[tree])
    turns = np.linspace(-np.pi, np.pi, 25)
    crowding = _around(turns)[:, :2] @ way[near].T * (radii[near] + radii[tree]) / apart[near] ** 2
    scale = crowding.max(axis=1, initial=1) ** -shyness
    crown[:, :2] *= np.interp(np.arctan2(crown[:, 1], crown[:, 0]), turns, scale)[:, None]


def _grow(rng: np.random.Generator) -> Flight:
    """All the specks of a stand."""
    kind = rng.random()
    trees = _plant(rng, kind)
    feet = trees[:, :3] * [1, 1, 0]
    lean = rng.standard_t(4, feet.shape).clip(-6, 6) * rng.uniform(0.005, 0.025) + rng.normal(0, 0.012, 3)
    tops = trees[:, :3] + trees[:, 2:3] * lean * [1, 1, 0]
    crown_share = rng.uniform(0.22, 0.6) if _PARKS < kind < _PARKS + _EVEN_AGED else rng.uniform(0.4, 0.9)
    # Some stands are bare of leaves, or dead.
    is_bare = kind > _PARKS / 2 and rng.random() < 0.08 + 0.35 * trees[:, 5].mean()
    cover = 0.1 * 12 ** rng.random() if is_bare else rng.uniform(1.2, 5)
    species, bark, shyness = rng.random((rng.integers(1, 4), 5)), rng.lognormal(-2.1, 0.6), rng.random()
    bark *= min(cover, 1)
    parts = []
    for number, (height, radius, vigour, broad) in enumerate(trees[:, 2:]):
        foot, top, habit = feet[number], tops[number], 0.75 * rng.choice(species) + 0.25 * rng.random(5)
        length = height * np.clip(crown_share * (vigour**0.7 + rng.normal(0, 0.17)) + 0.15 * (height < 12), 0.15, 0.95)
        crown = (_broadleaf if broad else _conifer)(rng, radius, length, cover * rng.lognormal(0, 0.3), habit)
        crown[:, 2] -= crown[:, 2].max()
        _give_way(crown, number, tops, trees[:, 3], shyness)
        # Bark is met at a glancing angle, and returns little.
        stem = rng.normal(0, 0.005 * height, (int(bark * height**2), 3))
        stem[:, 2] = -height * (1 - rng.random(len(stem)) ** 1.4 * (0.7 if broad else 1))
        stubs = rng.normal(0, 0.3 * radius, (rng.poisson(0.6) * int(10 * radius * min(cover, 1)), 3)) * [1, 1, 0.2]
        stubs += _around(rng.uniform(0, 7, 1)) * 0.5 * radius - [0, 0, rng.uniform(length, height)]
        xyz = np.vstack([crown, stem, stubs])
        parts.append(top + xyz * [1, 1, 0] + xyz[:, 2:] * (top - foot) / height)
    shrubs = rng.uniform(0, SIDE, (rng.choice([1, 10, 60]), 1, 3)) * [1, 1, 1.5 / SIDE]
    parts.append((shrubs + rng.normal(size=(len(shrubs), 150, 3)) * [0.7, 0.7, 0.35]).reshape(-1, 3))
    tree = np.repeat(np.r_[np.arange(len(trees)), -1], [len(part) for part in parts])
    xyz, slope = np.vstack(parts), rng.normal(0, 0.3, 2) * rng.random()
    xyz[:, 2] += np.where(tree[:, None] >= 0, feet[tree], xyz)[:, :2] @ slope
    feet[:, 2] = feet[:, :2] @ slope
    return Flight(xyz, tree, tops + feet * [0, 0, 1], feet, slope)


def _pulses(rng: np.random.Generator, density: float) -> np.ndarray:
    """The footprints that a pulse falls on. Scan lines are often farther apart than the pulses along them."""
    step = 4 ** (rng.random() * np.array([0.5, -0.5])) / np.sqrt(density) / _FOOTPRINT
    across, along = np.meshgrid(np.arange(0, _GRID, step[0]), np.arange(0, _GRID, step[1]))
    place = np.stack([across, along + rng.uniform(0, step[1], across.shape[1])])
    place += rng.normal(0, 0.6 * rng.random() ** 2, place.shape) * step[:, None, None]
    live = np.zeros((_GRID, _GRID), bool)
    live[tuple(place.astype(int) % _GRID)] = True
    return live.ravel()


def _strip(rng: np.random.Generator, xyz: np.ndarray, pulses: float, blind: float, pass_on: float) -> np.ndarray:
    """The specks that one pass sees, of specks sorted downwards. A pulse is `blind` for some metres after a return."""
    turn = rng.uniform(0, np.pi)
    plan = xyz[:, :2] + xyz[:, 2:] * rng.normal(0, 0.13, 2)
    cell = (
        np.floor(plan @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]] / _FOOTPRINT).astype(int) % _GRID
    )
    footprint, live = cell[:, 0] * _GRID + cell[:, 1], _pulses(rng, pulses)
    ahead = np.flatnonzero(live[footprint] & (rng.random(len(xyz)) < 1.5 * _SPECK / _FOOTPRINT**2))
    seen = []
    for _ in range(4):
        lit, first = np.unique(footprint[ahead], return_index=True)
        seen.append(ahead[first])
        limit = np.full(len(live), -np.inf)
        limit[lit] = np.where(rng.random(len(lit)) < pass_on, xyz[seen[-1], 2] - blind, -np.inf)
        ahead = ahead[xyz[ahead, 2] < limit[footprint[ahead]]]
    return np.concatenate(seen)


def fly(seed: int, flights: int = 1) -> Iterator[Flight]:
    """The returns from the plants of one random stand, each time by another scanner, at 2 to 80 pulses/m²."""
    rng = np.random.default_rng(seed)
    stand = _grow(rng)
    inside = np.flatnonzero((np.abs(stand.xyz[:, :2] - SIDE / 2) < SIDE / 2).all(axis=1))
    inside = inside[np.argsort(-stand.xyz[inside, 2])]
    specks = stand.xyz[inside]
    for _ in range(flights):
        density, blind, pass_on = 2 * 40 ** (rng.random() ** 1.6), rng.uniform(0.7, 3), rng.uniform(0.25, 0.8)
        strips = int(density / 12) + rng.integers(1, 3)
        seen = inside[np.concatenate([_strip(rng, specks, density / strips, blind, pass_on) for _ in range(strips)])]
        yield replace(stand, xyz=stand.xyz[seen] + rng.normal(0, 0.07, (len(seen), 3)), tree=stand.tree[seen])
