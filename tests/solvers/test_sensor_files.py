"""A camera's calibration and a Gocator's raw profiles, as other programs save them."""

import json
import tempfile
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers import InputError, read_recording
from solvers.cameras.lens import Lens, project
from solvers.files.series import RecordingContents
from solvers.files.tables import format_table
from solvers.messages import InputWarning
from solvers.recordings.camera_file import read_camera_file
from solvers.recordings.manifest import ProfileSource, read_manifest
from solvers.recordings.measurements import read_profiles
from solvers.recordings.proposing.holdings import holdings_of

K = np.array([[60.5, 0, 31.5], [0, 61.5, 24.25], [0, 0, 1]])
D = [-0.2, 0.1, 1e-05, -2e-3, 0.03, 0.01, -0.02, 0.005]


def ros_file(path, K=K, D=D[:5], model=None):
    content = {
        "image_width": 64,
        "image_height": 48,
        "camera_matrix": {"rows": 3, "cols": 3, "data": K.ravel().tolist()},
        "distortion_model": model or ("rational_polynomial" if len(D) > 5 else "plumb_bob"),
        "distortion_coefficients": {"rows": 1, "cols": len(D), "data": D},
        "rectification_matrix": {"rows": 3, "cols": 3, "data": np.eye(3).ravel().tolist()},
    }
    path.write_text(yaml.safe_dump(content).replace("1.0e-05", "1e-05"))


def echoed(path, K=K, D=D[:5], case=str.upper, **more):
    message = {"height": 48, "width": 64, "distortion_model": "plumb_bob", "binning_x": 0, "roi": {"width": 0}}
    message |= {case("k"): K.ravel().tolist(), case("d"): D} | more
    path.write_text("".join(f"header: \n  seq: {seq}\n{yaml.safe_dump(message)}---\n" for seq in range(2)))


def storage(path, K=K, D=D[:5]):
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in {"date": "Mon 1 May", "camera_matrix": K, "distortion_coefficients": np.array(D)}.items():
        file.write(name, value)
    file.release()


WRITERS = {
    "camera_info.yaml": ros_file,
    "ros1.txt": echoed,
    "ros2.yaml": lambda path, K, D: echoed(path, K, D, str.lower),
    **{f"opencv.{suffix}": storage for suffix in ("yml", "xml", "json")},
    "plain.json": lambda path, K, D: path.write_text(json.dumps({"cameraMatrix": K.tolist(), "distCoeffs": [D]})),
    "saved.npz": lambda path, K, D: np.savez(path, mtx=K, dist=[D], rvecs=np.zeros((5, 3, 1))),
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=5)
@given(seed=st.integers(0, 999), count=st.sampled_from([4, 5, 8, 12, 14]))
def test_a_cameras_file_projects_as_opencv_does(name, seed, count):
    rng = np.random.default_rng(seed)
    terms = [*(D * rng.uniform(-1, 1, 8)).tolist(), *[0.0] * 6][:count]
    points = rng.uniform([-1, -1, 2], [1, 1, 3], (9, 3))
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[name](Path(folder, name), K, terms)
        lens = Lens(**read_camera_file(Path(folder, name)).keys).lens
        assert holdings_of(Path(folder, name)).is_camera
    assert project(lens, points) == pytest.approx(
        cv2.projectPoints(points, *np.zeros((2, 3)), K, np.array(terms))[0][:, 0]
    )


def test_equidistant_is_a_fisheye(tmp_path):
    ros_file(tmp_path / "a.yaml", D=D[:4], model="equidistant")
    storage(tmp_path / "b.yaml", D=D[:4])
    pinhole = {"fx_px": 60.5, "fy_px": 61.5, "cx_px": 31.5, "cy_px": 24.25}
    wanted = pinhole | {"model": "fisheye", "k1": -0.2, "k2": 0.1, "k3": 1e-05, "k4": -2e-3}
    assert read_camera_file(tmp_path / "a.yaml").keys == wanted
    assert read_camera_file(tmp_path / "b.yaml", is_fisheye=True).keys == wanted


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: storage(path, D=[*D, 0.01, 0, 0, 0]), "thin-prism terms"),
        (lambda path: storage(path, D=[*D, 0, 0, 0, 0, 0, 0.01]), "tilted-sensor terms"),
        (lambda path: storage(path, D=D[:3]), "has 3 distortion coefficients"),
        (lambda path: storage(path, K + np.diag([0.4, 0], 1)), "skew of 0.4"),
        (lambda path: storage(path, K.T.copy()), "transpose it"),
        (lambda path: echoed(path, 0 * K), "not calibrated"),
        (lambda path: echoed(path, binning_x=2), "binning"),
        (lambda path: echoed(path, roi={"width": 32, "height": 48}), "region of interest"),
        (lambda path: echoed(path, D=[0, "x", 0, 0, 0]), "not all plain numbers"),
        (lambda path: ros_file(path, model="double_sphere"), "'double_sphere' is not read"),
        (lambda path: ros_file(path, model="equidistant"), "a fisheye has 4"),
        (lambda path: path.write_text(f"K: {K.tolist()}"), "has no distortion coefficients"),
        (lambda path: path.write_text("M1: 1\nD1: 2"), "has no camera_matrix or K .*only M1, D1"),
        (lambda path: path.write_text(str([{"K": K.tolist(), "D": d} for d in (D, D[:5])])), "several calibrations"),
        (lambda path: None, "no such file"),
    ],
)
def test_a_calibration_that_cannot_be_used_is_told_why(tmp_path, write, message):
    write(tmp_path / "a.yaml")
    with pytest.raises(InputError, match=message):
        read_camera_file(tmp_path / "a.yaml")


