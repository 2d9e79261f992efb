"""The tasks and their methods. Each method gets sweeps, `solve` and the shared property tests."""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from math import inf
from pkgutil import walk_packages
from typing import Any

import numpy as np

import solvers.methods
from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.estimates import Estimates
from solvers.fitting.eye_to_hand import EyeToHand, inverted
from solvers.fitting.fit import fit_mounting, fit_mounting_and_arm
from solvers.fitting.flats import lone_feature_diagnostics
from solvers.fitting.measurements import MeasurementModel, Measurements
from solvers.messages import InputError, unknown_name
from solvers.methods import DECLARED
from solvers.methods import Method as Method
from solvers.methods.camera import classic
from solvers.methods.camera.checks import calibration_diagnostics
from solvers.methods.camera.points import CameraPoints, depth_diagnostics, kabsch_or_linear, known_point_diagnostics
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.edges import AimedPoints, EdgeCrossings, aimed_point, perpendicular_chords
from solvers.methods.kinematics.published import arm_measurements, gauss_newton
from solvers.methods.plane import PlaneLines, closed_form
from solvers.methods.sphere import fixed_point, radius_diagnostics
from solvers.methods.spheres import SphereSetCuts, certificate_diagnostics
from solvers.methods.tool.points import StereoPoints, two_steps
from solvers.methods.tool.touches import Touches, plain_least_squares
from solvers.methods.tracker.fit import artefact_diagnostics, joint_fit, multiple_coordinates
from solvers.methods.tracker.survey import Survey
from solvers.recordings.recording import Recording

DEFAULT_METHOD = "ml"


@dataclass(frozen=True)
class Task:
    """A kind of calibration: how to `extract` the features from a recording, and the `methods` that start from them.

    Each of `checks` returns reasons to distrust one recording's fit. With `fits_arm`, the arm itself is calibrated.
    `when_unseen` says what to look at if features are missing, `when_misfit` what first if they do not fit, and
    `when_open` what makes a translation observable, if more tilt does not. `advice_by_model` has other texts for
    those three, by the class of the features.
    """

    extract: Callable[[Recording], Measurements]
    methods: Mapping[str, Method]
    when_unseen: str
    when_misfit: str
    checks: list[Callable[[Any], list[Diagnostic]]] = field(default_factory=list)
    when_open: str | None = None
    fits_arm: bool = False
    advice_by_model: Mapping[type, Mapping[str, Any]] = field(default_factory=dict)

    def suited_to(self, measurements: Measurements) -> "Task":
        """The task with the advice that suits these features."""
        return replace(self, **self.advice_by_model.get(type(measurements.eye_in_hand), {}))

    def checked(self, names: Sequence[str] | None) -> list[str]:
        """Check that these methods exist, and return each once; with no names, those that run by default."""
        for name in names or ():
            self.method(name)
        return list(dict.fromkeys(names or (name for name, method in self.methods.items() if method.by_default)))

    def method(self, name: str) -> Method:
        if name not in self.methods:
            own = (
                " Your own solver runs in solve, sweep, compare, budget, commission and replay." if ":" in name else ""
            )
            raise InputError(unknown_name("method", name, self.methods) + own)
        return self.methods[name]


def _usual_methods(published: Method) -> dict[str, Method]:
    return {
        "published": published,
        "ml": Method(fit_mounting, "robust maximum likelihood"),
        "ml-arm": Method(fit_mounting_and_arm, "maximum likelihood, with the arm's geometry fitted too", False),
    }


def _in_either_mounting(extract: Callable[[Recording], MeasurementModel], recording: Recording) -> Measurements:
    """A sensor's features in either mounting, by an `extract` that knows only eye-in-hand."""
    if recording.mounting != "fixed":
        return extract(recording)
    model = extract(replace(recording, arm=inverted(recording.arm), mounting="hand"))
    return EyeToHand(recording.arm, model.seen, model.covariance, model, sensor=model.sensor)


def _extract_hand_eye(recording: Recording) -> Measurements:
    if recording.points is None:
        return BoardPoses.from_recording(recording)
    return _in_either_mounting(CameraPoints.from_recording, recording)


def _hand_eye_closed_form(features: BoardPoses | CameraPoints) -> Estimates:
    return kabsch_or_linear(features) if isinstance(features, CameraPoints) else classic.shah(features)


def _opencv(name: str, features: BoardPoses | CameraPoints) -> Estimates:
    if isinstance(features, BoardPoses):
        return classic.opencv(name, features)
    failure = np.full(len(features.seen), "it needs a board's whole pose, and a point has no orientation", object)
    return replace(fit_mounting(features), failure=failure)


_NO_EDGE = "Check that the profiles are in mm and show a straight face that ends, or meets another, within the view."

