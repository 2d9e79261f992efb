"""What a cell's true cameras record of a board or a marker, at each fidelity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from scenes.truth import TrueCell
from sim.camera import Camera, SecondCamera
from sim.errors.imaging import WHITE, Exposure
from sim.errors.optics import TrueOptics
from sim.errors.registry import disturb
from sim.faces import Disc, TrueBoard
from sim.randomness import Draws
from sim.rays import cast
from sim.render import Eye
from solvers.arrays import Floats, norm
from solvers.cameras.lens import CameraFacts, SecondCameraFacts, lens_errors, project, rays_of, table_of
from solvers.geometry.transforms import apply_inverse

# The stages of error sources that act at each fidelity.
STAGES_OF_FIDELITY = {
    "images": {"optics", "print", "occlusion", "image"},
    "points": {"optics", "print", "occlusion", "pixels", "tag"},
    "poses": {"pose"},
}
# A corner or a marker this near the image's edge or a blot is not found.
BORDER_PX = 12.0
_DATASHEET_RIGS = 24

Face = TypeVar("Face", bound=TrueBoard | Disc)


def true_optics(true: TrueCell, cameras: tuple[Camera, ...]) -> TrueOptics:
    """The cameras as they really are, with the errors of their calibration."""
    return true.disturbed("optics", TrueOptics.as_stated(cameras, true.trials))


def _typical_errors(cameras: tuple[Camera, ...], errors: Mapping[str, float]) -> tuple[Floats, Floats]:
    """The RMS errors of many rigs of this kind, as a datasheet would state them: (3,) of a lens, (2,) of the pair."""
    optics = TrueOptics.as_stated(cameras, _DATASHEET_RIGS)
    stated, by_zhang = optics.lenses.copy(), {"zhang_noise_px": errors["zhang_noise_px"]}
    disturb("optics", optics, by_zhang, Draws(0, range(_DATASHEET_RIGS), "datasheet"))
    per_unit = norm(lens_errors(cameras[0].lens, 1.0, 1.0, 1.0))[:9]  # k4 to k6 have no errors of their own
    squares = (((optics.lenses - stated)[..., :9] / per_unit) ** 2).mean((0, 1))
    of_lens = np.sqrt([squares[:2].mean(), squares[2:4].mean(), squares[4:].mean()])
    of_pair = np.sqrt((optics.second.reshape(-1, 2, 3) ** 2).mean((0, 2))) * [1, 180 / np.pi]
    return (
        np.hypot(of_lens, [errors[name] for name in ("focal_length_percent", "principal_point_px", "distortion_px")]),
        np.hypot(of_pair, [errors.get(name, 0.0) for name in ("baseline_mm", "stereo_angle_deg")]),
    )


def camera_facts(cameras: tuple[Camera, ...], errors: Mapping[str, float]) -> list[CameraFacts]:
    """What a recording says of each camera: its calibration, and the tolerances of that."""
    of_lens, of_pair = ([float(f"{size:.2g}") for size in part] for part in _typical_errors(cameras, errors))
    facts: list[CameraFacts] = []
    for camera in cameras:
        keys = table_of(camera.lens)
        keys |= zip(("focal_tolerance_percent", "centre_tolerance_px", "distortion_tolerance_px"), of_lens, strict=True)
        if isinstance(camera, SecondCamera):
            keys |= zip(("position_tolerance_mm", "angle_tolerance_deg"), of_pair, strict=True)
            facts.append(SecondCameraFacts(**keys, xyz_mm=camera.xyz_mm, rpy_deg=camera.rpy_deg))
        else:
            facts.append(CameraFacts(**keys))
    return facts


def read_through(optics: TrueOptics, p_camera: Floats) -> Floats:
    """(trials, points, 3): where the first camera, as calibrated, places a small part of known size."""
    stated, true = optics.cameras[0].lens, optics.lenses[:, :1]
    depth_mm = p_camera[..., 2] * np.sqrt(stated[0] * stated[1] / (true[..., 0] * true[..., 1]))
    rays = rays_of(stated, project(true, p_camera))
    return np.where(np.isfinite(rays), rays * depth_mm[..., None], p_camera)


@dataclass(frozen=True)
class Shoot(Generic[Face]):
    """True cameras before a printed `face`, which the cell's fixtures can hide.

    T_base_camera is (trials, poses, cameras, 4, 4), and T_base_face is (trials, poses, 4, 4).
    """

    true: TrueCell
    optics: TrueOptics
    T_base_camera: Floats
    T_base_face: Floats
    face: Face

    @cached_property
    def _blots(self) -> Floats:
        """(trials, poses, cameras, 3): the middle and the radius of any blot, in pixels."""
        sizes = np.array([[*camera.size_px, camera.height_px] for camera in self.optics.cameras])
        blots: Floats = self.true.disturbed("occlusion", np.zeros((*self.T_base_camera.shape[:3], 3))) * sizes
        return blots

    def pixels(self, p_face: Floats) -> Floats:
        """The noisy pixels (trials, poses, cameras, k, 2) of the points (trials, poses, k, 3); NaN if not seen."""
        p_base = p_face @ self.T_base_face[..., :3, :3].mT + self.T_base_face[..., None, :3, 3]
        each = []
        for index, camera in enumerate(self.optics.cameras):
            T, blot = self.T_base_camera[:, :, index], self._blots[:, :, index, None]
            p_camera = (p_base - T[..., None, :3, 3]) @ T[..., :3, :3]
            pixels = camera.pixels(self.optics.lenses[:, None, None, index], p_camera, BORDER_PX)
            hits = cast(self.true.layout.static.fixtures, T, np.zeros(3), p_camera.reshape(-1, *p_camera.shape[2:]).mT)
            is_behind = apply_inverse(self.T_base_face, T[..., :3, 3])[..., 2:] >= 0
            is_blotted = (norm(pixels - blot[..., :2]) < blot[..., 2] + BORDER_PX) & (blot[..., 2] > 0)
            pixels[(hits.reach < 1).reshape(is_blotted.shape) | is_blotted | is_behind] = np.nan
            each.append(pixels)
        return self.true.disturbed("pixels", np.stack(each, axis=2))

    def images(self, index: int, poses: Sequence[int] | None = None) -> NDArray[np.uint8]:
        """Render one camera's images, as (trials, poses, height, width)."""
        camera, errors = self.optics.cameras[index], self.true.scene.errors
        poses = range(self.T_base_face.shape[1]) if poses is None else poses
        images = np.empty((self.true.trials, len(poses), camera.height_px, camera.width_px), np.uint8)
        y, x = np.ogrid[: camera.height_px, : camera.width_px]
        for trial, number in enumerate(self.true.draws.trials):
            eye = Eye.of(camera, self.optics.lenses[trial, index])
            own = self.face[trial : trial + 1] if isinstance(self.face, TrueBoard) else self.face
            for image, pose in zip(images[trial], poses, strict=True):
                places = self.T_base_camera[trial, pose, index], self.T_base_face[trial, pose]
                exposure = Exposure(WHITE * eye.reflectance(own, *places, self.true.layout.static.fixtures))
                blot = self._blots[trial, pose, index]
                if blot[2]:
                    exposure.grey[np.hypot(x - blot[0], y - blot[1]) < blot[2]] = 0.1 * WHITE
                disturb("image", exposure, errors, replace(self.true.draws, trials=[number]).part(f"{pose}/{index}"))
                image[:] = np.rint(exposure.grey.clip(0, WHITE))
        return images
