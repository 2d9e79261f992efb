"""The lens, fitted with the mounting."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import chdtri

from solvers import InputError, read_result, solve, verify, write_recording
from solvers.cameras.lens import CameraFacts
from solvers.geometry.transforms import apply, invert, local_coordinates
from solvers.methods.camera.poses import BoardPoses
from solvers.results.lens import with_lens_of
from tests.support.cells import cell
from tests.support.lenses import FISHEYE, PINHOLE, RATIONAL, board_poses, recording_of

FAR_OFF = {"fx_px": 1150.0, "fy_px": 1150.0, "cx_px": 600.0, "cy_px": 520.0, "k1": 0.0, "k2": 0.0}


def made(true=PINHOLE, stated=FAR_OFF, seed=0, noise_px=0.1, mounting="hand", **views):
    random = np.random.default_rng(seed)
    return recording_of(true, board_poses(random, **views), random, noise_px, mounting, stated)


def is_covered(result, answer):
    gap = local_coordinates(result.pose, answer)
    gap[3:] = np.degrees(gap[3:])
    return gap @ np.linalg.solve(result.covariance, gap) < chdtri(6, 0.05)


@pytest.mark.parametrize(
    ("true", "stated", "mounting", "off_axis_deg"),
    [(PINHOLE, FAR_OFF, "hand", 15), (FISHEYE, {"fx_px": 400.0, "fy_px": 400.0, "k1": 0.0, "k2": 0.0}, "fixed", 65)],
)
def test_a_lens_that_is_far_off_is_found_exactly(true, stated, mounting, off_axis_deg):
    recording, answer = made(true, stated, noise_px=0.0, mounting=mounting, off_axis_deg=off_axis_deg)
    result = solve(recording, fit=["lens"])
    assert result.pose == pytest.approx(answer, abs=1e-3)
    assert CameraFacts(**result.lens.camera).lens == pytest.approx(CameraFacts(**true).lens, abs=2e-3)


@pytest.mark.slow
def test_a_rational_lens_without_its_denominator_is_named_and_mended():
    recording, answer = made(RATIONAL, {"k4": 0.0, "k5": 0.0, "k6": 0.0}, off_axis_deg=8)
    assert any("--fit lens" in warning for warning in solve(recording).warnings)
    result = solve(recording, fit=["lens"])
    assert is_covered(result, answer) and result.residual_rms_mm < 0.2 and not result.warnings


@pytest.mark.slow
def test_the_command_prints_a_table_that_a_recording_takes_and_stores_it(calibench, tmp_path):
    recording, _ = made(stated=FAR_OFF | {"fit": ["lens"]})
    write_recording(recording, tmp_path / "cell")
    code, output, _ = calibench("solve", "cell", "--out", "out")
    assert code == 0 and "goes with this lens" in output
    table = tomllib.loads(output[output.index("[camera]") :].split("\n\n")[0])["camera"]
    assert table == json.loads((tmp_path / "out/result.json").read_text())["lens"]["camera"]
    assert f"fx_px = {table['fx_px']}" in (tmp_path / "out/report.html").read_text()
    stored, pasted = read_result(tmp_path / "out"), solve(replace(recording, camera=CameraFacts(**table)))
    assert pasted.lens is None and pasted.pose == pytest.approx(stored.pose, abs=0.2)


def test_verify_uses_the_fitted_lens_and_board():
    first, second = (made(seed=seed)[0] for seed in (0, 1))
    first, second = (replace(r, target=r.target.model_copy(update={"square_mm": 25.25})) for r in (first, second))
    result = solve(first, fit=["lens"])
    assert result.lens.square_mm.value == pytest.approx(25, abs=2 * result.lens.square_mm.std)
    assert verify(result, second).holds
    assert not verify(replace(result, lens=None), second).holds


def test_poses_that_cannot_determine_the_lens_leave_it_and_say_so():
    recording, _ = made(stated={}, noise_px=0.3, count=5, off_axis_deg=1, tilt_deg=15, distance_mm=(2000, 2010))
    result = solve(recording, fit=["lens"])
    assert result.lens.is_kept and CameraFacts(**result.lens.camera).lens == pytest.approx(recording.camera.lens)
    assert any("cannot determine the lens" in warning for warning in result.warnings)
    assert result.lens.terms[0].std > 0.01 * 900


def test_a_lens_is_refused_where_there_are_no_pixels():
    recording, _ = made()
    poses = replace(recording, corners=None, camera=None, target_poses=board_poses(np.random.default_rng(0))[None])
    with pytest.raises(InputError, match=r"\[target_poses\] holds no pixels"):
        solve(poses, fit=["lens"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["inverted", "square-size"])
def test_a_mistake_is_still_named(kind):
    recording, _ = made()
    if kind == "inverted":
        recording = replace(recording, arm=replace(recording.arm, T_base_flange=invert(recording.arm.T_base_flange)))
    else:
        recording = replace(recording, target=recording.target.model_copy(update={"square_mm": 30.0}))
    assert [mistake.kind for mistake in solve(recording, fit=["lens"]).mistakes] == [kind]


@pytest.mark.slow
def test_frames_of_one_standstill_make_the_lens_no_more_certain():
    recording, _ = made(count=8)
    repeated = replace(recording.at_poses(np.repeat(np.arange(8), 3)), ids=tuple(map(str, range(24))))
    jitter = np.random.default_rng(1).normal(size=repeated.corners.shape) * [0, 0, 0.01, 0.01]
    once, thrice = (
        solve(r, fit=["lens"]).lens for r in (recording, replace(repeated, corners=repeated.corners + jitter))
    )
    assert thrice.terms[0].std == pytest.approx(once.terms[0].std, rel=0.1)


@pytest.mark.slow
def test_the_held_out_error_is_that_of_a_lens_fitted_without_the_pose():
    recording, _ = made(noise_px=0.3, count=7)
    result, distances_mm = solve(recording, fit=["lens"]), []
    for row in range(7):
        others = solve(recording.at_poses(np.delete(np.arange(7), row)), fit=["lens"])
        seen = BoardPoses.from_recording(with_lens_of(others.lens, recording))
        p_base = apply(recording.arm.T_base_flange[0, row] @ others.pose, seen.T_sensor_anchor[0, row, :3, 3])
        distances_mm.append(
            np.linalg.norm(p_base - apply(others.estimate["T_base_target"], seen.p_board_anchor[0, row]))
        )
    assert result.holdout_rms_mm == pytest.approx(np.sqrt(np.mean(np.square(distances_mm))), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("mounting", ["hand", "fixed"])
def test_the_mounting_and_the_lens_are_within_their_uncertainty(mounting):
    recording, truth = cell("arm-handeye", **{"mounting.kind": mounting, "errors.focal_length_percent": 0}).simulate(
        0, range(20)
    )
    wrong = replace(recording, camera=recording.camera.model_copy(update={"fx_px": 1160.0, "fy_px": 1160.0, "k1": 0.0}))
    results = [solve(wrong[trial : trial + 1], fit=["lens"]) for trial in range(12)]
    assert sum(map(is_covered, results, truth.answer)) >= 10
    sigmas = [(result.lens.terms[0].value - recording.camera.fx_px) / result.lens.terms[0].std for result in results]
    assert 0.5 < np.sqrt(np.mean(np.square(sigmas))) < 1.6


@pytest.mark.slow
def test_a_real_camera_with_a_poor_calibration_fits_to_about_a_millimetre(data):
    result = solve(data / "charuco-fixed", fit=["lens"])
    assert result.status == "ok" and result.residual_rms_mm < 1.5
    assert result.pose[:3, 3] == pytest.approx([-23, 1268, 286], abs=7)
