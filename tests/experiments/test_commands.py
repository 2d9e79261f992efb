import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from experiments import simulate
from experiments.cli.flags import parse_set
from scenes import load_scene
from scenes.parts.assembly import parts_of
from sim.errors.registry import ERROR_SOURCES
from solvers import solve
from solvers.methods.registry import TASKS


def test_a_simulated_recording_solves_to_its_truth(calibench):
    assert calibench("simulate", "arm-sphere", "--errors", "mounting_mm,mounting_deg", "--out", "rec")[0] == 0
    code, output, _ = calibench("solve", "rec", "--json", "--out", "answer")
    result, truth = json.loads(output), json.loads(Path("rec/truth.json").read_text())
    assert (code, result["format"], result["method"], result["status"]) == (0, 1, "ml", "ok")
    assert np.array(result["estimate"]["T_flange_sensor"]) == pytest.approx(
        np.array(truth["T_flange_sensor"]), abs=1e-6
    )
    assert result["holdout_rms_mm"] < 1e-6
    assert len(result["poses"]) == 20
    assert json.loads(Path("answer/result.json").read_text()) == result


def test_an_open_direction_is_printed_in_words_and_exits_1(calibench):
    calibench("simulate", "prp-sphere", "--out", "rec")
    code, output, _ = calibench("solve", "rec")
    assert code == 1
    assert "Undetermined: the translation along the flange's y axis" in output
    assert output.splitlines()[4].endswith("undetermined")


def test_a_sweep_prints_only_json_when_asked(calibench):
    words = ["--vary", "robot.model=ur10,irb1200", "--methods", "ml", "--trials", 3, "--workers", 1, "--json"]
    code, output, progress = calibench("sweep", "arm-sphere", *words)
    answer = json.loads(output)
    assert code == 0
    assert [row["robot.model"] for row in answer["summary"]] == ["ur10", "irb1200"]
    assert Path(answer["out"], "report.html").exists()
    assert "Trials 6/6" in progress


@pytest.mark.slow
def test_a_sweep_with_no_answer_at_all_exits_1(calibench):
    code, output, _ = calibench("sweep", "arm-sphere", "--set", "poses=2", "--methods", "ml", "--trials", 2)
    assert code == 1
    assert "gave no answer" in output


def test_init_writes_files_to_edit_and_overwrites_none(calibench):
    assert calibench("init", "prp-sphere", "cell.toml")[0] == 0
    assert load_scene("cell.toml").robot.model == "prp"
    assert calibench("init", "arm-sphere", "cell.toml")[0] == 2
    assert load_scene("cell.toml").robot.model == "prp"
    assert calibench("init", "laser-sphere", "rec")[0] == 0
    assert "needs radius_mm" in calibench("solve", "rec")[2]
    assert "not a simulated recording" in calibench("simulate", "arm-sphere", "--out", "rec")[2]


def test_view_draws_the_cell(calibench):
    assert calibench("view", "prp-sphere", "--png", "cell.png")[0] == 0
    red, green, blue = np.asarray(Image.open("cell.png"), dtype=int).reshape(-1, 3).T
    assert ((blue > red + 80) & (blue > 150)).sum() > 100  # the target
    assert ((red > green + 60) & (np.abs(green - blue) < 12)).sum() > 500  # the laser


