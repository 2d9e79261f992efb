"""The reports' 3-D view: its content, and the page in a browser."""

import json
import re
import shutil
from base64 import b64decode
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh

from experiments import calibrate, report, sweep, view
from experiments.reports.page import render_page
from experiments.reports.viewer.cell import cell_view
from experiments.reports.viewer.content import MOST_POSES
from experiments.reports.viewer.gathered import gathered_view
from experiments.reports.viewer.library import three_js
from experiments.reports.viewer.meshes import simplified
from experiments.reports.viewer.stored import read_views
from scenes.planning.route import Waypoint
from solvers import solve
from solvers.arrays import norm
from solvers.geometry.transforms import apply
from solvers.messages import InputError
from tests.support.browser import opened
from tests.support.cells import cell
from tests.support.urdfs import TOOL0, box, link, six_axis_urdf

HOSTILE = "</script><img src=x onerror=alert(1)><!--"
FEW = {"poses": 8, "points": 320, "workpiece.samples": 6}


def rows(text, width=3):
    return np.frombuffer(b64decode(text), "<f4").reshape(-1, width).astype(float)


def matrix(numbers):
    return np.reshape(numbers, (4, 4))


def test_the_library_is_found_in_trimesh_without_its_viewer():
    assert "WebGLRenderer" in three_js() and "B64GLTF" not in three_js() and "</script" not in three_js()


def test_large_meshes_become_coarser_and_small_ones_stay_whole():
    fine, small = trimesh.creation.icosphere(5, 100), trimesh.creation.box()
    (vertices, faces), kept = simplified([(fine.vertices, fine.faces), (small.vertices, small.faces)], 6000)
    assert 2500 < len(vertices) + len(faces) <= 6000 - 20 and np.array_equal(kept[1], small.faces)
    assert trimesh.Trimesh(vertices, faces).volume == pytest.approx(fine.volume, rel=0.02)


