"""Poses in the forms in which other programs save them."""

import json
import pickle
import re
import tempfile
import zipfile
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from solvers import InputError, read_recording, solve
from solvers.arms.catalog import load_robot
from solvers.files import arrays, documents
from solvers.geometry.transforms import from_xyz_rpy, invert, transform
from solvers.recordings.manifest import JointSource, PoseSource, TableSource
from solvers.recordings.measurements import read_points
from solvers.recordings.poses import poses_of_table, read_joints, read_poses
from solvers.recordings.proposing.holdings import holdings_of
from solvers.recordings.sources import open_table

T_FLANGE_CAMERA = from_xyz_rpy([35, -60, 70], np.radians([2, -3, 90]))
T_BASE_BOARD = from_xyz_rpy([550, 40, 0], np.radians([180, 0, 20]))
IN_M = {"length_unit": "m"}


def pairs(seed=0, count=8, turn_rad=0.3):
    """The flange's poses and the board's, in mm, for a camera on the flange."""
    rng = np.random.default_rng(seed)
    R = Rotation.from_rotvec(rng.normal(0, turn_rad, (count, 3))).as_matrix()
    T_camera_board = transform(R, rng.normal([0, 0, 500], 50, (count, 3)))
    return T_BASE_BOARD @ invert(T_camera_board) @ invert(T_FLANGE_CAMERA), T_camera_board


FLANGE, BOARD = pairs()


def in_m(T):
    return transform(T[..., :3, :3], T[..., :3, 3] / 1000)


def quaternion(T):
    return Rotation.from_matrix(T[..., :3, :3]).as_quat().tolist()


def ur_rows(T):
    return np.hstack([T[:, :3, 3] / 1000, Rotation.from_matrix(T[:, :3, :3]).as_rotvec()])


def ros(T, position="position", rotation="orientation"):
    xyz = (T[:3, 3] / 1000).tolist()
    return {position: dict(zip("xyz", xyz, strict=True)), rotation: dict(zip("xyzw", quaternion(T), strict=True))}


def flat(T):
    return dict(zip(["x", "y", "z", "qx", "qy", "qz", "qw"], (T[:3, 3] / 1000).tolist() + quaternion(T), strict=True))


def echoed(T, seconds="secs", nanoseconds="nsecs"):
    stamps = [{seconds: 1_700_000_000 + i, nanoseconds: 5_000_000} for i in range(len(T))]
    messages = [{"header": {"seq": 1, "stamp": s}, "pose": ros(one)} for s, one in zip(stamps, T, strict=True)]
    return "".join(f"{yaml.safe_dump(message)}---\n" for message in messages)


def storage(path, matrices):
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, matrix in matrices.items():
        file.write(name, matrix)
    file.release()


def as_yaml(content):
    return lambda path, T: path.write_text(yaml.safe_dump(content(T)))


def as_json(content):
    return lambda path, T: path.write_text(json.dumps(content(T), indent="\t", sort_keys=True))


def numbered(path, T):
    storage(path, {f"T_{i}": one for i, one in enumerate(T)})


def cell_array(path, T):
    cells = np.empty(len(T), dtype=object)
    cells[:] = list(T)
    savemat(path, {"run": {"poses": cells, "note": "cell 3"}})


