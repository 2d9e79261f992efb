"""A sensor that is fixed in the cell (eye-to-hand), for any measurement model of a sensor on the flange.

Seen from the flange, the target stands still and the base carries the sensor. So the eye-in-hand model applies to the
inverted flange poses (kinematic inversion). The arm's errors and corrections are still those of the real arm.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Bools, Floats, each_times, per_trial
from solvers.core.problem import POSE_STEP_SCALE
from solvers.fitting.estimates import Estimates
from solvers.fitting.fit import solution_of
from solvers.fitting.measurements import MeasurementModel, Residuals, mounted_poses
from solvers.fitting.parameters import FIXED_SENSOR, MOUNTING, Measurand, Parameters, leading_pose
from solvers.fitting.problem import retract_about
from solvers.geometry.transforms import adjoint, invert, step_per_twist

# The attributes by which a model tunes the fit.
_SETTINGS = {"least_poses", *MeasurementModel.__annotations__} - {"covariance", "sensor", "holds_mounted", "starts"}


def inverted(arm: ArmPoses) -> ArmPoses:
    """The base's poses in the flange frame, as those of an arm without joints."""
    return ArmPoses(invert(arm.T_base_flange), accuracy_mm=arm.accuracy_mm)


def _to_eye_in_hand(state: Parameters) -> Parameters:
    return replace(Parameters.of(leading_pose(state.target), state.target[:, 16:]), sensor=state.sensor)


def _to_eye_to_hand(state: Parameters) -> Parameters:
    target = np.hstack([state.T_flange_mounted.reshape(-1, 16), state.target])
    return replace(Parameters.of(per_trial(np.eye(4), len(target)).copy(), target), sensor=state.sensor)


@dataclass(frozen=True)
class EyeToHand(MeasurementModel):
    """The eye-in-hand `model` with the sensor fixed in the cell and the target on the flange.

    The mounted frame is the flange itself, and is not fitted. The target's parameters are T_base_sensor, flattened,
    and then those of `model`, in the flange frame.
    """

    model: MeasurementModel

    holds_mounted = True

    def __post_init__(self) -> None:
        for name in _SETTINGS:
            object.__setattr__(self, name, getattr(self.model, name))

    @cached_property
    def eye_in_hand(self) -> MeasurementModel:
        return replace(
            self.model, arm=inverted(self.arm), seen=self.seen, covariance=self.covariance, sensor=self.sensor
        )

    @property
    def measurand(self) -> Measurand:
        return FIXED_SENSOR

    @property
    def target_step_scale(self) -> Floats:
        return np.concatenate([POSE_STEP_SCALE, self.model.target_step_scale])

    def residuals(self, T_base_flange: Floats, target: Floats) -> Residuals:
        T_base_sensor = leading_pose(target)
        T_flange_sensor = each_times(invert(T_base_flange), T_base_sensor)
        inner = self.model.residuals(T_flange_sensor, target[:, 16:])
        # A twist of the flange acts as the opposite twist of the sensor.
        J_flange = -inner.J_mounted @ adjoint(invert(T_flange_sensor))
        J_sensor = each_times(inner.J_mounted, step_per_twist(T_base_sensor).mT)
        return Residuals(inner.value, J_flange, np.concatenate([J_sensor, inner.J_target], axis=-1))

    def corrected(self, correction: Floats) -> Self:
        return replace(self, model=self.model.corrected(correction)) if correction.shape[1] else self

    def distortion_jacobian(self, T_base_flange: Floats, target: Floats, correction: Floats) -> Floats:
        T_flange_sensor = each_times(invert(T_base_flange), leading_pose(target))
        return self.model.distortion_jacobian(T_flange_sensor, target[:, 16:], correction)

    def retract_target(self, target: Floats, step: Floats) -> Floats:
        T_base_sensor = retract_about(leading_pose(target), step[:, :6], self.eye_in_hand.p_mounted_view)
        return np.hstack([T_base_sensor.reshape(-1, 16), self.model.retract_target(target[:, 16:], step[:, 6:])])

    def target_prior(self, target: Floats) -> Floats:
        return self.model.target_prior(target[:, 16:])

    def initial_guesses(self) -> Iterable[Parameters]:
        return map(_to_eye_to_hand, self.eye_in_hand.initial_guesses())

    def wide_guesses(self, best: Parameters) -> list[Parameters]:
        return [_to_eye_to_hand(each) for each in self.eye_in_hand.wide_guesses(_to_eye_in_hand(best))]

    def symmetric_solutions(self, guess: Parameters) -> list[Parameters]:
        return [_to_eye_to_hand(each) for each in self.eye_in_hand.symmetric_solutions(_to_eye_in_hand(guess))]

    def noise_shapes(self, J_flange: Floats) -> list[Floats]:
        return self.model.noise_shapes(J_flange)

    def unfitted_errors(self, residual: Floats) -> Floats:
        return self.model.unfitted_errors(residual)

    @property
    def sensor_noise_mm(self) -> Floats:
        return self.eye_in_hand.sensor_noise_mm

    def rejection_reasons(self) -> dict[str, Bools]:
        return self.eye_in_hand.rejection_reasons()

    def distances_mm(self, guess: Parameters) -> Floats:
        corrected = ArmPoses(mounted_poses(self.arm, guess))
        return replace(self.model, arm=inverted(corrected)).distances_mm(_to_eye_in_hand(guess))

    def describe_target(self, target: Floats) -> dict[str, Floats]:
        described = self.model.describe_target(target[16:])
        return {name.replace("_base_", "_flange_", 1): value for name, value in described.items()}

    def outline(self, pose: int) -> Floats | None:
        return self.model.outline(pose)

    def solve_inverted(self, method: Callable[[Any], Estimates]) -> Estimates:
        """Run an eye-in-hand method. The `ml` fit that it builds on is this model's, which knows the real arm."""
        solution = solution_of(self)
        best = replace(solution.estimates, fitted=_to_eye_in_hand(solution.estimates.fitted), measurand=MOUNTING)
        model = replace(self.eye_in_hand)  # a copy, whose cache is empty
        model.solved["ml"] = replace(solution, estimates=best)
        estimates = method(model)
        return replace(estimates, fitted=_to_eye_to_hand(estimates.fitted), measurand=FIXED_SENSOR)
