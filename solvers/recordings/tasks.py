"""The tasks that a recording can be made for, and what it must hold for each."""

from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from solvers.files.settings import one_of
from solvers.messages import InputError

# "hand": the sensor is on the flange (eye-in-hand). "fixed": it stands in the cell (eye-to-hand).
MOUNTINGS = ("hand", "fixed")
_STANDARD_NAMES = {"eye-in-hand": "hand", "eye-to-hand": "fixed"}
MountingKind = Annotated[
    str,
    one_of("mounting", lambda: (*MOUNTINGS, *_STANDARD_NAMES)),
    AfterValidator(lambda name: _STANDARD_NAMES.get(name, name)),
]
# A profiler and a target alone, in either mounting.
PROFILER_TASKS = ("laser-sphere", "laser-edge", "laser-point", "laser-plane")


# The measurements of a workpiece, which calibrate nothing.
SCAN, SCAN_TABLES = "scan", ("profiles", "points", "cloud")


class RecordingKind(NamedTuple):
    """What a task finds, what it `needs` in recording.toml ("a|b" is one or the other), and the mountings it accepts.

    A task without a sensor to place accepts either mounting, and the reader warns that the key was ignored.
    """

    summary: str
    needs: tuple[str, ...]
    mountings: tuple[str, ...] = MOUNTINGS
    point_axes: str = "xyz"  # the coordinates in its [points] table


RECORDING_KINDS = {
    "laser-sphere": RecordingKind("a profiler's mounting, from a sphere or several", ("profiles", "target.radius_mm")),
    "laser-edge": RecordingKind("a profiler's mounting, from straight edges", ("profiles|points",), point_axes="xz"),
    "laser-point": RecordingKind("a profiler's mounting, from aiming by eye", ("profiles|points",), point_axes="xz"),
    "laser-plane": RecordingKind("a profiler's mounting, from one plane or several", ("profiles",)),
    "laser-tracker": RecordingKind(
        "a profiler's or 3-D sensor's mounting, from a laser tracker, a ball and a cube",
        ("joints", "points", "references", "profiles|cloud", "target.radius_mm", "tracker.reflector_radius_mm"),
        mountings=("hand",),
    ),
    "camera-handeye": RecordingKind(
        "a camera's pose on the flange or in the cell, from a board or from a point seen in 3-D",
        ("target_poses|images|corners|points",),
    ),
    "tcp-stereo": RecordingKind("a tool centre point, from a marker and two cameras", ("points|images|markers",)),
    "tcp-touch": RecordingKind("a tool centre point, from touching one fixed point", ()),
    "kinematics": RecordingKind(
        "an arm's geometry, from a tracker's points or a camera and a board",
        ("joints", "points|target_poses|images|corners"),
    ),
    SCAN: RecordingKind("nothing by itself: `apply` places its points with a stored result", ()),
}


def check_mounting(task: str, mounting: str, place: str) -> None:
    """Raise InputError if the task does not accept the mounting. `place` is where the mounting was stated."""
    if mounting not in RECORDING_KINDS[task].mountings:
        raise InputError(
            f'{place}: task {task} cannot use mounting = "{mounting}": it calibrates a sensor on the flange. If yours '
            "is there, remove the key. For a profiler that stands in the cell, use laser-sphere, laser-edge, "
            "laser-plane or laser-point."
        )
