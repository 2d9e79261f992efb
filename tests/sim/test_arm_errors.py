import numpy as np
import pytest

from scenes import load_scene
from scenes.loading import built_in_scenes
from scenes.parts.assembly import parts_of
from sim.bodies import Body, stand_in_bodies
from sim.bullet.world import World
from sim.errors.arm import Program, true_arm
from sim.errors.registry import ERROR_SOURCES
from sim.randomness import Draws
from solvers.arms.catalog import load_robot
from solvers.arms.dh import DhRow, robot_from_dh
from solvers.geometry.transforms import local_coordinates
from tests.support.cells import cell

SPINDLE = robot_from_dh("spindle", [DhRow(a_mm=1000)])


def misses(joints_deg, trials=2000, load=0.0, faulty=True, draws=None, **sizes):
    """(trials, poses, 6) for one joint with an arm of 1 m, in mm and degrees."""
    joints = np.radians(joints_deg)[:, None]
    program = Program(joints, np.full_like(joints, load))
    true = true_arm(SPINDLE, program, np.array([faulty]), sizes, draws or Draws(0, range(trials))).flange()
    return local_coordinates(SPINDLE.flange(joints), true) * np.repeat([1, 180 / np.pi], 3)


@pytest.mark.parametrize(
    ("name", "axes", "factor"),
    [
        ("link_length_mm", [0, 1, 2], 1),
        ("link_angle_deg", [3, 4, 5], 1),
        ("joint_zero_deg", [5], 1),
        ("gear_eccentricity_deg", [5], 1),
        ("encoder_step_deg", [5], 12**-0.5),
        ("repeatability_mm", [0], 1),
    ],
)
def test_a_source_has_the_size_that_its_key_says(name, axes, factor):
    assert misses([0], **{name: 0.1})[:, 0, axes].std(0) == pytest.approx(0.1 * factor, rel=0.06)


def test_backlash_lags_the_last_move():
    lag = np.median(misses([0, 10, 5, 5, 5.02, 8], backlash_deg=0.1)[..., 5], axis=0)
    assert lag == pytest.approx([-0.05, -0.05, 0.05, 0.05, 0.03, -0.05], rel=0.05)


def test_gear_errors_repeat_each_turn_and_repeatability_does_not():
    gear, scatter = misses([20, 200, 380], gear_eccentricity_deg=0.1), misses([20, 20], repeatability_mm=0.1)
    assert gear[:, 0] == pytest.approx(gear[:, 2], abs=1e-9)
    assert abs(np.corrcoef(scatter[:, 0, 0], scatter[:, 1, 0])[0, 1]) < 0.06


def test_sag_follows_the_load():
    assert np.median(misses([0], load=-0.5, sag_deg=0.1)[..., 5]) == pytest.approx(-0.05, rel=0.03)


def test_a_joint_not_marked_faulty_is_exact():
    every_source = {name: 0.1 for name, source in ERROR_SOURCES.items() if source.stage == "arm"}
    assert np.abs(misses([0, 30], 5, 1.0, False, **every_source)).max() < 1e-12


def test_the_arm_stays_the_same_arm_on_a_later_occasion():
    now, later = Draws(0, range(3)), Draws(0, range(3)).on("later")
    assert np.array_equal(*(misses([0], draws=draws, link_length_mm=1) for draws in (now, later)))
    assert not np.allclose(*(misses([0], draws=draws, repeatability_mm=1) for draws in (now, later)))


def test_thermal_drift_starts_at_nothing_and_grows():
    recording, truth = cell(errors=["thermal_drift_mm_per_m"]).simulate(0, range(20))
    drift = np.linalg.norm((truth.T_base_flange - recording.arm.T_base_flange)[..., :3, 3], axis=-1).mean(0)
    assert drift[0] < 1e-9 < drift[1] < drift[-1] / 3


@pytest.mark.parametrize("name", ["irb1200", "prp"])
def test_gravity_torques_are_the_slope_of_the_potential_energy(name):
    robot = load_robot(name)
    bodies = [*stand_in_bodies(robot), Body([], 5.0, np.array([30.0, 0, 200]))]

    def energy_joule(q):
        frames = robot.frames(q)
        moved = [frames[i] @ robot.motion(i, q[i]) for i in range(len(q))] + [frames[-1]]
        heights_mm = [(T @ np.r_[body.centre_of_mass_mm, 1])[2] for T, body in zip(moved, bodies[1:], strict=True)]
        return 9.81e-3 * np.dot([body.mass_kg for body in bodies[1:]], heights_mm)

    q = robot.spread_joints(1)[0]
    slope = [(energy_joule(q + step) - energy_joule(q - step)) / 2e-5 for step in 1e-5 * np.eye(len(q))]
    with World(robot, bodies) as world:
        torques = world.gravity_torques(q[None])[0]
    assert torques == pytest.approx(-np.array(slope) * np.where(robot.prismatic, 1000, 1), abs=1e-3)


# The tool of the job guide takes no part in a recording.
@pytest.mark.parametrize(
    "name", [name for name, source in ERROR_SOURCES.items() if source.stage != "timing" and name != "tool_mm"]
)
def test_each_source_changes_the_recording_by_itself(name):
    scene = next(
        scene
        for scene in map(load_scene, ("arm-sphere", "stereo-tcp", "arm-handeye", *built_in_scenes()))
        if name in scene.errors
    )
    values = dict([parts_of(scene).idle_sources[name].split("=")]) if name in parts_of(scene).idle_sources else {}
    values |= {"poses": 3} if scene.task in ("tcp-stereo", "kinematics") else {}
    size = 0.5 if name.endswith("_rate") else scene.errors[name] or 0.1

    def measured(size):
        recording = cell(scene.name, ["none"], **values, **{name: size}).simulate(
            0, range(1 + 30 * name.endswith("_rate"))
        )[0]
        parts = [*vars(recording).values(), recording.arm.joints, *vars(recording.profiles or recording).values()]
        return np.concatenate([part.ravel() for part in parts if isinstance(part, np.ndarray)])

    assert not np.array_equal(measured(0), measured(size), equal_nan=True)


def test_draws_depend_on_seed_trial_and_source_alone():
    draws = Draws(1, range(6)).part("a")
    assert np.array_equal(draws.normal(5, 2)[4, :3], Draws(1, [4]).part("a").normal(3, 2)[0])
    others = [Draws(2, range(6)).part("a"), Draws(1, range(6, 12)).part("a"), Draws(1, range(6)).part("b")]
    assert not any(np.isin(other.normal(10), draws.normal(10)).any() for other in others)
