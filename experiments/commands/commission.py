"""Plan a cell's poses, run them, judge the calibration, and write the files for the real cell."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from experiments import folders
from experiments.budgets.linear_model import linear_model
from experiments.budgets.need import check_need
from experiments.commands.options import OF_THE_SCENE, RunOptions, method_for, takes_run_options
from experiments.commands.resuming import resuming
from experiments.commissioning import handover
from experiments.commissioning.outcome import Commissioning
from experiments.commissioning.plans import own_moves, plans_for
from experiments.commissioning.programs import why_no_program
from experiments.commissioning.remedies import remedies_for
from experiments.commissioning.selection import with_plan
from experiments.commissioning.verdict import LEAST_TRIALS, judge
from experiments.sweeps.design import design_sweep, fingerprint
from experiments.trials.chunks import Runner
from experiments.trials.jobs import digest, no_progress
from experiments.trials.methods import MethodChoice
from experiments.trials.workers import open_pool
from scenes.cell import Cell, cell_in, lay_out, rig_of
from scenes.loading import load_scene
from scenes.nominal.rig import Rig
from scenes.planning.few_joints import on_facing_away
from scenes.planning.route import Route, execute
from scenes.planning.views import Infeasible
from scenes.scene import Scene
from solvers.files.text import json_text, write_file
from solvers.messages import InputError
from solvers.methods.registry import DEFAULT_METHOD, TASKS

RESULT = "commission.json"
_FILES = (RESULT, handover.POSES, handover.SCENE, handover.ADVISED, handover.RECORDING, *handover.PROGRAM_FILES)
# With fewer points, a verdict would hang on where they happened to fall.
_LEAST_SAMPLES = 150


def _plan_and_judge(result: Commissioning, rig: Rig, runner: Runner, trials: int) -> tuple[Commissioning, Cell, Route]:
    """Plan the poses, drive the route in PyBullet, and judge the accuracy. Raises Infeasible."""
    progress, scene = runner.progress or no_progress, result.scene
    progress("Laying out the cell", 0, 1)
    cell = cell_in(scene, lay_out(scene, rig, own_moves))
    with cell.layout.site() as site:
        plans = plans_for(cell, site, fits_arm=result.fits_arm, progress=progress)
        others = {key: with_plan(cell, site, plan) for key, plan in plans.others.items()}
        cell, poses = with_plan(cell, site, plans.plan), len(plans.plan.views)
        execution = execute(site, plans.route.waypoints, at_pose=lambda at: progress("Driving", at.pose + 1, poses))
    accuracy, margin = judge(result.need_mm, cell, others, runner, trials)
    facing_away = on_facing_away(rig) if accuracy.undetermined and accuracy.verdict == "fail" else None
    result = replace(
        result,
        warnings=[*filter(None, [facing_away]), *cell.layout.rig.warnings],
        plan=plans.source,
        poses=poses,
        via_points=sum(point.kind == "via" for point in plans.route.waypoints),
        rejected=plans.rejected,
        accuracy=accuracy,
        margin=margin,
        execution=execution,
    )
    return result, cell, plans.route


def _was_edited(path: Path, text: str) -> bool:
    there = folders.text_there(path)
    return there is not None and there.splitlines() != text.removeprefix("\ufeff").splitlines()


def _hand_over(result: Commissioning, cell: Cell, route: Route) -> Commissioning:
    """Write the files for the real cell, and add the programs' names and any warnings to the result."""
    scene, robot, folder, warnings = cell.scene, cell.layout.rig.robot, result.folder, list(result.warnings)
    controller = scene.robot.controller_for(robot, scene.plan.convention)
    is_unsafe = result.execution is None or result.execution.contacts or result.execution.unsettled
    why_not: str | None
    if scene.robot.stand_in:
        why_not = handover.NOT_YOUR_ARM
    elif is_unsafe:
        why_not = "the simulated run went wrong."
    else:
        file = handover.program_files(robot, controller)[0]
        why_not = why_no_program(robot, controller, "coupling = {} under [robot]", file)
    files = {} if why_not else handover.program_texts(scene.name, robot, controller, route.waypoints, scene.motion)
    warnings += [f"No program is written: {why_not}"] if why_not else handover.axis_warnings(robot)
    warnings += [handover.ANY_CONTROLLER] if files and controller.make is None else []
    if controller.coupling is None and not scene.robot.stand_in:
        warnings.append(f"The joint values in {handover.POSES} are the serial angles, which a controller may not show.")
    warnings += filter(None, map(robot.ends.caution, ("base", "flange")))  # frames that may not be the controller's
    result = replace(result, programs=list(files), warnings=warnings)
    if folder is None:
        return result
    files[handover.POSES] = handover.poses_table(cell, controller)
    files[handover.SCENE] = handover.scene_text(cell, controller, folder)
    if result.advised is not None:
        changes = [remedy.change for remedy in result.remedies if remedy.is_kept]
        files[handover.ADVISED] = handover.advised_text(result.advised, changes, folder)
    edited = [name for name, text in files.items() if _was_edited(folder / name, text)]
    result.warnings.extend(f"{name} was edited after an earlier run, and was left as it is." for name in edited)
    # The result goes first, so that the same command may finish a folder that was left half written.
    folders.replace_files(folder, {RESULT: json_text(result.to_dict())})
    for name, text in files.items():
        if name not in edited:
            write_file(folder / name, text)
    if not (folder / handover.RECORDING).exists():  # it may hold real measurements by now
        handover.write_blank_recording(cell, controller, folder / handover.RECORDING)
    return result


