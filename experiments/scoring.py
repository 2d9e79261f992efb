"""Estimates against the truth, trial by trial."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from scenes.truth import Truth
from solvers.arrays import Batch, Bools, Floats, Ints, dot, matvec, norm
from solvers.core.covariance import pseudo_inverse
from solvers.core.problem import POSE_STEP_SCALE
from solvers.geometry.transforms import align_points, apply, nudge, step_between
from solvers.handeye.estimates import Estimates
from solvers.handeye.evidence import Guess
from solvers.handeye.sightings import sensor_poses


@dataclass(frozen=True)
class Scores(Batch):
    """One row per trial; docs/sweeps.md describes each column. Errors of a failed trial are NaN."""

    failure: NDArray[Any]
    undetermined: Bools
    open_translation: Floats
    poses_dropped: Ints
    translation_mm: Floats
    rotation_deg: Floats
    stated_translation_mm: Floats
    covered: Bools
    task_errors_mm: Floats
    shape_mm: Floats

    @classmethod
    def all_failed(cls, reason: str, truth: Truth) -> "Scores":
        trials, samples = truth.workpiece.p_base.shape[:2]
        no, unknown = np.zeros(trials, bool), np.full(trials, np.nan)
        return cls(
            np.full(trials, reason, dtype=object),
            no,
            np.zeros((trials, 3)),
            np.zeros(trials, int),
            *(unknown,) * 3,
            no,
            np.full((trials, samples), np.nan),
            unknown,
        ).copy()


def as_used(estimates: Estimates, truth: Truth) -> Guess:
    """The calibration with any open direction taken from the drawing, as a user would have to."""
    T = estimates.fitted.T_flange_sensor
    completed = nudge(T, matvec(estimates.opened, step_between(T, truth.T_flange_sensor_drawn)))
    return replace(estimates.fitted, T_flange_sensor=completed)


def _workpiece_errors_mm(estimates: Estimates, truth: Truth) -> tuple[Floats, Floats]:
    """Each point's error in the base frame, and the RMS left after the best rigid alignment."""
    probes = truth.workpiece
    measured = apply(sensor_poses(probes.arm, as_used(estimates, truth)), probes.p_sensor)
    aligned = apply(align_points(probes.p_base, measured)[:, None], measured)
    return norm(measured - probes.p_base), np.sqrt((norm(aligned - probes.p_base) ** 2).mean(-1))


def score(estimates: Estimates, truth: Truth, missed: Bools) -> Scores:
    """`missed` (trials, poses) marks the poses at which the target was not found."""
    closed = np.eye(6) - estimates.opened
    error = matvec(closed, step_between(estimates.fitted.T_flange_sensor, truth.T_flange_sensor))
    determined = np.rint(np.einsum("tii->ti", closed).reshape(-1, 2, 3).sum(-1))
    lengths = np.where(determined > 0, norm(error.reshape(-1, 2, 3)), np.nan)
    distance = dot(error, matvec(pseudo_inverse(estimates.covariance, 1 / POSE_STEP_SCALE), error))
    stated_mm = np.sqrt(np.abs(np.einsum("tii->t", estimates.covariance[:, :3, :3])))
    task_errors_mm, shape_mm = _workpiece_errors_mm(estimates, truth)
    values, vectors = np.linalg.eigh(estimates.opened[:, :3, :3])

    scores = Scores(
        failure=estimates.failure,
        undetermined=estimates.undetermined,
        open_translation=vectors[..., -1] * (np.abs(values.sum(-1, keepdims=True) - 1) < 0.5),
        poses_dropped=(missed | estimates.outliers).sum(-1),
        translation_mm=lengths[:, 0],
        rotation_deg=np.degrees(lengths[:, 1]),
        stated_translation_mm=np.where(determined[:, 0] > 0, stated_mm, np.nan),
        covered=distance <= chdtri(np.maximum(determined.sum(-1), 1), 0.05),
        task_errors_mm=task_errors_mm,
        shape_mm=shape_mm,
    ).copy()
    failed = ~estimates.answered
    scores[failed] = replace(Scores.all_failed("", truth[failed]), failure=estimates.failure[failed])
    return scores
