import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments import budget, commission, simulate
from experiments.commissioning import handover
from scenes import load_scene, prepare
from scenes.loading import built_in_scenes
from scenes.planning.paths import Paths
from scenes.planning.route import route_of
from solvers import InputError, read_recording, read_result, solve
from solvers.arms.catalog import controller_of, load_robot
from solvers.arms.controllers import Controller
from solvers.files.tables import format_table, read_table
from solvers.geometry.conventions import CONVENTIONS
from solvers.recordings.manifest import MEASURED_TABLES, PoseSource
from solvers.recordings.poses import read_poses
from tests.support.cells import cell

DOCS = Path(__file__).parents[2] / "docs"
AT = {"target.position_mm": [550, 0, 190], "points": 400, "poses": 8}
QUICK = {"trials": 20, "workers": 1}


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"target.position_mm": [3000, 0, 200]}, "out of reach"),
        (
            {"fixtures": [{"name": "lid", "shape": "box", "size_mm": [200, 200, 5], "position_mm": [550, 0, 230]}]},
            "hidden by the lid",
        ),
    ],
)
def test_an_impossible_cell_fails_with_the_true_reason(calibench, values, reason):
    result = commission("arm-sphere", 1, values=AT | values, out="out", **QUICK)
    assert not result.passed and reason in result.finding and reason in Path("out/report.html").read_text()
    assert calibench("commission", "arm-sphere", "--need", 1, "--set", "target.position_mm=[0,4000,0]")[0] == 1


def test_an_impossible_need_fails_and_names_what_is_in_the_way():
    values = {"aiming_mm": 0.05, "model": "edv6007"}
    result = commission("touch-tcp", 0.2, errors=["aiming_mm", "link_angle_deg"], values=values, **QUICK)
    assert not result.passed and "misses the need" in result.finding and "link angle" in result.remarks[0]
    none_is_enough, on_the_job, on_poses, tolerance = result.advice
    assert "--job" in on_the_job
    assert "No change" in none_is_enough and "More poses cannot" in on_poses and "link_angle_deg=" in tolerance
    assert not result.programs and "couples joint 3" in result.warnings[0]


def test_a_fixed_profiler_is_commissioned_and_its_blank_recording_solves_for_its_pose_in_the_base(calibench):
    values = {"mounting.kind": "fixed", "points": 400, "poses": 8}
    result = commission("arm-sphere", 2, values=values, errors=["range_noise_mm"], out="plan", **QUICK)
    assert result.passed and result.programs == ["calibrate.mod"]
    assert "The arm carries the workpiece" in Path("plan/report.html").read_text()
    assert "The arm carries the target" in Path("plan/scene.toml").read_text()
    assert 'mounting = "fixed"' in Path("plan/recording/recording.toml").read_text()

    _, truth = simulate("plan/scene.toml", "rehearsal")
    shutil.copy("rehearsal/profiles.csv", "plan/recording")
    code, out, _ = calibench("solve", "plan/recording", "--out", "solved")
    assert code == 0 and "T_base_sensor takes points from the sensor's frame to the base's" in out
    # The 3-D view alone is in the flange's frame, in which the target rests.
    others = r'(?s)data:image[^"]*|<script.*?</script>|<figure class="viewer".*?</figure>'
    assert "flange" not in out + re.sub(others, "", Path("solved/report.html").read_text())
    solved = read_result("solved")
    assert solved.pose == pytest.approx(truth.answer[0], abs=0.05) and solved.from_drawing.translation_mm < 0.05


def test_a_users_plan_is_checked_pose_by_pose(tmp_path):
    good = np.degrees(cell(**AT).layout.plan.joints)
    bad = {
        "beyond its limits": [0, 140, 0, 0, 50, 0],
        "singularity": [0, 20, 0, 0, 0, 0],
        "too close to the": [0, 60, 10, 0, 20, 0],
        "fewer than 20 points": [90, 20, 0, 0, 60, 0],
    }
    rows = [*([f"P{i}", *row] for i, row in enumerate(good.tolist())), *([why, *row] for why, row in bad.items())]
    (tmp_path / "mine.csv").write_text(format_table(["id", "J1", "J2", "J3", "J4", "J5", "J6"], rows))
    result = commission("arm-sphere", 5, plan=tmp_path / "mine.csv", values=AT, errors=["range_noise_mm"], **QUICK)
    assert list(result.rejected) == list(bad) and all(name in why for name, why in result.rejected.items())
    assert result.poses == 8 and not result.passed and result.accuracy.task_p95_mm.high < 0.1
    with pytest.raises(InputError, match="beyond its limits"):
        simulate("arm-sphere", values=AT | {"plan.file": str(tmp_path / "mine.csv")})


