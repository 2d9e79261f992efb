"""The properties that every solver should have."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from experiments.testing.changes import in_other_frames, with_poses
from experiments.testing.strategies import Sample, cell_of, mountings, poses, recordings, seeds, weak_recordings
from experiments.trials.methods import choose_methods
from scenes.loading import load_scene
from scenes.truth import Truth
from solvers.arrays import Floats, norm
from solvers.fitting.estimates import Estimates
from solvers.geometry.transforms import invert, rotation_matrix, step_per_twist, transform
from solvers.methods.registry import DEFAULT_METHOD, TASKS
from solvers.recordings.recording import Recording

_SCARA = [{"d_mm": 400, "a_mm": 325}, {"a_mm": 275}, {"joint": "prismatic", "limits_mm": [0, 200]}, {"d_mm": 20}]
# The values under which a task's features are exact.
_EXACT: dict[str, dict[str, Any]] = {
    "laser-edge": {"exact_features": True},
    "laser-point": {"exact_features": True},
    "laser-tracker": {"rpy_deg": [90, 0, 0]},  # the published method takes the sweep to run along the sensor's y
}
# And those under which the flange turns about the vertical alone.
_ONE_AXIS: dict[str, dict[str, Any]] = {
    "laser-plane": {"tilt_deg": 0, "setting_tilt_deg": 0, "poses": 33},
    "laser-tracker": {},
    "kinematics": {"model": _SCARA},
}


def _assert_exact(gap: Floats, limit_mm: float) -> None:
    miss_mm, miss_rad = norm(gap.reshape(2, 3))
    assert max(miss_mm, 100 * miss_rad) < limit_mm, f"{miss_mm:.3g} mm and {np.degrees(miss_rad):.3g}° off"


class SolverProperties:
    """The property tests of one solver, for pytest.

    Subclass this under a name that starts with Test, and set `scene` and `method`. To skip a test, set it to None.

    Attributes:
        scene: A scene file, or the name of a built-in scene.
        method: The solver: your function, "package.module:function", or a built-in method's name.
        values: Scene keys to change, such as {"plan.poses": 30}.
        examples: The number of recordings that each test draws.
        exact_mm: The error below which an answer counts as exact.
    """

    scene: ClassVar[Path | str]
    method: ClassVar[Any]
    values: ClassVar[Mapping[str, Any]] = {}
    examples: ClassVar[int] = 10
    exact_mm: ClassVar[float] = 1e-6

    def _solve(self, recording: Recording, truth: Truth, *, may_reject: bool = False) -> Estimates:
        task = TASKS[recording.task]
        ((name, own),) = choose_methods(recording.task, [type(self).method]).items()
        if own is None:
            return task.method(name).solve(task.extract(recording))
        return own.solve(recording, truth.measurand, catch=may_reject)

    def _check(self, prop: Callable[..., None], **strategies: st.SearchStrategy[Any]) -> None:
        """Run a property with fixed seeds, and without shrinking, which takes minutes on a simulated recording."""
        quick = settings(
            max_examples=self.examples,
            derandomize=True,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
            phases=[Phase.generate],
        )
        quick(given(**strategies)(prop))()

    def test_exact_data_give_the_exact_answer_in_any_frames(self) -> None:
        task = load_scene(self.scene).task
        errors = ["mounting_mm", "target_position_mm"]
        if task != "laser-tracker":
            errors.append("mounting_deg")

        def holds(sample: Sample, T_new_base: Floats, T_flange_new: Floats) -> None:
            recording, truth = sample
            recording = replace(recording, arm=replace(recording.arm, accuracy_mm=1.0))
            estimates = self._solve(in_other_frames(recording, T_new_base, T_flange_new), truth)
            assert estimates.answered[0], f"no answer: {estimates.failure[0]}"
            assert not estimates.undetermined[0], "a direction was called undetermined"
            gap = estimates.gap_to((T_new_base if truth.measurand.is_fixed else invert(T_flange_new)) @ truth.answer)[0]
            _assert_exact(gap, self.exact_mm)

        sample = recordings(self.scene, errors, {**self.values, **_EXACT.get(task, {})})
        self._check(holds, sample=sample, T_new_base=poses(), T_flange_new=mountings())

    def test_weak_motion_far_from_the_origins_gives_the_exact_answer_or_says_what_is_open(self) -> None:
        """A method may also refuse such data. The motion magnifies rounding, so `exact_mm` is taken 1000 times."""

        def holds(sample: Sample) -> None:
            recording, truth = sample
            estimates = self._solve(recording, truth, may_reject=True)
            if not estimates.answered[0]:
                assert type(self).method != DEFAULT_METHOD, f"no answer: {estimates.failure[0]}"
            elif not estimates.undetermined[0]:
                _assert_exact(estimates.gap_to(truth.answer)[0], 1000 * self.exact_mm)

        values = {**self.values, **_EXACT.get(load_scene(self.scene).task, {})}
        self._check(holds, sample=weak_recordings(self.scene, values))

    def test_the_base_frame_and_the_order_of_poses_do_not_matter(self) -> None:
        """The answer may move by 3 % of its stated deviation, or if it states none, of its error."""

        def holds(sample: Sample, T_new_base: Floats, seed: int) -> None:
            recording, truth = sample
            order = np.random.default_rng(seed).permutation(len(recording.ids)).tolist()
            first = self._solve(recording, truth)
            second = self._solve(with_poses(in_other_frames(recording, T_new_base), order), truth)
            assert first.failure[0] == second.failure[0], f"'{first.failure[0]}' became '{second.failure[0]}'"
            T_new_old = T_new_base if truth.measurand.is_fixed else np.eye(4)
            gap = first.gap_to(invert(T_new_old) @ second.answer)[0]
            sigma = np.sqrt(np.abs(np.diag(first.covariance[0])))
            scale = np.where(np.isfinite(sigma), sigma, np.repeat(norm(first.gap_to(truth.answer).reshape(2, 3)), 3))
            assert (np.abs(gap) <= 0.03 * scale + 1e-9).all(), f"the answer moved by {gap} (mm, rad)"
            turn = step_per_twist(T_new_old)
            other_sigma = np.sqrt(np.abs(np.diag(turn.T @ second.covariance[0] @ turn)))
            is_alike = np.allclose(other_sigma, sigma, rtol=0.03, atol=1e-9, equal_nan=True)
            assert is_alike, "the stated deviations changed"
            assert (first.outliers[:, order] == second.outliers).all(), "other poses were dropped"

        self._check(holds, sample=recordings(self.scene, None, self.values), T_new_base=poses(), seed=seeds)

    def test_turning_about_one_axis_is_flagged_even_when_the_poses_jitter(self) -> None:
        """A method must name the translation along that axis as undetermined, or raise."""
        scene = load_scene(self.scene, self.values)
        one_axis = _ONE_AXIS.get(scene.task, {"tilt_deg": 0})
        if scene.task == "kinematics" and "board" in scene.recipe.tags:
            one_axis = {"turn_deg": 0, "free_poses": 0, "rpy_deg": [0, 0, 90]}
        noise = [name for name, source in scene.error_sources().items() if source.is_noise and source.stage != "arm"]

        def holds(sample: Sample, T_flange_new: Floats, seed: int, jitter_deg: float) -> None:
            recording, truth = in_other_frames(sample[0], None, T_flange_new), sample[1]
            T_base_flange = recording.arm.T_base_flange
            jitter = np.random.default_rng(seed).normal(0, np.radians(jitter_deg), (len(recording.ids), 3))
            arm = replace(recording.arm, T_base_flange=T_base_flange @ transform(rotation_matrix(jitter)))
            estimates = self._solve(replace(recording, arm=arm, heights_mm=None), truth, may_reject=True)
            axis = np.eye(3)[2] if truth.measurand.is_fixed else T_base_flange[0, 0, 2, :3]
            is_named = axis @ estimates.unobservable[0, :3, :3] @ axis > 0.999
            has_raised = not estimates.answered[0] and type(self).method not in TASKS[scene.task].methods
            assert is_named or has_raised, "the translation along the only axis of rotation was given as a number"

        sample = recordings(self.scene, noise, {**self.values, **one_axis})
        jitters = st.sampled_from([0.03, 0.001, 0])
        self._check(holds, sample=sample, T_flange_new=mountings(), seed=seeds, jitter_deg=jitters)

    def test_a_trial_does_not_depend_on_those_before_it(self) -> None:
        recording, truth = cell_of(self.scene, None, self.values).simulate(3, range(5))
        together, alone = self._solve(recording, truth), self._solve(recording[3:4], truth)
        assert np.allclose(together.answer[3], alone.answer[0], rtol=0, atol=1e-7), "alone, it gave another answer"
