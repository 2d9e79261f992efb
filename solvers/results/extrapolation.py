"""Where a fitted arm's held-out error holds, and what to expect beyond.

Held-out poses lie among the fitted ones, so they test interpolation alone. Whole regions are held out to test what
lies just beyond, and the fit's own uncertainty speaks for the rest of the workspace.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from solvers.arms.corrections import Corrections
from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Bools, Floats
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Evidence
from solvers.geometry.transforms import apply, point_per_twist
from solvers.methods.registry import Method
from solvers.results.doubts import rms_where
from solvers.results.holdout import predicted_mm
from solvers.results.result import Extrapolation, JointRange

_REGION_SHARE, _MOST_REGION_SHARE = 0.25, 0.4
# In degrees or mm. A joint that moves less stood still.
_LEAST_TRAVEL = 0.1
_WORKSPACE_POSES = 256


def _lowest(values: Floats, used: Bools) -> Bools:
    """(poses,): about the lowest quarter of those `used`. Equal values, as on a grid, stay together."""
    limit = np.quantile(values[used], _REGION_SHARE, method="lower")
    region = values <= limit + _LEAST_TRAVEL / 2
    if region[used].mean() > _MOST_REGION_SHARE:
        region = values < limit - _LEAST_TRAVEL / 2
    return np.asarray(region)


def _held_out_region_mm(method: Method, evidence: Evidence, whole: Estimates, region: Bools) -> Floats:
    """(poses,): distances in the region under a fit of the rest; NaN elsewhere."""
    if not region.any():
        return np.full(len(region), np.nan)
    return np.where(region, predicted_mm(method, evidence, whole, evidence.seen & ~region)[0], np.nan)


def _workspace_uncertainty_mm(arm: ArmPoses, estimates: Estimates) -> float:
    """The RMS over the joints' whole spans of the mounted point's uncertainty, with the base and the tool placed at
    their best."""
    assert arm.robot is not None
    corrections = replace(Corrections.of(arm), joints=arm.robot.spread_joints(_WORKSPACE_POSES)[None])
    values, p_flange = estimates.fitted.arm, estimates.fitted.T_flange_mounted[0, :3, 3]
    frames = corrections.frames(values)
    T_base_flange = frames[0, :, -1]
    R_base_flange = T_base_flange[:, :3, :3]
    by_flange = R_base_flange @ point_per_twist(p_flange)
    by_arm = corrections.jacobian(values, frames, by_flange[None]).reshape(3 * _WORKSPACE_POSES, -1)
    by_base = point_per_twist(apply(T_base_flange, p_flange))
    by_placing = np.concatenate([by_base, R_base_flange], axis=-1).reshape(len(by_arm), -1)
    by_arm = by_arm - by_placing @ np.linalg.lstsq(by_placing, by_arm)[0]
    variance = ((by_arm @ estimates.arm_uncertainty[0]) * by_arm).sum() / _WORKSPACE_POSES
    return float(np.sqrt(max(variance, 0.0)))


def extrapolation(
    method: Method, evidence: Evidence, whole: Estimates, holdout_rms_mm: float | None
) -> Extrapolation | None:
    """For one trial whose arm was fitted, as `whole`, by `method`; None if that fit failed."""
    arm, used = evidence.arm, evidence.seen[0] & ~whole.outliers[0]
    assert arm.robot is not None and arm.joints is not None
    if not whole.answered[0]:
        return None
    drives, ranges, pooled = arm.robot.drives, [], []
    for joint, values in enumerate((drives.driven(arm.joints[0]) * drives.file_scale).T):
        ends_mm = [_held_out_region_mm(method, evidence, whole, _lowest(side * values, used)) for side in (1, -1)]
        low_mm, high_mm = (rms_where(distances_mm, used) for distances_mm in ends_mm)
        unit: Literal["deg", "mm"] = "mm" if drives.prismatic[joint] else "deg"
        ranges.append(
            JointRange(joint + 1, unit, float(values[used].min()), float(values[used].max()), low_mm, high_mm)
        )
        pooled += ends_mm
    region_mm = rms_where(np.array(pooled), used)
    workspace_mm = float(np.hypot(holdout_rms_mm or 0.0, _workspace_uncertainty_mm(arm, whole)))
    return Extrapolation(ranges, region_mm, max(workspace_mm, region_mm or 0.0))
