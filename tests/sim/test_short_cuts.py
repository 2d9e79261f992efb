"""The simulator's short cuts change nothing that can be measured."""

import numpy as np
import pytest
from scipy.stats import kstest

from sim.errors.registry import disturb
from sim.profiler import Profiler, Returns
from sim.randomness import Draws
from sim.rays import cast
from sim.solids import Solid
from solvers.geometry.transforms import from_xyz_rpy


@pytest.mark.parametrize("shape", ["sphere", "box", "cylinder"])
def test_no_hit_within_the_farthest_reach_is_left_out(shape):
    random = np.random.default_rng(0)
    fans = from_xyz_rpy(random.normal(0, 40, (500, 3)), random.normal(0, 2, (500, 3)))
    rays = [Solid("s", shape, np.array([30.0, 30, 10]), np.eye(4))], fans, np.zeros(3), random.normal(0, 30, (1, 3, 6))
    every, near = cast(*rays).reach, cast(*rays, farthest=1.0).reach
    assert (every < 1).sum() > 50
    assert np.array_equal(np.minimum(every, 1), np.minimum(near, 1))


def speckle(trials, poses):
    profiler = Profiler(points=501)
    shape, middle_mm = (len(trials), poses, profiler.points), profiler.emitter_mm[2]
    returns = Returns(profiler, np.full(shape, middle_mm), np.ones(shape), np.zeros(shape, int))
    disturb("profiler", returns, {"speckle_mm": 1.0}, Draws(0, trials))
    return returns.range_mm - middle_mm


def test_speckle_is_a_normal_autoregression_and_the_same_in_any_batch_or_shorter_plan():
    noise = speckle(range(20), 21)
    assert kstest(noise[..., ::25].ravel(), "norm").pvalue > 0.01
    moments = [np.mean(noise[..., lag:] * noise[..., : 501 - lag]) for lag in range(6)]
    assert moments == pytest.approx(np.exp(-np.arange(6) / 4), abs=0.02)
    assert np.array_equal(speckle([7], 3)[0], noise[7, :3])
