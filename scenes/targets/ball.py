"""A ball on a post, whose centre a 3-D camera measures from many poses."""

from dataclasses import dataclass, replace
from math import hypot
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from scenes.nominal.rig import Payload
from scenes.nominal.static import Station
from scenes.parts.base import CORNERS, Datum, Procedure, Target
from scenes.parts.depth import DepthCamera, DepthPlan
from scenes.parts.jobs import Locate
from scenes.planning.site import PlanningScene
from scenes.planning.views import FACING_DOWN, UP, View, leaning
from scenes.scene import Recipe, setting
from scenes.sections import TargetTable, rounded
from scenes.truth import TrueCell
from sim.solids import TARGET_COLOUR, Solid, ball, rod
from solvers.arrays import Floats
from solvers.geometry.transforms import apply, apply_inverse, frame_with_z, transform
from solvers.methods.camera.points import LENS_SHARE
from solvers.recordings.recording import Recording, SensorFacts


class BallTable(TargetTable):
    """A ball on a post; the position is its centre, or with a fixed camera, where it is shown."""

    kind: Literal["ball"]
    """A 3-D camera measures it, in place of a camera and a board."""
    radius_mm: PositiveFloat = 20.0
    """For collisions and the view."""


@dataclass(frozen=True)
class Ball(Target):
    """A ball, or any marker of which a 3-D camera gives one point. Its frame has z away from the post."""

    table: BallTable = setting("target")

    @property
    def datum(self) -> Datum:
        return Datum("point", np.zeros((1, 3)))

    def _ball(self) -> Solid:
        return ball("ball", np.zeros(3), self.table.radius_mm, TARGET_COLOUR)

    def _post(self, name: str) -> Solid:
        return rod(name, -self.table.stand_height_mm * UP, np.zeros(3), self.table.radius_mm / 4)

    def station(self) -> Station:
        return Station([[self._ball()]], [self._post("stand")], self.table.stand_height_mm)

    def payload(self) -> Payload:
        return Payload(self._post("ball"), R_station_upright=FACING_DOWN, held=[[self._ball()]])


@dataclass(frozen=True)
class ViewTheBall(Procedure):
    """The 3-D camera sees the ball all over its view, and from many sides."""

    sensor: DepthCamera
    target: Ball
    plan: DepthPlan = setting("plan")

    def _outline(self, eye: Floats, centre: Floats) -> Floats:
        """The corners (4, 3) of a square just before the ball, where the ball does not hide them from the `eye`."""
        return apply(transform(frame_with_z(eye - centre), centre), self.target.table.radius_mm * (CORNERS + 1.1 * UP))

    def sight(self, T_base_sensor: Floats, T_base_target: Floats) -> Floats:
        eye = T_base_sensor[:3, 3]
        return np.vstack([eye, self._outline(eye, T_base_target[:3, 3])[[0, 1, 2, 3, 0]]])

    def propose_views(self, site: PlanningScene, index: int, random: np.random.Generator) -> list[View]:
        p_sensor = self.sensor.spot_in_view(random, self.plan.view_share)
        return [self.mounting.view(np.zeros(3), p_sensor, leaning(random, self.plan.tilt_deg, self.plan.spin_deg))]

    def obstruction(self, site: PlanningScene, joints: Floats, view: View) -> str | None:
        T_base_sensor, T_base_ball = self.mounting.nominal_poses(site, joints)
        eye, centre, radius_mm = T_base_sensor[:3, 3], T_base_ball[:3, 3], self.target.table.radius_mm
        if not self.sensor.sees(apply_inverse(T_base_sensor, centre), radius_mm):
            return "the ball is out of the camera's view or range"
        outline = self._outline(eye, centre)
        occluder = site.occluder(joints, eye, np.vstack([outline, outline.mean(0)]))
        return occluder and f"the ball is hidden by the {occluder}"

    def size_advice(self) -> str | None:
        if self.sensor.sees(self.plan.distance_mm * UP, self.target.table.radius_mm):
            return None
        return (
            f"The camera does not see the whole ball from {self.plan.distance_mm:g} mm. Put plan.distance_mm between "
            "sensor.near_mm and sensor.far_mm, or lower target.radius_mm."
        )

    def measure(self, true: TrueCell, recording: Recording, T_base_flange: Floats) -> Recording:
        T_base_sensor, T_base_ball = self.mounting.true_poses(true, T_base_flange)
        centres = apply_inverse(T_base_sensor, T_base_ball[..., :3, 3])
        points = true.disturbed("depth", self.sensor.readings(true, centres)).p_sensor
        points[~self.sensor.sees(centres, self.target.table.radius_mm)] = np.nan
        return replace(recording, points=points, sensor=self._tolerances(true.scene.errors))

    def _tolerances(self, errors: dict[str, float]) -> SensorFacts:
        """What a datasheet would say: one scale for all that grows with the depth, at the plan's distance."""
        growing = hypot(errors["depth_disparity_mm"], errors["depth_warp_mm"]) * self.plan.distance_mm / 1000
        scale = max(hypot(errors["depth_scale_mm_per_m"], growing), errors["depth_lens_mrad"] / LENS_SHARE)
        return SensorFacts(
            depth_scale_tolerance_mm_per_m=rounded(scale), depth_offset_tolerance_mm=errors["depth_offset_mm"]
        )


RECIPES = [Recipe("camera-handeye", DepthCamera, Ball, ViewTheBall, Locate, target_kind="ball")]
