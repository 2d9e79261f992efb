"""The properties that every registered method must have. A new method is picked up by itself."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenes import load_scene
from solvers.arms.corrections import Corrections
from solvers.geometry.transforms import invert, rotation_matrix, step_per_twist, transform
from solvers.handeye.problem import HandEyeProblem
from solvers.handeye.sightings import Sightings
from solvers.methods.edges.published import Orthogonality
from solvers.methods.kinematics.displacements import measured_displacements
from solvers.methods.kinematics.table import DisplacedTable, Table, TableState, TrackedTable
from solvers.methods.registry import TASKS
from tests.support.cells import NOISE, PLACEMENT, cell, error, estimate, in_other_frames, with_poses
from tests.support.strategies import seeds, transforms


@dataclass
class Case:
    """A scene; the values and errors under which its features are exact; and how to turn about one axis."""

    scene: str
    values: dict = field(default_factory=dict)
    exact: dict = field(default_factory=dict)
    placement: tuple = tuple(PLACEMENT)
    noise: tuple = tuple(NOISE)
    one_axis: dict = field(default_factory=lambda: {"tilt_deg": 0})

    def simulate(self, seed, errors, trials=(0,), **values):
        return cell(self.scene, errors, **self.values | values).simulate(seed, trials)

    @property
    def task(self):
        return TASKS[load_scene(self.scene).task]


PIXELS = ("pixel_noise_px",)
SCARA = [{"d_mm": 400, "a_mm": 325}, {"a_mm": 275}, {"joint": "prismatic", "limits_mm": [0, 200]}, {"d_mm": 20}]
CASES = {
    "sphere": Case("arm-sphere"),
    "edges": Case("arm-edges", exact={"exact_features": True}),
    "point": Case("arm-point", exact={"exact_features": True}),
    "plane": Case("arm-plane", one_axis={"tilt_deg": 0, "setting_tilt_deg": 0, "poses": 33}),
    # The published method takes the sweep to run along the sensor's y, and is exact only if it does.
    "survey": Case("prp-tracker", {}, {"rpy_deg": [90, 0, 0]}, ("mounting_mm", "target_position_mm"), one_axis={}),
    "hand camera": Case("arm-handeye", {"poses": 12}, noise=PIXELS),
    "fixed camera": Case("arm-handeye", {"poses": 12, "kind": "fixed", "fidelity": "poses"}, noise=("pose_noise_mm",)),
    "stereo": Case("stereo-tcp", noise=PIXELS),
    "stereo with direction": Case("stereo-tcp", {"direction_poses": 2}, noise=PIXELS),
    "touch": Case("touch-tcp", {"direction_poses": 2}, noise=("aiming_mm",)),
    "tracked arm": Case(
        "arm-tracker", {"poses": 30, "samples": 4}, noise=("point_noise_mm",), one_axis={"model": SCARA}
    ),
    "arm and board": Case(
        "arm-board",
        {"poses": 12, "axis_poses": 5, "samples": 4},
        noise=PIXELS,
        one_axis={"turn_deg": 0, "rpy_deg": [0, 0, 90]},
    ),
}
# OpenCV's methods are not ours to mend; test_hand_eye.py shows where they fail.
METHODS = [(name, method) for name, case in CASES.items() for method in case.task.methods if "opencv" not in method]
every_method = pytest.mark.parametrize(("case", "method"), METHODS)
quick = settings(max_examples=6)


def test_every_task_has_a_case():
    assert {case.task.summary for case in CASES.values()} == {task.summary for task in TASKS.values()}


@every_method
@quick
@given(seed=seeds, T_new_base=transforms(3000), T_flange_new=transforms())
def test_exact_data_give_the_exact_answer_whatever_it_is(case, method, seed, T_new_base, T_flange_new):
    recording, truth = CASES[case].simulate(seed, CASES[case].placement, **CASES[case].exact)
    recording = replace(recording, arm=replace(recording.arm, accuracy_mm=1.0))
    estimates = estimate(in_other_frames(recording, T_new_base, T_flange_new), method)
    assert estimates.answered.all()
    assert not estimates.undetermined.any()
    miss = error(estimates, (T_new_base if truth.subject.is_fixed else invert(T_flange_new)) @ truth.answer)
    assert np.abs(miss[:, :3]).max() < 1e-6
    assert np.abs(miss[:, 3:]).max() < 1e-8


# Without bounds, the paper's table runs off along whatever rounding favours.
@pytest.mark.parametrize(("case", "method"), [pair for pair in METHODS if pair != ("arm and board", "unbounded")])
@quick
@given(seed=seeds, T_new_base=transforms(3000), shuffle=st.randoms(use_true_random=False))
def test_base_frame_and_pose_order_do_not_matter(case, method, seed, T_new_base, shuffle):
    recording, truth = CASES[case].simulate(seed, None)
    order = shuffle.sample(range(len(recording.ids)), len(recording.ids))
    first = estimate(recording, method)
    second = estimate(with_poses(in_other_frames(recording, T_new_base), order), method)
    T_new_old = T_new_base if truth.subject.is_fixed else np.eye(4)
    turn = step_per_twist(T_new_old)
    sigma = np.sqrt(np.diag(first.covariance[0]))
    assert (np.abs(first.gap_to(invert(T_new_old) @ second.answer)) <= 0.03 * sigma).all()
    assert np.sqrt(np.diag(turn.T @ second.covariance[0] @ turn)) == pytest.approx(sigma, rel=0.03)
    assert (first.outliers[:, order] == second.outliers).all()


@every_method
@quick
@given(seed=seeds, T_flange_new=transforms(), jitter_deg=st.sampled_from([0, 0.001, 0.03]))
def test_turning_about_one_axis_is_flagged_even_when_the_poses_jitter(case, method, seed, T_flange_new, jitter_deg):
    recording, truth = CASES[case].simulate(seed, CASES[case].noise, **CASES[case].one_axis)
    recording = in_other_frames(recording, None, T_flange_new)
    T_base_flange = recording.arm.T_base_flange
    jitter = np.random.default_rng(seed).normal(0, np.radians(jitter_deg), (len(recording.ids), 3))
    arm = replace(recording.arm, T_base_flange=T_base_flange @ transform(rotation_matrix(jitter)))
    estimates = estimate(replace(recording, arm=arm, heights_mm=None), method)
    vertical = np.eye(3)[2] if truth.subject.is_fixed else T_base_flange[0, 0, 2, :3]
    assert estimates.undetermined.all()
    assert vertical @ estimates.opened[0, :3, :3] @ vertical > 0.999


@every_method
def test_a_trial_does_not_depend_on_its_batch(case, method):
    recording, _ = CASES[case].simulate(3, None, range(5))
    together, alone = estimate(recording, method), estimate(recording[3:4], method)
    assert together.answer[3] == pytest.approx(alone.answer[0], abs=1e-7)


@pytest.mark.parametrize(
    ("case", "fits_arm"), [(name, fits) for name in CASES for fits in {False, "ml-arm" in CASES[name].task.methods}]
)
@settings(max_examples=3)
@given(seed=seeds, T_flange_new=transforms())
def test_jacobians_match_finite_differences(case, fits_arm, seed, T_flange_new):
    recording = in_other_frames(CASES[case].simulate(seed, None)[0], None, T_flange_new)
    recording = replace(recording, arm=replace(recording.arm, fit=("geometry", "gears", "compliance", "backlash")))
    task = CASES[case].task
    evidence = task.extract(recording)
    start = task.method("ml-arm" if fits_arm else "nominal" if task.fits_arm else "ml").solve(evidence).fitted
    problem = HandEyeProblem(evidence, fits_arm) if isinstance(evidence, Sightings) else evidence.problem
    assert_jacobian_is_right(problem, start, seed)


def test_the_jacobians_of_the_published_costs_match_finite_differences():
    crossings = TASKS["laser-edge"].extract(cell("arm-edges").simulate(0, [0])[0])
    assert_jacobian_is_right(Orthogonality(crossings), crossings.starts()[0])

    points, poses = (TASKS["kinematics"].extract(CASES[case].simulate(0, None)[0]) for case in list(CASES)[-2:])
    table = Table(Corrections.of(points.arm))
    start = TableState(np.zeros((1, 25)), np.ones((1, 3)), np.eye(4)[None])
    assert_jacobian_is_right(TrackedTable(table, points.arm, points.p_sensor), start)
    measured = measured_displacements(poses, poses.seen)
    assert_jacobian_is_right(DisplacedTable(Table(Corrections.of(poses.arm)), poses.arm, measured, np.inf), start)


def assert_jacobian_is_right(problem, start, seed=0):
    scale = problem.step_scale
    state = problem.retract(start, np.random.default_rng(seed).normal(size=(1, len(scale))) * scale)

    def residual(step):
        return problem.linearize(problem.retract(state, step[None])).residual[0]

    numeric = np.stack([(residual(step) - residual(-step)) / 2e-4 for step in np.diag(1e-4 * scale)], axis=-1)
    assert problem.linearize(state).jacobian[0] * scale == pytest.approx(numeric, abs=1e-6)
