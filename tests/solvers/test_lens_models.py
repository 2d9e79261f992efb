"""The fisheye and rational models: against OpenCV, in recordings, in scenes and in `intrinsics`."""

import tomllib

import cv2
import numpy as np
import pytest
from hypothesis import given

from experiments import twin
from experiments.testing.strategies import seeds
from experiments.trials.scoring import score
from scenes.loading import load_scene
from sim.randomness import Draws
from sim.zhang import calibration_errors
from solvers import InputError, calibrate_cameras, read_recording, solve, write_recording
from solvers.cameras.lens import CameraFacts, SecondCameraFacts, pixel_per_lens, pixel_per_point, project, rays_of
from solvers.cameras.markers import triangulate
from solvers.features.views import board_corners
from solvers.geometry.transforms import apply, apply_inverse, invert
from tests.support.cells import cell, estimate
from tests.support.lenses import FISHEYE, PINHOLE, RATIONAL, board_poses, by_opencv, recording_of


def in_scene(keys, table="sensor"):
    return {f"{table}.{key}": value for key, value in keys.items()}


WIDE_CELLS = {
    "fisheye": in_scene(FISHEYE) | {"distance_mm": 230, "view_share": 1.0},
    "rational": in_scene(RATIONAL) | {"distance_mm": 330},
}
WIDE_RAD = np.radians(75)
FISHEYE_RIG = {"sensor.model": "fisheye", "second_camera.model": "fisheye", "sensor.k1": 0.1, "second_camera.k2": -0.05}


@given(seed=seeds)
def test_the_fisheye_and_its_derivatives_are_opencvs(seed):
    random = np.random.default_rng(seed)
    lens = random.normal(CameraFacts(**FISHEYE).lens, np.repeat([9, 0.0003], 4))
    angle, heading = np.radians(random.uniform([0, 0], [87, 360], (20, 2))).T
    points = 400 * np.column_stack([np.sin(angle) * np.cos(heading), np.sin(angle) * np.sin(heading), np.cos(angle)])
    points[0] = [0, 0, 300]
    pixels, jacobian = by_opencv(lens, points)
    assert project(lens, points) == pytest.approx(pixels, abs=1e-9)
    assert pixel_per_point(lens, points) == pytest.approx(jacobian[..., 11:14], abs=1e-9)
    assert pixel_per_lens(lens, points) == pytest.approx(jacobian[..., :8], abs=1e-8)
    assert rays_of(lens, pixels) == pytest.approx(points / points[:, 2:], abs=1e-9)


@pytest.mark.parametrize("k1", [0.03, -0.25])
def test_a_fisheye_has_no_ray_outside_its_image_circle_and_still_has_errors(k1):
    camera = CameraFacts(**FISHEYE | {"k1": k1})
    pixels = np.linspace([645, 476], [0, 0], 5000)
    rays = rays_of(camera.lens, pixels)
    is_inside = np.isfinite(rays).all(-1)
    assert is_inside[0] and not is_inside[-1] and np.diff(is_inside).sum() == 1
    assert project(camera.lens, rays[is_inside]) == pytest.approx(pixels[is_inside], abs=1e-8)
    shifts_px = np.linalg.norm(pixel_per_lens(camera.lens, rays[is_inside]) @ camera.errors[:, 4:], axis=1)
    assert shifts_px.max(0) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("mounting", ["hand", "fixed"])
def test_a_fisheye_of_over_150_degrees_is_written_read_and_solved_exactly(mounting, tmp_path):
    random = np.random.default_rng(0)
    recording, answer = recording_of(FISHEYE, board_poses(random, off_axis_deg=72), random, 0.0, mounting)
    assert np.linalg.norm(rays_of(recording.camera.lens, recording.corners[..., 2:]), axis=-1).max() > 1 / np.cos(
        WIDE_RAD
    )
    write_recording(recording, tmp_path)
    assert solve(tmp_path).pose == pytest.approx(answer, abs=1e-4)


def test_a_rig_of_a_fisheye_and_a_pinhole_triangulates_exactly():
    first, second = CameraFacts(**FISHEYE), SecondCameraFacts(**PINHOLE, xyz_mm=(100, 0, 0), rpy_deg=(0, -15, 0))
    points = np.random.default_rng(0).uniform([-50, -50, 300], [50, 50, 400], (5, 3))
    views = [by_opencv(first.lens, points)[0], by_opencv(second.lens, apply_inverse(second.T_first_second, points))[0]]
    assert triangulate(np.stack(views, axis=1)[None], first, second).p_first[0] == pytest.approx(points, abs=1e-8)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("p1 = 0.01", "line .*no p1"), ("k5 = 0.01", "line .*no k5"), ('fit = ["focal"]', "unknown term 'focal'")],
)
def test_a_key_that_is_not_the_models_is_refused_by_name(line, cause, tmp_path):
    random = np.random.default_rng(0)
    write_recording(recording_of(FISHEYE, board_poses(random, 4), random)[0], tmp_path)
    path = tmp_path / "recording.toml"
    path.write_text(path.read_text().replace("[camera]", f"[camera]\n{line}"))
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path)