@pytest.mark.parametrize("mounting", ["hand", "fixed"])
def test_each_profile_lies_on_the_sphere_that_is_drawn(mounting):
    made = cell(**FEW, **{"mounting.kind": mounting, "robot.base_xyz_mm": [100, -50, 30]})
    shown, rig = cell_view(made), made.layout.rig
    (sphere,) = (part for part in shown.parts if part.shape == "sphere" and part.colour[2] > 0.9)
    for pose in shown.poses:
        T = np.eye(4) if sphere.body is None else rig.T_cell_base @ rig.robot.flange(np.array(pose.joints))
        off_mm = norm(rows(pose.points) - (T @ matrix(sphere.matrix))[:3, 3]) - norm(matrix(sphere.matrix)[:3, 0])
        assert (np.abs(off_mm) < 0.3).sum() > 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scene", "values"),
    [
        ("arm-tracker", {"poses": 40}),
        ("touch-tcp", {}),
        ("stereo-tcp", {"errors": ["link_angle_deg"]}),  # a rig's own errors are fitted, but not kept in the result
        ("arm-depth", {"mounting.kind": "fixed"}),
    ],
)
def test_gathered_points_lie_as_far_from_the_target_as_their_residuals_say(scene, values):
    recording, _ = cell(scene, **values).simulate(0, [0])
    result = solve(recording)
    shown = gathered_view(result, recording)
    off_mm = [norm(rows(pose.points)[0] - matrix(shown.parts[0].matrix)[:3, 3]) for pose in shown.poses]
    assert off_mm == pytest.approx([pose.residual_mm for pose in result.poses], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("mounting", ["hand", "fixed"])
def test_gathered_corners_lie_on_the_board(mounting):
    recording, _ = cell("arm-handeye", [], **{"mounting.kind": mounting}).simulate(0, [0])
    shown = gathered_view(solve(recording), recording)
    corners = np.array([rows(pose.points) for pose in shown.poses])
    assert corners.shape == (20, 54, 3) and np.ptp(corners, axis=0).max() < 0.01
    assert np.abs(apply(np.linalg.inv(matrix(shown.parts[0].matrix)), corners)).max() < 1


@pytest.mark.slow
def test_a_long_recording_is_thinned_and_keeps_its_outliers():
    recording, _ = cell("arm-depth", poses=2 * MOST_POSES).simulate(0, [0])
    recording.points[0, [7, 8]] += 80
    shown = gathered_view(solve(recording), recording)
    assert len(shown.poses) == MOST_POSES and f"{MOST_POSES} of the {2 * MOST_POSES} poses" in shown.caption
    assert {"id 8", "id 9"} <= {pose.label.split(",")[0] for pose in shown.poses if pose.is_outlier}


@pytest.mark.slow
def test_view_replaces_only_its_own_page(tmp_path):
    page = tmp_path / "cell.html"
    view("touch-tcp", html=page)
    first = page.read_bytes()
    page.write_bytes(first.replace(b"\n", b"\r\n"))
    view("touch-tcp", html=page, values={"poses": 5})
    assert page.read_bytes() != first
    for content in (first.replace(b"<h1>", b"<h1>My "), b"<title>A run \xc2\xb7 calibench</title>", b"\xff\x00"):
        page.write_bytes(content)
        with pytest.raises(InputError, match="left as it is"):
            view("touch-tcp", html=page)
        assert page.read_bytes() == content
    with pytest.raises(InputError, match=r"should end in \.html"):
        view("touch-tcp", html=tmp_path / "cell.toml")


@pytest.mark.slow
def test_a_cell_of_large_meshes_stays_under_8_mb_and_is_drawn(tmp_path):
    trimesh.creation.icosphere(7, 0.05).export(tmp_path / "cover.ply")  # 327,680 triangles
    trimesh.creation.icosphere(3, 40).export(tmp_path / "part.stl")
    visual = '<visual><geometry><mesh filename="cover.ply"/></geometry></visual>'
    model = six_axis_urdf(tmp_path / "arm.urdf", TOOL0 + link("cover", "link2", body=box("0.02 0.02 0.02") + visual))
    fixture = {
        "name": HOSTILE,
        "shape": "mesh",
        "file": str(tmp_path / "part.stl"),
        "length_unit": "mm",
        "position_mm": [0, 900, 40],
    }
    shown = cell_view(cell(model=model, fixtures=[fixture], **FEW))
    counts = {part.body: len(rows(part.faces)) for part in shown.parts if part.shape == "mesh"}
    assert counts[None] == 1280 and 30_000 < counts[2] < 110_000
    (tmp_path / "page.html").write_text(page_of(shown), "utf-8")
    assert (tmp_path / "page.html").stat().st_size < 5e6  # which leaves 3 MB for the charts
    with opened(tmp_path / "page.html", 500, 400) as page:
        assert page.is_visible(".viewer")


def page_of(shown):
    return '<meta charset="utf-8"><link rel="icon" href="data:,">' + render_page("viewer.html", views=[shown])


def drawn_flange(page):
    """The flange's pose once the next frame is drawn."""
    script = "() => new Promise(done => requestAnimationFrame(() => done(viewer.drawnFlange())))"
    return matrix(page.evaluate(script.replace("viewer", "document.querySelector('.viewer')")))


@pytest.mark.slow
def test_the_drawn_arm_has_the_models_kinematics_and_plays_along_its_route(tmp_path):
    made = cell("prp-sphere", **FEW)
    rig, joints = made.layout.rig, made.layout.plan.joints
    rig = replace(rig, T_cell_base=rig.robot.flange(joints[0]))  # any base that is moved and turned
    made, via = replace(made, layout=replace(made.layout, rig=rig)), joints[0] + [2000, 0, 0]
    route = [Waypoint("pose", joints[0], 0, 0), *[Waypoint("via", via, 0, 1)] * 20, Waypoint("pose", joints[1], 0, 1)]
    (tmp_path / "page.html").write_text(page_of(cell_view(made, waypoints=route)), "utf-8")
    with opened(tmp_path / "page.html", 500, 400) as page:
        for row in (5, 2, 0):
            page.fill(".viewer-slider", str(row))
            assert drawn_flange(page) == pytest.approx(rig.T_cell_base @ rig.robot.flange(joints[row]), abs=1e-3)
        page.click(".viewer-play")
        x_mm = (rig.T_cell_base @ rig.robot.flange(via))[0, 3]
        page.wait_for_function(f"Math.abs(document.querySelector('.viewer').drawnFlange()[3] - {x_mm}) < 0.01")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewer")
    scene = folder / "<img src=x onerror=alert(1)>.toml"
    scene.write_text(f"extends = 'arm-sphere'\ndescription = '{HOSTILE}'")
    made = sweep(scene, methods=["ml"], trials=20, values=FEW, workers=1, out=folder / "run")
    scene.unlink()
    return made


@pytest.mark.slow
def test_a_sweeps_view_has_its_errors_and_can_be_turned_stepped_and_played(run):
    errors_mm = rows(read_views(run.folder)[0].errors, 4)[:, 3]
    assert errors_mm == pytest.approx(np.nanquantile(run.scores[0, "ml"].task_errors_mm, 0.95, axis=0))
    with opened(run.folder / "report.html", 420, 400) as page:
        canvas, pictures = page.locator(".viewer-picture"), []

        def has_changed():
            # The canvas can be read only in the frame in which it was drawn, and the checkbox asks for one.
            script = """canvas => new Promise(done => {
                document.querySelector('.viewer-all').dispatchEvent(new Event('change'));
                requestAnimationFrame(() => done(canvas.toDataURL())); })"""
            pictures.append(canvas.evaluate(script))
            return pictures[-1] not in pictures[:-1]

        canvas.hover()
        assert has_changed() and not has_changed() and not page.is_visible(".pair")
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
        assert float(page.inner_text(".viewer-ticks span:last-child")) == pytest.approx(errors_mm.max(), rel=0.01)
        page.mouse.down()
        page.mouse.move(100, 200)
        page.mouse.up()
        assert has_changed()
        page.keyboard.press("+")
        assert has_changed()
        page.keyboard.press("ArrowRight")
        assert has_changed() and page.inner_text(".viewer-label") == "Pose 2 of 8"
        page.click(".viewer-next")
        assert has_changed() and page.inner_text(".viewer-label") == "Pose 3 of 8"
        page.click(".viewer-play")
        page.wait_for_function("document.querySelector('.viewer-label').textContent === 'Pose 5 of 8'")
        page.emulate_media(media="print")
        assert page.is_visible(".pair img") and not page.is_visible(".viewer")
        page.emulate_media(media="screen")
        page.add_init_script("HTMLCanvasElement.prototype.getContext = (own => function (kind) "
                             "{ return kind === '2d' ? own.call(this, kind) : null; })"
                             "(HTMLCanvasElement.prototype.getContext)")  # fmt: skip
        page.reload()
        assert page.is_visible(".pair img") and not page.is_visible(".viewer")


@pytest.mark.slow
def test_a_stored_run_is_rebuilt_and_its_text_stays_text(run, tmp_path):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    report(folder)
    assert (folder / "report.html").read_bytes() == (run.folder / "report.html").read_bytes()
    stored = json.loads((folder / "views.json").read_text())
    shown = stored["views"]["0"]
    shown |= {"name": HOSTILE, "caption": HOSTILE, "scale_title": HOSTILE}
    shown["poses"][0]["label"] = shown["foci"][0]["name"] = shown["inset"]["title"] = HOSTILE
    (folder / "views.json").write_text(json.dumps(stored))
    report(folder)
    with opened(folder / "report.html", 420, 400) as page:
        assert page.text_content(".viewer-label") == page.text_content(".viewer-caption") == HOSTILE
        assert page.locator("img[onerror]").count() == 0
    shown["parts"][0]["shape"] = HOSTILE
    (folder / "views.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=r"views\.json: is damaged"):
        report(folder)


@pytest.mark.slow
def test_a_run_of_the_first_release_has_stills(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "release/0.1.0/run", tmp_path / "run")
    report(folder)
    page = (folder / "report.html").read_text("utf-8")
    assert "The robot in its cell" in page and not re.search("<script|viewer", page)


@pytest.mark.slow
def test_a_results_page_keeps_ids_as_text(tmp_path):
    recording, _ = cell("touch-tcp").simulate(0, [0])
    calibrate(replace(recording, ids=(HOSTILE, *recording.ids[1:])), tmp_path)
    with opened(tmp_path / "report.html", 420, 400) as page:
        assert page.inner_text(".viewer-label").startswith(f"id {HOSTILE[:40]}")
        assert page.locator("img[onerror]").count() == 0
