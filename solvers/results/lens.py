"""A fitted lens in a result: the fit on request, its entry and warnings, and its use on other recordings."""

from dataclasses import replace
from typing import Any

import numpy as np

from solvers.arrays import norm
from solvers.cameras.lens import LENS_TERM, CameraFacts, keys_of, pixel_per_lens, rounded_table
from solvers.diagnosis.hypotheses import fit_trials
from solvers.files.settings import Layer, validate
from solvers.fitting.diagnostics import Diagnostic
from solvers.messages import InputError
from solvers.methods.camera.lens_fit import LensFit, fit_lens
from solvers.recordings.recording import Recording
from solvers.results.entries import FittedLens, LensTerm

_MOST_MISFIT_PX = 1.0
_VARY_THE_VIEWS = "Add views with the board tilted by 30°, large in the image and out to its corners."


def with_lens_to_fit(recording: Recording) -> Recording:
    """The recording with fit = ["lens"] under [camera]. Raises InputError if it has no lens that can be fitted."""
    if recording.target_poses is not None:
        raise InputError(
            "the lens cannot be fitted, since [target_poses] holds no pixels. Give [images] or [corners] in its place, "
            "with [camera] and [target]."
        )
    has_pixels = recording.images is not None or recording.corners is not None
    if recording.camera is None or recording.second_camera is not None or not has_pixels:
        raise InputError(
            f"the lens cannot be fitted, since this recording of {recording.task} has no single camera's views of a "
            "board. Solve without fitting it; `calibench intrinsics` calibrates a stereo rig."
        )
    return replace(recording, camera=recording.camera.model_copy(update={"fit": (LENS_TERM,)}))


def asked_lens_fit(recording: Recording) -> LensFit | None:
    """The fit of the lens, if the recording asks for one. Its images must have been read."""
    if recording.camera is None or not recording.camera.fit:
        return None
    fit = fit_lens(recording)
    can_be_judged = fit.poses.seen.sum() >= fit.poses.least_poses and not fit.defies_the_board
    if can_be_judged and fit_trials(recording.task, fit.poses)[0].is_acceptable:
        return fit
    # Misread poses would bend the lens, and so hide their own cause.
    return fit_lens(recording, uses_arm=False)


def _tolerances(fit: LensFit) -> dict[str, Any]:
    """The tolerances of [camera] that match the fit's errors. That of the distortion does so among the corners seen."""
    lens, errors, std = fit.lens, fit.errors, norm(fit.errors)
    J_distortion = pixel_per_lens(lens, fit.seen.p_camera[fit.seen.used])[..., 4:]
    per_px = CameraFacts(**rounded_table(lens), distortion_tolerance_px=1.0).errors
    fitted_px, unit_px = (np.linalg.norm(J_distortion @ each[4:]) for each in (errors, per_px))
    sizes = {
        "focal_tolerance_percent": 100 * (std[:2] / lens[:2]).max(),
        "centre_tolerance_px": std[2:4].max(),
        "distortion_tolerance_px": fitted_px / unit_px,
    }
    return {key: float(f"{size:.2g}") for key, size in sizes.items()}


def lens_entry(fit: LensFit) -> FittedLens:
    """The fit as a result holds it."""
    lens, seen = fit.lens, fit.seen
    rows = zip(keys_of(lens), lens.tolist(), norm(fit.errors).tolist(), fit.bundle.stated.tolist(), strict=False)
    used = seen.used & (fit.bundle.weights > 0)[:, None]
    reach_px = norm(fit.bundle.corners[used][:, 2:] - lens[2:4]).max()
    square_mm, stated_mm = fit.recording.target.board.square_mm, fit.given.target.board.square_mm
    return FittedLens(
        camera=rounded_table(lens) | _tolerances(fit),
        terms=[LensTerm(*row) for row in rows],
        square_mm=LensTerm("square_mm", square_mm, square_mm * fit.scale_std_mm_per_m / 1000, stated_mm),
        is_kept=fit.is_kept,
        residual_rms_px=float(np.sqrt((seen.residual[used.any(-1)] ** 2).sum() / used.sum())),
        reach_percent=float(min(100 * reach_px / norm(lens[2:4]), 100)),
    )


def lens_diagnostics(fit: LensFit, entry: FittedLens) -> list[Diagnostic]:
    """Warn of a lens that the data leave open, that did not settle, or whose model does not fit the corners."""
    found = []
    if fit.undetermined:
        cause = f"These poses cannot determine the lens's {' and '.join(fit.undetermined)}"
        outcome = "but they contradict the lens under [camera], so the fitted one is rough"
        otherwise = ""
        if fit.is_kept:
            outcome = "so the lens stays as it is under [camera], with only the certainty that they give it"
            otherwise = " If you trust that calibration, solve without fitting the lens."
        found.append(Diagnostic(f"{cause}, {outcome}. {_VARY_THE_VIEWS}{otherwise}", is_severe=False))
    if not (fit.is_kept or fit.is_settled):
        found.append(Diagnostic(f"The fit of the lens did not settle. {_VARY_THE_VIEWS}", is_severe=True))
    if entry.residual_rms_px > _MOST_MISFIT_PX:
        text = (
            f"The corners are {entry.residual_rms_px:.1f} px off even with the best lens of this model. Check the "
            'focus and that the board is flat, and model under [camera]: a very wide lens needs model = "fisheye".'
        )
        found.append(Diagnostic(text, is_severe=False))
    return found


def with_lens_of(entry: FittedLens | None, recording: Recording) -> Recording:
    """The recording with a result's fitted lens in place of its own, if there is one. A board that is stated as the
    result's was is taken to be the same print, and gets its fitted size."""
    if entry is None:
        return recording
    if recording.camera is None or recording.target_poses is not None:
        warning = "The result goes with its fitted lens, so [target_poses] must have been found with that lens too."
        return replace(recording, warnings=(*recording.warnings, warning))
    target = recording.target
    if target.square_mm == entry.square_mm.stated:
        target = target.model_copy(update={"square_mm": entry.square_mm.value})
    return replace(recording, camera=validate(CameraFacts, [Layer("the result's lens", entry.camera)]), target=target)
