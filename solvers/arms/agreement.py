"""Whether joint values and flange poses tell the same."""

import numpy as np

from solvers.arrays import Bools, Floats, norm
from solvers.core.problem import POSE_STEP_SCALE
from solvers.geometry.transforms import invert, step_between

_MOST_APART_MM = 5.0
# Up to this share of the poses may differ, and count as single bad ones.
_FEW = 0.1


def disagreement(poses: Floats, modelled: Floats, accuracy_mm: float) -> tuple[Bools, Floats]:
    """Where two sets of T_base_flange (poses, 4, 4) differ, and T_poses_model, since their bases need not be one."""
    anchors = np.unique(np.linspace(0, len(poses) - 1, 4).astype(int))
    bases = np.array([np.eye(4), *(poses[anchors] @ invert(modelled[anchors]))])
    apart_mm = norm(step_between(bases[:, None] @ modelled, poses) / POSE_STEP_SCALE)
    differs = apart_mm > _MOST_APART_MM + 3 * accuracy_mm
    best = int(differs.sum(-1).argmin())
    return differs[best], bases[best]


def are_few(differing: int, poses: int) -> bool:
    return differing <= max(_FEW * poses, poses > 5)
