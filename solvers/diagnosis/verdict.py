"""Model selection among the hypotheses: which mistake, if any, explains a recording. See docs/diagnosis.md."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, norm, unit
from solvers.core.problem import POSE_STEP_SCALE
from solvers.diagnosis.hypotheses import Hypothesis, HypothesisFit, fit_each, fits_without_worst_poses
from solvers.diagnosis.misfit import misfit_diagnostics
from solvers.diagnosis.misreadings import (
    REVERSED_AXIS,
    exchanged_tables,
    explain_disagreement,
    misreadings,
    reversed_axes,
)
from solvers.diagnosis.mistakes import Change, Mistake
from solvers.diagnosis.pairing import repeats, slips
from solvers.diagnosis.sizes import more_spheres, other_sizes
from solvers.fitting.estimates import Estimates
from solvers.geometry.transforms import apply
from solvers.messages import listed
from solvers.methods.registry import TASKS
from solvers.recordings.recording import Recording
from solvers.recordings.tasks import PROFILER_TASKS

# Where the recording as given has an answer too, a hypothesis must fit this many times better.
_CLEAR_GAIN = 2.5
_LEAST_GAIN_MM = 0.02
# Hypotheses whose residuals are within this factor fit alike.
_ALIKE = 1.3
# A normal variable exceeds this many σ one time in a hundred.
_BEYOND_CHANCE = 2.33
# In these tasks inverted poses fit as well, with the sensor and the target swapped.
_SYMMETRIC = ("tcp-touch", "camera-handeye")
_FAR_FROM_THE_FLANGE_MM = 450.0
_OTHER_ANSWER_MM = 10.0


class _Candidate(NamedTuple):
    """A hypothesis that explains the data."""

    hypothesis: Hypothesis
    fit: HypothesisFit

    @property
    def causes(self) -> str:
        return " and ".join(change.cause for change in self.hypothesis.changes)

    @property
    def implausibility(self) -> tuple[float, ...]:
        """A key that orders hypotheses that fit alike: the flange should carry its load close, a camera look ahead."""
        recording, open_count = self.hypothesis.recording, self.fit.estimates.open_count[0]
        is_far = False
        if recording.task in (*_SYMMETRIC, *PROFILER_TASKS) and open_count < 3:  # a gantry shows neither distance
            from_flange_mm, from_base_mm = _reaches_mm(recording, self.fit)
            is_far = from_flange_mm > from_base_mm
        boards = recording.target_poses
        off_axis = 0.0 if boards is None else round(float(np.nanmean(1 - unit(boards[0, :, :3, 3])[:, 2])), 2)
        return open_count, round(self.fit.outliers.mean(), 1), is_far, off_axis, len(self.hypothesis.changes)


def _reaches_mm(recording: Recording, fit: HypothesisFit) -> tuple[float, float]:
    """How far the camera, board or point on the flange is from the flange, and its fixed partner from the base.

    A plane or an edge has no one place, so for a profiler both distances are its own, as means over the poses.
    """
    if recording.task in PROFILER_TASKS:
        T_base_flange, p_sensor = recording.arm.T_base_flange[0, fit.used], fit.estimates.answer[0, :3, 3]
        if recording.mounting == "fixed":
            return float(norm(T_base_flange[:, :3, 3] - p_sensor).mean()), float(norm(p_sensor))
        return float(norm(p_sensor)), float(norm(apply(T_base_flange, p_sensor)).mean())
    fitted = fit.estimates.fitted
    places = fit.estimates.measurand.describe(fitted.pose_of(fit.estimates.measurand)[0])
    places |= fit.measurements.describe_rest(fitted)
    reach_mm = {
        name.split("_")[1]: float(norm(place if place.ndim == 1 else place[:3, 3]))
        for name, place in places.items()
        if name.startswith(("T_", "p_"))
    }
    return reach_mm["flange"], reach_mm["base"]


def _is_swapped(recording: Recording, fit: HypothesisFit) -> bool:
    """Whether a fit lies so far from the flange that it must have the base and the flange the wrong way round."""
    if recording.task not in _SYMMETRIC or fit.estimates.undetermined[0]:
        return False
    from_flange_mm, from_base_mm = _reaches_mm(recording, fit)
    if recording.drawing is not None and norm(fit.estimates.answer[0, :3, 3] - recording.drawing.xyz_mm) < 50:
        return False
    return from_flange_mm > max(_FAR_FROM_THE_FLANGE_MM, 2 * from_base_mm)


def _passes_checks(recording: Recording, fit: HypothesisFit) -> bool:
    """Whether the task's own checks find nothing severe. Only the tracker method needs them to judge a hypothesis."""
    checks = TASKS[recording.task].checks if recording.references is not None else []
    return not any(diagnostic.is_severe for check in checks for diagnostic in check(fit.measurements))


