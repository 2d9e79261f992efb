"""ChArUco boards, tags and circle grids in images that OpenCV draws, and what is said when the keys are wrong."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from solvers import ArmPoses, InputError, Recording, TargetFacts, solve
from solvers.cameras.board import Board
from solvers.cameras.chessboard import find_chessboard
from solvers.cameras.detection import find_board, find_boards
from solvers.cameras.dictionaries import DICTIONARIES, dictionary_name, opencv_dictionary
from solvers.cameras.lens import CameraFacts
from solvers.files.settings import Layer, validate
from solvers.geometry.transforms import rotation_matrix

CAMERA = CameraFacts(fx_px=700, fy_px=700, cx_px=320, cy_px=240)
MATRIX = np.array([[700, 0, 320], [0, 700, 240], [0, 0, 1.0]])
SQUARE_PX = 120
CHARUCO = {"kind": "charuco", "inner_corners": [6, 5], "square_mm": 20, "dictionary": "4x4_50"}


def photograph(sheet, origin_px, turn=(0.4, -0.3, 0.5), distance=16.0, aside=0.0):
    """A slanted view of a sheet, and the pixels of places on it, which are in squares from `origin_px`."""
    middle = (np.array(sheet.shape[::-1]) / 2 - origin_px) / SQUARE_PX
    R = rotation_matrix(np.array(turn, dtype=float))
    H = MATRIX @ np.column_stack([R[:, :2], [aside, 0, distance] - R[:, :2] @ middle])
    from_sheet = np.array([[1, 0, -origin_px], [0, 1, -origin_px], [0, 0, SQUARE_PX]])
    finer = np.array([[4, 0, 1.5], [0, 4, 1.5], [0, 0, 1]])
    image = cv2.warpPerspective(sheet, finer @ H @ from_sheet, (2560, 1920), borderValue=255)
    image = cv2.GaussianBlur(cv2.resize(image, (640, 480), interpolation=cv2.INTER_AREA), (0, 0), 0.7)
    return image, lambda places: cv2.perspectiveTransform(np.array(places, dtype=float)[None], H)[0]


def charuco(squares=(7, 6), *, is_legacy=False, **view):
    board = cv2.aruco.CharucoBoard(squares, 1.0, 0.75, opencv_dictionary("4x4_50"))
    board.setLegacyPattern(is_legacy)
    return photograph(board.generateImage([SQUARE_PX * count for count in squares]), SQUARE_PX - 0.5, **view)


def tag(dictionary="36h11", marker_id=7, **view):
    sheet = opencv_dictionary(dictionary).generateImageMarker(marker_id, SQUARE_PX)
    return photograph(np.pad(sheet, 8, constant_values=255), 7.5, **{"distance": 6.0} | view)


def circles(places, radius=0.3, **view):
    sheet = np.full((places.max(0)[::-1] + 2) * SQUARE_PX + 1, 255, np.uint8)
    for centre in (places + 1) * SQUARE_PX:
        cv2.circle(sheet, centre.tolist(), round(radius * SQUARE_PX), 0, -1)
    return photograph(sheet, SQUARE_PX, **view)


def grid(columns, rows, *, asymmetric):
    """The places of OpenCV's calibration tutorial."""
    return np.array([(2 * j + i % 2 if asymmetric else j, i) for i in range(rows) for j in range(columns)])


def refusal(images, **keys):
    arm = ArmPoses(np.tile(np.eye(4), (1, len(images), 1, 1)))
    ids = tuple(map(str, range(len(images))))
    target = TargetFacts(**keys)
    with pytest.raises(InputError) as error:
        solve(Recording("camera-handeye", ids, arm, images=np.array([images]), camera=CAMERA, target=target))
    return str(error.value)


def test_dictionaries_go_by_the_names_that_people_type():
    for typed in ("6x6_250", "DICT_6X6_250", "cv2.aruco.DICT_6X6_250", "6X6-250"):
        assert dictionary_name(typed) == "6x6_250"
    for typed in ("36h11", "tag36h11", "DICT_APRILTAG_36h11", "AprilTag 36h11", "TAG_36H11"):
        assert dictionary_name(typed) == "36h11"
    for name, constant in DICTIONARIES.items():
        assert dictionary_name(constant) == name
        assert len(opencv_dictionary(name).bytesList) >= 30


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (CHARUCO | {"dictionary": "6x6"}, "6x6_"),
        (CHARUCO | {"marker_mm": 25}, "under 20"),
        (CHARUCO | {"inner_corners": [12, 9]}, "ids 0 to 49"),
        (CHARUCO | {"kind": "chessboard"}, 'Set kind = "charuco"'),
        ({"kind": "aruco"}, "marker_mm"),
        ({"kind": "aruco", "marker_mm": 40, "square_mm": 50}, "one size"),
        ({"kind": "apriltag", "marker_mm": 40, "marker_id": 587}, "ids 0 to 586"),
        ({"kind": "apriltag", "marker_mm": 40, "inner_corners": [6, 6]}, "single tag"),
        ({"inner_corners": [2, 5]}, "3 or more"),
    ],
)
def test_a_board_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        validate(TargetFacts, [Layer("file", keys)])


