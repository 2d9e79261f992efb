"""The offset between the sensor's clock and the arm's in a timed recording (temporal calibration).

Gauss-Newton steps on all frames refine the offset that the search found, jointly with the mounting.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from solvers.arms.inaccuracy import Kind, flange_backlash
from solvers.arrays import Floats, matvec
from solvers.diagnosis.standstills import merge_standstills
from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.error_sizes import USUAL_SIZE
from solvers.fitting.fit import solution_of
from solvers.fitting.measurements import MeasurementModel
from solvers.fitting.problem import flange_jacobian
from solvers.fitting.uncertainty import gain, parameter_covariance, shifts_by
from solvers.geometry.transforms import invert, local_coordinates
from solvers.messages import listed
from solvers.methods.registry import TASKS
from solvers.recordings.recording import Recording
from solvers.recordings.streams import flange_at, frame_times_s, joined_at, joining_remarks
from solvers.results.clock_search import FINE_S, NEAR_S, Trial, correlated_offsets, fitting_offsets
from solvers.results.entries import ClockOffset

_CLEAR_CORRELATION = 0.8
_MOST_STEPS, _SETTLED_SIGMAS = 8, 0.1
_VELOCITY_SPAN_S = 0.02
# Residuals that follow each other err alike, so the offset's variance comes from sums over this many runs of frames.
_RUNS = 12
# Beyond this the data say nothing of the offset.
_MOST_STD_S = 0.25
# An offset that is moved by so many σ must come back by this share of the way.
_PROBED_SIGMAS, _LEAST_PROBE_S, _LEAST_RETURN = 4.0, 0.02, 0.4
_USUAL_OFFSET_S = 0.1
_STATE_IT = "Set clock_offset_s, to 0 if both streams have one clock, or record again with more varied motion."
_LEAST_JUMP_SHARE = 0.1
_DRIFT_SIGMAS, _LEAST_DRIFT_S = 4.0, 0.002


@dataclass(frozen=True)
class Synchronised:
    """A `recording` joined at its clocks' offset. `clock` is None unless that offset was estimated."""

    recording: Recording
    clock: ClockOffset | None = None
    diagnostics: tuple[Diagnostic, ...] = ()


def _rivals(chosen: Trial, others: list[Trial], *, agrees_with_stamps: bool) -> list[Diagnostic]:
    """Warn of other offsets that fit as well, as when the motion repeats. If they give other answers, only the stamps
    can decide."""
    if not others:
        return []
    estimates = chosen.fit.estimates
    gaps = np.array([estimates.gap_to(other.fit.estimates.answer)[0] for other in others])
    matters = bool((np.abs(gaps) > 3 * np.sqrt(np.diag(estimates.covariance[0])) + 1e-6).any())
    text = f"The frames also fit with a clock offset of {listed(f'{other.offset_s:.2f}' for other in others)} s"
    if not matters:
        return [Diagnostic(f"{text}, as when the motion repeats. The answer is the same.", is_severe=False)]
    mend = "The offset nearest to the stamps was taken." if agrees_with_stamps else _STATE_IT
    return [Diagnostic(f"{text}, which gives another answer. {mend}", is_severe=not agrees_with_stamps)]


@dataclass(frozen=True)
class _Step:
    """A Gauss-Newton step of the offset, with its σ. `runs_s` are the steps that each run of frames would
    take alone. `answer_per_s` (6,) is how the measurand follows the offset, and `answer_std` its own σ. `dropped_s` are
    the times of the outliers."""

    step_s: float
    std_s: float
    runs_s: Floats
    answer_per_s: Floats
    answer_std: Floats
    dropped_s: Floats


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
    estimates = solution.estimates
    effects = -absorbed[measurements.measurand.steps], np.sqrt(np.diag(estimates.covariance[0]))
    dropped_s = frame_times_s(recording)[estimates.outliers[0]]
    if not information.sum() > _MOST_STD_S**-2:
        return _Step(0.0, np.inf, np.zeros(0), *effects, dropped_s)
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
    return _Step(step_s, std_s, runs_s, *effects, dropped_s)


def _drift(step: _Step) -> list[Diagnostic]:
    """Warn if the offset changes steadily from run to run of frames."""
    if len(step.runs_s) <= _RUNS / 2:
        return []
    (slope, _), covariance = np.polyfit(np.linspace(0, 1, len(step.runs_s)), step.runs_s, 1, cov=True)
    if abs(slope) < max(_DRIFT_SIGMAS * np.sqrt(covariance[0, 0]), _LEAST_DRIFT_S):
        return []
    text = (
        f"The clocks drift: their offset changes by {1000 * abs(slope):.0f} ms from the first frame to the last, and "
        "one offset serves for all. Stamp both streams with one clock, or move more slowly."
    )
    return [Diagnostic(text, is_severe=False)]


