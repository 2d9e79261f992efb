"""The fixed point from different poses, as Jing, Hu and Guo (2020) describe it in their section 2."""

import numpy as np

from solvers.arrays import matvec
from solvers.core.covariance import pseudo_inverse
from solvers.geometry.transforms import apply_inverse, nearest_rotation, transform
from solvers.handeye.estimates import Estimates
from solvers.handeye.fit import fit_mounting, judged_against, on_target
from solvers.handeye.problem import sensor_poses
from solvers.handeye.sightings import Guess
from solvers.methods.sphere.cuts import SphereCuts

_CENTRE_SCALE_MM = 30.0


def fixed_point(cuts: SphereCuts) -> Estimates:
    """Linear least squares for the twelve entries of T_flange_sensor that make all centres one point.

    In the paper the operator notes on which side of the centre each cut lies, and sees that it is on the
    sphere. Here those two things come from the `ml` fit, and nothing else in the answer does.
    """
    best = fit_mounting(cuts)
    side = apply_inverse(sensor_poses(cuts.arm, best.fitted), best.fitted.target[:, None, :3])[..., 1]
    centres = cuts.centres(side, cuts.radius_mm) / _CENTRE_SCALE_MM

    R, p = cuts.arm.T_base_flange[..., :3, :3], cuts.arm.T_base_flange[..., :3, 3:]
    # in_base @ (the rotation's three columns, the translation, 1) is a centre in the base frame.
    in_base = np.concatenate([R * centres[..., axis, None, None] for axis in range(3)] + [R, p], axis=-1)
    used = on_target(cuts, best)
    seen = used[..., None, None]
    mean = (in_base * seen).sum(1) / np.maximum(seen.sum(1), 1)
    rows = ((in_base - mean[:, None]) * seen).reshape(len(R), -1, 13)
    normal = rows.mT @ rows
    inverse = pseudo_inverse(normal[:, :12, :12])
    solution = -matvec(inverse, normal[:, :12, 12])

    rotation = nearest_rotation(solution[:, :9].reshape(-1, 3, 3).mT)
    p_base_target = matvec(mean[..., :12], solution) + mean[..., 12]
    answer = Guess.of(transform(rotation, solution[:, 9:]), np.pad(p_base_target, ((0, 0), (0, 1))))
    rank = np.einsum("tij,tji->t", inverse, normal[:, :12, :12])
    solvable = (rank > 11.5 - np.einsum("tii->t", best.opened)) | (np.einsum("tii->t", best.opened) > 1.5)
    return judged_against(
        best, answer, used, solvable, "the linear system is singular: it needs five or more varied poses"
    )
