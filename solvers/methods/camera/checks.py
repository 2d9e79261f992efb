"""Checks that the board's size and the camera's calibration agree with the arm's moves.

Either error moves the answer along the line of sight by far more than it shows in the residuals.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from solvers.arrays import Floats, matvec, norm, root_mean_square, unit
from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.estimates import Estimates
from solvers.fitting.fit import fit_mounting, solution_of
from solvers.fitting.measurements import Measurements
from solvers.fitting.uncertainty import gain, parameter_covariance, shifts_by
from solvers.geometry.transforms import transform
from solvers.methods.camera.poses import BoardPoses, BoardPosesForGeometry

_LEAST_POSES, _LEAST_SHARE, _LEAST_GAIN = 5, 0.005, 1.3
# The scale counts as unchecked while the residuals leave this share of its assumed variance.
_UNCHECKED = 0.1
# It is worth a warning once it is this share of the position's σ, and this large.
_DOMINANT_SHARE, _LEAST_SHIFT_MM = 0.7, 2.0
# The lens is set free to this many times its tolerances. Those behind given poses are wider to begin with, and a
# fitted lens has been free already.
_FREEDOM, _FREEDOM_OF_GIVEN = 50.0, 3.0
# Below these, the arm and the camera do not tell of the same travel at any scale.
_LEAST_CORRELATION, _LEAST_TRAVEL_MM = 0.9, 1.0


def best_scale(poses: BoardPoses) -> float:
    """The factor by which the measured distances must grow to match the arm's moves; 1 unless the data show another.

    Only travel of the flange that no turn about a fixed point explains can show it. A pan-tilt head has none, and
    least squares would then shrink the whole scene, and its noise, to nothing.
    """
    best = fit_mounting(poses)
    used = poses.seen[0] & ~best.outliers[0]
    A, B = poses.arm.T_base_flange[0, used], poses.T_mounted_target[0, used]
    reach = matvec(A[:, :3, :3] @ best.fitted.T_flange_mounted[0, :3, :3], B[:, :3, 3])
    offsets = np.concatenate([A[:, :3, :3], np.broadcast_to(np.eye(3), (len(A), 3, 3))], axis=-1).reshape(-1, 6)
    travels = np.column_stack([-A[:, :3, 3].ravel(), reach.ravel()])
    by_arm, by_camera = (travels - offsets @ np.linalg.lstsq(offsets, travels)[0]).T
    correlation = float(unit(by_arm) @ unit(by_camera))
    if correlation < _LEAST_CORRELATION or root_mean_square(by_arm) < _LEAST_TRAVEL_MM:
        return 1.0
    # Noise in either travel biases their ratio by up to the factor `correlation`.
    scale = float(norm(by_arm) / norm(by_camera))
    sigma = np.sqrt(max(1 - correlation**2, 0) / max(len(by_arm) - 10, 1))
    return scale if abs(np.log(scale)) > 3 * sigma - np.log(correlation) else 1.0


def _rescaled(poses: BoardPoses, scale: float) -> BoardPoses:
    T = transform(poses.T_sensor_anchor[..., :3, :3], scale * poses.T_sensor_anchor[..., :3, 3])
    return replace(poses, T_sensor_anchor=T, p_board_anchor=scale * poses.p_board_anchor)


def _with_free_lens(poses: BoardPoses) -> BoardPoses:
    """The same poses with the lens's errors set free, and the board taken as exact."""
    values: dict[str, Any] = {field.name: getattr(poses, field.name) for field in fields(poses)}
    freedom = _FREEDOM if poses.is_from_pixels and not poses.is_lens_fitted else _FREEDOM_OF_GIVEN
    return replace(BoardPosesForGeometry(**values), errors=freedom * poses.lens_errors)


def _sigma_mm(covariance: Floats) -> float:
    return float(np.sqrt(max(np.trace(covariance[0, :3, :3]), 1e-100)))


def _misfit_mm(poses: BoardPoses, seen: Floats) -> float:
    return float(root_mean_square(poses.distances_mm(fit_mounting(poses).fitted)[0, seen > 0]))


def lens_fits_as_well(poses: BoardPoses, scale: float) -> bool:
    """Whether another lens explains the poses as well as a board of another `scale` does. A wrong focal length
    stretches only the depths, and a wrong board all three directions."""
    if not poses.lens_errors.any():
        return False
    used = 1.0 * (poses.seen[0] & ~fit_mounting(poses).outliers[0])
    of_lens, of_board = (
        _misfit_mm(hypothesis, used) for hypothesis in (_with_free_lens(poses), _rescaled(poses, scale))
    )
    return of_lens < of_board


