"""`solve`, with its report."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from experiments.folders import REPORT
from solvers.files.text import write_file
from solvers.messages import InputError
from solvers.methods.registry import DEFAULT_METHOD
from solvers.recordings.recording import Recording
from solvers.results.result import RESULT_NAME, Result
from solvers.results.solve import as_recording, solve


def calibrate(
    recording: Recording | Path | str,
    out: Path | str,
    method: str = DEFAULT_METHOD,
    fit: Sequence[str] | None = None,
    *,
    known: Mapping[str, float] | None = None,
) -> Result:
    """As `solvers.solve`, and writes the result and report.html to `out`, in place of any earlier result there."""
    from experiments.reports.result import result_report  # matplotlib is slow to import

    if Path(out, REPORT).exists() and not Path(out, RESULT_NAME).exists():
        raise InputError(f"{out}: holds another command's {REPORT}, which was left as it is. Choose another --out.")
    recording = as_recording(recording)
    result = solve(recording, method, fit, known=known)
    result.write(out)
    write_file(Path(out, REPORT), result_report(result, recording[:1]))
    return result