@pytest.mark.parametrize("squares", [(7, 6), (8, 6), (6, 7)])
@pytest.mark.parametrize("is_legacy", [False, True])
def test_both_of_opencvs_layouts_are_told_apart_whole_and_in_part(squares, is_legacy):
    views = [charuco(squares, is_legacy=is_legacy, **view) for view in ({}, {"distance": 11.0, "aside": 4.0})]
    board = TargetFacts(**CHARUCO | {"inner_corners": [count - 1 for count in squares]}).board
    whole, part = found = find_boards(np.array([image for image, _ in views]), board, CAMERA.lens)
    assert np.isfinite(whole).all() and 8 <= np.isfinite(part[:, 2]).sum() < len(part)
    for corners, (_, pixels_of) in zip(found, views, strict=True):
        assert np.nanmax(np.abs(corners[:, 2:] - pixels_of(corners[:, :2]))) < 0.1


@pytest.mark.parametrize("dictionary", ["36h11", "4x4_50"])
def test_a_tags_corners_are_where_opencv_drew_them_despite_a_blot(dictionary):
    image, pixels_of = tag(dictionary, turn=(0.5, 0.3, 2.5))
    board = TargetFacts(kind="aruco", marker_mm=40, dictionary=dictionary).board
    corners = find_board(image, board, CAMERA.lens)
    assert corners[:, 2:] == pytest.approx(pixels_of(corners[:, :2]), abs=0.05)
    cv2.circle(image, np.rint(pixels_of([(0.5, -0.02)])[0]).astype(int).tolist(), 8, 0, -1)
    assert find_board(image, board, CAMERA.lens) == pytest.approx(corners, abs=0.05)


@pytest.mark.parametrize(("size", "asymmetric"), [((5, 4), False), ((3, 5), True), ((3, 6), True)])
@pytest.mark.parametrize("spin", [0.2, 1.7, 2.9])
def test_circles_are_found_at_their_centres_and_not_at_their_ellipses(size, asymmetric, spin):
    places, board = grid(*size, asymmetric=asymmetric), Board(size, 10.0, kind="circles", asymmetric=asymmetric)
    tilt = 0.3 if asymmetric and size[1] % 2 == 0 else 0.6  # OpenCV loses such a grid in a steep view
    image, pixels_of = circles(places, 0.35, turn=(tilt, 0.1, spin), distance=12.0)
    true = pixels_of(places)
    found = find_board(255 - image if spin > 2 else image, board, CAMERA.lens)[:, 2:]
    orders = [found, found[::-1]] if 2 in board.symmetries else [found]
    assert min(np.abs(each - true).max() for each in orders) < 0.05
    ellipses = cv2.connectedComponentsWithStats((image < 128).astype(np.uint8))[3][1:]
    assert np.linalg.norm(ellipses[:, None] - true, axis=-1).min(-1).mean() > 0.08


def test_a_board_under_a_projectors_dots_is_found_once_smoothed():
    sheet = np.kron(np.indices((5, 8)).sum(0) % 2, np.full((SQUARE_PX, SQUARE_PX), 255)).astype(np.uint8)
    image, pixels_of = photograph(sheet, SQUARE_PX - 0.5, distance=28.0)
    image = (image * (np.random.default_rng(0).random(image.shape) < 0.5)).astype(np.uint8)
    assert np.isnan(find_chessboard(image, Board((7, 4), 25.0))[:, 2:]).all()
    corners = find_board(image, Board((7, 4), 25.0))
    misses = np.linalg.norm(corners[:, 2:] - pixels_of(corners[:, :2]), axis=-1)
    assert np.isfinite(misses).sum() >= 14 and np.nanmedian(misses) < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "fix"),
    [
        ({"inner_corners": [5, 7]}, "set inner_corners = [7, 5] under"),
        ({"inner_corners": [8, 6]}, "set inner_corners = [7, 5] under"),
        ({"inner_corners": [4, 4], "dictionary": "5x5_50"}, 'set dictionary = "4x4_50" and inner_corners = [7, 5]'),
        ({"legacy_pattern": False}, "set legacy_pattern = true under"),
        ({"kind": "circles", "dictionary": None}, 'set kind = "charuco" and dictionary = "4x4_50" under'),
    ],
)
def test_a_wrongly_stated_charuco_board_is_named(wrong, fix):
    images = [charuco((8, 6), is_legacy=True, turn=(0.3, 0.2, spin))[0] for spin in (0, 1)]
    assert fix in refusal(images, **CHARUCO | {"inner_corners": [7, 5]} | wrong)


@pytest.mark.slow
def test_a_wrongly_stated_tag_or_grid_is_named():
    images, keys = [tag(turn=(0.3, 0.2, spin), aside=-1.0)[0] for spin in (0, 1)], {"kind": "apriltag", "marker_mm": 40}
    assert 'set dictionary = "36h11" under' in refusal(images, **keys | {"kind": "aruco"})
    assert "set marker_id = 7 under" in refusal(images, **keys, marker_id=3)
    assert 'kind = "aruco" or "apriltag"' in refusal(images, inner_corners=[2, 2], square_mm=40)
    pairs = np.minimum(images, tag(marker_id=9, aside=1.0)[0])
    assert "several tags, with the ids 7" in refusal(pairs, **keys)
    chosen = replace(TargetFacts(**keys).board, marker_id=7)
    assert find_board(pairs[0], chosen) == pytest.approx(find_board(images[0], chosen))
    dots = [circles(grid(4, 7, asymmetric=True))[0]] * 2
    assert "set asymmetric = true under" in refusal(dots, kind="circles", inner_corners=[4, 7], square_mm=10)
    assert "images show no" not in refusal([np.full((480, 640), 99, np.uint8)] * 3, **CHARUCO)


@pytest.mark.slow
def test_a_real_charuco_board_before_a_fixed_camera(data):
    result = solve(data / "charuco-fixed")
    assert result.status == "ok"
    assert result.pose[:3, 3] == pytest.approx([-23, 1268, 286], abs=5)
