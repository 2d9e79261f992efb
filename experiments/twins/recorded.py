"""A real recording as a twin needs it: solved, cut down to the poses of a plan, and fitted with the nominal arm."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.diagnosis.standstills import merge_standstills
from solvers.fitting.fit import Solution, solution_of
from solvers.fitting.measurements import MeasurementModel
from solvers.messages import InputError, listed
from solvers.methods.registry import TASKS
from solvers.methods.tool.touches import sides_of
from solvers.recordings.recording import Recording
from solvers.results.result import Result

MOST_POSES = 1000


@dataclass(frozen=True)
class Recorded:
    """The usable poses of one recording, and their `solution` with neither the arm's nor the sensor's errors fitted."""

    recording: Recording
    solution: Solution
    notes: list[str]

    @property
    def model(self) -> MeasurementModel:
        return self.solution.problem.observations


def refuse_other_tasks(recording: Recording) -> None:
    """Raise InputError unless a twin can be made for the recording's task."""
    task = recording.task
    if task == "camera-handeye" and recording.points is not None:
        task = "camera-handeye from a 3-D camera's points"
    if task not in ("laser-sphere", "camera-handeye", "tcp-touch") and (
        task != "kinematics" or recording.points is None
    ):
        name = "kinematics from a camera" if task == "kinematics" else task
        raise InputError(
            f"{recording.origin.layer.source}: no twin can be made for the task {name}, only for laser-sphere, "
            "camera-handeye from a board, tcp-touch, and kinematics from a tracker's points. "
            "Write its scene by hand, from `calibench init`."
        )


def recorded(recording: Recording, result: Result) -> Recorded:
    """Keep the poses on which `result` rests, with one frame for each standstill, and fit them afresh."""
    extract, notes = TASKS[recording.task].extract, []
    merged = merge_standstills(recording, extract(recording))
    recording = recording if merged is None else merged.recording
    fitted = {pose.id for pose in result.poses if pose.residual_mm is not None} - {*result.outliers}
    rows = np.flatnonzero([name in fitted for name in recording.ids])
    if len(rows) < len(recording.ids):
        left_out = listed(name for name in recording.ids if name not in fitted)
        notes.append(f"Poses that missed the target or were outliers are left out: id {left_out}.")
    if recording.task == "tcp-touch" and any(sides_of(recording)):
        notes.append("Only the tip's touches are kept, and not those that give the tool's direction.")
        rows = rows[np.equal(sides_of(recording), 0)[rows]]
    if len(rows) > MOST_POSES:
        notes.append(f"The plan is a random {MOST_POSES} of the {len(rows)} usable poses, in their order.")
        rows = np.sort(np.random.default_rng(0).choice(rows, MOST_POSES, replace=False))
    recording = recording.at_poses(rows)
    model = extract(replace(recording, sensor=recording.sensor.model_copy(update={"fit": ()})))
    assert isinstance(model, MeasurementModel)
    return Recorded(recording, solution_of(model), notes)
