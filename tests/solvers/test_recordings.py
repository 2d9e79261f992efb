import random
import shutil
import subprocess
import sys

import numpy as np
import pytest

from solvers import InputError, read_recording, write_recording
from solvers.files.tables import format_table
from tests.support.cells import cell


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    recording, _ = cell(poses=6, points=128).simulate(0, [0])
    write_recording(recording, folder)
    return folder, recording


@pytest.fixture
def edit(original, tmp_path):
    """Changes one file of a copy of the recording, and reads the copy."""
    shutil.copytree(original[0], tmp_path, dirs_exist_ok=True)

    def change(name, function, encoding="utf-8"):
        (tmp_path / name).write_bytes(function((tmp_path / name).read_text()).encode(encoding))
        return read_recording(tmp_path)

    return change


def assert_same(read, written):
    assert read.ids == written.ids
    assert read.arm.T_base_flange == pytest.approx(written.arm.T_base_flange, abs=1e-9)
    assert read.arm.joints == pytest.approx(written.arm.joints, abs=1e-12)
    assert np.array_equal(read.profiles.z_mm, written.profiles.z_mm, equal_nan=True)
    assert (read.target, read.arm.accuracy_mm) == (written.target, written.arm.accuracy_mm)


SAVED_AS = {
    "unchanged": lambda text: text,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "  "),
    "spaces and decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "title and empty rows": lambda text: "Export of cell 4\n\n" + text.replace("\n", "\n,,\n", 2),
    "capitals": str.upper,
    "units in the header": lambda text: text.replace("id,x,", "id,X (mm),", 1),
    "a row of units": lambda text: text.replace("\n", "\n,-,[-]\n", 1),
    "no header": lambda text: text.partition("\n")[2],
    "trailing delimiters": lambda text: text.replace("\n", ",\n"),
}


@pytest.mark.parametrize("name", ["poses.csv", "joints.csv", "profiles.csv"])
@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_read_the_same_however_they_were_saved(name, form, edit, original):
    assert_same(edit(name, SAVED_AS[form]), original[1])


@pytest.mark.parametrize("name", ["recording.toml", "poses.csv"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks_are_followed(name, encoding, edit, original):
    assert_same(edit(name, str, encoding), original[1])


def reordered(text, reorder):
    header, *rows = text.splitlines()
    return "\n".join([header, *reorder(rows)])


def test_tables_join_by_id_and_say_what_was_left_out(edit, original):
    read = edit("joints.csv", lambda text: reordered(text, lambda rows: rows[:0:-1]))
    assert read.ids == original[1].ids[1:]
    assert read.arm.joints == pytest.approx(original[1].arm.joints[:, 1:])
    assert read.warnings == ("Left out, because joints.csv lacks them: id 1.",)


def test_shuffled_profile_points_are_put_in_order(edit):
    read = edit("profiles.csv", lambda text: reordered(text, lambda rows: random.Random(0).sample(rows, len(rows))))
    assert (np.diff(read.profiles.x_mm) >= 0).all()


def test_a_unit_in_the_header_is_used(edit, original):
    read = edit("poses.csv", lambda text: text.replace("id,x,", "id,x [m],", 1))
    assert read.arm.T_base_flange[0, :, 0, 3] == pytest.approx(1000 * original[1].arm.T_base_flange[0, :, 0, 3])


def test_joints_can_stand_in_for_poses(edit, original):
    read = edit("recording.toml", lambda text: text.replace('[poses]\nfile = "poses.csv"\nconvention = "fanuc"', ""))
    assert_same(read, original[1])


def test_an_arm_from_a_dh_table_travels_as_a_urdf(tmp_path):
    table = [{"d_mm": 400, "alpha_deg": -90}, {"a_mm": 450}, {"alpha_deg": -90}, {"d_mm": 450, "alpha_deg": 90}]
    recording, _ = cell(model=[*table, {"alpha_deg": -90}, {"d_mm": 80}], poses=6, points=128).simulate(0, [0])
    write_recording(recording, tmp_path)
    arm = read_recording(tmp_path).arm
    assert arm.robot.flange(arm.joints) == pytest.approx(recording.arm.T_base_flange, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("recording.toml", '"fanuc"', '"fanuk"', r"line \d+: poses.convention: .*Did you mean 'fanuc'"),
        ("recording.toml", "radius_mm", "radius", r"line \d+: target: .*Did you mean 'radius_mm'"),
        ("recording.toml", "radius_mm = 20.0", "", r"needs radius_mm under \[target\]"),
        ("recording.toml", "radius_mm = 20.0", "radius_mm = -2", "greater than 0"),
        ("recording.toml", "radius_mm = 20.0", "radius_mm = 20,0", "not valid TOML"),
        ("recording.toml", "laser-sphere", "laser-spere", "Did you mean 'laser-sphere'"),
        ("recording.toml", "format = 1", "format = 2", "upgrade"),
        ("recording.toml", '"poses.csv"', '"pose.csv"', "Did you mean 'poses.csv'"),
        ("recording.toml", '"fanuc"', '"kuka"', "has no column 'a'"),
        ("recording.toml", 'robot = "irb1200"', "", "needs a robot"),
        ("poses.csv", "\n2,", "\n1,", "line 3.*used twice"),
        ("poses.csv", "\n2,", "\n2,abc", "line 3, column 'x'.*not a usable number"),
        ("poses.csv", "\n2,", "\n2,0,", "line 3: 8 cells"),
        ("poses.csv", "id,x,", "id,x (ft),", "unknown unit 'ft'"),
        ("profiles.csv", "id,x,z\n", "1,4-,5-\n", "line 1, column 2.*not a usable number"),
        ("profiles.csv", "id,", "pose,", "no id column"),
    ],
)
def test_a_mistake_is_named_with_its_place(name, old, new, message, edit):
    with pytest.raises(InputError, match=message):
        edit(name, lambda text: text.replace(old, new))


def test_text_is_never_written_as_a_formula():
    assert format_table(["=a"], [["@b"], [-1.5], ["-2"]]) == "'=a\n'@b\n-1.5\n-2\n"


def test_solving_loads_no_simulator(original):
    code = "import sys, solvers; solvers.solve(sys.argv[1]); assert not {'pybullet', 'sim'} & {*sys.modules}"
    assert subprocess.run([sys.executable, "-c", code, original[0]], check=False).returncode == 0
