"""The result of a commissioning, and the sentences that explain it."""

from dataclasses import asdict, dataclass, field
from math import ceil, nan
from pathlib import Path
from typing import Any

from experiments.budgets.figures import BudgetFigures, as_length
from experiments.budgets.findings import limit, on_margin, on_tolerances, with_interval
from experiments.budgets.margin import Margin
from experiments.budgets.need import MOST_POSES, floor_and_slope
from experiments.budgets.shares import Share
from experiments.budgets.verdicts import Verdict, holds_failures
from experiments.commissioning.handover import ADVISED
from experiments.commissioning.plans import CHOSEN, RANDOM
from experiments.commissioning.remedies import Remedy
from experiments.commissioning.verdict import Accuracy, CurvePoint
from experiments.wording import for_the_job, number, percent
from scenes.parts.assembly import parts_of
from scenes.scene import Scene
from sim.bullet.motors import FAR_MM, Execution
from solvers.messages import listed
from solvers.methods.registry import TASKS
from solvers.notebook import Display

COMMISSION_FORMAT = 1
REMEDY_HEADER = ("change, on top of those kept", "95 % within", "fresh trials", "outcome")
# Plans of one size differ by about this share, so a smaller gain is not due to the number of poses.
_LEAST_GAIN = 0.05


def _on_accuracy(need_mm: float, accuracy: Accuracy, job: str) -> str:
    p95 = accuracy.task_p95_mm
    if holds_failures(p95.high):
        why = max(accuracy.failures, key=accuracy.failures.__getitem__)
        failed = f"The calibration failed in {sum(accuracy.failures.values())} of {accuracy.trials} trials: {why}."
        if accuracy.verdict == "inconclusive":
            return f"{failed} That is too near the one in twenty that may miss the need."
        if holds_failures(p95.low):
            return failed
        return f"{failed} 95 % of workpiece points take {number(p95.low, 3)} mm or more, which misses the need."
    verb = {"pass": "meets", "fail": "misses"}.get(accuracy.verdict, f"{accuracy.trials} trials cannot tell from")
    within = f"{with_interval(p95)}{for_the_job(job)}"
    is_open = accuracy.verdict == "fail" and 2 * accuracy.undetermined > accuracy.trials
    why = " The poses leave a direction undetermined." if is_open else ""
    return f"95 % of workpiece points are within {within}, which {verb} the need of {need_mm:g} mm.{why}"


def _faults(rejected: dict[str, str], execution: Execution) -> list[str]:
    """Reasons why the plan cannot be run as it is."""
    sentences = []
    if rejected:
        sentences.append(f"Your plan has unusable poses, which all figures leave out: id {listed(rejected)}.")
    if execution.unsettled:
        efforts = enumerate(zip(execution.peak_efforts, execution.most_efforts, strict=True), 1)
        weak = [str(joint) for joint, (peak, most) in efforts if most and peak >= 0.999 * most]
        fix = f"joint {listed(weak)} is at its effort limit. Lighten the tool" if weak else "Raise position_gain_per_s"
        sentences.append(f"The arm did not settle at {execution.unsettled} poses: {fix}.")
    if execution.contacts:
        sentences.append(f"On the way, {listed(execution.contacts, 3)}. Raise plan.margin_mm, or move more slowly.")
    return sentences


def _on_the_run(execution: Execution) -> str:
    minutes, seconds = divmod(round(execution.cycle_s), 60)
    time = f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
    near = f"{execution.least_clearance_mm:.0f} mm, between {execution.nearest}"
    clearance = near if execution.nearest else f"over {FAR_MM:g} mm"
    return (
        f"The run takes {time}, {'with' if execution.contacts else 'without'} contact. "
        f"The least clearance is {clearance}, and the longest settling time {execution.longest_settling_s:.2f} s."
    )


def _on_the_choice(accuracy: Accuracy, poses: int) -> list[str]:
    errors = {point.source: point.task_rms_mm.value for point in accuracy.curve if point.poses == poses}
    if not errors.get(RANDOM, 0) > 1e-6 or not errors.get(CHOSEN, 0) > 0 or errors[CHOSEN] == errors[RANDOM]:
        return []
    change = errors[CHOSEN] / errors[RANDOM] - 1
    return [
        f"The chosen poses leave {percent(abs(change))} {'less' if change < 0 else 'more'} RMS error than one random "
        f"plan of that size: {number(errors[CHOSEN])} against {number(errors[RANDOM])} mm."
    ]


