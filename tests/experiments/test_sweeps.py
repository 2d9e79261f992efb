import csv
import json
import re
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

from experiments import sweep
from experiments.sweeps import findings
from experiments.trials import statistics
from experiments.trials.chunks import run_chunk
from experiments.trials.scoring import score
from solvers import InputError
from solvers.geometry.transforms import retract
from solvers.methods.registry import TASKS, Method
from tests.support.cells import NOISE, cell, estimate


def test_the_error_vanishes_without_noise_and_doubles_with_it():
    run = sweep("arm-sphere", {"range_noise_mm": [0, 0.02, 0.04]}, errors=NOISE, trials=30, workers=1)
    for method in run.design.methods:
        none, single, double = (row["translation_rms_mm"] for row in run.summary if row["method"] == method)
        assert none < 1e-6
        assert double / single == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("name", ["irb2400", "ur5"])
def test_a_scene_that_only_names_a_real_urdf_sweeps(name, data, tmp_path):
    (tmp_path / "cell.toml").write_text(f"extends = 'arm-sphere'\n[robot]\nmodel = '{data}/urdf/{name}.urdf'")
    with pytest.warns(UserWarning, match="Stand-in shapes"):
        (row,) = sweep(tmp_path / "cell.toml", errors=["none"], methods=["ml"], trials=2, workers=1).summary
    assert (row["failed"], row["undetermined"]) == (0, 0)
    assert row["task_p95_mm"] < 1e-6


def test_every_prp_trial_is_undetermined_and_the_headline_says_where():
    run = sweep("prp-sphere", errors=NOISE, trials=40, workers=1)
    assert [(row["failed"], row["undetermined"]) for row in run.summary] == [(0, 40)] * len(run.summary)
    assert run.rows[0, "ml"].figures["translation_rms_mm"].value < 0.05
    assert "translation along the flange's y axis undetermined in every trial" in findings.headline(run)


def test_a_runs_folder_is_complete_and_the_same_for_any_number_of_workers(tmp_path):
    (tmp_path / "<b>.toml").write_text("extends = 'arm-sphere'\ndescription = '<script>'")
    options = {"methods": ["ml", "published"], "trials": 110, "values": {"points": 320}}
    for workers in (1, 2):
        sweep(tmp_path / "<b>.toml", {"poses": [8, 4]}, workers=workers, out=tmp_path / str(workers), **options)
    folder = tmp_path / "1"
    assert (folder / "summary.csv").read_bytes() == (tmp_path / "2" / "summary.csv").read_bytes()

    rows = list(csv.DictReader((folder / "summary.csv").open()))
    assert list(rows[0])[:12] == [
        *("poses", "method", "trials", "failed", "undetermined", "translation_rms_mm", "rotation_rms_deg"),
        *("task_rms_mm", "task_p95_mm", "shape_rms_mm", "bound_mm", "coverage95"),
    ]
    assert [(row["poses"], row["method"]) for row in rows] == [(n, m) for n in "84" for m in options["methods"]]
    assert (rows[2]["failed"], rows[2]["translation_rms_mm"]) == ("110", "")
    trials = pq.read_table(folder / "trials.parquet").to_pydict()
    first = np.array(trials["translation_mm"][:110])
    assert np.sqrt(np.mean(first**2)) == pytest.approx(float(rows[0]["translation_rms_mm"]))
    manifest = json.loads((folder / "manifest.json").read_text())
    assert (manifest["format"], manifest["seed"], manifest["scene"]["sensor"]["points"]) == (1, 0, 320)

    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "110 of 220 trials of ml failed: fewer than 5 poses" in page
    assert "&lt;script&gt;" in page and page.count("<script") == 3  # the view's data, its library and its code
    assert "&lt;b&gt;" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))

    with pytest.raises(InputError, match="different run"):
        sweep("arm-sphere", {}, trials=1, out=folder)
    assert json.loads((folder / "manifest.json").read_text()) == manifest


def test_scores_measure_a_known_mistake():
    recording, truth = cell(errors=["none"]).simulate(0, [0])
    exact = estimate(recording)
    shifted = retract(exact.fitted.T_flange_mounted, np.array([0.3, 0, 0.4, 0, 0, 0]))
    scores = score(
        replace(exact, fitted=replace(exact.fitted, T_flange_mounted=shifted)), truth, np.zeros((1, 20), bool)
    )
    assert scores.translation_mm == pytest.approx([0.5])
    assert scores.task_errors_mm == pytest.approx(np.full((1, 30), 0.5))
    assert 0 < scores.shape_mm[0] < 0.5
    assert not scores.covered[0]


def test_a_breakdown_fails_only_its_own_trial(monkeypatch):
    made, methods = cell(), TASKS["laser-sphere"].methods
    cursed = TASKS["laser-sphere"].extract(made.simulate(0, [2])[0]).circle[0, 0, 0]

    def brittle(cuts):
        if (cuts.circle[:, 0, 0] == cursed).any():
            raise np.linalg.LinAlgError("singular")
        return methods["ml"].solve(cuts)

    monkeypatch.setitem(methods, "brittle", Method(brittle, ""))
    assert (run_chunk(made, {"brittle": None}, 0, range(5))["brittle"].failure != "").tolist() == [0, 0, 1, 0, 0]


def test_intervals_hold_the_true_figure_about_as_often_as_they_claim():
    random, held = np.random.default_rng(0), []
    for _ in range(400):
        shared = np.repeat(random.normal(size=(150, 1)), 4, axis=1)
        figures = (
            statistics.rms(shared[:, 0]),
            statistics.quantile(shared, 0.95),
            statistics.share(shared[:, 0] < 1.645),
        )
        held.append([figure.low <= true <= figure.high for figure, true in zip(figures, [1, 1.645, 0.95], strict=True)])
    assert np.mean(held, axis=0) == pytest.approx([0.95] * 3, abs=0.05)