@pytest.mark.parametrize("name", built_in_scenes())
def test_a_plan_that_is_handed_over_gives_the_same_recording_and_its_blank_one_solves_once_filled(tmp_path, name):
    made = cell(name)
    controller = Controller("kuka", 1.0 if made.layout.rig.robot.joint_count == 6 else 0.0)
    made = replace(made, scene=load_scene(made.scene, {"coupling": controller.coupling}))
    (tmp_path / "poses.csv").write_text(handover.poses_table(made, controller))
    (tmp_path / "scene.toml").write_text(handover.scene_text(made, controller, tmp_path))
    handover.write_blank_recording(made, controller, tmp_path / "blank")
    with pytest.raises(InputError, match=r"no rows of numbers|cell is empty"):
        solve(tmp_path / "blank")

    again, _ = simulate(tmp_path / "scene.toml", tmp_path / "full")
    first, _ = made.simulate(0, [0])
    assert again.arm.joints == pytest.approx(first.arm.joints, abs=1e-7) and again.features == first.features
    if "aim" not in made.scene.recipe.tags and name != "arm-board":
        for table in (path for path in (tmp_path / "full").glob("*.csv") if path.stem in MEASURED_TABLES):
            shutil.copy(table, tmp_path / "blank")
        result = solve(tmp_path / "blank")
        assert result.status != "suspect" and not any("joint values" in text for text in result.warnings)
        filled = read_recording(tmp_path / "blank")
        assert filled.arm.T_base_flange == pytest.approx(first.arm.T_base_flange, abs=1e-6)
        assert filled.arm.joints == pytest.approx(first.arm.joints)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_exported_poses_read_back_to_the_plan(tmp_path, convention):
    made = cell(**AT)
    planned = made.layout.rig.robot.flange(made.layout.plan.joints)
    (path := tmp_path / "poses.csv").write_text(handover.poses_table(made, Controller(convention, 0.0)))
    read = read_poses(tmp_path, "poses", PoseSource(file="poses.csv", convention=convention)).values
    assert read == pytest.approx(planned, abs=1e-6)
    table = read_table(path)
    path.write_text(format_table(table.header[:-6], (row[:-6] for row in table.rows)))
    from_poses = prepare(load_scene(made.scene, {"plan.file": str(path), "convention": convention})).layout.plan
    assert made.layout.rig.robot.flange(from_poses.joints) == pytest.approx(planned, abs=1e-5)


def test_programs_hold_the_route_as_the_controller_reads_it_and_no_name_can_become_code():
    layout = cell(**AT).layout
    with layout.site() as site:
        waypoints = route_of(Paths(site), layout.plan).waypoints
    name = 'x"\nMoveL evil;\r\n'
    texts = handover.program_texts(name, site.rig.robot, Controller("abb", 1.0), waypoints, site.static.scene.motion)
    forms = {
        "mod": (r"MoveAbsJ \[\[(.*?)\]", "Stop;", "!"),
        "src": (r"PTP {(.*)}", "HALT", ";"),
        "script": (r"movej\(\[(.*)\]", "popup(", "#"),
    }
    for suffix, (move, pause, comment) in forms.items():
        text = texts[f"calibrate.{suffix}"]
        joints = np.array([[float(cell.split()[-1]) for cell in row.split(",")] for row in re.findall(move, text)])
        joints = joints if suffix == "script" else np.radians(joints)
        joints[:, 2] += joints[:, 1]
        flanges = site.rig.robot.flange(np.array([joints, [point.joints for point in waypoints]]))
        assert flanges[0] == pytest.approx(flanges[1], abs=1e-4)
        assert text.count(pause) == 8 and "slowly" in text
        assert all(line.strip().startswith(comment) for line in text.splitlines() if "evil" in line)


def test_coupling_is_known_only_for_arms_that_are_known(data):
    assert controller_of(load_robot(str(data / "urdf/ur5.urdf"))) == Controller("ur", 0.0, "ur")
    assert controller_of(load_robot(str(data / "urdf/irb2400.urdf"))) == Controller("abb", -1.0, "abb")
    assert controller_of(load_robot(str(DOCS / "example/arm.urdf"))).coupling is None


@pytest.mark.slow
def test_advice_keeps_what_helps_and_its_scene_passes_as_written(tmp_path):
    values = {"job.kind": "scan", "poses": 10, "fidelity": "poses"}
    options = {"errors": ["link_angle_deg", "link_length_mm"], "trials": 20, "workers": 1}
    failed = commission("arm-handeye", 0.25, values=values, method="published", out=tmp_path, **options)
    assert failed.verdict == "fail" and failed.remedies[-1].verdict == "pass" and "advised.toml" in failed.advice[0]
    assert all(remedy.seed != failed.seed for remedy in failed.remedies)
    advised = load_scene(tmp_path / "advised.toml")
    assert (advised.method, advised.job.kind, advised.errors) == ("ml-arm", "scan", failed.scene.errors)
    assert budget(advised, need_mm=0.25, quick=True, trials=20, workers=1).need.as_it_is.verdict == "pass"
    assert not commission("arm-handeye", 0.25, values=values, advise=False, **options).remedies
