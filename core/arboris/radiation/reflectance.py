"""Monte Carlo reflectance of an endless canopy under the direct sun (Côté et al. 2009, 4.1).

Photons are followed from the sun through every order of scattering. Each collision also sends a ray towards each
viewer and, if that is free, adds what it scatters that way, so that a view is an exact direction and not a bin.
"""

import math
from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.radiation.canopy import Canopy
from arboris.rays.bodies import LEAF, MATERIAL, SOIL, WOOD
from arboris.rays.directions import even_cap, even_square, lambertian
from arboris.work import Work

#: A batch is traced at once; its groups are independent runs, whose spread gives the standard error.
_GROUPS, _GROUP = 16, 512
_FIRST_BATCHES, _MOST_BATCHES = 2, 20_000
#: A photon with less weight than this plays Russian roulette, which ends its path without a bias.
_LEAST_WEIGHT = 0.01
#: Rays towards the viewers that are cast at once, which bounds the memory.
_SHADOW_RAYS = 1 << 17
#: The columns of a tally: the three materials, then the light that escapes upwards, then the views.
_ESCAPED, _FIRST_VIEW = 3, 4


@dataclass(frozen=True)
class Optics:
    leaf_reflectance: float
    leaf_transmittance: float
    wood_reflectance: float
    soil_reflectance: float

    def by_material(self) -> tuple[Floats, Floats]:
        """Reflectance and transmittance."""
        reflected, transmitted = np.zeros(3), np.zeros(3)
        reflected[[SOIL, WOOD, LEAF]] = self.soil_reflectance, self.wood_reflectance, self.leaf_reflectance
        transmitted[LEAF] = self.leaf_transmittance
        return reflected, transmitted


@dataclass(frozen=True)
class Reflectance:
    #: For each view.
    brf: Floats
    brf_se: Floats
    #: Shares of the incoming light: what leaves upwards, and what soil, wood and leaves absorb.
    albedo: float
    albedo_se: float
    absorbed: Floats
    photons: int

    @property
    def precision(self) -> float:
        """The root mean square of the views' relative standard errors."""
        return float(np.sqrt(np.mean((self.brf_se / np.maximum(self.brf, 1e-300)) ** 2)))


@dataclass(frozen=True)
class _Collisions:
    place: Floats
    #: On the side that the photon came from.
    normal: Floats
    reflected: Floats
    transmitted: Floats
    group: Ints


def hemisphere_views() -> tuple[Floats, Floats]:
    """Zenith angles and azimuths of the paper's 250 even views. Beyond 85° the noise has no bound."""
    return even_cap(250, 85)


def reflectance(
    canopy: Canopy, optics: Optics, sun: Floats, views: Floats, precision: float, seed: int, work: Work
) -> Reflectance:
    """Trace photons until `Reflectance.precision` is met. `sun` and `views` are unit vectors that point upwards."""
    tallies: list[Floats] = []
    wanted = _FIRST_BATCHES
    while True:
        tallies += work.map(
            lambda batch: _tally(canopy, optics, sun, views, np.random.default_rng([seed, batch])),
            range(len(tallies), wanted),
            "Tracing photons" if tallies else "Tracing the first photons",
        )
        groups = np.vstack(tallies)
        mean, error = groups.mean(axis=0), groups.std(axis=0, ddof=1) / np.sqrt(len(groups))
        result = Reflectance(
            brf=mean[_FIRST_VIEW:],
            brf_se=error[_FIRST_VIEW:],
            albedo=float(mean[_ESCAPED]),
            albedo_se=float(error[_ESCAPED]),
            absorbed=mean[:_ESCAPED],
            photons=len(groups) * _GROUP,
        )
        if result.precision <= precision or wanted == _MOST_BATCHES:
            return result
        wanted = min(math.ceil(wanted * (result.precision / precision) ** 2), _MOST_BATCHES)


