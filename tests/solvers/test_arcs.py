import numpy as np
import pytest

from solvers.features.arcs import find_arcs

X = np.linspace(-70, 70, 1280)


def profile(cx=10.0, cz=5.0, radius=14.0, table=True):
    inside = np.abs(X - cx) < 0.93 * radius
    arc = cz + np.sqrt(np.where(inside, radius**2 - (X - cx) ** 2, 0))
    return np.where(inside, arc, -60 + 0.3 * X if table else np.nan)


def find(z, radius=20.0):
    return find_arcs(np.broadcast_to(X, z.shape), z, radius)


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("radius", [4.0, 14.0, 20.0])
def test_an_exact_arc_beside_a_table_is_found_exactly(flip, radius):
    assert find(flip * profile(radius=radius)).circle == pytest.approx([10, 5 * flip, radius], abs=1e-9)


def test_points_clipped_at_the_end_of_the_range_are_left_out():
    assert find(np.maximum(profile(), 13.0)).circle == pytest.approx([10, 5, 14], abs=1e-8)


def test_the_stated_covariance_is_the_scatter_among_a_fifth_of_false_returns():
    random = np.random.default_rng(0)
    z = profile() + random.normal(0, 0.03, (1500, len(X)))
    arcs = find(np.where(random.random(z.shape) < 0.2, random.uniform(-100, 100, z.shape), z))
    assert arcs.found.all()
    miss = arcs.circle - [10, 5, 14]
    assert np.einsum("ti,tij,tj->t", miss, np.linalg.inv(arcs.covariance), miss).mean() == pytest.approx(3, rel=0.12)


def test_no_arc_is_made_up():
    random = np.random.default_rng(0)
    noise = random.normal(0, 0.05, (50, len(X)))
    kinds = [0.4 * X + noise, random.uniform(-100, 100, noise.shape), -np.abs(X) + noise, noise * np.nan, 0 * noise]
    assert [int(find(z).found.sum()) for z in kinds] == [0] * len(kinds)
    assert not find(profile(radius=40.0)).found
