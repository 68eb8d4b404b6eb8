"""The default wood method: cylinders wherever the points support one, taper and the pipe model elsewhere."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from arboris.arrays import Floats
from arboris.errors import TreeError
from arboris.flags import worded
from arboris.geometry.cylinders import RADIUS
from arboris.options.wood import FittedOptions
from arboris.wood.check import check_wood, with_faults
from arboris.wood.fitted.buttresses import Buttress, find_buttress
from arboris.wood.fitted.fixtures import Fixture, down_to_ground, find_fixture
from arboris.wood.fitted.joints import limit_twigs, prune, seat_branches, smooth
from arboris.wood.fitted.limbs import SLENDERNESS, add_chain, add_limbs, hidden_stretch, thinnest_limb
from arboris.wood.fitted.palms import without_fronds
from arboris.wood.fitted.radii import assign_radii
from arboris.wood.fitted.registration import OUT_OF_REGISTER, in_register
from arboris.wood.fitted.routes import find_routes, weave
from arboris.wood.fitted.sample import Sample, thin
from arboris.wood.fitted.sections import CENTRE
from arboris.wood.fitted.skeleton import FittedSkeleton
from arboris.wood.fitted.strands import add_strands
from arboris.wood.fitted.sway import without_sway
from arboris.wood.fitted.trunk import MANY_SECTIONS, find_trunks, ground_contact
from arboris.wood.model import RadiusSource, WoodModel
from arboris.wood.scan import TreeScan

#: Each trunk that is tried costs a whole model.
_MOST_TRUNKS = 3


def model_fitted(scan: TreeScan, options: FittedOptions) -> WoodModel:
    """Follow the trunk and the limbs with cylinder fits, trace the rest along shortest paths, and assign radii.

    A stake or a shelter that passes for the trunk is taken away, and the rest is modelled anew.
    """
    sample = thin(scan)
    found = find_trunks(sample, scan.foot)[:_MOST_TRUNKS]
    if fixture := next(filter(None, (find_fixture(chain, sample, scan.foot[2]) for chain in found)), None):
        own = ~fixture.holds(scan.xyz)
        foot = fixture.top if fixture.is_shelter else scan.foot
        with suppress(TreeError):
            wood = model_fitted(TreeScan(scan.xyz[own], scan.is_wood[own], foot), options)
            if fixture.is_shelter:
                return down_to_ground(wood, fixture, scan.foot[2])
            # Without another stem beside it, the column is the tree's own, and what is above it lies in a shadow.
            fitted = wood.position[(wood.order == 0) & (wood.radius_source == RadiusSource.FITTED), 2]
            if len(fitted) and (wood.bole_start or fitted.min() < fixture.top[2] < fitted.max()):
                return wood
    return without_fronds(_likeliest_model(found, sample, scan, options), scan)


def _likeliest_model(found: list[Floats], sample: Sample, scan: TreeScan, options: FittedOptions) -> WoodModel:
    """Where the points refute a model, the next likeliest trunk is tried. If all fail, the first stands, flagged."""
    trunks: list[Floats | None] = [*found]
    # A stem without any fit is a guess. It may take the place of a few sections, but not of a long chain.
    if all(trunk is not None and len(trunk) < MANY_SECTIONS for trunk in trunks):
        trunks.append(None)
    models = []
    for trunk in trunks:
        wood = _model_from(trunk, sample, scan.foot, options)
        faults = check_wood(wood, scan)
        models.append(with_faults(wood, faults))
        if not any(fault.refutes for fault in faults):
            return models[-1]
    return models[0]


def _model_from(trunk: Floats | None, sample: Sample, foot: Floats, options: FittedOptions) -> WoodModel:
    twig = options.twig_diameter_mm / 2000
    buttress, shift = None, 0.0
    if trunk is not None:
        # Two circles can be laid through any few noisy points.
        trunk, shift = (trunk, 0.0) if sample.is_sparse else in_register(trunk, sample)
        buttress = None if shift else find_buttress(trunk, sample, foot[2])
    skeleton = _build_skeleton(trunk, buttress, sample, foot, twig)
    if len(skeleton) < 3:
        raise TreeError("the points form no stem or branch")
    section = skeleton.section.copy()
    section[skeleton.is_fitted] = without_sway(section[skeleton.is_fitted], foot[2])
    section[:, RADIUS] = np.maximum(section[:, RADIUS] - options.diameter_bias_cm / 200, 1e-4)
    wood = replace(assign_radii(replace(skeleton, section=section), twig, sample.spacing), is_sparse=sample.is_sparse)
    if shift:
        wood = replace(wood, flags=(worded(OUT_OF_REGISTER, cm=100 * shift),))
    return buttress.shaped(wood, options.diameter_bias_cm / 200) if buttress else wood


def _build_skeleton(
    trunk: Floats | None, buttress: Buttress | None, sample: Sample, foot: Floats, twig: float
) -> FittedSkeleton:
    free = np.ones(len(sample.xyz), bool)
    if trunk is None:
        skeleton = FittedSkeleton.at_foot(foot, sample.spacing)
    else:
        if buttress:
            trunk, free[buttress.points] = buttress.trunk, False
        skeleton = FittedSkeleton.at_foot(ground_contact(trunk, foot[2]), 1.2 * trunk[0, RADIUS])
        skeleton = add_chain(skeleton, sample, free, 0, trunk, hidden_stretch(skeleton.position[0], trunk[0, CENTRE]))
    web = weave(sample, free)
    if web is None:
        return skeleton
    stakes: list[Fixture] = []
    # Where a sparse scan does not show even the trunk, what passes for a limb is a ring through foliage.
    if trunk is not None or not sample.is_sparse:
        guides = add_strands(skeleton, web, find_routes(web, skeleton), SLENDERNESS * thinnest_limb(sample))
        skeleton, stakes = add_limbs(skeleton, guides, sample, free)
    if stakes and (web := weave(sample, free & ~np.any([stake.holds(sample.xyz) for stake in stakes], axis=0))) is None:
        return skeleton
    whole = prune(add_strands(skeleton, web, find_routes(web, skeleton)), len(skeleton), sample.spacing)
    if trunk is not None:
        # By the pipe model, the cross-sections of all twigs add up to no more than that of the lower stem.
        whole = limit_twigs(whole, len(skeleton), int((np.median(trunk[:MANY_SECTIONS, RADIUS]) / twig) ** 2))
    return smooth(seat_branches(whole))
