"""A recording's folder, read and joined."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from solvers.arms.catalog import load_robot
from solvers.arms.inaccuracy import ArmPoses
from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm
from solvers.core.problem import POSE_STEP_SCALE
from solvers.files.settings import Layer, read_layer, validate
from solvers.geometry.transforms import invert, step_between
from solvers.messages import InputError, listed
from solvers.methods.registry import TASKS
from solvers.recordings import tables
from solvers.recordings.manifest import MANIFEST_NAME, RECORDING_FORMAT, Manifest, TaskChoice
from solvers.recordings.recording import Cloud, Profiles, Recording, TrackerFacts
from solvers.recordings.tables import Rows

_MOST_DISAGREEMENT_MM = 5.0


def _join(of_arm: Sequence[Rows], measured: Sequence[Rows]) -> tuple[list[str], list[list[int]], list[str]]:
    """The ids that every table of the arm has and some measurement has, each table's row for each (-1 for
    none), and remarks on the ids left out."""
    every = [*of_arm, *measured]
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
    required = [(table.path.name, set(rows)) for table, rows in zip(of_arm, row_of, strict=False)]
    required.append((" and ".join(table.path.name for table in measured), set().union(*row_of[len(of_arm) :])))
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


def _read_manifest(path: Path) -> Manifest:
    layer = read_layer(path, RECORDING_FORMAT)
    if "task" in layer.data:  # an unknown task explains unknown keys, so it is reported first
        validate(TaskChoice, [Layer(layer.source, {"task": layer.data["task"]}, layer.text)])
    manifest = validate(Manifest, [layer])
    needs = [need.split("|") for need in TASKS[manifest.task].needs]
    for options in needs:
        if sum(reduce(getattr, key.split("."), manifest) is not None for key in options) != 1:
            table, _, name = options[0].partition(".")
            wanted = f"{name} under [{table}]" if name else " or ".join(f"a [{key}] table" for key in options)
            raise InputError(
                f"{path}: task {manifest.task} needs {wanted}{', but not both' if len(options) > 1 else ''}."
            )
    for table in ("profiles", "points", "cloud", "references"):
        if getattr(manifest, table) is not None and not any(table in options for options in needs):
            raise InputError(f"{layer.place([table])}: task {manifest.task} has no use for [{table}]. Check the task.")
    if manifest.poses is None and manifest.joints is None:
        raise InputError(f"{path}: needs a [poses] table, or [joints] and a robot. Add one.")
    if manifest.joints is not None and manifest.robot is None:
        raise InputError(f'{path}: [joints] needs a robot. Add robot = "NAME or FILE.urdf" above the first table.')
    return manifest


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
        "the robot, the angle unit, and whether the controller couples joint 3 to joint 2."
    )
    return ArmPoses(poses, None, None, accuracy_mm), [remark]


def read_recording(path: Path | str) -> Recording:
    """From a recording's folder or its recording.toml. Raises InputError for anything it cannot use."""
    path = Path(path)
    if path.is_dir():
        path /= MANIFEST_NAME
    elif not path.exists() and not path.suffix:
        raise InputError(f"{path}: no such folder. A recording is a folder that holds {MANIFEST_NAME}.")
    manifest, folder = _read_manifest(path), path.parent

    of_arm: dict[str, Rows] = {}
    measured: dict[str, Rows] = {}
    robot = None
    if manifest.poses is not None:
        of_arm["poses"] = tables.read_poses(folder, manifest.poses)
    if manifest.joints is not None and manifest.robot is not None:
        try:
            robot = load_robot(manifest.robot, folder, manifest.flange_link)
        except InputError as error:
            raise InputError(f"{path}, robot: {error}") from None
        of_arm["joints"] = tables.read_joints(folder, manifest.joints, robot)
    if manifest.points is not None:
        measured["points"] = tables.read_points(folder, manifest.points, "xyz" if manifest.references else "xz")
    if manifest.profiles is not None:
        measured["profiles"] = tables.read_scans(folder, "profiles", manifest.profiles, "xz")
    if manifest.cloud is not None:
        measured["cloud"] = tables.read_scans(folder, "cloud", manifest.cloud, "xyz")

    ids, picks, remarks = _join(list(of_arm.values()), list(measured.values()))
    batch: dict[str, Floats] = {}
    features = cloud = None
    for (name, table), rows in zip((of_arm | measured).items(), picks, strict=True):
        if name == "cloud":
            if len(table.values) > 1 or 0 not in rows:
                raise InputError(f"{table.path}: should hold one id, that of the pose at which it was taken.")
            cloud = Cloud(ids[rows.index(0)], table.values)
            continue
        batch[name] = np.concatenate([table.values, np.full_like(table.values[:1], np.nan)])[None, rows]
        features = features or (table.features and tuple(table.features[row] for row in rows))
    arm, doubts = _arm(batch.get("poses"), batch.get("joints"), robot, manifest.arm.accuracy_mm)
    profiles = None
    if manifest.profiles is not None:
        profiles = Profiles(batch["profiles"][..., 0], batch["profiles"][..., 1], manifest.profiles.z_axis)
    return Recording(
        task=manifest.task,
        ids=tuple(ids),
        arm=arm,
        profiles=profiles,
        points=batch.get("points"),
        features=features or None,
        cloud=cloud,
        references=tables.read_references(folder, manifest.references) if manifest.references else None,
        target=manifest.target,
        heights_mm=np.array([manifest.tracker.heights_mm]) if manifest.tracker.heights_mm else None,
        tracker=TrackerFacts(**manifest.tracker.model_dump(exclude={"heights_mm"}, exclude_unset=True)),
        warnings=(*remarks, *doubts),
    )
