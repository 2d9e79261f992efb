"""Joining a recording's tables by time. A measurement's id is then its stamp, in seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.files.limits import MOST_POSES
from solvers.files.stamps import in_seconds
from solvers.messages import InputError
from solvers.recordings.arm_log import SLOWEST_LOG_S, ArmLog, JointTrack, PoseTrack
from solvers.recordings.origin import PoseCells
from solvers.recordings.recording import Recording
from solvers.recordings.rows import Rows

# Streams that overlap by less than this share of the shorter one are taken to have clocks with different origins.
_LEAST_OVERLAP = 0.5
# Rows are of one burst if they follow within this share of the mean interval.
_BURST_SHARE, _LONGEST_BURST = 0.3, 60
_LONGEST_RUN_S = 7200.0


def stamps_s(ids: Sequence[str] | None) -> Floats | None:
    """The ids as times; None unless all are numbers."""
    try:
        times_s = np.array([float(name) for name in ids or ()])
    except ValueError:
        return None
    return in_seconds(times_s) if len(times_s) and np.isfinite(times_s).all() else None


def look_timed(arm_tables: Mapping[str, Rows], measured: Mapping[str, Rows]) -> bool:
    """Whether the ids of all tables can only be times: rising numbers with fractions, few of which they share."""
    tables = [*arm_tables.values(), *measured.values()]
    stamps = [stamps_s(table.ids) for table in tables]
    if not measured or any(each is None or len(each) < 3 or (np.diff(each) < 0).any() for each in stamps):
        return False
    shared = set.intersection(*(set(table.ids or ()) for table in tables))
    has_fractions = any((each % 1).any() for each in stamps if each is not None)
    return has_fractions and 2 * len(shared) < min(len(table.values) for table in tables)


def _stamps_of(table: Rows) -> Floats:
    times_s = stamps_s(table.ids)
    if times_s is None:
        fix = "Name each file by its time in seconds, in the place of {id}." if table.files else "Give a table."
        raise InputError(f"{table.path}: has no times, so it cannot be joined with timed = true. {fix}")
    return times_s


def _last_of_each_burst(times_s: Floats) -> Ints:
    """The rows to keep, in the order of time. Rows that are stamped on arrival come in bursts, and the last of a burst
    is the least late."""
    order = np.argsort(times_s, kind="stable")
    times_s, span = times_s[order], min(_LONGEST_BURST, len(order) - 1)
    usual_s = np.median(times_s[span:] - times_s[: len(order) - span]) / max(span, 1)
    least_s = _BURST_SHARE * usual_s if usual_s < SLOWEST_LOG_S else 0.0
    return order[np.diff(times_s, append=np.inf) > least_s]


def _log(arm_tables: Mapping[str, Rows], frames: int) -> ArmLog:
    log = ArmLog(None, None, frames)
    for table in arm_tables.values():
        times_s = _stamps_of(table)
        rows = _last_of_each_burst(times_s)
        times_s = times_s[rows]
        if len(rows) < 2 or (len(rows) < len(table.values) / 3 and not (times_s % 1).any()):
            raise InputError(
                f"{table.path}: its {len(table.values)} rows have only {len(rows)} different times. Check that the "
                "first column is the time, and that it has the fractions of a second."
            )
        if isinstance(table.cells, PoseCells):
            log = replace(log, poses=PoseTrack(table.path.name, times_s, table.cells.pick(rows.tolist())))
        elif table.cells is not None:
            log = replace(log, joints=JointTrack(table.path.name, times_s, table.cells.pick(rows.tolist())))
    return log


def _first_offset_s(log: ArmLog, frames_s: Floats) -> float:
    """0, unless the streams hardly overlap; then the offset that brings their middles together. As many stops as there
    are frames pair with those in order."""
    log_s = log.tracks[0].times_s
    if not log.is_path and len(log_s) == len(frames_s):
        return float(np.median(log_s - np.sort(frames_s)))
    overlap_s = min(log_s[-1], frames_s.max()) - max(log_s[0], frames_s.min())
    if overlap_s >= _LEAST_OVERLAP * min(np.ptp(log_s), np.ptp(frames_s)):
        return 0.0
    return float(log_s[0] + log_s[-1] - frames_s.min() - frames_s.max()) / 2


def arm_at_frames(
    arm_tables: Mapping[str, Rows], measured: Mapping[str, Rows], stated_offset_s: float | None
) -> tuple[dict[str, Rows], ArmLog]:
    """The arm's tables with a row for each measurement that they cover, and the log from which those were taken."""
    lead = next(iter(measured.values()))
    frames_s = _stamps_of(lead)
    if len(frames_s) > MOST_POSES:
        raise InputError(f"{lead.path}: has {len(frames_s)} frames, and the limit is {MOST_POSES}. Keep fewer.")
    log = _log(arm_tables, len(set(frames_s)))
    offset_s = _first_offset_s(log, frames_s) if stated_offset_s is None else stated_offset_s
    log = replace(log, offset_s=offset_s, is_offset_settled=stated_offset_s is not None)
    is_covered = log.covers(frames_s + offset_s)
    if not is_covered.any():
        spans = [f"{times_s.min():.3f} to {times_s.max():.3f}" for times_s in (log.tracks[0].times_s, frames_s)]
        raise InputError(
            f"{lead.path}: its times, {spans[1]} s, lie outside those of {log.tracks[0].name}, {spans[0]} s, or in its "
            f"gaps, at a clock offset of {offset_s:g} s. Check that both are of one run, and clock_offset_s."
        )
    ids, times_s = np.array(lead.ids, dtype=object)[is_covered].tolist(), frames_s[is_covered] + offset_s
    tables = {
        name: Rows(table.path, ids, track.at(times_s), cells=track.cells_at(times_s), warnings=table.warnings)
        for (name, table), track in zip(arm_tables.items(), log.tracks, strict=True)
    }
    return tables, log


