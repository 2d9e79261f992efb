"""Files that are read as their author meant, or refused for what they are."""

import shutil
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import openpyxl
import PIL.Image
import pytest

from solvers import InputError, calibrate_cameras, read_recording, solve, write_recording
from solvers.cameras.images import read_image
from solvers.files import cells
from solvers.geometry.transforms import from_xyz_rpy
from solvers.recordings import poses
from solvers.recordings.recording import Drawing, Known
from solvers.recordings.template import recording_template
from tests.support.cells import cell, without_joints


@pytest.fixture(scope="module")
def sphere(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sphere")
    write_recording(without_joints(cell(poses=10, points=128).simulate(0, [0])[0]), folder)
    return folder, read_recording(folder)


@pytest.fixture
def folder(sphere, tmp_path):
    return shutil.copytree(sphere[0], tmp_path / "copy")


def change(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def into_files(folder, recording, pattern, names, *, with_ids=False):
    """A file for each profile that has a name, and poses that join by order."""
    for name, x, z in zip(names, recording.profiles.x_mm[0], recording.profiles.z_mm[0], strict=True):
        if name:
            np.savetxt(folder / name, np.column_stack([x, z]), delimiter=",")
    (folder / "profiles.csv").unlink()
    change(folder / "recording.toml", "profiles.csv", pattern)
    if not with_ids:
        lines = (folder / "poses.csv").read_text().splitlines()[1:]
        (folder / "poses.csv").write_text("\n".join(line.partition(",")[2] for line in lines))


@pytest.mark.parametrize("pattern", ["p{id}.csv", "*.csv", "p*.csv", "{id}.csv"])
def test_a_pattern_takes_neither_another_table_nor_a_stray_file(folder, sphere, pattern):
    into_files(folder, sphere[1], pattern, [pattern.replace("*", "{id}").format(id=n) for n in range(1, 11)])
    (folder / "poses.csv").rename(folder / "poses2.csv")
    change(folder / "recording.toml", "poses.csv", "poses2.csv")
    (folder / "plan.csv").write_text("to do")
    read = read_recording(folder)
    assert np.array_equal(read.profiles.z_mm, sphere[1].profiles.z_mm, equal_nan=True)
    assert read.warnings == ("Not read, because the name has no number: plan.csv.",)


@pytest.mark.parametrize("with_ids", [False, True])
@pytest.mark.parametrize(
    ("pattern", "form", "gaps"),
    [("{id}.txt", "{}.txt", [5]), ("s{id}.txt", "s{:03}.txt", [1]), ("s*.txt", "s{}.txt", [3, 4, 8])],
)
def test_a_gap_in_a_series_is_named_and_the_rest_keep_their_poses(folder, sphere, pattern, form, gaps, with_ids):
    names = [None if n in gaps else form.format(n) for n in range(1, 11)]
    into_files(folder, sphere[1], pattern, names, with_ids=with_ids)
    read, kept = read_recording(folder), [row for row, name in enumerate(names) if name]
    assert read.arm.T_base_flange == pytest.approx(sphere[1].arm.T_base_flange[:, kept])
    assert np.array_equal(read.profiles.z_mm, sphere[1].profiles.z_mm[:, kept], equal_nan=True)
    (warning,) = read.warnings
    assert warning.startswith(f"Left out, because {', '.join(map(form.format, gaps))} ")
    assert warning.endswith(f" missing: id {', '.join(map(str, gaps))}.")


def test_a_series_that_may_lack_its_first_or_its_last_file_names_both(folder, sphere):
    into_files(folder, sphere[1], "{id}.txt", [*(f"{n}.txt" for n in range(1, 10)), None])
    with pytest.raises(InputError, match=r"missing file among 0\.txt, 10\.txt"):
        solve(folder)


@pytest.mark.parametrize(
    ("section", "message"),
    [("Part", "surface export, which holds no profiles"), ("Surface", "surface export"), ("Range", "no profiles")],
)
def test_a_gocators_export_without_profiles_is_called_that(folder, section, message):
    body = "Frame,Source,Row Count,Column Count\n1,0,2,3\nY\\X,0,1,2\n0,1,1,1\n1,1,1,1"
    (folder / "profiles.csv").write_text(f"Info\nCSV Version,Count\n2,1\nEnd\n\n{section}\n{body}\nEnd\n")
    with pytest.raises(InputError, match=message):
        read_recording(folder)


def test_the_columns_of_a_matrix_are_those_that_are_named(folder, sphere):
    T, names = sphere[1].arm.T_base_flange[0], [f"m{row}{column}" for row in range(3) for column in range(4)]
    np.savetxt(folder / "poses.csv", T[:, :3].reshape(-1, 12)[:, ::-1], header=" ".join(names[::-1]), comments="")
    change(folder / "recording.toml", '"fanuc"', f'"matrix"\ncolumns = {names}')
    assert read_recording(folder).arm.T_base_flange[0] == pytest.approx(T)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tagged_image_is_read_as_opencv_reads_it(tmp_path, suffix, orientation):
    path, tags = tmp_path / f"a.{suffix}", PIL.Image.Exif()
    tags[0x0112] = orientation
    stored = np.kron(np.arange(6).reshape(2, 3) * 50, np.ones((8, 8))).astype(np.uint8)
    PIL.Image.fromarray(stored).save(path, exif=tags)
    # OpenCV itself follows the tag in some formats only from some version on, but in a JPEG always.
    PIL.Image.fromarray(stored).save(tmp_path / "b.jpg", exif=tags)
    image, applied = read_image(path)
    assert applied == orientation
    assert image == pytest.approx(cv2.imread(str(tmp_path / "b.jpg"), cv2.IMREAD_GRAYSCALE).astype(int), abs=1)


def test_turned_images_give_the_upright_answer_and_a_warning(tmp_path):
    write_recording(cell("arm-handeye", fidelity="images", poses=6).simulate(0, [0])[0], tmp_path)
    upright, tags = read_recording(tmp_path), PIL.Image.Exif()
    tags[0x0112] = 3
    for path in (tmp_path / "images").iterdir():
        PIL.Image.open(path).rotate(180).save(path, exif=tags, compress_level=1)
    read = read_recording(tmp_path)
    assert np.array_equal(read.images, upright.images) and not upright.warnings
    assert "EXIF" in read.warnings[0]
    lens = calibrate_cameras(tmp_path / "images/{id}.png", inner_corners=(9, 6), square_mm=25)
    assert "EXIF" in lens.warnings[-1]


@pytest.mark.parametrize(("suffix", "channels"), [("png", 1), ("png", 3), ("png", 4), ("tif", 3), ("ppm", 3)])
def test_ten_bits_in_a_sixteen_bit_image_keep_their_depth(tmp_path, suffix, channels):
    ramp = np.tile(np.arange(256, dtype=np.uint16), (4, 1))
    cv2.imwrite(str(tmp_path / f"a.{suffix}"), np.dstack([4 * ramp] * channels))
    assert np.array_equal(read_image(tmp_path / f"a.{suffix}")[0], ramp)


@pytest.mark.parametrize(("mark", "encoding"), [(",", "utf-8"), (" ", "utf-8"), (";", "utf-16")])
def test_millions_of_poses_are_refused_unread(folder, mark, encoding):
    (folder / "poses.csv").write_bytes((f"{mark.join('123456')}\r\n" * 3_000_000).encode(encoding))
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of 20000 rows"):
        read_recording(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_other_forms_are_refused_as_soon_as_they_pass_a_limit(folder, monkeypatch):
    (folder / "profiles.csv").write_text("id,x,z\n" + "".join(f"{n},1.0,2.0\n" for n in range(200_000)))
    with pytest.raises(InputError, match="limit of 20000 poses"):
        read_recording(folder)
    monkeypatch.setattr(cells, "MOST_CELLS", 1000)
    with pytest.raises(InputError, match="1000 cells"):
        read_recording(folder)
    monkeypatch.undo()
    book = openpyxl.Workbook()
    for _ in range(1100):
        book.active.append([1, 2, 3, 4, 5, 6])
    book.save(folder / "poses.csv")
    monkeypatch.setattr(poses, "MOST_POSES", 50)
    with pytest.raises(InputError, match="limit of 50 rows"):
        read_recording(folder)
    (folder / "a.script").write_text("movel(p[1,2,3,0,0,0])\n" * 100_000)
    change(folder / "recording.toml", 'poses.csv"\nconvention = "fanuc', "a.script")
    with pytest.raises(InputError, match="limit of 20000 poses"):
        read_recording(folder)


@pytest.mark.parametrize("scene", ["arm-sphere", "arm-edges", "arm-plane", "arm-point"])
def test_a_fixed_profiler_is_written_and_read_without_a_warning(tmp_path, scene):
    recording = cell(scene).simulate(0, [0])[0]
    facts = {"mounting": "fixed", "drawing": Drawing(xyz_mm=(600, 0, 900)), "known": Known(z_mm=900)}
    write_recording(replace(recording, **facts), tmp_path)
    read = read_recording(tmp_path)
    assert {key: getattr(read, key) for key in facts} == facts
    assert read.warnings == ()
    assert read.arm.T_base_flange == pytest.approx(recording.arm.T_base_flange, abs=1e-6)
    assert '\nmounting = "hand"' in recording_template(read.task)["recording.toml"]


@pytest.mark.parametrize("scene", ["arm-sphere", "arm-handeye"])
@pytest.mark.parametrize("mounting", ["hand", "fixed"])
def test_a_user_frame_gets_a_warning_only_if_the_sensor_is_fixed(tmp_path, scene, mounting):
    recording = cell(scene).simulate(0, [0])[0]
    T_user_flange = from_xyz_rpy([300, -200, 50], [0, 0, 0.5]) @ recording.arm.T_base_flange
    write_recording(
        replace(recording, mounting=mounting, arm=replace(recording.arm, T_base_flange=T_user_flange)), tmp_path
    )
    warnings = read_recording(tmp_path).warnings
    assert any("a user frame may have been active" in warning for warning in warnings) == (mounting == "fixed")


def test_the_tracker_method_refuses_a_fixed_sensor(tmp_path):
    recording = cell("prp-tracker").simulate(0, [0])[0]
    write_recording(recording, tmp_path)
    change(tmp_path / "recording.toml", "task", 'mounting = "fixed"\ntask')
    with pytest.raises(InputError, match=r'line \d: task laser-tracker cannot use mounting = "fixed".*remove the key'):
        read_recording(tmp_path)
    with pytest.raises(InputError, match="cannot use mounting"):
        solve(replace(recording, mounting="fixed"))


@pytest.mark.parametrize("scene", ["touch-tcp", "stereo-tcp", "arm-tracker"])
def test_a_task_without_a_sensor_to_place_ignores_the_mounting(tmp_path, scene):
    write_recording(replace(cell(scene).simulate(0, [0])[0], mounting="fixed"), tmp_path)
    (warning,) = read_recording(tmp_path).warnings
    assert ": mounting was ignored" in warning


@pytest.mark.parametrize(
    ("after", "line", "key"),
    [
        ("format = 1", 'robot = "ur5"', "robot"),
        ("format = 1", 'flange_link = "tool0"', "flange_link"),
        ("format = 1", "camera = {fx_px = 1, fy_px = 1, cx_px = 1, cy_px = 1}", "camera"),
        ("format = 1", "tracker = {across_mm = 0.1}", "tracker.across_mm"),
        ("format = 1", "known = {tolerance_mm = 0.1}", "known.tolerance_mm"),
        ("[target]", "right_angle = true", "target.right_angle"),
        ("[target]", "square_mm = 20", "target.square_mm"),
        ("[profiles]", 'angle_unit = "rad"', "profiles.angle_unit"),
        ("[poses]", 'sheet = "A"', "poses.sheet"),
        ("fit = [", '"gears",', "arm.fit"),
    ],
)
def test_a_key_that_the_task_ignores_gets_a_warning(folder, after, line, key):
    change(folder / "recording.toml", after, f"{after}\n{line}")
    (warning,) = read_recording(folder).warnings
    assert "recording.toml, line " in warning and f": {key} was ignored" in warning


@pytest.mark.parametrize("scene", ["arm-edges", "arm-point", "arm-handeye", "arm-tracker", "stereo-tcp", "prp-tracker"])
def test_a_simulated_recording_has_no_ignored_key(tmp_path, scene):
    write_recording(cell(scene).simulate(0, [0])[0], tmp_path)
    assert read_recording(tmp_path).warnings == ()
