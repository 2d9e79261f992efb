"""Time-stamped streams of a simulated arm that carries a camera, or a board, along a smooth path."""

import numpy as np
from scipy.spatial.transform import Rotation

from sim.errors.arm import Program, true_arm
from sim.errors.registry import ERROR_SOURCES
from sim.randomness import Draws
from solvers.arms.catalog import load_robot
from solvers.geometry.transforms import from_twist, from_xyz_rpy, invert

ROBOT = load_robot("irb1200")
T_FLANGE_MOUNTED = from_xyz_rpy([35, -60, 70], np.radians([2, -3, 90]))
MIDDLE = np.radians([0, 15, 10, 0, 60, 0])
T_BASE_FIXED = ROBOT.flange(MIDDLE[None])[0] @ from_xyz_rpy([0, 0, 450], [0, 0, 0.3])
T_BASE_CAMERA = T_BASE_FIXED @ from_xyz_rpy([0, 0, 100], [np.pi, 0, 0])
EPOCH_S = 1_700_000_000.0


def path(times_s, seed=0, dwell_share=0.0):
    """Joint values. With a `dwell_share`, the arm rests for that share of every three seconds."""
    random = np.random.default_rng(seed)
    rates, phases = random.uniform(0.4, 1.5, (2, 6)), random.uniform(0, 7, (2, 6))
    if dwell_share:
        moved = np.clip(times_s % 3 / 3 / (1 - dwell_share), 0, 1)
        times_s = times_s // 3 + moved**3 * (10 - 15 * moved + 6 * moved**2)
    return MIDDLE + np.radians([8, 6, 6, 12, 12, 25]) * np.sin(times_s[:, None, None] * rates + phases).sum(1)


def write_poses(file, times_s, T, header=""):
    rows = np.column_stack([times_s, T[:, :3, 3] / 1000, Rotation.from_matrix(T[:, :3, :3]).as_quat()])
    np.savetxt(file, rows, fmt=["%.6f"] + ["%.10f"] * 7, delimiter=",", header=header, comments="")


def write_streams(
    folder, offset_s, *, seed=0, rough=0.0, dwell_share=0.0, gap_s=(0, 0), rate_hz=100, fixed=False, drift=0.0
):
    """Write 20 s of both streams, and return the true answer. `rough` scales the arm's errors, the camera's noise,
    which is alike in neighbouring frames, and the jitter of its stamps."""
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng([seed, 1])
    log_s, frames_s = np.arange(0, 20, 1 / rate_hz), np.arange(0.2, 19.8, 1 / 7)
    log_s = log_s[(log_s <= gap_s[0]) | (log_s >= gap_s[1])]
    joints = path(frames_s, seed, dwell_share)
    sizes = {name: rough * source.measured for name, source in ERROR_SOURCES.items()}
    T_base_flange = true_arm(ROBOT, Program(joints, 0 * joints), np.ones(6, bool), sizes, Draws(seed, [0])).flange()[0]
    T_base_mounted = T_base_flange @ T_FLANGE_MOUNTED
    seen = invert(T_BASE_CAMERA) @ T_base_mounted if fixed else invert(T_base_mounted) @ T_BASE_FIXED
    noise = random.normal(size=(len(frames_s) + 2, 6)) * rough * [0.1, 0.1, 0.3, 1e-3, 1e-3, 3e-4]
    seen = seen @ from_twist(noise[2:] + noise[1:-1] + noise[:-2])
    stamps_s = frames_s * (1 + drift) - offset_s + rough * 0.002 * random.normal(size=len(frames_s))
    write_poses(folder / "hand.csv", EPOCH_S + log_s, ROBOT.flange(path(log_s, seed, dwell_share)))
    write_poses(folder / "eye.csv", EPOCH_S + stamps_s, seen)
    tables = "".join(
        f'[{name}]\nfile = "{file}.csv"\nconvention = "ros"\ntimed = true\n'
        for name, file in (("poses", "hand"), ("target_poses", "eye"))
    )
    (folder / "recording.toml").write_text(
        f'task = "camera-handeye"\nmounting = "{"fixed" if fixed else "hand"}"\n{tables}'
    )
    return T_BASE_CAMERA if fixed else T_FLANGE_MOUNTED
