"""Calibration from a recording, with its result and report written to a folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments import folders
from experiments.folders import REPORT
from solvers.files.text import located
from solvers.methods.registry import DEFAULT_METHOD
from solvers.plugins import Solver
from solvers.recordings.read import as_recording
from solvers.recordings.recording import Recording
from solvers.results.result import DH_HEADER, DH_NAME, RESULT_NAME, URDF_NAME, Result, result_files
from solvers.results.solve import solve

_RESULT_KEYS = ("format", "task", "method", "status", "estimate", "subject", "std", "arm")


def _are_left_over(folder: Path) -> bool:
    """Whether the calibrated files have calibench's form. Release 0.1.0 left them beside a result without an arm."""
    urdf, table = (folders.text_there(folder / name) or "" for name in (URDF_NAME, DH_NAME))
    return table.startswith(",".join(DH_HEADER[:5])) and (not urdf or '<link name="body1"' in urdf)


def _is_its_robot(recording: Recording, path: Path) -> bool:
    """Whether the recording names that file as its robot."""
    layer = recording.origin.layer
    robot = layer.data.get("robot")
    return isinstance(robot, str) and located(Path(layer.source).parent, robot).resolve() == path.resolve()


def _stale_arm_files(folder: Path, earlier: Mapping[str, Any], recording: Recording, *, writes_arm: bool) -> list[str]:
    """The calibrated files of an earlier result, which must go with it.

    Refuses one that was edited, and any other file that the new result would replace.
    """
    recorded, stale = folders.checksums(folder), []
    try:
        written = result_files(earlier)
    except (KeyError, TypeError, ValueError):
        written = {}
    for name in (URDF_NAME, DH_NAME):
        path = folder / name
        if not path.exists():
            continue
        if _is_its_robot(recording, path):
            if writes_arm:
                folders.refuse_to_overwrite(path, "is the recording's robot")
        elif name in written or name in recorded:
            if not folders.is_as_written(path) and folders.text_there(path) != written.get(name):
                folders.refuse_to_overwrite(path)
            stale.append(name)
        elif earlier and not recorded and _are_left_over(folder):
            stale.append(name)
        elif writes_arm and folders.text_there(path):
            folders.refuse_to_overwrite(path)
    return stale


def calibrate(
    recording: Recording | Path | str,
    out: Path | str,
    method: str | Solver = DEFAULT_METHOD,
    fit: Sequence[str] | None = None,
    *,
    known: Mapping[str, float] | None = None,
) -> Result:
    """Solve a recording as `solvers.solve` does, and write the result and report.html.

    Args:
        recording: A recording, its folder, or its recording.toml.
        out: The folder to write. An earlier result there is replaced whole. If any other file, or one that was edited,
            would be replaced, InputError is raised and nothing is written.
        method, fit, known: As for `solvers.solve`.

    Returns:
        The calibration, with its uncertainty and diagnostics.
    """
    from experiments.reports.result import result_report  # matplotlib is slow to import

    folder = Path(out)
    folders.refuse_foreign_page(folder / REPORT)
    earlier = folders.own_json(folder / RESULT_NAME, _RESULT_KEYS)
    if (folder / REPORT).exists() and not earlier:
        folders.refuse_to_overwrite(folder / REPORT, "is another command's")
    recording = as_recording(recording)
    result = solve(recording, method, fit, known=known)
    stale = _stale_arm_files(folder, earlier, recording, writes_arm=result.arm is not None)
    files = result_files(result.to_dict()) | {REPORT: result_report(result, result.on_its_clock(recording[:1]))}
    folders.replace_files(folder, dict.fromkeys(stale) | files)
    return result
