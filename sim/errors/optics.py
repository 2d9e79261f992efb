"""Errors of the cameras' calibration, and of the boards' print."""

from dataclasses import dataclass

import numpy as np

from sim.camera import Camera, SecondCamera
from sim.errors.registry import error_source
from sim.faces import TrueBoard
from sim.randomness import Draws
from sim.zhang import calibration_errors
from solvers.arrays import Floats, matvec
from solvers.cameras.lens import lens_errors
from solvers.geometry.transforms import retract


@dataclass(frozen=True)
class TrueOptics:
    """The true `lenses` (trials, cameras, terms), and the error (trials, 6) of any `second` camera's extrinsics."""

    cameras: tuple[Camera, ...]
    lenses: Floats
    second: Floats

    @classmethod
    def as_stated(cls, cameras: tuple[Camera, ...], trials: int) -> "TrueOptics":
        return cls(cameras, np.tile([camera.lens for camera in cameras], (trials, 1, 1)), np.zeros((trials, 6)))

    @property
    def T_first_camera(self) -> Floats:
        """Each camera's true pose (trials, cameras, 4, 4) in the first one's frame."""
        stated = [camera.T_first_second if isinstance(camera, SecondCamera) else np.eye(4) for camera in self.cameras]
        return retract(np.array(stated), self.second[:, None] * np.arange(len(stated))[:, None])

    def miscalibrate(self, draws: Draws, focal_percent: float = 0, centre_px: float = 0, corner_px: float = 0) -> None:
        errors = np.array([lens_errors(camera.lens, focal_percent, centre_px, corner_px) for camera in self.cameras])
        self.lenses[:] += matvec(errors, draws.normal(len(errors), 9))


@error_source("optics", default=0.1, most=5, part="camera")
def focal_length_percent(optics: TrueOptics, size: float, draws: Draws) -> None:
    """Each camera's focal length against its calibration."""
    optics.miscalibrate(draws, focal_percent=size)


@error_source("optics", default=1.0, most=30, part="camera")
def principal_point_px(optics: TrueOptics, size: float, draws: Draws) -> None:
    """Each camera's principal point against its calibration, along x and y."""
    optics.miscalibrate(draws, centre_px=size)


@error_source("optics", default=1.0, most=100, part="camera")
def distortion_px(optics: TrueOptics, size: float, draws: Draws) -> None:
    """Each distortion term against its calibration, as the shift of the image's corner."""
    optics.miscalibrate(draws, corner_px=size)


@error_source("optics", default=0.03, most=5, part="stereo")
def baseline_mm(optics: TrueOptics, size: float, draws: Draws) -> None:
    """The second camera's position against the rig's calibration, along each axis."""
    optics.second[:, :3] += size * draws.normal(3)


@error_source("optics", default=0.01, most=1, part="stereo")
def stereo_angle_deg(optics: TrueOptics, size: float, draws: Draws) -> None:
    """The second camera's orientation against the rig's calibration, about each axis."""
    optics.second[:, 3:] += np.radians(size) * draws.normal(3)


@error_source("optics", default=0, most=2, part="camera")
def zhang_noise_px(optics: TrueOptics, size: float, draws: Draws) -> None:
    """Corner noise in a simulated Zhang calibration of the cameras, whose errors add to the others."""
    for row, trial in enumerate(draws.trials):
        lenses, second = calibration_errors(optics.cameras, size, Draws(draws.seed, (trial,), draws.stream))
        optics.lenses[row] -= lenses
        optics.second[row] -= second


@error_source("print", default=0.5, most=50, part="board")
def print_scale_mm_per_m(board: TrueBoard, size: float, draws: Draws) -> None:
    """The scale of the board's print, along x and y, each on its own."""
    strain = size / 1000 * draws.normal(2, 1)
    board.columns_mm[:] *= 1 + strain[:, 0]
    board.rows_mm[:] *= 1 + strain[:, 1]


@error_source("print", default=0.01, most=0.5, part="board")
def print_line_mm(board: TrueBoard, size: float, draws: Draws) -> None:
    """The position of each line of the board's grid."""
    board.columns_mm[:] += size * draws.part("columns").normal(board.columns_mm.shape[1])
    board.rows_mm[:] += size * draws.part("rows").normal(board.rows_mm.shape[1])
