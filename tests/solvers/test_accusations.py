"""A mistake is named only on evidence, and its advice leads to the right answer."""

from dataclasses import replace

import numpy as np
import pytest

from solvers import InputError, Profiles, solve, write_recording
from solvers.arms.inaccuracy import ArmPoses
from solvers.geometry.transforms import from_xyz_rpy, invert, rotation_matrix, transform
from solvers.recordings.recording import Recording
from tests.support.cells import cell, without_joints
from tests.support.mistakes import drafted, named

T_FLANGE_CAMERA = from_xyz_rpy([21, 33, 165], np.radians([-104, 0, -90]))
T_BASE_BOARD = from_xyz_rpy([800, 10, 300], np.radians([-130, 0, -90]))


def jitter(random, count, size_mm, size_deg):
    turns = rotation_matrix(random.normal(0, np.radians(size_deg), (count, 3)))
    return transform(turns, random.normal(0, size_mm, (count, 3)))


def pose_pairs(T_base_flange, T_sensor_target, mounting="hand"):
    ids = tuple(map(str, range(len(T_base_flange))))
    arm = ArmPoses(T_base_flange[None], None, None, 1.0)
    return Recording("camera-handeye", ids, arm, target_poses=T_sensor_target[None], mounting=mounting)


def pan_and_tilt(travel_mm, lever_mm, scale=1.0):
    """A head that turns about a point `lever_mm` behind its flange, while that point travels by `travel_mm`."""
    random = np.random.default_rng(3)
    angles = np.radians(random.uniform([0, 5, -20], [0, 35, 20], (15, 3)))
    A = from_xyz_rpy(random.normal([0, 0, 600], travel_mm, (15, 3)), angles) @ transform(t=[lever_mm, 0, 0])
    B = invert(A @ T_FLANGE_CAMERA) @ T_BASE_BOARD @ jitter(random, 15, 0.8, 0.3)
    return pose_pairs(A, transform(B[:, :3, :3], B[:, :3, 3] / scale))


@pytest.mark.parametrize(("travel_mm", "lever_mm"), [(0, 0), (0, 80), (0.05, 80), (1, 0), (3, 0)])
def test_a_head_that_only_pans_and_tilts_is_not_told_that_its_board_has_another_size(travel_mm, lever_mm):
    result = solve(pan_and_tilt(travel_mm, lever_mm))
    assert (result.status, result.mistakes) == ("ok", [])
    assert not any("times as large" in text for text in result.warnings)
    assert result.pose[:3, 3] == pytest.approx(T_FLANGE_CAMERA[:3, 3], abs=6)
    assert max(result.std.translation_mm) < 10


def test_a_head_that_travels_too_does_show_the_boards_size():
    (mistake,) = solve(pan_and_tilt(60, 0, scale=1.25)).mistakes
    assert mistake.kind == "square-size" and "1.25 times" in mistake.finding


@pytest.fixture(scope="module")
def photographed():
    return cell("arm-handeye", fidelity="images", poses=4).simulate(0, [0])[0]


def test_counted_squares_are_named_with_the_count_that_finds_the_board(photographed):
    columns, rows = photographed.target.inner_corners
    target = photographed.target.model_copy(update={"inner_corners": (columns + 1, rows + 1)})
    with pytest.raises(InputError, match=rf"set inner_corners = \[{columns}, {rows}\] under \[target\]"):
        solve(replace(photographed, target=target))


def test_images_without_a_board_are_no_copies_of_each_other(photographed):
    with pytest.raises(InputError, match=r"found at 0 of 4 poses.*Check inner_corners"):
        solve(replace(photographed, images=np.full_like(photographed.images[..., :60, :80], 128)))


def gantry(turn_rad):
    """A fixed camera that looks down on a board, which a gantry carries and turns about z by up to `turn_rad`."""
    random, T_base_camera = np.random.default_rng(0), from_xyz_rpy([900, 100, 900], np.radians([175, 8, 90]))
    A = from_xyz_rpy(random.normal([800, 100, 200], 80, (14, 3)), random.uniform(-1, 1, (14, 3)) * [0, 0, turn_rad])
    B = invert(T_base_camera) @ A @ transform(rotation_matrix([np.pi, 0, 0]), [30, 20, 50])
    return pose_pairs(A, B @ jitter(random, 14, 0.3, 0.2), "fixed"), T_base_camera


def with_z_negated(recording):
    arm = recording.arm.copy()
    arm.T_base_flange[..., 2, 3] *= -1
    return replace(recording, arm=arm)


def test_a_left_handed_gantry_is_offered_every_reading_that_fits():
    recording, T_base_camera = gantry(0)
    (mistake,) = solve(with_z_negated(recording)).mistakes
    assert mistake.kind == "reversed-axis" and "Negate z" in mistake.mend
    assert all(words in mistake.finding for words in ("z axis", "x axis", "inverted", "cannot tell"))
    assert solve(recording).estimate["T_base_sensor"][:3, :3] == pytest.approx(T_base_camera[:3, :3], abs=0.01)


def test_a_gantry_that_turns_its_flange_is_not_called_inverted():
    (mistake,) = solve(with_z_negated(gantry(0.8)[0])).mistakes
    assert "if the z axis of [poses] is reversed" in mistake.finding and "inverted" not in mistake.finding


