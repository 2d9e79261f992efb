"""The lens, fitted with the mounting.

The pixels' likelihood has two factors. What each view's pose cannot take up tells of the lens alone, as in Zhang's
method. The poses themselves tell of the lens and the mounting together, through the arm's moves. The first factor is
the prior of the second, in which the arm's and the board's errors are random effects. Both are linearised afresh until
the lens settles. The board's scale is fitted too: once the focal length is known, the arm's moves measure it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from solvers.arms.inaccuracy import flange_effects
from solvers.arrays import Bools, Floats, matvec, norm
from solvers.cameras.lens import CameraFacts, FittedCamera, is_fisheye, table_of
from solvers.core.covariance import pseudo_inverse, whitener_of
from solvers.core.problem import POSE_STEP_SCALE
from solvers.fitting.fit import solution_of
from solvers.fitting.measurements import Measurements
from solvers.fitting.problem import flange_jacobian
from solvers.geometry.transforms import retract
from solvers.methods.camera.poses import BoardPoses
from solvers.recordings.recording import Recording

if TYPE_CHECKING:
    from solvers.cameras.bundle import Bundle, Reprojection

# The fit stops at the first distance from its mean, and has settled well enough within the second.
_MOST_ROUNDS, _LAST_STEP_SIGMAS, _SETTLED_SIGMAS = 12, 0.2, 1.0
# The focal length and the centre are determined if their σ is below this share of the focal length.
_DETERMINED_SHARE = 0.02
# The chance that the data contradict a right lens. Weak views are far from linear, so the test's limit is raised.
_FALSE_ALARM_RATE, _CAUTION = 1e-3, 2.0
# A board's scale that is more of its tolerances off than this is a mistake to be named, and no error to be fitted.
_MOST_SCALE_SIGMAS = 3.0


def _with_lens(recording: Recording, lens: Floats, errors: Floats, scale_sigmas: float) -> Recording:
    """The recording with this lens and its `errors`, and its board larger by so many of the scale's tolerances."""
    camera = FittedCamera.model_construct(**table_of(lens), error_columns=tuple(map(tuple, errors.T)))
    target = recording.target
    square_mm = target.board.square_mm * np.exp(scale_sigmas * target.scale_tolerance_mm_per_m / 1000)
    return replace(recording, camera=camera, target=target.model_copy(update={"square_mm": float(square_mm)}))


def _given_the_arm(poses: BoardPoses, means: Floats, roots: Floats, views: Bools) -> tuple[Floats, Floats]:
    """Update a Gaussian prior of the poses' first n errors by each set of `views` (sets, views), by generalised least
    squares. Its `means` (sets, n) and the `roots` (sets, n, n) of its covariance are in those errors' σ, as are the
    posterior's mean and covariance. Poses that give no fit leave the prior as it is."""
    if poses.seen.sum() < poses.least_poses or not solution_of(poses).estimates.answered[0]:
        return means, roots @ roots.mT
    solution, count = solution_of(poses), means.shape[1]
    fit, sizes, used = solution.weighted.fit, solution.sizes, solution.weighted.weight > 0.5
    J_poses, residual = fit.linearization.jacobian, fit.linearization.residual
    effects = poses.unfitted_errors(residual)
    if poses.arm.accuracy_mm:
        twists = flange_effects(poses.arm, used) * sizes.arm[:, None, None]
        effects = np.concatenate([effects, flange_jacobian(J_poses, fit.state.T_flange_mounted) @ twists], axis=-1)
    whitener = whitener_of((sizes.noise + sizes.backlash) * sizes.inflation[0])
    rows = (whitener @ np.concatenate([J_poses, effects, residual[..., None]], axis=-1))[0]
    sums = np.tensordot(1.0 * (views & used), rows.mT @ rows, 1)

    free, scale = J_poses.shape[-1], solution.problem.step_scale
    cross = sums[:, free:, :free]
    sums = sums[:, free:, free:] - cross @ pseudo_inverse(sums[:, :free, :free], scale) @ cross.mT
    # From the effects and the residual's own column of 1, to the effects in the σ of this prior.
    change = np.tile(np.eye(sums.shape[-1]), (len(means), 1, 1))
    change[:, :count, :count], change[:, :count, -1] = roots, means
    sums = change.mT @ sums @ change
    covariance = np.linalg.inv(sums[:, :-1, :-1] + np.eye(sums.shape[-1] - 1))
    step = -matvec(covariance, sums[:, :-1, -1])[:, :count]
    return means + matvec(roots, step), roots @ covariance[:, :count, :count] @ roots.mT