def _is_only_rough(task: str, given: HypothesisFit) -> bool:
    """Whether the size of its residuals is all that is wrong with a fit."""
    return not given.is_plausible and not misfit_diagnostics(TASKS[task], given.measurements, given.estimates, np.inf)


def _gain_by_chance(fit: HypothesisFit) -> float:
    """The ratio of RMS residuals that two equally good fits may show, by Fisher's z approximation to the F test."""
    return max(_ALIKE, float(np.exp(_BEYOND_CHANCE / np.sqrt(max(fit.redundancy, 1)))))


def _is_clearly_better(fit: HypothesisFit, given: HypothesisFit) -> bool:
    # Both are judged on the same poses, since merely leaving out a bad one explains nothing.
    shared = fit.measurements.seen[0] & given.measurements.seen[0]
    before_mm, after_mm = (np.sqrt(np.mean(each.distances_mm[shared] ** 2)) for each in (given, fit))
    # Better observability is no evidence alone: a weak direction falls on either side of the limit by chance.
    is_more_determined = (
        given.estimates.undetermined[0] > fit.estimates.undetermined[0]
        and before_mm > _gain_by_chance(fit) * after_mm + _LEAST_GAIN_MM
    )
    if fit.outliers.sum() >= given.outliers.sum():
        before_mm, after_mm = given.rms_mm, fit.rms_mm
    return bool(is_more_determined or before_mm > _CLEAR_GAIN * after_mm + _LEAST_GAIN_MM)


def _fits_without(recording: Recording, copies: Bools) -> bool:
    """Whether the other poses fit, or are too few to tell. Poses that were repeated on purpose explain no misfit."""
    (rest,) = fit_each([Hypothesis((), recording.with_measurements(np.where(copies, -1, np.arange(len(copies)))))])
    return rest.is_plausible if rest else bool(copies.mean() > 0.3)


def _is_due_to_bad_poses(task: str, given: HypothesisFit, other_rms_mm: float) -> bool:
    """Whether one or two bad poses explain the misfit better than a hypothesis that leaves `other_rms_mm`."""
    # A hypothesis that also explains the poses that were dropped need only fit about as well.
    allowance = _CLEAR_GAIN if given.is_acceptable and given.outliers.any() else 1.0
    most_mm = min(other_rms_mm / allowance, given.rms_with_outliers_mm / _CLEAR_GAIN)
    return any(rest.rms_mm < most_mm for rest in fits_without_worst_poses(task, given))


def _is_another_answer(estimates: Estimates, other: Estimates) -> bool:
    if estimates.measurand != other.measurand:
        return True
    gap = estimates.gap_to(other.fitted.pose_of(other.measurand))[0]
    return bool(norm(gap / POSE_STEP_SCALE) > _OTHER_ANSWER_MM)


def _as_mistake(change: Change, opening: str = "", ending: str = "") -> Mistake:
    text = f"{opening}{change.cause}{ending}."
    return Mistake(change.kind, text[0].upper() + text[1:], change.mend)


def _likeliest_mistakes(candidates: list[_Candidate]) -> list[Mistake]:
    """The mistakes of the likeliest candidate. Any that is as likely, and gives another answer, is offered with it."""
    best = min(candidates, key=lambda each: (each.implausibility, each.fit.rms_mm))
    most_mm = _ALIKE * best.fit.rms_with_outliers_mm + _LEAST_GAIN_MM
    alike = [each for each in candidates if each.fit.rms_with_outliers_mm <= most_mm]
    tied = [each for each in alike if each.implausibility == best.implausibility]
    less_likely = [each for each in alike if each.implausibility > best.implausibility]
    # Inverting a gantry's poses reverses all three axes, and that is rarer than one reversed axis.
    best = next((each for each in tied if each.hypothesis.changes[0].kind == REVERSED_AXIS), best)
    as_likely = [c for c in tied if c is not best and _is_another_answer(best.fit.estimates, c.fit.estimates)]
    first, *more = best.hypothesis.changes
    ending = ""
    if as_likely:
        ending = f". They fit as well if {', or if '.join(each.causes for each in as_likely)}"
        ending += ". Each gives another answer, and the data cannot tell which is right"
        mend = f"Jog the machine along each axis, and compare with the table. If the first is right: {first.mend}"
        first = replace(first, mend=mend)
    elif less_likely:
        runner_up = min(less_likely, key=lambda each: each.implausibility)
        ending = f". They would also fit if {runner_up.causes}, which is less likely"
        if {first.kind, runner_up.hypothesis.changes[0].kind} == {"mounting", "inverted"}:
            other = runner_up.hypothesis.changes[0].mend
            ending += f" (if that is your cell, then instead of what follows: i{other[1:-1]})"
    opening = f"The data fit, to {best.fit.rms_mm:.2g} mm, if "
    return [_as_mistake(first, opening, ending), *(_as_mistake(change, "And if ") for change in more)]