MM = {"length_unit": "mm"}
# The name of each file, what writes all the poses into it, and the keys that it needs.
WHOLE = {
    "flat.yaml": (as_yaml(lambda T: [flat(one) for one in T]), {}),
    "array.yaml": (as_yaml(lambda T: {"poses": [ros(one) for one in T]}), {}),
    "transforms.json": (as_json(lambda T: [ros(one, "translation", "rotation") for one in T]), {}),
    "by-name.json": (as_json(lambda T: {f"view{i + 7}.png": one.tolist() for i, one in enumerate(T)}), MM),
    "lines.jsonl": (lambda path, T: path.write_text("\n".join(json.dumps(flat(one)) for one in T)), {}),
    "nested.json": (as_json(lambda T: in_m(T).tolist()), IN_M),
    "rows.yaml": (as_yaml(lambda T: ur_rows(T).tolist()), {"convention": "ur"}),
    "rt.json": (as_json(lambda T: [{"R": t[:3, :3].tolist(), "t": t[:3, 3:].tolist()} for t in T]), MM),
    "vectors.json": (
        as_json(lambda T: [{"rvec": row[3:], "tvec": row[:3]} for row in ur_rows(T).tolist()]),
        {"convention": "ur"},
    ),
    "echo.txt": (lambda path, T: path.write_text(echoed(T)), {"convention": "ros"}),
    "windows.yaml": (lambda path, T: path.write_text(echoed(T), "utf-16", newline="\r\n"), {}),
    **{f"opencv.{suffix}": (numbered, MM) for suffix in ("yml", "xml", "json")},
    "stack.npy": (np.save, MM),
    "short.npy": (lambda path, T: np.save(path, np.asfortranarray(T[:, :3])), MM),
    "beside.npz": (lambda path, T: np.savez_compressed(path, T=T, K=np.eye(3), square=25), MM),
    "pages.mat": (lambda path, T: savemat(path, {"T": np.moveaxis(T, 0, -1)}, do_compression=True), MM),
    "cells.mat": (cell_array, MM),
    "three-rows.txt": (lambda path, T: np.savetxt(path, T[:, :3].reshape(-1, 4)), {"convention": "matrix"}),
    "picked.csv": (
        lambda path, T: np.savetxt(path, np.pad(ur_rows(T)[:, ::-1], [(0, 0), (1, 2)]), delimiter=","),
        {"convention": "ur", "columns": [7, 6, 5, 4, 3, 2]},
    ),
}
# The same for a file of one pose.
SINGLE = {
    "yaml": (as_yaml(flat), {}),
    "json": (as_json(lambda T: {"pose": ros(T)}), {}),
    "zivid.yml": (lambda path, T: storage(path, {"PoseState": T}), {}),
    "zivid.yaml": (as_yaml(lambda T: {"__version__": {"data": 1}, "FloatMatrix": {"Data": T.tolist()}}), {}),
    "npy": (np.save, MM),
    "4x4.txt": (np.savetxt, {"convention": "matrix"}),
    "3x4.dat": (lambda path, T: np.savetxt(path, T[:3], delimiter=","), {"convention": "matrix"}),
    "row.csv": (
        lambda path, T: np.savetxt(path, ur_rows(T[None]), delimiter=";", header="x;y;z;rx;ry;rz"),
        {"convention": "ur"},
    ),
    "column.txt": (lambda path, T: np.savetxt(path, ur_rows(T[None])[0]), {"convention": "ur"}),
}


def read(path, **keys):
    return read_poses(path.parent, "poses", PoseSource(file=path.name, **keys))


def recording(folder, file, keys="", top="", target_file=None, poses_keys="", target_keys=""):
    tables = f'[poses]\nfile = "{file}"\n{keys}\n{poses_keys}\n[target_poses]\nfile = "{target_file or file}"\n{keys}\n'
    (folder / "recording.toml").write_text(f'task = "camera-handeye"\n{top}\n{tables}{target_keys}\n')
    return read_recording(folder)


def assert_pairs(read, flange=FLANGE, board=BOARD):
    assert read.arm.T_base_flange[0] == pytest.approx(flange, abs=1e-6)
    assert read.origin.poses["target_poses"].matrices == pytest.approx(board, abs=1e-6)


def stated(read):
    """The lines that the warnings ask for, as the arguments of `recording`."""
    lines = [re.search(r"state it there: (.*)\.$", warning)[1] for warning in read.warnings]
    return dict(zip(["poses_keys", "target_keys"], lines, strict=True))


@pytest.mark.parametrize("name", WHOLE)
@settings(max_examples=4)
@given(seed=st.integers(0, 999), count=st.sampled_from([3, 4, 5, 12]))
def test_every_form_of_one_file_gives_the_poses(name, seed, count):
    (write, keys), T = WHOLE[name], pairs(seed, count)[0]
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, name), T)
        rows = read(Path(folder, name), **keys)
    assert rows.values == pytest.approx(T, abs=1e-6) and not rows.warnings


@pytest.mark.parametrize("ending", SINGLE)
@pytest.mark.parametrize("wildcard", ["{id}", "*"])
def test_every_form_of_a_file_for_each_pose_gives_the_poses(tmp_path, ending, wildcard):
    write, keys = SINGLE[ending]
    for number, T in enumerate(FLANGE, 5):
        write(tmp_path / f"p{number}.{ending}", T)
    rows = read(tmp_path / f"p{wildcard}.{ending}", **keys)
    assert rows.values == pytest.approx(FLANGE, abs=1e-6)
    assert rows.ids == (None if wildcard == "*" else [str(number) for number in range(5, 13)])


