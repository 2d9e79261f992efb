"""OpenCV's calibrateRobotWorldHandEye is called at its best."""

import cv2
import numpy as np
import pytest

from solvers.geometry.transforms import invert
from tests.support.cells import cell, estimate


def as_documented(recording, method, unit_mm):
    """The camera's position by OpenCV's own recipe: world2cam and base2gripper in, gripper2cam out."""
    flange = recording.arm.T_base_flange
    base2gripper, positions = flange if recording.mounting == "fixed" else invert(flange), []
    for pair in zip(recording.target_poses, base2gripper, strict=True):
        lists = [list(part.copy()) for T in pair for part in (T[:, :3, :3], T[:, :3, 3:] / unit_mm)]
        *_, R, t = cv2.calibrateRobotWorldHandEye(*lists, method=method)
        positions.append(-unit_mm * R.T @ t.ravel())
    return np.array(positions)


@pytest.mark.parametrize("kind", ["hand", "fixed"])
@pytest.mark.parametrize("name", ["shah", "li"])
def test_the_peer_does_no_worse_than_by_its_documentation(name, kind):
    scene = cell("arm-handeye", ["pose_noise_mm", "pose_noise_deg"], fidelity="poses", kind=kind)
    recording, truth = scene.simulate(0, range(100))
    method = getattr(cv2, f"CALIB_ROBOT_WORLD_HAND_EYE_{name.upper()}")

    def error_mm(positions):
        return np.linalg.norm(positions - truth.answer[:, :3, 3])

    documented = min(error_mm(as_documented(recording, method, unit_mm)) for unit_mm in (1, 1000))
    assert error_mm(estimate(recording, f"opencv-{name}").answer[:, :3, 3]) < documented


def test_published_is_opencvs_shah_for_a_camera_on_the_hand():
    recording, _ = cell("arm-handeye", ["pose_noise_mm", "pose_noise_deg"], fidelity="poses").simulate(0, range(3))
    assert estimate(recording, "published").answer == pytest.approx(estimate(recording, "opencv-shah").answer, abs=1e-3)


@pytest.mark.parametrize("name", ["opencv-shah", "opencv-li"])
def test_too_few_boards_fail_the_trial_and_no_other(name):
    recording, _ = cell("arm-handeye", ["none"], fidelity="poses").simulate(0, range(3))
    recording.target_poses[0, 2:] = recording.target_poses[1] = np.nan
    assert estimate(recording, name).answered.tolist() == [False, False, True]
