"""A camera's lens in OpenCV's convention: a pinhole with radial and tangential distortion, or a fisheye.

The camera looks along +z, with x to the right and y down; (0, 0) is the centre of the first pixel. As an
array, a pinhole is (..., 12), in the order of `LENS_KEYS`. Its radial factor is that of OpenCV's rational model,
(1 + k1 r² + k2 r⁴ + k3 r⁶) / (1 + k4 r² + k5 r⁴ + k6 r⁶). A fisheye is (..., 8), in the order of `FISHEYE_KEYS`.
The functions here take either.
"""

import re
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from solvers.arrays import Floats, norm
from solvers.cameras import fisheye, pinhole
from solvers.files.settings import Section, one_of, reject_key
from solvers.geometry.transforms import from_xyz_rpy

LENS_KEYS = ("fx_px", "fy_px", "cx_px", "cy_px", "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
FISHEYE_KEYS = ("fx_px", "fy_px", "cx_px", "cy_px", "k1", "k2", "k3", "k4")
FISHEYE, LENS_TERM = "fisheye", "lens"
LENS_MODELS = ("pinhole", "rational", FISHEYE)
# In a file: a list, or one text such as "lens" or "none".
CameraTerms = Annotated[
    tuple[Annotated[str, one_of("term", lambda: (LENS_TERM,))], ...],
    BeforeValidator(
        lambda value: re.findall(r"[^,+]+", value.removeprefix("none")) if isinstance(value, str) else value
    ),
]
# The two focal lengths share one error; each also has an independent one of this relative size.
ASPECT_SHARE = 0.15


class Lens(Section):
    """A camera's intrinsics: focal lengths, principal point and distortion."""

    model: Annotated[str, one_of("lens model", lambda: LENS_MODELS)] | None = Field(None, examples=["pinhole"])
    """OpenCV's "fisheye" model, with k1 to k4; by default a pinhole, which is "rational" if it has k4 to k6."""
    fx_px: PositiveFloat
    """The focal length along x."""
    fy_px: PositiveFloat
    """The focal length along y."""
    cx_px: float
    """The principal point's x."""
    cy_px: float
    """The principal point's y."""
    k1: float = 0.0
    """The first radial distortion coefficient, as in OpenCV."""
    k2: float = 0.0
    """The second radial coefficient."""
    p1: float = 0.0
    """The first tangential distortion coefficient."""
    p2: float = 0.0
    """The second tangential coefficient."""
    k3: float = 0.0
    """The third radial coefficient."""
    k4: float = 0.0
    """The first coefficient of the denominator in OpenCV's rational model, or a fisheye's fourth."""
    k5: float = 0.0
    """The second coefficient of the denominator."""
    k6: float = 0.0
    """The third coefficient of the denominator."""

    @model_validator(mode="after")
    def _terms_are_the_models(self) -> Self:
        for key in LENS_KEYS:
            if getattr(self, key) and key not in keys_of(self.lens):
                mend = f"Remove {key}, or remove model if the calibration is a pinhole's."
                reject_key(key, f"a fisheye has k1 to k4, and no {key}. {mend}")
        return self

    @property
    def lens(self) -> Floats:
        return np.array([getattr(self, key) for key in (FISHEYE_KEYS if self.model == FISHEYE else LENS_KEYS)])


def is_fisheye(lens: Floats) -> bool:
    """Whether a lens's array is of the fisheye model."""
    return bool(lens.shape[-1] == len(FISHEYE_KEYS))


def keys_of(lens: Floats) -> tuple[str, ...]:
    """The keys of a lens's terms, without k4 to k6 for a pinhole that has none."""
    if is_fisheye(lens):
        return FISHEYE_KEYS
    return LENS_KEYS if lens[9:].any() else LENS_KEYS[:9]


def table_of(lens: Floats) -> dict[str, Any]:
    """A lens as the keys of a `Lens`."""
    model = {"model": FISHEYE} if is_fisheye(lens) else {}
    return model | dict(zip(keys_of(lens), lens.tolist(), strict=False))


def rounded_table(lens: Floats) -> dict[str, Any]:
    """`table_of`, with the digits that matter. A rational lens needs more, since its terms nearly cancel."""
    digits = 10 if lens[9:].any() else 7
    return table_of(np.array([float(f"{value:.{digits}g}") for value in lens]))


def project(lens: Floats, p_camera: Floats) -> Floats:
    """Project points (..., 3) in the camera's frame to pixels (..., 2)."""
    return (fisheye.project if is_fisheye(lens) else pinhole.project)(lens, p_camera)


def pixel_per_point(lens: Floats, p_camera: Floats) -> Floats:
    """The Jacobian (..., 2, 3) of `project` with respect to the point."""
    return (fisheye.pixel_per_point if is_fisheye(lens) else pinhole.pixel_per_point)(lens, p_camera)


def pixel_per_lens(lens: Floats, p_camera: Floats) -> Floats:
    """The Jacobian (..., 2, terms) of `project` with respect to the intrinsics `lens` (terms,)."""
    return (fisheye.pixel_per_lens if is_fisheye(lens) else pinhole.pixel_per_lens)(lens, p_camera)


def rays_of(lens: Floats, pixels: Floats) -> Floats:
    """Unproject pixels to points (..., 3) at z = 1, by Newton's method; NaN where the distortion folds over."""
    return (fisheye.rays_of if is_fisheye(lens) else pinhole.rays_of)(lens, pixels)


def _corner_ray(lens: Floats) -> Floats:
    """The ray (3,) at z = 1 through the image's first corner. Where the model ends before that, it is a fisheye's
    widest ray, or a pinhole's at x = y = 1."""
    beyond = np.tan(fisheye.widest_angle(lens)) / np.sqrt(2) if is_fisheye(lens) else 1.0
    across = np.nan_to_num(rays_of(lens, np.zeros(2))[:2], nan=float(beyond))
    return np.append(np.maximum(np.abs(across), 0.05), 1.0)


def lens_errors(lens: Floats, focal_percent: float, centre_px: float, distortion_px: float) -> Floats:
    """The independent errors of the intrinsics as columns (terms, 9), each of one standard deviation.

    Each of k1, k2, p1, p2 and k3 moves the image by at most `distortion_px`: at its corner, unless the lens is
    rational. They stand in for k4, k5 and k6. A fisheye has four such terms, and zeros in its last column.
    """
    diagonal = np.linspace([0, 0, 1], _corner_ray(lens), 33)
    per_px = 1 / norm(pixel_per_lens(lens, diagonal)[..., 4:9].mT).max(0)
    per_px = np.pad(per_px, (0, 5 - len(per_px)))
    errors: Floats = np.eye(len(lens), 9) * [0, 0, centre_px, centre_px, *(distortion_px * per_px)]
    errors[:2, :2] = focal_percent / 100 * lens[:2, None] * [[1, ASPECT_SHARE], [1, -ASPECT_SHARE]]
    return errors


class CameraFacts(Lens):
    """A calibrated camera. Tolerances are standard deviations; the defaults suit an ordinary calibration.

    With `fit` = ("lens",), `solve` estimates the lens with the mounting.
    """

    fit: CameraTerms = ()
    focal_tolerance_percent: NonNegativeFloat = 0.2
    centre_tolerance_px: NonNegativeFloat = 2.0
    distortion_tolerance_px: NonNegativeFloat = 1.0

    @property
    def errors(self) -> Floats:
        """The columns (terms, 8) of `lens_errors` without a pinhole's k3, for which the other terms can stand in over
        most of an image."""
        sizes = self.focal_tolerance_percent, self.centre_tolerance_px, self.distortion_tolerance_px
        return lens_errors(self.lens, *sizes)[:, :8]


class FittedCamera(CameraFacts):
    """A camera whose lens was just fitted. Its errors are correlated, so they are given whole and not by tolerances."""

    error_columns: tuple[tuple[float, ...], ...]

    @property
    def errors(self) -> Floats:
        return np.array(self.error_columns).T


class SecondCameraFacts(CameraFacts):
    """The second camera of a stereo rig, with its extrinsics: its pose in the first one's frame."""

    xyz_mm: tuple[float, float, float]
    rpy_deg: tuple[float, float, float]
    position_tolerance_mm: NonNegativeFloat = 0.1
    angle_tolerance_deg: NonNegativeFloat = 0.03

    @model_validator(mode="after")
    def _is_not_fitted(self) -> Self:
        if self.fit:
            reject_key("fit", "a stereo rig's lenses cannot be fitted. Remove fit, and use `calibench intrinsics`.")
        return self

    @property
    def T_first_second(self) -> Floats:
        return from_xyz_rpy(self.xyz_mm, np.radians(self.rpy_deg))
