"""What results show at a prompt and in a notebook, and the plain arguments that notebooks give."""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments import load_run, simulate, sweep
from scenes import load_scene, prepare
from solvers import InputError, solve, verify
from tests.support.cells import cell

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def touches():
    recording, truth = cell("touch-tcp").simulate(0, [0])
    recording = replace(recording, ids=(HOSTILE, *recording.ids[1:]), warnings=(HOSTILE,))
    return recording, truth, solve(recording)


def test_reprs_are_one_short_line(touches):
    recording, truth, result = touches
    scene = load_scene("touch-tcp")
    for thing in (recording, truth, result, verify(result, recording), result.apply(recording), scene, prepare(scene)):
        assert re.fullmatch(rf"<{type(thing).__name__}: [^\n]{{5,200}}>", repr(thing))


def test_a_result_has_html_a_chart_and_a_table(touches):
    _, _, result = touches
    html, frame = result._repr_html_(), result.to_pandas()
    assert f"{result.pose[0, 3]:.3f}" in html and "<img" not in html and "&lt;img" in html
    assert frame["id"][0] == HOSTILE
    kept = frame[~frame["is_outlier"]]
    assert np.sqrt((kept["residual_mm"] ** 2).mean()) == pytest.approx(result.residual_rms_mm)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_html_gives_no_number_for_what_is_not_known(touches):
    _, _, result = touches
    x, y, z = (f"{mm:.3f}" for mm in result.pose[:3, 3])
    partial = replace(result, status="partial", std=replace(result.std, translation_mm=[0.1, 0.1, None]))
    assert y in partial._repr_html_() and z not in partial._repr_html_()
    assert x not in replace(result, status="suspect")._repr_html_()


def test_without_pandas_the_message_says_what_to_do(touches, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        touches[2].to_pandas()


@pytest.mark.slow
def test_numpy_and_single_values_give_the_run_of_plain_lists(tmp_path):
    vary = {"aiming_mm": np.linspace(0.5, 1, 2), "plan.poses": np.int64(8), "robot.model": "ur5"}
    run = sweep("touch-tcp", vary, methods="ml", errors="aiming_mm", trials=np.int32(4), workers=1, out=tmp_path)
    plain = {"aiming_mm": [0.5, 1.0], "plan.poses": [8], "robot.model": ["ur5"]}
    assert run.summary == sweep("touch-tcp", plain, methods=["ml"], errors=["aiming_mm"], trials=4, workers=1).summary
    assert json.loads((tmp_path / "manifest.json").read_text())["vary"] == plain
    assert load_run(tmp_path).to_pandas()["aiming_mm"].tolist() == [0.5, 1.0]
    assert len(repr(run)) < 200 and run._repr_html_().count("<tr>") == 3
    assert run.plot().axes[0].lines[0].get_xdata().tolist() == [0.5, 1.0]
    with pytest.raises(InputError, match="aiming_mm"):
        run.plot("aiming")
    assert simulate("touch-tcp", values={"plan.poses": np.int64(5)})[0].arm.T_base_flange.shape[1] == 5


@pytest.mark.slow
def test_the_manuals_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "notebooks.md").read_text("utf-8")
    exec(*re.findall(r"```python\n(.*?)```", page, re.DOTALL), names := {})
    assert len(names["frame"]) == 3 and len(names["worst"]) == 3
    shares = names["shares"]
    assert shares.to_pandas()["source"][0] == "aiming_mm" and len(repr(shares)) < 300
    assert shares.plot().axes and "aiming_mm" in shares._repr_html_()
