"""The properties that every registered method must have. A new method is picked up by itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from experiments.testing import SolverProperties, in_other_frames, mountings
from experiments.testing.strategies import seeds
from scenes import load_scene
from solvers import SensorFacts
from solvers.arms.corrections import Corrections
from solvers.core.problem import LEVER_MM
from solvers.fitting.fit import fit_mounting
from solvers.fitting.measurements import MeasurementModel
from solvers.fitting.problem import MountingProblem
from solvers.methods.edges import Orthogonality
from solvers.methods.kinematics.displacements import measured_displacements
from solvers.methods.kinematics.published import DisplacedTable, Table, TableState, TrackedTable
from solvers.methods.registry import TASKS
from solvers.methods.tool.touches import Touches
from tests.support.cells import cell

CASES = {
    "sphere": ("arm-sphere", {}),
    "edges": ("arm-edges", {}),
    "point": ("arm-point", {}),
    "plane": ("arm-plane", {}),
    "fixed_sphere": ("arm-sphere", {"mounting.kind": "fixed", "points": 400}),
    "fixed_edges": ("arm-edges", {"mounting.kind": "fixed"}),
    "fixed_plane": ("arm-plane", {"mounting.kind": "fixed", "points": 200}),
    "survey": ("prp-tracker", {}),
    "hand_camera": ("arm-handeye", {"poses": 12}),
    "fixed_camera": ("arm-handeye", {"poses": 12, "kind": "fixed", "fidelity": "poses"}),
    "hand_depth": ("arm-depth", {"poses": 12}),
    "fixed_depth": ("arm-depth", {"poses": 12, "mounting.kind": "fixed"}),
    "stereo": ("stereo-tcp", {}),
    "stereo_with_direction": ("stereo-tcp", {"direction_poses": 2}),
    "touch": ("touch-tcp", {"direction_poses": 2}),
    "tracked_arm": ("arm-tracker", {"poses": 30, "samples": 4}),
    "arm_and_board": ("arm-board", {"poses": 12, "axis_poses": 5, "samples": 4}),
}
TASK_OF = {case: TASKS[load_scene(scene).task] for case, (scene, _) in CASES.items()}

for case, (scene, values) in CASES.items():
    # OpenCV's methods are not ours to mend; test_hand_eye.py shows where they fail.
    for method in (name for name in TASK_OF[case].methods if "opencv" not in name):
        members = {"scene": scene, "values": values, "method": method, "examples": 6}
        if (case, method) == ("arm_and_board", "unbounded"):  # it runs off along whatever rounding favours
            members["test_the_base_frame_and_the_order_of_poses_do_not_matter"] = None
        name = f"Test_{case}_{method}"
        globals()[name] = type(name, (SolverProperties,), members)


def simulated(case, seed):
    scene, values = CASES[case]
    return cell(scene, **values).simulate(seed, [0])[0]


def test_every_task_has_a_case():
    assert {id(task) for task in TASK_OF.values()} == {id(task) for task in TASKS.values()}


@pytest.mark.parametrize(
    ("case", "fits_arm"), [(name, fits) for name in CASES for fits in {False, "ml-arm" in TASK_OF[name].methods}]
)
@settings(max_examples=3)
@given(seed=seeds, T_flange_new=mountings())
def test_jacobians_match_finite_differences(case, fits_arm, seed, T_flange_new):
    recording = in_other_frames(simulated(case, seed), None, T_flange_new)
    recording = replace(recording, arm=replace(recording.arm, fit=("geometry", "gears", "compliance", "backlash")))
    task = TASK_OF[case]
    measurements = task.extract(recording)
    start = task.method("ml-arm" if fits_arm else "nominal" if task.fits_arm else "ml").solve(measurements).fitted
    problem = (
        MountingProblem(measurements, fits_arm) if isinstance(measurements, MeasurementModel) else measurements.problem
    )
    assert_jacobian_is_right(problem, start, seed)


@pytest.mark.parametrize("case", ["sphere", "edges", "point", "plane", "fixed_sphere"])
def test_the_jacobians_of_a_profilers_errors_match_finite_differences(case):
    measurements = TASK_OF[case].extract(replace(simulated(case, 0), sensor=SensorFacts(fit=("scale", "shear"))))
    assert_jacobian_is_right(MountingProblem(measurements, fits_sensor=True), fit_mounting(measurements).fitted)


def test_the_jacobians_of_the_published_costs_match_finite_differences():
    crossings = TASKS["laser-edge"].extract(cell("arm-edges").simulate(0, [0])[0])
    assert_jacobian_is_right(Orthogonality(crossings), crossings.initial_guesses()[0])

    points, poses = (TASKS["kinematics"].extract(simulated(case, 0)) for case in list(CASES)[-2:])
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
    # A board's Jacobian is a series in its residual angle, whose next term shows at an outlier.
    linear = problem.linearize(state)
    next_term = (np.linalg.norm(linear.residual[0, ..., 3:6], axis=-1) / LEVER_MM) ** 4 / 500
    assert (np.abs(linear.jacobian[0] * scale - numeric).max((-1, -2)) < 1e-6 + next_term).all()


def test_a_model_may_still_call_its_initial_guesses_starts():
    calls = []

    class Counted(Touches):
        def starts(self):
            calls.append(self)
            return super().starts()

    assert fit_mounting(Counted.from_recording(simulated("touch", 0))).answered[0]
    assert len(calls) == 1
