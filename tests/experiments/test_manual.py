"""The README's commands and the manual's Python run as written, but for fewer trials."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_readme(calibench):
    lines = [shlex.split(line, comments=True) for block in blocks("README.md", "sh") for line in block.splitlines()]
    commands = [words[1:] for words in lines if words[0] == "calibench"]
    assert f"$(BIN)/calibench {' '.join(commands[0])}\n" in (ROOT / "Makefile").read_text()  # make demo
    for words in commands:
        runs_trials = words[0] in ("sweep", "budget", "commission", "compare")
        code, output, errors = calibench(*words, *["--trials", 24, "--workers", 1] * runs_trials)
        assert code == 0, (words, output, errors)
        if runs_trials:
            assert Path(output.rpartition("Report: ")[2].strip()).is_file()
    (script,) = blocks("README.md", "python")
    exec(script, names := {})
    assert len(names["rows"]) == 4 and names["T_flange_sensor"].shape == (4, 4)


def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks("docs/python.md", "python")), names := {})
    assert names["mine"].trials == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings], anchor
