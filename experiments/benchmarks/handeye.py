"""Hand-eye calibration from pose pairs, against OpenCV."""

from functools import partial

import numpy as np

from experiments.benchmarks.timing import Race, rms, timed
from scenes.cell import prepare
from scenes.loading import load_scene
from solvers.arrays import Floats, norm
from solvers.methods.camera.classic import OPENCV_METHODS, calibrate_hand_eye
from solvers.methods.registry import TASKS


def opencv_race(trials: int) -> Race:
    scene = load_scene("arm-handeye", {"fidelity": "poses"}, ["pose_noise_mm", "pose_noise_deg"])
    (recording, truth), task = prepare(scene).simulate(0, range(trials)), TASKS[scene.task]
    pairs = list(zip(recording.arm.T_base_flange, np.asarray(recording.target_poses), strict=True))

    def by_opencv(name: str) -> Floats:
        return np.array([calibrate_hand_eye(name, *pair) for pair in pairs])

    own, *others = timed(
        [
            lambda: task.method("ml").solve(task.extract(recording)).answer,
            *(partial(by_opencv, name) for name in OPENCV_METHODS),
        ]
    )
    name, fastest = min(zip(OPENCV_METHODS, others, strict=True), key=lambda entry: entry[1][0])
    (own_ms, own_mm), (peer_ms, peer_mm) = (
        (ms / trials, rms(norm((T - truth.answer)[:, :3, 3]))) for ms, T in (own, fastest)
    )
    return Race("Hand-eye ml, 20 poses", f"OpenCV's fastest, {name}", "position", own_ms, own_mm, peer_ms, peer_mm, 5.0)
