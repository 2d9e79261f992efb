"""Runs that are stopped, and runs elsewhere, must end as an undisturbed one does."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import Mock, patch

import pytest
import trimesh

from experiments import Stopped, folders, load_run, report, sweep
from experiments.sweeps import store
from experiments.trials import workers
from solvers import InputError, InputWarning
from solvers.arms.catalog import load_robot
from solvers.arms.urdf_export import urdf_text, urdf_tree

SCENE = """extends = "arm-sphere"
[robot]
model = "arm.urdf"
[sensor]
points = 160
[plan]
poses = 8
[[fixtures]]
shape = "mesh"
file = "block.stl"
length_unit = "mm"
position_mm = [550, 80, 130]
"""
# It dies, or waits, on cue, so that a run can be disturbed at a known place.
SOLVER = """
import os, pathlib, time
import numpy as np

def drawn(recording):
    cue = pathlib.Path(os.environ.get("CUE", "no cue"))
    if cue.exists():
        what = cue.read_text()
        while what == "wait" and cue.exists():
            time.sleep(0.05)
        if what.startswith("die"):
            cue.unlink(missing_ok=True) if what == "die once" else None
            os._exit(1)
    return np.eye(4)
"""
WORDS = ["sweep", "cell.toml", "--methods", "ml,cued:drawn", "--trials", "800"]


def command(folder, *words):
    """The installed command, as a user starts it."""
    executable = str(Path(sys.executable).with_name("calibench"))
    environment = os.environ | {"CUE": str(folder / "cue")}
    return subprocess.Popen(
        [executable, *WORDS, *words],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background job ignores it
    )


def finished(process, code=0):
    errors = process.communicate(timeout=240)[1]
    assert (process.returncode, "Traceback" in errors) == (code, False), errors
    return errors


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def chunk_files(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "chunks").glob("*.parquet")}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    (folder / "cell.toml").write_text(SCENE)
    (folder / "cued.py").write_text(SOLVER)
    (folder / "arm.urdf").write_text(urdf_text(urdf_tree(load_robot("irb1200"))))
    trimesh.creation.box([40, 40, 40]).export(folder / "block.stl")
    finished(command(folder, "--workers", "1", "--out", "plain"))
    return folder


def is_as_the_plain_run(home, name):
    return (home / name / "summary.csv").read_bytes() == (home / "plain" / "summary.csv").read_bytes()


@pytest.mark.slow
def test_a_run_survives_ctrl_c_a_kill_a_damaged_chunk_and_a_dead_worker(home):
    out, cue = home / "disturbed", home / "cue"
    for stop, code in [(signal.SIGINT, 1), (signal.SIGKILL, -signal.SIGKILL)]:
        before, process = len(chunk_files(out)), command(home, "--workers", "1", "--out", "disturbed")
        wait_for(lambda count=before: len(chunk_files(out)) > count)
        cue.write_text("wait")
        with pytest.raises(InputError, match="another run is writing"):
            sweep("touch-tcp", trials=1, out=out)
        os.killpg(process.pid, stop)
        assert ("the same command resumes" in finished(process, code)) == (stop == signal.SIGINT)
        cue.unlink()
    with pytest.raises(InputError, match="not finished"):
        report(out)
    damaged, *whole = sorted(chunk_files(out))
    (out / "chunks" / damaged).write_bytes((out / "chunks" / damaged).read_bytes()[:-9])

    cue.write_text("die once")
    errors = finished(command(home, "--workers", "2", "--out", "disturbed"))
    assert f"Trials {100 * len(whole)}/800" in next(line for line in errors.splitlines() if line.startswith("Trials"))
    assert (cue.exists(), (out / "chunks").exists(), is_as_the_plain_run(home, "disturbed")) == (False, False, True)


@pytest.mark.slow
def test_workers_that_always_die_stop_the_run(tmp_path):
    with pytest.raises(Stopped, match=r"keep dying.*same command resumes"):
        sweep("touch-tcp", methods=[lambda _: os._exit(1)], errors=["none"], trials=101, workers=2, out=tmp_path)


def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path):
    resource = pytest.importorskip("resource")
    options = {"methods": ["ml"], "trials": 400, "workers": 1, "errors": ["mounting_mm", "link_length_mm"]}
    expected, limits = sweep("touch-tcp", **options).summary, resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, limits[1]))  # room for a chunk, but not for all trials
    try:
        with pytest.raises(Stopped, match=r"Make room.*same command resumes"):
            sweep("touch-tcp", out=tmp_path, **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (len(chunk_files(tmp_path)), list(tmp_path.rglob("*.part"))) == (4, [])
    done = []
    assert sweep("touch-tcp", out=tmp_path, progress=lambda *now: done.append(now), **options).summary == expected
    assert [count for stage, count, _ in done if stage == "Trials"] == [400]


@pytest.fixture
def dask(tmp_path):
    """A scheduler's process on this machine, its address, and a function that starts a worker with so many threads."""
    program, address_file = str(Path(sys.executable).with_name("dask")), tmp_path / "scheduler.json"
    environment = os.environ | {"CUE": str(tmp_path / "cue")}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*words):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(
                subprocess.Popen([program, *words, *local], cwd=tmp_path, env=environment, **quiet)
            )
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(address_file))
        wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        yield scheduler, address, lambda threads: start("worker", address, "--nthreads", str(threads), "--no-nanny")


