import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments import replay, sweep
from experiments.testing import SolverProperties
from solvers import solve
from solvers.arms.urdf import read_urdf

MANUAL = (Path(__file__).parents[2] / "docs" / "own-solver.md").read_text(encoding="utf-8")
FILES = {name: f"# {name}\n{text}" for name, text in re.findall(r"```python\n# (\S+)\n(.*?)```", MANUAL, re.DOTALL)}
QUICK = {"errors": ["aiming_mm"], "trials": 200, "workers": 1}


def pivot(recording):
    T = recording.arm.T_base_flange[0]
    rows = (T[:, :3, :3] - T[:, :3, :3].mean(0)).reshape(-1, 3)
    return np.linalg.lstsq(rows, -(T[:, :3, 3] - T[:, :3, 3].mean(0)).ravel())[0]


@pytest.mark.slow
def test_the_manuals_example_runs_as_written(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert sum(bool(line.strip()) for text in FILES.values() for line in text.splitlines()) < 20
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for line in re.search(r"```sh\n(.*?)```", MANUAL, re.DOTALL)[1].splitlines():
        done = subprocess.run(
            shlex.split(line), cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
    assert solve(tmp_path / "trial-17").status == "ok"


def test_a_function_is_scored_as_the_built_in_method_that_it_equals():
    built_in, own = sweep("touch-tcp", methods=["published", pivot], **QUICK).summary
    assert own["method"].endswith(":pivot")
    assert own["task_p95_mm"] == pytest.approx(built_in["task_p95_mm"])
    assert (own["coverage95"], own["stated_translation_mm"]) == (None, None)


@pytest.mark.parametrize("scene", ["prp-sphere", "touch-tcp", "arm-tracker"])
def test_a_result_as_the_estimate_keeps_its_covariance_its_open_directions_and_its_arm(scene, tmp_path):
    def wrapped(recording):
        result = solve(recording)
        if result.arm is None:
            return result
        result.write(tmp_path)
        return result.to_dict() | {"links": read_urdf(tmp_path / "calibrated.urdf").robot.links}

    built_in, own = sweep(scene, methods=["ml", wrapped], trials=3, workers=1).summary
    for column in ("failed", "undetermined", "translation_rms_mm", "task_rms_mm", "stated_translation_mm"):
        assert own[column] == pytest.approx(built_in[column], rel=0.01)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda recording: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda recording: sys.exit(3), "SystemExit: 3"),
        (lambda recording: None, "has the shape"),
        (lambda recording: np.full(3, np.nan), "holds NaN"),
        (lambda recording: "tip", "not an array"),
        (lambda recording: {"tip": [0, 0, 1]}, "has no p_flange_tool"),
    ],
)
def test_whatever_goes_wrong_in_a_solver_is_a_failed_trial(function, reason):
    run = sweep("touch-tcp", methods=[function], errors=["none"], trials=2, workers=1)
    ((found, count),) = next(iter(run.rows.values())).failures.items()
    assert (reason in found, count, run.is_trusted) == (True, 2, False)


def test_a_solver_cannot_spoil_the_recording_for_the_next_or_print_into_the_json(calibench):
    Path("vandal.py").write_text(
        "def solve(recording):\n    print('hello')\n    recording.arm.T_base_flange[:] = 0\n    return [0, 0, 165]"
    )
    words = [
        "sweep",
        "touch-tcp",
        "--methods",
        "vandal:solve,ml",
        "--errors",
        "none",
        "--trials",
        2,
        "--workers",
        1,
        "--json",
    ]
    assert json.loads(calibench(*words)[1])["summary"][1]["translation_rms_mm"] < 1e-6
    assert "No module named 'absent'" in calibench("sweep", "touch-tcp", "--methods", "absent:solve")[2]
    assert "no attribute 'other'" in calibench("sweep", "touch-tcp", "--methods", "vandal:other")[2]


