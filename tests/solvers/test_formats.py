import json
import re
import shutil

import numpy as np
import openpyxl
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.solids import load_mesh
from solvers import InputError, read_recording, solve, write_recording
from solvers.arms.frames import Frame
from solvers.files import cells
from solvers.files.tables import format_table, read_table
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import from_xyz_rpy, rotation_matrix, transform
from solvers.recordings.manifest import PoseSource
from solvers.recordings.poses import read_poses
from solvers.results.exports import exports_of
from tests.support.cells import cell, without_joints

# The rotation of docs/conventions.md.
T_EXAMPLE = from_xyz_rpy([410.25, -75.5, 300], np.radians([10, 20, 30]))
PROGRAMS = {
    "a.LS": "/MN\n/POS\nP[1:\"x 5\"]{{ GP1: UF : 0, UT : {tool}, CONFIG : 'N U T, 0, 0, 0',\n"
    " X = 410.250 mm, Y = -75.500 mm, Z = 300.000 mm,\n"
    " W = 10.0 deg, P = 20. deg, R = 30 deg\n GP2: UF : 0, UT : 0, J1= 5.000 deg }};",
    "a.dat": "; DECL E6POS XOLD={{X 1}}\nDECL E6POS XP1={{Y -75.5,X 410.25,Z 3.0E+02,A 30,B 20,C 10,S 6,T 2}}\n"
    "DECL FDAT FP1={{TOOL_NO {tool},BASE_NO 0}}",
    "a.mod": "CONST robtarget p10:=[[410.25,-75.5,300],\n[0.951549,0.038135,0.189308,0.239298],"
    "[0,0,0,0],[9E9,9E9,9E9,9E9,9E9,9E9]];\n"
    "CONST robtarget home:=[[0,0,0],[1,0,0,0],[0,0,0,0],[9E9,9E9,9E9,9E9,9E9,9E9]];\n! MoveL home,v5,fine,tool0;\n"
    "MoveL p10, v100, fine, tool{tool}\\WObj:=wobj0;",
    "a.script": "set_tcp(p[0.0,0,{tool},0,0,0])\nglobal W_p=p[.41025, -0.0755, 0.3, 0.077525, 0.384852, 0.486479]\n"
    "movej(get_inverse_kin(W_p, qnear=W_q), a=1)",
}


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize("tool", [0, 3])
def test_poses_come_from_programs_with_a_warning_if_a_tool_was_active(tmp_path, name, tool):
    (tmp_path / name).write_text(PROGRAMS[name].format(tool=tool))
    rows = read_poses(tmp_path, "poses", PoseSource(file=name))
    T_flange_tool = transform(t=[0, 0, 1000 * tool * (name == "a.script")])  # only that file gives the tool's values
    assert rows.values @ T_flange_tool == pytest.approx(T_EXAMPLE[None], abs=1e-5)
    assert ["was taught with" in text for text in rows.warnings] == [True] * bool(tool)


def test_a_point_with_a_field_missing_is_refused(tmp_path):
    (tmp_path / "a.dat").write_text("\nDECL E6POS XP1={X 1,Y 2,Z 3,A 4,B 5}")
    with pytest.raises(InputError, match="line 2: point XP1 is not a whole pose"):
        read_poses(tmp_path, "poses", PoseSource(file="a.dat"))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    write_recording(without_joints(cell(poses=11, points=200).simulate(0, [0])[0]), folder)
    return folder, read_recording(folder)


@pytest.fixture
def folder(clean, tmp_path):
    return shutil.copytree(clean[0], tmp_path / "copy")


def retold(folder, old, new):
    (folder / "recording.toml").write_text((folder / "recording.toml").read_text().replace(old, new))
    return read_recording(folder)


@pytest.mark.parametrize("width", [16, 12, 4])
def test_matrices_are_read_by_row_and_never_by_column(folder, clean, width):
    T = clean[1].arm.T_base_flange[0]
    np.savetxt(folder / "poses.csv", T[:, : 3 if width == 12 else 4].reshape(-1, width))
    assert retold(folder, '"fanuc"', '"matrix"').arm.T_base_flange[0] == pytest.approx(T)
    np.savetxt(folder / "poses.csv", T.mT.reshape(-1, 16))
    with pytest.raises(InputError, match="column by column"):
        read_recording(folder)


@pytest.mark.parametrize(
    ("pattern", "nothing", "has_y"), [("SCANS\\p*.txt", -32768, True), ("scans/p{id}.txt", -2147483645, False)]
)
def test_a_file_for_each_pose_in_natural_order_with_any_value_for_no_return(folder, clean, pattern, nothing, has_y):
    profiles = clean[1].profiles
    (folder / "scans").mkdir()
    for pose, (x, z) in enumerate(zip(profiles.x_mm[0], np.nan_to_num(profiles.z_mm[0], nan=nothing), strict=True), 1):
        np.savetxt(folder / f"scans/p{pose}.txt", np.column_stack([x, *[0 * x] * has_y, z]))
    assert np.array_equal(retold(folder, "profiles.csv", pattern).profiles.z_mm, profiles.z_mm, equal_nan=True)


def test_a_gocators_sections(folder, clean):
    x, z = np.linspace(-50, 50, 200), clean[1].profiles.z_mm[0]
    rows = [
        [7 + i, "Top", axis, *values]
        for i, own in enumerate(z.tolist())
        for axis, values in [("Z", own), ("I", [9] * 200)]
    ]
    table = format_table(["Frame", "Source", "Axis", *x.tolist()], rows)
    (folder / "profiles.csv").write_text(f"Info\nCSV Version,Count\n2,1\nEnd\n\nProfile\n{table}End\n")
    read = read_recording(folder).profiles
    assert np.array_equal(read.z_mm[0], z, equal_nan=True) and read.x_mm[0, 3] == pytest.approx(x)