def _test(
    recording: Recording, hypotheses: Sequence[Hypothesis], given: HypothesisFit | None, *, is_plausible: bool
) -> list[Mistake]:
    """Fit the hypotheses, and give the mistakes of the best one that explains the data."""
    # For a swapped fit the evidence is where the answer lies, and not how well it fits.
    is_swapped = given is not None and given.is_plausible and _is_swapped(recording, given)
    # Any hypothesis may just tip a rough fit into a plausible one, and a free scale always fits a little better.
    is_only_rough = given is not None and _is_only_rough(recording.task, given)

    def explains(hypothesis: Hypothesis, fit: HypothesisFit) -> bool:
        must_gain = is_plausible or is_only_rough or hypothesis.changes[0].kind == "square-size"
        rows = hypothesis.rows  # dropping the poses that it changes, as outliers, explains nothing
        fits_its_rows = rows is None or fit.used[rows].sum() > fit.outliers[rows].sum()
        if not (fit.is_acceptable and (fit.is_informative or is_swapped) and fits_its_rows):
            return False
        if given and must_gain and not _is_clearly_better(fit, given):
            return False
        return not _is_swapped(hypothesis.recording, fit) and _passes_checks(hypothesis.recording, fit)

    fitted = zip(hypotheses, fit_each(hypotheses), strict=True)
    candidates = [_Candidate(hypothesis, fit) for hypothesis, fit in fitted if fit and explains(hypothesis, fit)]
    if not candidates:
        return []
    least_mm = min(each.fit.rms_mm for each in candidates)
    if given and not is_swapped and _is_due_to_bad_poses(recording.task, given, least_mm):
        return []
    return _likeliest_mistakes([each for each in candidates if each.fit.rms_mm <= _CLEAR_GAIN * least_mm])


def _stages(recording: Recording, given: HypothesisFit | None, *, is_in_doubt: bool) -> Iterator[list[Hypothesis]]:
    """The groups of hypotheses that are worth testing, the likelier and the cheaper first."""
    # Outliers count, since a mistake may show only at the few poses that move some joint or angle.
    is_rough = given is not None and given.rms_with_outliers_mm > 0.3 + 1.5 * recording.arm.accuracy_mm
    if is_in_doubt or is_rough or (given is not None and given.estimates.undetermined[0]):
        yield misreadings(recording, 1) + reversed_axes(recording) + exchanged_tables(recording)
    else:  # where the flange turns little, a cell that is taken the wrong way round still fits like a rough arm
        yield [each for each in misreadings(recording, 1) if each.changes[0].kind in ("mounting", "inverted")]
    if given is not None and (given.outliers.any() or not given.is_plausible):
        is_last_an_outlier = given.outliers[given.measurements.seen[0] & given.measurements.expected][-1:].any()
        yield list(slips(recording, given)) if is_in_doubt or is_last_an_outlier else []
    yield other_sizes(recording, given)
    if is_in_doubt or (given is not None and given.outliers.sum() > 2):
        yield more_spheres(recording)
    if is_in_doubt:
        yield misreadings(recording, 2)


def diagnose(recording: Recording, given: HypothesisFit | None) -> list[Mistake]:
    """The mistakes that explain a recording of one trial, without images. `given` is its fit as read, if it has one."""
    origin, is_plausible = recording.origin, False
    if given is not None and given.is_plausible:
        is_plausible = not _is_swapped(recording, given) and _passes_checks(recording, given)
    is_wrong = given.outliers if given and is_plausible else np.ones(len(recording.ids), bool)
    disagrees = np.isin(recording.ids, origin.disagreeing)
    seen = given.measurements.seen[0] | disagrees if given else np.full(len(recording.ids), disagrees.any())
    repeat, copies = repeats(recording, is_wrong | disagrees, seen)
    if origin.disagreeing and recording.arm.joints is None:
        changes = explain_disagreement(recording)
        if changes:
            return [_as_mistake(change, "The joint values and the poses agree only if ") for change in changes]
        if repeat and copies.sum() >= len(origin.disagreeing):
            return [_as_mistake(repeat)]
        finding = f"The joint values and the poses disagree at id {listed(origin.disagreeing)}."
        mend = "Check the robot, the joints' order and signs, and that both tables are of one run; or drop [joints]."
        return [Mistake("joints-disagree", finding, mend)]

    for hypotheses in _stages(recording, given, is_in_doubt=not (is_plausible and given and given.is_acceptable)):
        mistakes = _test(recording, hypotheses, given, is_plausible=is_plausible)
        if mistakes:
            return mistakes
    return [_as_mistake(repeat)] if repeat and (is_plausible or _fits_without(recording, copies)) else []