def test_a_series_takes_no_file_of_another_table_and_names_a_missing_one(tmp_path):
    for number in range(8):
        np.save(tmp_path / f"{number}.npy", FLANGE[number])
        np.save(tmp_path / f"{number}_board.npy", BOARD[number])
    (tmp_path / "7_board.npy").unlink()
    read = recording(tmp_path, "{id}.npy", 'length_unit = "mm"', target_file="{id}_board.npy")
    assert_pairs(read, FLANGE[:7], BOARD[:7])
    assert read.warnings == ("Left out, because 7_board.npy is missing: id 7.",)


def test_a_file_of_a_series_that_lacks_a_pose_does_not_give_its_other_one(tmp_path):
    for number in range(8):
        both = {"robot": flat(FLANGE[number]), "marker": flat(BOARD[number])}
        (tmp_path / f"{number}.json").write_text(json.dumps(both))
    assert_pairs(recording(tmp_path, "{id}.json"))
    (tmp_path / "3.json").write_text(json.dumps({"marker": flat(BOARD[3])}))
    with pytest.raises(InputError, match=r"3\.json: has other fields than 0\.json"):
        recording(tmp_path, "{id}.json")


def test_moveits_samples_need_no_key_and_solve(tmp_path):
    samples = [
        {"object_wrt_sensor": board.ravel().tolist(), "effector_wrt_world": flange.ravel().tolist()}
        for flange, board in zip(in_m(FLANGE), in_m(BOARD), strict=True)
    ]
    (tmp_path / "samples.yaml").write_text(yaml.safe_dump(samples, sort_keys=False))
    assert not recording(tmp_path, "samples.yaml").warnings
    assert solve(tmp_path).estimate["T_flange_sensor"] == pytest.approx(T_FLANGE_CAMERA, abs=1e-4)
    held = holdings_of(tmp_path / "samples.yaml").poses
    assert [each.section for each in held] == ["target_poses", "poses"]


@pytest.mark.parametrize("kind", ["eye_on_base", "eye_in_hand", ""])
@pytest.mark.parametrize("mounting", ["hand", "fixed"])
def test_easy_handeye2_inverts_the_arms_poses_for_a_fixed_camera(tmp_path, kind, mounting):
    samples = [
        {"robot": ros(a, "translation", "rotation"), "tracking": ros(b, "translation", "rotation")}
        for a, b in zip(FLANGE, BOARD, strict=True)
    ]
    (tmp_path / "a.samples").write_text(yaml.safe_dump({"parameters": {"calibration_type": kind}, "samples": samples}))
    if (kind, mounting) in [("eye_on_base", "hand"), ("eye_in_hand", "fixed")]:
        with pytest.raises(InputError, match=f"calibration_type is {kind}. Set mounting"):
            recording(tmp_path, "a.samples", top=f'mounting = "{mounting}"')
        return
    read = recording(tmp_path, "a.samples", top=f'mounting = "{mounting}"')
    assert_pairs(read, invert(FLANGE) if mounting == "fixed" else FLANGE)
    assert len(read.warnings) == (kind == "")


@pytest.mark.parametrize("names", [("A", "B"), ("T_cam_marker", "T_base_tool"), ("board", "other"), ("other", "robot")])
def test_two_fields_go_by_their_names_or_else_their_order_and_say_so(tmp_path, names):
    np.savez(tmp_path / "a.npz", **dict(zip(names, (FLANGE, BOARD) if "A" in names else (BOARD, FLANGE), strict=True)))
    assumed = recording(tmp_path, "a.npz", 'convention = "matrix"')
    told = recording(tmp_path, "a.npz", 'convention = "matrix"', **stated(assumed))
    assert_pairs(assumed)
    assert_pairs(told)
    assert not told.warnings


