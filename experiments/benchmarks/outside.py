"""`solve` on kinhec's sequences, beside that package's own solvers."""

from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from solvers.arms.inaccuracy import ArmPoses
from solvers.arms.urdf import MM_PER_M
from solvers.arrays import Floats
from solvers.geometry.transforms import invert, transform
from solvers.recordings.recording import Recording
from solvers.results.solve import solve

_OURS = "calibench"


@dataclass(frozen=True)
class Track:
    """Median position errors, over the sequences that `solve` did not refuse; None if it refused all."""

    name: str
    sequences: int
    refused: int
    own_mm: float | None
    best_solver: str | None
    best_mm: float | None


def _scaled(T: Floats, factor: float) -> Floats:
    return transform(T[..., :3, :3], factor * T[..., :3, 3])


def _as_kinhecs_solver(is_on_the_hand: bool, data: Any, _: Any) -> dict[str, Floats]:
    """Its poses satisfy A X = Y B, in metres. Any status but ok is a refusal."""
    A, B = (_scaled(T, MM_PER_M)[None] for T in data[:2])
    ids, arm = tuple(map(str, range(A.shape[1]))), ArmPoses(A)
    mounting, poses = ("hand", invert(B)) if is_on_the_hand else ("fixed", B)
    result = solve(Recording("camera-handeye", ids, arm, target_poses=poses, mounting=mounting))
    if result.status != "ok":
        raise ValueError(result.status)
    return {"X": _scaled(result.estimate["T_flange_sensor" if is_on_the_hand else "T_flange_target"], 1 / MM_PER_M)}


def _track(name: str, errors_mm: dict[str, list[float]]) -> Track:
    answered = np.isfinite(errors_mm[_OURS])
    if not answered.any():
        return Track(name, len(answered), len(answered), None, None, None)
    medians = {solver: float(np.median(np.array(each)[answered])) for solver, each in errors_mm.items()}
    own_mm = medians.pop(_OURS)
    best = min(medians, key=medians.__getitem__)
    return Track(name, len(answered), int((~answered).sum()), own_mm, best, medians[best])


def kinhec_tracks(tier: str = "smoke") -> list[Track] | None:
    """None if kinhec is not installed."""
    try:
        from kinhec import benchmark, cli, io
    except ImportError:
        return None
    errors_mm: dict[str, dict[str, list[float]]] = {}
    with TemporaryDirectory() as folder, redirect_stdout(StringIO()), np.errstate(all="ignore"):
        data, logs = Path(folder, "data"), Path(folder, "logs")
        cli.main(["generate", "--tier", tier, "--out", str(data), "--work-dir", str(logs), "--workers", "1"])
        for sequence in io.iter_sequences(data):
            benchmark.SOLVERS[_OURS] = partial(_as_kinhecs_solver, sequence.eye_in_hand)
            for row in benchmark.evaluate_sequence(sequence, list(benchmark.SOLVERS)):
                of_track = errors_mm.setdefault(row["track"], {})
                of_track.setdefault(row["solver"], []).append(row["X_trans_err_mm"] if row["ok"] else np.inf)
    return [_track(*entry) for entry in errors_mm.items()]
