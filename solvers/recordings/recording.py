"""Everything a solver may know. Simulated and real recordings are this one type."""

import re
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import combinations
from math import dist
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from solvers.arms.inaccuracy import ArmPoses
from solvers.arrays import Batch, Floats, Ints
from solvers.cameras.board import KEYS_OF_KIND, TAGS, Board, BoardKeys, CornerCount, reject_impossible
from solvers.cameras.lens import CameraFacts, SecondCameraFacts
from solvers.files.settings import Section, one_of, reject_key
from solvers.recordings.arm_log import ArmLog
from solvers.recordings.origin import Origin

BY_POSE = ("points", "clouds", "corners", "markers", "target_poses")
REFERENCE_NAMES = ("ball", "face1", "face2")
SENSOR_TERMS = ("scale", "shear")
# In a file or a flag: a list, or one text such as "scale+shear" or "none".
SensorTerms = Annotated[
    tuple[Annotated[str, one_of("term", lambda: SENSOR_TERMS)], ...],
    BeforeValidator(
        lambda value: re.findall(r"[^,+]+", value.removeprefix("none")) if isinstance(value, str) else value
    ),
]


MOST_SPHERES = 12
Centres = Annotated[tuple[tuple[float, float, float], ...], Field(min_length=2, max_length=MOST_SPHERES)]


def refuse_crowded_spheres(centres_mm: Centres, radius_mm: float) -> None:
    """Fail in a table's validator if two spheres are so near that their cuts cannot be told apart."""
    for (first, one), (second, other) in combinations(enumerate(centres_mm, 1), 2):
        if dist(one, other) < 4 * radius_mm:
            cause = f"spheres {first} and {second} are {dist(one, other):.3g} mm apart, and need {4 * radius_mm:g} mm"
            reject_key("centres_mm", f"{cause}, which is four radii. Check that centres_mm is in mm.")


class TargetFacts(BoardKeys):
    """The target's nominal or certified dimensions: the keys of `[target]`. Tolerances are standard deviations.

    Attributes:
        radius_mm: A sphere's radius.
        radius_tolerance_mm: The tolerance of the radius as the laser sees it. Coatings and the beam's width add to
            the certificate's tolerance.
        spheres: The number of spheres, if their centres are unknown.
        centres_mm: The certified centres of several spheres, in any frame and order.
        centre_tolerance_mm: The tolerance of each coordinate of those centres.
        right_angle: Whether two edges are perpendicular.
        right_angle_tolerance_deg: The tolerance of that right angle.
        kind: The kind of board: "chessboard", "charuco", "circles", "aruco" or "apriltag".
        inner_corners: A board's corners where four squares meet, or its circles, across and down. A tag has 2 × 2.
        square_mm: A square's side, or the distance between rows of circles. A tag's `marker_mm` is kept here.
        marker_mm: The side of a tag or of a ChArUco marker, or a circle's diameter.
        dictionary: The name of OpenCV's marker dictionary, such as "6x6_250".
        marker_id: The id of a single tag.
        legacy_pattern: Whether a ChArUco board has the layout of OpenCV before 4.6.
        asymmetric: Whether every other row of circles is indented.
        code_window: The squares, across and down, that identify a place on a coded board.
        scale_tolerance_mm_per_m: The tolerance of a board's printed size.
        flatness_mm: A board's RMS warp.
        point_mm: The point that a 3-D camera sees, in the base frame, or in the flange's if the camera is fixed.
        point_tolerance_mm: The tolerance of that point along each axis.
    """

    radius_mm: PositiveFloat | None = None
    radius_tolerance_mm: NonNegativeFloat = 0.02
    spheres: Annotated[int, Field(ge=1, le=MOST_SPHERES)] | None = None
    centres_mm: Centres | None = None
    centre_tolerance_mm: NonNegativeFloat = 0.01
    right_angle: bool = False
    right_angle_tolerance_deg: NonNegativeFloat = 0.03
    inner_corners: tuple[CornerCount, CornerCount] | None = None
    square_mm: PositiveFloat | None = None
    scale_tolerance_mm_per_m: NonNegativeFloat = 10.0
    flatness_mm: NonNegativeFloat = 0.1
    point_mm: tuple[float, float, float] | None = None
    point_tolerance_mm: NonNegativeFloat = 0.5

    @model_validator(mode="before")
    @classmethod
    def _a_tag_is_one_square(cls, data: Any) -> Any:
        if not isinstance(data, dict) or str(data.get("kind")).strip().lower() not in TAGS:
            return data
        sides = [data[key] for key in ("marker_mm", "square_mm") if data.get(key) is not None]
        if not sides or sides[0] != sides[-1]:
            reject_key("marker_mm", "a single tag has one size. Give the side of its dark square as marker_mm.")
        if data.get("inner_corners") not in (None, [2, 2], (2, 2)):
            reject_key("inner_corners", 'a single tag has [2, 2]. Remove the key, or set kind = "charuco".')
        return data | {"inner_corners": (2, 2), "square_mm": sides[0], "marker_mm": None}

    @model_validator(mode="after")
    def _board_can_be_printed(self) -> Self:
        for key, default in BoardKeys():
            kinds = [f'"{kind}"' for kind, keys in KEYS_OF_KIND.items() if key in keys]
            if kinds and key not in KEYS_OF_KIND[self.kind] and getattr(self, key) != default:
                reject_key(key, f'kind = "{self.kind}" has no {key}. Set kind = {" or ".join(kinds)}, or remove it.')
        if self.inner_corners is not None:
            reject_impossible(self.board_of(self.inner_corners, self.square_mm or np.inf))
        return self

    @model_validator(mode="after")
    def _spheres_agree(self) -> Self:
        if self.centres_mm is not None:
            if self.spheres not in (None, len(self.centres_mm)):
                reject_key("spheres", f"centres_mm has {len(self.centres_mm)} spheres, not {self.spheres}. Mend one.")
            refuse_crowded_spheres(self.centres_mm, self.radius_mm or 0.0)
        return self

    @property
    def sphere_count(self) -> int:
        return len(self.centres_mm) if self.centres_mm else self.spheres or 1

    @property
    def board(self) -> Board:
        if self.inner_corners is None or self.square_mm is None:
            raise ValueError("a board needs inner_corners and square_mm")
        return self.board_of(self.inner_corners, self.square_mm)


