"""What a fit learnt of the arm's own geometry."""

from dataclasses import replace

import numpy as np

from solvers.arms.inaccuracy import ArmPoses, misplacement_sigma
from solvers.arms.urdf_export import urdf_text, urdf_tree
from solvers.geometry.transforms import from_twist
from solvers.handeye.estimates import Estimates
from solvers.handeye.sightings import misplacement
from solvers.results.result import ArmParameter, FittedArm

_NAMES = ("x_mm", "y_mm", "z_mm", "about_x_deg", "about_y_deg", "about_z_deg")
# A parameter counts as determined once the data have at least halved its prior standard deviation.
_DETERMINED_SHARE = 0.5


def fitted_arm(arm: ArmPoses, estimates: Estimates) -> FittedArm | None:
    """For the first trial; None if the method took the arm as nominal."""
    twists = misplacement(arm, estimates.fitted)
    if twists is None or arm.robot is None:
        return None
    to_file_units = np.repeat([1.0, 180 / np.pi], 3)
    prior = misplacement_sigma(arm.robot, arm.accuracy_mm) * to_file_units
    left = np.sqrt(np.clip(np.diag(estimates.arm_uncertainty[0]), 0, 1)).reshape(-1, 6)
    parameters = [
        ArmParameter(joint + 1, name, float(value), float(share * sigma), float(sigma), bool(share < _DETERMINED_SHARE))
        for joint, twist in enumerate(twists[0, 0] * to_file_units)
        for name, value, share, sigma in zip(_NAMES, twist, left[joint], prior, strict=True)
    ]
    combinations = int((np.linalg.eigvalsh(estimates.arm_uncertainty[0]) < _DETERMINED_SHARE**2).sum())
    links = np.concatenate([arm.robot.links[:-1] @ from_twist(twists[0, 0]), arm.robot.links[-1:]])
    return FittedArm(parameters, combinations, urdf_text(urdf_tree(replace(arm.robot, links=links))))
