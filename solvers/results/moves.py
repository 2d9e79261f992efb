"""New measurements under a stored answer that is held, and the moves of a sensor or a joint that explain them."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, norm
from solvers.diagnosis.hypotheses import HypothesisFit
from solvers.diagnosis.misfit import rms_where
from solvers.fitting.holding import placed_for
from solvers.fitting.measurements import MeasurementModel
from solvers.fitting.problem import MountingProblem, flange_jacobian


@dataclass(frozen=True)
class Move:
    """What moved since the calibration.

    Attributes:
        what: "sensor" or "tool", or a joint, such as "joint 3".
        translation_mm, rotation_deg: the shift along its parent frame's axes, and the turn about its own. A joint has
            one number in one of them: how much further it goes than it reads.
        std_mm: the standard deviation of the shift, along its least certain direction.
        rms_mm: the error that is left once the move is allowed for.
    """

    what: str
    translation_mm: list[float]
    rotation_deg: list[float]
    std_mm: float | None
    rms_mm: float


def _beyond_the_target(columns: Floats, J_target: Floats) -> Floats:
    """What is left of some `columns` (residuals, k) once the target has been placed to take up all it can."""
    J_target = J_target / np.maximum(norm(J_target.T), 1e-100)
    left: Floats = columns - J_target @ np.linalg.lstsq(J_target, columns, rcond=1e-7)[0]
    return left


@dataclass(frozen=True)
class HeldFit:
    """New measurements under the stored answer, beside their own `free` fit, linearised over the poses in use.

    `residual` and `J_answer` (residuals, 6), and `J_joints` (residuals, n or 0), are what the target cannot take up.
    """

    free: HypothesisFit
    distances_mm: Floats
    residual: Floats
    J_answer: Floats
    J_joints: Floats
    target: dict[str, Floats]

    @classmethod
    def of(cls, free: HypothesisFit, model: MeasurementModel, answer: Floats) -> "HeldFit":
        held, used, arm = placed_for(model, answer[None]), free.used, model.arm
        linearization = MountingProblem(model).linearize(held)
        J, steps = linearization.jacobian[0, used].reshape(-1, linearization.jacobian.shape[-1]), model.measurand.steps
        J_joints: Floats = np.zeros((len(J), 0))
        if arm.robot is not None and arm.joints is not None:
            per_joint = arm.robot.joint_columns(arm.robot.twist_jacobian(arm.robot.frames(arm.joints[0, used])))
            J_flange = flange_jacobian(linearization.jacobian, held.T_flange_mounted)[0, used]
            J_joints = (J_flange @ per_joint).reshape(len(J), -1)
        J_target = J[:, np.setdiff1d(np.arange(linearization.held, linearization.free_count), np.r_[steps])]
        columns = np.column_stack([linearization.residual[0, used].ravel(), J[:, steps], J_joints])
        residual, J_answer, J_joints = np.split(_beyond_the_target(columns, J_target), [1, 7], axis=1)
        return cls(free, model.distances_mm(held)[0], residual[:, 0], J_answer, J_joints, model.describe_rest(held))

    @property
    def rms_mm(self) -> float:
        return rms_where(self.distances_mm, self.free.used) or 0.0

    @property
    def free_rms_mm(self) -> float:
        return rms_where(self.free.measurements.distances_mm(self.free.estimates.fitted)[0], self.free.used) or 0.0

    def weakest_shift(self) -> tuple[float, Floats]:
        """The least sum of squares that a shift of the answer by 1 mm adds, and that shift's direction."""
        values, vectors = np.linalg.eigh(self.J_answer[:, :3].T @ self.J_answer[:, :3])
        return float(values[0]), vectors[:, 0]

    def moved_answer(self, T_stored: Floats, variance_mm2: float) -> Move:
        estimates = self.free.estimates
        measurand, step = estimates.measurand, -estimates.gap_to(T_stored[None])[0]
        J_shift = _beyond_the_target(self.J_answer[:, :3], self.J_answer[:, 3:])
        least = np.linalg.eigvalsh(J_shift.T @ J_shift)[0]
        std_mm = None if estimates.undetermined[0] or least <= 0 else float(np.sqrt(variance_mm2 / least))
        turn_deg = np.degrees(step[3 : 3 + measurand.turns]).tolist()
        return Move(measurand.own, step[:3].tolist(), turn_deg, std_mm, self.free_rms_mm)

    def moved_joint(self) -> Move | None:
        """The one joint whose zero best explains the residuals."""
        robot, squares = self.free.measurements.arm.robot, (self.J_joints**2).sum(0)
        if robot is None or not squares.size:
            return None
        slips = -(self.residual @ self.J_joints) / np.where(squares > 1e-9 * squares.max(), squares, np.inf)
        left = ((self.residual[:, None] + self.J_joints * slips) ** 2).sum(0) / (self.residual @ self.residual)
        joint = int(left.argmin())
        by = [float(slips[joint] * robot.file_scale[joint])]
        shift, turn = (by, []) if robot.prismatic[joint] else ([], by)
        return Move(f"joint {joint + 1}", shift, turn, None, self.rms_mm * float(np.sqrt(left[joint])))
