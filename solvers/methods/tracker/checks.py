"""The two instruments must agree on the ball and cube."""

import numpy as np

from solvers.methods.tracker.fit import joint_fit
from solvers.methods.tracker.survey import Survey
from solvers.methods.tracker.unknowns import Unknowns
from solvers.results.result import Doubt

_MOST_ANGLE_DEG, _MOST_MISS_MM, _LEAST_MISS_MM = 1.0, 0.25, 0.03


def artefact_doubts(survey: Survey) -> list[Doubt]:
    doubts = []
    probed_deg, scanned_deg = (np.degrees(view.angle_rad[0]) for view in (survey.probed, survey.stacked()))
    if abs(probed_deg - scanned_deg) > _MOST_ANGLE_DEG:
        text = (
            f"The faces' normals are {probed_deg:.1f}° apart for the tracker and {scanned_deg:.1f}° in the cloud. "
            "If the sweep is not along the sensor's y, ml allows for that and published does not."
        )
        doubts.append(Doubt(text, is_grave=False))
    fitted, used = joint_fit(survey).fitted, survey.seen[:, survey.scan_poses]
    probed_mm = np.sqrt(survey.problem.split(survey.problem.linearize(fitted).squared_lengths())[1].mean())
    scanned_mm = np.sqrt((survey.misfit_mm(fitted)[:, survey.scan_poses][used] ** 2).mean())
    rough_mm = survey.scans.face_roughness_mm(survey.stack_y_mm, used)[0]
    if probed_mm > _MOST_MISS_MM or scanned_mm > _LEAST_MISS_MM + 2 * rough_mm:
        text = (
            f"The probed ball and cube miss the scanned ones by {max(probed_mm, scanned_mm):.2f} mm. Check radius_mm "
            "and reflector_radius_mm, and that neither moved between probing and scanning."
        )
        doubts.append(Doubt(text, is_grave=True))
    if Unknowns.unpack(fitted.target).T_base_tracker[0, 2, 2] < -0.5:
        text = (
            "The tracker's z comes out pointing down. If it points up, the tracker's points are in a left-handed "
            "frame, and this result is mirrored: negate one of their axes."
        )
        doubts.append(Doubt(text, is_grave=False))
    return doubts
