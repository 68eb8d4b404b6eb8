"""The compiled searches, against scipy and brute force."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import ConvexHull, KDTree

from arboris.geometry.balls import points_in_ball, points_in_drum
from arboris.geometry.graphs import bridge_gaps, components, neighbour_links, shortest_paths
from arboris.geometry.hulls import outer_plan
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.geometry.sorting import sort_keys
from arboris.geometry.voxels import voxelize
from arboris.work import Work


@pytest.fixture(params=range(3))
def xyz(request):
    rng = np.random.default_rng(request.param)
    return rng.normal(size=(900, 3)) * [0.3, 0.1, 0.5] + 4 * rng.integers(0, 2, (900, 3))


def test_nearest_neighbours(xyz):
    distance, index = PointIndex(xyz).neighbours(6)
    true_distance, true_index = KDTree(xyz).query(xyz, 7)
    assert np.array_equal(index, true_index[:, 1:])
    assert distance == pytest.approx(true_distance[:, 1:], rel=1e-6)


@pytest.mark.parametrize("count", [0, 1, 2, 15, 16, 17, 33, 400])
def test_neighbours_among_few_tied_and_repeated_points(count):
    xyz = np.random.default_rng(count).integers(0, 3, (count, 3)).astype(float)
    apart = np.linalg.norm(xyz[:, None] - xyz, axis=2) + np.diag(np.full(count, np.inf))
    distance, index = PointIndex(xyz).neighbours(20)
    true = np.sort(np.c_[apart, np.full((count, 20), np.inf)], axis=1)[:, :20]
    assert distance == pytest.approx(true, rel=1e-6)
    for point, row in enumerate(index):
        found = row[row >= 0]
        assert len(set(found)) == len(found) == min(count - 1, 20)
        assert apart[point, found] == pytest.approx(true[point, : len(found)])


def test_workers_share_a_search_without_changing_it():
    xyz = np.random.default_rng(0).random((60_000, 3))
    index = PointIndex(xyz)
    assert np.array_equal(index.neighbours(4, work=Work(2))[1], index.nearest(xyz, 5, work=Work(2))[1][:, 1:])


def test_local_shape_has_the_eigenvalues_of_the_covariance(xyz):
    near = PointIndex(xyz).neighbours(8)[1]
    true = np.linalg.eigvalsh([np.cov(xyz[row].T, bias=True) for row in near])[:, ::-1]
    assert local_shape(xyz, near).variance == pytest.approx(true, rel=1e-9)


def test_voxels_of_points_that_span_the_earth():
    xyz = np.array([[0, 0, 0], [4e6, 4e6, 4e5], [0.1, 0, 0], [4e6, 0, 0]])
    assert voxelize(xyz, 1.0).of_point.tolist() == [0, 2, 0, 1]


def test_neighbours_out_of_reach_are_marked():
    distance, index = PointIndex(np.array([[0.0, 0, 0], [0, 0, 1], [0, 0, 9]])).neighbours(2, reach=2)
    assert index.tolist() == [[1, -1], [0, -1], [-1, -1]]
    assert np.isinf(distance[index < 0]).all()


def test_points_in_a_ball(xyz):
    found = np.empty(len(xyz), np.int64)
    count = points_in_ball(PointIndex(xyz).tree, *xyz[0], 0.6, found)
    assert sorted(found[:count]) == sorted(KDTree(xyz).query_ball_point(xyz[0], 0.6))


@pytest.mark.parametrize(("radius", "half_length"), [(0.8, 0.05), (0.1, 2.0), (99.0, 99.0)])
def test_points_in_a_drum(xyz, radius, half_length):
    found, axis = np.empty(len(xyz), np.int64), np.array([2, -3, 6]) / 7
    count = points_in_drum(PointIndex(xyz).tree, xyz[0], axis, radius, half_length, found)
    along, aside = (xyz - xyz[0]) @ axis, np.linalg.norm(np.cross(xyz - xyz[0], axis), axis=1)
    assert sorted(found[:count]) == np.flatnonzero((np.abs(along) <= half_length) & (aside <= radius)).tolist()


@pytest.mark.parametrize("values", [2, 5, 1000])
def test_each_node_is_halved_along_its_longest_side_however_many_points_tie(values):
    xyz = np.random.default_rng(values).integers(0, values, (700, 3)).astype(float)
    points, order, span, box = PointIndex(xyz).tree
    assert sorted(order) == list(range(len(xyz))) and (points[:, :3] == xyz[order]).all()
    for node in range(len(span) // 2):
        axis = np.argmax(box[node, 3:] - box[node, :3])
        assert box[2 * node + 1, 3 + axis] <= box[2 * node + 2, axis]


def test_shortest_paths_and_components(xyz):
    links = neighbour_links(*PointIndex(xyz).neighbours(5))
    graph = coo_array((links.length, (links.a, links.b)), (len(xyz),) * 2).tocsr()
    paths = shortest_paths(len(xyz), links, np.array([0, 1]), links.length)
    assert paths.cost == pytest.approx(dijkstra(graph, False, [0, 1], min_only=True), rel=1e-5)
    count, true = connected_components(graph, False)
    assert len(set(zip(true, components(len(xyz), links), strict=True))) == count > 1


def test_bridges_join_every_clump(xyz):
    index = PointIndex(xyz)
    links = neighbour_links(*index.neighbours(5))
    assert not components(len(xyz), links + bridge_gaps(index, links)).any()


def test_voxels_do_not_depend_on_order_or_place(xyz):
    voxels, moved = voxelize(xyz, 0.3), voxelize(np.random.default_rng(0).permutation(xyz) + 1000, 0.3)
    assert moved.centre - 1000 == pytest.approx(voxels.centre)
    assert np.abs(xyz - voxels.centre[voxels.of_point]).max() < 0.3


def test_shortest_paths_where_most_points_are_sources_with_a_head_start(xyz):
    links = neighbour_links(*PointIndex(xyz).neighbours(5))
    sources, start = np.arange(800), np.random.default_rng(0).uniform(0.01, 2, 800)
    # The same as the paths from one more point, which is linked to each source by its head start.
    ends = np.r_[links.a, sources], np.r_[links.b, np.full(800, len(xyz))]
    graph = coo_array((np.r_[links.length, start], ends), (len(xyz) + 1,) * 2).tocsr()
    paths = shortest_paths(len(xyz), links, sources, head_start=start)
    assert paths.cost == pytest.approx(dijkstra(graph, False, len(xyz))[:-1], rel=1e-5)
    assert sorted(paths.order) == np.flatnonzero(np.isfinite(paths.cost)).tolist()


@pytest.mark.parametrize("reach", [0.02, np.inf])
def test_each_groups_shortest_link_to_another(xyz, reach):
    group = np.digitize(xyz[:, 2], [0, 2, 4])
    true = np.array([KDTree(xyz[group != g]).query(xyz[group == g])[0].min() for g in range(4)])
    length, own, _ = PointIndex(xyz).nearest_foreign(group, np.ones(4, bool), reach)
    assert length == pytest.approx(np.minimum(true, reach))
    assert (own >= 0).tolist() == (true < reach).tolist()


@pytest.mark.parametrize("count", [0, 1, 5000])
@pytest.mark.parametrize("bits", [0, 3, 11, 22, 50, 62])
def test_keys_are_sorted_as_by_numpys_stable_sort(count, bits):
    keys = np.random.default_rng(0).integers(0, 2**bits, count)
    ordered, order = sort_keys(keys)
    assert order.tolist() == np.argsort(keys, kind="stable").tolist()
    assert ordered.tolist() == sorted(keys)


def test_the_outer_points_are_few_and_hold_the_convex_hull(xyz):
    outer = outer_plan(xyz)
    assert len(outer) < len(xyz) / 4
    assert {*map(tuple, xyz[ConvexHull(xyz[:, :2]).vertices, :2])} <= {*map(tuple, outer)}
    assert len(outer_plan(np.ones((3, 3)))) == 3
