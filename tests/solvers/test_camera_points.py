"""A 3-D camera's pose from one point: recordings built by hand, the scene arm-depth, and real measurements."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from experiments.trials.scoring import score
from solvers import InputError, Recording, SensorFacts, read_recording, solve, verify, write_recording
from solvers.arms.inaccuracy import ArmPoses
from solvers.geometry.transforms import apply, apply_inverse, from_xyz_rpy, invert, transform
from solvers.recordings.recording import Known, TargetFacts
from tests.support.cells import cell, estimate

MOUNTINGS = pytest.mark.parametrize("mounting", ["hand", "fixed"])
CAMERA = {
    "hand": from_xyz_rpy([40, -60, 90], np.radians([3, -5, 90])),
    "fixed": from_xyz_rpy([900, 100, 900], np.radians([175, 8, 90])),
}
POINT = {"hand": (800.0, 100.0, 50.0), "fixed": (10.0, -20.0, 150.0)}


def recorded(mounting, turn_deg=(20, 20, 40), noise_mm=0.3, seed=0, **facts):
    """Fifteen poses that keep the point about 600 mm before the camera."""
    random = np.random.default_rng(seed)
    p_sensor = random.uniform(-120, 120, (15, 3)) + np.array([0, 0, 600])
    R = Rotation.from_euler("xyz", random.uniform(-1, 1, (15, 3)) * turn_deg + [180, 0, 0], degrees=True).as_matrix()
    seen, known = apply(CAMERA[mounting], p_sensor), np.array(POINT[mounting])
    p_flange, p_base = (seen, known) if mounting == "hand" else (known, seen)
    arm = ArmPoses(transform(R, p_base - apply(transform(R), p_flange))[None])
    points = (p_sensor + random.normal(0, noise_mm, (15, 3)))[None]
    return Recording("camera-handeye", tuple(map(str, range(15))), arm, points=points, mounting=mounting, **facts)


def assert_within_its_uncertainty(result, T_true):
    assert result.status == "ok"
    assert (np.abs(result.pose - T_true)[:3, 3] < 3 * np.array(result.std.translation_mm)).all()
    turn_deg = Rotation.from_matrix(result.pose[:3, :3].T @ T_true[:3, :3]).as_rotvec(degrees=True)
    assert (np.abs(turn_deg) < 3 * np.array(result.std.rotation_deg)).all()


@MOUNTINGS
def test_a_folder_of_points_gives_the_camera_and_the_point(mounting, tmp_path):
    write_recording(recorded(mounting, noise_mm=0), tmp_path)
    result = solve(tmp_path)
    assert not result.warnings
    assert result.pose == pytest.approx(CAMERA[mounting], abs=1e-6)
    point = result.estimate["p_base_target" if mounting == "hand" else "p_flange_target"]
    assert point == pytest.approx(POINT[mounting], abs=1e-6)
    assert np.abs(result.apply(tmp_path, "target").points_mm).max() < 1e-5


@MOUNTINGS
def test_translations_alone_need_the_point(mounting, tmp_path):
    without = solve(recorded(mounting, 0))
    assert without.status == "partial" and without.std.translation_mm == [None] * 3
    assert all("Turn the flange" in each.advice and "point_mm" in each.advice for each in without.undetermined)

    write_recording(recorded(mounting, 0, target=TargetFacts(point_mm=POINT[mounting], point_tolerance_mm=7)), tmp_path)
    result = solve(tmp_path)
    assert_within_its_uncertainty(result, CAMERA[mounting])
    assert min(result.std.translation_mm) > 7
    assert any("cannot check" in text for text in result.warnings)
    assert not any("ignored" in text or "one plane" in text for text in result.warnings)


def test_translations_in_one_plane_cannot_tell_the_mounting_and_say_so():
    recording = recorded("fixed", 0, target=TargetFacts(point_mm=POINT["fixed"]))
    T_base_flange = recording.arm.T_base_flange
    T_base_flange[..., 2, 3] = 450
    points = apply_inverse(CAMERA["fixed"], apply(T_base_flange, np.array(POINT["fixed"])))
    assert any("other mounting" in text for text in solve(replace(recording, points=points)).warnings)


def test_the_closed_form_for_a_known_point_is_scipys_kabsch():
    recording = recorded("fixed", target=TargetFacts(point_mm=POINT["fixed"]))
    p_base, p_sensor = apply(recording.arm.T_base_flange[0], np.array(POINT["fixed"])), recording.points[0]
    R = Rotation.align_vectors(p_base - p_base.mean(0), p_sensor - p_sensor.mean(0))[0].as_matrix()
    expected = transform(R, p_base.mean(0) - R @ p_sensor.mean(0))
    assert estimate(recording, "published").answer[0] == pytest.approx(expected, abs=1e-8)


def test_the_closed_forms_refuse_what_they_cannot_use():
    recording = recorded("fixed", noise_mm=0)
    assert "no orientation" in estimate(recording, "opencv-park").failure[0]
    few = recording.at_poses(np.arange(4))
    assert "five poses" in estimate(few, "published").failure[0]


@MOUNTINGS
def test_a_known_point_that_the_turns_contradict_is_named(mounting):
    right = solve(recorded(mounting, target=TargetFacts(point_mm=POINT[mounting])))
    assert right.status == "ok" and not right.warnings
    wrong = solve(recorded(mounting, target=TargetFacts(point_mm=np.add(POINT[mounting], [12, 0, 0]).tolist())))
    assert wrong.status == "suspect" and "from point_mm under [target]" in wrong.warnings[0]


@MOUNTINGS
def test_an_error_of_the_depth_is_in_the_uncertainty_by_its_tolerance(mounting):
    recording = recorded(mounting)
    stretched = replace(recording, points=1.015 * recording.points)
    result = solve(stretched)
    assert np.linalg.norm(result.pose[:3, 3] - CAMERA[mounting][:3, 3]) > 5
    assert_within_its_uncertainty(result, CAMERA[mounting])
    exact = SensorFacts(depth_scale_tolerance_mm_per_m=0, depth_offset_tolerance_mm=0)
    depth_variances = [estimate(each).covariance[0, 2, 2] for each in (replace(recording, sensor=exact), recording)]
    assert depth_variances[0] < depth_variances[1] / 2


def test_false_points_and_points_without_depth_are_left_out():
    recording = recorded("hand")
    recording.points[0, 3] *= 1.05
    recording.points[0, 7] = 0
    result = solve(recording)
    assert_within_its_uncertainty(result, CAMERA["hand"])
    assert result.outliers == ["3"]
    assert any("id 7" in text and "not all 0" in text for text in result.warnings)


@pytest.mark.slow
@MOUNTINGS
@pytest.mark.parametrize("is_known", [False, True])
@pytest.mark.parametrize("mistake", ["mounting", "length-unit", "inverted"])
def test_a_misread_recording_is_named(mounting, is_known, mistake):
    right = recorded(mounting, target=TargetFacts(point_mm=POINT[mounting] if is_known else None))
    changes = {
        "mounting": {"mounting": "fixed" if mounting == "hand" else "hand"},
        "length-unit": {"points": right.points / 1000},
        "inverted": {"arm": ArmPoses(invert(right.arm.T_base_flange))},
    }
    result = solve(replace(right, **changes[mistake]))
    assert result.status == "suspect" and [each.kind for each in result.mistakes] == [mistake]


def test_a_left_handed_camera_is_named():
    recording = recorded("hand")
    (mistake,) = solve(replace(recording, points=recording.points * [1, -1, 1])).mistakes
    assert "if [points] is in a left-handed frame" in mistake.finding and "table of [points]" in mistake.mend


@MOUNTINGS
def test_verify_finds_a_camera_that_moved(mounting):
    result, later = solve(recorded(mounting)), recorded(mounting, seed=1)
    assert verify(result, later).holds
    moved = verify(result, replace(later, points=apply_inverse(transform(t=[6.0, 0, 0]), later.points)))
    assert not moved.holds
    assert moved.moved.translation_mm == pytest.approx(6 * CAMERA[mounting][:3, 0], abs=2)


def as_tcp_stereo(recording):
    known = Known(**dict(zip(("x_mm", "y_mm", "z_mm"), POINT["fixed"], strict=True)))
    return replace(recording, task="tcp-stereo", mounting="hand", known=known)


def test_a_stereo_recording_whose_tip_is_given_asks_for_the_camera():
    recording = as_tcp_stereo(recorded("fixed", 0))
    result = solve(recording)
    assert (result.task, result.subject) == ("tcp-stereo", "T_base_sensor")
    assert_within_its_uncertainty(result, CAMERA["fixed"])
    assert result.estimate["p_flange_tool"].tolist() == list(POINT["fixed"])
    assert "$BASE" in result.exports["krl"] and 'task = "camera-handeye"' in result.warnings[-1]
    assert verify(result, as_tcp_stereo(recorded("fixed", 0, seed=1))).holds
    assert np.abs(result.apply(recording, "target").points_mm).max() < 2
    with pytest.raises(InputError, match="T_flange_sensor"):
        verify(result, recorded("hand"))


def test_a_tip_that_the_motion_shows_stays_the_subject_and_a_known_coordinate_has_no_rounding_error():
    result = solve(as_tcp_stereo(recorded("fixed", (0, 0, 60))))
    assert result.subject == "p_flange_tool"
    assert result.std_from_arm.translation_mm[2] == 0


@pytest.mark.slow
@MOUNTINGS
@pytest.mark.parametrize("world", [{}, {"depth_noise_mm": 8, "lateral_noise_mm": 2}, {"depth_warp_mm": 8}])
def test_the_stated_region_covers(mounting, world):
    recording, truth = cell("arm-depth", **{"mounting.kind": mounting}, **world).simulate(7, range(100))
    fit = estimate(replace(recording, sensor=SensorFacts()))
    assert fit.answered.all() and not fit.undetermined.any()
    assert score(fit, truth, fit.outliers).covered.mean() >= 0.9
    stated, actual = np.einsum("tii->", fit.covariance[:, :3, :3]), (fit.gap_to(truth.answer)[:, :3] ** 2).sum()
    assert stated < 2**2 * actual


@pytest.mark.slow
def test_a_real_probes_positions_alone_give_the_answer_of_its_poses(data):
    poses = read_recording(data / "ur10-pose-pairs")
    result = solve(replace(poses, target_poses=None, points=poses.target_poses[..., :3, 3]))
    assert_within_its_uncertainty(result, solve(poses).pose)
    assert result.estimate["p_flange_target"] == pytest.approx([93.2, -0.2, 0.3], abs=0.3)