def test_an_entry_point_joins_by_its_name(calibench, tmp_path, monkeypatch):
    (tmp_path / "plugged-1.dist-info").mkdir()
    (tmp_path / "plugged-1.dist-info/METADATA").write_text("Name: plugged\nVersion: 1\n")
    (tmp_path / "plugged-1.dist-info/entry_points.txt").write_text("[calibench.methods]\nmine = plugged:pivot\n")
    (tmp_path / "plugged.py").write_text(FILES["my_solver.py"])
    monkeypatch.syspath_prepend(tmp_path)
    assert "mine" in calibench("list")[1]
    assert (
        sweep("touch-tcp", methods=["mine"], errors=["none"], trials=2, workers=1).summary[0]["translation_rms_mm"]
        < 1e-6
    )


def in_base_x(recording):
    return pivot(recording) + 1e-4 * recording.arm.T_base_flange[0, 0, 0, 3]


CALLS = []


def with_memory(recording):
    CALLS.append(0)
    return pivot(recording) + len(CALLS)


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (in_base_x, "test_exact_data_give_the_exact_answer_in_any_frames"),
        (in_base_x, "test_the_base_frame_and_the_order_of_poses_do_not_matter"),
        (pivot, "test_turning_about_one_axis_is_flagged_even_when_the_poses_jitter"),
        (with_memory, "test_a_trial_does_not_depend_on_those_before_it"),
    ],
)
def test_each_property_catches_a_solver_that_lacks_it(function, name):
    suite = type("Suite", (SolverProperties,), {"scene": "touch-tcp", "method": function})()
    with pytest.raises((AssertionError, ExceptionGroup)):
        getattr(suite, name)()


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baseline")
    sweep("touch-tcp", methods=[pivot], out=folder, seed=5, **QUICK)
    return folder


def sometimes(recording):
    return recording.arm.T_base_flange[0, 0, 0, 3] * 1000 % 1 < 0.08


def failing(recording):
    return None if sometimes(recording) else pivot(recording)


@pytest.mark.parametrize(
    ("method", "finding"),
    [
        ("published", None),
        ("ml", None),
        (lambda recording: pivot(recording) + 1e-4, None),
        (lambda recording: pivot(recording) + [0, 0.3, 0], "position error"),  # noqa: RUF005
        (lambda recording: pivot(recording) + 50 * sometimes(recording), "position error"),
        (failing, "trials failed, against 0"),
    ],
)
def test_only_a_significant_loss_against_the_baseline_is_a_regression(method, finding, baseline):
    run = sweep("touch-tcp", methods=[method], errors=["aiming_mm"], workers=1, baseline=baseline)
    assert (run.design.seed, run.design.trials, run.is_trusted) == (5, 200, finding is None)
    assert run.regressions == [] if finding is None else finding in " ".join(run.regressions)


def test_the_command_exits_1_on_a_regression_and_2_on_other_draws(baseline, calibench):
    words = ["sweep", "touch-tcp", "--methods", "ml", "--errors", "aiming_mm", "--workers", 1, "--baseline", baseline]
    code, output, errors = calibench(*words, "--set", "aiming_mm=0.55", "--out", "worse")
    assert (
        code,
        "Regression: ml: position error" in output,
        "differs from the baseline's in errors.aiming_mm" in errors,
    ) == (1, True, True)
    assert "Regression: ml" in Path("worse/report.html").read_text(encoding="utf-8")
    assert calibench(*words, "--seed", 0)[0] == 2


def test_a_trial_is_replayed_by_its_number_and_a_stored_name_is_never_imported(tmp_path):
    run = sweep("touch-tcp", {"poses": [4, 6]}, methods=["ml", failing], out=tmp_path / "run", **QUICK)
    name = list(run.design.methods)[1]
    trial = int(np.flatnonzero(run.scores[1, name].failure != "")[0])
    again = replay(tmp_path / "run", trial, point=1, out=tmp_path / "trial")
    assert list(again.now) == ["ml"]
    assert again.now["ml"]["translation_mm"] == pytest.approx(again.stored["ml"]["translation_mm"], abs=1e-7)
    miss_mm = np.linalg.norm(solve(tmp_path / "trial").estimate["p_flange_tool"] - again.truth.answer[0, :3, 3])
    assert miss_mm == pytest.approx(run.scores[1, "ml"].translation_mm[trial], abs=1e-6)
    assert "Traceback" in replay(tmp_path / "run", trial, point=1, methods=[failing]).tracebacks[name]
