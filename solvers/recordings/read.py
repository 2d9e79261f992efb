"""A recording's folder, read and joined."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arms.catalog import load_robot
from solvers.arms.inaccuracy import ArmPoses
from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm
from solvers.core.problem import POSE_STEP_SCALE
from solvers.geometry.transforms import invert, step_between
from solvers.messages import InputError, listed
from solvers.recordings import tables
from solvers.recordings.manifest import MANIFEST_NAME, Manifest, read_manifest
from solvers.recordings.recording import Cloud, Profiles, Recording, TrackerFacts
from solvers.recordings.tables import Rows

_MOST_DISAGREEMENT_MM = 5.0


def _short_name(path: Path) -> str:
    return f"{path.parent.name}/{path.name}" if "{id}" in path.name else path.name


def _join(whole: Sequence[Rows], partial: Sequence[Rows]) -> tuple[list[str], list[list[int]], list[str]]:
    """The ids that all `whole` tables and one of any `partial` ones have, each table's row for each (-1 for
    none), and remarks on the ids left out."""
    every = [*whole, *partial]
    named = [table for table in every if table.ids is not None]
    lead = named[0] if named else every[0]
    lead_ids = lead.ids or [str(row + 1) for row in range(len(lead.values))]
    for table in every:
        if table.ids is None and len(table.values) != len(lead.values):
            raise InputError(
                f"{table.path} has {len(table.values)} poses and no id column, but {lead.path} has "
                f"{len(lead.values)}. Add ids, or make them match row for row."
            )
    row_of = [{name: row for row, name in enumerate(table.ids or lead_ids)} for table in every]
    required = [(_short_name(table.path), set(rows)) for table, rows in zip(whole, row_of, strict=False)]
    if partial:
        required.append((" and ".join(table.path.name for table in partial), set().union(*row_of[len(whole) :])))
    everywhere = list(dict.fromkeys(name for rows in row_of for name in rows))
    ids = [name for name in everywhere if all(name in present for _, present in required)]
    if not ids:
        found = "; ".join(f"{table.path.name} has {listed(table.ids or [], 3)}" for table in named)
        raise InputError(f"{lead.path.parent}: the tables share no id ({found}). Use the same ids in each.")
    remarks = [
        f"Left out, because {file} lacks them: id {listed(missing)}."
        for file, present in required
        if (missing := [name for name in everywhere if name not in present])
    ]
    return ids, [[rows.get(name, -1) for name in ids] for rows in row_of], remarks


def _arm(
    poses: Floats | None, joints: Floats | None, robot: Robot | None, accuracy_mm: float
) -> tuple[ArmPoses, list[str]]:
    """Where both are given, the robot is moved to the poses' base frame; joints that still disagree are not used."""
    if robot is None or joints is None:
        assert poses is not None
        return ArmPoses(poses, None, None, accuracy_mm), []
    modelled = robot.flange(joints)
    if poses is None:
        return ArmPoses(modelled, joints, robot, accuracy_mm), []
    for T_poses_robot in (np.eye(4), poses[0, 0] @ invert(modelled[0, 0])):
        apart_mm = norm(step_between(T_poses_robot @ modelled, poses) / POSE_STEP_SCALE).max()
        if apart_mm < _MOST_DISAGREEMENT_MM + 3 * accuracy_mm:
            links = np.concatenate([[T_poses_robot @ robot.links[0]], robot.links[1:]])
            return ArmPoses(poses, joints, replace(robot, links=links), accuracy_mm), []
    remark = (
        f"The joint values put the flange up to {apart_mm:.0f} mm from the poses, so they were not used. Check "
        "the robot, the angle unit, and whether the controller couples joint 3 to joint 2 (coupling under [joints])."
    )
    return ArmPoses(poses, None, None, accuracy_mm), [remark]


