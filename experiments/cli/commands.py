"""The commands, in the order of --help. The packages' exports are lazy, so each loads only what it needs."""

import json
import re
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
import solvers
from experiments.cli import flags, terminal
from solvers.messages import InputError, unknown_name

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _output(data: Any, show: Callable[[], None], *, as_json: bool) -> None:
    if as_json:
        terminal.print_json(data)
    else:
        show()


def _exit_unless(is_trusted: bool) -> None:
    if not is_trusted:
        raise typer.Exit(flags.NOT_TRUSTED)


@app.command("list")
def list_command(as_json: flags.Json = False) -> None:
    """List the scenes, methods, robots and error sources."""
    if as_json:
        terminal.print_json(experiments.catalogue())
        return
    for kind, rows in experiments.catalogue().items():
        header = [kind, *list(rows[0])[1:]]
        cells = [[str(cell) for cell in row.values()] for row in rows]
        terminal.print_table(header, cells, text_columns=range(len(header)))
        terminal.say()


@app.command()
def init(
    name: Annotated[str, typer.Argument(help="A built-in scene, or a task such as laser-sphere.")],
    file: Annotated[Path | None, typer.Argument(help="The scene file, or the recording's folder.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Write a commented scene file, an empty recording, or the recording.toml for a folder's files, to edit."""
    from solvers.recordings.proposing.proposal import marks_in  # NumPy is slow to import

    paths = experiments.init(name, file)
    written, marks = [str(path) for path in paths], marks_in(paths[0].read_text(encoding="utf-8"))
    text = "\n".join([f"Wrote {', '.join(written)}", *marks])
    _output({"files": written, "marks": marks}, partial(terminal.say, text), as_json=as_json)


@app.command()
@flags.with_run_flags
def sweep(
    options: dict[str, Any],
    scene: flags.SceneName,
    vary: flags.Vary = None,
    methods: flags.Methods = None,
    precision: flags.Precision = None,
    max_trials: Annotated[int, typer.Option(help="Where --precision gives up, at each point.")] = 100_000,
    baseline: flags.Baseline = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same draws; by default 0.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Run Monte-Carlo trials over scene keys, and write a report.

    With no --vary, --errors or --methods it runs the scene's own sweep. With no --out it writes under runs/.
    If it is stopped, the same command resumes.
    """
    from experiments.cli.show_run import run_and_show

    options |= {"methods": flags.parse_names(methods), "seed": seed, "max_trials": max_trials, "baseline": baseline}
    grid, share = flags.parse_vary(vary), flags.parse_share("--precision", precision)
    run_and_show(partial(experiments.sweep, scene, grid, precision=share, **options), as_json=as_json)


@app.command()
@flags.with_run_flags
def budget(
    options: dict[str, Any],
    scene: flags.SceneName,
    need: Annotated[
        float | None, typer.Option(metavar="MM", help="Find poses or tolerances for this 95 % error.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Skip the Sobol indices and the joints' shares.")] = False,
    method: flags.ScenesMethod = "ml",
    seed: flags.Seed = 0,
    as_json: flags.Json = False,
) -> None:
    """Find which error source causes how much of the task error.

    If it is stopped, the same command resumes.
    """
    from experiments.cli.show_budget import resumable_progress, show_budget

    options |= {"seed": seed} | ({"method": flags.one_method(method)} if method else {})
    with resumable_progress() as progress:
        result = experiments.budget(scene, need_mm=need, quick=quick, progress=progress, **options)
    _output({"out": str(result.folder), **result.to_dict()}, partial(show_budget, result), as_json=as_json)
    _exit_unless(result.is_trusted)


@app.command()
@flags.with_run_flags
def commission(
    options: dict[str, Any],
    scene: flags.SceneName,
    need: Annotated[float, typer.Option(metavar="MM", help="95 % of workpiece points must be within this.")],
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="Check these poses, and choose none.")] = None,
    convention: flags.Convention = None,
    method: flags.ScenesMethod = "ml",
    advice: Annotated[bool, typer.Option(help="Try remedies if the need is missed.")] = True,
    seed: flags.Seed = 0,
    as_json: flags.Json = False,
) -> None:
    """Choose the poses, run them, give a verdict, and write robot programs.

    The verdict starts with --trials, by default twice the scene's; a close one takes up to 16 times as many.
    It exits 0 if the cell passes, and 1 if it fails or the verdict is inconclusive.
    """
    from experiments.cli.show_budget import resumable_progress
    from experiments.cli.show_commissioning import show_commissioning

    options |= {"seed": seed} | ({"method": flags.one_method(method)} if method else {})
    with resumable_progress() as progress:
        options |= {"plan": plan, "convention": convention, "advise": advice}
        result = experiments.commission(scene, need, progress=progress, **options)
    _output({"out": str(result.folder), **result.to_dict()}, partial(show_commissioning, result), as_json=as_json)
    _exit_unless(result.passed)


@app.command()
def simulate(
    scene: flags.SceneName,
    set_: flags.Set = None,
    job: flags.Job = None,
    errors: flags.Errors = None,
    seed: flags.Seed = 0,
    trial: Annotated[int, typer.Option(min=0, help="Which trial of a sweep with this seed.")] = 0,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Write one simulated recording, and its ground truth as truth.json."""
    from experiments.commands.simulate import TRUTH_NAME
    from experiments.commissioning.handover import solve_command
    from scenes.truth import TRUTH_FORMAT
    from solvers.files.text import read_json

    out = out or flags.RUNS / f"{Path(scene).stem}-recording"
    recording, truth = experiments.simulate(scene, out, **flags.cell_choices(set_, errors, job), seed=seed, trial=trial)
    command = solve_command(read_json(out / TRUTH_NAME, TRUTH_FORMAT)["scene"], terminal.as_typed(out))
    message = f"Wrote {len(recording.ids)} poses and their ground truth to {out}. Next: {command}"
    _output({"out": str(out), **truth.to_dict()}, partial(terminal.say, message), as_json=as_json)


@app.command()
def solve(
    recording: flags.RecordingPath,
    method: flags.OneMethod = "ml",
    fit: flags.Fit = None,
    known: flags.Known = None,
    convention: flags.Convention = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write report.html and result.json.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Calibrate from a recording, real or simulated, or name the mistake in it."""
    from experiments.cli.show_result import show_result
    from experiments.folders import REPORT
    from solvers.geometry.conventions import CONVENTIONS

    convention = convention and convention.lower()
    if convention is not None and convention not in CONVENTIONS:
        raise InputError(f"--convention: {unknown_name('convention', convention, CONVENTIONS)}")
    groups = flags.parse_names(fit and fit.replace("+", ","))
    choices: dict[str, Any] = {"method": flags.one_method(method), "fit": groups, "known": flags.parse_known(known)}
    result = solvers.solve(recording, **choices) if out is None else experiments.calibrate(recording, out, **choices)
    _output(result.to_dict(), partial(show_result, result, convention), as_json=as_json)
    if out is not None and not as_json:
        terminal.say(f"Report: {out / REPORT}")
    _exit_unless(result.status == "ok")


@app.command()
def verify(result: flags.StoredResult, recording: flags.RecordingPath, as_json: flags.Json = False) -> None:
    """Test a stored result on new measurements, and say what moved.

    It exits 0 if the result holds, and 1 if it fails.
    """
    from experiments.cli.show_use import show_verification

    found = solvers.verify(result, recording)
    _output(found.to_dict(), partial(show_verification, found), as_json=as_json)
    _exit_unless(found.holds)


@app.command()
def apply(
    result: flags.StoredResult,
    recording: flags.RecordingPath,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The cloud to write: .ply or .csv.")],
    frame: Annotated[str, typer.Option(help="The cloud's frame: base, flange or target.")] = "base",
    as_json: flags.Json = False,
) -> None:
    """Turn profiles or points into one cloud, through the calibrated arm."""
    from experiments.cli.show_use import show_cloud

    show_cloud(experiments.apply(result, recording, out, frame=frame.lower()), out, as_json=as_json)


@app.command()
def compensate(
    result: flags.StoredResult,
    targets: Annotated[Path, typer.Argument(help="A table of wanted poses or joint values, or a robot program.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A table (.csv) or a program (.mod, .src, .script).")],
    convention: flags.Convention = None,
    tool: Annotated[
        str | None, typer.Option(metavar="X,Y,Z[,W,P,R]", help="The tool whose poses they are; or the word result.")
    ] = None,
    coupling: Annotated[float | None, typer.Option(help="How the controller couples joint 3 to joint 2.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Turn wanted poses into targets for a nominal controller."""
    from experiments.cli.show_use import show_compensation

    choices: dict[str, Any] = {"convention": convention, "tool": flags.parse_numbers(tool), "coupling": coupling}
    show_compensation(experiments.compensate(result, targets, out, **choices), out, as_json=as_json)


@app.command()
def twin(
    recording: flags.RecordingPath,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Write the scene of a real recording, with error sizes estimated from it."""
    from experiments.cli.show_twin import show_twin

    name = (recording.parent if recording.is_file() else recording).resolve().name
    made = experiments.twin(recording, out or flags.RUNS / f"{name}-twin")
    _output({"out": str(made.folder), **made.to_dict()}, partial(show_twin, made), as_json=as_json)
    _exit_unless(made.scene is not None)


@app.command()
def view(
    scene: flags.SceneName,
    png: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a picture, and open no window.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a 3-D page, and open no window.")] = None,
    set_: flags.Set = None,
) -> None:
    """Run the scene's poses in PyBullet's window, or write a picture or a 3-D page of the cell."""
    experiments.view(scene, png, values=flags.parse_set(set_), html=html)
    for path in filter(None, (png, html)):
        terminal.say(f"Wrote {path}")


@app.command()
@flags.with_run_flags
def compare(
    options: dict[str, Any],
    scenes: Annotated[list[str] | None, typer.Argument(metavar="[SCENE]...", show_default=False)] = None,
    methods: flags.Methods = None,
    seed: flags.Seed = 0,
    as_json: flags.Json = False,
) -> None:
    """Rank targets on one arm, sensor and set of errors.

    The first scene gives the cell, and --set and --errors change it. Alone, it is compared with the other
    kinds of target or board. With no scene: a sphere, two edges and a plane.
    """
    from experiments.cli.show_run import run_and_show

    start = partial(experiments.compare, scenes or [], methods=flags.parse_names(methods), seed=seed, **options)
    run_and_show(start, as_json=as_json)


@app.command()
def report(folder: flags.RunFolder, as_json: flags.Json = False) -> None:
    """Write a stored run's report and summary again, without running it."""
    from experiments.cli.show_run import show_run

    show_run(experiments.report(folder), as_json=as_json)


@app.command()
def replay(
    folder: flags.RunFolder,
    trial: Annotated[int, typer.Option(help="Its number, as in trials.parquet.")],
    point: Annotated[int, typer.Option(help="The grid's point, counted from 0.")] = 0,
    methods: flags.Methods = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write the trial as a recording.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Run one trial of a stored run again. Name your own solver with --methods, to see its traceback."""
    from experiments.cli.show_run import show_replay

    replayed = experiments.replay(folder, trial, point=point, methods=flags.parse_names(methods), out=out)
    show_replay(replayed, out, as_json=as_json)


@app.command()
def accept(
    scene: flags.SceneName,
    set_: flags.Set = None,
    errors: flags.Errors = None,
    methods: flags.Methods = None,
    trials: Annotated[int, typer.Option(help="Calibrations, each of another arm.")] = 60,
    seed: flags.Seed = 0,
    as_json: flags.Json = False,
) -> None:
    """Calibrate, then run the papers' acceptance tests.

    One point from ten poses, six known lengths, and a square block and a toothed gauge scanned in motion.
    """
    from experiments.cli.show_studies import show_accepted

    choices = flags.cell_choices(set_, errors)
    results = experiments.accept(scene, methods=flags.parse_names(methods), trials=trials, seed=seed, **choices)
    _output({"methods": [asdict(result) for result in results]}, partial(show_accepted, results), as_json=as_json)
    _exit_unless(any(result.failed < trials for result in results))


@app.command()
def reproduce(
    paper: flags.Paper = None,
    trials: Annotated[int, typer.Option(help="Repeats of each experiment.")] = 100,
    seed: flags.Seed = 0,
    workers: flags.Workers = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Set the papers' claims beside the bench's figures."""
    from experiments.cli.show_studies import show_reproduction

    out = out or flags.RUNS / "reproduction"
    with terminal.progress_display() as progress:
        result = experiments.reproduce(paper, trials=trials, seed=seed, workers=workers, out=out, progress=progress)
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        show_reproduction(result)
        terminal.say(f"Report: {out / 'reproduction.html'}")


@app.command()
def benchmark(
    only: flags.BenchmarkParts = None,
    trials: Annotated[int, typer.Option(help="The trials in each batch.")] = 100,
    robotkinecal: Annotated[Path | None, typer.Option(metavar="PYTHON", help="A Python with robotkinecal.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Measure speed and accuracy against other libraries."""
    from experiments.cli.show_benchmark import show_benchmark

    parts = flags.parse_names(only)
    with terminal.progress_display() as progress:
        result = experiments.benchmark(parts, trials=trials, robotkinecal=robotkinecal, progress=progress)
    _output(result.to_dict(), partial(show_benchmark, result), as_json=as_json)


@app.command()
def board(
    scene: flags.SceneName,
    file: Annotated[Path, typer.Argument(help="The PDF or SVG file to write.")],
    set_: flags.Set = None,
    as_json: flags.Json = False,
) -> None:
    """Write a scene's board or tag to print true to scale."""
    sheet = experiments.print_board(scene, file, values=flags.parse_set(set_))
    if as_json:
        terminal.print_json({"file": str(file), **sheet})
        return
    terminal.say(f"Wrote {file}, {sheet['size_mm'][0]:g} × {sheet['size_mm'][1]:g} mm. Print it at 100 %.")
    terminal.say("In recording.toml, with the sizes as you measure them on the print:\n\n[target]")
    for key, value in sheet["target"].items():
        terminal.say(f"{key} = {json.dumps(value)}")


@app.command()
def intrinsics(
    images: Annotated[str, typer.Argument(help="The images' name with {id} in it, such as 'left{id}.png'.")],
    corners: Annotated[str, typer.Option(metavar="9x6", help="The board's inner corners, across and down.")],
    square_mm: Annotated[float, typer.Option(help="The side of a square.")],
    second_images: Annotated[str | None, typer.Argument(help="The same for a stereo rig's other camera.")] = None,
    model: Annotated[str, typer.Option(help="The lens model: pinhole, rational or fisheye.")] = "pinhole",
    kind: Annotated[str, typer.Option(help="The board: chessboard, charuco or circles.")] = "chessboard",
    dictionary: Annotated[str | None, typer.Option(help="A ChArUco board's markers, such as 6x6_250.")] = None,
    asymmetric: Annotated[bool, typer.Option("--asymmetric", help="Every other row of circles is indented.")] = False,
    as_json: flags.Json = False,
) -> None:
    """Calibrate a camera or a stereo rig from images of a board, and print its tables for a recording."""
    counts = re.fullmatch(r"\s*(\d{1,4})\s*[xX×,]\s*(\d{1,4})\s*", corners)
    if not counts:
        raise InputError(f"--corners {corners}: should be two counts, as in --corners 9x6.")
    inner_corners = int(counts[1]), int(counts[2])
    result = solvers.calibrate_cameras(
        images,
        second_images,
        inner_corners=inner_corners,
        square_mm=square_mm,
        model=model,
        kind=kind,
        dictionary=dictionary,
        asymmetric=asymmetric,
    )
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        baseline = "" if result.baseline_mm is None else f"; baseline {result.baseline_mm:.2f} mm"
        residual = f"residual {result.residual_rms_px:.2f} px"
        terminal.say(f"# {result.status}: {len(result.views)} views, {residual}{baseline}")
        terminal.say(result.to_toml())
        for warning in result.warnings:
            terminal.tell(f"Warning: {warning}", "yellow")
    _exit_unless(result.status == "ok")
