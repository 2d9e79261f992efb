import json
from dataclasses import replace

import numpy as np
import pytest

from experiments import calibrate
from solvers import ArmPoses, InputError, Profiles, Recording, TargetFacts, read_recording, read_result, solve
from tests.support.cells import cell
from tests.support.mistakes import write_with


@pytest.fixture(scope="module")
def simulated():
    return cell("arm-sphere", poses=8).simulate(0, [0])[0]


def test_lists_and_numbered_ids_solve_as_arrays_do(simulated, tmp_path):
    arm, profiles = ArmPoses(simulated.arm.T_base_flange), simulated.profiles
    target = TargetFacts(radius_mm=simulated.target.radius_mm)
    plain = Recording("laser-sphere", simulated.ids, arm, profiles=profiles, target=target)
    as_lists = Profiles(profiles.x_mm.tolist(), profiles.z_mm.tolist())
    loose = replace(plain, ids=range(8), arm=ArmPoses(arm.T_base_flange.tolist()), profiles=as_lists)
    assert solve(loose).pose == pytest.approx(solve(plain).pose, abs=1e-9)
    assert calibrate(loose, tmp_path).pose == pytest.approx(solve(plain).pose, abs=1e-9)
    stretched = ArmPoses(arm.T_base_flange * [1.001, 1.001, 1.001, 1])
    assert solve(replace(plain, arm=stretched)).pose == pytest.approx(solve(plain).pose, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: {"arm": ArmPoses(r.arm.T_base_flange[0])}, r"\(8, 4, 4\).*\[None\]"),
        (lambda r: {"arm": ArmPoses(r.arm.T_base_flange[:, :, :3])}, r"should have \(trials, 8, 4, 4\)"),
        (lambda r: {"arm": ArmPoses(r.arm.T_base_flange.mT)}, "at id 1 is not a rigid transform"),
        (lambda r: {"arm": ArmPoses(r.arm.T_base_flange * [1, 1, -1, 1])}, "not a rigid transform"),
        (lambda r: {"arm": ArmPoses(r.arm.T_base_flange * np.nan)}, "not a rigid transform"),
        (lambda r: {"arm": replace(r.arm, joints=r.arm.joints[..., :5])}, "arm.joints has the shape"),
        (lambda r: {"arm": replace(r.arm, robot=None)}, "need arm.robot"),
        (lambda r: {"profiles": Profiles(r.profiles.x_mm[..., :9], r.profiles.z_mm)}, "profiles.z_mm has the shape"),
        (lambda r: {"profiles": Profiles([[[1, 2], [3]]], r.profiles.z_mm)}, "an array of numbers"),
        (lambda r: {"target": TargetFacts()}, "needs target.radius_mm"),
        (lambda r: {"task": "laser_sphere"}, "Did you mean 'laser-sphere'"),
        (lambda r: {"ids": ("a",) * 8}, "none twice"),
    ],
)
def test_a_malformed_recording_is_refused_by_name(simulated, change, message):
    with pytest.raises(InputError, match=message):
        solve(replace(simulated, **change(simulated)))


def test_an_arm_refuses_the_wrong_number_of_joints(simulated):
    with pytest.raises(ValueError, match="6 joints"):
        simulated.arm.robot.flange(np.zeros(5))


def test_a_stored_result_reads_back_and_a_damaged_one_is_named(simulated, tmp_path):
    result = solve(simulated)
    result.write(tmp_path)
    assert read_result(tmp_path).to_dict() == result.to_dict()
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict() | {"std": 3}))
    with pytest.raises(InputError, match=r"result\.json: std is missing or damaged"):
        read_result(tmp_path)


def test_a_mistake_is_named_alike_in_a_folder_and_in_what_was_read_from_it(tmp_path):
    write_with("joints-disagree", "tracker", 0, tmp_path)
    result = solve(read_recording(tmp_path))
    result.write(tmp_path)
    assert [mistake.kind for mistake in result.mistakes] == ["joints-disagree"]
    assert read_result(tmp_path).to_dict() == solve(tmp_path).to_dict()