class SensorFacts(Section):
    """A profiler's or a 3-D camera's own errors: the keys of `[sensor]`. Tolerances are standard deviations.

    Attributes:
        fit: The profiler's errors to estimate with the mounting: "scale", of x and of z, and "shear". An error that
            is not fitted adds to the uncertainty.
        scale_tolerance_mm_per_m: The tolerance of each scale, about the origin of the profiles.
        shear_tolerance_mrad: The tolerance of the shear s, where x reads s·z too much.
        depth_scale_tolerance_mm_per_m: The tolerance of the scale of a 3-D camera's depth.
        depth_offset_tolerance_mm: The tolerance of a constant error in that depth.
    """

    fit: SensorTerms = ()
    scale_tolerance_mm_per_m: NonNegativeFloat = 5.0
    shear_tolerance_mrad: NonNegativeFloat = 5.0
    depth_scale_tolerance_mm_per_m: NonNegativeFloat = 10.0
    depth_offset_tolerance_mm: NonNegativeFloat = 5.0

    def sigma(self, *, fitted: bool) -> Floats:
        """The tolerances (3,) of x's scale, z's scale and the shear as pure numbers; 0 unless `fitted` applies."""
        tolerances = [self.scale_tolerance_mm_per_m, self.scale_tolerance_mm_per_m, self.shear_tolerance_mrad]
        is_fitted = np.isin(["scale", "scale", "shear"], self.fit)
        return np.where(is_fitted == fitted, tolerances, 0.0) / 1000


class TrackerFacts(Section):
    """The laser tracker's noise at zero distance, its reflector, and the tolerance of heights measured by hand."""

    across_mm: NonNegativeFloat = 0.0075
    along_mm: NonNegativeFloat = 0.005
    reflector_radius_mm: NonNegativeFloat | None = None
    height_tolerance_mm: NonNegativeFloat = 0.05


class Known(Section):
    """Independently measured coordinates of the measurand's origin. They only fix unobservable directions."""

    x_mm: float | None = None
    y_mm: float | None = None
    z_mm: float | None = None
    tolerance_mm: NonNegativeFloat = 0.1


class Drawing(Section):
    """The measurand's nominal pose. A result is compared with it, and no fit uses it."""

    xyz_mm: tuple[float, float, float]
    rpy_deg: tuple[float, float, float] | None = None


def in_controller_frames(arm: ArmPoses) -> ArmPoses:
    """The same motion, as the poses of the controller's zero tool in its base, as far as those are known."""
    if arm.robot is None:
        return arm
    T_base_flange = arm.robot.ends.to_controller(arm.T_base_flange)
    return replace(arm, T_base_flange=T_base_flange, robot=arm.robot.in_controller_frames())


@dataclass(frozen=True)
class Profiles(Batch):
    """A laser profiler's points, in scan order in its x-z plane.

    Attributes:
        x_mm: (trials, poses, points), along the laser line; NaN at a pose without a profile.
        z_mm: (trials, poses, points), the range coordinate; NaN where nothing returned.
        z_axis: whether z points "towards" or "away" from the sensor, if known.
    """

    x_mm: Floats
    z_mm: Floats
    z_axis: str | None = None


@dataclass(frozen=True)
class Cloud(Batch):
    """A 3-D sensor's points (trials, points, 3), in its frame, taken at the pose `id`."""

    id: str
    points_mm: Floats


@dataclass(frozen=True)
class References(Batch):
    """A tracker's points (trials, k, 3) on the artefact, each with the name of the feature that it lies on."""

    names: tuple[str, ...]
    points_mm: Floats


