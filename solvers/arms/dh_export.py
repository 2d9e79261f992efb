"""Any serial arm as a Denavit-Hartenberg table, with Hayati's beta where two axes are nearly parallel."""

import numpy as np

from solvers.arms.dh import DH_FILE_SCALE, DH_KEYS, DhRow, dh_links
from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm, unit
from solvers.geometry.transforms import invert

_PARALLEL_COSINE = np.cos(np.radians(10))
_NOTHING = 1e-9


def is_parallel(link: Floats) -> bool:
    return bool(abs(link[2, 2]) > _PARALLEL_COSINE)


def _row_onto_z(link: Floats, *, is_last: bool) -> Floats:
    """The five values that carry z onto the z axis of `link`; a turn about it and a shift along it remain."""
    own_x, z, p = link[:3, 0], link[:3, 2], link[:3, 3]
    if is_parallel(link):  # their common normal may be kilometres away, so d is chosen instead
        d = p[2] if is_last else 0.0
        foot = (p + z * (d - p[2]) / z[2]) * [1, 1, 0]
        x = unit(foot if norm(foot) > _NOTHING else own_x * [1, 1, 0])
    else:
        x = unit(np.cross([0, 0, 1], z))
        d, foot = np.linalg.solve(np.column_stack([[0, 0, 1], x, z]), p)[0], p
    x = np.copysign(1.0, x @ own_x) * x
    y = np.cross([0, 0, 1], x)
    return np.array([np.arctan2(x[1], x[0]), d, foot @ x, np.arctan2(-z @ y, z[2]), np.arcsin(z @ x)])


def dh_values(robot: Robot) -> Floats:
    """(n + 2, 5) as in dh_links: a fixed row for the base, one for each joint, and a fixed row for the flange."""
    rows, rest = [], np.eye(4)
    for index, link in enumerate(robot.links):
        rows.append(_row_onto_z(rest @ link, is_last=index == robot.joint_count))
        if not index and np.abs(rows[0][1:]).max() < _NOTHING:
            rows[0][0] = 0.0  # the first joint's theta can take a turn of the base
        rest = invert(dh_links(rows[-1])) @ rest @ link
    return np.array([*rows, [np.arctan2(rest[1, 0], rest[0, 0]), rest[2, 3], 0, 0, 0]])


def dh_table(robot: Robot) -> list[DhRow]:
    """Rows from which robot_from_dh builds the same arm. Fixed rows that do nothing are left out."""
    joints: list[dict[str, object]] = [
        {"joint": "prismatic", "limits_mm": tuple(limits)} if slides else {"limits_deg": tuple(limits)}
        for slides, limits in zip(robot.prismatic, np.round(robot.limits.T * robot.file_scale, 9).T, strict=True)
    ]
    fixed: dict[str, object] = {"joint": "fixed"}
    return [
        DhRow.model_validate(joint | dict(zip(DH_KEYS, values, strict=True)))
        for joint, values in zip(
            [fixed, *joints, fixed], np.round(dh_values(robot) * DH_FILE_SCALE, 9) + 0, strict=True
        )
        if joint is not fixed or values.any()
    ]
