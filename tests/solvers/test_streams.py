import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments import calibrate
from scenes import load_scene, prepare
from solvers import InputError, read_recording, read_result, solve, verify
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import from_twist, from_xyz_rpy, invert, local_coordinates, rotation_matrix, transform
from solvers.results.clock import synchronised
from tests.support.streams import (
    EPOCH_S,
    ROBOT,
    T_BASE_FIXED,
    T_FLANGE_MOUNTED,
    path,
    write_poses,
    write_streams,
)


def off_mm(result, truth):
    return np.linalg.norm(local_coordinates(result.pose, truth)[:3])


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("offset_s", "more"),
    [
        (0.0371, {"fixed": True}),
        pytest.param(0.67, {}, marks=pytest.mark.slow),
        pytest.param(-3.21, {"gap_s": (8, 11)}, marks=pytest.mark.slow),
        pytest.param(EPOCH_S - 40.0, {}, marks=pytest.mark.slow),
        pytest.param(0.21, {"dwell_share": 0.8}, marks=pytest.mark.slow),
    ],
)
def test_the_offset_and_the_mounting_are_exact_without_errors(tmp_path, offset_s, more):
    truth = write_streams(tmp_path / "run", offset_s, **more)
    result = calibrate(tmp_path / "run", tmp_path / "result")
    assert result.clock.offset_s == pytest.approx(offset_s, abs=2e-5, rel=0)
    assert off_mm(result, truth) < 0.01
    assert read_result(tmp_path / "result").clock == result.clock
    times_s = np.array([float(pose.id) for pose in result.poses]) + offset_s - EPOCH_S
    assert ((times_s > 8) & (times_s < 11)).any() == ("gap_s" not in more)


@pytest.mark.slow
def test_the_offsets_uncertainty_covers_on_a_rough_arm(tmp_path):
    sigmas = []
    for seed in range(12):
        write_streams(tmp_path, 0.1, seed=seed, rough=1.0)
        clock = synchronised(read_recording(tmp_path)).clock
        sigmas.append((clock.offset_s - 0.1) / clock.std_s)
    assert 0.3 < np.sqrt(np.mean(np.square(sigmas))) < 1.4


@pytest.mark.slow
def test_drifting_clocks_are_named_and_verify_finds_its_own_offset(tmp_path):
    write_streams(tmp_path / "first", 0.05, rough=1.0)
    write_streams(tmp_path / "drifting", 0.05, rough=1.0, drift=1e-3)
    write_streams(tmp_path / "later", -0.3, rough=1.0)
    result = solve(tmp_path / "first")
    assert not any("drift" in text for text in result.warnings)
    assert any("clocks drift" in text for text in solve(tmp_path / "drifting").warnings)
    assert verify(result, tmp_path / "later").verdict == "holds"


@pytest.mark.slow
def test_a_mistake_is_named_though_the_offset_is_unknown(tmp_path):
    write_streams(tmp_path, 1.7, rough=1.0, fixed=True)
    edit(tmp_path / "recording.toml", '"fixed"', '"hand"')
    assert [mistake.kind for mistake in solve(tmp_path).mistakes] == ["mounting"]


def test_a_stated_offset_is_used_and_a_log_of_joints_serves(tmp_path):
    truth = write_streams(tmp_path, 0.25)
    log_s = np.arange(0, 20, 0.02)
    rows = np.column_stack([(EPOCH_S + log_s) * 1e9, np.degrees(path(log_s))])
    np.savetxt(tmp_path / "joints.csv", rows, delimiter=",", header="stamp,q1,q2,q3,q4,q5,q6", comments="")
    edit(tmp_path / "recording.toml", '[poses]\nfile = "hand.csv"\nconvention = "ros"', '[joints]\nfile = "joints.csv"')
    edit(tmp_path / "recording.toml", "[joints]", 'robot = "irb1200"\nclock_offset_s = 0.25\n[joints]')
    recording = read_recording(tmp_path)
    T_base_target = recording.arm.T_base_flange[0] @ truth @ recording.target_poses[0]
    assert np.abs(T_base_target - T_BASE_FIXED).max() < 0.01
    assert synchronised(recording).clock is None


def test_rows_that_are_poses_of_their_own_are_not_interpolated(tmp_path):
    write_streams(tmp_path, 0.0)
    times_s = 5.0 * np.arange(12)
    T_base_flange = ROBOT.flange(path(times_s))
    write_poses(tmp_path / "hand.csv", times_s, T_base_flange)
    write_poses(tmp_path / "eye.csv", times_s[2:] + 0.4, invert(T_base_flange[2:] @ T_FLANGE_MOUNTED) @ T_BASE_FIXED)
    result = solve(tmp_path)
    assert off_mm(result, T_FLANGE_MOUNTED) < 1e-3
    assert any("nearest in time" in text for text in result.warnings)


