"""The default wood method: cylinders wherever the points support one, taper and the pipe model elsewhere."""

from dataclasses import replace

import numpy as np

from arboris.arrays import Floats
from arboris.errors import TreeError
from arboris.geometry.cylinders import RADIUS
from arboris.options.wood import FittedOptions
from arboris.wood.fitted.joints import prune, seat_branches, smooth
from arboris.wood.fitted.limbs import SLENDERNESS, add_limbs, add_tube, hidden_stretch, thinnest_limb
from arboris.wood.fitted.radii import assign_radii
from arboris.wood.fitted.routes import find_routes, weave
from arboris.wood.fitted.sample import Sample, thin
from arboris.wood.fitted.skeleton import FittedSkeleton
from arboris.wood.fitted.strands import add_strands
from arboris.wood.fitted.trunk import find_trunk, ground_contact
from arboris.wood.fitted.tubes import CENTRE
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan


def model_fitted(scan: TreeScan, options: FittedOptions) -> WoodModel:
    """Follow the trunk and the limbs with cylinder fits, trace the rest along shortest paths, and assign radii."""
    sample = thin(scan)
    skeleton = _build_skeleton(sample, scan.foot)
    if len(skeleton) < 3:
        raise TreeError("the points form no stem or branch")
    section = skeleton.section.copy()
    section[:, RADIUS] = np.maximum(section[:, RADIUS] - options.diameter_bias_cm / 200, 1e-4)
    return assign_radii(replace(skeleton, section=section), options.twig_diameter_mm / 2000, sample.spacing)


def _build_skeleton(sample: Sample, foot: Floats) -> FittedSkeleton:
    trunk, free = find_trunk(sample, foot), np.ones(len(sample.xyz), bool)
    if trunk is None:
        skeleton = FittedSkeleton.at_foot(foot, sample.spacing)
    else:
        skeleton = FittedSkeleton.at_foot(ground_contact(trunk, foot[2]), 1.2 * trunk[0, RADIUS])
        skeleton = add_tube(skeleton, sample, free, 0, trunk, hidden_stretch(skeleton.position[0], trunk[0, CENTRE]))
    web = weave(sample, free)
    if web is None:
        return skeleton
    guides = add_strands(skeleton, web, find_routes(web, skeleton), SLENDERNESS * thinnest_limb(sample))
    skeleton = add_limbs(skeleton, guides, sample, free)
    whole = add_strands(skeleton, web, find_routes(web, skeleton))
    return smooth(seat_branches(prune(whole, len(skeleton), sample.spacing)))
