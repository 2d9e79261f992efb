"""A board or a tag before one camera: for hand-eye calibration (AX = XB), and for calibrating the arm itself."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scenes.imaging import BORDER_PX, Shoot, camera_facts, true_optics
from scenes.nominal.rig import Payload
from scenes.nominal.static import Station
from scenes.parts.base import CORNERS, Datum, Procedure, Target
from scenes.parts.cameras import CameraPlan, CameraSensor
from scenes.parts.jobs import Locate, Position
from scenes.planning.site import PlanningScene
from scenes.planning.views import FACING_DOWN, Infeasible, Poses, View, leaning
from scenes.scene import Recipe, setting
from scenes.sections import TargetTable
from scenes.truth import TrueCell
from sim.errors.imaging import MeasuredPoses
from sim.faces import TrueBoard
from sim.solids import TARGET_COLOUR, Solid, block
from solvers.arrays import Bools, Floats, Ints, dot, norm, unit
from solvers.cameras.board import TAGS, Board, BoardKeys, CornerCount, reject_impossible
from solvers.geometry.transforms import apply, apply_inverse, invert, spread_directions, transform
from solvers.recordings.recording import Recording, TargetFacts

_THICKNESS_MM, _STEEPEST_DEG = 8.0, 70.0
_LINE_POSES, _TWIST_DEG = 5, 90.0
# Of a ChArUco board, a plan keeps this many corners each way in view.
_CHARUCO_CORNERS = 6
# The noise of a kind's corners as a multiple of a chessboard's. docs/boards.md says how these were measured.
NOISE_RATIOS = {"chessboard": 1.0, "charuco": 1.0, **dict.fromkeys(TAGS, 1.3), "circles": 0.75}
# A marker is not read if its cells are narrower than this.
_LEAST_CELL_PX = 2.1


class BoardTable(BoardKeys, TargetTable):
    """A board or a tag; the position is its middle, or with a fixed camera, where it is shown."""

    inner_corners: tuple[CornerCount, CornerCount] = (9, 6)
    """The corners where four squares meet, or the circles, across and down."""
    square_mm: PositiveFloat = 25.0
    """The side of a square, or the circles' spacing."""

    @property
    def board(self) -> Board:
        return self.board_of(self.inner_corners, self.square_mm)

    @model_validator(mode="after")
    def _board_can_be_printed(self) -> Self:
        reject_impossible(self.board)
        return self


class BallPlan(CameraPlan):
    """The paper's moves: each of the last two joints alone, two straight lines, and a ball at one orientation."""

    poses: Annotated[int, Field(ge=0, le=1000)] = 94
    """On the surface of the ball."""
    radius_mm: NonNegativeFloat = 75.0
    """Of the ball."""
    distance_mm: PositiveFloat = 300.0
    """From the board to the camera at the ball's centre."""
    axis_poses: Annotated[int, Field(ge=0, le=100)] = 9
    """For each of the last two joints."""
    turn_deg: Annotated[float, Field(ge=0, le=60)] = 20.0
    """The last joint but one turns this far either way."""
    free_poses: Annotated[int, Field(ge=0, le=1000)] = 0
    """Further poses over the whole board, with tilt and spin; only ml uses them."""