@takes_run_options
def commission(
    scene: Scene | Path | str,
    need_mm: float,
    *,
    plan: Path | str | None = None,
    convention: str | None = None,
    method: MethodChoice = OF_THE_SCENE,
    advise: bool = True,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Commissioning:
    """Choose a cell's poses, run them, judge the calibration against a requirement, and write the robot's programs.

    The verdict starts with `trials` (by default twice the scene's, and at least 104), and doubles them while its
    confidence interval spans the need. If 16 times as many do not decide, it is "inconclusive".
    A run that was stopped plans its poses again, and resumes its trials from its folder.

    Args:
        scene: A scene, its file, or the name of a built-in one.
        need_mm: 95 % of workpiece points must be within this.
        plan: A file of poses to check, so that none are chosen.
        convention: The vendor's convention in which poses are read and written.
        method: A name, or your own function; by default the scene's, or else ml.
        advise: Whether to try remedies if the need is missed.
        seed: Of the random errors.

    Returns:
        The verdict, its margin and the plan. A cell that cannot be carried out fails, and raises nothing.
    """
    check_need(need_mm)
    values, progress = options["values"], options["progress"] or no_progress
    scene = load_scene(scene, values)
    given: dict[str, Any] = {"plan.file": plan and str(Path(plan).absolute()), "plan.convention": convention}
    given["workpiece.samples"] = max(scene.workpiece.samples, _LEAST_SAMPLES)
    method = method_for(scene, method)
    if method != (scene.method or DEFAULT_METHOD) and method in TASKS[scene.task].methods:
        given["method"] = method  # so that the scene that is handed over has it
    values = {**(values or {}), **{key: value for key, value in given.items() if value}}
    trials = 2 * scene.sweep.trials if options["trials"] is None else options["trials"]
    design = design_sweep(scene, {}, values, options["errors"], [method], trials, seed)
    if design.trials < LEAST_TRIALS:
        raise InputError(f"--trials: a verdict needs {LEAST_TRIALS} or more, not {design.trials}.")
    own = digest([fingerprint(design), repr(float(need_mm))])
    folder = folders.folder_for(options["out"], options["under"], f"{scene.name}-commission", own)
    rig, (name,) = rig_of(design.scene), design.methods
    result = Commissioning(design.scene, name, seed, need_mm, warnings=rig.warnings, fingerprint=own, folder=folder)
    with (
        open_pool(options["workers"], options["scheduler"]) as pool,
        folders.locked(folder),
        resuming(Runner(design.methods, seed, pool, progress), folder, own) as runner,
    ):
        if folder is not None:
            folders.refuse_other_results(folder, _FILES, own)
        try:
            result, cell, route = _plan_and_judge(result, rig, runner, design.trials)
            if advise and result.accuracy and result.accuracy.verdict != "pass":
                remedies, advised = remedies_for(need_mm, cell, runner, design.trials)
                result = replace(result, remedies=remedies, advised=advised)
            result, shown = _hand_over(result, cell, route), (cell, route)
        except Infeasible as obstacle:
            result, shown = replace(result, obstacle=str(obstacle), fingerprint=None), None
        if folder is not None:
            from experiments.reports.commissioning import commissioning_report  # matplotlib is slow to import

            model = None
            if shown and result.accuracy:
                model = linear_model(shown[0], runner, result.accuracy.budget, design.trials // 4)
            progress("Report", 0, 1)
            folders.replace_files(folder, {RESULT: json_text(result.to_dict())})
            folders.replace_files(folder, {folders.REPORT: commissioning_report(result, shown, model, design.trials)})
    return result
