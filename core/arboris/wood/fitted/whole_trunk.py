"""Fitting a sparsely scanned trunk as a whole.

A drone or a thinned handheld scan leaves a few dozen noisy points on a metre of stem, often on one side of it. A
section that is fitted to them alone can be a third too wide. But a stem is nearly straight and tapers slowly, and other
heights are seen from other sides. So all sections are fitted together here, as nodes on one smooth stem, and each point
counts by the chance that it is bark and not a twig (expectation maximisation).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arboris.arrays import Floats, Ints
from arboris.geometry.angles import unit
from arboris.geometry.cylinders import COVERAGE, RADIUS, RADIUS_SE, SCATTER, SUPPORT, across
from arboris.wood.fitted.evidence import wall_evidence
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.sections import AXIS, CENTRE, EVIDENCE, OUTLINE_SD, SECTION_FIELDS

#: The lowest node, and the step from each to the next, in metres along the stem.
_LOWEST, _STEP = 0.3, 1.0
#: Lower points, in metres, may be the ground's.
_LITTER = 0.1
#: In a step, a stem departs from a straight line by about this many metres, and from a paraboloid by this share of its
#: radius. The butt swell adds the last share at the ground, and fades over about as many metres as `_BUTT` says.
_BEND_SD, _TAPER_SD, _SWELL_SD, _BUTT = 0.025, 0.035, 0.15, 0.7
#: Points up to this many metres outside the wall are bark or clutter. Inside it, clutter is rarer by this factor.
_REACH, _INSIDE = 0.2, 0.25
#: The points of one sector of a node come from one pass of the scanner, and count for no more than this many.
_SECTORS, _INDEPENDENT = 12, 4
#: Scans as sparse as these are taken from afar or on the move, and scatter by at least this many metres.
_LEAST_SCATTER = 0.015
#: No hollow shows in a stem whose radius is less than this many times the scatter. Such a stem is believed where it
#: stands in clear air, with about this share of the points near it being clutter.
_HOLLOW, _CLEAR_AIR = 4, 0.01
#: A node must add this much evidence to lengthen the stem, which is given up after so many that do not.
_CHANCE_EVIDENCE, _PATIENCE = 1.0, 5
#: Three nodes show a bend, and three points a circle.
_FEWEST = 3
_ITERATIONS = 5

#: A place across the stem is a complex number.
Places = NDArray[np.complex128]


@dataclass(frozen=True)
class _Stem:
    """In a frame whose z runs from the foot along the stem."""

    z: Floats
    centre: Places
    radius: Floats
    scatter: float
    #: The z of the tree's top.
    length: float

    def with_node(self, upwards: bool) -> "_Stem":
        """One node longer, straight on."""
        end, before = (-1, -3) if upwards else (0, 2)
        z = self.z[end] + (_STEP if upwards else -_STEP)
        centre = 1.5 * self.centre[end] - 0.5 * self.centre[before]
        radius = self.radius[end] * np.sqrt((self.length - z) / (self.length - self.z[end]))
        at = len(self.z) if upwards else 0
        return replace(
            self,
            z=np.insert(self.z, at, z),
            centre=np.insert(self.centre, at, centre),
            radius=np.insert(self.radius, at, radius),
        )


class _Points:
    """The points about a stem, and where each lies on it."""

    def __init__(self, stem: _Stem, xyz: Floats) -> None:
        at = (xyz[:, 2] - stem.z[0]) / _STEP
        beside = (at > -0.5) & (xyz[:, 2] > _LITTER) & (at < len(stem.z) - 0.5)
        apart = np.abs(xyz[:, 0] + 1j * xyz[:, 1] - np.interp(xyz[:, 2], stem.z, stem.centre))
        near = beside & (apart < stem.radius.max() + 2 * _REACH)
        self.xyz, at = xyz[near], at[near]
        self.node: Ints = np.rint(at).astype(np.int64)
        self._below = np.minimum(at.astype(np.int64), len(stem.z) - 2)
        #: What each node adds to the stem's centre and radius at each point.
        self.blend = np.zeros((len(at), len(stem.z)))
        self.blend[np.arange(len(at)), self._below] = 1 - (at - self._below)
        self.blend[np.arange(len(at)), self._below + 1] = at - self._below
        self.measure(stem)

    def measure(self, stem: _Stem) -> None:
        offset = self.xyz[:, 0] + 1j * self.xyz[:, 1] - self.blend @ stem.centre
        slope = np.diff(stem.centre)[self._below] / _STEP
        along = (offset * slope.conj()).real ** 2 / (1 + np.abs(slope) ** 2)
        distance = np.sqrt(np.abs(offset) ** 2 - along) + 1e-9
        self.radius, self.outwards = self.blend @ stem.radius, offset / distance
        #: How far each point lies outside the wall, and the density of bark's points at that distance.
        self.off = distance - self.radius
        self.as_bark = np.exp(-0.5 * (self.off / stem.scatter) ** 2) / (stem.scatter * np.sqrt(2 * np.pi))
        self.within = 1.0 * (self.off < _REACH)
        self.sector = self.node * _SECTORS + (np.angle(offset) // (2 * np.pi / _SECTORS)).astype(np.int64) % _SECTORS

    def by_node(self, values: Floats) -> Floats:
        return np.bincount(self.node, values, self.blend.shape[1]).astype(float)

    def beside(self, values: Floats) -> Floats:
        """For each point, the sum over the others in its own sector and in those that touch it."""
        sums = np.bincount(self.sector, values, self.blend.shape[1] * _SECTORS).reshape(-1, _SECTORS)
        sums = np.pad(sums + np.roll(sums, 1, axis=1) + np.roll(sums, -1, axis=1), ((1, 1), (0, 0)))
        return (sums[:-2] + sums[1:-1] + sums[2:]).ravel()[self.sector] - values

    def independent(self, weight: Floats) -> Floats:
        """The weights, less where many points share a sector."""
        return weight / (1 + np.bincount(self.sector, weight)[self.sector] / _INDEPENDENT)


def fit_whole_trunk(chain: Floats, sample: Sample, foot: Floats) -> Floats:
    """The chain fitted anew, down to the foot and up as far as the points bear it out, which may be nowhere."""
    up = unit(chain[-1, CENTRE] - chain[0, CENTRE])
    frame = np.r_[across(*up), up].reshape(3, 3)
    xyz, centres = (sample.xyz - foot) @ frame.T, (chain[:, CENTRE] - foot) @ frame.T
    length, level = float(xyz[:, 2].max()), np.maximum.accumulate(centres[:, 2])
    heights = np.arange(_LOWEST, length - _STEP / 2, _STEP)
    if len(heights) < _FEWEST:
        return chain
    first, last = (int(np.abs(heights - z).argmin()) for z in (level[0], level[-1]))
    first = max(min(first, last + 1 - _FEWEST), 0)
    z = heights[first : max(last + 1, _FEWEST)]
    centre, radius = np.interp(z, level, centres[:, 0] + 1j * centres[:, 1]), np.interp(z, level, chain[:, RADIUS])
    sections = _grow(_Stem(z, centre, radius, float(np.median(chain[:, SCATTER])), length), xyz, heights)
    # A bole that forks low has room for few nodes. They bear out the chain's shorter sections, but cannot replace them.
    if len(sections) < _FEWEST and sections[:, EVIDENCE].sum() > max(chain[:, EVIDENCE].sum() / 2, 0):
        return chain
    sections[:, OUTLINE_SD] = np.median(chain[:, OUTLINE_SD])
    sections[:, RADIUS] -= sections[:, SCATTER] ** 2 / (2 * sections[:, RADIUS])  # Noise pushes a wall out.
    sections[:, CENTRE], sections[:, AXIS] = sections[:, CENTRE] @ frame + foot, sections[:, AXIS] @ frame
    return sections


def _grow(stem: _Stem, xyz: Floats, heights: Floats) -> Floats:
    """Fit, add a node at each end, and fit again. Returns the sections up to where the evidence was greatest."""
    while True:
        stem, sections = _fit(stem, _Points(stem, xyz))
        end = int(np.cumsum(sections[:, EVIDENCE] - _CHANCE_EVIDENCE).argmax()) + 1
        goes_up = stem.z[-1] + _STEP / 2 < heights[-1] and len(sections) - end < _PATIENCE
        goes_down = stem.z[0] - _STEP / 2 > heights[0]
        if not (goes_up or goes_down):
            break
        stem = stem.with_node(upwards=True) if goes_up else stem
        stem = stem.with_node(upwards=False) if goes_down else stem
    # A node's radius rests on its neighbours' points too.
    evidence = np.pad(sections[:, EVIDENCE], 1, "edge")
    sections[:, EVIDENCE] = (evidence[:-2] + evidence[1:-1] + evidence[2:]) / 3
    sections = sections[:end]
    return sections[(sections[:, SUPPORT] >= _FEWEST) & (sections[:, EVIDENCE] > 0)]


def _fit(stem: _Stem, points: _Points) -> tuple[_Stem, Floats]:
    """Gauss-Newton steps in each node's centre and the logarithm of its radius. Also returns the nodes as sections."""
    share = np.full(len(points.off), 0.5)
    for _ in range(_ITERATIONS):
        as_clutter = (1 - share) / _REACH * np.where(points.off > 0, 1, _INSIDE)
        is_bark = points.within * share * points.as_bark / (share * points.as_bark + as_clutter)
        # A point is as likely to be bark as its neighbours are, so a twig on the unseen side does not widen the stem.
        share = (points.beside(is_bark) + 0.5) / (points.beside(points.within) + 1)
        weight = points.independent(is_bark)
        scatter = max(float(np.sqrt(weight @ points.off**2 / max(weight.sum() - len(stem.z), 1))), _LEAST_SCATTER)
        effects = (points.outwards.real, points.outwards.imag, points.radius)
        pull = np.hstack([points.blend * effect[:, None] for effect in effects])
        normal, gradient = _usual_shape(stem)
        normal += pull.T @ (pull * weight[:, None]) / scatter**2
        gradient += pull.T @ (weight * points.off) / scatter**2
        x, y, swelling = np.linalg.solve(normal, gradient).reshape(3, -1)
        radius = stem.radius * np.exp(swelling.clip(-0.3, 0.3))
        stem = replace(stem, centre=stem.centre + x + 1j * y, radius=radius, scatter=scatter)
        points.measure(stem)
    radius_se = stem.radius * np.sqrt(np.diag(np.linalg.inv(normal)).reshape(3, -1)[2])
    return stem, _sections(stem, points, is_bark, radius_se)


