"""Reading a recording's folder, and joining its tables."""

from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arms.agreement import are_few, factory_calibrated, in_frames_of
from solvers.arms.catalog import controller_of, coupling_of_tables, load_robot
from solvers.arms.inaccuracy import ArmPoses
from solvers.arms.robot import Robot
from solvers.arrays import Floats
from solvers.files.series import RecordingContents
from solvers.files.settings import Layer
from solvers.files.text import located
from solvers.messages import InputError
from solvers.recordings import measurements
from solvers.recordings.checks import checked
from solvers.recordings.manifest import MANIFEST_NAME, Manifest, read_manifest, unused_keys
from solvers.recordings.origin import Origin, PoseCells
from solvers.recordings.poses import read_joints, read_poses
from solvers.recordings.recording import BY_POSE, Cloud, Profiles, Recording, TrackerFacts
from solvers.recordings.rows import Joined, Rows, join
from solvers.recordings.streams import arm_at_frames, look_timed
from solvers.recordings.tasks import RECORDING_KINDS, SCAN


def _arm(
    manifest: Manifest, poses: Floats | None, origin: Origin, ids: list[str]
) -> tuple[ArmPoses, Origin, list[str]]:
    """The arm's motion, the updated origin, and warnings. Its frames are the poses', or else the controller's base.

    Joints that disagree with the poses at many ids are not used.
    """
    facts, cells = manifest.arm, origin.joints
    if cells is None:
        assert poses is not None
        return ArmPoses(poses, None, None, facts.accuracy_mm, facts.fit), origin, []
    joints = cells.joints
    if poses is None:
        has_base_link = cells.robot.ends.base.controller_link is not None
        robot = cells.robot.in_controller_frames(base=has_base_link, flange=False)
        return ArmPoses(robot.flange(joints[None]), joints[None], robot, facts.accuracy_mm, facts.fit), origin, []
    robot, differs = in_frames_of(poses[0], joints, cells.robot, facts.accuracy_mm)
    origin = replace(origin, joints=replace(cells, robot=robot), disagreeing=tuple(compress(ids, differs)))
    if not are_few(int(differs.sum()), len(differs)):
        return ArmPoses(poses, None, None, facts.accuracy_mm, facts.fit), origin, []
    remarks = []
    if manifest.mounting == "fixed" and robot.ends.base.link is None:
        remarks.append(
            "The poses are not in the robot's base frame; a user frame may have been active. The answer and every "
            "export, that for a URDF too, are in the frame of the poses."
        )
    calibrated = factory_calibrated(poses[0, ~differs], joints[~differs], robot)
    if calibrated is not None:
        robot, apart_mm = calibrated
        remarks.append(
            f"The poses are {apart_mm:.1f} mm RMS from the nominal arm's, as a factory-calibrated controller's are, "
            "and were taken as right. If yours is not one, check that no tool and no user frame were active."
        )
    return ArmPoses(poses, joints[None], robot, facts.accuracy_mm, facts.fit), origin, remarks


def _read_joints(manifest: Manifest, folder: Path, robot: Robot) -> Rows:
    """The joint values, with the usual coupling if none is stated, and a warning if no poses can show that wrong."""
    source = manifest.joints
    assert source is not None
    known = None if "coupling" in source.model_fields_set else controller_of(robot).coupling
    if not known:
        return read_joints(folder, source, robot)
    coupling = known if source.language else coupling_of_tables(robot)
    rows = read_joints(folder, source.model_copy(update={"coupling": coupling}), robot)
    warning = (
        f"{source.file} is taken as serial angles, but the controller of {robot.name} couples joint 3 to joint 2. "
        f"Set coupling = {known:g} under [joints] for its own readings, or 0 for serial angles."
    )
    return rows if coupling or manifest.poses else replace(rows, warnings=(*rows.warnings, warning))


def _origin(layer: Layer, read: dict[str, Rows], joined: Joined) -> Origin:
    poses, joints = {}, None
    for (name, table), rows in zip(read.items(), joined.rows, strict=True):
        if isinstance(table.cells, PoseCells):
            poses[name] = table.cells.pick(rows)
        elif table.cells is not None:
            joints = table.cells.pick(rows)
    units = {name: table.length_unit for name, table in read.items() if table.length_unit}
    return Origin(layer, poses, joints, units, uneven=joined.uneven)


def _read_measurements(manifest: Manifest, folder: Path, arm_tables: dict[str, Rows]) -> dict[str, Rows]:
    ids = {name for table in arm_tables.values() for name in table.ids or table.names or ()}
    contents = RecordingContents([located(folder, name) for name in manifest.file_names], ids)
    measured: dict[str, Rows] = {}
    if manifest.points is not None:
        measured["points"] = measurements.read_points(
            folder, manifest.points, RECORDING_KINDS[manifest.task].point_axes
        )
    if manifest.profiles is not None:
        measured["profiles"] = measurements.read_profiles(folder, manifest.profiles, contents)
    if manifest.cloud is not None:
        measured["clouds" if manifest.task == SCAN else "cloud"] = measurements.read_cloud(folder, manifest.cloud)
    if manifest.target_poses is not None:
        measured["target_poses"] = read_poses(folder, "target_poses", manifest.target_poses)
    if manifest.corners is not None:
        measured["corners"] = measurements.read_corners(folder, manifest.corners, manifest.target.board)
    if manifest.markers is not None:
        measured["markers"] = measurements.read_markers(folder, manifest.markers)
    for name, source, camera in [
        ("images", manifest.images, manifest.camera),
        ("second_images", manifest.second_images, manifest.second_camera),
    ]:
        if source is not None and camera is not None:
            measured[name] = measurements.read_image_files(folder, source, camera, contents)
    return measured


