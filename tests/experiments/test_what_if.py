"""The reports' sliders, driven in a browser and compared with the commands that they print."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments import budget, commission
from tests.support.browser import opened

pytestmark = pytest.mark.slow

HOSTILE = "</script><script>alert(1)</script><img src=x onerror=alert(2)> '$(touch hacked)' {{ 7*7 }}"
ERRORS = ["aiming_mm", "link_length_mm", "joint_zero_deg", "repeatability_mm"]


def text(page, name):
    return page.inner_text(f"#what-if-{name}")


def length(page, name):
    return float(text(page, name).removesuffix(" mm"))


def control(page, source, kind):
    return page.locator(f"[data-source={source}] {'button' if kind == 'reset' else f'[type={kind}]'}")


def confirmed(page, folder):
    """The JSON of the page's command, run in the report's folder."""
    program, *words = shlex.split(text(page, "command"))
    command = [str(Path(sys.executable).with_name(program)), *words, "--json", "--workers", "1"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def test_a_budgets_sliders_agree_with_their_command_and_names_stay_text(tmp_path):
    # The arm's accuracy would scale its other sources again after --set, unless the command's scene is settled.
    values = {"name": HOSTILE, "robot.accuracy_mm": 0.6}
    result = budget("touch-tcp", values=values, errors=ERRORS, quick=True, trials=200, workers=1, out=tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert HOSTILE in page.inner_text(".kicker")
        assert length(page, "p95") == pytest.approx(result.task_p95_mm, rel=0.006)
        assert page.locator(".source").count() == len(ERRORS)
        assert page.locator("#what-if-checks tr").count() == 6

        control(page, result.largest_source, "range").fill("0.25")
        control(page, "joint_zero_deg", "number").fill("0.005")
        run = confirmed(page, tmp_path)
        assert run["task_p95_mm"]["value"] < 0.8 * result.task_p95_mm
        assert length(page, "p95") == pytest.approx(run["task_p95_mm"]["value"], rel=0.1)
        assert length(page, "rms") == pytest.approx(run["task_rms_mm"]["value"], rel=0.1)
        assert run["scene"]["errors"]["repeatability_mm"] == result.scene.errors["repeatability_mm"]

        assert text(page, "verdict").startswith("Type a need")
        for factor, verdict in [(1.5, "Should meet"), (1.0, "Too close to call"), (0.6, "Should miss")]:
            need_mm = round(factor * length(page, "p95"), 2)
            page.fill("#what-if-need", str(need_mm))
            assert text(page, "verdict").startswith(verdict)
            assert f"--need {need_mm:g} " in text(page, "command")

        control(page, "aiming_mm", "number").fill("5")
        assert "outside the range that was simulated" in text(page, "cautions")
        assert (text(page, "p95")[0], text(page, "verdict")[:10]) == ("≈", "No verdict")
        control(page, "aiming_mm", "number").fill("-1")
        assert "aiming_mm=5" in text(page, "command")
        control(page, "aiming_mm", "reset").click()
        assert "aiming_mm" not in text(page, "command")
        page.click("#what-if-reset")
        assert "--set" not in text(page, "command")

        page.emulate_media(media="print")
        assert not page.is_visible("#what-if")


def test_rates_and_failures_get_no_verdict_and_a_methods_name_is_quoted(tmp_path):
    def fussy(recording):
        """A pivot calibration that gives up if the touches scatter by over a millimetre."""
        T = recording.arm.T_base_flange[0]
        rows = np.concatenate([T[:, :3, :3], np.tile(-np.eye(3), (len(T), 1, 1))], axis=2)
        solution, squares, *_ = np.linalg.lstsq(rows.reshape(-1, 6), -T[:, :3, 3].ravel())
        if squares[0] > 3 * len(T):
            raise ValueError("the touches do not agree")
        return solution[:3]

    fussy.__name__ = HOSTILE
    options = {"quick": True, "workers": 1}
    budget("touch-tcp", method=fussy, errors=["aiming_mm"], trials=20, out=tmp_path / "own", **options)
    budget("touch-tcp", errors=["aiming_mm", "slip_rate"], trials=100, out=tmp_path / "slips", **options)
    with opened(tmp_path / "own" / "report.html") as page:
        assert f"{fussy.__module__}:{HOSTILE}" in shlex.split(text(page, "command"))
        control(page, "aiming_mm", "range").fill("3")
        assert "of the calibrations failed" in text(page, "cautions")
        page.goto((tmp_path / "slips" / "report.html").as_uri())
        control(page, "slip_rate", "range").fill("3")
        assert "The slip rate is not linear" in text(page, "cautions")
        assert text(page, "verdict").startswith("No verdict")


def test_a_commissionings_sliders_turn_its_verdict_as_their_command_does(tmp_path):
    options = {"values": {"name": HOSTILE, "plan.poses": 8}, "errors": ERRORS[:2], "advise": False, "workers": 1}
    result = commission("touch-tcp", 0.7, trials=200, out=tmp_path, **options)
    assert (result.verdict, sorted(result.costs_mm)) == ("fail", ERRORS[:2])
    with opened(tmp_path / "report.html") as page:
        assert text(page, "verdict").startswith("Misses")
        assert length(page, "p95") == pytest.approx(result.task_p95_mm, rel=0.006)
        control(page, "aiming_mm", "range").fill("0.3")
        control(page, "link_length_mm", "range").fill("0.4")
        run = confirmed(page, tmp_path)
        assert (text(page, "verdict")[:11], run["verdict"]) == ("Should meet", "pass")
        assert length(page, "p95") == pytest.approx(run["accuracy"]["task_p95_mm"]["value"], rel=0.1)
