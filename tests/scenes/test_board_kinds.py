"""Each kind of board in a cell: simulated, rendered, printed, solved and compared."""

import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

from experiments import compare, print_board
from experiments.trials.scoring import score
from scenes.loading import load_scene
from solvers import InputError, TargetFacts, solve, write_recording
from solvers.cameras.dictionaries import opencv_dictionary
from solvers.cameras.pnp import planar_poses
from solvers.features.views import board_corners, seen_boards
from solvers.geometry.transforms import invert, rotation_vector
from tests.support.cells import PLACEMENT, cell, error, estimate

KINDS = {
    "charuco": {"target.kind": "charuco"},
    "legacy": {"target.kind": "charuco", "inner_corners": [8, 5], "legacy_pattern": True},
    "aruco": {"target.kind": "aruco"},
    "apriltag": {"target.kind": "apriltag", "marker_id": 11},
    "circles": {"target.kind": "circles", "inner_corners": [5, 5]},
    "asymmetric": {"target.kind": "circles", "inner_corners": [4, 6], "asymmetric": True},
}
SMALL_TAG = {"target.kind": "aruco", "marker_mm": 20, "pixel_noise_px": 0.4}
MOUNTINGS = pytest.mark.parametrize("mounting", ["hand", "fixed"])


def true_poses(made, truth):
    T_base_mounted = truth.T_base_flange @ truth.T_flange_mounted[:, None]
    camera, board = made.parts.mounting.sensor_and_target(T_base_mounted, truth.T_base_fixed[:, None])
    return invert(camera) @ board


@pytest.mark.parametrize(("kind", "mounting"), [*zip(KINDS, ["hand", "fixed"] * 3, strict=True)])
def test_each_kind_is_written_read_and_solved_exactly(kind, mounting, tmp_path):
    recording, truth = cell("arm-handeye", PLACEMENT, poses=6, kind=mounting, **KINDS[kind]).simulate(0, [0])
    write_recording(recording, tmp_path)
    result = solve(tmp_path)
    assert result.pose == pytest.approx(truth.answer[0], abs=1e-5)
    assert not any("ignored" in text for text in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "mounting"), [*zip(KINDS, ["fixed", "hand"] * 3, strict=True)])
def test_rendered_corners_are_where_opencv_projects_them(kind, mounting):
    values = KINDS[kind] | ({"inner_corners": [4, 7]} if kind == "asymmetric" else {})  # OpenCV needs odd rows if steep
    made = cell("arm-handeye", PLACEMENT, fidelity="images", poses=6, kind=mounting, **values)
    recording, truth = made.simulate(0, [0])
    board, lens, found = recording.target.board, made.scene.sensor.lens, board_corners(recording)
    matrix = np.array([[lens[0], 0, lens[2]], [0, lens[1], lens[3]], [0, 0, 1]])
    for corners, T in zip(found[0], true_poses(made, truth)[0], strict=True):
        points = board.places(corners[:, :2]) @ np.eye(2, 3) * board.square_mm
        pixels = cv2.projectPoints(points, rotation_vector(T[:3, :3]), T[:3, 3].copy(), matrix, lens[4:9].copy())[0]
        misses = np.linalg.norm(corners[:, 2:] - pixels.reshape(-1, 1, 2), axis=-1)
        assert np.sqrt(np.nanmean((misses.min(0) if board.kind == "circles" else misses.diagonal()) ** 2)) < 0.05
    assert np.abs(error(estimate(replace(recording, images=None, corners=found)), truth.answer)).max() < 0.1


def test_a_tag_takes_the_users_size_or_fills_the_sheet():
    def side_mm(**values):
        return load_scene("arm-handeye", {"target.kind": "aruco", **values}).target.board.square_mm

    assert [side_mm(), side_mm(marker_mm=40), side_mm(square_mm=48)] == [150, 40, 48]
    assert side_mm(inner_corners=[2, 2], square_mm=48) == 48