def test_times_that_are_not_declared_are_recognised_and_half_a_declaration_is_refused(tmp_path):
    write_streams(tmp_path, 0.0)
    manifest = tmp_path / "recording.toml"
    manifest.write_text(manifest.read_text().replace("timed = true", "", 1))
    with pytest.raises(InputError, match=r"\[poses\] is not timed"):
        read_recording(tmp_path)
    edit(manifest, "timed = true", "")
    recording = read_recording(tmp_path)
    assert recording.log is not None
    assert "taken as times" in recording.warnings[0]


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(sorted(CONVENTIONS)),
    st.sampled_from([("t", 1, 0), ("Time (ms)", 1e3, 0), ("stamp_ns", 1e9, EPOCH_S), ("timestamp", 1e6, EPOCH_S)]),
    st.integers(0, 99),
)
def test_a_log_reads_alike_in_any_convention_unit_and_order(tmp_path_factory, convention, clock, seed):
    folder, (header, per_s, epoch_s), form = tmp_path_factory.mktemp("log"), clock, CONVENTIONS[convention]
    log_s, frames_s = np.arange(0, 4, 0.02), np.arange(0.11, 3.9, 0.3)
    log_s = np.random.default_rng(seed).permutation(np.r_[log_s, log_s[::9]])
    rows = np.column_stack([(epoch_s + log_s) * per_s, form.cells(ROBOT.flange(path(log_s, seed)))])
    np.savetxt(folder / "arm.csv", rows, delimiter=";", header=";".join([header, *form.columns]), comments="")
    np.savetxt(folder / "points.csv", np.column_stack([epoch_s + frames_s, np.ones((len(frames_s), 3))]), fmt="%.6f")
    (folder / "recording.toml").write_text(
        f'task = "tcp-stereo"\n[poses]\nfile = "arm.csv"\nconvention = "{convention}"\ntimed = true\n'
        '[points]\nfile = "points.csv"\ntimed = true\n'
    )
    recording, truth = read_recording(folder), ROBOT.flange(path(frames_s, seed))
    assert np.abs(recording.arm.T_base_flange[0] - truth).max() < 0.005
    assert np.abs(recording.origin.poses["poses"].matrices - truth).max() < 0.2


def test_the_error_source_moves_the_reported_poses_by_speed_times_offset():
    cell = prepare(load_scene("arm-handeye", {"plan.poses": 6, "errors.clock_offset_ms": 10}))
    late, exact = (each.simulate(0, range(200))[0].arm.joints for each in (cell, cell.with_only([])))
    fastest_deg = np.degrees(np.abs(late - exact).max(-1))
    assert np.sqrt(np.mean(fastest_deg**2)) == pytest.approx(0.010 * cell.scene.motion.speed_deg_per_s, rel=0.15)


@pytest.mark.slow
def test_a_real_stream_solves_as_it_was_saved(data):
    result = solve(data / "vicon-stream")
    assert np.abs(result.pose[:3, 3] - [76, 41, 24]).max() < 8
    assert 0 < result.clock.offset_s < 0.05


def on_a_ring(folder, angle_at, offset_s):
    """Streams of a camera that circles the board's normal, which no turn about that normal can tell from a delay."""
    write_streams(folder, 0.0)
    log_s, frames_s = np.arange(0, 24, 0.02), np.arange(1.5, 23, 2.0 if angle_at is in_steps else 0.3)

    def boards(times_s):
        ring = transform(rotation_matrix(np.outer(angle_at(times_s), [0, 0, 1])))
        return ring @ from_xyz_rpy([0, 0, 0], [0.5, 0, 0]) @ from_xyz_rpy([0, 0, -450], [0, 0, 0]) @ invert(ring)

    noise = from_twist(np.random.default_rng(0).normal(size=(len(frames_s), 6)) * np.repeat([0.2, 1e-3], 3))
    write_poses(folder / "hand.csv", log_s, T_BASE_FIXED @ boards(log_s) @ invert(T_FLANGE_MOUNTED))
    write_poses(folder / "eye.csv", frames_s - offset_s, invert(boards(frames_s)) @ noise)


def in_steps(times_s):
    return (times_s // 2 + np.clip(times_s % 2, 0, 1)) * np.pi / 6


@pytest.mark.slow
def test_a_ring_of_poses_gives_no_confident_wrong_turn(tmp_path):
    on_a_ring(tmp_path, in_steps, 0.03)
    result = solve(tmp_path)
    assert np.degrees(np.linalg.norm(local_coordinates(result.pose, T_FLANGE_MOUNTED)[3:])) < 0.3
    on_a_ring(tmp_path, in_steps, -1000.0)
    assert solve(tmp_path).status == "suspect"
    on_a_ring(tmp_path, lambda times_s: times_s / 2, 0.03)
    result = solve(tmp_path)
    assert (result.status, result.clock.std_s) == ("suspect", None)
    assert "Set clock_offset_s" in result.warnings[0]


def test_logs_read_as_ros_writes_them(tmp_path):
    write_streams(tmp_path, 0.0)
    whole = read_recording(tmp_path)
    rows = np.loadtxt(tmp_path / "hand.csv", delimiter=",")
    arrived_s = EPOCH_S + (np.arange(len(rows)) // 5 * 5 + 4) / 100
    split = np.column_stack([arrived_s // 1, np.rint(arrived_s % 1 * 1e9), rows[:, 1:]])
    np.savetxt(tmp_path / "hand.csv", split, delimiter=",", header="sec,nanosec,x,y,z,qx,qy,qz,qw", comments="")
    with (tmp_path / "eye.csv").open("a") as file:
        file.write(f"{EPOCH_S + 5.001},nan,nan,nan,nan,nan,nan,nan\n")
    recording = read_recording(tmp_path)
    assert recording.ids == whole.ids
    assert np.abs(recording.arm.T_base_flange - whole.arm.T_base_flange).max() < 0.02
    assert "a time but no pose" in recording.warnings[0]
