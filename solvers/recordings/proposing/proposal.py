"""The recording.toml that `calibench init` proposes for a folder's files, with a mark on all that is a guess."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from solvers.files.series import numbered_files
from solvers.messages import InputError
from solvers.recordings.manifest import RECORDING_FORMAT
from solvers.recordings.proposing.columns import Find
from solvers.recordings.proposing.inventory import inventory
from solvers.recordings.sources import POSE_TABLES
from solvers.recordings.tasks import PROFILER_TASKS, RECORDING_KINDS, SCAN, SCAN_TABLES

CHECK, FILL_IN = "# CHECK", "# FILL IN"
_CAMERA = {"fx_px": 1100.0, "fy_px": 1100.0, "cx_px": 639.5, "cy_px": 479.5}
_LOOKED_AT_IMAGES = 3


@dataclass
class _Table:
    """A table of the proposal. `doubts` are by key; `blanks` has an example and a sentence for each missing key."""

    keys: dict[str, Any] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    blanks: dict[str, tuple[Any, str]] = field(default_factory=dict)

    def lines(self, name: str) -> list[str]:
        lines, opening = [], f"[{name}] " if name else ""
        for key, value in self.keys.items():
            lines += [_comment(f"{CHECK} {opening}{key}: {self.doubts[key]}")] if key in self.doubts else []
            lines.append(_assignment(key, value))
        for key, (example, sentence) in self.blanks.items():
            lines += [f"{FILL_IN} {opening}{key}: {sentence}"] if sentence else []
            lines.append(f"# {_assignment(key, example)}")
        return lines


def _comment(text: str) -> str:
    """One line, whatever a file's name holds."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _assignment(key: str, value: Any) -> str:
    if isinstance(value, list):
        return f"{key} = [{', '.join(_assignment('item', item).removeprefix('item = ') for item in value)}]"
    return tomli_w.dumps({key: value}).rstrip()


def _as_poses(finds: list[Find], *, needs_target: bool) -> list[Find]:
    """Give each table of poses its part. Where names do not tell, the arm's are the farther from their origin."""
    poses = sorted((find for find in finds if find.kind == "pose"), key=lambda find: -find.reach_mm)
    unnamed, parts = [find for find in poses if find.section is None], []
    for section in POSE_TABLES[: 1 + needs_target]:
        named = [find for find in poses if find.section == section]
        if not named and unnamed:
            what = "the flange's poses" if section == "poses" else "the board's poses in the camera's frame"
            is_evident = len(poses) == 1 or (section == "poses" and len(unnamed) == 1)
            doubt = {} if is_evident else {"file": f"Its name does not say that it holds {what}."}
            named = [replace(unnamed[0], doubts=unnamed.pop(0).doubts | doubt)]
        parts += [replace(find, kind=section) for find in named]
    return parts


def _table_of(choices: list[Find]) -> _Table:
    """The table of the first choice, with a mark if there are more."""
    first, *others = choices
    doubts = dict(first.doubts)
    if others:
        names = ", ".join(" ".join([each.name, each.keys.get("field", "")]).strip() for each in others[:4])
        doubts[next(iter(first.keys))] = f"It could also be {names}."
    return _Table(dict(first.keys), doubts)


def _chosen(task: str, finds: list[Find]) -> tuple[dict[str, list[Find]], list[list[str]]]:
    """The choices for each table that the task can use, and the groups of tables of which it lacks one."""
    needs = [need.split("|") for need in RECORDING_KINDS[task].needs if "." not in need]
    needs = [list(SCAN_TABLES)] if task == SCAN else needs
    finds = [*finds, *_as_poses(finds, needs_target=any("target_poses" in need for need in needs))]
    by_kind = {find.kind: [each for each in finds if each.kind == find.kind] for find in finds}
    if ["joints"] in needs:  # beside them, poses without a name are more likely the instrument's
        by_kind["poses"] = [find for find in by_kind.get("poses", ()) if find.section == "poses"]
    chosen = {kind: by_kind[kind] for kind in ("poses", "joints") if by_kind.get(kind)}
    lacking = [] if chosen or ["joints"] in needs else [["poses"]]
    for options in needs:
        # Pixels tell more than poses that were made from them, but only with the lens.
        ranked = sorted(options, key=lambda kind: (kind in ("images", "corners")) != ("camera" in by_kind))
        kind = next((kind for kind in ranked if kind in by_kind), None)
        if kind is None:
            lacking.append(options)
        else:
            chosen[kind] = by_kind[kind]
    if task == "tcp-stereo" and len(chosen.get("images", ())) > 1:
        chosen["images"], chosen["second_images"] = chosen["images"][:1], chosen["images"][1:]
    if chosen.keys() & {"images", "corners", "markers"} and "camera" in by_kind:
        chosen["camera"] = by_kind["camera"]
    return chosen, lacking


