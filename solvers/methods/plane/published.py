"""The closed form of Li, Ma, Zhang and Wu (2009), equations 13 to 22."""

import numpy as np

from solvers.arrays import Bools, Floats, as_shares, dot, matvec, norm, unit
from solvers.core.covariance import pseudo_inverse
from solvers.fitting.estimates import Estimates
from solvers.fitting.evidence import Guess
from solvers.fitting.fit import fit_mounting, judged_against, on_target
from solvers.fitting.flats import pack
from solvers.fitting.linear import rotation_from_columns
from solvers.geometry.transforms import apply, transform
from solvers.methods.plane.lines import PlaneLines

_SAME_ATTITUDE_RAD = np.radians(0.1)
_LEAST_TRAVEL_MM = 0.5
_NEEDS = "it needs three or more settings of the plane, each with translations in three directions"


def _translated(R: Floats, member: Bools) -> Bools:
    """(trials, planes, poses): for each setting of the plane, its largest set of poses with one attitude."""
    flat = R.reshape(*R.shape[:2], 9)
    same = flat @ flat.mT > 3 - _SAME_ATTITUDE_RAD**2
    first = ((member.astype(float) @ same) * member).argmax(-1)
    translated: Bools = np.take_along_axis(same, first[..., None], axis=1) & member
    return translated


def _least_squares(A: Floats, b: Floats) -> Floats:
    return matvec(pseudo_inverse(A.mT @ A), matvec(A.mT, b))


def closed_form(lines: PlaneLines) -> Estimates:
    best = fit_mounting(lines)
    used = on_target(lines, best)
    R, p = lines.arm.T_base_flange[..., :3, :3], lines.arm.T_base_flange[..., :3, 3]
    member = (lines.membership > 0) & used[:, None]
    translated = _translated(R, member)
    share = as_shares(translated)

    # Equations 16 to 19: under translation the line keeps its slope, and its intercept moves linearly.
    middle, along = lines.pair.mean(2), unit(lines.pair[:, :, 1] - lines.pair[:, :, 0])
    across = np.linalg.eigh(np.einsum("tkp,tpi,tpj->tkij", share, along[..., ::2], along[..., ::2]))[1][..., 0]
    travel = (p[:, None] - (share @ p)[:, :, None]) * translated[..., None]
    gradient = -_least_squares(travel, across @ middle[..., ::2].mT)
    is_usable = np.linalg.eigvalsh(travel.mT @ travel)[..., 0] > _LEAST_TRAVEL_MM**2
    n_base = unit(gradient) * is_usable[..., None]
    n_flange = np.einsum("tkp,tpij,tki->tkj", share, R, n_base)
    in_laser_plane = across / np.maximum(norm(gradient), 1e-9)[..., None]

    # Equation 20: each setting gives the two in-plane columns of the rotation one equation each.
    r1, r3 = (_least_squares(n_flange, in_laser_plane[..., axis]) for axis in range(2))
    R_flange_sensor = rotation_from_columns(r1, r3)

    # Equation 22: a rotated pose against the translated ones is linear in the translation.
    turned = (member & ~translated)[..., None]
    n_turned = np.einsum("tpij,tki->tkpj", R, n_base)
    height = n_base @ apply(lines.arm.T_base_flange, matvec(R_flange_sensor[:, None], middle)).mT
    rise = (height - dot(share, height)[..., None]).reshape(len(R), -1)
    t = -_least_squares(((n_turned - n_flange[:, :, None]) * turned).reshape(len(R), -1, 3), rise)

    T_flange_sensor = transform(R_flange_sensor, t)
    points = share @ apply(lines.arm.T_base_flange @ T_flange_sensor[:, None], middle)
    from_best = best.fitted.target.reshape(len(R), -1, 6)
    planes = np.where(is_usable[..., None], pack(points, n_base).reshape(from_best.shape), from_best)
    solvable = np.linalg.eigvalsh(n_flange.mT @ n_flange)[:, 0] > 1e-4
    solvable &= (turned[..., 0] & is_usable[..., None]).sum((1, 2)) >= 3 - best.open_count
    return judged_against(best, Guess.of(T_flange_sensor, planes.reshape(len(R), -1)), used, solvable, _NEEDS)