def _usual_shape(stem: _Stem) -> tuple[Floats, Floats]:
    """The normal equations that hold a stem straight and tapering. They give way at a kink or a fork."""
    count = len(stem.z)
    bend, narrowing = np.diff(np.eye(count), 2, axis=0), np.diff(np.eye(count), axis=0)
    paraboloid = np.diff(np.log(stem.length - stem.z)) / 2
    bent, tapered = bend @ stem.centre, narrowing @ np.log(stem.radius) - paraboloid
    taper_variance = _TAPER_SD**2 + (paraboloid / 2) ** 2 + (_SWELL_SD * np.exp(-stem.z[:-1] / _BUTT)) ** 2
    bend_variance = _BEND_SD**2 + np.abs(bent) ** 2 / 4
    rules = (
        (bend, bent.real, bend_variance),
        (bend, bent.imag, bend_variance),
        (narrowing, tapered, taper_variance + tapered**2 / 4),
    )
    # The ones on the diagonal keep a stem without any point in its place.
    normal, gradient = np.eye(3 * count), np.zeros(3 * count)
    for part, (rule, departure, variance) in enumerate(rules):
        block = slice(part * count, (part + 1) * count)
        normal[block, block] += rule.T @ (rule / variance[:, None])
        gradient[block] -= rule.T @ (departure / variance)
    return normal, gradient


