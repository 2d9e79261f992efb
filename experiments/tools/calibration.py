"""`solve`, with its report."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from experiments.folders import REPORT, own_json, refuse_foreign_page, refuse_to_overwrite, text_there
from solvers.arms.dh import DH_KEYS
from solvers.files.tables import format_table
from solvers.files.text import write_file
from solvers.methods.registry import DEFAULT_METHOD
from solvers.recordings.recording import Recording
from solvers.results.result import RESULT_NAME, Result
from solvers.results.solve import as_recording, solve

_RESULT_KEYS = ("format", "task", "method", "status", "estimate", "subject", "std", "arm")
_DH_HEADER = ("joint", *DH_KEYS)


def _refuse_foreign_arm(folder: Path, earlier: Mapping[str, Any]) -> None:
    """Refuses calibrated files that are not those of the `earlier` result, or were edited since.

    A result without an arm leaves the files of the one before it, which are then known by their form.
    """
    urdf, table = folder / "calibrated.urdf", folder / "calibrated_dh.csv"
    urdf_text, table_text, arm = text_there(urdf), text_there(table), earlier.get("arm")
    if isinstance(arm, dict):
        is_own_urdf = urdf_text == arm.get("urdf")
        is_own_table = False
        with suppress(KeyError, TypeError):
            is_own_table = table_text == format_table(
                _DH_HEADER, ([row[key] for key in _DH_HEADER] for row in arm["dh"])
            )
    else:
        is_own_table = bool(earlier) and (table_text or "").startswith(",".join(_DH_HEADER[:5]))
        is_own_urdf = is_own_table and '<link name="body1"' in (urdf_text or "")
    if urdf_text and not is_own_urdf:
        refuse_to_overwrite(urdf)
    if table_text and not is_own_table:
        refuse_to_overwrite(table)


def calibrate(
    recording: Recording | Path | str,
    out: Path | str,
    method: str = DEFAULT_METHOD,
    fit: Sequence[str] | None = None,
    *,
    known: Mapping[str, float] | None = None,
) -> Result:
    """As `solvers.solve`, and writes the result and report.html to `out`, in place of any earlier result there.

    Raises InputError, with nothing written, if that would replace a file that is not such a result's.
    """
    from experiments.reports.result import result_report  # matplotlib is slow to import

    refuse_foreign_page(Path(out, REPORT))
    earlier = own_json(Path(out, RESULT_NAME), _RESULT_KEYS)
    if Path(out, REPORT).exists() and not earlier:
        refuse_to_overwrite(Path(out, REPORT), "is another command's")
    recording = as_recording(recording)
    result = solve(recording, method, fit, known=known)
    if result.arm is not None:
        _refuse_foreign_arm(Path(out), earlier)
    result.write(out)
    write_file(Path(out, REPORT), result_report(result, recording[:1]))
    return result
