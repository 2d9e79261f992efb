"""What a commissioning found, in sentences."""

from math import ceil

from experiments.budgets import findings as of_budget
from experiments.budgets.need import MOST_POSES, floor_and_slope
from experiments.budgets.verdicts import holds_failures
from experiments.commissioning.plans import CHOSEN, RANDOM
from experiments.commissioning.verdict import Accuracy, CurvePoint
from experiments.wording import number, percent
from sim.bullet.motors import FAR_MM, Execution
from solvers.messages import listed

_OF_GEOMETRY = ("link_length_mm", "link_angle_deg", "joint_zero_deg")
# Plans of one size differ by about this share, so a smaller gain is not due to the number of poses.
_LEAST_GAIN = 0.05


def on_accuracy(need_mm: float, accuracy: Accuracy) -> str:
    p95 = accuracy.task_p95_mm
    if holds_failures(p95.high):
        why = max(accuracy.failures, key=accuracy.failures.__getitem__)
        failed = f"The calibration failed in {sum(accuracy.failures.values())} of {accuracy.trials} trials: {why}."
        if accuracy.verdict == "inconclusive":
            return f"{failed} That is too near the one in twenty that may miss the need."
        if holds_failures(p95.low):
            return failed
        return f"{failed} 95 % of workpiece points take {number(p95.low, 3)} mm or more, which misses the need."
    verb = {
        "pass": "meets",
        "fail": "misses",
        "inconclusive": f"{accuracy.trials} trials cannot tell from",
    }[accuracy.verdict]
    return (
        f"95 % of workpiece points are within {of_budget.with_interval(p95)}, which {verb} the need of {need_mm:g} mm."
    )


def faults(rejected: dict[str, str], execution: Execution) -> list[str]:
    """Reasons why the plan cannot be run as it is."""
    sentences = []
    if rejected:
        sentences.append(
            f"Your plan has poses that cannot be used: id {listed(rejected)}. All figures are without them."
        )
    if execution.unsettled:
        efforts = enumerate(zip(execution.peak_efforts, execution.most_efforts, strict=True), 1)
        weak = [str(joint) for joint, (peak, most) in efforts if most and peak >= 0.999 * most]
        cause = (
            f"joint {listed(weak)} is at its effort limit. Lighten the tool" if weak else "Raise position_gain_per_s"
        )
        sentences.append(f"The arm did not settle at {execution.unsettled} poses: {cause}.")
    if execution.contacts:
        sentences.append(f"On the way, {listed(execution.contacts, 3)}. Raise plan.margin_mm, or move more slowly.")
    return sentences


def on_the_run(execution: Execution) -> str:
    minutes, seconds = divmod(round(execution.cycle_s), 60)
    near = f"{execution.least_clearance_mm:.0f} mm, between {execution.nearest}"
    return (
        f"The run takes {f'{minutes} min ' * bool(minutes)}{seconds} s, {'with' if execution.contacts else 'without'} "
        f"contact. The least clearance is {near if execution.nearest else f'over {FAR_MM:g} mm'}, and the longest "
        f"settling {execution.longest_settling_s:.2f} s."
    )


def on_the_choice(accuracy: Accuracy, poses: int) -> list[str]:
    errors = {point.source: point.task_rms_mm.value for point in accuracy.curve if point.poses == poses}
    if not errors.get(RANDOM, 0) > 1e-6 or not errors.get(CHOSEN, 0) > 0 or errors[CHOSEN] == errors[RANDOM]:
        return []
    change = errors[CHOSEN] / errors[RANDOM] - 1
    return [
        f"The chosen poses leave {percent(abs(change))} {'less' if change < 0 else 'more'} RMS error than one random "
        f"plan of that size: {number(errors[CHOSEN])} against {number(errors[RANDOM])} mm."
    ]


def cautions(accuracy: Accuracy) -> list[str]:
    sentences = [f"In {count} trials there was no answer: {why}." for why, count in accuracy.failures.items()]
    if accuracy.undetermined:
        sentences.append(
            f"In {accuracy.undetermined} of {accuracy.trials} trials a direction was undetermined, and was taken from "
            "the drawing. Simulate this plan and solve it to have that direction named."
        )
    return sentences


