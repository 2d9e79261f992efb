"""Hand-eye calibration, against the fastest and the most accurate of OpenCV's seven methods."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from experiments.benchmarks.timing import Race, rms, timed
from scenes.cell import prepare
from scenes.loading import load_scene
from scenes.scene import Scene
from solvers.arrays import norm
from solvers.fitting.estimates import Estimates
from solvers.methods.camera.classic import OPENCV_METHODS, opencv, opencv_calls
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.registry import TASKS

_MOUNTINGS = {"hand": "Eye-in-hand", "fixed": "Eye-to-hand"}
_TARGET_TIMES_FASTER = 5.0


def _call_each(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return [call() for call in calls]


def _races(job: str, scene: Scene, trials: int) -> list[Race]:
    """A batch against OpenCV's fastest and its most accurate, and one recording at a time against its fastest.

    Both sides start from the board's poses. OpenCV's time is that of its own function alone.
    """
    recording, truth = prepare(scene).simulate(0, range(trials))
    poses = BoardPoses.from_recording(recording)

    def ml(rows: slice) -> Estimates:
        """Indexing makes new features each time; the old ones would remember their solution."""
        return TASKS[scene.task].method("ml").solve(poses[rows])

    def error_mm(estimates: Estimates) -> float:
        errors_mm = norm((estimates.answer - truth.answer)[:, :3, 3])
        return rms(np.where(estimates.answered, errors_mm, np.inf))

    singly = [partial(ml, slice(trial, trial + 1)) for trial in range(trials)]
    by_opencv = [partial(_call_each, opencv_calls(name, poses)) for name in OPENCV_METHODS]
    by_us: list[Callable[[], Any]] = [partial(ml, slice(None)), partial(_call_each, singly)]
    (batch_ms, own), (single_ms, _), *peers = timed([*by_us, *by_opencv])
    peer_ms = {name: ms / trials for name, (ms, _) in zip(OPENCV_METHODS, peers, strict=True)}
    peer_mm = {name: error_mm(opencv(name, poses)) for name in OPENCV_METHODS}

    fastest, most_accurate = (min(figures, key=figures.__getitem__) for figures in (peer_ms, peer_mm))

    def race(job: str, own_ms: float, title: str, name: str, target: float | None = None) -> Race:
        peer = f"OpenCV's {title}, {name}"
        return Race(job, peer, "position", own_ms / trials, error_mm(own), peer_ms[name], peer_mm[name], target)

    alone = race(f"{job}, one at a time", single_ms, "fastest", fastest)
    if fastest == most_accurate:
        return [race(job, batch_ms, "fastest and most accurate", fastest, _TARGET_TIMES_FASTER), alone]
    return [
        race(job, batch_ms, "fastest", fastest, _TARGET_TIMES_FASTER),
        race(job, batch_ms, "most accurate", most_accurate),
        alone,
    ]


def opencv_races(trials: int) -> list[Race]:
    """For each mounting: on noisy pose pairs, and on corners with all the default errors."""
    races = []
    for kind, mounting in _MOUNTINGS.items():
        pairs = load_scene("arm-handeye", {"kind": kind, "fidelity": "poses"}, ["pose_noise_mm", "pose_noise_deg"])
        races += _races(f"{mounting} ml, pose pairs", pairs, trials)
        races += _races(f"{mounting} ml, all errors", load_scene("arm-handeye", {"kind": kind}), trials)
    return races
