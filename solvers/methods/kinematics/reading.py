"""What measured the arm."""

from solvers.messages import InputError
from solvers.methods.camera.poses import BoardPosesForGeometry
from solvers.methods.tool.points import TrackedPoints
from solvers.recordings.recording import Recording


def arm_sightings(recording: Recording) -> TrackedPoints | BoardPosesForGeometry:
    if recording.arm.joints is None:
        raise InputError("the arm's geometry needs [joints] that agree with any [poses].")
    return (BoardPosesForGeometry if recording.points is None else TrackedPoints).from_recording(recording)