def test_a_scenes_fisheye_inherits_no_pinholes_terms_and_refuses_them():
    assert not load_scene("arm-handeye", {"sensor.model": "fisheye"}).sensor.lens[4:].any()
    with pytest.raises(InputError, match="no p2"):
        load_scene("arm-handeye", {"sensor.model": "fisheye", "sensor.p2": 0.001})
    with pytest.raises(InputError, match="only one camera is a fisheye"):
        load_scene("stereo-tcp", {"sensor.model": "fisheye"})


@pytest.mark.slow
@pytest.mark.parametrize(("scene", "values"), [("arm-handeye", WIDE_CELLS["fisheye"]), ("stereo-tcp", FISHEYE_RIG)])
def test_a_simulated_fisheye_is_exact_without_errors(scene, values, tmp_path):
    made = cell(scene, ["mounting_mm"], **values)
    recording, truth = made.simulate(0, [0])
    write_recording(recording, tmp_path)
    assert solve(tmp_path).pose[:3, 3] == pytest.approx(truth.answer[0, :3, 3], abs=1e-4)
    cameras = (made.scene.sensor, *([made.scene.second_camera] if scene == "stereo-tcp" else []))
    of_lenses, of_rig = calibration_errors(cameras, 0.0, Draws(0, (0,), "lens"))
    assert np.abs(of_lenses[:, :4]).max() < 0.01 and np.abs(of_rig).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("model", WIDE_CELLS)
def test_rendered_corners_are_where_opencv_projects_them(model):
    recording, truth = cell("arm-handeye", [], fidelity="images", poses=4, **WIDE_CELLS[model]).simulate(0, [0])
    T_base_camera = recording.arm.T_base_flange[0] @ truth.answer[0]
    T_camera_board = invert(T_base_camera) @ solve(recording).estimate["T_base_target"]
    for T, corners in zip(T_camera_board, board_corners(recording)[0], strict=True):
        p_camera = apply(T, corners[:, :2] @ np.eye(2, 3) * recording.target.square_mm)
        assert np.abs(corners[:, 2:] - by_opencv(recording.camera.lens, p_camera)[0]).mean() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scene", "values"), [*(("arm-handeye", values) for values in WIDE_CELLS.values()), ("stereo-tcp", FISHEYE_RIG)]
)
def test_the_region_of_a_wide_lens_covers(scene, values):
    recording, truth = cell(scene, **values).simulate(0, range(150))
    assert score(estimate(recording), truth, np.zeros((150, len(recording.ids)), bool)).covered.mean() > 0.9


@pytest.mark.slow
def test_a_twin_keeps_the_fisheye(tmp_path):
    twin(cell("arm-handeye", poses=10, **WIDE_CELLS["fisheye"]).simulate(0, [0])[0], tmp_path)
    assert load_scene(tmp_path / "scene.toml").sensor.lens == pytest.approx(CameraFacts(**FISHEYE).lens)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "keys"), [("fisheye", FISHEYE), ("rational", RATIONAL)])
def test_intrinsics_finds_a_wide_lens_and_prints_a_table_for_a_recording(model, keys, calibench, tmp_path):
    values = WIDE_CELLS[model] | {"view_share": 1.0, "distance_mm": 200 if model == "fisheye" else 330}
    recording, _ = cell("arm-handeye", [], fidelity="images", poses=12, **values).simulate(0, [0])
    for index, image in enumerate(recording.images[0]):
        cv2.imwrite(str(tmp_path / f"view{index}.png"), image)
    corners = "{}x{}".format(*recording.target.inner_corners)
    words = "intrinsics", "view{id}.png", "--corners", corners, "--square-mm", recording.target.square_mm
    code, output, remarks = calibench(*words, "--model", model)
    assert code == 0 and "fits better" not in remarks
    pixels = board_corners(recording)[0, ..., 2:].reshape(-1, 2)
    rays = rays_of(CameraFacts(**keys).lens, pixels[np.isfinite(pixels).all(-1)])
    misses = project(CameraFacts(**tomllib.loads(output)["camera"]).lens, rays) - project(recording.camera.lens, rays)
    assert np.abs(misses).mean() < 0.3
    if model == "fisheye":
        assert "--model fisheye" in calibench(*words)[2]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["rational", "fisheye"])
def test_each_model_gives_the_published_focal_length_and_baseline_of_a_real_rig(model, data):
    left, right = (data / "stereo-chessboard" / f"{side}{{id}}.jpg" for side in ("left", "right"))
    found = calibrate_cameras(left, right, inner_corners=(9, 6), square_mm=25, model=model)
    assert (found.status, found.warnings) == ("ok", [])
    assert found.tables["camera"]["fx_px"] == pytest.approx(535.9, rel=0.01)
    assert found.baseline_mm == pytest.approx(83.4, abs=0.4)
