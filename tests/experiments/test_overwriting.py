"""No command replaces a file that calibench did not write."""

import json
import shutil
from pathlib import Path

import pytest

from experiments import calibrate, simulate, sweep
from experiments.folders import refuse_other_results
from solvers import InputError

RELEASED = Path(__file__).parents[1] / "release" / "0.1.0"
SPHERE = RELEASED / "recordings" / "sphere"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    calibrate(SPHERE, folder, "ml-arm")
    return folder


@pytest.mark.parametrize("is_alone", [True, False])
@pytest.mark.parametrize("name", ["report.html", "result.json", "calibrated.urdf", "calibrated_dh.csv"])
def test_solve_keeps_a_users_file(solved, tmp_path, name, is_alone):
    if not is_alone:
        shutil.copytree(solved, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text('{"format": 1, "status": "mine"}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name}: is not as calibench wrote it"):
        calibrate(SPHERE, tmp_path, "ml-arm")
    assert contents(tmp_path) == before


def test_solve_replaces_its_own_results_of_any_release_and_method(solved, tmp_path):
    shutil.copytree(solved, tmp_path, dirs_exist_ok=True)
    shutil.copy(SPHERE / "result.json", tmp_path)
    for method in ("ml-arm", "ml-arm", "ml"):
        calibrate(SPHERE, tmp_path, method)
        assert json.loads((tmp_path / "result.json").read_text("utf-8"))["method"] == method


def test_a_run_keeps_a_users_report(tmp_path):
    sweep("touch-tcp", trials=2, workers=1, out=tmp_path)
    (tmp_path / "report.html").write_text("<p>mine</p>")
    with pytest.raises(InputError, match="left as it is"):
        sweep("touch-tcp", trials=2, workers=1, out=tmp_path)
    assert (tmp_path / "report.html").read_text() == "<p>mine</p>"


def test_a_run_that_wrote_no_poses_does_not_claim_those_put_there_since(tmp_path):
    (tmp_path / "run.json").write_text('{"fingerprint": null}')
    refuse_other_results(tmp_path, ["run.json", "poses.csv"], "abc")
    (tmp_path / "poses.csv").write_text("mine")
    with pytest.raises(InputError, match="left as it is"):
        refuse_other_results(tmp_path, ["run.json", "poses.csv"], "abc")


def test_simulate_keeps_a_real_recording_that_has_a_truth_of_its_own(tmp_path):
    shutil.copytree(SPHERE, tmp_path, dirs_exist_ok=True)
    simulate("touch-tcp", tmp_path)
    (tmp_path / "truth.json").write_text('{"xyz_mm": [1, 2, 3]}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="left as it is"):
        simulate("arm-sphere", tmp_path)
    assert contents(tmp_path) == before