def _cautions(accuracy: Accuracy) -> list[str]:
    sentences = [f"In {count} trials there was no answer: {why}." for why, count in accuracy.failures.items()]
    if accuracy.undetermined:
        sentences.append(
            f"In {accuracy.undetermined} of {accuracy.trials} trials a direction was undetermined, and kept its "
            "nominal value. Simulate this plan and solve it to have that direction named."
        )
    return sentences


def _own_point(accuracy: Accuracy, poses: int) -> CurvePoint | None:
    """The curve's point for the plan that was judged, unless failed trials decide its figure or the verdict's."""
    own = next((point for point in accuracy.curve if point.source != RANDOM and point.poses == poses), None)
    if own is None or holds_failures(max(own.task_p95_mm.value, accuracy.task_p95_mm.value)):
        return None
    return own if own.task_p95_mm.value > 0 else None


def on_the_curve(accuracy: Accuracy, poses: int) -> str:
    """A sentence on how the errors by number of poses relate to the verdict's figure."""
    sentence = f"These figures are of the same first {accuracy.curve_trials} trials, and serve to compare the plans."
    own = _own_point(accuracy, poses)
    if own is None:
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
    """Say whether more poses would meet the need.

    The curve's few trials may all be lucky or unlucky, but are the same for each plan. So a larger plan's error is
    taken as the verdict's, times its ratio to the judged plan's on the curve.
    """
    larger = [point for point in accuracy.curve if point.source != RANDOM and point.poses > poses]
    if not larger:
        return []
    own = _own_point(accuracy, poses)
    if own is None:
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
    least_mm = least_ratio * now.low
    if least_mm > need_mm:
        return [f"More poses cannot do it: {tried}, and {MOST_POSES} would leave at least {number(least_mm, 3)} mm."]
    if ratio >= 1 - _LEAST_GAIN or least_ratio * now.value >= need_mm:
        return [f"More poses gain too little: {tried}."]
    needed = slope / ((need_mm / now.value) ** 2 - floor**2)
    count = min(max(ceil(last.count * needed / last.poses), last.count), MOST_POSES)
    return [f"More poses may do it: {tried}. Try --set {key}={count}."]


def _on_remedies(remedies: list[Remedy], job: str) -> list[str]:
    if not remedies:
        return []
    kept = [remedy for remedy in remedies if remedy.is_kept]
    if kept and kept[-1].verdict == "pass":
        changes = "; ".join(each.change[0].lower() + each.change[1:] for each in kept)
        return [f"It passes, with {with_interval(kept[-1].task_p95_mm)}, if you: {changes}. That cell is {ADVISED}."]
    least_mm = min(remedy.task_p95_mm.value for remedy in remedies)
    best = "" if holds_failures(least_mm) else f": the best leaves {number(least_mm, 3)} mm"
    sentences = [f"No change that was tried is enough{best}."]
    if job == "locate":
        sentences.append(
            "The job locate counts the error in the robot's base frame, which no calibration can find. Unless another "
            "machine shares that frame, judge your own job with --job."
        )
    return sentences


def remedy_rows(remedies: list[Remedy]) -> list[list[str]]:
    """A row under REMEDY_HEADER for each remedy."""
    return [
        [
            each.change,
            "failed" if holds_failures(each.task_p95_mm.high) else with_interval(each.task_p95_mm),
            str(each.trials),
            each.verdict.upper() if each.verdict == "pass" else "kept" if each.is_kept else "no gain; dropped",
        ]
        for each in remedies
    ]


def advice(need_mm: float, accuracy: Accuracy, poses: int, key: str) -> list[str]:
    """Sentences on what to change, if the need is not met. `key` is the scene key for the number of poses."""
    if accuracy.verdict == "pass":
        return []
    sentences = []
    if accuracy.verdict == "inconclusive":
        sentences.append(f"The cell has almost no margin. Improve it, or go on with --trials {accuracy.trials}.")
    sentences += _on_more_poses(need_mm, accuracy, poses, key)
    return sentences + ([on_tolerances(accuracy.tolerances)] if accuracy.tolerances else [])


