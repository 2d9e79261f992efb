"""What the residuals said of the assumed error sizes, told to the user."""

from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Evidence
from solvers.fitting.fit import solution_of
from solvers.fitting.sightings import Sightings
from solvers.fitting.uncertainty import scatter
from solvers.results.result import Doubt

# An estimate from a few dozen residuals is within this factor of the truth in most recordings.
_USUAL_FACTOR = 1.6


def arm_accuracy_mm(stated_mm: float, best: Estimates) -> float:
    """The stated accuracy of the arm, or that which the first trial's residuals show if it is clearly worse."""
    seen_mm = stated_mm if best.arm_accuracy_mm is None else best.arm_accuracy_mm[0]
    return float(f"{seen_mm:.2g}") if seen_mm > _USUAL_FACTOR * stated_mm else stated_mm


def _inflation(evidence: Evidence) -> float:
    if not isinstance(evidence, Sightings):
        return 1.0
    solution = solution_of(evidence)
    return float(scatter(solution.problem, solution.weighted, solution.sizes)[2][0])


def size_doubts(evidence: Evidence, best: Estimates) -> list[Doubt]:
    """Where the uncertainty was widened beyond what the recording's own figures would give."""
    texts, stated_mm, inflation = [], evidence.arm.accuracy_mm, _inflation(evidence)
    if (seen_mm := arm_accuracy_mm(stated_mm, best)) > stated_mm:
        texts.append(
            f"The residuals are those of an arm that is {seen_mm:g} mm off, not {stated_mm:g} mm as assumed, or of "
            "another error that changes with the pose. The uncertainty allows for that. If the arm is that rough, "
            f"set accuracy_mm = {seen_mm:g} under [arm]."
        )
    if inflation > 1:
        texts.append(
            f"Neighbouring poses err alike, so about {inflation:.0f} of them count as one in the uncertainty. "
            "More varied poses would help, and more frames of the same moves would not."
        )
    return [Doubt(text, is_grave=False) for text in texts]