@given(seed=st.integers(0, 999), rotation_first=st.tuples(st.booleans(), st.booleans()), has_id=st.booleans())
@settings(max_examples=12)
def test_two_poses_in_a_row_are_told_apart(seed, rotation_first, has_id):
    both = pairs(seed)
    halves = [np.roll(ur_rows(T), 3 * is_first, axis=1) for T, is_first in zip(both, rotation_first, strict=True)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "a.txt", np.hstack([np.arange(8)[:, None], *halves])[:, 1 - has_id :])
        assumed = recording(folder, "a.txt", 'convention = "ur"')
        told = recording(folder, "a.txt", 'convention = "ur"', **stated(assumed))
    assert_pairs(assumed, *both)
    assert_pairs(told, *both)
    assert not told.warnings


@pytest.mark.parametrize("both", [pairs(turn_rad=0.0), (FLANGE, pairs(1)[1])], ids=["no turns", "unrelated"])
def test_two_poses_in_a_row_are_refused_if_the_turns_do_not_tell(tmp_path, both):
    np.savetxt(tmp_path / "a.txt", np.hstack([ur_rows(T) for T in both]))
    with pytest.raises(InputError, match=r"add columns = \[1, 2, 3, 4, 5, 6\] under \[poses\]"):
        recording(tmp_path, "a.txt", 'convention = "ur"')


@pytest.mark.parametrize("column", [1, 12])
def test_a_spreadsheets_error_in_either_half_is_named(tmp_path, column):
    cells = np.hstack([ur_rows(FLANGE), ur_rows(BOARD)]).astype(str)
    cells[0, column - 1] = "#VALUE!"
    np.savetxt(tmp_path / "a.csv", cells, fmt="%s", delimiter=",")
    with pytest.raises(InputError, match=f"line 1, column {column}: '#VALUE!' is not a usable number"):
        recording(tmp_path, "a.csv", 'convention = "ur"')


def test_the_diagnosis_finds_a_wrong_unit_in_a_document(tmp_path):
    np.save(tmp_path / "a.npy", in_m(FLANGE))
    np.save(tmp_path / "b.npy", BOARD)
    recording(tmp_path, "a.npy", 'convention = "matrix"', target_file="b.npy")
    assert 'length_unit = "m"' in solve(tmp_path).mistakes[0].mend


@pytest.mark.parametrize("names", [("secs", "nsecs"), ("sec", "nanosec")])
def test_a_stamp_is_the_first_column_of_a_timed_table(tmp_path, names):
    (tmp_path / "a.yaml").write_text(echoed(FLANGE, *names))
    source = PoseSource(file="a.yaml", timed=True)
    table = open_table(tmp_path, source)
    assert table.header[0] == "time" and table.numbers(0) - 1.7e9 == pytest.approx(np.arange(8) + 0.005, abs=1e-6)
    assert poses_of_table(table, "poses", source).values == pytest.approx(FLANGE)


def test_numbered_names_of_whole_tables_stay_apart(tmp_path):
    np.savez(tmp_path / "a.npz", BOARD, FLANGE, BOARD)
    (tmp_path / "a.json").write_text(json.dumps([{"T0": flat(BOARD[0]), "T1": flat(T), "T2": flat(T)} for T in FLANGE]))
    assert read(tmp_path / "a.npz", field="arr_1", **MM).values == pytest.approx(FLANGE)
    assert read(tmp_path / "a.json", field="T1").values == pytest.approx(FLANGE)


def test_the_frames_of_tf_are_kept_apart(tmp_path):
    messages = [
        {"transforms": [{"child_frame_id": frame, "transform": ros(T, "translation", "rotation")}]}
        for pair in zip(FLANGE, BOARD, strict=True)
        for frame, T in zip(["link_6", "link_5"], pair, strict=True)
    ]
    (tmp_path / "tf.yaml").write_text(yaml.safe_dump_all(messages))
    with pytest.raises(InputError, match=r"holds transforms\.link_6\.transform \(8 × 7\), transforms\.link_5"):
        read(tmp_path / "tf.yaml")
    assert read(tmp_path / "tf.yaml", field="link_6.transform").values == pytest.approx(FLANGE)


