"""The cell as drawn, while poses are being planned in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenes.furniture import Furniture
from scenes.planning.reaching import reach
from scenes.planning.views import View
from scenes.rig import Rig
from sim.bullet.world import World
from sim.errors.placement import Departures
from sim.profiler import trace
from sim.solids import Solid
from solvers.arms.inverse import Reached
from solvers.arrays import Floats
from solvers.geometry.transforms import apply
from solvers.handeye.linear import in_laser_plane

_LEAST_POINTS = 20
_LEAST_SHARE_SEEN = 0.7


@dataclass(frozen=True)
class Site:
    """All poses are solved from the joint values `home`, so that they share its elbow and wrist."""

    rig: Rig
    furniture: Furniture
    home: Floats
    world: World

    def reach(self, views: Sequence[View]) -> Reached:
        return reach(self.rig, views, self.furniture.T_base_target, self.home)

    def T_base_sensor(self, joints: Floats) -> Floats:
        return self.rig.robot.flange(joints) @ self.rig.T_flange_sensor

    def collision(self, joints: Floats, setting: int = 0) -> str | None:
        self.world.furnish(self.furniture.as_drawn(setting))
        return self.world.collision(joints, self.furniture.scene.plan.margin_mm)

    def points_on_target(self, joints: Floats, setting: int, *, alone: bool = False) -> Floats:
        """(k, 3) in the sensor's frame; with `alone`, as if nothing else were in the cell."""
        target, others = self.furniture.in_view(Departures.none(1), [setting])
        solids: list[Solid] = target if alone else [*target, *others]
        returns = trace(self.furniture.scene.sensor, solids, self.T_base_sensor(joints)[None, None])
        profile = returns.profiles(np.ones((1, 2)))
        is_on_target = np.isfinite(profile.z_mm) & (returns.solid < len(target))
        return in_laser_plane(np.stack([profile.x_mm, profile.z_mm], axis=-1)[is_on_target])

    def obstruction(self, joints: Floats, setting: int) -> str | None:
        """Why the sensor does not see the target well, if it does not."""
        unobstructed, seen = self.points_on_target(joints, setting, alone=True), self.points_on_target(joints, setting)
        if len(unobstructed) < _LEAST_POINTS:
            return f"the target returns fewer than {_LEAST_POINTS} points"
        if len(seen) < _LEAST_SHARE_SEEN * len(unobstructed):
            return "the target is hidden by a fixture"
        sensor, T_base_sensor = self.furniture.scene.sensor, self.T_base_sensor(joints)
        spots = apply(T_base_sensor, seen[:: max(len(seen) // 12, 1)])
        eyes = apply(T_base_sensor, np.array([[0, 0, sensor.window_z_mm], sensor.receiver_mm]))
        is_hidden = any(self.world.hidden(joints, eye, spots, by_arm_only=True).any() for eye in eyes)
        return "the target is hidden by the arm" if is_hidden else None