def _sections(stem: _Stem, points: _Points, is_bark: Floats, radius_se: Floats) -> Floats:
    sections, slope = np.zeros((len(stem.z), SECTION_FIELDS)), np.gradient(stem.centre, _STEP)
    sections[:, CENTRE] = np.c_[stem.centre.real, stem.centre.imag, stem.z]
    sections[:, AXIS] = unit(np.c_[slope.real, slope.imag, np.ones(len(slope))])
    sections[:, RADIUS], sections[:, SCATTER], sections[:, RADIUS_SE] = stem.radius, stem.scatter, radius_se
    sections[:, SUPPORT] = points.by_node(is_bark)
    seen = np.bincount(points.sector, is_bark, len(sections) * _SECTORS) > 0.5
    sections[:, COVERAGE] = seen.reshape(-1, _SECTORS).mean(axis=1)
    hollow = [wall_evidence(points.xyz[points.node == node], section, _STEP) for node, section in enumerate(sections)]
    # Against points that are spread evenly from the axis outwards, as those of twigs are.
    odds = (1 - _CLEAR_AIR) * points.as_bark * (_REACH + points.radius) + _CLEAR_AIR
    in_clear_air = points.by_node(points.independent(points.within) * np.log(odds))
    sections[:, EVIDENCE] = np.maximum(hollow, np.where(stem.radius < _HOLLOW * stem.scatter, in_clear_air, -np.inf))
    return sections
