"""No time is judged here: only that both sides of each race do the same job."""

import json

import pytest


def test_the_peers_solve_the_same_problems_and_an_absent_one_is_skipped_with_a_message(calibench):
    code, out, _ = calibench("benchmark", "--only", "sphere,handeye,geometry", "--trials", 20, "--json")
    *loops, _, opencv, geometry = json.loads(out)["races"]
    assert code == 0
    assert [loop["peer_error_mm"] / loop["own_error_mm"] for loop in loops] == pytest.approx([1, 1], rel=0.5)
    assert opencv["own_error_mm"] < opencv["peer_error_mm"] < 4 * opencv["own_error_mm"]
    assert geometry["own_error_mm"] == pytest.approx(0.0156, rel=0.3) and geometry["ratio"] is None
    assert "--robotkinecal" in json.loads(out)["skipped"][0]


def test_a_wrong_part_or_peer_is_bad_input(calibench):
    assert "Did you mean 'sphere'" in calibench("benchmark", "--only", "spere")[2]
    assert calibench("benchmark", "--only", "geometry", "--trials", 1, "--robotkinecal", "absent")[0] == 2