@dataclass(frozen=True, repr=False)
class Commissioning(BudgetFigures):
    """The verdict on a cell, with its reasons and the files for the real one.

    If no plan could be made, `obstacle` says why, and there is no `accuracy` or `execution`.
    `plan` says where the poses are from. `rejected` gives the reason for each id of a user's plan that was left out.
    `programs` are the files of the programs, and `warnings` say why if there are none.
    `margin` is that of the accuracy. It is None without one, or if the scene has no errors.
    `remedies` are the changes that were tried on a cell that misses its need, and `advised` is the scene that passes.
    """

    scene: Scene
    method: str
    seed: int
    need_mm: float
    obstacle: str | None = None
    plan: str | None = None
    poses: int = 0
    via_points: int = 0
    rejected: dict[str, str] = field(default_factory=dict)
    accuracy: Accuracy | None = None
    execution: Execution | None = None
    programs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fingerprint: str | None = None
    folder: Path | None = None
    margin: Margin | None = None
    remedies: list[Remedy] = field(default_factory=list)
    advised: Scene | None = None

    @property
    def task_rms_mm(self) -> float:
        """The RMS error of the workpiece points, in the trials that gave an answer. It is NaN without a plan."""
        return nan if self.accuracy is None else float(self.accuracy.task_rms_mm.value)

    @property
    def task_p95_mm(self) -> float:
        """The error that 95 % of the workpiece points stay within. `accuracy` has its interval.

        It is infinite if too many trials failed, and NaN without a plan.
        """
        return nan if self.accuracy is None else as_length(self.accuracy.task_p95_mm.value)

    @property
    def sources(self) -> list[Share]:
        """Each error source's contribution to the task error, the largest first. There are none without a plan."""
        return [] if self.accuracy is None else self.accuracy.budget.sources

    @property
    def fits_arm(self) -> bool:
        return TASKS[self.scene.task].fits_arm or self.method == "ml-arm"

    @property
    def faults(self) -> list[str]:
        return [self.obstacle or ""] if self.execution is None else _faults(self.rejected, self.execution)

    @property
    def verdict(self) -> Verdict:
        """The verdict on the accuracy, or "fail" if the plan cannot be run."""
        return "fail" if self.faults or self.accuracy is None else self.accuracy.verdict

    @property
    def passed(self) -> bool:
        """Whether the verdict is "pass". An inconclusive cell has not passed."""
        return self.verdict == "pass"

    @property
    def reasons(self) -> list[str]:
        """The reasons for the verdict, with the deciding one first."""
        job = self.scene.job.kind
        return [*self.faults, *([_on_accuracy(self.need_mm, self.accuracy, job)] if self.accuracy else [])]

    @property
    def finding(self) -> str:
        return f"{self.verdict.upper()}. {self.reasons[0]}"

    @property
    def margin_findings(self) -> list[str]:
        """The margin in sentences, if the accuracy was judged."""
        if self.accuracy is None:
            return []
        caution = ["The margin is of the accuracy alone. The plan must be mended all the same."]
        return on_margin(self.margin) + (caution if self.faults and self.margin else [])

    @property
    def advice(self) -> list[str]:
        if self.accuracy is None:
            return []
        key = parts_of(self.scene).procedure.count_key
        further = [] if self.advised else advice(self.need_mm, self.accuracy, self.poses, key)
        return _on_remedies(self.remedies, self.scene.job.kind) + further

    @property
    def remarks(self) -> list[str]:
        if self.accuracy is None or self.execution is None:
            return []
        choice = _on_the_choice(self.accuracy, self.poses)
        return [limit(self.accuracy.budget), *choice, _on_the_run(self.execution), *_cautions(self.accuracy)]

    def _display(self) -> Display:
        remarks = [*self.reasons[1:], *self.warnings, *self.margin_findings, *self.advice]
        return Display(f"{self.scene.name}: {self.finding}", self.table, remarks)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        own = {name: value for name, value in vars(self).items() if name != "folder"}
        return {
            "format": COMMISSION_FORMAT,
            "verdict": self.verdict,
            **{name: getattr(self, name) for name in ("finding", "reasons", "advice", "remarks")},
            **own,
            "accuracy": self.accuracy and asdict(self.accuracy),
            "margin": self.margin and asdict(self.margin) | {"findings": self.margin_findings},
            "execution": self.execution and vars(self.execution),
            "remedies": [asdict(remedy) for remedy in self.remedies],
            "advised": self.advised and ADVISED,
            "scene": self.scene.settings(),
        }
