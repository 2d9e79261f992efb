"""Keys of recording.toml that its task has no use for."""

from pathlib import Path

from solvers.arms.catalog import is_urdf_name
from solvers.arms.robot import Robot
from solvers.files.settings import Layer
from solvers.geometry.conventions import CONVENTIONS
from solvers.recordings.manifest import ArmFacts, Manifest, PoseSource, TableSource

# The tasks whose recordings are handed over with a robot but without joints, since the operator jogs.
_JOGGED = ("laser-point", "tcp-touch")


def _of_the_task(manifest: Manifest, robot: Robot | None) -> dict[str, bool]:
    """Whether each key that only some recordings need is used in this one. Several keys share a line."""
    task, known = manifest.task, manifest.known
    is_tracker, is_stereo = task == "laser-tracker", task == "tcp-stereo"
    has_pixels = any(table is not None for table in (manifest.images, manifest.corners, manifest.markers))
    has_corners = has_pixels and not is_stereo
    has_board = has_corners or manifest.target_poses is not None
    return {
        "mounting": has_board or task.startswith("laser"),
        "robot": robot is not None or task in _JOGGED,
        "flange_link": (robot is not None or task in _JOGGED) and is_urdf_name(manifest.robot or ""),
        "arm.fit": (robot is not None and not is_tracker) or manifest.arm.fit == ArmFacts().fit,
        "camera": has_pixels,
        "second_camera": has_pixels and is_stereo,
        "profiles.z_axis": not is_tracker,
        "target.radius_mm target.radius_tolerance_mm": task == "laser-sphere" or is_tracker,
        "target.right_angle target.right_angle_tolerance_deg": task == "laser-edge",
        "target.inner_corners target.square_mm target.code_window target.flatness_mm": has_corners,
        "target.scale_tolerance_mm_per_m": has_board,
        "tracker.across_mm tracker.along_mm": is_tracker or (task == "kinematics" and manifest.points is not None),
        "tracker.reflector_radius_mm tracker.height_tolerance_mm": is_tracker,
        "tracker.heights_mm": is_tracker and robot is not None and bool(robot.prismatic[-1]),
        "known.tolerance_mm": any(value is not None for value in (known.x_mm, known.y_mm, known.z_mm)),
    }


def _of_a_table(name: str, source: TableSource, robot: Robot | None) -> dict[str, bool]:
    """The same for the keys that say how a file is read."""
    has_lengths, has_angles, has_columns = name not in ("corners", "markers"), False, True
    if name == "joints" and robot is not None:
        has_lengths, has_angles = bool(robot.prismatic.any()), not robot.prismatic.all()
    elif isinstance(source, PoseSource):
        form = CONVENTIONS.get(source.convention or "")
        has_angles, has_columns = form is not None and not form.is_quaternion, source.convention is not None
    return {
        f"{name}.length_unit": has_lengths,
        f"{name}.angle_unit": has_angles,
        f"{name}.columns": has_columns,
        f"{name}.sheet": Path(source.file).suffix.lower().startswith(".xl"),
    }


def unused_keys(manifest: Manifest, layer: Layer, robot: Robot | None) -> list[str]:
    """A warning for each key that is given but changes nothing. `robot` is the arm whose joints were read."""
    uses = _of_the_task(manifest, robot)
    for name, source in manifest:
        if isinstance(source, TableSource):
            uses |= _of_a_table(name, source, robot)
    unused = [key for keys, is_used in uses.items() if not is_used for key in keys.split()]
    return [
        f"{layer.place(key.split('.'))}: {key} was ignored, since task {manifest.task} has no use for it with these "
        "tables. Remove it, or check the task."
        for key in unused
        if layer.holds(key.split("."))
    ]