def test_joints_and_points_take_the_same_forms(tmp_path):
    names, values = [f"joint_{letter}" for letter in "cbadef"], np.linspace(-1, 1, 18).reshape(3, 6)
    (tmp_path / "q.yaml").write_text(yaml.safe_dump_all({"name": names, "position": q} for q in values.tolist()))
    robot = load_robot("ur5e", tmp_path, None)
    with pytest.raises(InputError, match="only joint_c, joint_b"):
        read_joints(tmp_path, JointSource(file="q.yaml"), robot)
    joints = read_joints(tmp_path, JointSource(file="q.yaml", columns=sorted(names), angle_unit="rad"), robot)
    assert joints.values == pytest.approx(values[:, [2, 1, 0, 3, 4, 5]])
    for number in range(3):
        (tmp_path / f"{number}.yaml").write_text(f"{{z: 1e-05, x: 010, y: {number}}}")
    points = read_points(tmp_path, TableSource(file="{id}.yaml"), "xyz")
    assert points.values.tolist() == [[10, number, 1e-5] for number in range(3)]


POSE = "{x: 1, y: 2, z: 3, qx: 0, qy: 0, qz: 0, qw: 1}"
LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", f"- {POSE}\n- {POSE.replace('2', 'two')}", r"entry \[2\], column 'y': 'two' is not a usable"),
        ("a.yaml", f"- {POSE}\n- {POSE.replace('z: 3, ', '')}", r"entry \[2\]: differs .* only one of them has z"),
        ("a.yaml", f"- p: {POSE}\n- p: null\n- p: {POSE}", "entry 2 has no p"),
        ("a.yaml", f"- {POSE.replace('qw: 1', 'qw: 2')}", "quaternion's length is 2"),
        ("a.yaml", f"a: {POSE}\nb: {POSE}", r'holds a \(1 × 7\), b \(1 × 7\)\. Name one under \[poses\]: field = "'),
        ("a.yaml", "position: [1, 2, 3]\norientation: [0, 0, 0, 1]", "does not say how its rotations are written"),
        ("a.yaml", "x: 1\ny: 2\nx: 3", "line 1: the key 'x' is used twice"),
        ("a.yaml", "x: 1\n\ty: 2", "line 2: not valid YAML"),
        ("a.yaml", "a: 1\nb: !!python/object/apply:builtins.len [[1]]", "line 2: holds a Python object"),
        ("a.yaml", "T: {rows: 4, cols: 4, data: [1, 2]}", "field T: does not have rows × cols numbers"),
        ("a.yaml", "", "holds no list, matrix or record of numbers"),
        ("a.yaml", "&a [*a]", "a names nothing above it"),
        ("a.yaml", LAUGHS, "limit of 4000000 values"),
        ("a.yaml", "- " * 100_000, "limit of 16 levels"),
        ("a.json", "[" * 100_000, "limit of 16 levels"),
        ("a.json", "[" * 17 + "]" * 17, "limit of 16 levels"),
        ("a.xml", "<opencv_storage>" + "<a>" * 5000 + "</a>" * 5000 + "</opencv_storage>", "limit of 16 levels"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "c">]><opencv_storage>&b;</opencv_storage>', "not valid XML"),
        ("a.xml", "<poses/>", "only OpenCV's FileStorage"),
        ("a.json", '{"x": 1, "x": 2}', "'x' is used twice"),
        ("a.json", '[\n{"x": 1,}]', "line 2: not valid JSON"),
        ("a.json", json.dumps(np.eye(4).tolist()), "does not say its unit"),
        ("a.pkl", pickle.dumps([1.0]), "is a Python pickle"),
        ("a.npy", pickle.dumps([1.0]), "is a Python pickle"),
        ("a.pt", b"PK\x03\x04\0\0", "is a PyTorch file"),
        ("a.bag", b"#ROSBAG V2.0\n", "is a ROS bag.*rostopic echo"),
        ("a.h5", b"\x89HDF\r\n\x1a\n", "is an HDF5 file"),
        ("a.zdf", b"\x89HDF\r\n\x1a\n\0\0", "is a Zivid capture"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "v7.3.*'-v7'"),
        ("a.npy", b"\x93NUMPY\x01\0", r"not a readable \.npy file"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_used_is_told_why(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("columns = [0, 1, 2, 3, 4, 5]", "line 5: poses.columns: .*count from 1, not 0"),
        ("columns = [1, 1, 2, 3, 4, 5]", "has column 1 twice"),
        ("columns = [2, 3, 4, 5, 6, 7]", "has no column 7 to take, only 1 to 6"),
        ('columns = ["x", 2, 3, 4, 5, 6]', "has no header to find 'x' in"),
        ('field = "a"', "is a plain table"),
        ("", "its 6 columns are not two poses"),
    ],
)
def test_columns_that_cannot_be_picked(tmp_path, keys, message):
    np.savetxt(tmp_path / "a.txt", ur_rows(FLANGE))
    with pytest.raises(InputError, match=message):
        recording(tmp_path, "a.txt", f'{keys}\nconvention = "ur"')


