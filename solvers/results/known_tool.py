"""A recording of the task tcp-stereo whose tool is wholly given, so that only the camera's pose is left to find."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.fitting.diagnostics import Diagnostic
from solvers.fitting.estimates import Estimates
from solvers.fitting.parameters import TOOL_POINT
from solvers.methods.registry import TASKS
from solvers.methods.tool.points import StereoPoints
from solvers.recordings.recording import Known, Recording, SensorFacts, TargetFacts
from solvers.results.assessment import assess
from solvers.results.result import Result


def _known_tip_mm(recording: Recording) -> tuple[float, float, float] | None:
    x, y, z = recording.known.x_mm, recording.known.y_mm, recording.known.z_mm
    return None if x is None or y is None or z is None else (x, y, z)


def is_tool_given(recording: Recording, fit: Estimates) -> bool:
    """Whether [known] gives the whole tip before a stereo rig, and the `fit` determines none of it."""
    is_tip = recording.task == "tcp-stereo" and fit.measurand == TOOL_POINT
    return is_tip and _known_tip_mm(recording) is not None and bool(fit.open_count[0] == 3)


def as_fixed_camera(recording: Recording) -> Recording:
    """A recording of tcp-stereo, without images, as that of a fixed 3-D camera which sees the tip."""
    points = StereoPoints.from_recording(recording)
    return replace(
        recording,
        task="camera-handeye",
        mounting="fixed",
        points=np.where(points.at_tip[..., None] > 0, points.p_sensor, np.nan),
        markers=None,
        sensor=SensorFacts(),
        target=TargetFacts(point_mm=_known_tip_mm(recording), point_tolerance_mm=recording.known.tolerance_mm),
        known=Known(),
        drawing=None,
    )


def camera_result(recording: Recording, method: str, of_clock: Sequence[Diagnostic], *, must_fit_arm: bool) -> Result:
    """The result of a recording whose tool is given. Its subject is T_base_sensor, and it keeps p_flange_tool."""
    camera, tip_mm = as_fixed_camera(recording), np.array(_known_tip_mm(recording))
    task = TASKS[camera.task]
    # The offset's effect is on the tip, and not on this answer.
    of_clock = [replace(diagnostic, shift=None) for diagnostic in of_clock]
    result = assess(
        camera, task.extract(camera), method, task.method(method), must_fit_arm=must_fit_arm, of_clock=of_clock
    )
    remark = (
        "[known] gives the whole tip, and the motion cannot check it, so the answer is the camera's pose, with a 3-D "
        'camera\'s usual tolerances. To ask for that directly, and to state your own, write task = "camera-handeye" '
        f'and mounting = "fixed" with [points], and point_mm = {tip_mm.tolist()} under [target] in place of [known].'
    )
    warnings = [text for text in result.warnings if "point_mm" not in text or result.status == "suspect"]
    estimate = result.estimate | {TOOL_POINT.name: tip_mm}
    return replace(result, task=recording.task, estimate=estimate, warnings=[*warnings, remark])
