"""The fixed point from different poses, as Jing, Hu and Guo (2020) describe it in their section 2."""

import numpy as np

from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Guess
from solvers.fitting.fit import fit_mounting, judged_against, on_target
from solvers.fitting.linear import one_point
from solvers.fitting.sightings import mounted_poses
from solvers.geometry.transforms import apply_inverse, nearest_rotation, transform
from solvers.methods.sphere.cuts import SphereCuts


def fixed_point(cuts: SphereCuts) -> Estimates:
    """Linear least squares for the twelve entries of T_flange_sensor that make all centres one point.

    In the paper the operator notes on which side of the centre each cut lies, and sees that it is on the
    sphere. Here those two things come from the `ml` fit, and nothing else in the answer does.
    """
    best = fit_mounting(cuts)
    side = apply_inverse(mounted_poses(cuts.arm, best.fitted), best.fitted.target[:, None, :3])[..., 1]
    used = on_target(cuts, best)
    solution, p_base_target, rank = one_point(cuts.arm.T_base_flange, cuts.centres(side, cuts.radius_mm), 1.0 * used)
    rotation = nearest_rotation(solution[:, :9].reshape(-1, 3, 3).mT)
    answer = Guess.of(transform(rotation, solution[:, 9:12]), np.pad(p_base_target, ((0, 0), (0, 1))))
    solvable = (rank >= 12 - best.open_count) | (best.open_count > 1)
    return judged_against(best, answer, used, solvable, "the linear system is singular; it needs more varied poses")