def _jump(step: _Step, times_s: Floats) -> list[Diagnostic]:
    """Warn if the outliers are most of the frames of some stretch of time."""
    if len(step.dropped_s) < _LEAST_JUMP_SHARE * len(times_s) + _RUNS:
        return []
    first_s, last_s = np.quantile(step.dropped_s, [0.05, 0.95])
    if len(step.dropped_s) < 0.7 * ((times_s >= first_s) & (times_s <= last_s)).sum():
        return []
    text = f"The outliers lie together, from {first_s:.1f} to {last_s:.1f} s. A clock may have jumped, or a part moved."
    return [Diagnostic(text, is_severe=False)]


def _refined(recording: Recording, offset_s: float) -> tuple[float, _Step] | None:
    """The offset after Gauss-Newton steps, and the last step; None unless the frames hold it from both sides.

    Where the motion hides the offset, noise alone gives a step and a σ. So the offset is moved either way, and must
    come back.
    """

    def step_at(offset_s: float) -> _Step | None:
        step = _step(joined_at(recording, offset_s), offset_s)
        return step if step is not None and step.std_s < _MOST_STD_S else None

    for _ in range(_MOST_STEPS):
        step = step_at(offset_s)
        if step is None:
            return None
        if abs(step.step_s) < max(_SETTLED_SIGMAS * step.std_s, 1e-7):
            break
        offset_s += float(np.clip(step.step_s, *FINE_S[[0, -1]]))
    assert step is not None
    for moved_s in np.array([-1, 1]) * max(_PROBED_SIGMAS * step.std_s, _LEAST_PROBE_S):
        back = step_at(offset_s + moved_s)
        if back is None or not -back.step_s / moved_s > _LEAST_RETURN:
            return None
    return offset_s, step


def _untold(recording: Recording, offset_s: float) -> Diagnostic:
    """The warning for frames that do not tell the offset. It is severe if the answer depends on that."""
    step = _step(recording, offset_s)
    if step is not None and (np.abs(step.answer_per_s) * _USUAL_OFFSET_S > step.answer_std + 1e-6).any():
        text = "The motion cannot tell the clocks' offset from another mounting, as on a steady orbit round the target."
        return Diagnostic(f"{text} {_STATE_IT}", is_severe=True)
    text = "The frames do not tell the clocks' offset, as when the arm rests at each, and the answer does not need it."
    return Diagnostic(text, is_severe=False)


def _estimated(recording: Recording) -> Synchronised:
    log = recording.log
    assert log is not None
    peaks = correlated_offsets(recording, log.tracks[0].times_s)
    candidates = fitting_offsets(recording, log.offset_s, [offset_s for _, offset_s in peaks])
    if not any(each.fit.is_plausible for each in candidates):
        # Speeds are the same under a wrong mounting or direction, which the diagnosis can then name.
        offset_s = peaks[0][1] if peaks and peaks[0][0] > _CLEAR_CORRELATION else log.offset_s
        text = (
            f"No clock offset makes the frames fit, so {offset_s:z.2f} s was taken. If you know it, set clock_offset_s."
        )
        return Synchronised(joined_at(recording, offset_s), ClockOffset(offset_s, None), (Diagnostic(text, False),))
    chosen, *others = sorted(
        candidates, key=lambda each: (not each.fit.is_plausible, abs(each.offset_s - log.offset_s))
    )
    agrees_with_stamps = abs(chosen.offset_s) <= NEAR_S[-1] + FINE_S[-1]
    rivals = _rivals(chosen, others, agrees_with_stamps=agrees_with_stamps)
    refined = _refined(recording, chosen.offset_s)
    if refined is None:
        joined = joined_at(recording, chosen.offset_s)
        return Synchronised(joined, ClockOffset(chosen.offset_s, None), (_untold(joined, chosen.offset_s), *rivals))
    offset_s, step = refined
    joined = joined_at(recording, offset_s)
    text = (
        f"The tables were joined with clock_offset_s = {offset_s:z.4f}, which is added to the sensor's stamps. It was "
        f"estimated from the motion, to {1000 * step.std_s:.2g} ms (1σ)."
    )
    found = Diagnostic(text, False, step.std_s * step.answer_per_s)
    std_s = float(step.std_s) if agrees_with_stamps or not others else None
    diagnostics = found, *rivals, *_drift(step), *_jump(step, frame_times_s(joined))
    return Synchronised(joined, ClockOffset(offset_s, std_s), diagnostics)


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
