"""The two instruments must agree on the ball and cube."""

import numpy as np

from solvers.methods.tracker.fit import joint_fit
from solvers.methods.tracker.survey import Survey
from solvers.results.result import Doubt

_MOST_ANGLE_DEG, _MOST_MISS_MM = 1.0, 0.25


def artefact_doubts(survey: Survey) -> list[Doubt]:
    doubts = []
    probed_deg, scanned_deg = (np.degrees(view.angle_rad[0]) for view in (survey.probed, survey.stacked()))
    if abs(probed_deg - scanned_deg) > _MOST_ANGLE_DEG:
        text = (
            f"The faces' normals are {probed_deg:.1f}° apart for the tracker and {scanned_deg:.1f}° in the cloud. "
            "If the sweep is not along the sensor's y, ml allows for that and published does not."
        )
        doubts.append(Doubt(text, is_grave=False))
    squared = survey.problem.split(survey.problem.linearize(joint_fit(survey).fitted).squared_lengths())
    if (miss_mm := np.sqrt(squared[1].mean())) > _MOST_MISS_MM:
        text = (
            f"The probed ball and cube miss the scanned ones by {miss_mm:.2f} mm. Check reflector_radius_mm, "
            "and that neither moved between probing and scanning."
        )
        doubts.append(Doubt(text, is_grave=True))
    return doubts
