"""The tutorials run as written, and print what they show."""

import pytest

from tests.manual.tutorials import TUTORIALS, agrees, renewed, stale

REAL = ["ml: ok", "id  error", "1   0.52", "2   0.30", "3   0.59", "RMS 0.69 mm of 20 poses."]


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    differences = stale(page)
    assert not differences, "\n".join(differences)


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        (REAL, True),
        (["ml: ok", "...", "RMS 0.70 mm of 20 poses."], True),
        (["...", "2 0.30", "..."], True),
        (["ml: ok", "...", "RMS 0.71 mm of 20 poses."], False),
        (["ml: ok", "...", "RMS -0.69 mm of 20 poses."], False),
        (["ml: ok", "...", "RMS 0.69 mm of 21 poses."], False),
        (["ml: suspect", "..."], False),
        (REAL[:-1], False),
        ([], False),
    ],
)
def test_only_last_digits_and_gaps_are_forgiven(shown, is_right):
    assert agrees(shown, REAL) == is_right


def test_renewing_keeps_the_gaps():
    shown = ["ml: ok", "id  error", "1   0.11", "2   0.22", "...", "RMS 0.33 mm of 8 poses."]
    assert renewed(shown, REAL) == [*REAL[:4], "...", REAL[-1]]
    assert renewed(["...", "a line that is gone"], REAL) == REAL


def test_a_stale_page_is_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(0.25)\n```\n\n```text\n0.52\n```\n")
    (difference,) = stale(page)
    assert "-0.52\n+0.25" in difference
    page.write_text("```sh\ncalibench solve nowhere\n```\n")
    with pytest.raises(AssertionError, match="exits 2"):
        stale(page)