@dataclass(frozen=True)
class Chessboard(Target):
    """A printed board of any kind. Its frame is at its first corner, with z into its face."""

    table: BoardTable = setting("target")

    tags = ("board", "plate")

    @property
    def board(self) -> Board:
        return self.table.board

    @property
    def idle_sources(self) -> dict[str, str]:
        return {} if self.board.kind in TAGS else {"tag_edge_px": "target.kind=apriltag"}

    @property
    def T_middle_target(self) -> Floats:
        return transform(FACING_DOWN) @ transform(t=-self.board.centre_mm)

    @property
    def datum(self) -> Datum:
        return Datum("frame", CORNERS * self.board.centre_mm)

    def _slab(self) -> Solid:
        centre, half = self.board.centre_mm, np.r_[self.board.half_size_mm, 0]
        return block("board", centre - half, centre + half + [0, 0, _THICKNESS_MM], TARGET_COLOUR)

    def payload(self) -> Payload:
        return Payload(self._slab(), T_placed_mounted=self.T_middle_target)

    def station(self) -> Station:
        return Station.on_a_post(self._slab(), self.table.stand_height_mm, self.T_middle_target)

    def aimed_at(self, T_board_camera: Floats) -> Floats:
        """(..., 2): the point at which the camera's axis meets the board, in squares."""
        origin, axis = T_board_camera[..., :3, 3], T_board_camera[..., :3, 2]
        middle_mm: Floats = origin[..., :2] - axis[..., :2] * origin[..., 2:] / np.maximum(axis[..., 2:], 0.05)
        return middle_mm / self.board.square_mm

    def outline(self, T_board_camera: Floats) -> Floats:
        """(4, 3): the outline, on the board, of all that must be in view."""
        board, middle = self.board, self.aimed_at(T_board_camera)
        if board.kind == "charuco":
            corners, margin = board.corners_round(middle, np.minimum(board.inner_corners, _CHARUCO_CORNERS)), 1.0
        else:
            corners = board.places(board.measured_corners(middle))
            margin = 0.3 if board.window else 0.75 * (1 + board.border)
        ends = np.array([corners.min(0) - margin, corners.max(0) + margin]) * board.square_mm
        return np.column_stack([ends[[0, 1, 1, 0], 0], ends[[0, 0, 1, 1], 1], np.zeros(4)])


def _all_round(grid: Bools) -> Bools:
    """Whether each block of 2 × 2 in a grid (..., rows, columns) is all true."""
    return grid[..., 1:, 1:] & grid[..., 1:, :-1] & grid[..., :-1, 1:] & grid[..., :-1, :-1]


