"""The offset between the sensor's clock and the arm's in a timed recording (temporal calibration).

Offsets near the stamps as they are, and those at which the two streams move most alike, are tried by fitting a sample
of the frames. Gauss-Newton steps on all frames then refine the best, jointly with the mounting.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from solvers.arms.inaccuracy import Kind, flange_backlash
from solvers.arrays import Floats, is_whole, matvec, norm, unit
from solvers.diagnosis.hypotheses import Hypothesis, fit_each
from solvers.diagnosis.standstills import merge_standstills
from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.error_sizes import USUAL_SIZE
from solvers.fitting.fit import solution_of
from solvers.fitting.measurements import MeasurementModel
from solvers.fitting.problem import flange_jacobian
from solvers.fitting.uncertainty import gain, parameter_covariance, shifts_by
from solvers.geometry.transforms import invert, local_coordinates, rotation_vector, transform
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.registry import TASKS
from solvers.recordings.recording import Recording
from solvers.recordings.streams import flange_at, frame_times_s, joined_at, joining_remarks
from solvers.results.entries import ClockOffset

_NEAR_S, _FINE_S = np.linspace(-0.5, 0.5, 21), np.linspace(-0.04, 0.04, 9)
_SAMPLE_FRAMES, _CORRELATED_FRAMES = 50, 400
# Speeds are taken over this time, which is long enough to hide the jitter of either stream.
_SPEED_SPAN_S = 0.15
_SCAN_STEP_S, _MOST_SCAN_STEPS, _PEAKS, _CLEAR_CORRELATION = 0.005, 20_000, 3, 0.8
# Of offsets whose misfits are within this factor, the nearest to the stamps as they are is taken.
_ALIKE = 1.05
_MISFIT_FLOOR_MM = 0.01
_MOST_STEPS, _SETTLED_SIGMAS = 8, 0.1
_VELOCITY_SPAN_S = 0.02
# Residuals that follow each other err alike, so the offset's variance comes from sums over this many runs of frames.
_RUNS = 12
# Beyond this the data say nothing of the offset.
_MOST_STD_S = 0.25
_DRIFT_SIGMAS, _LEAST_DRIFT_S = 4.0, 0.002


@dataclass(frozen=True)
class Synchronised:
    """A `recording` joined at its clocks' offset. `clock` is None unless that offset was estimated."""

    recording: Recording
    clock: ClockOffset | None = None
    diagnostics: tuple[Diagnostic, ...] = ()


def _moves(T_from: Floats, T_to: Floats) -> Floats:
    """The turn and the travel (2, ...) from each pose to its partner."""
    turn = norm(rotation_vector(T_from[..., :3, :3].mT @ T_to[..., :3, :3]))
    return np.array([turn, norm(T_to[..., :3, 3] - T_from[..., :3, 3])])


def _sensed_poses(recording: Recording) -> Floats | None:
    """Poses (poses, 4, 4) that move as the flange does, or NaN, if the sensor gives poses or points in space."""
    if recording.points is not None and recording.points.shape[-1] == 3:
        return transform(t=recording.points[0])
    if recording.target_poses is None and recording.corners is None:
        return None
    boards = BoardPoses.from_recording(recording)
    T = boards.T_sensor_board[0] if boards.is_fixed else invert(boards.T_sensor_board[0])
    return np.where(boards.seen[0, :, None, None], T, np.nan)


