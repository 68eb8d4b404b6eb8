"""How far apart two skeletons are (Fan et al. 2023, 2.6.1)."""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.neighbours import PointIndex
from arboris.wood.distance import nearest_frustum
from arboris.wood.model import WoodModel


def skeleton_distances(model: WoodModel, reference: WoodModel) -> dict[str, float]:
    """Equations 23 to 28, in metres, for two models in the same coordinates."""
    there, back = _to_nodes(model, reference), _to_nodes(reference, model)
    no_radius = np.zeros(len(reference.parent))
    to_edges = nearest_frustum(model.position, reference.start, reference.position, no_radius, no_radius, False)[0]
    return {
        "to_reference_m": float(there.max()),
        "from_reference_m": float(back.max()),
        "hausdorff_m": float(max(there.max(), back.max())),
        "mean_hausdorff_m": float(np.r_[there, back].mean(dtype=float)),
        "point_to_edge_m": float(to_edges.mean()),
    }


def _to_nodes(start: WoodModel, end: WoodModel) -> Floats:
    return PointIndex(end.position).nearest(start.position, 1)[0][:, 0]