_NO_BOARD = (
    "Check inner_corners (the corners where four squares meet), that the board is in view and in focus, and that "
    "[camera] is in pixels. If it is a single tag, show it at several places in the image."
)
_FOR_A_3D_CAMERA = {
    "when_unseen": "Check that each pose has x, y and z in [points], and that they are not all 0.",
    "when_misfit": "mounting (hand or fixed), any point_mm under [target], that the camera's frame is right-handed",
    "when_open": "Turn the flange by 20° or more about an axis across it, or give the point's place as point_mm under "
    "[target].",
}
_OPENCV = {
    f"opencv-{name}": Method(partial(_opencv, name), f"OpenCV's closed form after {authors}", by_default=False)
    for name, authors in classic.OPENCV_METHODS.items()
}

TASKS = {
    "laser-sphere": Task(
        extract=partial(_in_either_mounting, SphereSetCuts.from_recording),
        methods=_usual_methods(Method(fixed_point, "fixed point from different poses, by linear least squares")),
        when_unseen="Check radius_mm, and that the profiles are in mm and show an arc of 45° or more.",
        when_misfit="radius_mm",
        checks=[radius_diagnostics, certificate_diagnostics],
    ),
    "laser-edge": Task(
        extract=partial(_in_either_mounting, EdgeCrossings.from_recording),
        methods=_usual_methods(Method(perpendicular_chords, "chords of two edges made perpendicular")),
        when_unseen=_NO_EDGE,
        when_misfit="that the feature column names each pose's edge, z_axis under [profiles]",
        checks=[lone_feature_diagnostics],
    ),
    "laser-point": Task(
        extract=partial(_in_either_mounting, AimedPoints.from_recording),
        methods=_usual_methods(Method(aimed_point, "one aimed point, by linear least squares")),
        when_unseen=_NO_EDGE,
        when_misfit="z_axis under [profiles]",
    ),
    "laser-plane": Task(
        extract=partial(_in_either_mounting, PlaneLines.from_recording),
        methods=_usual_methods(Method(closed_form, "closed form on translations and rotations")),
        when_unseen="Check that the profiles are in mm and show a straight line.",
        when_misfit="that the feature column names each setting of the plane",
        checks=[lone_feature_diagnostics],
    ),
    "laser-tracker": Task(
        extract=Survey.from_recording,
        methods={
            "published": Method(multiple_coordinates, "chain of frames, with the sweep taken along the sensor's y"),
            "ml": Method(joint_fit, "maximum likelihood over all measurements at once"),
        },
        when_unseen="Check radius_mm, and that the scan covers the ball and two faces of the cube.",
        when_misfit="radius_mm and reflector_radius_mm",
        checks=[artefact_diagnostics],
        when_open="Give heights_mm under [tracker].",
    ),
    "camera-handeye": Task(
        extract=_extract_hand_eye,
        methods=_usual_methods(Method(_hand_eye_closed_form, "Shah's closed form, or that for points")) | _OPENCV,
        when_unseen=_NO_BOARD,
        when_misfit="mounting (hand or fixed), square_mm, the camera's calibration",
        checks=[calibration_diagnostics, known_point_diagnostics, depth_diagnostics],
        advice_by_model={CameraPoints: _FOR_A_3D_CAMERA},
    ),
    "tcp-stereo": Task(
        extract=StereoPoints.from_recording,
        methods=_usual_methods(Method(two_steps, "the rig's orientation from translations, then the tip from turns")),
        when_unseen="Check that the two cameras are not swapped, the second one's xyz_mm and rpy_deg, and that any "
        "images show one whole bright disc.",
        when_misfit="the rig's calibration, the feature column",
    ),
    "tcp-touch": Task(
        extract=Touches.from_recording,
        methods=_usual_methods(Method(plain_least_squares, "the four-point method, by linear least squares")),
        when_unseen="",
        when_misfit="that no tool was active",
    ),
    "kinematics": Task(
        extract=arm_measurements,
        methods={
            "nominal": Method(fit_mounting, "the arm as it is; only the instrument and its target are placed"),
            "published": Method(gauss_newton, "Gauss-Newton on a DH table, with no priors"),
            "unbounded": Method(
                partial(gauss_newton, bound=inf), "published, without its bounds on a camera's data", by_default=False
            ),
            "ml": Method(fit_mounting_and_arm, "robust maximum likelihood, with priors on the arm"),
            "ml-arm": Method(fit_mounting_and_arm, "the same as ml", by_default=False),
        },
        when_unseen=f"With a camera: c{_NO_BOARD[1:]}",
        when_misfit="the robot, coupling under [joints]",
        checks=[calibration_diagnostics],
        fits_arm=True,
    ),
}


def _add_declared_methods() -> None:
    """Import every module of this package, and list the methods that they declare after each task's own."""
    for module in walk_packages(solvers.methods.__path__, "solvers.methods."):
        import_module(module.name)
    for name, declared in DECLARED.items():
        if name not in TASKS or declared.keys() & TASKS[name].methods.keys():
            raise ValueError(f"@method on {', '.join(declared)}: {name} is no task, or has a method of that name")
    for name, task in TASKS.items():
        # A view, since a module that itself imports this one declares its method only afterwards.
        TASKS[name] = replace(task, methods=ChainMap(DECLARED[name], dict(task.methods)))


_add_declared_methods()