def test_a_workbook_needs_its_sheet_named_and_its_formulas_worked_out(folder, clean):
    table, book = read_table(folder / "poses.csv"), openpyxl.Workbook()
    for row in [["Cell 4"], [], table.header, *([*map(float, row)] for row in table.rows)]:
        book.active.append(row)
    book.create_sheet("Notes").append(["=1+1"])
    book.save(folder / "poses.xlsx")
    with pytest.raises(InputError, match="has the sheets Sheet, Notes"):
        retold(folder, "poses.csv", "poses.xlsx")
    assert retold(folder, 'xlsx"', 'xlsx"\nsheet = "Sheet"').arm.T_base_flange == pytest.approx(
        clean[1].arm.T_base_flange
    )
    with pytest.raises(InputError, match="formula has no stored result"):
        retold(folder, '"Sheet"', '"Notes"')


@pytest.mark.parametrize("encoding", ["gbk", "cp950", "utf-16-le", "utf-16-be"])
def test_chinese_headers_in_any_encoding(folder, clean, encoding):
    names = ["序列", "位置甲", "位置乙", "位置丙", "角甲", "角乙", "角丙"]
    text = (folder / "poses.csv").read_text().replace("id,x,y,z,w,p,r", ",".join(names))
    (folder / "poses.csv").write_bytes(text.encode(encoding))
    read = retold(folder, '"fanuc"', f'"fanuc"\ncolumns = {json.dumps(names)}')
    assert read.arm.T_base_flange == pytest.approx(clean[1].arm.T_base_flange)


def test_input_past_a_limit_is_refused_at_once(folder, monkeypatch):
    with (folder / "big.stl").open("wb") as file:
        file.truncate(84 + 50 * 2_000_001)
    with pytest.raises(InputError, match="2000001 faces"):
        load_mesh(folder / "big.stl", 1.0, "")
    trimesh.creation.box([9] * 3).export(folder / "small.stl")
    assert len(load_mesh(folder / "small.stl", 1.0, "").faces) == 12
    monkeypatch.setattr(cells, "MOST_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read_recording(folder)
    with (folder / "poses.csv").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(InputError, match="the limit is 256 MB"):
        read_recording(folder)


SPECIAL = st.sampled_from([0, np.pi / 2, -np.pi / 2, np.pi, 1e-9, np.pi - 1e-9]) | st.floats(-np.pi, np.pi)


@given(st.tuples(SPECIAL, SPECIAL, SPECIAL), st.booleans())
def test_every_convention_round_trips_through_its_text_at_gimbal_lock_and_half_turns(
    tmp_path_factory, angles, as_vector
):
    T = transform(rotation_matrix(angles), [1, 2, 3]) if as_vector else from_xyz_rpy([1, 2, 3], angles)
    folder, texts = tmp_path_factory.mktemp("poses"), exports_of(T, "flange", "sensor", Frame())
    for name in CONVENTIONS:
        (folder / "a.csv").write_text(",".join(part.split()[1] for part in texts[name].split(", ")))
        assert read_poses(folder, "poses", PoseSource(file="a.csv", convention=name)).values[0] == pytest.approx(
            T, abs=1e-6
        )
    numbers = {name: re.findall(r"-?\d+\.\d+", text) for name, text in texts.items()}
    assert (numbers["rapid"], numbers["krl"], numbers["urscript"]) == (numbers["abb"], numbers["kuka"], numbers["ur"])


JUNK = st.sampled_from(
    ["", "nan", "inf", "1e308", "-", "0", "1e11", '"', ",", ";", "\n", "\0", "=", "[", "9" * 5000]
) | st.text(max_size=4)


@settings(max_examples=60)
@given(
    st.sampled_from(["poses.csv", "profiles.csv", "recording.toml"]),
    st.lists(st.tuples(st.floats(0, 0.999), JUNK), min_size=1, max_size=3),
)
def test_damaged_files_give_a_message_or_a_result_without_nan(clean, tmp_path_factory, name, edits):
    folder = shutil.copytree(clean[0], tmp_path_factory.mktemp("damaged") / "copy")
    words = re.split(r"([,\n ])", (folder / name).read_text())
    for place, junk in edits:
        words[int(place * len(words)) // 2 * 2] = junk
    (folder / name).write_text("".join(words), encoding="utf-8")
    try:
        result = solve(folder)
    except InputError as error:
        assert str(folder) in str(error)
    else:
        assert "NaN" not in json.dumps(result.to_dict() | {"poses": [pose.residual_mm for pose in result.poses]})


@given(st.sampled_from(list(PROGRAMS)), st.floats(0, 1), st.integers(0, 8), JUNK)
def test_damaged_programs_give_a_message_or_finite_poses(tmp_path_factory, name, place, cut, junk):
    text, folder = PROGRAMS[name].format(tool=0), tmp_path_factory.mktemp("program")
    at = int(place * len(text))
    (folder / name).write_text(text[:at] + junk + text[at + cut :], encoding="utf-8")
    try:
        assert np.isfinite(read_poses(folder, "poses", PoseSource(file=name)).values).all()
    except InputError as error:
        assert name in str(error)
