"""Races against peers: OpenCV and kinhec (hand-eye), robotkinecal (geometry), and PyBullet with SciPy (a trial)."""

import os
import subprocess
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from experiments.benchmarks.timing import Race, rms, timed
from experiments.trials.chunks import run_chunk
from experiments.trials.scoring import score
from scenes.cell import Cell, prepare
from scenes.loading import load_scene
from scenes.scene import Scene
from scenes.targets.sphere import CutTheSphere
from scenes.truth import Truth
from sim.bullet.client import Client
from sim.randomness import Draws
from sim.solids import Solid
from solvers.arms.inaccuracy import ArmPoses
from solvers.arms.urdf import MM_PER_M
from solvers.arrays import Floats, norm
from solvers.fitting.estimates import Estimates
from solvers.geometry.transforms import apply, invert, retract, transform
from solvers.messages import InputError
from solvers.methods.camera.classic import OPENCV_METHODS, opencv, opencv_calls
from solvers.methods.camera.poses import BoardPoses
from solvers.methods.registry import TASKS
from solvers.recordings.recording import Recording
from solvers.results.solve import solve

_MOUNTINGS = {"hand": "Eye-in-hand", "fixed": "Eye-to-hand"}
_TARGET_TIMES_FASTER = 2.0
_SPHERE_ERRORS = ("link_length_mm", "link_angle_deg", "range_noise_mm")
# A measured point that is farther than this from where its ray meets the sphere is a false return.
_FALSE_RETURN_MM = 2.0
_GEOMETRY_ERRORS = ("link_length_mm", "link_angle_deg", "joint_zero_deg", "point_noise_mm")
_NO_ROBOTKINECAL = "install it in an environment of its own, and give that one's Python with --robotkinecal"
_OURS = "calibench"