def _own_point(accuracy: Accuracy, poses: int) -> CurvePoint | None:
    """The curve's point for the plan that was judged, if neither it nor the verdict reaches in among failed trials."""
    own = next((point for point in accuracy.curve if point.source != RANDOM and point.poses == poses), None)
    if own is None or holds_failures(max(own.task_p95_mm.value, accuracy.task_p95_mm.value)):
        return None
    return own if own.task_p95_mm.value > 0 else None


def on_the_curve(accuracy: Accuracy, poses: int) -> str:
    """How the figures for the numbers of poses relate to the verdict's."""
    sentence = f"These figures are of the same first {accuracy.curve_trials} trials, and serve to compare the plans."
    if (own := _own_point(accuracy, poses)) is None:
        return sentence
    return (
        f"{sentence} For the plan of {poses} poses they give {number(own.task_p95_mm.value, 3)} mm; the verdict's "
        f"{number(accuracy.task_p95_mm.value, 3)} mm is of all {accuracy.trials} trials, and is the one to go by."
    )


def _after_failures(need_mm: float, larger: list[CurvePoint], key: str) -> list[str]:
    """The advice on more poses where the plan itself gives no figure to compare with."""
    if enough := next((point for point in larger if point.task_p95_mm.high <= need_mm), None):
        return [f"More poses should do, with {number(enough.task_p95_mm.value)} mm: --set {key}={enough.count}."]
    last = larger[-1]
    if holds_failures(last.task_p95_mm.value):
        return []
    tried = f"{last.poses} poses give {number(last.task_p95_mm.value, 3)} mm"
    return [f"More poses give an answer more often: {tried}. Judge them with --set {key}={last.count}."]


def _on_more_poses(need_mm: float, accuracy: Accuracy, poses: int, key: str) -> list[str]:
    """Whether more poses would meet the need.

    The curve's few trials may all be lucky or unlucky, but are the same for each plan. So a larger plan's error is
    taken as the verdict's, times its ratio to the judged plan's on the curve.
    """
    larger = [point for point in accuracy.curve if point.source != RANDOM and point.poses > poses]
    if not larger:
        return []
    if (own := _own_point(accuracy, poses)) is None:
        return _after_failures(need_mm, larger, key)
    now, own_mm = accuracy.task_p95_mm, own.task_p95_mm.value
    for point in larger:
        ratio = point.task_p95_mm.value / own_mm
        if ratio < 1 - _LEAST_GAIN and max(ratio * now.high, point.task_p95_mm.high) <= need_mm:
            return [f"More poses should do, with about {number(ratio * now.value)} mm: --set {key}={point.count}."]
    last = larger[-1]
    if holds_failures(last.task_p95_mm.value):
        return []
    ratio = last.task_p95_mm.value / own_mm
    tried = (
        f"{last.poses} poses give {number(last.task_p95_mm.value, 3)} mm where {poses} give {number(own_mm, 3)} mm "
        "in the same trials"
    )
    floor, slope = floor_and_slope(poses, 1.0, last.poses, min(ratio, 1.0))
    least_ratio = (floor**2 + slope / max(MOST_POSES, last.poses)) ** 0.5
    if (least_mm := least_ratio * now.low) > need_mm:
        return [f"More poses cannot do it: {tried}, and {MOST_POSES} would leave at least {number(least_mm, 3)} mm."]
    if ratio >= 1 - _LEAST_GAIN or least_ratio * now.value >= need_mm:
        return [f"More poses gain too little: {tried}."]
    needed = slope / ((need_mm / now.value) ** 2 - floor**2)
    count = min(max(ceil(last.count * needed / last.poses), last.count), MOST_POSES)
    return [f"More poses may do it: {tried}. Try --set {key}={count}."]


def advice(need_mm: float, accuracy: Accuracy, poses: int, key: str, *, fits_arm: bool) -> list[str]:
    """What to change; nothing if the need is met. `key` is the one that gives more poses."""
    if accuracy.verdict == "pass":
        return []
    sentences = []
    if accuracy.verdict == "inconclusive":
        sentences.append(f"The cell has no margin to speak of. Improve it, or go on with --trials {accuracy.trials}.")
    sentences += _on_more_poses(need_mm, accuracy, poses, key)
    if not fits_arm and sum(each.linear for each in accuracy.budget.sources if each.source in _OF_GEOMETRY) > 0.5:
        sentences.append(
            "Most of it is the arm's geometry. If your cell can use a calibrated arm, try --methods ml-arm."
        )
    return sentences + ([of_budget.on_tolerances(accuracy.tolerances)] if accuracy.tolerances else [])
