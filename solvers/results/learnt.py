"""What the residuals said of the assumed error sizes, told to the user."""

from solvers.arms.inaccuracy import DEFAULT_ARM_ACCURACY_MM, ArmPoses
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Evidence
from solvers.fitting.fit import solution_of
from solvers.fitting.sightings import Sightings
from solvers.fitting.uncertainty import scatter
from solvers.results.result import Doubt

# An estimate from a few dozen residuals is rough, and more so without joint values. So it replaces the stated figure
# only beyond the first factor, and earns a warning only beyond the others.
_LIKELY_FACTOR, _USUAL_FACTOR, _FACTOR_WITHOUT_JOINTS = 1.3, 1.6, 2.0


def arm_accuracy_mm(arm: ArmPoses, best: Estimates) -> float:
    """The stated accuracy of the arm, or that which the first trial's residuals show if it is worse."""
    seen_mm = arm.accuracy_mm if best.arm_accuracy_mm is None else best.arm_accuracy_mm[0]
    return float(f"{seen_mm:.2g}") if seen_mm > _LIKELY_FACTOR * arm.accuracy_mm else arm.accuracy_mm


def _inflation(evidence: Evidence) -> float:
    if not isinstance(evidence, Sightings):
        return 1.0
    solution = solution_of(evidence)
    return float(scatter(solution.problem, solution.weighted, solution.sizes)[2][0])


def size_doubts(evidence: Evidence, best: Estimates) -> list[Doubt]:
    """Where the uncertainty was widened beyond what the recording's own figures would give."""
    texts, stated_mm, inflation = [], evidence.arm.accuracy_mm, _inflation(evidence)
    factor = _FACTOR_WITHOUT_JOINTS if evidence.arm.joints is None else _USUAL_FACTOR
    if (seen_mm := arm_accuracy_mm(evidence.arm, best)) > factor * stated_mm:
        mend = (
            "accuracy_mm under [arm] is not the repeatability: an arm that is not calibrated is 0.5 to 2 mm off."
            if stated_mm < DEFAULT_ARM_ACCURACY_MM / 5
            else f"If the arm is that rough, set accuracy_mm = {seen_mm:g} under [arm]."
        )
        texts.append(
            f"The residuals are those of an arm that is {seen_mm:g} mm off, not {stated_mm:g} mm as assumed, and the "
            f"uncertainty was widened to suit. A sensor's error that changes with the pose looks the same. {mend}"
        )
    if inflation > 1:
        texts.append(
            f"Neighbouring poses err alike, so about {inflation:.0f} of them count as one in the uncertainty. "
            "More varied poses would help, and more frames of the same moves would not."
        )
    return [Doubt(text, is_grave=False) for text in texts]
