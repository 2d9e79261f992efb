"""What a recording says of its cameras."""

import numpy as np
from pydantic import NonNegativeFloat

from solvers.arrays import Floats
from solvers.cameras.lens import Lens, lens_errors
from solvers.geometry.transforms import from_xyz_rpy


class CameraFacts(Lens):
    """A calibrated camera. Tolerances are standard deviations; the defaults suit an ordinary calibration."""

    focal_tolerance_percent: NonNegativeFloat = 0.2
    centre_tolerance_px: NonNegativeFloat = 2.0
    distortion_tolerance_px: NonNegativeFloat = 1.0

    @property
    def errors(self) -> Floats:
        """(12, 8) as lens_errors, without k3: over most of an image the other terms can stand in for it."""
        sizes = self.focal_tolerance_percent, self.centre_tolerance_px, self.distortion_tolerance_px
        return lens_errors(self.lens, *sizes)[:, :8]


class SecondCameraFacts(CameraFacts):
    """The other camera of a stereo rig, and its pose in the first one's frame."""

    xyz_mm: tuple[float, float, float]
    rpy_deg: tuple[float, float, float]
    position_tolerance_mm: NonNegativeFloat = 0.1
    angle_tolerance_deg: NonNegativeFloat = 0.03

    @property
    def T_first_second(self) -> Floats:
        return from_xyz_rpy(self.xyz_mm, np.radians(self.rpy_deg))
