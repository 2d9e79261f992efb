"""No speed is demanded here: only that both sides of each race do the same job."""

import json

import pytest

from experiments import sweep
from experiments.benchmarks.benchmark import Benchmark
from experiments.benchmarks.peers import opencv_races
from experiments.benchmarks.timing import Race
from solvers.methods.camera.classic import OPENCV_METHODS


def test_the_peers_solve_the_same_problems_and_an_absent_one_is_skipped_with_a_message(calibench):
    code, out, _ = calibench("benchmark", "--only", "sphere,geometry", "--trials", 20, "--json")
    *spheres, geometry = json.loads(out)["races"]
    loops = [race for race in spheres if race["target"]]
    assert code == 0
    assert [loop["peer_error_mm"] / loop["own_error_mm"] for loop in loops] == pytest.approx([1] * 4, rel=0.5)
    assert geometry["own_error_mm"] == pytest.approx(0.0156, rel=0.3) and geometry["ratio"] is None
    assert "--robotkinecal" in json.loads(out)["skipped"][0]


def test_hand_eye_is_set_against_the_best_of_opencvs_seven_for_both_mountings():
    methods = [f"opencv-{name}" for name in OPENCV_METHODS]
    noise = {"values": {"fidelity": "poses"}, "errors": ["pose_noise_mm", "pose_noise_deg"]}
    rows = sweep("arm-handeye", {"kind": ["hand", "fixed"]}, methods=methods, trials=5, workers=1, **noise).summary
    races = [race for race in opencv_races(5) if "most accurate" in race.peer and "pose pairs" in race.job]
    assert len(rows) == 14
    for race, kind in zip(races, ["hand", "fixed"], strict=True):
        best = min((row for row in rows if row["kind"] == kind), key=lambda row: row["translation_rms_mm"])
        assert race.peer.endswith(best["method"].removeprefix("opencv-"))
        assert race.peer_error_mm == pytest.approx(best["translation_rms_mm"], rel=1e-4)
        assert race.ratio < 50  # a fit starts from such a closed form, so only a remembered answer is that fast


@pytest.mark.slow
def test_the_slowest_scenes_are_timed_against_the_sphere_and_that_is_no_loss(calibench):
    result = json.loads(calibench("benchmark", "--only", "arms", "--trials", 2, "--json")[1])
    board, tracker = result["races"]
    assert "arm-board" in board["job"] and "prp-tracker" in tracker["job"] and not result["losses"]
    assert board["ratio"] * board["own_ms"] == pytest.approx(tracker["ratio"] * tracker["own_ms"])


def test_every_loss_is_told_and_no_win():
    races = [
        Race("Won", "A", "position", 1.0, 0.5, 2.0, 0.6, None),
        Race("Slower", "B", "position", 3.0, 0.5, 2.0, 0.6, None),
        Race("Both", "C", "position", 4.0, 0.66, 2.0, 0.6, None),
        Race("Floor", "noise alone", "position", 4.0, 0.5, 0.1, None, None),
    ]
    assert Benchmark("", races).to_dict()["losses"] == [
        "Slower: we take 1.5 times as long, against B.",
        "Both: we take 2.0 times as long and have 10 % more error, against C.",
    ]


def test_a_wrong_part_or_peer_is_bad_input(calibench):
    assert "Did you mean 'sphere'" in calibench("benchmark", "--only", "spere")[2]
    assert calibench("benchmark", "--only", "geometry", "--trials", 1, "--robotkinecal", "absent")[0] == 2