def with_camera(folder, keys="", size=(48, 64)):
    (folder / "poses.csv").write_text("x,y,z,w,p,r\n1,2,3,4,5,6\n")
    cv2.imwrite(str(folder / "1.png"), np.zeros(size, np.uint8))
    (folder / "recording.toml").write_text(
        f'task = "camera-handeye"\n[camera]\nfile = "a.yaml"\n{keys}\n[poses]\nfile = "poses.csv"\n'
        'convention = "fanuc"\n[images]\npattern = "{id}.png"\n[target]\ninner_corners = [7, 4]\nsquare_mm = 20\n'
    )
    return read_recording(folder)


def test_keys_beside_a_cameras_file_apply_unless_they_contradict_it(tmp_path):
    ros_file(tmp_path / "a.yaml")
    read = with_camera(tmp_path, "centre_tolerance_px = 0.5\nfx_px = 60.5")
    assert (read.camera.centre_tolerance_px, read.camera.p1, read.warnings) == (0.5, 1e-05, ())
    for key in ("fx_px = 60", "k4 = 0.1", 'model = "fisheye"'):
        with pytest.raises(InputError, match=rf"line 4: camera\.{key.split()[0]} is .*, but a\.yaml has"):
            with_camera(tmp_path, key)
    with pytest.raises(InputError, match="images are 64 × 50 pixels, but the camera was calibrated for 64 × 48"):
        with_camera(tmp_path, size=(50, 64))


def test_four_terms_without_a_model_could_be_a_fisheyes(tmp_path):
    storage(tmp_path / "a.yaml", D=D[:4])
    with pytest.warns(InputWarning, match='add model = "fisheye"'):
        assert with_camera(tmp_path).camera.p2 == D[3]


def test_a_second_cameras_file_goes_with_its_pose(tmp_path):
    ros_file(tmp_path / "a.yaml")
    ros_file(tmp_path / "b.yaml", D=D)
    (tmp_path / "recording.toml").write_text(
        'task = "tcp-stereo"\nposes = {file = "p.yaml"}\nmarkers = {file = "m.csv"}\ncamera = {file = "a.yaml"}\n'
        'second_camera = {file = "b.yaml", xyz_mm = [80, 0, 0], rpy_deg = [0, 0, 0]}'
    )
    manifest = read_manifest(tmp_path / "recording.toml")[0]
    assert (manifest.camera.k6, manifest.second_camera.k6, manifest.second_camera.xyz_mm) == (0, D[7], (80, 0, 0))


def raw_profiles(folder, rows):
    table = format_table(["Frame", "Source", "Axis", *range(20)], rows)
    attributes = "Frame Count,Column Count\n3,20"
    (folder / "a.csv").write_text(f"Info\nCSV Version,Count\n2,1\nEnd\n\nRawProfile\n{attributes}\n{table}End\n")
    return read_profiles(folder, ProfileSource(file="a.csv"), RecordingContents()).values


@settings(max_examples=10)
@given(seed=st.integers(0, 999), order=st.permutations("XZI"))
def test_each_raw_profile_has_its_own_x(seed, order):
    rng = np.random.default_rng(seed)
    x, z = np.arange(20) + rng.uniform(0, 0.5, (3, 20)), rng.normal(size=(3, 20))
    is_missing = rng.random((3, 20)) < 0.2
    x[is_missing] = z[is_missing] = np.nan
    values = {"X": x, "Z": z, "I": np.ones_like(x)}
    rows = [[frame, 0, axis, *values[axis][frame].tolist()] for frame in range(3) for axis in order]
    with tempfile.TemporaryDirectory() as folder:
        assert np.array_equal(raw_profiles(Path(folder), rows), np.stack([x, z], axis=-1), equal_nan=True)


@pytest.mark.parametrize(
    ("starts", "message"),
    [
        ("10X 10Z 20Z", "line 12: a raw profile needs an X row and a Z row"),
        ("10X 20Z", "line 10: a raw profile needs"),
        ("10X 10Z 11X 11Z", "from the sources 0, 1"),
    ],
)
def test_raw_profiles_that_cannot_be_paired(tmp_path, starts, message):
    with pytest.raises(InputError, match=message):
        raw_profiles(tmp_path, [[*start, *range(20)] for start in starts.split()])


def test_a_profile_in_an_array_for_each_pose(tmp_path):
    profiles = np.stack([np.arange(30.0).reshape(3, 10), np.ones((3, 10))], axis=-1)
    for number, profile in enumerate(profiles):
        np.save(tmp_path / f"{number}.npy", profile)
    assert np.array_equal(read_profiles(tmp_path, ProfileSource(file="{id}.npy"), RecordingContents()).values, profiles)
