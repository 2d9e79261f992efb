"""Frames that are taken while the arm stands still count as one pose."""

from dataclasses import replace

import numpy as np
import pytest

from solvers import InputError, solve
from solvers.geometry.transforms import rotation_matrix, transform
from tests.support.cells import cell, without_joints
from tests.support.mistakes import SCENES, drafted, mislabel


def simulated(task):
    scene, values = SCENES[task]
    recording = cell(scene, **values).simulate(0, [0])[0]
    return recording if task == "tracker" else without_joints(recording)


def filmed(recording, rows, noise_mm=0.01, jitter_mm=0.0):
    """A frame at each of these poses, with the sensor's noise and the logged pose's jitter drawn afresh."""
    random, frames = np.random.default_rng(0), recording.at_poses(np.array(rows))

    def shaken(size_mm):
        steps = random.normal(0, size_mm, (2, len(rows), 3))
        return transform(rotation_matrix(steps[0] / 300), steps[1])

    frames.arm.T_base_flange[0] @= shaken(jitter_mm)
    if frames.target_poses is not None:
        frames.target_poses[0] @= shaken(noise_mm)
    else:
        for table in frames.measurements:
            table += random.normal(0, noise_mm, table.shape)
    return replace(frames, ids=tuple(map(str, range(len(rows)))))


PLANS = {
    "one long rest": lambda count: np.sort(np.r_[:count, [3] * 60]),
    "four frames at each pose": lambda count: np.repeat(np.arange(count), 4),
    "home between poses": lambda count: np.ravel([(pose, 0) for pose in range(count)]),
}


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("task", ["pairs", "sphere", "touch", "tracker"])
def test_more_frames_of_the_same_poses_change_neither_the_answer_nor_its_uncertainty(task, plan):
    recording = simulated(task)
    frames = filmed(recording, PLANS[plan](len(recording.ids)))
    once, often = solve(recording), solve(frames)
    assert (often.status, often.outliers) == ("ok", [])
    assert often.pose[:3, 3] == pytest.approx(once.pose[:3, 3], abs=0.05)
    assert often.std.translation_mm == pytest.approx(once.std.translation_mm, rel=0.1)
    assert often.holdout_rms_mm == pytest.approx(once.holdout_rms_mm, rel=0.15)
    assert [pose.id for pose in often.poses] == list(frames.ids)
    assert f"the {len(frames.ids)} frames are {len(recording.ids)} poses" in often.warnings[-1]


def test_a_logged_pose_may_jitter_at_rest():
    result = solve(filmed(simulated("pairs"), PLANS["one long rest"](20), jitter_mm=0.1))
    assert (result.status, result.outliers) == ("ok", [])
    assert "the 80 frames are 20 poses" in result.warnings[-1]


def test_the_frames_of_a_pose_average_the_sensors_noise():
    recording = simulated("pairs")
    single, many = (solve(filmed(recording, np.repeat(np.arange(20), count), noise_mm=3.0)) for count in (1, 16))
    assert many.residual_rms_mm < 0.5 * single.residual_rms_mm


@pytest.mark.parametrize(("rows", "bad"), [(PLANS["one long rest"](20), 30), (np.repeat(np.arange(20), 2), 6)])
def test_a_bad_frame_at_rest_is_dropped_and_not_called_a_stale_pose(rows, bad):
    frames = filmed(simulated("pairs"), rows)
    frames.target_poses[0, bad] @= transform(rotation_matrix([0, 0, np.pi]), [200, 125, 0])
    result = solve(frames)
    assert (result.status, result.outliers) == ("ok", [str(bad)])


def test_a_mistake_is_still_named_in_a_recording_with_a_rest(tmp_path):
    draft = drafted(filmed(simulated("pairs"), PLANS["one long rest"](20)), "kuka")
    mislabel(draft, "poses", "fanuc")
    draft.write(tmp_path)
    assert [mistake.kind for mistake in solve(tmp_path).mistakes] == ["convention"]


def test_an_arm_that_never_moved_is_refused():
    with pytest.raises(InputError, match="all 12 frames were taken at 1 pose"):
        solve(filmed(simulated("pairs"), [0] * 12))