class Trap:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled_and_no_other_array_is_taken_instead(tmp_path):
    np.savez(tmp_path / "a.npz", first=np.array([Trap(tmp_path / "sprung")]), second=FLANGE)
    with pytest.raises(InputError, match=r"holds first \(not read\), second \(8 × 16\)"):
        read(tmp_path / "a.npz", **MM)
    with pytest.raises(InputError, match="field first: holds pickled objects"):
        read(tmp_path / "a.npz", field="first", **MM)
    assert read(tmp_path / "a.npz", field="second", **MM).values == pytest.approx(FLANGE)
    assert not (tmp_path / "sprung").exists()


def test_the_declared_size_of_an_array_is_refused_before_it_is_loaded(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("T.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 4, 4)})
    cell_array(tmp_path / "a.mat", FLANGE)
    dimensions = [np.array([5, 8, 1, count], "<u4").tobytes() for count in (8, 2**31 - 1)]
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes().replace(*dimensions))
    for name in ("a.npz", "a.mat"):
        with pytest.raises(InputError, match="past the limit of 4000000 values"):
            read(tmp_path / name, **MM)


@pytest.mark.parametrize("name", ["flat.yaml", "nested.json", "opencv.xml", "stack.npy", "pages.mat"])
def test_every_form_counts_its_values(tmp_path, monkeypatch, name):
    for module in (arrays, documents):
        monkeypatch.setattr(module, "MOST_VALUES", 100)
    WHOLE[name][0](tmp_path / name, FLANGE)
    with pytest.raises(InputError, match="past the limit of 100 values"):
        read(tmp_path / name, **MM)


@pytest.mark.parametrize("name", WHOLE)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_a_damaged_file_gives_poses_or_a_message(name, seed):
    (write, keys), rng = WHOLE[name], np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        write(path, FLANGE[:3])
        data = path.read_bytes()
        start, other = rng.integers(len(data), size=2)
        patch = [b"", data[other : other + 9], rng.bytes(1)][rng.integers(3)]
        path.write_bytes(data[:start] + patch + data[start + rng.choice([len(patch), 1, 30, len(data)]) :])
        try:
            assert np.isfinite(read(path, **keys).values).all()
        except InputError as error:
            assert name in str(error)


KEYS = st.sampled_from(
    [
        "x",
        "y",
        "z",
        "w",
        "qx",
        "qy",
        "qz",
        "qw",
        "position",
        "orientation",
        "R",
        "t",
        "rows",
        "cols",
        "data",
        "header",
        "stamp",
        "id",
        "name",
        "T1",
        "<<",
    ]
)
TREES = st.recursive(
    st.sampled_from([0, 1, 4, -1, 0.5, "", "a", None, True, [], [1, 2, 3], [0, 0, 0, 1], np.eye(4).tolist()]),
    lambda nodes: st.lists(nodes, max_size=4) | st.dictionaries(KEYS, nodes, max_size=5),
    max_leaves=20,
)


@settings(max_examples=100)
@given(tree=TREES, convention=st.sampled_from([None, "ros", "ur", "matrix"]), timed=st.booleans())
def test_any_tree_gives_poses_or_a_message(tree, convention, timed):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.yaml")
        path.write_text(json.dumps(tree))
        try:
            holdings_of(path)
            assert np.isfinite(read(path, convention=convention, timed=timed, **MM).values).all()
        except InputError as error:
            assert "a.yaml" in str(error)


def test_real_poses_with_a_yaml_file_each(data):
    rows = read(data / "charuco-fixed/poses/{id}.yaml")
    saved = yaml.safe_load((data / "charuco-fixed/poses/10.yaml").read_text())
    assert rows.ids == [str(number) for number in range(16)]
    assert rows.values[10, :3, 3] == pytest.approx([1000 * saved[axis] for axis in "xyz"])
    assert rows.values[10, :3, :3] == pytest.approx(Rotation.from_quat([saved[f"q{a}"] for a in "xyzw"]).as_matrix())