@dataclass(frozen=True)
class LensFit:
    """The posterior of a lens and the board's scale, linearised at `unknowns` of the `bundle` and at `scale_sigmas`.

    Unless it `uses_arm`, the corners alone count. A lens that `is_kept` stays as it was stated, and so does the board.
    """

    given: Recording
    bundle: "Bundle"
    unknowns: Floats
    scale_sigmas: float
    uses_arm: bool
    is_kept: bool = False

    @cached_property
    def seen(self) -> "Reprojection":
        return self.bundle.reproject(self.unknowns)

    @cached_property
    def _root(self) -> Floats:
        """The root (n, n) of the covariance that the corners leave the lens's unknowns. Its columns are the units in
        which the lens is stepped."""
        return np.asarray(self.bundle.posterior(self.seen, self.unknowns, self._every_view)[1][0])

    @property
    def _every_view(self) -> Bools:
        return np.ones((1, len(self.given.ids)), bool)

    @cached_property
    def poses(self) -> BoardPoses:
        """The board's poses at the point of linearisation."""
        lens, errors = self.bundle.lens_at(self.unknowns), self.bundle.prior @ self._root
        return BoardPoses.from_recording(_with_lens(self.given, lens, errors, self.scale_sigmas))

    def _posteriors(self, views: Bools) -> tuple[Floats, Floats]:
        """For each set of `views`, the step (sets, n + 1) to the mean of the lens and the scale, and its covariance."""
        means, roots = self.bundle.posterior(self.seen, self.unknowns, views)
        per_unknown = np.linalg.inv(self._root)
        steps = (means - self.unknowns[: self.bundle.terms]) @ per_unknown.T
        steps = np.column_stack([steps, np.full(len(views), -self.scale_sigmas)])
        roots = np.array([block_diag(per_unknown @ root, np.eye(1)) for root in roots])
        return _given_the_arm(self.poses, steps, roots, views) if self.uses_arm else (steps, roots @ roots.mT)

    @cached_property
    def _posterior(self) -> tuple[Floats, Floats]:
        steps, covariances = self._posteriors(self._every_view)
        return steps[0], covariances[0]

    def stepped(self) -> Self:
        """The fit linearised afresh, at this one's mean."""
        step, unknowns = self._posterior[0], self.unknowns.copy()
        unknowns[: self.bundle.terms] += self._root @ step[:-1]
        return replace(self, unknowns=unknowns, scale_sigmas=self.scale_sigmas + float(step[-1]))

    @property
    def unsettled_sigmas(self) -> float:
        """The Mahalanobis distance from the mean."""
        step, covariance = self._posterior
        return float(np.sqrt(step @ np.linalg.solve(covariance, step)))

    @property
    def is_settled(self) -> bool:
        return self.unsettled_sigmas < _SETTLED_SIGMAS

    @property
    def _to_stated(self) -> Floats:
        return np.linalg.solve(self._root, -self.unknowns[: self.bundle.terms])

    @property
    def contradicts_stated(self) -> bool:
        step, covariance = self._to_stated, self._posterior[1][:-1, :-1]
        limit = _CAUTION * chdtri(len(step), _FALSE_ALARM_RATE)
        return self.is_settled and bool(step @ np.linalg.solve(covariance, step) > limit)

    @property
    def defies_the_board(self) -> bool:
        return abs(self.scale_sigmas) > _MOST_SCALE_SIGMAS

    @property
    def lens(self) -> Floats:
        return self.bundle.stated if self.is_kept else self.bundle.lens_at(self.unknowns)

    def _errors(self, covariance: Floats) -> Floats:
        """A covariance as independent errors. A kept lens is off by its distance from the best fit too."""
        square = covariance + self.is_kept * np.outer(self._to_stated, self._to_stated)
        return self.bundle.prior @ self._root @ np.linalg.cholesky(square)

    @property
    def errors(self) -> Floats:
        """The lens's independent errors (terms, n), each of one σ."""
        return self._errors(self._posterior[1][:-1, :-1])

    @property
    def scale_std_mm_per_m(self) -> float:
        square = self._posterior[1][-1, -1] + self.is_kept * self.scale_sigmas**2
        return float(np.sqrt(square) * self.given.target.scale_tolerance_mm_per_m)

    @property
    def undetermined(self) -> list[str]:
        """Which of "focal length" and "centre" the data leave open."""
        shares = norm(self.errors[:4]).reshape(2, 2).max(-1) / self.lens[0]
        return [
            name for name, share in zip(("focal length", "centre"), shares, strict=True) if share > _DETERMINED_SHARE
        ]

    @property
    def recording(self) -> Recording:
        """The recording with this lens and board. Their errors are those that the corners leave: the mounting's fit
        narrows them by the poses itself, and would otherwise count the poses twice."""
        errors = self._errors(np.eye(self.bundle.terms))
        return _with_lens(self.given, self.lens, errors, 0.0 if self.is_kept else self.scale_sigmas)

    def refitted(self, copies: Measurements, fitted_on: Bools) -> Measurements:
        """The `copies` of the board's poses, one for each fold, as they are under the lens and the scale that the poses
        `fitted_on` (folds, poses) would give, to first order."""
        assert isinstance(copies, BoardPoses)
        if self.is_kept:
            return copies
        steps = self._posteriors(fitted_on)[0]
        moves = matvec(copies.errors[..., : steps.shape[1]], steps[:, None]) * POSE_STEP_SCALE
        return replace(copies, T_sensor_anchor=retract(copies.T_sensor_anchor, -moves))


def fit_lens(recording: Recording, *, uses_arm: bool = True) -> LensFit:
    """Fit the lens of a recording of one trial, which holds corners. Unless it `uses_arm`, the corners alone count.

    A lens that the data neither determine nor contradict is kept as it was stated.
    """
    from solvers.cameras.bundle import Bundle, adjusted, wide_prior  # OpenCV is slow to import

    camera, target = recording.camera, recording.target
    assert isinstance(camera, CameraFacts) and recording.corners is not None
    stated, corners = camera.lens, recording.corners[0]
    tolerances = target.scale_tolerance_mm_per_m, target.flatness_mm
    bundle = Bundle(corners, target.board, *tolerances, stated, wide_prior(stated), np.zeros(len(corners)))
    # Wrong terms may fold over among the corners. These cancel a rational lens's denominator.
    undistorted = stated * (np.arange(len(stated)) < 4)
    if not is_fisheye(stated):
        undistorted[[4, 5, 8]] = undistorted[9:] = stated[9:]
    fit = LensFit(recording, *adjusted(bundle, [stated, undistorted]), 0.0, uses_arm)
    for _ in range(_MOST_ROUNDS):
        if fit.unsettled_sigmas < _LAST_STEP_SIGMAS:
            break
        fit = fit.stepped()
    return replace(fit, is_kept=True) if fit.undetermined and not fit.contradicts_stated else fit
