"""The multiple coordinates transformation of Jing, Hu and Guo (2020)."""

import numpy as np

from solvers.arrays import median_where
from solvers.fitting.evidence import Guess
from solvers.geometry.transforms import apply, apply_inverse, invert
from solvers.methods.tracker.artefact import transform_between
from solvers.methods.tracker.axes import straight_travel
from solvers.methods.tracker.problem import WAVES
from solvers.methods.tracker.survey import Survey
from solvers.methods.tracker.unknowns import Unknowns


def chained(survey: Survey) -> Guess:
    """Flange from tracker, tracker from artefact, artefact from sensor: the paper's equations 5 to 12."""
    T_base_tracker, probed = survey.T_base_tracker(), survey.probed
    T_base_sensor = T_base_tracker @ transform_between(probed, survey.stacked())
    T_base_flange = straight_travel(survey.arm.T_base_flange[:, survey.scan_poses])[0]
    on_flange = apply_inverse(survey.arm.T_base_flange, apply(T_base_tracker[:, None], survey.reflector))
    unknowns = Unknowns(
        T_base_tracker,
        median_where(on_flange.mT, np.broadcast_to((survey.seen & survey.has_reflector)[:, None], on_flange.mT.shape)),
        apply(T_base_tracker, probed.ball),
        apply(T_base_tracker[:, None], probed.face_points),
        probed.normals @ T_base_tracker[:, :3, :3].mT,
        np.zeros((len(T_base_tracker), 1)),
        np.zeros((len(T_base_tracker), WAVES)),
    )
    return Guess.of(invert(T_base_flange) @ T_base_sensor, unknowns.packed())