@dataclass(frozen=True)
class Recording(Batch):
    """The measurements of one calibration, and the facts that a solver may know.

    Arrays lead with (trials, poses), which the shapes below leave out, and are NaN where nothing was measured. A real
    recording has one trial. Lengths are in mm and angles in radians.

    Attributes:
        task: The kind of calibration, such as "laser-sphere" or "camera-handeye".
        ids: Each pose's name.
        arm: The flange poses, and any joint values, that the controller reported.
        profiles: A profiler's points at each pose.
        points: Edge points (2,) in x and z, or points (3,) from a tracker, a stereo rig or a 3-D camera.
        clouds: A 3-D sensor's points (k, 3) at each pose of a scan.
        features: For each pose, the name of the edge, plane or sphere that it measures.
        cloud: A 3-D sensor's points at a single pose, for the tracker method.
        references: The points that the tracker method probes on the ball and the cube.
        heights_mm: The tracker method's two heights, measured by hand. The whole shape is (trials, 2).
        images: Grey images (height, width) from the first camera.
        second_images: Grey images from a stereo rig's second camera.
        corners: A board's corners (k, 4), each as its column, its row, and its pixel's u and v.
        markers: A marker's pixel in each camera of a stereo rig, as (2, 2).
        target_poses: The board's pose in the camera's frame, `T_sensor_target` (4, 4).
        camera: The camera's intrinsics and their tolerances.
        second_camera: The second camera's intrinsics, and its pose in the first camera's frame.
        mounting: "hand" if the sensor is on the flange (eye-in-hand), "fixed" if the target is (eye-to-hand).
        target: The target's dimensions.
        sensor: The tolerances of a profiler's or a 3-D camera's own errors, and which of them to fit.
        tracker: A laser tracker's noise and its reflector's radius.
        known: Coordinates of the answer that were measured independently, for directions that are unobservable.
        drawing: The nominal answer, with which the result is compared.
        warnings: The warnings from reading the files, which a result passes on.
        origin: How the files were read, so that a message can name a line.
        log: The arm's whole motion, in a timed recording. The ids are then the measurements' times in seconds.
    """

    task: str
    ids: tuple[str, ...]
    arm: ArmPoses
    _: KW_ONLY
    profiles: Profiles | None = None
    points: Floats | None = None
    clouds: Floats | None = None
    features: tuple[str, ...] | None = None
    cloud: Cloud | None = None
    references: References | None = None
    heights_mm: Floats | None = None
    images: NDArray[np.uint8] | None = None
    second_images: NDArray[np.uint8] | None = None
    corners: Floats | None = None
    markers: Floats | None = None
    target_poses: Floats | None = None
    camera: CameraFacts | None = None
    second_camera: SecondCameraFacts | None = None
    mounting: str = "hand"
    target: TargetFacts = field(default_factory=TargetFacts)
    sensor: SensorFacts = field(default_factory=SensorFacts)
    tracker: TrackerFacts = field(default_factory=TrackerFacts)
    known: Known = field(default_factory=Known)
    drawing: Drawing | None = None
    warnings: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin)
    log: ArmLog | None = None

    def __repr__(self) -> str:
        trials = f", {self.trials} trials" if self.trials > 1 else ""
        return f"<Recording: {self.task}, {len(self.ids)} poses{trials}>"

    @property
    def trials(self) -> int:
        """The number of trials in the batch, which is 1 for a real recording."""
        return len(self.arm.T_base_flange)

    def with_measurements(self, rows: Ints) -> Self:
        """The recording with each pose given the measurements of the pose in `rows`, or none for -1. Not for images."""

        def picked(table: Floats) -> Floats:
            return np.concatenate([table, np.full_like(table[:, :1], np.nan)], axis=1)[:, rows]

        present = [name for name in BY_POSE if getattr(self, name) is not None]
        tables: dict[str, Any] = {name: picked(getattr(self, name)) for name in present}
        profiles = self.profiles
        if profiles is not None:
            tables["profiles"] = replace(profiles, x_mm=picked(profiles.x_mm), z_mm=picked(profiles.z_mm))
        return replace(self, **tables)

    def at_poses(self, rows: Ints) -> Self:
        """The recording of the poses in `rows` alone."""
        joints = None if self.arm.joints is None else self.arm.joints[:, rows]
        return replace(
            self.with_measurements(rows),
            ids=tuple(self.ids[row] for row in rows),
            arm=replace(self.arm, T_base_flange=self.arm.T_base_flange[:, rows], joints=joints),
            features=self.features and tuple(self.features[row] for row in rows),
            origin=self.origin.pick(rows.tolist()),
            images=None if self.images is None else self.images[:, rows],
            second_images=None if self.second_images is None else self.second_images[:, rows],
        )

    @property
    def measurements(self) -> list[Floats]:
        """The arrays that have an entry for each pose, except images."""
        tables = [getattr(self, name) for name in BY_POSE] + [self.profiles and self.profiles.z_mm]
        return [table for table in tables if table is not None]

    def labels(self, kind: str) -> tuple[str, ...]:
        """Each pose's feature as a name such as edge_a, or just `kind` if there is only one."""
        if self.features is None:
            return (kind,) * len(self.ids)
        return tuple(name if name.startswith(kind) else f"{kind}_{name}" for name in self.features)