@pytest.mark.slow
def test_dask_with_no_shared_disk_gives_the_same_though_a_worker_is_killed(home, dask, tmp_path):
    (_, address, start_worker), cue = dask, tmp_path / "cue"
    with ExitStack() as stack:
        doomed = start_worker(1)
        cue.write_text("wait")
        process = command(home, "--scheduler", address, "--out", "cluster")
        wait_for((home / "cluster" / "manifest.json").exists)
        # From here on the scene's files and the solver's module are nowhere to be read.
        for name in ("arm.urdf", "block.stl", "cued.py"):
            (home / name).rename(tmp_path / f"{name}.away")
            stack.callback((tmp_path / f"{name}.away").rename, home / name)
        cue.unlink()
        wait_for(lambda: chunk_files(home / "cluster"))
        doomed.kill()
        assert len(chunk_files(home / "cluster")) < 8
        start_worker(2)
        finished(process)
    assert is_as_the_plain_run(home, "cluster")


def killing_after_one_chunk(process):
    return lambda stage, done, _: process.kill() if stage == "Trials" and done else None


@pytest.mark.filterwarnings("ignore:.*no worker yet")
@pytest.mark.slow
def test_a_cluster_without_workers_is_told_of_and_stops_the_run_which_loses_nothing(dask, tmp_path, monkeypatch):
    _, address, start_worker = dask
    options = {"methods": ["ml"], "errors": ["aiming_mm"], "trials": 1000, "out": tmp_path / "run"}
    kill = killing_after_one_chunk(start_worker(1))

    def progress(*now):
        monkeypatch.setattr(workers, "_WORKER_WAIT_S", 1)
        kill(*now)

    with (
        pytest.warns(InputWarning, match="last worker is gone"),
        pytest.raises(Stopped, match=r"no worker for 1 s.*dask worker tcp://127.*same command resumes"),
    ):
        sweep("touch-tcp", scheduler=address, progress=progress, **options)
    with pytest.warns(InputWarning, match="no worker yet"), pytest.raises(InputError, match="has no workers"):
        sweep("touch-tcp", scheduler=address, **options)
    kept, counts = len(chunk_files(tmp_path / "run")), []
    resumed = sweep("touch-tcp", workers=1, progress=lambda *now: counts.append(now), **options)
    assert 0 < 100 * kept == next(done for stage, done, _ in counts if stage == "Trials") < 1000
    assert resumed.summary == sweep("touch-tcp", workers=1, **options | {"out": None}).summary


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no worker yet")
def test_a_dead_scheduler_stops_the_run(dask):
    scheduler, address, start_worker = dask
    start_worker(1)
    with pytest.raises(Stopped, match="connection to the scheduler was lost"):
        sweep("touch-tcp", methods=["ml"], trials=1000, scheduler=address, progress=killing_after_one_chunk(scheduler))


def test_a_scheduler_that_dies_while_it_is_asked_stops_the_run_before_its_client_knows():
    client = Mock(status="running", nthreads=Mock(side_effect=ConnectionResetError))
    client.scheduler_comm.closed.return_value = False
    with patch("distributed.as_completed"), pytest.raises(Stopped, match="connection to the scheduler was lost"):
        list(workers._run_on_cluster(client, {0: int}))


def test_a_changed_urdf_or_solver_makes_a_different_run(home):
    for name in ("arm.urdf", "cued.py"):
        text = (home / name).read_text()
        (home / name).write_text(f"{text}\n")
        try:
            assert "differs in its code or its scene's files" in finished(command(home, "--out", "plain"), 2)
        finally:
            (home / name).write_text(text)


def test_a_report_is_rebuilt_without_the_scenes_files(home, tmp_path):
    for name in (store.MANIFEST, store.DETAILS, store.TRIALS, "views.json"):
        (tmp_path / name).write_bytes((home / "plain" / name).read_bytes().replace(bytes(home), b"/gone"))
    report(tmp_path)
    for name in (store.SUMMARY, folders.REPORT):
        assert (tmp_path / name).read_bytes() == (home / "plain" / name).read_bytes()


@pytest.mark.parametrize("name", [store.MANIFEST, store.DETAILS, store.TRIALS])
@pytest.mark.parametrize("content", ["", '{"format": 1}', '{"format": 9}', "[1]"])
def test_a_damaged_run_is_refused_by_name(name, content, home, tmp_path):
    for each in (store.MANIFEST, store.DETAILS, store.TRIALS):
        (tmp_path / each).write_bytes(content.encode() if each == name else (home / "plain" / each).read_bytes())
    with pytest.raises(InputError, match=name):
        _ = load_run(tmp_path).summary


def test_precision_runs_each_point_as_long_as_it_needs():
    options = {"methods": ["ml"], "errors": ["aiming_mm"], "trials": 10, "workers": 1}
    run = sweep("touch-tcp", {"slip_rate": [0, 0.1]}, precision=0.08, **options)
    assert run.is_precise
    assert 100 < run.summary[0]["trials"] < run.summary[1]["trials"]
    for row in run.summary:
        for column in ("translation_rms_mm", "task_p95_mm"):
            assert row[f"{column}_high"] - row[f"{column}_low"] <= 0.16 * row[column]
    capped = sweep("touch-tcp", precision=0.001, max_trials=150, **options)
    assert (capped.summary[0]["trials"], capped.is_trusted) == (150, False)
