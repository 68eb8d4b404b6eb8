import json
from dataclasses import replace

import numpy as np
import pytest
from pyproj import CRS

import arboris
from arboris.clouds.frame import Frame
from known_models import UTM, forked_wood, write_package


def test_distances_by_hand(tmp_path):
    # The tip of the twig, at (1, 1, 2) in the reference, is moved to 0.3 m above the twig's 0.6 m mark.
    position = forked_wood().position.copy()
    position[3] = 1, 0.6, 2.3
    ours = write_package(tmp_path / "a.gpkg", [forked_wood((50, 0, 0)), replace(forked_wood(), position=position)])
    reference = write_package(tmp_path / "b.gpkg", [forked_wood(), None, forked_wood((9, 9, 0))])
    result = arboris.skeletons(ours, reference)
    assert result.pairs == [
        pytest.approx(
            {
                "tree_id": 2,
                "reference_id": 1,
                "to_reference_m": 0.5,
                "from_reference_m": 0.5,
                "hausdorff_m": 0.5,
                "mean_hausdorff_m": 1 / 12,
                "point_to_edge_m": 0.3 / 6,
            },
            abs=1e-5,
        )
    ]
    assert json.loads(result.summary().to_json())["unpaired"] == [1]


def test_the_one_way_distances_differ_when_a_branch_is_missing(tmp_path):
    whole = forked_wood()
    fields = {name: getattr(whole, name)[:5] for name in ("position", "parent", "radius", "radius_source", "continues")}
    ours = write_package(tmp_path / "a.gpkg", [replace(whole, **fields)])
    (pair,) = arboris.skeletons(ours, write_package(tmp_path / "b.gpkg", [whole])).pairs
    assert (pair["to_reference_m"], pair["from_reference_m"], pair["hausdorff_m"]) == pytest.approx((0, 1, 1))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (Frame(UTM + np.array([5, 0, 0])), "within 1 m"),
        (Frame(UTM, CRS.from_epsg(32632).to_wkt()), "coordinate systems"),
    ],
)
def test_other_trees_are_refused(tmp_path, frame, cause):
    ours, other = write_package(tmp_path / "a.gpkg", [forked_wood()]), tmp_path / "b.gpkg"
    with pytest.raises(arboris.InputError, match=cause):
        arboris.skeletons(ours, write_package(other, [forked_wood()], frame))
