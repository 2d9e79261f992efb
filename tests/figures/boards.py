"""The manual's table of boards on one sheet, over several plans: python -m tests.figures.boards"""

from dataclasses import replace

import numpy as np

from experiments.trials.scoring import score
from solvers.arrays import unit
from solvers.methods.registry import TASKS
from tests.support.cells import cell

TAG = {"target.kind": "apriltag"}
# Each row's scene keys, and the standard deviation in pixels by which all edges of a tag move outwards.
BOARDS = {
    "Chessboard": ({}, 0.0),
    "ChArUco": ({"target.kind": "charuco"}, 0.0),
    "Circles": ({"target.kind": "circles", "inner_corners": [11, 8]}, 0.0),
    "Tag of 150 mm": (TAG, 0.0),
    "the same, edges moved": (TAG, 0.3),
    "Tag of 30 mm, edges moved": (TAG | {"marker_mm": 30}, 0.3),
}


def figures(values, edge_px, plans=5, trials=40):
    """The RMS error of position and of angle, the share of trials covered, and the number without an answer."""
    gaps, covered, lacking = [], [], 0
    for plan in range(plans):
        recording, truth = cell("arm-handeye", **values, **{"plan.seed": plan}).simulate(plan, range(trials))
        corners, shift_px = recording.corners.copy(), np.random.default_rng(plan).normal(0, edge_px, (trials, 1, 1, 1))
        if edge_px:
            corners[..., 2:] += 2**0.5 * shift_px * unit(corners[..., 2:] - corners[..., 2:].mean(2, keepdims=True))
        task = TASKS[recording.task]
        measurements = task.extract(replace(recording, corners=corners))
        fit = task.method("ml").solve(measurements)
        lacking += (fit.undetermined | ~fit.answered).sum()
        gaps.append(fit.gap_to(truth.answer))
        covered.append(score(fit, truth, ~measurements.seen).covered)
    position_mm, angle_rad = np.sqrt((np.vstack(gaps) ** 2).reshape(-1, 2, 3).sum(-1).mean(0))
    return f"{position_mm:.2f} | {np.degrees(angle_rad):.3f} | {100 * np.mean(covered):.1f} % ({lacking})"


if __name__ == "__main__":
    for label, (values, edge_px) in BOARDS.items():
        cells = [figures(values | {"mounting.kind": mounting}, edge_px) for mounting in ("hand", "fixed")]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)
