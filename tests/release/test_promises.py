"""Programs and files of every release go on working. A release's folder is never edited to make these pass."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from experiments import load_run, replay, report, sweep
from scenes import load_scene
from solvers import read_result, solve
from tests.release.interface import breaks, documented, exported, interface
from tests.release.samples import outputs

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
RECORDINGS = [folder for release in RELEASES for folder in sorted((release / "recordings").iterdir())]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_recording = pytest.mark.parametrize("folder", RECORDINGS, ids=lambda path: f"{path.parents[1].name}-{path.name}")


def stored(path):
    return json.loads(path.read_text("utf-8"))


def lost(old, new, *, with_values, place=""):
    """The places in `old` that `new` lacks, or at which it has another kind of thing or another value."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(f"{place}.{key}", old[key], new.get(key, ...)) for key in old]
    elif isinstance(old, list) and isinstance(new, list) and not (with_values and len(old) != len(new)):
        pairs = [(f"{place}[{index}]", *pair) for index, pair in enumerate(zip(old, new, strict=False))]
    elif with_values or new is ...:
        return [] if old == new else [place]
    else:
        is_alike = type(old) is type(new) or None in (old, new) or {type(old), type(new)} == {int, float}
        return [] if is_alike else [place]
    return [found for inner, *pair in pairs for found in lost(*pair, with_values=with_values, place=inner)]


def test_the_checks_notice_a_break():
    released = {"call f": ["0:a", "b=1"], "keys": ["x"], "names": ["f"]}
    assert not breaks(released, {"call f": ["0:a=2", "b=1", "c=0"], "keys": ["x", "y"], "names": ["f"]})
    assert len(breaks(released, {"call f": ["0:z", "1:a", "b=2"], "keys": []})) == 6
    assert lost({"a": [{"b": 1}], "c": 1}, {"a": [{}], "c": "1"}, with_values=False) == [".a[0].b", ".c"]
    assert lost({"a": [1, 2], "c": 1}, {"a": [1], "c": 2}, with_values=True) == [".a", ".c"]


def test_the_manual_lists_the_public_names_and_only_members_that_exist():
    assert RELEASES and documented().keys() == exported().keys()
    today = interface()
    assert all(today.get(f"members {name}", []) == members for name, members in documented().items())


@each_release
def test_no_name_argument_flag_or_key_is_gone(release):
    assert breaks(stored(release / "interface.json"), interface()) == []


def test_the_commands_give_every_key_that_they_gave(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    today = outputs()
    for release in RELEASES:
        assert lost(stored(release / "outputs.json"), today, with_values=False) == []
    for name, file in {
        "budget": "budget/budget",
        "commission": "plan/commission",
        "reproduce": "paper/reproduction",
    }.items():
        assert stored(Path(f"{file}.json")) == {key: value for key, value in today[name].items() if key != "out"}


@each_release
def test_a_scene_opens_whole(release):
    written = tomllib.loads((release / "scene.toml").read_text())
    del written["extends"], written["format"]
    assert lost(written, load_scene(release / "scene.toml").settings(), with_values=True) == []


@each_recording
def test_a_recording_still_solves_to_its_answer(folder):
    then, now = read_result(folder), solve(folder)
    assert now.status == then.status and [pose.id for pose in now.poses] == [pose.id for pose in then.poses]
    assert (np.abs(now.pose - then.pose)[:3, 3] < 0.3 * np.array(then.std.translation_mm)).all()
    assert lost(stored(folder / "result.json"), now.to_dict(), with_values=False) == []


@each_recording
def test_a_result_opens_whole(folder):
    written = stored(folder / "result.json")
    del written["format"]
    assert lost(written, read_result(folder).to_dict(), with_values=True) == []


@each_release
def test_a_run_opens_whole_and_serves_as_a_baseline(release, tmp_path):
    folder = shutil.copytree(release / "run", tmp_path / "run")
    with (folder / "summary.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for row, now in zip(rows, load_run(folder).summary, strict=True):
        assert row.pop("method") == now["method"]
        figures = {name: float(cell) for name, cell in row.items() if cell}
        assert figures == pytest.approx({name: now[name] for name in figures}, rel=1e-5)
    report(folder)
    assert "ur5" in (folder / "report.html").read_text("utf-8")
    again = replay(folder, 1)  # `published` is a fixed procedure, so only other draws or errors would move this
    assert again.now["published"]["task_rms_mm"] == pytest.approx(again.stored["published"]["task_rms_mm"], rel=1e-4)
    assert sweep(release / "scene.toml", baseline=folder, workers=1).regressions == []