def _tally(canopy: Canopy, optics: Optics, sun: Floats, views: Floats, rng: np.random.Generator) -> Floats:
    """For each group: the shares that the three materials absorb, the albedo, and each view's BRF."""
    budget, collisions = _follow(canopy, optics, sun, rng)
    # A ray that would add less than a typical collision does is not worth its cost.
    least = float(optics.by_material()[0].max() or optics.leaf_transmittance or 1)
    return np.hstack([budget, _seen(canopy, collisions, views, least, rng)]) / _GROUP


def _follow(canopy: Canopy, optics: Optics, sun: Floats, rng: np.random.Generator) -> tuple[Floats, _Collisions]:
    reflects, transmits = optics.by_material()
    low, high = canopy.tile[:2], canopy.tile[2:]
    starts = np.vstack([low + (high - low) * even_square(_GROUP, rng.random(2)) for _ in range(_GROUPS)])
    rays = np.column_stack([starts, np.full(len(starts), canopy.top), np.tile(-sun, (len(starts), 1))])
    weight, group = np.ones(len(rays)), np.arange(len(rays)) // _GROUP
    budget, found = np.zeros((_GROUPS, _FIRST_VIEW)), []
    while len(rays):
        hits = canopy.cast(rays)
        met = np.isfinite(hits.distance)
        np.add.at(budget[:, _ESCAPED], group[~met], weight[~met])
        rays, weight, group, material = rays[met], weight[met], group[met], hits.labels[met, MATERIAL]
        place, normal = rays[:, :3] + hits.distance[met, None] * rays[:, 3:], hits.normal[met]
        normal[(normal * rays[:, 3:]).sum(axis=1) > 0] *= -1
        reflected, transmitted = weight * reflects[material], weight * transmits[material]
        np.add.at(budget, (group, material), weight - reflected - transmitted)
        found.append((place, normal, reflected, transmitted, group))
        weight = reflected + transmitted
        side = np.where(rng.random(len(weight)) * weight < reflected, 1.0, -1.0)[:, None] * normal
        alive = rng.random(len(weight)) * _LEAST_WEIGHT < weight
        rays = np.hstack([place + canopy.clearance * side, lambertian(side, rng)])[alive]
        weight, group = np.maximum(weight[alive], _LEAST_WEIGHT), group[alive]
    return budget, _Collisions(*map(np.concatenate, zip(*found, strict=True)))


def _seen(canopy: Canopy, collisions: _Collisions, views: Floats, least: float, rng: np.random.Generator) -> Floats:
    """What each group's collisions send to each view. Contributions below `least` play Russian roulette."""
    chance = np.minimum((collisions.reflected + collisions.transmitted) / least * 4, 1)
    chosen = np.flatnonzero(rng.random(len(chance)) < chance)
    # Rays from one neighbourhood meet the same leaves, which then stay in the processor's cache.
    chosen = chosen[np.lexsort((collisions.place[chosen] // (canopy.top / 16)).T)]
    total = np.zeros(_GROUPS * len(views))
    for part in np.array_split(chosen, len(chosen) * len(views) // _SHADOW_RAYS + 1):
        cosine = views @ collisions.normal[part].T
        sent = cosine * np.where(cosine > 0, collisions.reflected[part], -collisions.transmitted[part])
        sent /= views[:, 2:] * chance[part]
        view, source = np.nonzero(rng.random(sent.shape) * least < sent)
        sent, side = np.maximum(sent[view, source], least), np.sign(cosine[view, source])[:, None]
        source = part[source]
        lift = canopy.clearance * side * collisions.normal.take(source, axis=0)
        origin = collisions.place.take(source, axis=0) + lift
        free = ~canopy.body.blocks(np.hstack([origin, views.take(view, axis=0)]))
        total += np.bincount(collisions.group[source] * len(views) + view, sent * free, len(total))
    return total.reshape(_GROUPS, -1)