def test_list_and_the_manual_name_every_error_source(calibench):
    output = calibench("list")[1]
    manual = (Path(__file__).parents[2] / "docs" / "errors.md").read_text(encoding="utf-8")
    for name, source in ERROR_SOURCES.items():
        assert name in output
        assert f"| `{name}` | {source.measured:g} |" in manual


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep arm-spere", "Did you mean 'arm-sphere'"),
        ("sweep missing.toml", "no such file"),
        ("sweep arm-sphere --vary range_noise=1,2", "Did you mean 'range_noise_mm'"),
        ("sweep arm-sphere --vary plan.poses=8,x", "--vary: plan.poses: should be a valid integer"),
        ("sweep arm-sphere --vary poses=8 --vary plan.poses=9", "given once"),
        ("sweep arm-sphere --vary poses", "needs a key and a value"),
        ("sweep arm-sphere --vary xyz_mm.z=1,2", "is not set"),
        ("sweep arm-sphere --errors noise_mm", "Did you mean 'range_noise_mm'"),
        ("sweep arm-sphere --methods publish", "Did you mean 'published'"),
        ("sweep arm-sphere --trials 0", "1 or more"),
        ("sweep arm-handeye --errors pose_noise_mm", "does nothing here. Add --set fidelity=poses"),
        ("sweep stereo-tcp --vary blur_px=1,2", "Add --set fidelity=images"),
        ("sweep arm-handeye --set k1=-0.9", "folds over"),
        ("simulate arm-handeye --set square_mm=200", "does not fit in the view"),
        ("compare touch-tcp", "Use sweep"),
        ("accept touch-tcp", "has none"),
        ("board arm-sphere board.pdf", "has no board"),
        ("intrinsics left.png --corners 9x6 --square-mm 25", "should have {id}"),
        ("solve nowhere", "no such folder"),
        ("init sphere", "Did you mean"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_leaves_nothing(line, message, calibench):
    code, output, errors = calibench(*line.split())
    assert (code, output, list(Path().iterdir())) == (2, "", [])
    assert message in errors
    assert len(errors.splitlines()) == 1


def test_help_loads_nothing_heavy():
    code = "import sys, experiments.cli.app; assert not {'numpy', 'pydantic', 'pybullet'} & {*sys.modules}"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_version(calibench):
    assert calibench("--version")[1].startswith("calibench 0.")


@pytest.mark.parametrize(
    "scene",
    [
        "arm-edges",
        "arm-edges --set exact_features=true",
        "arm-point",
        "arm-plane",
        "prp-tracker",
        "prp-tracker --set scan=cloud",
        "touch-tcp --set direction_poses=2",
        "stereo-tcp",
        "stereo-tcp --set fidelity=images",
        "arm-handeye --set poses=8 --set kind=fixed",
        "arm-handeye --set poses=8 --set fidelity=poses",
        "arm-tracker --set poses=20",
        "arm-board --set poses=12 --set axis_poses=5 --set samples=4",
    ],
)
@pytest.mark.slow
def test_every_scene_solves_the_same_from_its_files_as_from_memory(scene, calibench):
    name, *flags = scene.split()
    flags += ["--set", "points=400"] * ("profiler" in load_scene(name).recipe.tags)
    assert calibench("simulate", name, *flags, "--out", "rec")[0] == 0
    recording, _ = simulate(name, values=parse_set(flags[1::2]))
    assert "held out" in calibench("solve", "rec")[1]
    for method in ("published", "ml", "ml-arm")[: len(TASKS[recording.task].methods)]:
        code, output, _ = calibench("solve", "rec", "--methods", method, "--json")
        from_files, from_memory = json.loads(output), solve(recording, method)
        assert (code, from_files["status"]) == (0, "ok") or (name, method) == ("arm-board", "published")
        assert from_files["holdout_rms_mm"] > from_files["residual_rms_mm"] * 0.9
        key = from_memory.subject
        assert np.array(from_files["estimate"][key]) == pytest.approx(from_memory.estimate[key], abs=1e-4)
        assert key in json.loads(Path("rec/truth.json").read_text())


@pytest.mark.parametrize("task", TASKS)
def test_a_recording_template_asks_only_to_be_filled_in(task, calibench):
    calibench("init", task, "rec")
    manifest = Path("rec/recording.toml")
    manifest.write_text(re.sub(r"(?m)^# (?=\w*radius_mm|heights_mm|robot)", "", manifest.read_text()))
    assert "holds no rows of numbers" in calibench("solve", "rec")[2]


@pytest.mark.parametrize("scene", ["arm-handeye", "arm-board", "arm-tracker", "stereo-tcp", "touch-tcp"])
def test_a_scene_without_a_laser_has_a_report_in_its_own_terms(scene, calibench):
    code, output, _ = calibench(
        "sweep", scene, "--errors", "mounting_mm", "--trials", 2, "--workers", 1, "--out", "run"
    )
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert code == 0
    assert (
        "over its workspace"
        if scene in ("arm-board", "arm-tracker")
        else parts_of(load_scene(scene)).procedure.measurand.noun
    ) in output
    assert ("found in it" in page) == ("camera" in load_scene(scene).recipe.tags)
