"""Hypotheses that a recording was misread: a table's units, convention or direction, an axis, or the mounting."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from json import dumps
from typing import Any

import numpy as np

from solvers.arms.agreement import are_few, disagreement
from solvers.arms.controllers import can_be_coupled
from solvers.arrays import Floats, norm
from solvers.diagnosis.hypotheses import Hypothesis
from solvers.diagnosis.mistakes import Change, line_to_change
from solvers.diagnosis.pairing import slip_change, slipped_rows
from solvers.fitting.shah import closed_form
from solvers.geometry.conventions import CONVENTIONS, MM_PER_UNIT
from solvers.geometry.transforms import invert
from solvers.recordings.origin import JointCells, Origin, PoseCells
from solvers.recordings.recording import Recording
from solvers.recordings.tasks import PROFILER_TASKS

Changes = tuple[Change, ...]
REVERSED_AXIS, EXCHANGED = "reversed-axis", "exchanged"
_WORDS = {"m": "metres", "mm": "millimetres", "um": "micrometres", "in": "inches", "rad": "radians", "deg": "degrees"}
# One convention of each form.
_ANGLES, _QUATERNIONS = ("fanuc", "kuka", "staubli", "kawasaki", "ur"), ("abb", "ros")
_LEAST_MM, _SMALL_MM, _MOST_MM = 5.0, 150.0, 30_000.0
_MOST_RADIANS = 4 * np.pi


def _length_units(size_mm: float, unit: str) -> list[str]:
    """The other units that would give a table of this size a likely one."""
    if size_mm > _MOST_MM:
        return ["mm" if unit == "m" else "um"]
    if size_mm < _LEAST_MM:
        return ["m"]
    return ["in"] if size_mm < _SMALL_MM and unit == "mm" else []


def _angle_units(angles: Floats, unit: str) -> list[str]:
    """The stated unit, and then the other if the angles could be in it."""
    if unit == "rad":
        return ["rad", "deg"]
    return [unit, "rad"] if np.abs(angles).max() < _MOST_RADIANS else [unit]


def _unit_change(origin: Origin, table: str, quantity: str, unit: str) -> Change:
    mend = line_to_change(origin, table, f'{quantity}_unit = "{unit}"')
    return Change(f"{quantity}-unit", f"the {quantity}s of [{table}] are in {_WORDS[unit]}", mend)


def _convention_change(origin: Origin, table: str, given: PoseCells, cells: PoseCells) -> Change:
    """The change to the convention of `cells`. It covers their units too, since a convention brings its own."""
    form, name = CONVENTIONS[cells.convention], cells.convention
    lines = [f'convention = "{name}"']
    for key in ("length_unit", "angle_unit") if cells.has_angles else ("length_unit",):
        if getattr(cells, key) != getattr(form, key) or origin.layer.holds([table, key]):
            lines.append(f'{key} = "{getattr(cells, key)}"')
    has_other_header = cells.header and [word.lower() for word in cells.header] != list(form.columns)
    if has_other_header and not origin.layer.holds([table, "columns"]):
        lines.append(f"columns = {dumps(cells.header, ensure_ascii=False)}")
    mend = line_to_change(origin, table, *lines)
    if form.is_quaternion:
        place = "first" if name == "abb" else "last"
        return Change("quaternion-order", f"the quaternions of [{table}] have their scalar {place}", mend)
    if "ur" in (name, given.convention):
        what = "rotation vectors, not angles" if name == "ur" else f"{name}'s angles, not rotation vectors"
        return Change("rotation-vector", f"[{table}] holds {what}", mend)
    return Change("convention", f"the angles of [{table}] are in {name}'s convention", mend)


def _pose_interpretations(origin: Origin, table: str, given: PoseCells) -> Iterator[tuple[Changes, PoseCells]]:
    """A table of poses in every likely convention, unit and direction, starting with the stated ones."""
    size_mm = float(norm(given.xyz).max()) * MM_PER_UNIT[given.length_unit]
    forms = _ANGLES if given.has_angles else _QUATERNIONS if given.convention in CONVENTIONS else ()
    others = [name for name in forms if CONVENTIONS[name].form != CONVENTIONS[given.convention].form]
    angle_units = _angle_units(given.rotation, given.angle_unit) if given.has_angles else [given.angle_unit]
    length_units = dict.fromkeys([given.length_unit, *_length_units(size_mm, given.length_unit)])
    for name, length, angle, flips in product([given.convention, *others], length_units, angle_units, (False, True)):
        cells = replace(given, convention=name, length_unit=length, angle_unit=angle, inverted=given.inverted != flips)
        changes = [_convention_change(origin, table, given, cells)] if name != given.convention else []
        for quantity, unit, stated in [("length", length, given.length_unit), ("angle", angle, given.angle_unit)]:
            if unit != stated and name == given.convention:
                changes.append(_unit_change(origin, table, quantity, unit))
        if flips:
            mend = line_to_change(origin, table, f"inverted = {dumps(cells.inverted)}")
            changes.append(Change("inverted", f"the poses of [{table}] are inverted", mend))
        yield tuple(changes), cells


def _joint_interpretations(origin: Origin, given: JointCells) -> Iterator[tuple[Changes, JointCells]]:
    """A table of joint values with every likely unit and coupling, starting with the stated ones."""
    couplings = dict.fromkeys([given.coupling, 0.0, 1.0, -1.0] if can_be_coupled(given.robot) else [given.coupling])
    turning = given.readings * ~given.robot.prismatic
    for unit, coupling in product(_angle_units(turning, given.angle_unit), couplings):
        changes = [_unit_change(origin, "joints", "angle", unit)] if unit != given.angle_unit else []
        if coupling != given.coupling:
            cause = f"the controller {'couples' if coupling else 'does not couple'} joint 3 to joint 2"
            changes.append(Change("coupling", cause, line_to_change(origin, "joints", f"coupling = {coupling:g}")))
        yield tuple(changes), replace(given, angle_unit=unit, coupling=coupling)


def _with_poses(recording: Recording, T_base_flange: Floats, joints: Floats | None = None) -> Recording:
    arm = replace(recording.arm, T_base_flange=T_base_flange[None], joints=None if joints is None else joints[None])
    return replace(recording, arm=arm)


def _arm_hypotheses(recording: Recording) -> list[Hypothesis]:
    origin, arm = recording.origin, recording.arm
    if arm.joints is None or arm.robot is None:
        poses = _pose_interpretations(origin, "poses", origin.poses.get("poses") or PoseCells.of(arm.T_base_flange[0]))
        return [Hypothesis(changes, _with_poses(recording, cells.matrices)) for changes, cells in poses]
    if "poses" in origin.poses:  # they agree with the joints, so both are read rightly
        return [Hypothesis((), recording)]
    joints = _joint_interpretations(origin, origin.joints or JointCells(arm.robot, arm.joints[0]))
    return [Hypothesis(changes, _with_poses(recording, arm.robot.flange(c.joints), c.joints)) for changes, c in joints]


def _rescaled(base: Hypothesis, table: str) -> Iterator[Hypothesis]:
    """`base` itself, and then with its table of points in each other likely unit."""
    yield base
    recording, held = base.recording, getattr(base.recording, table)
    if held is None:
        return
    arrays = {"": held} if table == "points" else {key: v for key, v in vars(held).items() if isinstance(v, np.ndarray)}
    sizes = np.abs(np.concatenate([values[np.isfinite(values)] for values in arrays.values()]))
    unit = recording.origin.length_units.get(table, "mm")
    for other in _length_units(float(np.quantile(sizes, 0.9)) if len(sizes) else _SMALL_MM, unit):
        if other not in (unit, "in"):
            scaled = {key: values * MM_PER_UNIT[other] / MM_PER_UNIT[unit] for key, values in arrays.items()}
            tables: dict[str, Any] = {table: scaled[""] if table == "points" else replace(held, **scaled)}
            change = _unit_change(recording.origin, table, "length", other)
            yield Hypothesis((*base.changes, change), replace(recording, **tables))


def _remounted(base: Hypothesis, sensor: str, target: str) -> Hypothesis:
    """`base` with eye-in-hand and eye-to-hand exchanged."""
    mounting, on_flange, in_cell = "fixed", target, sensor
    if base.recording.mounting == "fixed":
        mounting, on_flange, in_cell = "hand", sensor, target
    cause = f"the {in_cell} is fixed in the cell and the {on_flange} is on the flange"
    change = Change("mounting", cause, line_to_change(base.recording.origin, "", f'mounting = "{mounting}"'))
    return Hypothesis((*base.changes, change), replace(base.recording, mounting=mounting))


def _sensor_hypotheses(recording: Recording) -> list[Hypothesis]:
    hypotheses = [Hypothesis((), recording)]
    if recording.target_poses is not None:
        given = recording.origin.poses.get("target_poses") or PoseCells.of(recording.target_poses[0])
        poses = _pose_interpretations(recording.origin, "target_poses", given)
        hypotheses = [Hypothesis(changes, replace(recording, target_poses=c.matrices[None])) for changes, c in poses]
    for table in ("profiles", "points", "cloud", "references"):
        hypotheses = [rescaled for base in hypotheses for rescaled in _rescaled(base, table)]
    if recording.target_poses is not None or recording.corners is not None:
        hypotheses += [_remounted(base, "camera", "board") for base in hypotheses]
    elif recording.task == "camera-handeye" and recording.points is not None:
        hypotheses += [_remounted(base, "camera", "point") for base in hypotheses]
        mend = "Negate one coordinate in the table of [points]: y, if it points up in the image."
        change = Change(REVERSED_AXIS, "[points] is in a left-handed frame", mend)
        hypotheses.append(Hypothesis((change,), replace(recording, points=recording.points * [1, -1, 1])))
    elif recording.task in PROFILER_TASKS:
        hypotheses += [_remounted(base, "profiler", "target") for base in hypotheses]
    return hypotheses


def misreadings(recording: Recording, mistakes: int) -> list[Hypothesis]:
    """The hypotheses with that many mistakes. One mistake made in two tables counts once, and so do two wrong units."""
    hypotheses = []
    for sensor, arm in product(_sensor_hypotheses(recording), _arm_hypotheses(recording)):
        changes = arm.changes + sensor.changes
        kinds = {change.kind.rpartition("-")[2] for change in changes}
        inversions = sum(change.kind == "inverted" for change in changes)
        if len(kinds) + max(inversions - 1, 0) == mistakes:
            hypotheses.append(Hypothesis(changes, replace(sensor.recording, arm=arm.recording.arm)))
    return hypotheses


def exchanged_tables(recording: Recording) -> list[Hypothesis]:
    """The hypothesis that the flange's poses were given as the board's, and the board's as the flange's."""
    origin, boards = recording.origin, recording.target_poses
    if boards is None or recording.arm.joints is not None or not np.isfinite(boards).all():
        return []
    mend = "Exchange their file, field and columns keys, with the conventions and units that go with them."
    change = Change(EXCHANGED, "[poses] holds the board's poses and [target_poses] the flange's", mend)
    changed = replace(_with_poses(recording, boards[0]), target_poses=recording.arm.T_base_flange)
    return [Hypothesis((change,), changed)] if origin.poses else []


def _reversed_joints(recording: Recording, cells: JointCells) -> Iterator[Hypothesis]:
    for joint in reversed(range(cells.readings.shape[1])):
        signs = np.where(np.arange(cells.readings.shape[1]) == joint, -1.0, 1.0)
        joints = replace(cells, readings=signs * cells.readings).joints
        cause = f"joint {joint + 1} runs the other way than the robot's model has it"
        mend = f"Negate joint {joint + 1} in the table of [joints], or reverse its axis in the URDF."
        changed = _with_poses(recording, cells.robot.flange(joints), joints)
        yield Hypothesis((Change(REVERSED_AXIS, cause, mend),), changed)


def _reversed_coordinates(recording: Recording) -> Iterator[Hypothesis]:
    # A touch, or a profile in its plane, is its own mirror image, and fits a left-handed frame as it is.
    sees_handedness = not recording.task.startswith(("laser", "tcp-touch"))
    for axis in (2, 1, 0):
        name, signs = "xyz"[axis], np.where(np.arange(4) == axis, -1.0, 1.0)
        T = recording.arm.T_base_flange[0].copy()
        mirrored = T * np.outer(signs, signs)
        T[:, axis, 3] *= -1
        cause, mend = f"the {name} axis of [poses] is reversed", f"Negate {name} in the table of [poses]."
        yield Hypothesis((Change(REVERSED_AXIS, cause, mend),), _with_poses(recording, T))
        changes_turns = np.ptp(mirrored[:, :3, :3] @ T[:, :3, :3].mT, axis=0).max() > 1e-3
        if sees_handedness and changes_turns:
            turns = " and ".join("xyz".replace(name, ""))
            cause = f"[poses] is in a left-handed frame with {name} reversed"
            mend = f"Negate {name}, and the turns about {turns}, in the table of [poses]."
            yield Hypothesis((Change(REVERSED_AXIS, cause, mend),), _with_poses(recording, mirrored))


def reversed_axes(recording: Recording) -> list[Hypothesis]:
    """The hypotheses that one coordinate or joint is negated. The last comes first: it is most often the vertical."""
    arm, origin = recording.arm, recording.origin
    if arm.joints is None or arm.robot is None:
        return list(_reversed_coordinates(recording))
    if "poses" in origin.poses:  # they agree with the joints, so both are read rightly
        return []
    cells = origin.joints or JointCells(arm.robot, arm.robot.drives.driven(arm.joints[0]))
    return list(_reversed_joints(recording, cells))


def explain_disagreement(recording: Recording) -> Changes | None:
    """The fewest changes that make the joint values and the flange poses agree, or None. This takes no fit."""
    origin, count = recording.origin, len(recording.ids)
    assert origin.joints is not None

    def differing(poses: Floats, modelled: Floats) -> int:
        return int(disagreement(poses, modelled, recording.arm.accuracy_mm)[0].sum())

    of_poses = [(changes, c.matrices) for changes, c in _pose_interpretations(origin, "poses", origin.poses["poses"])]
    of_joints = [(changes, c.robot.flange(c.joints)) for changes, c in _joint_interpretations(origin, origin.joints)]
    pairs = [(first + second, poses, modelled) for (first, poses), (second, modelled) in product(of_poses, of_joints)]
    for changes, poses, modelled in sorted(pairs, key=lambda pair: len(pair[0])):
        if are_few(differing(poses, modelled), count):
            return changes
    _, poses, modelled = pairs[0]
    start = recording.ids.index(origin.disagreeing[0])
    for lacks_pose, at in product((False, True), range(count - 1) if count < 200 else (0, start)):
        pose_rows, joint_rows = slipped_rows(count, at, lacks_pose=lacks_pose)
        if not differing(poses[pose_rows], modelled[joint_rows]):
            return (slip_change(recording.ids[at], "row of joints", lacks_pose=lacks_pose),)
    T_tool_flange = closed_form(poses[None], invert(modelled)[None], np.ones((1, count)))[0]
    if count > 4 and are_few(differing(poses @ T_tool_flange, modelled), count):
        cause = f"the poses are those of a tool {norm(T_tool_flange[:3, 3]):.0f} mm from the model's flange"
        return (Change("joints-disagree", cause, "Record them with no tool active, or check flange_link."),)
    return None
