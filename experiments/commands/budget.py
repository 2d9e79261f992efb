"""A cell's error budget, and its files."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from experiments import folders
from experiments.budgets.linear_model import linear_model
from experiments.budgets.need import check_need, meet
from experiments.budgets.outcome import SCENE, Budget, budget_table
from experiments.budgets.shares import shares_of
from experiments.commands.options import OF_THE_SCENE, RunOptions, method_for, takes_run_options
from experiments.commands.resuming import resuming
from experiments.commissioning.handover import settings_text
from experiments.sweeps.design import design_sweep, fingerprint
from experiments.trials.chunks import Runner
from experiments.trials.jobs import digest
from experiments.trials.methods import MethodChoice, choose_methods
from experiments.trials.workers import open_pool
from scenes.cell import prepare_and_warn
from scenes.scene import Scene
from solvers.files.text import json_text
from solvers.messages import InputError

RESULT, TABLE = "budget.json", "budget.csv"
_LEAST_TRIALS = 8
_SCENE_NOTE = 'The cell of this budget. The command under "What if?" in its report runs this file.'


def _scene_text(scene: Scene, folder: Path) -> str:
    settings = scene.settings()
    if scene.plan.file:  # a bare poses.csv would be taken for a file in the folder
        settings["plan"]["file"] = str(Path(scene.plan.file).absolute())
    return settings_text(settings, [_SCENE_NOTE], folder)


@takes_run_options
def budget(
    scene: Scene | Path | str,
    *,
    need_mm: float | None = None,
    quick: bool = False,
    method: MethodChoice = OF_THE_SCENE,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Budget:
    """Find each error source's share of the task error.

    A run that was stopped resumes from its folder. Raises InputError, or Stopped if the work cannot go on.

    Args:
        scene: A scene, its file, or the name of a built-in one.
        need_mm: Also find the poses or the tolerances with which 95 % of workpiece points are within this,
            and the margin by which the hardware may be worse.
        quick: Give the linear estimate alone, with no Sobol indices and no shares of single joints.
        method: A name, or your own function; by default the scene's, or else ml.
        seed: The seed of the random errors.

    Returns:
        The shares, the ways to meet the need, and the margin.
    """
    design = design_sweep(scene, {}, options["values"], options["errors"], [method], options["trials"], seed)
    design = replace(design, methods=choose_methods(design.scene.task, [method_for(design.scene, method)]))
    if design.trials < _LEAST_TRIALS:
        raise InputError(f"--trials: a budget needs {_LEAST_TRIALS} or more, not {design.trials}.")
    if need_mm is not None:
        check_need(need_mm)
    own = digest([fingerprint(design), repr([need_mm, quick])])
    folder = folders.folder_for(options["out"], options["under"], f"{design.scene.name}-budget", own)
    with open_pool(options["workers"], options["scheduler"]) as pool:
        cell, plain = prepare_and_warn(design.scene), Runner(design.methods, seed, pool, options["progress"])
        with folders.locked(folder), resuming(plain, folder, own) as runner:
            if folder is not None:
                folders.refuse_other_results(folder, [RESULT, TABLE], own)
            shares = shares_of(cell, runner, design.trials, with_sobol=not quick, with_joints=not quick)
            need, margin = (None, None) if need_mm is None else meet(need_mm, cell, runner, design.trials, shares)
            result = Budget(design.scene, next(iter(design.methods)), seed, shares, need, own, folder, margin)
            if folder is not None:
                from experiments.reports.budget import budget_report  # matplotlib is slow to import

                model = linear_model(cell, runner, shares, design.trials)
                files = {RESULT: json_text(result.to_dict()), TABLE: budget_table(shares)}
                files[SCENE] = _scene_text(cell.scene, folder)
                folders.replace_files(folder, files | {folders.REPORT: budget_report(result, cell, model)})
    return result
