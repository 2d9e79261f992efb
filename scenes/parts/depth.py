"""A 3-D camera as a part of a cell."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from scenes.nominal.rig import Payload
from scenes.nominal.static import Station
from scenes.parts.base import Sensor
from scenes.planning.views import FACING_DOWN
from scenes.scene import setting
from scenes.sections import FreePlan, TargetTable
from scenes.truth import TrueCell
from sim.errors.depth import DepthReadings
from sim.solids import SENSOR_COLOUR, Solid, block
from solvers.arrays import Bools, Floats
from solvers.files.settings import Section
from solvers.geometry.transforms import transform

ViewAngle = Annotated[float, Field(ge=5, le=150)]


class DepthCameraTable(Section):
    """A 3-D camera. Its frame has z along the line of sight, and x along the image's width."""

    view_deg: tuple[ViewAngle, ViewAngle] = (60.0, 45.0)
    """The whole angle of its view, along x and y."""
    near_mm: PositiveFloat = 250.0
    """The least depth that it measures."""
    far_mm: PositiveFloat = 2000.0
    """The greatest."""
    body_mm: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (120.0, 40.0, 40.0)
    """The housing along x, y and z, for collisions."""
    payload_kg: NonNegativeFloat = 0.5
    """Its mass, or the ball's, on the flange."""


class DepthPlan(FreePlan):
    distance_mm: PositiveFloat = 500.0
    """From the camera to the ball, give or take a quarter."""


@dataclass(frozen=True)
class DepthCamera(Sensor):
    """A camera that gives points in space. When it is fixed, it looks up from the table at `target.position_mm`."""

    table: DepthCameraTable = setting("sensor")
    place: TargetTable = setting("target")
    plan: DepthPlan = setting("plan")

    noun = "3-D camera"
    tags = ("depth", "guides")

    @property
    def payload_kg(self) -> float:
        return self.table.payload_kg

    @property
    def half_view(self) -> Floats:
        """The slopes x / z and y / z (2,) at the edges of the view."""
        return np.tan(np.radians(self.table.view_deg) / 2)

    def _housing(self) -> Solid:
        x, y, z = self.table.body_mm
        return block("camera", np.array([-x / 2, -y / 2, -z - 1]), np.array([x / 2, y / 2, -1]), SENSOR_COLOUR)

    def payload(self) -> Payload:
        return Payload(self._housing(), R_station_upright=FACING_DOWN)

    def station(self) -> Station:
        table_depth_mm = self.place.stand_height_mm + self.plan.distance_mm
        return Station.on_a_post(self._housing(), table_depth_mm, transform(t=[0, 0, -self.plan.distance_mm]))

    def spot_in_view(self, random: np.random.Generator, share: float) -> Floats:
        across = random.uniform(-share, share, 2) * self.half_view
        point: Floats = np.r_[across, 1.0] * self.plan.distance_mm * (1 + random.uniform(-share, share) / 2.8)
        return point

    def sees(self, p_sensor: Floats, radius_mm: float) -> Bools:
        """Whether the whole of a ball about each point (..., 3) is in view and in range."""
        depth_mm = p_sensor[..., 2]
        room_mm = self.half_view * depth_mm[..., None] - radius_mm * np.hypot(1, self.half_view)
        is_in_range = (depth_mm - radius_mm > self.table.near_mm) & (depth_mm < self.table.far_mm)
        return np.asarray(is_in_range & (np.abs(p_sensor[..., :2]) < room_mm).all(-1))

    def readings(self, true: TrueCell, p_sensor: Floats) -> DepthReadings:
        """How the true camera, without its noise, reads these points ([trials,] points, 3) of its frame."""
        p_sensor = np.broadcast_to(p_sensor, (true.trials, *p_sensor.shape[-2:]))
        return true.disturbed("depth calibration", DepthReadings.of(p_sensor, self.half_view))

    def read_exactly(self, true: TrueCell, p_own: Floats) -> Floats:
        return self.readings(true, p_own).p_sensor