@dataclass(frozen=True)
class ViewTheBoard(Procedure):
    """The camera sees the board from many sides."""

    sensor: CameraSensor
    target: Chessboard
    plan: CameraPlan = setting("plan")

    @property
    def values_per_pose(self) -> int:
        if self.sensor.is_rendered:
            return self.sensor.camera.width_px * self.sensor.camera.height_px
        corners = self.target.board.measured_corners(np.zeros(2))
        return 1 + 15 * len(corners) if self.sensor.fidelity == "points" else 1

    def sight(self, T_base_sensor: Floats, T_base_target: Floats) -> Floats:
        outline = self.target.outline(invert(T_base_target) @ T_base_sensor)
        return np.vstack([T_base_sensor[:3, 3], apply(T_base_target, outline[[0, 1, 2, 3, 0]])])

    def free_view(self, random: np.random.Generator, p_middle: Floats, feature: str = "") -> View:
        """A view of this point of the board, anywhere in the image and from any side."""
        p_camera = self.sensor.spot_in_view(random, self.plan.view_share)
        return self.mounting.view(p_middle, p_camera, leaning(random, self.plan.tilt_deg, self.plan.spin_deg), feature)

    def propose_views(self, site: PlanningScene, index: int, random: np.random.Generator) -> list[View]:
        return [self.free_view(random, np.zeros(3))]

    def obstruction(self, site: PlanningScene, joints: Floats, view: View) -> str | None:
        camera = self.sensor.camera
        T_base_camera, T_base_board = self.mounting.nominal_poses(site, joints)
        if T_base_board[:3, 2] @ T_base_camera[:3, 2] < np.cos(np.radians(_STEEPEST_DEG)):
            return "the board is seen too much from the side"
        outline = apply(T_base_board, self.target.outline(invert(T_base_board) @ T_base_camera))
        outline = np.vstack([outline, (outline + np.roll(outline, 1, axis=0)) / 2, outline.mean(0)])
        if np.isnan(camera.pixels(camera.lens, apply_inverse(T_base_camera, outline), BORDER_PX)).any():
            return "the board does not fit in the view"
        occluder = site.occluder(joints, T_base_camera[:3, 3], outline)
        return occluder and f"the board is hidden by the {occluder}"

    def size_advice(self) -> str | None:
        camera = self.sensor.camera
        size_mm = np.ptp(self.target.outline(transform(t=self.target.board.centre_mm)), axis=0)[:2]
        # A board that is turned and off the middle needs about a third more room than one square in the view.
        distance_mm = 4 / 3 * np.max(np.sort(size_mm) / np.sort(camera.size_px / camera.lens[:2]))
        if distance_mm <= self.plan.distance_mm:
            return None
        key = "marker_mm" if self.target.board.kind in TAGS else "square_mm"
        return (
            f"The board does not fit in the view from {self.plan.distance_mm:g} mm. Raise plan.distance_mm to "
            f"about {distance_mm:.0f}, lower target.{key}, or check the focal length under [sensor]."
        )

    def shoot(self, true: TrueCell, T_base_flange: Floats) -> Shoot[TrueBoard]:
        """The true camera before the true board, at each of the flange's poses."""
        poses = np.broadcast_arrays(*self.mounting.true_poses(true, T_base_flange))
        T_base_camera, T_base_board = (T.copy() for T in poses)
        face = true.disturbed("print", TrueBoard.nominal(self.target.board, true.placement.warp_mm))
        return Shoot(true, true_optics(true, self.sensor.cameras), T_base_camera[:, :, None], T_base_board, face)

    def _is_legible(self, T_board_camera: Floats, p_board: Floats) -> Bools:
        """(trials, poses, k): whether markers at these points (k, 3) are large enough in the image to be read."""
        board, sight = self.target.board, p_board - T_board_camera[..., None, :3, 3]
        cell_mm = board.marker_share * board.square_mm / board.marker_cells.shape[1]
        depth_mm = dot(sight, T_board_camera[..., None, :3, 2])
        narrowest_mm: Floats = cell_mm * sight[..., 2] / norm(sight)
        return self.sensor.camera.fx_px * narrowest_mm > _LEAST_CELL_PX * depth_mm

    def _is_between_markers(self, shoot: Shoot[TrueBoard], T_board_camera: Floats) -> Bools:
        """(trials, poses, corners): whether both markers beside each corner of a ChArUco board can be read."""
        board, views = self.target.board, T_board_camera.shape[:2]
        lines: Ints = np.indices((board.squares[1] + 1, board.squares[0] + 1))[::-1].reshape(2, -1).T - 1
        pixels = shoot.pixels(shoot.face.corners_mm(np.broadcast_to(lines, (*views, *lines.shape))))
        is_seen = np.isfinite(pixels[..., 0]).reshape(*views, -1, board.squares[0] + 1)
        is_seen &= self._is_legible(T_board_camera, lines @ np.eye(2, 3) * board.square_mm).reshape(is_seen.shape)
        return _all_round(_all_round(is_seen) | board.is_dark).reshape(*views, -1)

    def measure(self, true: TrueCell, recording: Recording, T_base_flange: Floats) -> Recording:
        board, errors = self.target.board, true.scene.errors
        noise = {"pixel_noise_px": NOISE_RATIOS[board.kind] * errors["pixel_noise_px"]}
        shoot = self.shoot(replace(true, scene=true.scene.model_copy(update={"errors": errors | noise})), T_base_flange)
        T_board_camera = invert(shoot.T_base_face) @ shoot.T_base_camera[:, :, 0]
        if self.sensor.fidelity == "poses":
            poses = true.disturbed("pose", MeasuredPoses(invert(T_board_camera), board.centre_mm))
            return replace(recording, target_poses=poses.T, target=TargetFacts(scale_tolerance_mm_per_m=0.0))
        facts = TargetFacts(
            **board.table(),
            scale_tolerance_mm_per_m=errors["print_scale_mm_per_m"],
            flatness_mm=errors["flatness_mm"],
        )
        recording = replace(recording, camera=camera_facts(self.sensor.cameras, errors)[0], target=facts)
        if self.sensor.is_rendered:
            return replace(recording, images=shoot.images(0))
        labels = board.measured_corners(self.target.aimed_at(T_board_camera))
        pixels = shoot.pixels(shoot.face.corners_mm(labels))[:, :, 0]
        if board.kind == "charuco":
            pixels[~self._is_between_markers(shoot, T_board_camera)] = np.nan
        else:  # a code needs most of its window, and anything else is found only whole
            pixels[np.isfinite(pixels[..., 0]).mean(-1) < (0.7 if board.window else 1.0)] = np.nan
        if board.kind in TAGS:
            pixels = true.disturbed("tag", pixels)
            pixels[~self._is_legible(T_board_camera, board.centre_mm[None])[..., 0]] = np.nan
        return replace(recording, corners=np.concatenate([labels, pixels], axis=-1))