def frame_times_s(recording: Recording) -> Floats:
    """Each measurement's stamp (poses,), on the sensor's clock."""
    return in_seconds(np.array(recording.ids, dtype=float))


def flange_at(recording: Recording, times_s: Floats) -> Floats:
    """T_base_flange (times, 4, 4) of a timed recording, at these times of the arm's clock."""
    log, robot = recording.log, recording.arm.robot
    assert log is not None
    if log.poses is not None:
        return log.poses.at(times_s)
    assert log.joints is not None and robot is not None
    return robot.flange(log.joints.at(times_s))


def joined_at(recording: Recording, offset_s: float) -> Recording:
    """A timed recording of one trial under another clock offset, less the frames that the log then does not cover."""
    origin, log = recording.origin, recording.log
    assert log is not None
    times_s = frame_times_s(recording) + offset_s
    arm = replace(recording.arm, T_base_flange=flange_at(recording, times_s)[None])
    if log.poses is not None:
        origin = replace(origin, poses=origin.poses | {"poses": log.poses.cells_at(times_s)})
    if log.joints is not None and origin.joints is not None:
        origin = replace(origin, joints=replace(origin.joints, readings=log.joints.cells_at(times_s).readings))
        arm = arm if arm.joints is None else replace(arm, joints=log.joints.at(times_s)[None])
    joined = replace(recording, arm=arm, origin=origin, log=replace(log, offset_s=offset_s))
    return joined.at_poses(np.flatnonzero(log.covers(times_s)))


def joining_remarks(recording: Recording) -> list[str]:
    """Warnings on how a timed recording was joined; none for any other."""
    log, remarks = recording.log, []
    if log is None:
        return []
    names, lost = " and ".join(track.name for track in log.tracks), log.frames - len(recording.ids)
    if not log.is_path:
        remarks.append(
            f"The rows of {names} are too far apart to interpolate, so each frame took the nearest in time, at a clock "
            f"offset of {log.offset_s:z.2f} s. If the clocks differ by another, set clock_offset_s."
        )
    span_s = np.ptp(log.tracks[0].times_s)
    if log.is_path and span_s > _LONGEST_RUN_S:
        remarks.append(
            f'The times of {names} span {span_s / 3600:.1f} hours. If they are not seconds, head them as "time (ms)".'
        )
    if lost:
        remarks.append(
            f"Left out: {lost} of {log.frames} frames whose stamps, as given or as corrected, fall outside {names} or "
            "in a gap of it."
        )
    return remarks
