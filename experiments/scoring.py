"""Estimates against the truth, trial by trial."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from scenes.truth import Probes, Truth
from solvers.arrays import Batch, Bools, Floats, Ints, dot, matvec, norm, per_trial, root_mean_square
from solvers.core.covariance import pseudo_inverse
from solvers.core.problem import POSE_STEP_SCALE
from solvers.geometry.transforms import align_points, apply, nudge, step_between
from solvers.handeye.estimates import Estimates
from solvers.handeye.evidence import Guess, leading_pose
from solvers.handeye.sightings import mounted_poses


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
    region_mm: Floats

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
            unknown,
        ).copy()


def as_used(estimates: Estimates, truth: Truth) -> Guess:
    """The calibration with any open direction taken from the drawing, as a user would have to."""
    guess, T = estimates.fitted, estimates.fitted.pose_of(estimates.subject)
    completed = nudge(T, matvec(estimates.opened, step_between(T, truth.drawn)))
    if estimates.subject.is_fixed:
        return replace(guess, target=np.hstack([completed.reshape(-1, 16), guess.target[:, 16:]]))
    # Where the target's pose is used as well, the two must stay as they were fitted together.
    return guess if truth.workpiece.p_fixed is not None else replace(guess, T_flange_mounted=completed)


def probe_errors_mm(guess: Guess, probes: Probes) -> tuple[Floats, Floats]:
    """Each point's error in the base frame, and the RMS left after the best rigid alignment."""
    if probes.is_tool_known:
        guess = replace(guess, T_flange_mounted=per_trial(np.eye(4), len(guess.target)))
    reached = apply(mounted_poses(probes.arm, guess), probes.p_mounted)
    wanted = probes.p_base if probes.p_fixed is None else apply(leading_pose(guess.target)[:, None], probes.p_fixed)
    aligned = apply(align_points(wanted, reached)[:, None], reached)
    return norm(reached - wanted), root_mean_square(norm(aligned - wanted))


def score(estimates: Estimates, truth: Truth, missed: Bools) -> Scores:
    """`missed` (trials, poses) marks the poses at which the target was not found."""
    error, guess = estimates.gap_to(truth.answer), as_used(estimates, truth)
    closed = estimates.subject.asked - estimates.opened
    determined = np.rint(np.einsum("tii->ti", closed).reshape(-1, 2, 3).sum(-1))
    lengths = np.where(determined > 0, norm(error.reshape(-1, 2, 3)), np.nan)
    distance = dot(error, matvec(pseudo_inverse(estimates.covariance, 1 / POSE_STEP_SCALE), error))
    stated_mm = np.sqrt(np.abs(np.einsum("tii->t", estimates.covariance[:, :3, :3])))
    task_errors_mm, shape_mm = probe_errors_mm(guess, truth.workpiece)
    values, vectors = np.linalg.eigh(estimates.opened[:, :3, :3])

    scores = Scores(
        failure=estimates.failure,
        undetermined=estimates.undetermined,
        open_translation=vectors[..., -1] * (np.abs(values.sum(-1, keepdims=True) - 1) < 0.5),
        poses_dropped=(missed | estimates.outliers).sum(-1),
        translation_mm=lengths[:, 0],
        rotation_deg=np.degrees(lengths[:, 1]),
        stated_translation_mm=np.where(determined[:, 0] > 0, stated_mm, np.nan),
        covered=(distance <= chdtri(np.maximum(determined.sum(-1), 1), 0.05)) | (determined.sum(-1) == 0),
        task_errors_mm=task_errors_mm,
        shape_mm=shape_mm,
        region_mm=np.nan * shape_mm
        if truth.region is None
        else root_mean_square(probe_errors_mm(guess, truth.region)[0]),
    ).copy()
    failed = ~estimates.answered
    scores[failed] = replace(Scores.all_failed("", truth[failed]), failure=estimates.failure[failed])
    return scores