def _timing(
    manifest: Manifest, layer: Layer, arm_tables: dict[str, Rows], measured: dict[str, Rows]
) -> tuple[bool, list[str]]:
    """Whether the tables join by time: because they all say so, or with a warning, because their ids must be times."""
    names = [name.replace("clouds", "cloud") for name in arm_tables | measured]
    silent = [name for name in names if not getattr(manifest, name).timed]
    if silent == names:
        if any(layer.holds([name, "timed"]) for name in names) or not look_timed(arm_tables, measured):
            return False, []
        tables = " and ".join(f"[{name}]" for name in names)
        return True, [f"The first columns were taken as times. To confirm that, set timed = true under {tables}."]
    if silent:
        raise InputError(
            f"{layer.place([silent[0]])}: [{silent[0]}] is not timed, but another table is. Set timed = true under "
            "both if their first columns are times, or under neither."
        )
    if manifest.references or (manifest.cloud and manifest.task != SCAN):
        raise InputError(f"{layer.place([names[0], 'timed'])}: task {manifest.task} measures at rest. Remove timed.")
    return bool(measured), []


def read_recording(path: Path | str) -> Recording:
    """Read a recording from its files.

    Args:
        path: The recording's folder, or its recording.toml.

    Returns:
        A recording of one trial. Problems that do not stop the reading are in its `warnings`.

    Raises:
        InputError: A file cannot be used. The message names the file and the line.
    """
    path = Path(path)
    if path.is_dir():
        path = located(path, MANIFEST_NAME)
    elif not path.exists() and not path.suffix:
        raise InputError(f"{path}: no such folder. A recording is a folder that holds {MANIFEST_NAME}.")
    manifest, layer = read_manifest(path)
    folder = path.parent

    arm_tables: dict[str, Rows] = {}
    if manifest.poses is not None:
        arm_tables["poses"] = read_poses(folder, "poses", manifest.poses)
    if manifest.joints is not None and manifest.robot is not None:
        try:
            robot = load_robot(manifest.robot, folder, manifest.flange_link)
        except InputError as error:
            raise InputError(f"{path}, robot: {error}") from None
        arm_tables["joints"] = _read_joints(manifest, folder, robot)
    measured = _read_measurements(manifest, folder, arm_tables)
    is_timed, time_warnings = _timing(manifest, layer, arm_tables, measured)
    log = None
    if is_timed:
        arm_tables, log = arm_at_frames(arm_tables, measured, manifest.clock_offset_s)
    # The tracker method measures something else at each pose; elsewhere a pose needs a row in every table.
    whole, partial = (arm_tables, measured) if manifest.references else (arm_tables | measured, {})
    joined = join(list(whole.values()), list(partial.values()))
    read = arm_tables | measured
    ids, origin = joined.ids, _origin(layer, read, joined)
    unused = unused_keys(manifest, layer, origin.joints.robot if origin.joints else None)
    batch: dict[str, Any] = {}
    features = cloud = None
    for (name, table), rows in zip(read.items(), joined.rows, strict=True):
        if name == "cloud":
            if len(table.values) > 1 or 0 not in rows:
                raise InputError(f"{table.path}: should hold one id, that of the pose at which it was taken.")
            cloud = Cloud(ids[rows.index(0)], table.values)
            continue
        padded = np.concatenate([table.values, np.full_like(table.values[:1], np.nan)]) if partial else table.values
        batch[name] = padded[None, rows]
        features = features or (table.features and tuple(table.features[row] for row in rows))
    arm, origin, frame_warnings = _arm(manifest, batch.get("poses"), origin, ids)
    table_warnings = [text for table in read.values() for text in table.warnings]
    profiles = None
    if manifest.profiles is not None:
        profiles = Profiles(batch["profiles"][..., 0], batch["profiles"][..., 1], manifest.profiles.z_axis)
    return Recording(
        task=manifest.task,
        ids=tuple(ids),
        arm=arm,
        profiles=profiles,
        features=features or None,
        cloud=cloud,
        references=measurements.read_references(folder, manifest.references) if manifest.references else None,
        camera=manifest.camera,
        second_camera=manifest.second_camera,
        mounting=manifest.mounting,
        sensor=manifest.sensor,
        target=manifest.target,
        heights_mm=np.array([manifest.tracker.heights_mm]) if manifest.tracker.heights_mm else None,
        tracker=TrackerFacts(**manifest.tracker.model_dump(exclude={"heights_mm"}, exclude_unset=True)),
        known=manifest.known,
        drawing=manifest.drawing,
        warnings=(*unused, *(time_warnings if log else joined.remarks), *table_warnings, *frame_warnings),
        origin=origin,
        log=log,
        **{name: batch[name] for name in (*BY_POSE, "images", "second_images") if name in batch},
    )


def as_recording(given: Recording | Path | str) -> Recording:
    """A checked recording, from one in memory or from its folder."""
    return checked(given) if isinstance(given, Recording) else read_recording(given)
