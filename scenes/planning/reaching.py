"""Joint values for views."""

from collections.abc import Sequence

import numpy as np

from scenes.planning.views import View
from scenes.rig import Rig
from solvers.arms.inverse import Reached, inverse_kinematics
from solvers.arrays import Floats
from solvers.geometry.transforms import transform

# Nearer than this to a singularity, small moves of the flange need large ones of the joints.
_LEAST_DEXTERITY = 0.02


def reach(rig: Rig, views: Sequence[View], T_base_target: Floats, seed: Floats) -> Reached:
    """T_base_target (..., 4, 4) and `seed` (..., n) broadcast against the views, which are the last batch axis."""
    T_flange_spot = rig.T_flange_mounted @ transform(t=[view.p_sensor for view in views])
    T_base_spot = T_base_target @ transform(
        [view.lean @ rig.R_target_upright for view in views], [view.p_target for view in views]
    )
    batch, n = np.broadcast_shapes(T_base_spot.shape[:-2], seed.shape[:-1]), rig.robot.joint_count
    tools, goals = (np.broadcast_to(T, (*batch, 4, 4)).reshape(-1, 4, 4) for T in (T_flange_spot, T_base_spot))
    reached = inverse_kinematics(rig.robot, tools, goals, np.broadcast_to(seed, (*batch, n)).reshape(-1, n))
    usable = reached.solved & (reached.dexterity > _LEAST_DEXTERITY)
    return Reached(reached.joints.reshape(*batch, n), usable.reshape(batch), reached.dexterity.reshape(batch))


def singularity(rig: Rig, joints: Floats) -> str | None:
    """An objection, whatever the view. Dexterity depends on the point steered, so this asks less than `reach`."""
    reached = inverse_kinematics(rig.robot, np.eye(4), rig.robot.flange(joints[None]), joints[None])
    return "too near a singularity" if reached.solved[0] and reached.dexterity[0] < _LEAST_DEXTERITY / 4 else None