def one_joint_at_a_time():
    """A tracker's points while each joint of a six-axis arm moves alone, six times."""
    recording, random = cell("arm-tracker", poses=36).simulate(0, [0])[0], np.random.default_rng(0)
    joints = np.radians([0, 0, 10, 0, 40, 0]) + np.kron(np.eye(6), np.linspace(-0.6, 0.6, 6)[:, None])
    T_base_flange = recording.arm.robot.flange(joints)
    points = (T_base_flange @ [100, 50, 150, 1])[:, :3] - [2000, 0, 500] + random.normal(0, 0.1, (36, 3))
    arm = replace(recording.arm, joints=joints[None], T_base_flange=T_base_flange[None])
    return replace(recording, arm=arm, points=points[None], features=None)


@pytest.mark.parametrize("coupling", [1, -1])
def test_a_coupling_that_shows_at_only_a_few_poses_is_named(tmp_path, coupling):
    draft = drafted(one_joint_at_a_time(), coupling=float(coupling))
    del draft.manifest["joints"]["coupling"]
    draft.write(tmp_path)
    (mistake,) = solve(tmp_path).mistakes
    assert mistake.kind == "coupling" and f"coupling = {coupling} " in mistake.mend


def test_one_lost_point_of_a_tracker_is_no_fault_of_the_arm():
    recording = one_joint_at_a_time()
    recording.points[0, 7] += 400
    result = solve(recording)
    assert (result.status, result.outliers) == ("ok", [recording.ids[7]])


@pytest.mark.parametrize("seed", range(3))
def test_a_stray_row_among_few_poses_is_no_evidence_of_another_reading(tmp_path, seed):
    random, whole = (
        np.random.default_rng(seed),
        without_joints(cell("arm-plane", points=100, poses=33, settings=3).simulate(0, [0])[0]),
    )
    recording = whole.at_poses(np.sort(random.choice(len(whole.ids), 9, replace=False)))
    recording.arm.T_base_flange[0, 2] @= jitter(random, 1, 30, 30)[0]
    write_recording(recording, tmp_path)
    assert solve(tmp_path).mistakes == []


@pytest.mark.parametrize("seed", range(3))
def test_another_convention_is_not_named_for_leaving_less_open(tmp_path, seed):
    """A plane seen at three attitudes, and from one stray pose, leaves the mounting open under any convention."""
    random, X = np.random.default_rng(seed), from_xyz_rpy([-400, 116, -9], np.radians([7, 3, -90]))
    angles = np.radians(np.repeat([[180, 0, 130], [-172, 7, 131], [-177, -4, 130]], 4, axis=0))
    angles[8] = np.radians([177, 4, -50])
    T_base_sensor = transform(from_xyz_rpy(np.zeros((12, 3)), angles)[:, :3, :3] @ X[:3, :3], [0, 0, 370])
    T_base_sensor[:, 0, 3] += 12 * np.arange(12)
    x_mm = np.tile(np.linspace(-30, 30, 60), (12, 1))
    z_mm = -(T_base_sensor[:, 2, 3, None] + T_base_sensor[:, 2, 0, None] * x_mm) / T_base_sensor[:, 2, 2, None]
    arm = ArmPoses((T_base_sensor @ invert(X) @ jitter(random, 12, 0.03, 0))[None])
    profiles = Profiles(x_mm[None], z_mm[None] + random.normal(0, 0.01, z_mm.shape))
    write_recording(Recording("laser-plane", tuple(map(str, range(12))), arm, profiles=profiles), tmp_path)
    result = solve(tmp_path)
    assert (result.status, result.mistakes) == ("partial", [])


@pytest.mark.parametrize(("kind", "task", "trial"), [("inverted", "touch", 9), ("shifted-rows", "stereo", 2)])
def test_a_real_mistake_among_few_poses_is_not_put_down_to_stray_ones(kind, task, trial):
    assert named(kind, task, trial) == kind


def level_plane(seed):
    """Fourteen clean profiles of a level plane, five of them from a flange that is turned by up to 12°."""
    random, X = np.random.default_rng(seed), from_xyz_rpy([-22, -18, -50], np.radians([179, 0, 0]))
    turns = np.radians(random.uniform(-12, 12, (14, 3))) * (np.arange(14) < 5)[:, None]
    T_base_sensor = transform(rotation_matrix(turns), random.uniform([-600, -180, 260], [-440, -20, 340], (14, 3)))
    x_mm = np.tile(np.linspace(-50, 50, 60), (14, 1))
    z_mm = -(T_base_sensor[:, 2, 3, None] + T_base_sensor[:, 2, 0, None] * x_mm) / T_base_sensor[:, 2, 2, None]
    arm = ArmPoses((T_base_sensor @ invert(X) @ jitter(random, 14, 0.01, 0))[None])
    profiles = Profiles(x_mm[None], z_mm[None] + random.normal(0, 0.02, z_mm.shape))
    return Recording("laser-plane", tuple(map(str, range(14))), arm, profiles=profiles)


def test_a_mirror_image_that_fits_alike_is_not_named_for_closing_a_weak_direction():
    """With this seed a direction is just open as read, and just closed with an axis reversed."""
    result = solve(level_plane(60))
    assert (result.status, result.mistakes) == ("partial", [])


def test_rows_are_not_called_shifted_for_tipping_a_rough_fit_under_the_limit():
    """The board's poses are rightly paired, and so rough that their residuals lie about the limit."""
    statuses = set()
    for seed in range(12):
        random = np.random.default_rng(seed)
        B = transform(t=[0, 0, 350]) @ jitter(random, 20, 40, 12)
        result = solve(pose_pairs(T_BASE_BOARD @ invert(T_FLANGE_CAMERA @ B), B @ jitter(random, 20, 7.3, 0.5)))
        assert result.mistakes == []
        statuses.add(result.status)
    assert statuses == {"ok", "suspect"}
