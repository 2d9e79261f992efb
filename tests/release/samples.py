"""Stores today's interface and a small sample of each file, in a folder that must be new:

    python -m tests.release.samples tests/release/0.3.0

Run it at a release that adds a name, a key or a format. The folders of earlier releases stay as they are.
"""

import json
import shutil
import sys
from contextlib import chdir, redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.cli.app import app
from tests.release.interface import interface

SCENE = """\
format = 2
extends = "touch-tcp"

[robot]
model = "ur5"

[plan]
poses = 6

[errors]
link_length_mm = 0.05

[[fixtures]]
name = "crate"
shape = "box"
size_mm = [100, 100, 100]
position_mm = [-900, 0, 50]

[sweep]
vary = { "plan.poses" = [6, 8] }
"""
RECORDINGS = {
    "sphere": "arm-sphere --set poses=7 --set points=200",
    "camera": "arm-handeye --set poses=6 --set fidelity=poses --set kind=fixed",
    "tracker": "arm-tracker --set poses=20",
    "charuco": "arm-handeye --set poses=6 --set target.kind=charuco",
    "depth": "arm-depth --set poses=10",
}
_FEW = "--errors link_angle_deg,aiming_mm --trials 20 --workers 1"
# What each prints with --json, and so what it stores. Later commands read what earlier ones wrote.
COMMANDS = {
    "list": "list",
    "init": "init touch-tcp new.toml",
    "sweep": "sweep scene.toml --trials 4 --workers 1 --out run",
    "replay": "replay run --trial 1",
    "budget": f"budget scene.toml --need 2 {_FEW} --out budget",
    "commission": f"commission scene.toml --need 5 {_FEW} --out plan",
    "simulate": "simulate arm-handeye --set fidelity=images --set poses=5 --out views",
    "intrinsics": "intrinsics views/images/{id}.png --corners 9x6 --square-mm 25",
    "accept": "accept arm-sphere --set poses=7 --trials 1 --methods ml",
    "reproduce": "reproduce stereo --trials 2 --workers 1 --out paper",
    "benchmark": "benchmark --only handeye --trials 2",
    "record": "simulate scene.toml --set poses=12 --out touches",
    "solve": "solve touches --out answer",
    "verify": "verify answer touches",
    "apply": "apply answer touches --out tips.csv",
    "twin": "twin touches --out twin",
    "board": "board arm-handeye board.svg",
}
_DOT = "data:image/gif;base64,R0lGODlhAQABAIAAAP///wAAACwAAAAAAQABAAACAkQBADs="


def printed(line):
    """The JSON of a command that is run in the current folder."""
    with redirect_stdout(StringIO()) as output, suppress(SystemExit):
        app([*line.split(), "--json"])
    return json.loads(output.getvalue())


def outputs():
    Path("scene.toml").write_text(SCENE)
    return {name: printed(line) for name, line in COMMANDS.items()}


def _shortened(value):
    """With one entry of each list, and without the scene, which the interface has."""
    if isinstance(value, dict):
        return {
            key: {} if key == "scene" and isinstance(inner, dict) else _shortened(inner) for key, inner in value.items()
        }
    return [_shortened(inner) for inner in value[:1]] if isinstance(value, list) else value


def _write(path, content):
    """A line for each entry."""
    path.write_text("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(content[key])}" for key in content) + "\n}\n")


def store(folder):
    folder.mkdir()
    _write(folder / "interface.json", interface())
    with TemporaryDirectory() as work, chdir(work):
        _write(folder / "outputs.json", _shortened(outputs()))
        shutil.copy("scene.toml", folder)
        shutil.copytree("run", folder / "run", ignore=shutil.ignore_patterns("report.html", ".*"))
        details = json.loads(Path("run/details.json").read_text())
        for portrait in details["portraits"].values():
            portrait["picture"] = _DOT
        _write(folder / "run" / "details.json", details)
        for name, choices in RECORDINGS.items():
            printed(f"simulate {choices} --out {name}")
            _write(Path(name, "truth.json"), json.loads(Path(name, "truth.json").read_text()))
            _write(Path(name, "result.json"), printed(f"solve {name}"))
            shutil.copytree(name, folder / "recordings" / name)


if __name__ == "__main__":
    store(Path(sys.argv[1]).resolve())
