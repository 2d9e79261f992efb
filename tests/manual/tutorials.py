"""Follows a tutorial as its reader would. `python -m tests.manual.tutorials [PAGE]...` renews the output shown.

A page's code blocks are its steps, by their language:

- `sh`: calibench commands. One that should not exit 0 ends in a comment such as `# exits 1`.
- `python`: a script.
- `toml` or `csv`: a file to write. It is the last one of that kind that the text before it names.
- `diff`: lines to change in the file that its first line names.
- `text`: what the block before it prints, where a line of `...` stands for any lines.
"""

import re
import shlex
import shutil
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from difflib import unified_diff
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from experiments.cli.app import main

DOCS = Path(__file__).parents[2] / "docs"
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
WALK_THROUGH = DOCS / "walk-through.md"
GAP = "..."
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?")
_PROGRESS = re.compile(r".* \d+/\d+")


def run_command(line):
    """Run one line of a `sh` block, and check its exit code."""
    words, stated = shlex.split(line, comments=True), re.search(r"# exits (\d)", line)
    assert words[0] == "calibench", line
    with patch("sys.argv", words):
        try:
            main()
        except SystemExit as stop:
            assert stop.code == (int(stated[1]) if stated else 0), f"{line}: exits {stop.code}"


def _edit(diff):
    header, *lines = diff.splitlines()
    file = Path(header.removeprefix("--- "))
    old, new = ("".join(f"{line[1:]}\n" for line in lines if line[0] in signs) for signs in ("- ", "+ "))
    text = file.read_text("utf-8")
    assert text.count(old) == 1, f"{file} should hold this once: {old}"
    file.write_text(text.replace(old, new), "utf-8")


def _take_step(block):
    language, text = block.groups()
    if language == "sh":
        for line in text.splitlines():
            run_command(line)
    elif language == "python":
        exec(text, {})
    elif language == "diff":
        _edit(text)
    else:
        name = re.findall(rf"`([\w/-]+\.{language})`", block.string[: block.start()])[-1]
        Path(name).write_text(text, "utf-8")


def follow(page):
    """Take the page's steps in the current folder. Returns each `text` block with the lines really printed."""
    outputs, printed = [], StringIO()
    for block in _BLOCK.finditer(page.read_text("utf-8")):
        if block[1] == "text":
            lines = [line.rstrip() for line in printed.getvalue().splitlines()]
            outputs.append((block, [line for line in lines if not _PROGRESS.fullmatch(line)]))
            continue
        printed = StringIO()
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                _take_step(block)
        except AssertionError as error:
            error.add_note(printed.getvalue())
            raise
    return outputs


def _words(line):
    """A line without its figures, and without the widths that follow from them."""
    return re.sub("─+", "─", " ".join(_NUMBER.sub("#", line).split()))


def _same_line(shown, real):
    """Whether the words and whole numbers agree, and each other figure to one unit of its last or sixth decimal."""
    if _words(shown) != _words(real):
        return False
    for figure, other in zip(_NUMBER.findall(shown), _NUMBER.findall(real), strict=True):
        decimals = max(len(each.partition(".")[2]) for each in (figure, other))
        if abs(float(figure) - float(other)) > (1.5 * 10 ** -min(decimals, 6) if decimals else 0):
            return False
    return True


def agrees(shown, real):
    """Whether the lines shown are the real ones, with some left out at each gap."""
    if not shown:
        return not real
    if shown[0] == GAP:
        return any(agrees(shown[1:], real[start:]) for start in range(len(real) + 1))
    return bool(real) and _same_line(shown[0], real[0]) and agrees(shown[1:], real[1:])


def stale(page):
    """Follow the page in the current folder. Returns a diff for each output that it shows wrongly."""
    outputs = [(block[2].splitlines(), real) for block, real in follow(page)]
    wrong = [(shown, renewed(shown, real)) for shown, real in outputs if not agrees(shown, real)]
    return ["\n".join(unified_diff(*pair, page.name, "after make tutorials", lineterm="")) for pair in wrong]


def _find(line, real, start):
    """The index of the first real line from `start` that begins with the same words."""
    return [_words(each).startswith(_words(line)[:20]) for each in real].index(True, start)


def renewed(shown, real):
    """The real lines, with gaps where the shown ones have them; all of them if those places are gone."""
    passages = [part.strip("\n").splitlines() for part in re.split(r"(?m)^\.\.\.$", "\n".join(shown))]
    lines, end = [], 0
    for index, passage in enumerate(passages):
        if not passage:
            continue
        try:
            start = _find(passage[0], real, end) if index else 0
            is_last = index == len(passages) - 1
            stop = len(real) if is_last else _find(passage[-1], real, start) + 1
        except ValueError:
            return real
        if not is_last and list(map(_words, real[start : start + len(passage)])) == list(map(_words, passage)):
            stop = start + len(passage)  # a table's rows all begin alike
        lines += [GAP] * (start > end) + real[start:stop]
        end = stop
    return lines + [GAP] * (end < len(real)) if lines else real


def refresh(page):
    with TemporaryDirectory() as folder, chdir(folder):
        if page == WALK_THROUGH:
            shutil.copytree(DOCS / "example", folder, dirs_exist_ok=True)
        outputs = follow(page)
    text = page.read_text("utf-8")
    for block, real in reversed(outputs):
        lines = renewed(block[2].splitlines(), real)
        text = text[: block.start(2)] + "".join(f"{line}\n" for line in lines) + text[block.end(2) :]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or [*TUTORIALS, WALK_THROUGH]:
        refresh(each)