@MOUNTINGS
def test_the_arm_tells_a_small_tags_tilt_where_the_pixels_mislead(mounting):
    made = cell("arm-handeye", kind=mounting, **SMALL_TAG)
    recording, truth = made.simulate(0, range(10))
    normals, views = true_poses(made, truth)[..., :3, 2], seen_boards(recording)
    both = planar_poses(recording.corners, recording.target.board, recording.camera, 0, 0)
    first, second, chosen = (
        np.linalg.norm(each.T_camera_anchor[..., :3, 2] - normals, axis=-1)[views.found]
        for each in (both.first, both.second, views)
    )
    by_pixels, best = np.where(both.excess[views.found] < 0, second, first), np.minimum(first, second)
    assert views.found.mean() > 0.95
    assert (by_pixels > best + 0.1).mean() > 0.1
    assert (chosen > best + 0.1).mean() < 0.01


def test_a_tags_two_poses_are_those_of_opencvs_ippe():
    recording = cell("arm-handeye", **SMALL_TAG | {"k1": 0, "k2": 0, "p1": 0, "p2": 0}).simulate(0, [0])[0]
    both, lens = planar_poses(recording.corners, recording.target.board, recording.camera, 0, 0), recording.camera.lens
    matrix = np.array([[lens[0], 0, lens[2]], [0, lens[1], lens[3]], [0, 0, 1]])
    apart = []
    for view in np.flatnonzero(both.is_ambiguous[0]):
        corners = recording.corners[0, view]
        points = (corners[:, :2] - 0.5) @ np.eye(2, 3) * 20
        turns = cv2.solvePnPGeneric(points, corners[:, 2:].copy(), matrix, None, flags=cv2.SOLVEPNP_IPPE)[1]
        normals = np.array([cv2.Rodrigues(turn)[0][:, 2] for turn in turns])
        own = np.array([each.T_camera_anchor[0, view, :3, 2] for each in (both.first, both.second)])
        apart.append(np.linalg.norm(normals[:, None] - own, axis=-1).min(1).max())
    assert len(apart) > 15 and np.median(apart) < 0.03


@pytest.mark.slow
def test_a_tilt_that_nothing_tells_gives_no_answer_rather_than_a_camera_turned_half_round():
    far = {"fx_px": 20000, "fy_px": 20000, "marker_mm": 1.5, "view_share": 0.001}
    recording, truth = cell("arm-handeye", ["none"], **SMALL_TAG | far).simulate(0, range(12))
    fit = estimate(recording)
    is_answered = fit.answered & ~fit.undetermined
    assert not is_answered.all()
    assert (np.trace(invert(fit.answer) @ truth.answer, axis1=1, axis2=2)[is_answered] > 3).all()


@pytest.mark.slow
def test_a_small_tag_and_a_flange_that_never_turns_leave_the_position_undetermined():
    recording = cell("arm-handeye", tilt_deg=0, spin_deg=0, **SMALL_TAG).simulate(0, range(5))[0]
    assert estimate(recording).undetermined.all()


