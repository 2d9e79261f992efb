"""The whole benchmark, and its parts that need no peer: workers, throughput, memory and start-up times."""

import os
import platform
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cv2
from threadpoolctl import threadpool_limits

from experiments.benchmarks.peers import Track, geometry_race, kinhec_tracks, opencv_races, sphere_races
from experiments.benchmarks.timing import Race, rms, timed
from experiments.commands.simulate import simulate
from experiments.trials.chunks import Runner, chunk_size, run_chunk
from experiments.trials.jobs import Progress, no_progress
from experiments.trials.workers import keep_freed_memory, open_pool
from scenes.cell import prepare
from scenes.loading import built_in_scenes, load_scene
from solvers.messages import InputError, unknown_name

BENCHMARK_FORMAT = 1
PARTS = ("sphere", "handeye", "geometry", "arms", "workers", "scenes", "waits", "kinhec")
_IMAGES = 4


def _arm_races(trials: int) -> list[Race]:
    """Race whole trials of the two slowest calibrations of an arm against those of arm-sphere, with all errors."""
    cells = {name: prepare(load_scene(name)) for name in ("arm-sphere", "arm-board", "prp-tracker")}
    counts = {name: min(trials, chunk_size(cell)) for name, cell in cells.items()}
    jobs = [partial(run_chunk, cell, {"ml": None}, 0, range(counts[name])) for name, cell in cells.items()]
    runs = dict(zip(cells, timed(jobs), strict=True))
    sphere_ms = runs.pop("arm-sphere")[0] / counts["arm-sphere"]
    races = []
    for name, (ms, scores) in runs.items():
        own = ("fresh poses", ms / counts[name], rms(scores["ml"].task_errors_mm))
        races.append(Race(f"A whole {name} trial", "our arm-sphere trial", *own, sphere_ms, None, 1 / 8))
    return races


def _workers_race(trials: int) -> Race:
    """Race two worker processes against one, once they have started."""
    cell = prepare(load_scene("arm-sphere"))

    def error_mm(workers: int) -> float:
        with open_pool(workers) as pool:
            return rms(Runner({"ml": None}, 0, pool, None).scores({0: cell}, trials, "")[0].translation_mm)

    (two_ms, two_mm), (one_ms, one_mm) = timed([partial(error_mm, 2), partial(error_mm, 1)])
    return Race("Two workers", "one", "position", two_ms / trials, two_mm, one_ms / trials, one_mm, 1.7)


@dataclass(frozen=True)
class Pace:
    """A scene's throughput with ml and all default errors. `peak_mb` is None where the system does not tell."""

    scene: str
    trials_per_s: float
    task_rms_mm: float
    peak_mb: float | None


def _peak_mb() -> float | None:
    """This process's peak memory from Linux's own figure, since getrusage passes a parent's peak on to its child."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return None


def _pace(name: str) -> Pace:
    """A scene's throughput. Call it in a process of its own, which it sets up as a sweep's workers are."""
    keep_freed_memory()
    cell = prepare(load_scene(name))
    with threadpool_limits(1):
        ((ms, scores),) = timed([lambda: run_chunk(cell, {"ml": None}, 0, range(chunk_size(cell)))["ml"]])
    return Pace(name, 1000 * chunk_size(cell) / ms, rms(scores.task_errors_mm), _peak_mb())


def _pace_in_new_process(name: str) -> Pace:
    with get_context("spawn").Pool(1) as pool:
        return pool.apply(_pace, [name])


def _waits_s() -> dict[str, float]:
    """Time two commands as the shell sees them, start-up included, and the rendering of an image."""
    cell = prepare(load_scene("arm-handeye", {"fidelity": "images", "poses": _IMAGES}))
    render = partial(cell.simulate, 0, [0])

    def run(*words: str) -> None:
        subprocess.run([sys.executable, "-m", "experiments", *words], check=True, capture_output=True)

    with TemporaryDirectory() as folder:
        simulate("arm-sphere", folder)
        jobs: list[Callable[[], object]] = [partial(run, "--help"), partial(run, "solve", folder), render]
        help_s, solve_s, images_s = (ms / 1000 for ms, _ in timed(jobs))
    return {
        "calibench --help": help_s,
        "calibench solve, 20 profiles": solve_s,
        "one image, 1280 × 960": images_s / _IMAGES,
    }


@dataclass(frozen=True)
class Benchmark:
    """Speed and accuracy beside other libraries (peers), as `benchmark` measured them.

    Attributes:
        machine: The processor's architecture, its number of cores and the version of Python.
        races: The time and the error of calibench and of a peer, for each job that both do.
        paces: Each scene's throughput.
        waits_s: The waiting times that were measured, by name.
        tracks: The errors on each track of the kinhec benchmark.
        skipped: Each peer that is not installed, and how to get it.
    """

    machine: str
    races: list[Race] = field(default_factory=list)
    paces: list[Pace] = field(default_factory=list)
    waits_s: dict[str, float] = field(default_factory=dict)
    tracks: list[Track] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    @property
    def losses(self) -> list[str]:
        """A sentence for each race or track in which a peer is faster or more accurate."""
        in_races = [race.loss for race in self.races if race.loss]
        in_tracks = [
            f"On kinhec's track {track.name}, {track.best_solver} has less error."
            for track in self.tracks
            if track.own_mm and track.best_mm and track.own_mm > track.best_mm
        ]
        return in_races + in_tracks

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        races = [asdict(race) | {"ratio": race.ratio} for race in self.races]
        return {"format": BENCHMARK_FORMAT, **asdict(self), "races": races, "losses": self.losses}


def benchmark(
    parts: Sequence[str] | None = None,
    *,
    trials: int = 100,
    robotkinecal: Path | str | None = None,
    progress: Progress | None = None,
) -> Benchmark:
    """Measure speed and accuracy against peers, on the same inputs and one thread.

    Args:
        parts: Some of "sphere", "handeye", "geometry", "arms", "workers", "scenes", "waits" and "kinhec"; by default
            all.
        trials: The size of a batch.
        robotkinecal: The Python of an environment that has that package.
        progress: Called with the name of the stage, the work done and the work in all.

    Returns:
        The times and errors of both sides.
    """
    parts = PARTS if parts is None else parts
    for part in parts:
        if part not in PARTS:
            raise InputError(f"--only: {unknown_name('part', part, PARTS)}")
    if not 1 <= trials <= 1000:
        raise InputError(f"--trials: should be from 1 to 1000, not {trials}.")
    result = Benchmark(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    measure: dict[str, Callable[[], None]] = {
        "sphere": lambda: result.races.extend(sphere_races(trials)),
        "handeye": lambda: result.races.extend(opencv_races(trials)),
        "geometry": lambda: result.races.append(geometry_race(trials, robotkinecal)),
        "arms": lambda: result.races.extend(_arm_races(trials)),
        "workers": lambda: result.races.append(_workers_race(8 * trials)),
        "scenes": lambda: result.paces.extend(map(_pace_in_new_process, built_in_scenes())),
        "waits": lambda: result.waits_s.update(_waits_s()),
        "kinhec": lambda: result.tracks.extend(kinhec_tracks()),
    }
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            for done, part in enumerate(parts):
                (progress or no_progress)("Measuring", done, len(parts))
                measure[part]()
    finally:
        cv2.setNumThreads(threads)
    result.skipped.extend(f"{race.peer} was skipped: {race.skipped}." for race in result.races if race.skipped)
    if "kinhec" in parts and not result.tracks:
        result.skipped.append("kinhec was skipped: pip install kinhec.")
    return result
