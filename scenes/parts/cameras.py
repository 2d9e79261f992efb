"""A camera and a stereo rig as parts of a cell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from scenes.catalogue import CameraModel
from scenes.imaging import STAGES_OF_FIDELITY, read_through, true_optics
from scenes.nominal.rig import Payload
from scenes.nominal.static import Station
from scenes.parts.base import Sensor
from scenes.planning.views import FACING_DOWN, UP
from scenes.scene import setting
from scenes.sections import FreePlan, TargetTable
from scenes.truth import TrueCell
from sim.camera import Camera, SecondCamera
from sim.errors.registry import ErrorSource
from sim.solids import TARGET_COLOUR, rod
from sim.zhang import meeting_point
from solvers.arrays import Floats, unit
from solvers.files.settings import one_of
from solvers.fitting.parameters import FIXED_CAMERA
from solvers.geometry.transforms import invert, transform


class CameraTable(Camera):
    """The camera as it is believed to be; the true one differs by the errors."""

    model: CameraModel | None = Field(None, examples=["realsense-d435"])
    """Either "fisheye", with k1 to k4, or a camera from `calibench list`, which fills the image's size and the lens,
    and brings a board that suits its view."""


class CameraPlan(FreePlan):
    distance_mm: PositiveFloat = 450.0
    """From the camera to the board, give or take a quarter."""


class RigPlace(TargetTable):
    """The stereo rig looks up at this position, where its axes meet."""

    stand_height_mm: PositiveFloat = 80.0
    """From the table up to the cameras."""


@dataclass(frozen=True)
class ImagingSensor(Sensor):
    """One camera or two. The `fidelity` says how much of the imaging is simulated."""

    camera: Camera = setting("sensor")
    fidelity: Annotated[str, one_of("fidelity", lambda: STAGES_OF_FIDELITY)] = setting(
        "fidelity",
        default="points",
        description='Projected "points" with pixel noise, rendered "images" through the detector, or the board\'s '
        'noisy "poses".',
    )

    tags: ClassVar[tuple[str, ...]] = ("camera",)

    @property
    def cameras(self) -> tuple[Camera, ...]:
        return (self.camera,)

    @property
    def is_rendered(self) -> bool:
        return self.fidelity == "images"

    def idle_sources(self, sources: Mapping[str, ErrorSource]) -> dict[str, str]:
        idle = {
            name: f"fidelity={needed}"
            for needed, stages in STAGES_OF_FIDELITY.items()
            for name, source in sources.items()
            if source.stage in stages - STAGES_OF_FIDELITY[self.fidelity]
        }
        # A board's warp acts where its print does.
        return idle | ({"flatness_mm": idle["print_line_mm"]} if "print_line_mm" in idle else {})


@dataclass(frozen=True)
class CameraSensor(ImagingSensor):
    """One camera. When it is fixed, it looks up from the table at `target.position_mm`."""

    camera: CameraTable = setting("sensor")
    place: TargetTable = setting("target")
    plan: CameraPlan = setting("plan")

    noun = "camera"
    tags = ("camera", "guides")
    fixed_measurand = FIXED_CAMERA

    @property
    def payload_kg(self) -> float:
        return self.camera.payload_kg

    def payload(self) -> Payload:
        return Payload(self.camera.housing(), R_station_upright=FACING_DOWN)

    def station(self) -> Station:
        table_depth_mm = self.place.stand_height_mm + self.plan.distance_mm
        return Station.on_a_post(self.camera.housing(), table_depth_mm, transform(t=[0, 0, -self.plan.distance_mm]))

    def spot_in_view(self, random: np.random.Generator, share: float) -> Floats:
        """A random point about the plan's distance. Half of the view is left for the board's own size."""
        across = random.uniform(-share, share, 2) * self.camera.size_px / self.camera.lens[:2] / 4
        point: Floats = np.r_[across, 1.0] * self.plan.distance_mm * (1 + random.uniform(-share, share) / 2.8)
        return point

    def read_exactly(self, true: TrueCell, p_own: Floats) -> Floats:
        if self.fidelity == "poses":
            return np.broadcast_to(p_own, (true.trials, *p_own.shape[-2:]))
        return read_through(true_optics(true, self.cameras), p_own)


@dataclass(frozen=True)
class StereoRig(ImagingSensor):
    """Two cameras that look up alike from either side. Its frame is the first camera's."""

    fidelity: Annotated[str, one_of("fidelity", lambda: ("points", "images"))] = setting(
        "fidelity",
        default="points",
        description='Projected "points" with pixel noise, or rendered "images" through the detector.',
    )
    second: SecondCamera = setting("second_camera")
    place: RigPlace = setting("target")

    noun = "stereo rig"
    tags = ("camera", "stereo")

    @property
    def cameras(self) -> tuple[Camera, ...]:
        return self.camera, self.second

    @property
    def T_first_cameras(self) -> Floats:
        return np.array([np.eye(4), self.second.T_first_second])

    def station(self) -> Station:
        T = self.second.T_first_second
        z = unit(UP + T[:3, 2])
        x = unit(np.cross(T[:3, 3], z))
        T_station_first = invert(transform(np.column_stack([x, np.cross(z, x), z]), meeting_point(T)))
        T_station_cameras = T_station_first @ self.T_first_cameras
        table_depth_mm = float(self.place.stand_height_mm - T_station_cameras[:, 2, 3].min())
        housings = [
            replace(camera.housing().placed(T_station_camera), colour=TARGET_COLOUR)
            for camera, T_station_camera in zip(self.cameras, T_station_cameras, strict=True)
        ]
        heads = [housing.T_parent_solid[:3, 3] for housing in housings]
        posts = [rod("stand", np.r_[head[:2], -table_depth_mm], head, 8.0) for head in heads]
        return Station([housings], posts, table_depth_mm, T_station_first)