def test_four_corners_of_any_marker_need_no_kind():
    recording, truth = cell("arm-handeye", PLACEMENT, poses=6, **KINDS["aruco"]).simulate(0, [0])
    corners = recording.corners.copy()
    corners[..., 1] = 1 - corners[..., 1]  # counted upwards, so that z points at the camera
    given = replace(recording, corners=corners, target=TargetFacts(inner_corners=(2, 2), square_mm=150))
    assert solve(given).pose == pytest.approx(truth.answer[0], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("values", [KINDS["charuco"], KINDS["apriltag"], KINDS["circles"], SMALL_TAG])
def test_the_stated_region_covers(values):
    recording, truth = cell("arm-handeye", **values).simulate(0, range(100))
    assert score(estimate(recording), truth, np.isnan(recording.corners[..., 2]).all(-1)).covered.mean() >= 0.9


def rasterised(file, px_per_mm):
    """The black paths of an SVG file, at its stated size. Curves become their control polygons."""
    root, scale = ElementTree.parse(file).getroot(), px_per_mm * 25.4 / 72
    sheet = np.full([round(float(root.get(side)[:-2]) * scale) for side in ("height", "width")], 255, np.uint8)
    for path in (each for each in root.iter() if each.get("clip-path") and "fill" not in each.get("style", "")):
        for part in path.get("d").split("M")[1:]:
            points = np.array(re.findall(r"-?[\d.]+", part), dtype=float).reshape(-1, 2) * scale - 0.5
            cv2.fillPoly(sheet, [np.rint(16 * points).astype(np.int32)], 0, shift=4)
    return sheet


@pytest.mark.parametrize("kind", KINDS)
def test_opencv_finds_the_printed_sheet_at_its_true_size(kind, tmp_path):
    keys = print_board("arm-handeye", tmp_path / "board.svg", values=KINDS[kind])["target"]
    sheet = rasterised(tmp_path / "board.svg", 4)
    if keys["kind"] == "charuco":
        squares = [count + 1 for count in keys["inner_corners"]]
        board = cv2.aruco.CharucoBoard(squares, 25, keys["marker_mm"], opencv_dictionary(keys["dictionary"]))
        board.setLegacyPattern(kind == "legacy")
        pixels, ids, *_ = cv2.aruco.CharucoDetector(board).detectBoard(sheet)
        assert len(ids) == np.prod(keys["inner_corners"])
        span_mm = 25 * (np.array(keys["inner_corners"]) - 1)
    elif keys["kind"] == "circles":
        layout = cv2.CALIB_CB_ASYMMETRIC_GRID if keys["asymmetric"] else cv2.CALIB_CB_SYMMETRIC_GRID
        pixels = cv2.findCirclesGrid(sheet, keys["inner_corners"], flags=layout)[1]
        span_mm = [175, 125] if keys["asymmetric"] else [100, 100]
    else:
        pixels, ids, _ = cv2.aruco.ArucoDetector(opencv_dictionary(keys["dictionary"])).detectMarkers(sheet)
        assert np.ravel(ids).tolist() == [keys.get("marker_id", 0)]
        span_mm = [150, 150]
    assert np.ptp(np.reshape(pixels, (-1, 2)), axis=0) / 4 == pytest.approx(span_mm, abs=0.3)


def test_the_keys_that_board_shows_are_those_of_a_recording(calibench):
    output = calibench("board", "arm-board", "board.pdf", "--set", "target.kind=charuco")[1]
    board = TargetFacts(**tomllib.loads(output.partition("[target]")[2])).board
    assert (board.kind, board.inner_corners, board.window) == ("charuco", (35, 26), None)


@pytest.mark.slow
def test_boards_are_compared_on_sheets_of_one_size(calibench):
    few = ["--trials", 8, "--set", "poses=6", "--errors", "flatness_mm,distortion_px"]
    code, output, _ = calibench("compare", "arm-handeye", *few, "--workers", 1, "--json", "--out", "ranked")
    answer = json.loads(output)
    ranked = [row["scene"] for row in sorted(answer["summary"], key=lambda row: row["translation_rms_mm"])]
    assert code == 0 and sorted(ranked) == ["apriltag", "aruco", "charuco", "chessboard", "circles"]
    assert sorted(ranked, key=answer["finding"].index) == ranked
    for scene in json.loads(Path("ranked/manifest.json").read_text())["compared"]:
        values = {f"target.{key}": value for key, value in scene["target"].items()}
        width_mm, height_mm = 2 * load_scene("arm-handeye", values).target.board.half_size_mm
        assert height_mm == 225 and width_mm in (225, 300)
    with pytest.raises(InputError, match="like with like"):
        compare(["arm-handeye", "arm-sphere"])
