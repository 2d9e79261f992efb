"""Estimate from a recording. Nothing here needs PyBullet or knows the truth."""

from typing import TYPE_CHECKING

from solvers.exports import lazy_exports
from solvers.messages import InputError

if TYPE_CHECKING:
    from solvers.cameras.intrinsics import Intrinsics, calibrate_cameras
    from solvers.recordings.read import read_recording
    from solvers.recordings.recording import Recording
    from solvers.recordings.write import write_recording
    from solvers.results.result import Result
    from solvers.results.solve import solve

__all__ = [
    "InputError",
    "Intrinsics",
    "Recording",
    "Result",
    "calibrate_cameras",
    "read_recording",
    "solve",
    "write_recording",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "Intrinsics": "cameras.intrinsics",
        "calibrate_cameras": "cameras.intrinsics",
        "Recording": "recordings.recording",
        "Result": "results.result",
        "read_recording": "recordings.read",
        "solve": "results.solve",
        "write_recording": "recordings.write",
    },
)
