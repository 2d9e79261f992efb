"""No command replaces a file that calibench did not write, or loses an edit to one that it did."""

import json
import re
import shutil
from pathlib import Path

import pytest

from experiments import calibrate, report, simulate, sweep
from experiments.folders import CHECKSUMS, refuse_other_results
from solvers import InputError
from solvers.messages import InputWarning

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


@pytest.mark.filterwarnings("ignore:.*may have been edited")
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


@pytest.mark.filterwarnings("ignore:.*may have been edited")
def test_simulate_keeps_a_real_recording_that_has_a_truth_of_its_own(tmp_path):
    shutil.copytree(SPHERE, tmp_path, dirs_exist_ok=True)
    simulate("touch-tcp", tmp_path)
    (tmp_path / "truth.json").write_text('{"xyz_mm": [1, 2, 3]}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="left as it is"):
        simulate("arm-sphere", tmp_path)
    assert contents(tmp_path) == before


def edit(path):
    """Adds a line that leaves the file's form as it was, and returns the new content."""
    path.write_bytes(path.read_bytes() + (b" \n" if path.suffix == ".json" else b"# mine\n"))
    return path.read_bytes()


@pytest.fixture
def again(solved, tmp_path):
    shutil.copytree(solved, tmp_path / "out")
    return tmp_path / "out"


@pytest.mark.parametrize("method", ["ml", "ml-arm"])
@pytest.mark.parametrize("name", ["report.html", "calibrated.urdf", "calibrated_dh.csv"])
def test_solve_refuses_a_folder_with_an_edited_file(again, name, method):
    edit(again / name)
    before = contents(again)
    with pytest.raises(InputError, match=f"{name}: is not as calibench wrote it"):
        calibrate(SPHERE, again, method)
    assert contents(again) == before


def test_a_result_without_an_arm_takes_the_earlier_arm_away(again):
    calibrate(SPHERE, again)
    assert {*contents(again)} == {"result.json", "report.html", CHECKSUMS}


def test_a_result_without_an_arm_leaves_a_users_own_urdf(tmp_path):
    (tmp_path / "calibrated.urdf").write_text("mine")
    for _ in range(2):
        calibrate(SPHERE, tmp_path)
    assert (tmp_path / "calibrated.urdf").read_text() == "mine"


def test_the_urdf_that_a_recording_reads_is_neither_removed_nor_replaced(again, tmp_path):
    manifest = shutil.copytree(SPHERE, tmp_path / "rec") / "recording.toml"
    manifest.write_text(re.sub(r"(?m)^robot = .*", 'robot = "../out/calibrated.urdf"', manifest.read_text()))
    urdf = (again / "calibrated.urdf").read_bytes()
    with pytest.raises(InputError, match="is the recording's robot"):
        calibrate(manifest, again, "ml-arm")
    calibrate(manifest, again)
    assert (again / "calibrated.urdf").read_bytes() == urdf


def test_edits_to_a_result_are_kept_under_other_names(again):
    edits = {}
    for backup in ("result.json.bak", "result.json.2.bak"):
        edits[backup] = edit(again / "result.json")
        with pytest.warns(InputWarning, match=backup):
            calibrate(SPHERE, again)
    assert edits.items() <= contents(again).items()


def test_files_without_checksums_are_kept_under_other_names(again):
    """Release 0.1.0 recorded none, and left an earlier arm beside a result that had none."""
    (again / CHECKSUMS).unlink()
    shutil.copy(SPHERE / "result.json", again)
    edits = {f"{name}.bak": edit(again / name) for name in ("report.html", "calibrated.urdf")}
    with pytest.warns(InputWarning, match="may have been edited"):
        calibrate(SPHERE, again)
    assert edits.items() <= contents(again).items() and not (again / "calibrated.urdf").exists()


def test_a_run_keeps_edits_to_its_summary_and_its_report(tmp_path):
    sweep("touch-tcp", trials=2, workers=1, out=tmp_path)
    summary = edit(tmp_path / "summary.csv")
    with pytest.warns(InputWarning, match="summary.csv.bak"):
        report(tmp_path)
    page = edit(tmp_path / "report.html")
    with pytest.raises(InputError, match="left as it is"):
        report(tmp_path)
    assert {"summary.csv.bak": summary, "report.html": page}.items() <= contents(tmp_path).items()


def test_simulate_keeps_edits_to_an_earlier_simulation(tmp_path):
    simulate("touch-tcp", tmp_path)
    manifest = edit(tmp_path / "recording.toml")
    with pytest.warns(InputWarning, match="recording.toml.bak"):
        simulate("touch-tcp", tmp_path, seed=1)
    assert [path.read_bytes() for path in tmp_path.glob("*.bak")] == [manifest]