@dataclass(frozen=True)
class MoveOverTheBoard(ViewTheBoard):
    """The moves by which Chen, Zhou, Liu, Sun and Zhang calibrate an arm, and then any free poses."""

    plan: BallPlan = setting("plan")

    count_key = "plan.free_poses"

    @property
    def open_poses(self) -> int:
        return self.plan.free_poses

    @property
    def feature_names(self) -> tuple[str, ...]:
        return ("turn", "x", "y", "centre", "sphere", "free")

    def view_at(self, site: PlanningScene, joints: Floats, feature: str) -> View:
        return View.at(joints, feature or "free")

    def propose_views(self, site: PlanningScene, index: int, random: np.random.Generator) -> list[View]:
        over = random.uniform(-0.6, 0.6, 2) * self.target.board.half_size_mm
        return [self.free_view(random, np.r_[over, 0], "free")]

    def _square_on(self, offset_mm: Floats, feature: str = "") -> View:
        return View(offset_mm, np.array([0, 0, self.plan.distance_mm]), np.eye(3), feature)

    def _reached(self, site: PlanningScene, views: list[View]) -> Poses:
        reached = site.reach(views)
        for view, joints, solved in zip(views, reached.joints, reached.solved, strict=True):
            reason = site.rejection(joints, view) if solved else "out of reach"
            if reason:
                where = f"{np.round(view.p_station).tolist()} mm from the ball's centre"
                raise Infeasible(f"{self.scene.name}: {where}: {reason}. Change plan.radius_mm or plan.distance_mm.")
        return Poses(reached.joints, views)

    def prescribed_views(self) -> list[View]:
        steps = np.linspace(-1, 1, _LINE_POSES)[:, None] * self.plan.radius_mm
        lines = [
            self._square_on(step, name) for name, axis in zip("xy", np.eye(2, 3), strict=True) for step in steps * axis
        ]
        ball = [self._square_on(self.plan.radius_mm * out, "sphere") for out in spread_directions(self.plan.poses)]
        return [*lines, self._square_on(np.zeros(3), "centre"), *ball]

    def own_moves(self, site: PlanningScene) -> Poses:
        square_on, limits = self._reached(site, self.prescribed_views()), site.rig.robot.limits
        centre, turns = 2 * _LINE_POSES, []
        for joint, span_deg in [(-1, _TWIST_DEG), (-2, self.plan.turn_deg)]:
            low, high = limits[joint]
            for angle in np.radians(span_deg) * np.linspace(-1, 1, self.plan.axis_poses):
                joints = square_on.joints[centre] + angle * np.eye(len(limits))[joint]
                if low <= joints[joint] <= high and not site.rejection(joints, View.at(joints)):
                    turns.append(Poses(joints[None], [replace(square_on.views[centre], feature="turn")]))
        return Poses.join([*turns, square_on])

    def region_poses(self, site: PlanningScene) -> list[Poses]:
        random, count = np.random.default_rng(1), self.scene.workpiece.samples
        inside = unit(random.normal(size=(count, 3))) * self.plan.radius_mm * np.cbrt(random.uniform(size=(count, 1)))
        return [self._reached(site, [self._square_on(point) for point in inside])]


RECIPES = [
    Recipe("camera-handeye", CameraSensor, Chessboard, ViewTheBoard, Locate),
    Recipe("kinematics", CameraSensor, Chessboard, MoveOverTheBoard, Position, mountings=("hand",)),
]
