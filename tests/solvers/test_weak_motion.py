"""The search finds the lowest minimum where motion is weak, and says so when another fits as well."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from experiments.testing import in_other_frames, with_poses
from experiments.testing.weak_motion import weakly_moved
from solvers import solve
from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import matvec, norm
from solvers.fitting.fit import fit_mounting
from solvers.geometry.transforms import apply, apply_inverse, from_twist, from_xyz_rpy, rotation_matrix, transform
from solvers.methods.registry import TASKS
from solvers.recordings.recording import Recording
from tests.support.cells import cell, estimate, without_joints

T_FLANGE_SENSOR = from_xyz_rpy([800, -700, 700], np.radians([180, 0, 180]))
TURNS_DEG = [[0, 0, 0]] * 12 + [[4, 0, 0], [0, 4, 0], [0, 6, 0], [0, -12, 0], [0, 0, 3], [0, 0, 5]]


def of_points(task, T_base_flange, points):
    ids = tuple(str(pose + 1) for pose in range(len(points)))
    return Recording(task, ids, ArmPoses(T_base_flange[None]), points=points[None])


def one_edge(seed, turns_deg=TURNS_DEG, noise_mm=0.0):
    """Seen 230 mm from the sensor's origin, which is 1.3 m from the flange."""
    random, poses = np.random.default_rng(seed), len(turns_deg)
    p_sensor = random.uniform([195, 0, -12], [285, 0, 15], (poses, 3))
    p_base = random.uniform(-50, 50, (poses, 1)) * [-0.35, 0.85, -0.4]
    R = rotation_matrix(np.radians(turns_deg))
    T_base_flange = transform(R, p_base - matvec(R, apply(T_FLANGE_SENSOR, p_sensor)))
    return of_points("laser-edge", T_base_flange, p_sensor[:, ::2] + random.normal(0, noise_mm, (poses, 2)))


@cache
def weak(scene, count=12):
    like = cell(scene).simulate(0, [0])[0]
    return [weakly_moved(like, seed) for seed in range(count)]


def test_twelve_translations_and_six_small_turns_along_one_edge_give_the_true_mounting():
    found = estimate(Recording.join([one_edge(seed) for seed in range(12)]))
    assert not found.undetermined.any()
    assert np.abs(found.answer - T_FLANGE_SENSOR).max() < 1e-5


def test_a_mirrored_mounting_that_fits_as_well_is_called_ambiguous():
    """Translations leave the view's mirror image across the edge open, and two turns are too few to rule it out."""
    result = solve(one_edge(0, [*TURNS_DEG[:13], TURNS_DEG[14]], noise_mm=0.2))
    assert result.status == "partial"
    assert "A second, distant answer fits as well" in str(result.undetermined)


@pytest.mark.parametrize("scene", ["arm-edges", "arm-sphere", "arm-plane"])
def test_most_weak_recordings_are_determined_and_exact(scene):
    found = [(estimate(recording), T_true) for recording, T_true in weak(scene)]
    misses = [np.abs(each.answer - T_true).max() for each, T_true in found if not each.undetermined[0]]
    assert len(misses) > len(found) / 2
    assert max(misses) < 1e-4


@pytest.mark.parametrize("scene", ["arm-edges", "arm-sphere"])
def test_noisy_halves_hold_the_truth_or_are_not_determined(scene):
    random, samples = np.random.default_rng(0), weak(scene, 60)
    # A batch shares its labels, so it takes those with as many edges as the first.
    recordings, answers = zip(*(each for each in samples if each[0].features == samples[0][0].features), strict=True)
    recording = Recording.join([without_joints(each) for each in recordings])
    noise = from_twist(random.normal(size=(recording.trials, 18, 6)) * np.repeat([0.1, np.radians(0.005)], 3))
    measurements = TASKS[recording.task].extract(replace(recording, arm=ArmPoses(recording.arm.T_base_flange @ noise)))
    found = fit_mounting(replace(measurements, seen=random.random(measurements.seen.shape).argsort(-1) < 9))
    is_determined = found.answered & ~found.undetermined
    within = np.abs(found.gap_to(np.concatenate(answers))) < 5 * np.sqrt(np.abs(np.einsum("tii->ti", found.covariance)))
    assert within[is_determined].all()
    assert is_determined.mean() > 1 / 3


def test_an_outlier_does_not_make_a_worse_minimum_a_rival():
    recording = one_edge(0, noise_mm=0.05)
    recording.points[0, 3] += 15
    found = estimate(recording)
    assert np.flatnonzero(found.outliers[0]).tolist() == [3]
    assert not found.undetermined[0]
    assert np.abs(found.answer[0] - T_FLANGE_SENSOR).max() < 3


def test_the_answer_follows_the_sensors_origin_and_ignores_the_base_and_the_order():
    recording = one_edge(1, noise_mm=0.05)
    moved = replace(recording, points=recording.points - [900, -400])
    moved = with_poses(in_other_frames(moved, from_xyz_rpy([3000, -2000, 500], [1, 2, 3])), range(17, -1, -1))
    expected = estimate(recording).answer @ transform(t=[900, 0, -400])
    assert estimate(moved).answer == pytest.approx(expected, abs=0.01)


def test_a_weak_trial_does_not_depend_on_its_batch():
    well_turned = np.random.default_rng(0).uniform(-25, 25, (18, 3))
    each = [one_edge(seed, well_turned if seed % 10 == 0 else TURNS_DEG, 0.1) for seed in range(33)]
    together = estimate(Recording.join(each))
    for trial in (0, 1, 32):
        assert together.answer[trial] == pytest.approx(estimate(each[trial]).answer[0], abs=1e-7)


def test_a_long_tool_is_found_from_a_few_poses_without_translations():
    random, p_flange_tip = np.random.default_rng(0), np.array([600.0, -500, 900])

    def measured():
        R, p_base = rotation_matrix(random.uniform(-0.3, 0.3, (7, 3))), random.uniform(-40, 40, (7, 3))
        T_base_sensor = from_twist(random.normal(size=6) * np.repeat([500, 2], 3))
        return of_points("tcp-stereo", transform(R, p_base - R @ p_flange_tip), apply_inverse(T_base_sensor, p_base))

    found = estimate(Recording.join([measured() for _ in range(40)]))
    assert norm(found.answer[:, :3, 3] - p_flange_tip).max() < 1e-4
