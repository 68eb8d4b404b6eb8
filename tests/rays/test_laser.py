import numpy as np
import pytest

from arboris.rays.bodies import LEAF, MATERIAL, WOOD, Group, Surface
from arboris.rays.laser import Beam, fire
from arboris.rays.sweeps import drone_sweeps, scan_body, tripod_sweep
from arboris.work import SERIAL
from leafy import squares


def board(centre, edge, material, normal=(0, 1, 0)):
    mesh = squares(np.array([centre], float), np.array([normal], float), edge)
    return Surface(mesh.vertices, mesh.faces, np.int32([[material, 0, 0]] * 2))


def scanned(body, beam, step=0.02, station=(0, 0, 0)):
    box = body.box + np.array([[-0.1], [0.1]])
    return scan_body(body, [tripod_sweep(np.array(station, float), box, step)], beam, [0], SERIAL)[0]


@pytest.mark.parametrize("centre", [(0, 10, 0), (0, -10, 0)])
def test_a_board_gets_the_pulses_of_its_solid_angle_with_the_noise_asked_for(centre):
    found = scanned(board(centre, 0.5, WOOD), Beam(noise=0.004, reflectance=(0, 0.6, 0)))
    assert len(found.xyz) == pytest.approx((np.degrees(0.05) / 0.02) ** 2, rel=0.02)
    assert found.xyz[:, 1].mean() == pytest.approx(centre[1], abs=2e-4)
    assert found.xyz[:, 1].std() == pytest.approx(0.004, rel=0.03)
    assert found.intensity.mean() == pytest.approx(0.6, abs=0.001)


def test_a_wide_beam_fattens_a_target_by_its_footprint_and_dims_the_edge():
    found = scanned(board((0, 10, 0), 0.1, WOOD), Beam(divergence=0.002, diameter=0.01, sub_rays=100), step=0.01)
    assert np.ptp(found.xyz[:, 0]) == pytest.approx(0.1 + 0.03, abs=0.005)
    assert found.intensity.max() == pytest.approx(1, abs=0.001)
    assert found.intensity.sum() == pytest.approx((np.degrees(0.01) / 0.01) ** 2, rel=0.01)


def test_a_beam_on_an_edge_returns_from_both_targets():
    body = Group([board((0.5, 10, 0), 1, LEAF), board((0, 12, 0), 5, WOOD)])
    pulse, rng = np.array([[0.0, 0, 0, 0, 1, 0]]), np.random.default_rng(0)
    found = fire(body, pulse, Beam(divergence=0.002, sub_rays=64, returns=3, reflectance=(0, 0.8, 0.2)), rng)
    np.testing.assert_allclose(found.xyz, [[0, 10, 0], [0, 12, 0]], atol=1e-4)
    np.testing.assert_allclose(found.intensity, [0.1, 0.4], rtol=0.1)
    assert (found.labels[:, MATERIAL].tolist(), found.number.tolist(), found.total.tolist()) == (
        [LEAF, WOOD],
        [1, 2],
        [2, 2],
    )
    assert len(fire(body, pulse, Beam(divergence=0.002, sub_rays=64), rng).xyz) == 1
    assert len(fire(body, -pulse, Beam(divergence=0.002, sub_rays=64), rng).xyz) == 0


def test_a_drone_covers_the_ground_at_the_density_of_its_step():
    ground = board((0, 0, 0), 4, WOOD, (0, 0, 1))
    found, line = scan_body(ground, drone_sweeps(ground.box, 50.0, 50.0, 2.0, 0.05), Beam(), [0], SERIAL)
    assert np.unique(line).tolist() == [1, 2, 3, 4]
    assert len(found.xyz) == pytest.approx(4 * 16 / (50 * np.radians(0.05)) ** 2, rel=0.03)