def _read_measurements(manifest: Manifest, folder: Path) -> dict[str, Rows]:
    measured: dict[str, Rows] = {}
    if manifest.points is not None:
        in_plane = manifest.task in ("laser-edge", "laser-point")
        measured["points"] = tables.read_points(folder, manifest.points, "xz" if in_plane else "xyz")
    if manifest.profiles is not None:
        measured["profiles"] = tables.read_scans(folder, "profiles", manifest.profiles, "xz")
    if manifest.cloud is not None:
        measured["cloud"] = tables.read_scans(folder, "cloud", manifest.cloud, "xyz")
    if manifest.target_poses is not None:
        measured["target_poses"] = tables.read_poses(folder, "target_poses", manifest.target_poses)
    if manifest.corners is not None:
        measured["corners"] = tables.read_corners(folder, manifest.corners, manifest.target.board)
    if manifest.markers is not None:
        measured["markers"] = tables.read_markers(folder, manifest.markers)
    for name, source, camera in [
        ("images", manifest.images, manifest.camera),
        ("second_images", manifest.second_images, manifest.second_camera),
    ]:
        if source is not None and camera is not None:
            measured[name] = tables.read_image_files(folder, source, camera)
    return measured


def read_recording(path: Path | str) -> Recording:
    """From a recording's folder or its recording.toml. Raises InputError for anything it cannot use."""
    path = Path(path)
    if path.is_dir():
        path /= MANIFEST_NAME
    elif not path.exists() and not path.suffix:
        raise InputError(f"{path}: no such folder. A recording is a folder that holds {MANIFEST_NAME}.")
    manifest, folder = read_manifest(path), path.parent

    of_arm: dict[str, Rows] = {}
    robot = None
    if manifest.poses is not None:
        of_arm["poses"] = tables.read_poses(folder, "poses", manifest.poses)
    if manifest.joints is not None and manifest.robot is not None:
        try:
            robot = load_robot(manifest.robot, folder, manifest.flange_link)
        except InputError as error:
            raise InputError(f"{path}, robot: {error}") from None
        of_arm["joints"] = tables.read_joints(folder, manifest.joints, robot)
    measured = _read_measurements(manifest, folder)
    # The tracker method measures something else at each pose; elsewhere a pose needs a row in every table.
    whole, partial = (of_arm, measured) if manifest.references else (of_arm | measured, {})
    ids, picks, remarks = _join(list(whole.values()), list(partial.values()))
    batch: dict[str, NDArray[Any]] = {}
    features = cloud = None
    for (name, table), rows in zip((of_arm | measured).items(), picks, strict=True):
        if name == "cloud":
            if len(table.values) > 1 or 0 not in rows:
                raise InputError(f"{table.path}: should hold one id, that of the pose at which it was taken.")
            cloud = Cloud(ids[rows.index(0)], table.values)
            continue
        padded = np.concatenate([table.values, np.full_like(table.values[:1], np.nan)]) if partial else table.values
        batch[name] = padded[None, rows]
        features = features or (table.features and tuple(table.features[row] for row in rows))
    arm, doubts = _arm(batch.get("poses"), batch.get("joints"), robot, manifest.arm.accuracy_mm)
    profiles = None
    if manifest.profiles is not None:
        profiles = Profiles(batch["profiles"][..., 0], batch["profiles"][..., 1], manifest.profiles.z_axis)
    return Recording(
        task=manifest.task,
        ids=tuple(ids),
        arm=replace(arm, fit=manifest.arm.fit),
        profiles=profiles,
        points=batch.get("points"),
        features=features or None,
        cloud=cloud,
        references=tables.read_references(folder, manifest.references) if manifest.references else None,
        images=batch.get("images"),
        second_images=batch.get("second_images"),
        corners=batch.get("corners"),
        markers=batch.get("markers"),
        target_poses=batch.get("target_poses"),
        camera=manifest.camera,
        second_camera=manifest.second_camera,
        mounting=manifest.mounting,
        target=manifest.target,
        heights_mm=np.array([manifest.tracker.heights_mm]) if manifest.tracker.heights_mm else None,
        tracker=TrackerFacts(**manifest.tracker.model_dump(exclude={"heights_mm"}, exclude_unset=True)),
        warnings=(*remarks, *doubts),
    )
