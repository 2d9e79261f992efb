"""Compare targets or boards by running several scenes with the same arm, sensor and errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from experiments.sweeps.design import SCENE_KEY, Design, Point, design_sweep
from experiments.sweeps.outcome import Measure, Row, Run, measures_of
from experiments.wording import number
from scenes.cell import prepare
from scenes.loading import built_in_scenes, load_scene
from scenes.overrides import value_of, with_values
from scenes.scene import Scene
from scenes.targets.board import BoardTable
from solvers.cameras.board import KEYS_OF_KIND, MARGINS, TAGS
from solvers.files.settings import Layer, validate
from solvers.messages import InputError
from solvers.methods.registry import DEFAULT_METHOD, TASKS

TARGETS = {"laser-sphere": "arm-sphere", "laser-edge": "arm-edges", "laser-plane": "arm-plane"}
_SHARED = ("robot", "mounting", "sensor", "workpiece", "job", "fixtures", "fidelity")

# In squares, the shorter side of the sheet of the usual chessboard.
_USUAL_SHEET = 9
# The built-in plane follows its paper's pattern of 77 poses; with fewer, free poses on one plane are the fair match.
_LIKE_FOR_LIKE = {"arm-plane": {"plan.translations": 0, "target.settings": 1}}


def _in_the_cell_of(lead: Scene, other: Scene, name: str | Path, position_mm: list[float]) -> Scene:
    """Give the scene of that `name` the arm, sensor, mounting, surface, fixtures, errors and position of `lead`."""
    shared = lead.settled().settings()
    presets = {"format": lead.format, "sensor.model": shared["sensor"]["model"]}
    other = with_values(
        other, {key: value for key, value in presets.items() if value_of(other, key) != value}, str(name)
    )
    if name in built_in_scenes():
        other = with_values(other, {"plan.poses": lead.plan.poses, **_LIKE_FOR_LIKE.get(other.name, {})}, str(name))
    settings = other.settings() | {section: shared[section] for section in _SHARED if section in shared}
    settings["errors"] |= {source: size for source, size in lead.errors.items() if source in other.errors}
    settings["target"]["position_mm"] = position_mm
    if "surface" in shared["target"]:
        settings["target"]["surface"] = shared["target"]["surface"]
    return validate(type(other), [Layer(str(name), settings)])


def _with_each_board(lead: Scene) -> list[Scene]:
    """The scene with its own board, and then with the largest of each other kind that fits the same sheet."""
    assert isinstance(lead.target, BoardTable)
    board, scenes = lead.target.board, [lead]
    sheet_mm = 2 * board.half_size_mm
    square_mm = sheet_mm.min() / _USUAL_SHEET if board.is_tag else board.square_mm
    # A board for an arm's calibration is wider than the view, and only these are found in part.
    kinds = ("chessboard", "charuco") if TASKS[lead.task].fits_arm else KEYS_OF_KIND
    for kind in (kind for kind in kinds if kind != board.kind):
        keys: dict[str, Any] = {"kind": kind, "asymmetric": False}
        keys |= dict.fromkeys(("marker_mm", "dictionary", "marker_id"))
        if kind in TAGS:
            keys["marker_mm"] = float(sheet_mm.min() / (1 + 2 * MARGINS[kind]))
        else:
            counts = np.floor(sheet_mm / square_mm - 2 * MARGINS[kind] + 1 + 1e-6)
            keys |= {"inner_corners": counts.astype(int).tolist(), "square_mm": float(square_mm)}
        scenes.append(with_values(lead.settled(), {f"target.{key}": keys[key] for key in keys}, f"compare, {kind}"))
    return [scene.model_copy(update={"name": scene.settings()["target"]["kind"]}) for scene in scenes]


def _refuse_unlike(lead: Scene, others: Sequence[Scene]) -> None:
    """Raise InputError unless all scenes have a profiler, or all have a board for one task."""
    for scene in [lead, *others]:
        if not {"profiler", "board"} & scene.recipe.tags:
            raise InputError(f"{scene.name}: compare ranks targets for a profiler, or a camera's boards. Use sweep.")
        if "board" in lead.recipe.tags | scene.recipe.tags and scene.recipe != lead.recipe:
            raise InputError(f"{scene.name}: has another sensor or task than {lead.name}. Compare like with like.")
    if lead.settings().get("fidelity") == "poses":
        raise InputError(f"{lead.name}: with only poses simulated, all boards are alike. Add --set fidelity=points.")


def design_comparison(
    scenes: Sequence[str | Path],
    values: Mapping[str, Any] | None,
    errors: Sequence[str] | None,
    methods: Sequence[str] | None,
    trials: int | None,
    seed: int,
) -> Design:
    """Check the arguments of `compare`, and build a design whose points are the scenes."""
    first, *others = scenes or ["arm-sphere"]
    base = design_sweep(first, {}, values, errors, methods or [DEFAULT_METHOD], trials, seed)
    lead = base.scene
    has_board = "board" in lead.recipe.tags
    others = others or [name for task, name in TARGETS.items() if task != lead.task and not has_board]
    loaded = [load_scene(name) for name in others]
    _refuse_unlike(lead, loaded)
    position_mm = prepare(lead).layout.static.position_mm.tolist()
    if lead.name in _LIKE_FOR_LIKE and first in built_in_scenes():
        lead = with_values(lead, _LIKE_FOR_LIKE[lead.name], lead.name)
    compared = [
        lead,
        *(
            _in_the_cell_of(lead, load_scene(other, None, errors), name, position_mm)
            for other, name in zip(loaded, others, strict=True)
        ),
    ]
    if has_board and not others:
        compared = _with_each_board(lead)
    names = [scene.name for scene in compared]
    if len(set(names)) < len(names):
        raise InputError(f"compare: two scenes have one name among {', '.join(names)}. Rename a file.")
    for scene in compared:
        TASKS[scene.task].checked([name for name, own in base.methods.items() if own is None])
    points = [Point({SCENE_KEY: scene.name}, scene) for scene in compared]
    return Design(lead, {SCENE_KEY: list(names)}, base.methods, base.trials, seed, points)


@dataclass(frozen=True)
class Rank:
    """A scene's place in a ranking. It `is_clear` if a paired test shows that the next scene is worse."""

    row: Row
    is_clear: bool


