"""The manual's table of boards on one sheet, over several plans: python -m tests.figures.boards"""

import numpy as np

from experiments.trials.scoring import score
from solvers.methods.registry import TASKS
from tests.support.cells import cell

TAG = {"target.kind": "apriltag"}
BOARDS = {
    "Chessboard": {},
    "ChArUco": {"target.kind": "charuco"},
    "Circles": {"target.kind": "circles", "inner_corners": [11, 8]},
    "Tag of 150 mm": TAG,
    "the same, with exact edges": TAG | {"tag_edge_px": 0},
    "Tag of 30 mm": TAG | {"marker_mm": 30},
}


def figures(values, plans=5, trials=40):
    """The RMS error of position and of angle, the share of trials covered, and the number without an answer."""
    gaps, covered, lacking = [], [], 0
    for plan in range(plans):
        recording, truth = cell("arm-handeye", **values, **{"plan.seed": plan}).simulate(plan, range(trials))
        task = TASKS[recording.task]
        measurements = task.extract(recording)
        fit = task.method("ml").solve(measurements)
        lacking += (fit.undetermined | ~fit.answered).sum()
        gaps.append(fit.gap_to(truth.answer))
        covered.append(score(fit, truth, ~measurements.seen).covered)
    position_mm, angle_rad = np.sqrt((np.vstack(gaps) ** 2).reshape(-1, 2, 3).sum(-1).mean(0))
    return f"{position_mm:.2f} | {np.degrees(angle_rad):.3f} | {100 * np.mean(covered):.1f} % ({lacking})"


if __name__ == "__main__":
    for label, values in BOARDS.items():
        cells = [figures(values | {"mounting.kind": mounting}) for mounting in ("hand", "fixed")]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)
