"""`init` on a folder that holds files."""

import json
import tomllib

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from experiments import init, simulate
from scenes import load_scene
from solvers import InputError, read_recording, solve
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import invert, transform
from solvers.recordings.proposing.proposal import marks_in
from tests.support.streams import ROBOT, T_BASE_FIXED, T_FLANGE_MOUNTED, path, write_streams

FLANGES = ROBOT.flange(path(np.arange(10.0)))
BOARDS = invert(FLANGES @ T_FLANGE_MOUNTED) @ T_BASE_FIXED


def in_metres(T):
    return transform(T[..., :3, :3], T[..., :3, 3] / 1000)


def as_matrix_files(folder):
    for name, poses in (("a", BOARDS), ("b", FLANGES)):
        (folder / name).mkdir()
        for number, T in enumerate(poses):
            np.savetxt(folder / name / f"run2_{number:03}.txt", in_metres(T))


def as_one_table(folder):
    ros = CONVENTIONS["ros"]
    header = [f"{part}.{column}" for part in ("marker", "ee") for column in ros.columns]
    rows = np.hstack([ros.cells(BOARDS), ros.cells(FLANGES)])
    np.savetxt(folder / "log.csv", rows, delimiter=",", header=",".join(header), comments="")


def as_samples(folder):
    pairs = zip(in_metres(FLANGES).reshape(-1, 16).tolist(), in_metres(BOARDS).reshape(-1, 16).tolist(), strict=True)
    samples = [{"effector_wrt_world": flange, "object_wrt_sensor": board} for flange, board in pairs]
    (folder / "samples.yaml").write_text(yaml.safe_dump(samples))


def as_arrays(folder):
    np.savez(folder / "run.npz", target2cam=BOARDS, gripper2base=FLANGES)


def as_plain_rows(folder):
    for name, poses in (("robot", FLANGES), ("camera", BOARDS)):
        np.savetxt(folder / f"{name}.txt", CONVENTIONS["ur"].cells(poses))


@pytest.mark.parametrize("save", [as_matrix_files, as_one_table, as_samples, as_arrays, as_plain_rows])
def test_the_proposal_reads_the_poses_and_nothing_else_is_written(tmp_path, save):
    save(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    assert init("camera-handeye", tmp_path) == [tmp_path / "recording.toml"]
    recording = read_recording(tmp_path)
    assert np.allclose(recording.arm.T_base_flange[0], FLANGES, atol=1e-6)
    assert np.allclose(recording.target_poses[0], BOARDS, atol=1e-6)
    assert all(file.read_bytes() == content for file, content in before.items())
    with pytest.raises(InputError, match="already exists"):
        init("camera-handeye", tmp_path)


def test_guesses_are_marked_and_unread_files_are_named(calibench, tmp_path):
    as_matrix_files(tmp_path)
    (tmp_path / "poses.pkl").write_bytes(b"\x80\x04\0\0")
    code, out, _ = calibench("init", "camera-handeye", ".", "--json")
    marked = {mark.partition(":")[0] for mark in json.loads(out)["marks"]}
    assert code == 0
    assert {"CHECK mounting", "CHECK [poses] file", "CHECK [poses] length_unit"} <= marked
    assert "poses.pkl: is a Python pickle" in (tmp_path / "recording.toml").read_text()


def test_streams_are_proposed_as_timed(tmp_path):
    write_streams(tmp_path, 0.0)
    init("camera-handeye", tmp_path / "proposed.toml")
    assert read_recording(tmp_path / "proposed.toml").log is not None


def test_what_no_file_tells_is_left_to_fill_in(tmp_path):
    simulate(load_scene("arm-sphere", {"plan.poses": 6}), tmp_path)
    (manifest,) = init("laser-sphere", tmp_path / "proposed.toml")
    blanks = [mark.partition(":")[0] for mark in marks_in(manifest.read_text()) if mark.startswith("FILL IN")]
    assert blanks == ["FILL IN robot", "FILL IN [target] radius_mm"]
    with pytest.raises(InputError, match="radius_mm"):
        read_recording(manifest)


def test_a_folder_without_measurements_gets_the_empty_recording(tmp_path):
    (tmp_path / "shopping.txt").write_text("a ball\nsome screws\n")
    assert {file.name for file in init("tcp-touch", tmp_path)} == {"recording.toml", "poses.csv"}


@given(
    st.text(st.characters(codec="utf-8", exclude_characters="/\0"), min_size=1, max_size=12),
    st.one_of(st.binary(max_size=200), st.text("0123456789.,-e xyz:[]\n", max_size=200).map(str.encode)),
    st.sampled_from([".csv", ".yaml", ".npy", ".png", ".ls", ".json", ".xlsx", ".dat", ""]),
)
def test_any_other_file_leaves_a_proposal_that_is_toml(tmp_path_factory, name, content, suffix):
    folder = tmp_path_factory.mktemp("folder")
    as_plain_rows(folder)
    for number in ("", *"123"):
        (folder / f"f{name}{number}{suffix}").write_bytes(content)
    (manifest,) = init("camera-handeye", folder)
    assert tomllib.loads(manifest.read_text(encoding="utf-8"))["poses"]["file"] == "robot.txt"


def test_exchanged_tables_are_named(tmp_path):
    for name, poses in (("robot", BOARDS), ("camera", FLANGES)):
        np.savetxt(tmp_path / f"{name}.txt", CONVENTIONS["ur"].cells(poses))
    init("camera-handeye", tmp_path)
    assert [mistake.kind for mistake in solve(tmp_path).mistakes] == ["exchanged"]