def _correlated_offsets(recording: Recording, log_s: Floats) -> list[tuple[float, float]]:
    """The offsets at which the speeds of turning, or of travel, correlate best, each after its correlation."""
    sensed = _sensed_poses(recording)
    if sensed is None:
        return []
    times_s = frame_times_s(recording)
    rows = np.flatnonzero(is_whole(sensed, (-1, -2)))
    rows = rows[np.argsort(times_s[rows])]
    sensed, times_s = sensed[rows], times_s[rows]
    later = np.searchsorted(times_s, times_s + _SPEED_SPAN_S)
    first = np.flatnonzero(later < len(times_s))[:: len(times_s) // _CORRELATED_FRAMES + 1]
    if len(first) < 10:
        return []
    spans_s = times_s[later[first]] - times_s[first]
    middles_s, span_s = times_s[first] + spans_s / 2, float(np.median(spans_s))
    step_s = max(_SCAN_STEP_S, float(np.ptp(log_s)) / _MOST_SCAN_STEPS)
    grid_s = np.arange(log_s[0], log_s[-1], step_s)
    of_arm = _moves(flange_at(recording, grid_s - span_s / 2), flange_at(recording, grid_s + span_s / 2))
    offsets_s = grid_s - np.median(middles_s)  # so at least half of the frames overlap the log
    found = []
    for arm, sensor in zip(of_arm, _moves(sensed[first], sensed[later[first]]) / spans_s, strict=True):
        shifted = np.interp(offsets_s[:, None] + middles_s, grid_s, arm, left=arm.mean(), right=arm.mean())
        correlation = unit(shifted - shifted.mean(-1, keepdims=True)) @ unit(sensor - sensor.mean())
        for _ in range(_PEAKS):
            best = correlation.argmax()
            found.append((float(correlation[best]), float(offsets_s[best])))
            correlation[np.abs(offsets_s - offsets_s[best]) < _NEAR_S[-1]] = -1.0
    return sorted((peak for peak in found if peak[0] > 0), reverse=True)


def _best_fitting(recording: Recording, offsets_s: Floats, usual_s: float) -> tuple[float, bool]:
    """The offset at which a sample of the frames fits best, and whether that fit is plausible."""
    rows = np.unique(np.linspace(0, len(recording.ids) - 1, _SAMPLE_FRAMES).astype(int))
    sample, log = recording.at_poses(rows), recording.log
    assert log is not None
    hypotheses = []
    for times_s in frame_times_s(sample) + offsets_s[:, None]:
        arm = replace(sample.arm, T_base_flange=flange_at(sample, times_s)[None], joints=None, robot=None)
        covered = np.where(log.covers(times_s), np.arange(len(rows)), -1)
        hypotheses.append(Hypothesis((), replace(sample, arm=arm).with_measurements(covered)))
    fits = fit_each(hypotheses)
    most_seen = max((fit.measurements.seen.sum() for fit in fits if fit), default=0)
    misfits_mm = np.full(len(fits), np.inf)
    for index, fit in enumerate(fits):
        if fit and fit.estimates.answered[0] and 2 * fit.measurements.seen.sum() >= most_seen:
            # A geometric mean, outliers included: with a wrong offset they are the frames taken on the move.
            misfits_mm[index] = np.exp(np.log(fit.distances_mm[fit.measurements.seen[0]] + _MISFIT_FLOOR_MM).mean())
    is_alike = np.nan_to_num(misfits_mm, nan=np.inf) <= _ALIKE * np.nanmin(misfits_mm)
    best = int(np.where(is_alike, np.abs(offsets_s - usual_s), np.inf).argmin())
    fit = fits[best]
    return float(offsets_s[best]), fit is not None and fit.is_plausible


@dataclass(frozen=True)
class _Step:
    """A Gauss-Newton step of the offset, with its σ. `runs_s` are the steps that each run of frames would
    take alone, and `answer_per_s` (6,) is how the measurand follows the offset."""

    step_s: float
    std_s: float
    runs_s: Floats
    answer_per_s: Floats


def _step(recording: Recording, offset_s: float) -> _Step | None:
    measurements = TASKS[recording.task].extract(recording)
    if not isinstance(measurements, MeasurementModel) or measurements.seen.sum() < measurements.least_poses:
        return None
    # Unmerged, the frames at rest would set the noise, and those that tell the offset would be dropped as outliers.
    merged = merge_standstills(recording, measurements)
    if merged is not None:
        recording, measurements = merged.recording, TASKS[recording.task].extract(merged.recording)
        assert isinstance(measurements, MeasurementModel)
    solution, times_s = solution_of(measurements), frame_times_s(recording) + offset_s
    weighted, linearization = solution.weighted, solution.weighted.fit.linearization
    here = invert(recording.arm.T_base_flange[0])
    before, after = (here @ flange_at(recording, times_s + sign * _VELOCITY_SPAN_S) for sign in (-1, 1))
    twists_per_s = local_coordinates(before, after) / (2 * _VELOCITY_SPAN_S)
    J_flange = flange_jacobian(linearization.jacobian, weighted.fit.state.T_flange_mounted)
    J_offset = matvec(J_flange, twists_per_s[None])
    # What the mounting and the target would take up of a change in the offset tells nothing of it.
    absorbed = shifts_by(gain(parameter_covariance(solution.problem, weighted), weighted), J_offset[..., None])[0, :, 0]
    whitener = weighted.whitener * np.sqrt(weighted.weight)[..., None, None]
    column = matvec(whitener, J_offset - linearization.jacobian @ absorbed)[0]
    residual = matvec(whitener, linearization.residual)[0]
    order = np.argsort(times_s)
    information, pulls = (column * column).sum(-1)[order], -(column * residual).sum(-1)[order]
    if not information.sum() > _MOST_STD_S**-2:
        return None
    step_s = pulls.sum() / information.sum()
    # Runs of equal information, since frames at rest have none.
    runs = np.minimum(_RUNS * (np.cumsum(information) - information / 2) / information.sum(), _RUNS - 1).astype(int)
    sums, count = np.bincount(runs, pulls - step_s * information), max(len(np.unique(runs)), 2)
    student = stdtrit(count - 1, 0.975) / 1.96
    std_s = max(student * np.sqrt((sums**2).sum() * count / (count - 1)) / information.sum(), information.sum() ** -0.5)
    # Backlash makes the flange trail the reported pose, just as a late clock would.
    backlash = USUAL_SIZE[Kind.BACKLASH] * flange_backlash(measurements.arm)
    trailing = matvec(backlash, np.sign(matvec(np.linalg.pinv(backlash), twists_per_s[None])))
    roughness = max(solution.sizes.accuracy_mm[0] / (measurements.arm.accuracy_mm or 1), 1)
    std_s = np.hypot(std_s, roughness * (column * matvec(whitener @ J_flange, trailing)[0]).sum() / information.sum())
    runs_s = (np.bincount(runs, pulls) / (np.bincount(runs, information) + 1e-100))[np.unique(runs)]
    return _Step(step_s, std_s, runs_s, -absorbed[measurements.measurand.steps])


def _drift(step: _Step) -> list[Diagnostic]:
    """Warn if the offset changes steadily from run to run of frames."""
    (slope, _), covariance = np.polyfit(np.linspace(0, 1, len(step.runs_s)), step.runs_s, 1, cov=True)
    if abs(slope) < max(_DRIFT_SIGMAS * np.sqrt(covariance[0, 0]), _LEAST_DRIFT_S):
        return []
    text = (
        f"The clocks drift: their offset changes by {1000 * abs(slope):.0f} ms from the first frame to the last, and "
        "one offset serves for all. Stamp both streams with one clock, or move more slowly."
    )
    return [Diagnostic(text, is_severe=False)]


def _estimated(recording: Recording) -> Synchronised:
    log = recording.log
    assert log is not None
    peaks = _correlated_offsets(recording, log.tracks[0].times_s)
    offsets_s = np.r_[log.offset_s + _NEAR_S, [offset_s for _, offset_s in peaks]]
    offset_s, _ = _best_fitting(recording, offsets_s, log.offset_s)
    offset_s, is_plausible = _best_fitting(recording, offset_s + _FINE_S, offset_s)
    if not is_plausible and peaks and peaks[0][0] > _CLEAR_CORRELATION:
        # Speeds are the same under a wrong mounting or direction, which the diagnosis can then name.
        offset_s = peaks[0][1]
    step = None
    for _ in range(_MOST_STEPS):
        step = _step(joined_at(recording, offset_s), offset_s)
        if step is None or not step.std_s < _MOST_STD_S:
            text = "The frames do not tell the clocks' offset, as when the arm stands still at each."
            return Synchronised(joined_at(recording, offset_s), ClockOffset(offset_s, None), (Diagnostic(text, False),))
        if abs(step.step_s) < max(_SETTLED_SIGMAS * step.std_s, 1e-7) or not is_plausible:
            break
        offset_s += float(np.clip(step.step_s, *_FINE_S[[0, -1]]))
    assert step is not None
    joined = joined_at(recording, offset_s)
    text = (
        f"The tables were joined with clock_offset_s = {offset_s:z.4f}, which is added to the sensor's stamps. It was "
        f"estimated from the motion, to {1000 * step.std_s:.2g} ms (1σ)."
    )
    found = Diagnostic(text, False, step.std_s * step.answer_per_s)
    drift = _drift(step) if len(step.runs_s) > _RUNS / 2 else []
    return Synchronised(joined, ClockOffset(offset_s, float(step.std_s)), (found, *drift))


def synchronised(recording: Recording) -> Synchronised:
    """A recording of one trial without images, joined at its clocks' offset if it is timed."""
    log = recording.log
    if log is None:
        return Synchronised(recording)
    found = Synchronised(recording)
    if log.is_path and not log.is_offset_settled:
        with np.errstate(all="ignore"):  # a wrong offset can give any nonsense
            found = _estimated(recording)
    remarks = [Diagnostic(text, is_severe=False) for text in joining_remarks(found.recording)]
    return replace(found, diagnostics=(*found.diagnostics, *remarks))
