"""The properties that every registered method must have. A new method is picked up by itself."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.geometry.transforms import invert, rotation_matrix, step_between, transform
from solvers.handeye.problem import HandEyeProblem
from solvers.handeye.sightings import Sightings
from solvers.methods.edges.published import Orthogonality
from solvers.methods.registry import TASKS
from tests.support.cells import NOISE, PLACEMENT, cell, error, estimate, in_other_frames, with_poses
from tests.support.strategies import seeds, transforms


@dataclass
class Case:
    """A task's scene; the values and errors under which its features are exact; and how to turn about one axis."""

    scene: str
    exact: dict = field(default_factory=dict)
    placement: tuple = tuple(PLACEMENT)
    one_axis: dict = field(default_factory=lambda: {"tilt_deg": 0})

    def simulate(self, seed, errors, **values):
        return cell(self.scene, errors, **values).simulate(seed, [0])


CASES = {
    "laser-sphere": Case("arm-sphere"),
    "laser-edge": Case("arm-edges", exact={"exact_features": True}),
    "laser-point": Case("arm-point", exact={"exact_features": True}),
    "laser-plane": Case("arm-plane", one_axis={"tilt_deg": 0, "setting_tilt_deg": 0, "poses": 33}),
    # The published method takes the sweep to run along the sensor's y, and is exact only if it does.
    "laser-tracker": Case("prp-tracker", {"rpy_deg": [90, 0, 0]}, ("mounting_mm", "target_position_mm"), {}),
}
every_method = pytest.mark.parametrize(
    ("task", "method"), [(name, method) for name, task in TASKS.items() for method in task.methods]
)
quick = settings(max_examples=8)


@every_method
@quick
@given(seed=seeds, T_new_base=transforms(3000), T_flange_new=transforms())
def test_exact_data_give_the_exact_mounting_whatever_it_is(task, method, seed, T_new_base, T_flange_new):
    recording, truth = CASES[task].simulate(seed, CASES[task].placement, **CASES[task].exact)
    recording = replace(recording, arm=replace(recording.arm, accuracy_mm=1.0))
    estimates = estimate(in_other_frames(recording, T_new_base, T_flange_new), method)
    assert estimates.answered.all()
    assert not estimates.undetermined.any()
    miss = error(estimates, invert(T_flange_new) @ truth.T_flange_sensor)
    assert np.abs(miss[:, :3]).max() < 1e-6
    assert np.abs(miss[:, 3:]).max() < 1e-8


@every_method
@quick
@given(seed=seeds, T_new_base=transforms(3000), shuffle=st.randoms(use_true_random=False))
def test_base_frame_and_pose_order_do_not_matter(task, method, seed, T_new_base, shuffle):
    recording, _ = CASES[task].simulate(seed, None)
    order = shuffle.sample(range(len(recording.ids)), len(recording.ids))
    first = estimate(recording, method)
    second = estimate(with_poses(in_other_frames(recording, T_new_base), order), method)
    sigma = np.sqrt(np.diag(first.covariance[0]))
    assert (np.abs(step_between(first.T_flange_sensor, second.T_flange_sensor)) < 0.03 * sigma).all()
    assert np.sqrt(np.diag(second.covariance[0])) == pytest.approx(sigma, rel=0.03)
    assert (first.outliers[:, order] == second.outliers).all()


@every_method
@quick
@given(seed=seeds, T_flange_new=transforms(), jitter_deg=st.sampled_from([0, 0.001, 0.03]))
def test_turning_about_one_axis_is_flagged_even_when_the_poses_jitter(task, method, seed, T_flange_new, jitter_deg):
    case = CASES[task]
    recording, _ = case.simulate(seed, NOISE, **case.one_axis)
    recording = in_other_frames(recording, None, T_flange_new)
    T_base_flange = recording.arm.T_base_flange
    jitter = np.random.default_rng(seed).normal(0, np.radians(jitter_deg), (len(recording.ids), 3))
    arm = replace(recording.arm, T_base_flange=T_base_flange @ transform(rotation_matrix(jitter)))
    estimates = estimate(replace(recording, arm=arm, heights_mm=None), method)
    vertical_in_flange = T_base_flange[0, 0, 2, :3]
    assert estimates.undetermined.all()
    assert vertical_in_flange @ estimates.opened[0, :3, :3] @ vertical_in_flange > 0.999


@every_method
def test_a_trial_does_not_depend_on_its_batch(task, method):
    recording, _ = cell(CASES[task].scene).simulate(3, range(5))
    together, alone = estimate(recording, method), estimate(recording[3:4], method)
    assert together.T_flange_sensor[3] == pytest.approx(alone.T_flange_sensor[0], abs=1e-7)


@pytest.mark.parametrize(
    ("task", "fits_arm"), [(name, fits) for name in TASKS for fits in {False, "ml-arm" in TASKS[name].methods}]
)
@settings(max_examples=3)
@given(seed=seeds, T_flange_new=transforms())
def test_jacobians_match_finite_differences(task, fits_arm, seed, T_flange_new):
    recording = in_other_frames(CASES[task].simulate(seed, None)[0], None, T_flange_new)
    evidence = TASKS[task].extract(recording)
    start = TASKS[task].method("ml-arm" if fits_arm else "ml").solve(evidence).fitted
    problem = HandEyeProblem(evidence, start.arm.shape[1]) if isinstance(evidence, Sightings) else evidence.problem
    scale = problem.step_scale
    state = problem.retract(start, np.random.default_rng(seed).normal(size=(1, len(scale))) * scale)
    assert_jacobian_is_right(problem, state)


def test_the_jacobian_of_the_published_edge_cost_matches_finite_differences():
    crossings = TASKS["laser-edge"].extract(cell("arm-edges").simulate(0, [0])[0])
    assert_jacobian_is_right(Orthogonality(crossings), crossings.starts()[0])


def assert_jacobian_is_right(problem, state):
    scale = problem.step_scale

    def residual(step):
        return problem.linearize(problem.retract(state, step[None])).residual[0]

    numeric = np.stack([(residual(step) - residual(-step)) / 2e-4 for step in np.diag(1e-4 * scale)], axis=-1)
    assert problem.linearize(state).jacobian[0] * scale == pytest.approx(numeric, abs=1e-6)
