"""The manual's walk-through, from a FAIL to targets that the true arm reaches as the verdict said."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh

from scenes import load_scene, prepare
from sim.errors.arm import Program
from solvers import solve
from solvers.arrays import norm
from solvers.geometry.transforms import apply, invert, turn_angles
from solvers.recordings.recording import in_controller_frames
from tests.manual.tutorials import DOCS, WALK_THROUGH, stale


def misses_mm(cell, trial):
    """How far the true sensor ends from wanted places in the datum's frame, after a calibration and compensation."""
    recording, truth = cell.simulate(5, [trial])
    result = solve(replace(recording, arm=in_controller_frames(recording.arm)), "ml-arm")
    poses, program = cell.layout.probes[0]
    wanted = result.calibration.arm.nominal.flange(poses.joints) @ result.pose
    found = result.compensate(wanted, poses.joints, tool=result.pose)
    reached = cell.as_built(5, [trial]).on("work").arm(Program(found.joints, program.load)).flange()[0]
    true_mm = apply(invert(truth.T_base_fixed[0]) @ reached, truth.T_flange_mounted[0, :3, 3])
    return norm(true_mm - apply(invert(result.estimate["T_base_target"]), wanted[:, :3, 3]))


@pytest.mark.slow
def test_the_walk_through(calibench, tmp_path):
    shutil.copytree(DOCS / "example", tmp_path, dirs_exist_ok=True)
    assert stale(WALK_THROUGH) == []
    first, stored = (json.loads(Path(name, "commission.json").read_text()) for name in ("first", "plan"))
    assert (first["verdict"], first["advised"], stored["verdict"]) == ("fail", "advised.toml", "pass")
    assert [each["verdict"] == "pass" for each in first["remedies"]] == [False] * (len(first["remedies"]) - 1) + [True]
    report = Path("first/report.html").read_text().replace("&#39;", "'")
    assert all(each["change"] in report for each in first["remedies"])
    assert len(stored["programs"]) == 3 and stored["execution"]["least_clearance_mm"] > 5 and not stored["remedies"]
    assert 'class="viewer"' in Path("plan/report.html").read_text()

    cell = prepare(load_scene("plan/scene.toml"))
    R = cell.layout.rig.robot.flange(cell.layout.plan.joints)[:, :3, :3]
    assert np.degrees(turn_angles(R, R) + np.eye(len(R))).min() > 3
    off_mm = norm(trimesh.load("scan.ply").vertices[:, None] - np.array(cell.scene.target.centres_mm)).min(-1) - 20
    assert np.quantile(np.abs(off_mm[np.abs(off_mm) < 2]), 0.95) < first["need_mm"]
    p95_mm = np.quantile([misses_mm(cell, trial) for trial in range(10)], 0.95)
    assert p95_mm == pytest.approx(stored["accuracy"]["task_p95_mm"]["value"], rel=0.2)

    shutil.copy("rehearsal/profiles.csv", "plan/recording")
    truth = np.array(json.loads(Path("rehearsal/truth.json").read_text())["T_flange_sensor"])
    assert solve("plan/recording").estimate["T_flange_sensor"] == pytest.approx(truth, abs=0.8)
    code, _, err = calibench("commission", "cell.toml", "--need", 2, "--out", "plan")
    assert code == 2 and "different run" in err
