"""A camera's datasheet."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from sim.solids import SENSOR_COLOUR, Solid, block
from solvers.arrays import Bools, Floats
from solvers.cameras import fisheye
from solvers.cameras.lens import Lens, is_fisheye, project, rays_of
from solvers.geometry.transforms import from_xyz_rpy

Side = Annotated[int, Field(ge=64, le=8192)]
# A fisheye's polynomial may fold over outside its image circle, but not within a view of this half angle.
_LEAST_FISHEYE_RAD = np.radians(60)


class Camera(Lens):
    """The camera as it is believed to be; the true one differs by the errors."""

    width_px: Side
    """Of the image."""
    height_px: Side
    """Its height."""
    body_mm: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (40.0, 40.0, 60.0)
    """The housing along x, y and z, for collisions."""
    payload_kg: NonNegativeFloat = 0.5
    """Its mass, if it rides on the flange."""

    @model_validator(mode="after")
    def _lens_covers_the_image(self) -> Self:
        if not (0.3 < self.cx_px / self.width_px < 0.7 and 0.3 < self.cy_px / self.height_px < 0.7):
            raise ValueError("cx_px and cy_px should be near the middle of the image. Change them with its size.")
        has_a_circle = is_fisheye(self.lens) and fisheye.widest_angle(self.lens) > _LEAST_FISHEYE_RAD
        if not (has_a_circle or np.isfinite(self.corner_rays).all()):
            raise ValueError("the distortion folds over within the image. Check its terms, and fx_px and fy_px.")
        return self

    @property
    def size_px(self) -> Floats:
        return np.array([self.width_px, self.height_px], dtype=float)

    @property
    def corner_rays(self) -> Floats:
        """The rays (4, 3) through the image's corners, at z = 1 and in order round it; NaN beyond a fisheye's view."""
        return rays_of(self.lens, np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * self.size_px)

    def pixels(self, lens: Floats, p_camera: Floats, border_px: float = 0.0) -> Floats:
        """Project points to pixels (..., 2) through a true `lens`; NaN out of view, or within `border_px` of that."""
        widest = (self.corner_rays[:, :2] ** 2).sum(-1).max()  # beyond it the distortion's polynomial means nothing
        if np.isnan(widest):
            widest = np.tan(fisheye.widest_angle(self.lens)) ** 2
        is_ahead: Bools = (p_camera[..., 2] > 1.0) & ((p_camera[..., :2] ** 2).sum(-1) < widest * p_camera[..., 2] ** 2)
        pixels = project(lens, np.where(is_ahead[..., None], p_camera, [0, 0, 1.0]))
        is_seen = is_ahead & ((pixels > border_px) & (pixels < self.size_px - 1 - border_px)).all(-1)
        return np.where(is_seen[..., None], pixels, np.nan)

    def housing(self) -> Solid:
        """The camera's body, which lies behind the centre of projection."""
        x, y, z = self.body_mm
        return block("camera", np.array([-x / 2, -y / 2, -z - 1]), np.array([x / 2, y / 2, -1]), SENSOR_COLOUR)


class SecondCamera(Camera):
    """The other camera of the stereo rig."""

    xyz_mm: tuple[float, float, float]
    """Its place in the first camera's frame."""
    rpy_deg: tuple[float, float, float]
    """Its turns about that frame's fixed x, y and z."""

    @model_validator(mode="after")
    def _is_beside_the_first(self) -> Self:
        if np.hypot(*self.xyz_mm[:2]) < 1.0:
            raise ValueError("second_camera.xyz_mm should put the cameras side by side. Give it in mm.")
        return self

    @property
    def T_first_second(self) -> Floats:
        return from_xyz_rpy(self.xyz_mm, np.radians(self.rpy_deg))
