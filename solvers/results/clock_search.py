"""The coarse search for a clock offset: near the stamps as they are, and where the two streams move most alike.

Each offset is judged by fitting a sample of the frames.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, is_whole, norm, unit
from solvers.diagnosis.hypotheses import Hypothesis, HypothesisFit, fit_each
from solvers.geometry.transforms import invert, rotation_vector, transform
from solvers.methods.camera.poses import BoardPoses
from solvers.recordings.recording import Recording
from solvers.recordings.streams import flange_at, frame_times_s

NEAR_S, FINE_S = np.linspace(-0.5, 0.5, 21), np.linspace(-0.04, 0.04, 9)
_SAMPLE_FRAMES, _CORRELATED_FRAMES = 50, 400
# Speeds are taken over this time, which is long enough to hide the jitter of either stream.
_SPEED_SPAN_S = 0.15
_SCAN_STEP_S, _MOST_SCAN_STEPS, _PEAKS = 0.005, 20_000, 3
# Neighbouring offsets fit alike within the first factor. A distant one is ruled out only beyond the second.
_ALIKE, _CLEARLY_WORSE = 1.05, 1.6
_MISFIT_FLOOR_MM = 0.01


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


def correlated_offsets(recording: Recording, log_s: Floats) -> list[tuple[float, float]]:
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
            correlation[np.abs(offsets_s - offsets_s[best]) < NEAR_S[-1]] = -1.0
    return sorted((peak for peak in found if peak[0] > 0), reverse=True)


@dataclass(frozen=True)
class Trial:
    """An offset at which a sample of the frames was fitted, and the geometric mean of their misfits."""

    offset_s: float
    misfit_mm: float
    fit: HypothesisFit


def _trials(recording: Recording, offsets_s: Floats) -> list[Trial]:
    """The offsets that give a fit of most frames, the best first."""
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
    trials = []
    for offset_s, fit in zip(offsets_s.tolist(), fits, strict=True):
        if fit and fit.estimates.answered[0] and 2 * fit.measurements.seen.sum() >= most_seen:
            # Outliers count, since with a wrong offset they are the frames that were taken on the move.
            misfit_mm = np.exp(np.log(fit.distances_mm[fit.measurements.seen[0]] + _MISFIT_FLOOR_MM).mean())
            trials += [Trial(offset_s, misfit_mm, fit)] if np.isfinite(misfit_mm) else []
    return sorted(trials, key=lambda trial: trial.misfit_mm)


def _nearest(trials: list[Trial], usual_s: float) -> Trial:
    """Of the trials that fit about as well as the first, the one whose offset is nearest to `usual_s`."""
    alike = [trial for trial in trials if trial.misfit_mm <= _ALIKE * trials[0].misfit_mm]
    return min(alike, key=lambda trial: abs(trial.offset_s - usual_s))


def fitting_offsets(recording: Recording, start_s: float, peaks_s: list[float]) -> list[Trial]:
    """The best offset near the start, then that near each peak; without those that fit clearly worse than another."""
    near = _trials(recording, start_s + NEAR_S)
    seeds_s = [_nearest(near, start_s).offset_s] if near else []
    for peak_s in peaks_s:
        seeds_s += [peak_s] if all(abs(peak_s - seed_s) > FINE_S[-1] for seed_s in seeds_s) else []
    refined = [(_trials(recording, seed_s + FINE_S), seed_s) for seed_s in seeds_s]
    best = [_nearest(trials, seed_s) for trials, seed_s in refined if trials]
    distinct: list[Trial] = []
    for each in best:
        is_new = all(abs(each.offset_s - other.offset_s) > NEAR_S[-1] for other in distinct)
        if is_new and each.misfit_mm < _CLEARLY_WORSE * min(trial.misfit_mm for trial in best):
            distinct.append(each)
    return distinct
