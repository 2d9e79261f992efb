"""How well `solve` finds the offset between two clocks: python -m tests.figures.streams [RUNS]"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import chi2

from solvers import solve
from solvers.geometry.transforms import local_coordinates
from tests.support.streams import write_streams

CASES = {
    "on the move": {},
    "a fixed camera": {"fixed": True},
    "at rest for 70 % of the time": {"dwell_share": 0.7},
    "a log at 10 Hz, with a gap of 3 s": {"rate_hz": 10, "gap_s": (8, 11)},
    "errors three times as large": {"rough": 3.0},
}


def row(name, settings, runs):
    offsets, covered, failed = [], [], 0
    for seed in range(runs):
        offset_s = np.random.default_rng(seed).uniform(-1, 1) * (0.2 if seed % 2 else 5.0)
        with tempfile.TemporaryDirectory() as folder:
            truth = write_streams(Path(folder), offset_s, seed=seed, **({"rough": 1.0} | settings))
            result = solve(folder)
        if result.status != "ok" or result.clock.std_s is None:
            failed += 1
            continue
        step = local_coordinates(result.pose, truth) * np.repeat([1, 180 / np.pi], 3)
        offsets.append([result.clock.offset_s - offset_s, result.clock.std_s])
        covered.append(step @ np.linalg.solve(result.covariance, step) < chi2.ppf(0.95, 6))
    error_ms, std_ms = 1000 * np.array(offsets).T
    held = np.mean(np.abs(error_ms) < 1.96 * std_ms)
    figures = f"{np.sqrt(np.mean(error_ms**2)):.2f} | {np.median(std_ms):.2f} | {held:.0%} | {np.mean(covered):.0%}"
    return f"| {name} | {figures.replace('%', ' %')} | {failed} |"


if __name__ == "__main__":
    for name, settings in CASES.items():
        print(row(name, settings, int(sys.argv[1]) if sys.argv[1:] else 60), flush=True)
