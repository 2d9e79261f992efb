import numpy as np
import pytest

from solvers.features.edges import find_edges
from solvers.features.segments import find_segments

X = np.linspace(-60, 60, 1201)
EDGE_X = 12.33


def find(z, towards_sensor=1.0):
    z = np.atleast_2d(z)[:, None]
    return find_edges(np.broadcast_to(X, z.shape), z, towards_sensor)


def plate(beyond):
    return np.where(X < EDGE_X, 0.3 * (X - EDGE_X), beyond)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("beyond", [np.nan, -70 + 0.1 * X, np.full_like(X, -105.0)], ids=["void", "table", "clipped"])
def test_a_plates_end_is_found_to_half_a_ray(beyond, sign):
    assert find(sign * plate(beyond), sign).point[0, 0] == pytest.approx([EDGE_X, 0], abs=0.05)


@pytest.mark.parametrize("slope", [-1.5, 2.0], ids=["outer", "inner"])
def test_a_corner_is_found_exactly_even_when_a_face_runs_into_the_range_limit(slope):
    z = np.clip(plate(slope * (X - EDGE_X)), -15, 40)
    assert find(z).point[0, 0] == pytest.approx([EDGE_X, 0], abs=1e-8)


def test_the_end_of_the_range_or_of_the_view_is_no_edge():
    assert not find(np.maximum(0.8 * X, -20)).found.any()
    assert not find(np.r_[np.nan, 0.1 * X[1:]]).found.any()


def test_a_corners_stated_covariance_is_its_scatter():
    random = np.random.default_rng(0)
    z = plate(-(X - EDGE_X)) + random.normal(0, 0.03, (800, len(X)))
    edges = find(np.where(random.random(z.shape) < 0.1, random.uniform(-100, 100, z.shape), z))
    miss = edges.point[:, 0] - [EDGE_X, 0]
    assert edges.found.all()
    assert np.einsum("ti,tij,tj->t", miss, np.linalg.inv(edges.covariance[:, 0]), miss).mean() == pytest.approx(
        2, rel=0.2
    )


def test_a_line_agrees_with_numpys_fit_and_none_is_made_up():
    random = np.random.default_rng(0)
    z = np.stack([3 + 0.2 * X + random.normal(0, 0.02, len(X)), random.uniform(-100, 100, len(X))])[None]
    segments = find_segments(np.broadcast_to(X, z.shape), z, 1)
    slope, offset = np.polyfit(X, z[0, 0], 1)
    (x, height), (dx, dz) = segments.centre[0, 0, 0], segments.direction[0, 0, 0]
    assert (dz / dx, height - x * dz / dx) == pytest.approx((slope, offset), abs=2e-4)
    assert segments.found[0, :, 0].tolist() == [True, False]