def _call_each(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return [call() for call in calls]


def _against_opencv(job: str, scene: Scene, trials: int) -> list[Race]:
    """Race a batch against OpenCV's fastest and most accurate methods, and single recordings against the fastest.

    Both sides start from the board's poses. OpenCV's time is that of its own function alone.
    """
    recording, truth = prepare(scene).simulate(0, range(trials))
    poses = BoardPoses.from_recording(recording)

    def ml(rows: slice) -> Estimates:
        # Indexing makes new features each time; the old ones would remember their solution.
        return TASKS[scene.task].method("ml").solve(poses[rows])

    def error_mm(estimates: Estimates) -> float:
        errors_mm = norm((estimates.answer - truth.answer)[:, :3, 3])
        return rms(np.where(estimates.answered, errors_mm, np.inf))

    singly = [partial(ml, slice(trial, trial + 1)) for trial in range(trials)]
    by_opencv = [partial(_call_each, opencv_calls(name, poses)) for name in OPENCV_METHODS]
    by_us: list[Callable[[], Any]] = [partial(ml, slice(None)), partial(_call_each, singly)]
    (batch_ms, own), (single_ms, _), *peers = timed([*by_us, *by_opencv])
    peer_ms = {name: ms / trials for name, (ms, _) in zip(OPENCV_METHODS, peers, strict=True)}
    peer_mm = {name: error_mm(opencv(name, poses)) for name in OPENCV_METHODS}

    fastest, most_accurate = (min(figures, key=figures.__getitem__) for figures in (peer_ms, peer_mm))

    def race(job: str, own_ms: float, title: str, name: str, target: float | None = None) -> Race:
        peer = f"OpenCV's {title}, {name}"
        return Race(job, peer, "position", own_ms / trials, error_mm(own), peer_ms[name], peer_mm[name], target)

    alone = race(f"{job}, one at a time", single_ms, "fastest", fastest)
    if fastest == most_accurate:
        return [race(job, batch_ms, "fastest and most accurate", fastest, _TARGET_TIMES_FASTER), alone]
    in_a_batch = race(job, batch_ms, "fastest", fastest, _TARGET_TIMES_FASTER)
    return [in_a_batch, race(job, batch_ms, "most accurate", most_accurate), alone]


def opencv_races(trials: int) -> list[Race]:
    """Race OpenCV for each mounting: on noisy pose pairs, and on corners with all the default errors."""
    races = []
    for kind, mounting in _MOUNTINGS.items():
        pairs = load_scene("arm-handeye", {"kind": kind, "fidelity": "poses"}, ["pose_noise_mm", "pose_noise_deg"])
        races += _against_opencv(f"{mounting} ml, pose pairs", pairs, trials)
        races += _against_opencv(f"{mounting} ml, all errors", load_scene("arm-handeye", {"kind": kind}), trials)
    return races


def _by_robotkinecal(python: Path, cell: Cell, p_tracker: Floats, truth: Truth) -> tuple[float, float]:
    """Run robotkinecal, which needs an older NumPy, in its own Python. Return its median time in ms, and its error.

    It cannot estimate the tracker's pose, so it is given that.
    """
    layout, T_base_tracker = cell.layout, cell.layout.static.T_base_fixed
    links = np.concatenate([layout.rig.robot.links[:-1], layout.rig.robot.links[-1:] @ layout.rig.T_flange_mounted])
    links[:, :3, 3] /= MM_PER_M
    with TemporaryDirectory() as folder:
        given, found = Path(folder, "given.npz"), Path(folder, "found.npz")
        points, fresh = apply(T_base_tracker, p_tracker) / MM_PER_M, layout.probes[0][0].joints
        np.savez(given, links=links, joints=layout.plan.joints, points=points, fresh_joints=fresh)
        command: list[Path | str] = [python, "-I", Path(__file__).with_name("robotkinecal_job.py"), given, found]
        one_thread = os.environ | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
        try:
            subprocess.run(command, check=True, capture_output=True, text=True, env=one_thread)
        except (OSError, subprocess.CalledProcessError) as error:
            cause = (getattr(error, "stderr", "") or str(error)).strip().rpartition("\n")[2]
            raise InputError(f"--robotkinecal {python}: {cause}. Give a Python that has robotkinecal.") from None
        with np.load(found) as result:
            misses = MM_PER_M * result["predicted"] - apply(T_base_tracker, np.asarray(truth.workpiece.p_fixed))
            return 1000 * float(np.median(result["seconds"])), rms(norm(misses))


def geometry_race(trials: int, python: Path | str | None) -> Race:
    """Race robotkinecal on a tracker's points. It runs a tenth of the trials, and both errors are over those."""
    cell, few = prepare(load_scene("arm-tracker", {"point_noise_mm": 0.03}, _GEOMETRY_ERRORS)), max(trials // 10, 1)
    (recording, truth), task = cell.simulate(0, range(trials)), TASKS[cell.scene.task]
    ((own_ms, estimates),) = timed([lambda: task.method("ml").solve(task.extract(recording))])
    own_mm = rms(score(estimates, truth, estimates.outliers).task_errors_mm[:few])
    own = ("Arm geometry, 100 points", "robotkinecal", "fresh poses", own_ms / trials, own_mm)
    if not python:
        return Race(*own, None, None, 50.0, _NO_ROBOTKINECAL)
    return Race(*own, *_by_robotkinecal(Path(python), cell, np.asarray(recording.points)[:few], truth[:few]), 50.0)


@dataclass(frozen=True)
class Track:
    """The median position errors on one of kinhec's tracks, over the sequences that `solve` did not refuse."""

    name: str
    sequences: int
    refused: int
    own_mm: float | None
    best_solver: str | None
    best_mm: float | None


def _scaled(T: Floats, factor: float) -> Floats:
    return transform(T[..., :3, :3], factor * T[..., :3, 3])


def _as_kinhecs_solver(is_on_the_hand: bool, data: Any, _: Any) -> dict[str, Floats]:
    """Run `solve` as a solver of kinhec's, whose poses satisfy AX = YB in metres. Any status but ok is a refusal."""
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


def kinhec_tracks() -> list[Track]:
    """Compare `solve` with kinhec's own solvers on its sequences. There are no tracks if it is not installed."""
    try:
        from kinhec import benchmark, cli, io
    except ImportError:
        return []
    errors_mm: dict[str, dict[str, list[float]]] = {}
    with TemporaryDirectory() as folder, redirect_stdout(StringIO()), np.errstate(all="ignore"):
        data, logs = Path(folder, "data"), Path(folder, "logs")
        cli.main(["generate", "--tier", "smoke", "--out", str(data), "--work-dir", str(logs), "--workers", "1"])
        for sequence in io.iter_sequences(data):
            benchmark.SOLVERS[_OURS] = partial(_as_kinhecs_solver, sequence.eye_in_hand)
            for row in benchmark.evaluate_sequence(sequence, list(benchmark.SOLVERS)):
                of_track = errors_mm.setdefault(row["track"], {})
                of_track.setdefault(row["solver"], []).append(row["X_trans_err_mm"] if row["ok"] else np.inf)
    return [_track(*entry) for entry in errors_mm.items()]


def _circle(x: Floats, z: Floats) -> Floats:
    """Fit a circle algebraically (Kåsa), and refine it geometrically. Return its centre and radius."""
    a, b, c = np.linalg.lstsq(np.column_stack([2 * x, 2 * z, np.ones_like(x)]), x * x + z * z)[0]
    start = [a, b, np.sqrt(c + a * a + b * b)]

    def off(circle: Floats) -> Floats:
        distances: Floats = np.hypot(x - circle[0], z - circle[1]) - circle[2]
        return distances

    return least_squares(off, start, method="lm").x


def _world_of(solids: list[Solid]) -> Client:
    """Build the solids in PyBullet, in their order, and in millimetres: its rays are then good to 0.001 mm."""
    client = Client()
    for solid in solids:
        half, T = solid.half_size_mm.ravel(), solid.T_parent_solid.reshape(4, 4)
        kind = getattr(client, f"GEOM_{solid.shape.upper()}")
        shape = client.createCollisionShape(kind, radius=half[0], halfExtents=half.tolist(), height=2 * half[2])
        turn = Rotation.from_matrix(T[:3, :3]).as_quat()
        client.createMultiBody(0, shape, basePosition=T[:3, 3].tolist(), baseOrientation=turn.tolist())
    return client


def _cast(client: Any, start: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Cast rays, and return the body that each hits and the share of its length at which it does."""
    hits = client.rayTestBatch([start.tolist()] * len(ends), ends.tolist())
    return np.array([hit[0] for hit in hits]), np.array([hit[2] for hit in hits])


def _looped_trial(cell: Cell, client: Client, T_base_sensor: Floats, xz_mm: Floats, *, with_shadows: bool) -> Floats:
    """Cast each pose's rays, fit a circle to those of its measured points `xz_mm` (poses, points, 2) that lie on the
    sphere, and fit T_flange_sensor to the centres."""
    layout, procedure, centres = cell.layout, cell.parts.procedure, []
    assert isinstance(procedure, CutTheSphere)
    profiler, sphere_mm = procedure.sensor.datasheet, procedure.target.table.radius_mm
    emitter, directions = profiler.emitter_mm, profiler.ray_directions().T
    length_mm = 2 * float(emitter[2])
    for T, measured, view in zip(T_base_sensor, xz_mm, layout.plan.views, strict=True):
        bodies, shares = _cast(client, apply(T, emitter), apply(T, emitter + length_mm * directions))
        spots = emitter + length_mm * shares[:, None] * directions
        is_seen = (bodies == 0) & (norm(measured - spots[:, ::2]) < _FALSE_RETURN_MM)
        if with_shadows:
            is_seen &= _cast(client, apply(T, profiler.receiver_mm), apply(T, spots))[1] > 0.999
        x, z, radius = _circle(*measured[is_seen].T)
        centres.append([x, np.copysign(np.sqrt(max(sphere_mm**2 - radius**2, 0)), view.p_mounted[1]), z])
    nominal, flanges = layout.rig.T_flange_mounted, layout.rig.robot.flange(layout.plan.joints)

    def scatter(step: Floats) -> Floats:
        points = apply(flanges @ retract(nominal, step), np.array(centres))
        offsets: Floats = (points - points.mean(0)).ravel()
        return offsets

    return retract(nominal, least_squares(scatter, np.zeros(6), method="lm").x)


def _against_the_loop(job: str, scene: Scene, trials: int) -> list[Race]:
    """Race a whole sphere trial against the loop that one would write with PyBullet's rays and SciPy's fits.

    The loop is given the true poses and the points' errors at no cost, is told which rays hit the sphere, and starts
    from the nominal mounting. It runs in the same cell with its shadows, and on the sphere alone. All errors are over
    its trials, a tenth of ours.
    """
    cell, few = prepare(scene), max(trials // 10, 1)
    (recording, truth), static = cell.simulate(0, range(few)), cell.layout.static
    whole, bare = _world_of([*static.standing[0], *static.stand, *static.table[:1]]), _world_of(static.standing[0])
    assert recording.profiles is not None
    measured = np.stack([recording.profiles.x_mm, recording.profiles.z_mm], axis=-1)
    # The loop's sphere stays at its nominal place, so the sensor moves by the sphere's error instead.
    to_nominal = static.T_base_fixed @ invert(truth.T_base_fixed)
    sensors = to_nominal[:, None] @ truth.T_base_flange @ truth.T_flange_mounted[:, None]

    def loop(client: Client) -> Floats:
        given = zip(sensors, measured, strict=True)
        return np.array([_looped_trial(cell, client, *trial, with_shadows=client is whole) for trial in given])

    (own_ms, scores), (noise_ms, _), *loops = timed(
        [
            lambda: run_chunk(cell, {"ml": None}, 0, range(trials))["ml"],
            lambda: Draws(0, range(trials)).normal(cell.values_per_trial),
            lambda: loop(whole),
            lambda: loop(bare),
        ]
    )
    whole.close()
    bare.close()
    own = ("position", own_ms / trials, rms(scores.translation_mm[:few]))
    targets = {"PyBullet and SciPy in a loop": 100.0, "that loop on the sphere alone": 30.0}
    races = [
        Race(job, peer, *own, ms / few, rms(norm((answers - truth.answer)[:, :3, 3])), target)
        for (peer, target), (ms, answers) in zip(targets.items(), loops, strict=True)
    ]
    return [*races, Race(job, "drawing its white noise alone", *own, noise_ms / trials, None)]


def sphere_races(trials: int) -> list[Race]:
    """Race the loop with all the default errors, and with link errors and range noise alone."""
    scenes = {"all errors": load_scene("arm-sphere"), "three errors": load_scene("arm-sphere", errors=_SPHERE_ERRORS)}
    jobs = {f"A whole arm-sphere trial, {errors}": scene for errors, scene in scenes.items()}
    return [race for job, scene in jobs.items() for race in _against_the_loop(job, scene, trials)]
