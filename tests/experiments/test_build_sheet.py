import ast
import re
from dataclasses import replace
from datetime import date
from html import unescape
from pathlib import Path

import numpy as np
import pytest

from experiments import commission
from experiments.commissioning import outcome
from experiments.reports.build_sheet import build_sheet, placement_rows, solid_rows
from experiments.reports.drawings import carried_drawing, cell_drawing, standing_drawing
from experiments.reports.nominal_cell import nominal_cell
from experiments.reports.prose import without_flags
from scenes.planning.paths import Paths
from scenes.planning.route import route_of
from solvers.arms.frames import Frame, Frames
from solvers.geometry.transforms import from_xyz_rpy
from tests.support.cells import cell

AT = {"target.position_mm": [550, 120, 190], "poses": 6}
FLAG = re.compile(r"--[a-z]")


def labels(figure):
    return {text.get_text() for panel in figure.axes for text in panel.texts}


def sheet_of(built):
    with built.layout.site() as site:
        return build_sheet(built, route_of(Paths(site), built.layout.plan))


@pytest.mark.parametrize(
    ("sentence", "reworded"),
    [
        ("Try --set plan.poses=16.", "Try plan.poses = 16 in the scene."),
        (
            "These will do: --set sag_deg=0.01 --set ripple_deg=5e-05. They gave 1 mm.",
            "These will do: errors.sag_deg = 0.01, errors.ripple_deg = 5e-05 in the scene. They gave 1 mm.",
        ),
        ("Go on with --trials 320.", "Go on with a run that starts at 320 trials."),
        ("Judge your own job with --job.", "Judge your own job with job.kind in the scene."),
    ],
)
def test_flags_become_settings_or_words(sentence, reworded):
    assert without_flags(sentence) == reworded


def test_every_flag_in_the_sentences_of_a_verdict_can_be_reworded():
    tree = ast.parse(Path(outcome.__file__).read_text())
    pieces = {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    texts = [
        "".join(part.value if isinstance(part, ast.Constant) else "1" for part in getattr(node, "values", [node]))
        for node in ast.walk(tree)
        if isinstance(node, ast.JoinedStr | ast.Constant) and id(node) not in pieces and "--" in ast.unparse(node)
    ]
    assert texts and not [text for text in texts if FLAG.search(without_flags(text))]


def test_a_failed_report_is_dated_has_the_poses_and_no_flags_and_keeps_text_as_text(tmp_path):
    post = {"name": "<b>$\\post$", "shape": "box", "size_mm": [50, 60, 70], "position_mm": [-600, 0, 35]}
    values, before = {"points": 300, "fixtures": [post], **AT}, date.today()
    options = {"errors": ["link_angle_deg"], "trials": 20, "workers": 1, "advise": False}
    result = commission("arm-sphere", 0.3, values=values, convention="kuka", out=tmp_path, **options)
    page = (tmp_path / "report.html").read_text()
    text = " ".join(unescape(re.sub(r"(?s)<script.*?</script>|<[^>]*>", " ", page)).split())
    assert FLAG.search(" ".join(result.advice)) and not FLAG.search(text) and "errors.link_angle_deg = " in text
    assert f"{before} · calibench" in text or f"{date.today()} · calibench" in text
    assert "it has not passed" in text and "<b>$\\post$ box 50 × 60 × 70 -600 0 35" in text
    last = (tmp_path / "poses.csv").read_text().splitlines()[-1].split(",")
    assert "id x y z a b c q1" in text and " ".join([last[0], *(f"{float(x):z.2f}" for x in last[1:])]) in text


def test_the_drawings_give_the_place_the_sizes_and_the_mounting():
    nominal = nominal_cell(cell(**AT, **{"mounting.xyz_mm": [-65, 5, 390]}))
    assert labels(cell_drawing(nominal)) >= {"x = 550", "y = 120", "z = 190", "table z = 110"}
    assert labels(standing_drawing(nominal)) >= {"Ø40", "80"}
    assert labels(carried_drawing(nominal)) >= {"x = -65", "y = 5", "z = 390"}


def test_a_hanging_base_is_dimensioned_in_its_own_frame_and_from_the_floor():
    hanging = {"robot.base_xyz_mm": [0, 0, 1500], "robot.base_rpy_deg": [180, 0, 0]}
    drawing = cell_drawing(nominal_cell(cell(**AT, **hanging)))
    assert labels(drawing) >= {"x = 550", "y = -120", "z = 1310", "floor to base frame 1500", "floor to table 110"}


def test_places_are_in_the_controllers_frames_where_the_models_differ():
    built = cell(**AT, **{"mounting.xyz_mm": [-65, 5, 390]})
    base, flange = from_xyz_rpy([0, 0, -330], [0, 0, np.pi]), from_xyz_rpy([0, 0, 10], [0, 0, np.pi / 2])
    ends = Frames(Frame("foot", "base", base.tolist()), Frame("flange", "tool0", flange.tolist()))
    rig = replace(built.layout.rig, robot=replace(built.layout.rig.robot, ends=ends))
    nominal = nominal_cell(replace(built, layout=replace(built.layout, rig=rig)))
    assert labels(cell_drawing(nominal)) >= {"x = -550", "y = -120", "z = -140", "floor to base frame 330"}
    assert labels(carried_drawing(nominal)) >= {"x = -5", "y = -65", "z = 400"}


def test_a_fixed_profiler_stands_in_the_cell_and_the_target_rides_on_its_stand():
    built = cell(poses=6, **{"mounting.kind": "fixed"})
    nominal = nominal_cell(built)
    assert labels(standing_drawing(nominal)) >= {"49", "197", "75", "295", "450"}
    assert [solid.name for solid in nominal.carried.solids] == ["bracket", "stand", "sphere"]
    assert ["The profiler in the cell, along each axis", "1 mm", "±2 mm"] in placement_rows(built.scene, nominal)


def test_an_edged_plate_is_listed_as_one_part():
    (plate,) = solid_rows(nominal_cell(cell("arm-edges", **AT)).standing.settings[0])
    assert plate[:6] == ["plate", "box", "200 × 200 × 10", "550", "120", "185"]


def test_each_setting_of_a_plane_is_a_step():
    values = {"target.position_mm": [550, 0, 190], "target.settings": 2, "translations": 1, "rotations": 1}
    assert sheet_of(cell("arm-plane", poses=6, **values))["steps"] == [
        "With the arm parked, set the plate level. "
        "Its z axis then points along (0.000, 0.000, 1.000) in the base frame.",
        "At each of poses 1 to 3, measure.",
        "With the arm parked, set the plate leaning 15 deg to heading 30. "
        "Its z axis then points along (0.224, 0.129, 0.966) in the base frame.",
        "At each of poses 4 to 6, measure.",
    ]


def test_a_fanuc_stands_on_the_floor_and_its_places_count_from_its_second_joint():
    sheet = sheet_of(cell(model="m10ia", poses=6, **{"target.position_mm": [900, 0, 220]}))
    assert (sheet["foot"], sheet["controller_base"]) == (None, "at (0, 0, 450) mm in the cell's frame")
    assert sheet["standing_frames"][0][1:4] == ["900.00", "0.00", "-230.00"] and sheet["place_height"] == "220"
