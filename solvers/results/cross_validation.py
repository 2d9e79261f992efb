"""Cross-validation: how well a fit predicts poses, and regions, that it has not seen."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from solvers.arms.corrections import Corrections
from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Bools, Floats, Ints
from solvers.diagnosis.misfit import rms_where
from solvers.fitting.estimates import Estimates
from solvers.fitting.measurements import Measurements
from solvers.geometry.transforms import apply, point_per_twist
from solvers.methods.registry import Method
from solvers.results.entries import Extrapolation, JointRange

# Beyond _MANY_POSES, a fifth of them can be spared at a time.
_MOST_FOLDS, _MANY_POSES, _FOLDS_OF_MANY = 20, 80, 5
_REGION_SHARE, _MOST_REGION_SHARE = 0.25, 0.4
# In degrees or mm. A joint that moves less stood still.
_LEAST_TRAVEL = 0.1
_WORKSPACE_POSES = 256

# Takes the measurements, with a copy for each fold, to what they would be if only the poses (folds, poses) had been
# used to prepare them.
Preparation = Callable[[Measurements, Bools], Measurements]


def _shuffled_ranks(measurements: Measurements) -> Ints:
    """Number the poses that were seen in a shuffled order, from 0; the others get -1.

    The numbers follow from the arm's poses and not from the order of the rows, and repeats of a pose share theirs. The
    shuffle keeps every n-th rank from being one plane of a grid.
    """
    arm, seen = measurements.arm, measurements.seen[0]
    keys = arm.T_base_flange[0, :, :3, ::-1].reshape(len(seen), -1)
    keys = keys if arm.joints is None else np.hstack([arm.joints[0], keys])
    distinct, in_order = np.unique(keys[seen].round(6) + 0.0, axis=0, return_inverse=True)
    ranks = np.full(len(seen), -1)
    ranks[seen] = np.random.default_rng(0).permutation(len(distinct))[in_order.ravel()]
    return ranks


def _predicted_mm(
    method: Method, measurements: Measurements, whole: Estimates, fitted_on: Bools, prepare: Preparation | None = None
) -> Floats:
    """Each pose's distance (folds, poses) under refits of the poses `fitted_on` (folds, poses). It is NaN for a refit
    that fails, or that determines less than the `whole` fit."""
    copies = measurements[np.zeros(len(fitted_on), int)]
    copies = prepare(copies, fitted_on) if prepare else copies
    refits = method.solve(replace(copies, seen=fitted_on))
    is_usable = refits.answered & (refits.open_count <= whole.open_count[0])
    return np.where(is_usable[:, None], copies.distances_mm(refits.fitted), np.nan)


def held_out_mm(
    method: Method, measurements: Measurements, whole: Estimates, prepare: Preparation | None = None
) -> Floats:
    """Each pose's distance (poses,) under k-fold cross-validation; NaN where the other poses do not suffice."""
    seen, ranks = measurements.seen[0], _shuffled_ranks(measurements)
    count = int(ranks.max()) + 1
    folds = _FOLDS_OF_MANY if count > _MANY_POSES else min(count, _MOST_FOLDS)
    fold_of_pose = ranks % folds
    fitted_on = seen & (fold_of_pose != np.arange(folds)[:, None])
    distances = _predicted_mm(method, measurements, whole, fitted_on, prepare)
    return np.where(seen, distances[fold_of_pose, np.arange(len(seen))], np.nan)


def _lowest_quarter(values: Floats, used: Bools) -> Bools:
    """A mask of about the lowest quarter of the `values` in use. Equal values, as on a grid, stay together."""
    limit = np.quantile(values[used], _REGION_SHARE, method="lower")
    region = values <= limit + _LEAST_TRAVEL / 2
    if region[used].mean() > _MOST_REGION_SHARE:
        region = values < limit - _LEAST_TRAVEL / 2
    return np.asarray(region)


def _held_out_region_mm(method: Method, measurements: Measurements, whole: Estimates, region: Bools) -> Floats:
    """The distances (poses,) within `region` under a fit of the other poses; NaN elsewhere."""
    if not region.any():
        return np.full(len(region), np.nan)
    return np.where(region, _predicted_mm(method, measurements, whole, measurements.seen & ~region)[0], np.nan)


def _workspace_uncertainty_mm(arm: ArmPoses, estimates: Estimates) -> float:
    """The RMS uncertainty of the tool point over the joints' whole spans, once the base and the tool are aligned."""
    assert arm.robot is not None
    corrections = replace(Corrections.of(arm), joints=arm.robot.spread_joints(_WORKSPACE_POSES)[None])
    values, p_flange = estimates.fitted.arm, estimates.fitted.T_flange_mounted[0, :3, 3]
    frames = corrections.frames(values)
    T_base_flange = frames[0, :, -1]
    R_base_flange = T_base_flange[:, :3, :3]
    J_flange = R_base_flange @ point_per_twist(p_flange)
    J_arm = corrections.jacobian(values, frames, J_flange[None]).reshape(3 * _WORKSPACE_POSES, -1)
    J_base = point_per_twist(apply(T_base_flange, p_flange))
    J_placing = np.concatenate([J_base, R_base_flange], axis=-1).reshape(len(J_arm), -1)
    J_arm = J_arm - J_placing @ np.linalg.lstsq(J_placing, J_arm)[0]
    variance = ((J_arm @ estimates.arm_uncertainty[0]) * J_arm).sum() / _WORKSPACE_POSES
    return float(np.sqrt(max(variance, 0.0)))


def extrapolation(
    method: Method, measurements: Measurements, whole: Estimates, holdout_rms_mm: float | None
) -> Extrapolation | None:
    """The error to expect beyond the measured poses, for the arm that `method` fitted as `whole`; None if that failed.

    Held-out poses test interpolation alone. So the ends of each joint's range are held out, to test what lies just
    beyond, and the fit's own uncertainty speaks for the rest of the workspace.
    """
    arm, used = measurements.arm, measurements.seen[0] & ~whole.outliers[0]
    assert arm.robot is not None and arm.joints is not None
    if not whole.answered[0]:
        return None
    drives = arm.robot.drives
    ranges, pooled = [], []
    for joint, values in enumerate((drives.driven(arm.joints[0]) * drives.file_scale).T):
        ends = [_lowest_quarter(values, used), _lowest_quarter(-values, used)]
        ends_mm = [_held_out_region_mm(method, measurements, whole, end) for end in ends]
        low_mm, high_mm = (rms_where(distances_mm, used) for distances_mm in ends_mm)
        unit: Literal["deg", "mm"] = "mm" if drives.prismatic[joint] else "deg"
        lowest, highest = float(values[used].min()), float(values[used].max())
        ranges.append(JointRange(joint + 1, unit, lowest, highest, low_mm, high_mm))
        pooled += ends_mm
    region_mm = rms_where(np.array(pooled), used)
    workspace_mm = float(np.hypot(holdout_rms_mm or 0.0, _workspace_uncertainty_mm(arm, whole)))
    return Extrapolation(ranges, region_mm, max(workspace_mm, region_mm or 0.0))