def _board(folder: Path, images: Find | None) -> _Table:
    """The board, as far as a few of the images show it."""
    from solvers.cameras.images import read_image
    from solvers.cameras.recognition import board_keys_in  # OpenCV is slow to import

    keys: dict[str, Any] = {}
    if images is not None:
        files = list(numbered_files(folder / images.name).values())
        try:
            keys = board_keys_in([read_image(file)[0] for file in files[:: -(-len(files) // _LOOKED_AT_IMAGES)]])
        except InputError:  # `solve` will name the image
            keys = {}
    table = _Table(
        keys, dict.fromkeys({"inner_corners", "marker_id"} & keys.keys(), "This is what a few of the images show.")
    )
    if keys.get("kind") in ("aruco", "apriltag"):
        table.blanks["marker_mm"] = 50.0, "Measure the side of the tag's dark square."
        return table
    if "inner_corners" not in keys:
        table.blanks["inner_corners"] = (
            [9, 6],
            'Count where four squares meet, across and down; or set kind = "circles".',
        )
    table.blanks["square_mm"] = 25.0, "Measure across all squares of the print, and divide."
    return table


def _facts(task: str, folder: Path, chosen: dict[str, list[Find]]) -> dict[str, _Table]:
    """The tables that no file holds."""
    tables: dict[str, _Table] = {}
    has_pixels = bool(chosen.keys() & {"images", "corners", "markers"})
    if has_pixels and "camera" not in chosen:
        sentence = "Give the camera's calibration, or its file; `calibench intrinsics` makes one from these images."
        tables["camera"] = _Table(blanks={key: (value, "") for key, value in _CAMERA.items()})
        tables["camera"].blanks["fx_px"] = _CAMERA["fx_px"], sentence
    if has_pixels and task == "tcp-stereo":
        sentence = "Give its calibration, and its pose in the first camera's frame."
        blanks: dict[str, tuple[Any, str]] = {"xyz_mm": ([100, 0, 0], sentence), "rpy_deg": ([0, 0, 0], "")}
        tables["second_camera"] = _Table(blanks=blanks | {key: (value, "") for key, value in _CAMERA.items()})
    elif has_pixels:
        tables["target"] = _board(folder, next(iter(chosen.get("images", ())), None))
    needs = RECORDING_KINDS[task].needs
    if "target.radius_mm" in needs:
        tables["target"] = _Table(blanks={"radius_mm": (20.0, "Give the sphere's radius, not its diameter.")})
    if "tracker.reflector_radius_mm" in needs:
        sentence = "Give the distance by which the probed points stand off the faces."
        tables["tracker"] = _Table(blanks={"reflector_radius_mm": (19.05, sentence)})
    return tables


def _head(task: str, finds: list[Find], chosen: dict[str, list[Find]]) -> _Table:
    head = _Table({"format": RECORDING_FORMAT, "task": task})
    if task in (*PROFILER_TASKS, "camera-handeye") or (task == "kinematics" and "points" not in chosen):
        head.keys["mounting"] = "hand"
        head.doubts["mounting"] = '"hand" is a sensor on the flange, and "fixed" one that stands in the cell.'
    urdfs = [find.name for find in finds if find.kind == "robot"]
    if "joints" in chosen and urdfs:
        head.keys["robot"] = urdfs[0]
    elif "joints" in chosen:
        head.blanks["robot"] = "ur10", "Joint values need the arm: a name from `calibench list`, or a URDF."
    return head


def proposed_manifest(task: str, folder: Path) -> str | None:
    """The text of a recording.toml for the files in `folder`; None if it holds none that a recording could use."""
    finds, others = inventory(folder)
    chosen, lacking = _chosen(task, finds)
    if not chosen and not any(" is a" in text for text in others):
        return None
    tables = {name: _table_of(choices) for name, choices in chosen.items()}
    joined = {name: choices[0] for name, choices in chosen.items() if name != "camera"}
    if len({find.name for find in joined.values()}) > 1 and all(find.has_time for find in joined.values()):
        for name in joined:
            tables[name].keys["timed"] = True
    for first, *more in lacking:
        key, instead = "pattern" if first == "images" else "file", "".join(f", or [{name}]" for name in more)
        tables[first] = _Table(blanks={key: (f"{first}.csv", f"No file was found for this table{instead}.")})
    lines = [
        f"# Finds {RECORDING_KINDS[task].summary}.",
        "# Proposed from the folder's files; see to each mark.",
    ]
    lines += _head(task, finds, chosen).lines("")
    for name, table in (tables | _facts(task, folder, chosen)).items():
        lines += ["", f"[{name}]", *table.lines(name)]
    used = {find.name for choices in chosen.values() for find in choices}
    unused = {find.name for find in finds if find.kind != "robot"} - used
    others = [f"{name}: is of no use to this task, beside the above." for name in sorted(unused)] + others
    lines += ["", "# Not used:", *(_comment(f"# {text}") for text in others)] if others else []
    return "\n".join(lines) + "\n"


def marks_in(text: str) -> list[str]:
    """The lines of a proposal that ask the user to check or to fill in something, without their # sign."""
    return [line.removeprefix("# ") for line in text.splitlines() if line.startswith((CHECK, FILL_IN))]
