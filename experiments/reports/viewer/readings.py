"""What a sensor measured at each pose of one trial: as points in its own frame, and as it reported them."""

from dataclasses import dataclass

import numpy as np

from experiments.reports.viewer.content import MOST_POINTS, Inset, packed, thinned
from solvers.arrays import Floats, is_whole
from solvers.fitting.linear import in_laser_plane
from solvers.geometry.transforms import apply
from solvers.recordings.recording import Recording

# A target's pose is drawn as dots along its x axis, and half as far along its y axis.
_AXES_MM = np.array([[x, 0, 0] for x in range(0, 70, 10)] + [[0, y, 0] for y in (10, 20, 30)], dtype=float)


@dataclass(frozen=True)
class Readings:
    """Points (poses, k, 3) in the sensor's frame, and any profile or pixels (poses, k, 2). NaN stands for none."""

    p_sensor: Floats
    reported: Floats | None = None
    inset: Inset | None = None

    def fields(self, row: int, T_view_sensor: Floats, share: float = 1.0) -> dict[str, str]:
        """The `points` and the `inset` of a `Pose`, for a view that has this `share` of a page's points."""
        most = int(share * MOST_POINTS / max(is_whole(self.p_sensor).any(1).sum(), 1))
        points = apply(T_view_sensor, thinned(self.p_sensor[row], most))
        inset = "" if self.reported is None else packed(thinned(self.reported[row], most))
        return {"points": packed(points), "inset": inset}


def _in_the_laser_plane(points_xz: Floats) -> Readings:
    seen = points_xz[is_whole(points_xz)]
    if not len(seen):
        return Readings(in_laser_plane(points_xz))
    low, high = seen.min(0) - 1, seen.max(0) + 1
    inset = Inset(title="Profile, in x and z", low=tuple(low), high=tuple(high), is_image=False)
    return Readings(in_laser_plane(points_xz), points_xz, inset)


def _in_the_image(recording: Recording, p_sensor: Floats, pixels: Floats, what: str) -> Readings:
    """A recording states no image size, so the frame is twice the principal point, or larger if the pixels need it."""
    assert recording.camera is not None
    high = np.vstack([2 * recording.camera.lens[2:4], pixels[is_whole(pixels)]]).max(0)
    inset = Inset(title=f"{what} in the image", low=(0, 0), high=tuple(high), is_image=True)
    return Readings(p_sensor, pixels, inset)


def _of_a_board(recording: Recording) -> Readings:
    """The corners that were found, where the board's pose in that image puts them."""
    from solvers.features.views import seen_boards  # OpenCV is slow to import

    assert recording.corners is not None
    corners, views, board = recording.corners[0], seen_boards(recording), recording.target.board
    p_board = np.pad(board.places(corners[..., :2]) * board.square_mm, ((0, 0), (0, 0), (0, 1)))
    p_sensor = apply(views.T_camera_anchor[0, :, None], p_board - views.p_board_anchor[0, :, None])
    p_sensor[~(is_whole(corners) & views.found[0, :, None])] = np.nan
    return _in_the_image(recording, p_sensor, corners[..., 2:], "Corners")


def _of_a_marker(recording: Recording) -> Readings:
    from solvers.features.views import marker_points  # OpenCV is slow to import

    assert recording.markers is not None
    marker = marker_points(recording)
    p_sensor = np.where(marker.found[0, :, None], marker.p_first[0], np.nan)[:, None]
    return _in_the_image(recording, p_sensor, recording.markers[0, :, :1], "Marker")


def readings_of(recording: Recording) -> Readings:
    """The readings of a recording without images. A tool that touches reads the origin of its own frame."""
    if recording.profiles is not None:
        return _in_the_laser_plane(np.stack([recording.profiles.x_mm[0], recording.profiles.z_mm[0]], axis=-1))
    if recording.cloud is not None:
        cloud = thinned(recording.cloud.points_mm[0], MOST_POINTS // 4)
        is_its_pose = np.array(recording.ids) == recording.cloud.id
        return Readings(np.where(is_its_pose[:, None, None], cloud, np.nan))
    if recording.points is not None:
        points = recording.points[0, :, None]
        return _in_the_laser_plane(points) if points.shape[-1] == 2 else Readings(points)
    if recording.target_poses is not None:
        return Readings(apply(recording.target_poses[0, :, None], _AXES_MM))
    if recording.corners is not None:
        return _of_a_board(recording)
    if recording.markers is not None:
        return _of_a_marker(recording)
    return Readings(np.zeros((len(recording.ids), 1, 3)))