def _lens_advice(poses: BoardPoses) -> str:
    terms = "Check the focal lengths, the centre and the distortion"
    if poses.is_lens_fitted:
        return "The corners do not bear that lens out, so check that the board is flat and the focus was not changed."
    if poses.is_from_pixels:
        return f"{terms} under [camera], or fit them with the mounting: solve --fit lens."
    return f"{terms} that gave these poses, or calibrate the camera again."


def _other_calibration(poses: BoardPoses, best: Estimates) -> list[Diagnostic]:
    """Report another size of the board, or another lens, if it fits clearly better and matters."""
    used = 1.0 * (poses.seen[0] & ~best.outliers[0])
    hypotheses = []
    scale = best_scale(poses)
    if abs(scale - 1) > _LEAST_SHARE:
        cause = f"if the board's distances are {scale:.3g} times as large"
        hypotheses.append((_rescaled(poses, scale), cause, "Check the board's print and the focal length."))
    if poses.lens_errors.any():
        hypotheses.append((_with_free_lens(poses), "with another calibration of the camera", _lens_advice(poses)))
    before_mm = _misfit_mm(poses, used)
    # A lens has many terms and the board one, so the lens must fit clearly better to come first.
    if len(hypotheses) == 2 and _LEAST_GAIN * _misfit_mm(hypotheses[1][0], used) < _misfit_mm(hypotheses[0][0], used):
        hypotheses.reverse()
    for hypothesis, cause, mend in hypotheses[:1]:
        other, after_mm = fit_mounting(hypothesis), _misfit_mm(hypothesis, used)
        shift = -other.gap_to(best.answer)[0]  # nothing along what the hypothesis leaves unobservable
        shift_mm = float(norm(shift[:3]))
        own, of_other = (shift_mm / _sigma_mm(each.covariance_from_poses) for each in (best, other))
        # A wrong calibration also makes the arm look rougher, and so would excuse itself.
        own *= max(solution_of(poses).sizes.accuracy_mm[0] / (poses.arm.accuracy_mm or 1), 1)
        if own > 2 and (before_mm > _LEAST_GAIN * after_mm or (before_mm > after_mm and of_other > 3)):
            text = (
                f"The poses fit better ({after_mm:.2g} mm, not {before_mm:.2g}) {cause}. That would move the "
                f"answer by {shift_mm:.2g} mm, which its uncertainty allows for. {mend}"
            )
            allowed_mm = _sigma_mm(best.covariance - best.covariance_from_poses)
            lacking = np.sqrt(max(1 - (allowed_mm / shift_mm) ** 2, 0))
            # An arm fitted to such views is wrong throughout.
            return [Diagnostic(text, is_severe=isinstance(poses, BoardPosesForGeometry), shift=lacking * shift)]
    return []


def _doubtful_scale(poses: BoardPoses, best: Estimates) -> list[Diagnostic]:
    """Warn if the board's size and the focal length are a large part of the uncertainty."""
    solution, columns = solution_of(poses), poses.distance_columns
    if not columns or isinstance(poses, BoardPosesForGeometry):
        return []
    weighted, sizes = solution.weighted, solution.sizes
    gains = gain(parameter_covariance(solution.problem, weighted), weighted, best.measurand.steps)
    shifts = shifts_by(gains, poses.unfitted_errors(weighted.fit.linearization.residual))[..., columns]
    shift_mm = _sigma_mm(shifts @ sizes.tolerances[:, columns][..., columns] @ shifts.mT)
    if shift_mm < max(_DOMINANT_SHARE * _sigma_mm(best.covariance), _LEAST_SHIFT_MM):
        return []
    if sizes.unchecked[0, columns].max() > _UNCHECKED:
        cause = "These poses cannot check the board's scale or the focal length, and an error in them"
        mend = "Add poses nearer to the board and farther from it, or measure the board and give "
        mend += "scale_tolerance_mm_per_m under [target]."
    else:
        cause, mend = "The board's scale or the focal length seems to be off, which", "Check both."
    text = f"{cause} may move the answer by {shift_mm:.2g} mm; its uncertainty allows for that. {mend}"
    return [Diagnostic(text, is_severe=False)]


def calibration_diagnostics(poses: Measurements) -> list[Diagnostic]:
    """Warn of a board's size or a camera's calibration that the poses contradict, or cannot check."""
    if not isinstance(poses, BoardPoses):
        return []
    best = fit_mounting(poses)
    if not best.answered[0] or best.undetermined[0]:
        return []
    contradictions = _other_calibration(poses, best) if poses.seen.sum() >= _LEAST_POSES else []
    return contradictions or _doubtful_scale(poses, best)