def ranked_by(scene: Scene) -> Measure:
    """The error that decides a ranking: a scan's shape, a camera's position, or a calibrated arm's workspace."""
    labels = ("position", "workspace") if "board" in scene.recipe.tags else ("shape",)
    return next(each for each in measures_of(scene) if each.word in labels)


def ranking(run: Run, method: str) -> list[Rank]:
    """Rank the scenes by their error. A scene with failed or undetermined trials comes after those with fewer."""
    measure = ranked_by(run.design.scene)

    def badness(row: Row) -> tuple[float, float]:
        error_mm = float(np.nan_to_num(row.figures[measure.column].value, nan=np.inf))
        return round((row.failed + row.undetermined) / row.trials, 1), error_mm

    rows = sorted((row for row in run.rows.values() if row.method == method), key=badness)
    ranks = []
    for better, worse in pairwise(rows):
        of_worse, of_better = (measure.of_each_trial(run.scores[row.point, method]) for row in (worse, better))
        gain = of_worse**2 - of_better**2
        gain = gain[np.isfinite(gain)]
        is_significant = len(gain) > 1 and gain.mean() > max(2 * gain.std(ddof=1) / np.sqrt(len(gain)), 1e-12)
        ranks.append(Rank(better, bool(badness(better)[0] < badness(worse)[0] or is_significant)))
    return [*ranks, Rank(rows[-1], True)]


def verdict(run: Run, method: str | None = None) -> str:
    """State the ranking in words."""
    method = method or run.design.lead_method
    ranks, measure = ranking(run, method), ranked_by(run.design.scene)

    def entry(row: Row) -> str:
        trouble = row.failed + row.undetermined
        remark = f"; {trouble} of {row.trials} trials failed or were undetermined" if trouble else ""
        return f"{row.values[SCENE_KEY]} ({number(row.figures[measure.column].value)} mm{remark})"

    text = entry(ranks[0].row)
    for before, rank in pairwise(ranks):
        text += f", {'then' if before.is_clear else 'level with'} {entry(rank.row)}"
    return f"With {method}, the least {measure.word} error is that of {text}."
