"""The commands. Each imports what it needs when it runs, so that --help is instant."""

import atexit
import gc
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import camera_commands, flags, run_commands
from experiments.stopping import Stopped
from solvers.messages import InputError, InputWarning, unknown_name

_FIT_HELP = "What a fit of the arm may change: geometry, zeros, lengths, angles, compliance, gears, ripple, backlash."

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"calibench {version('calibench')}")
        raise typer.Exit


@app.callback()
def calibench(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A physics simulation and test bench for robot calibration.

    Exit codes: 0 done; 1 the result is incomplete or not to be trusted; 2 bad input.
    """


@app.command("list")
def list_command(as_json: flags.Json = False) -> None:
    """List the scenes, methods, robots and error sources."""
    from experiments.cli import terminal
    from experiments.listing import catalogue

    if as_json:
        terminal.print_json(catalogue())
        return
    for kind, rows in catalogue().items():
        header = [kind, *list(rows[0])[1:]]
        terminal.print_table(
            header, ([str(cell) for cell in row.values()] for row in rows), text_columns=range(len(header))
        )
        terminal.say()


@app.command("init")
def init_command(
    name: Annotated[str, typer.Argument(help="A built-in scene, or a task such as laser-sphere.")],
    file: Annotated[Path | None, typer.Argument(help="The scene file, or the recording's folder.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Write a commented scene file, or an empty recording, to edit."""
    from experiments.cli import terminal
    from experiments.starters import init

    written = [str(path) for path in init(name, file)]
    if as_json:
        terminal.print_json({"files": written})
    else:
        terminal.say(f"Wrote {', '.join(written)}")


app.command("sweep")(run_commands.sweep_command)
app.command("budget")(run_commands.budget_command)
app.command("commission")(run_commands.commission_command)
app.command("compare")(run_commands.compare_command)
app.command("report")(run_commands.report_command)
app.command("replay")(run_commands.replay_command)


@app.command("accept")
def accept_command(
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
    from dataclasses import asdict

    from experiments.acceptance import accept
    from experiments.cli import terminal
    from experiments.cli.show_studies import show_accepted

    values, sources, names = flags.parse_set(set_), flags.parse_names(errors), flags.parse_names(methods)
    results = accept(scene, values=values, errors=sources, methods=names, trials=trials, seed=seed)
    if as_json:
        terminal.print_json({"methods": [asdict(result) for result in results]})
    else:
        show_accepted(results)
    if all(result.failed == trials for result in results):
        raise typer.Exit(flags.NOT_TRUSTED)


@app.command("reproduce")
def reproduce_command(
    paper: Annotated[
        str | None, typer.Argument(help="1 to 5, or tracker, edges, plane, board, stereo; by default all.")
    ] = None,
    trials: Annotated[int, typer.Option(help="Repeats of each experiment.")] = 100,
    seed: flags.Seed = 0,
    workers: flags.Workers = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Set the papers' claims beside the bench's figures."""
    from experiments.cli import terminal
    from experiments.cli.show_studies import show_reproduction
    from experiments.papers.reproduction import reproduce

    out = out or Path("runs", "reproduction")
    with terminal.progress_display() as progress:
        result = reproduce(paper, trials=trials, seed=seed, workers=workers, out=out, progress=progress)
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        show_reproduction(result)
        terminal.say(f"Report: {out / 'reproduction.html'}")


@app.command("benchmark")
def benchmark_command(
    only: Annotated[
        str | None, typer.Option(metavar="A,B", help="Of sphere, handeye, geometry, workers, scenes, waits, kinhec.")
    ] = None,
    trials: Annotated[int, typer.Option(help="In each batch.")] = 100,
    robotkinecal: Annotated[Path | None, typer.Option(metavar="PYTHON", help="Of an environment that has it.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Measure speed and accuracy beside peers."""
    from experiments.benchmarks.benchmark import benchmark
    from experiments.cli import terminal
    from experiments.cli.show_benchmark import show_benchmark

    with terminal.progress_display() as progress:
        result = benchmark(flags.parse_names(only), trials=trials, robotkinecal=robotkinecal, progress=progress)
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        show_benchmark(result)


@app.command("simulate")
def simulate_command(
    scene: flags.SceneName,
    set_: flags.Set = None,
    errors: flags.Errors = None,
    seed: flags.Seed = 0,
    trial: Annotated[int, typer.Option(min=0, help="Which trial of a sweep with this seed.")] = 0,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Write one simulated recording, and its truth.json."""
    from experiments.cli import terminal
    from experiments.single import simulate

    out = out or Path("runs", f"{Path(scene).stem}-recording")
    recording, truth = simulate(
        scene, out, values=flags.parse_set(set_), errors=flags.parse_names(errors), seed=seed, trial=trial
    )
    if as_json:
        terminal.print_json({"out": str(out), **truth.to_dict()})
    else:
        terminal.say(f"Wrote {len(recording.ids)} poses and their truth to {out}. Next: calibench solve {out}")


@app.command("solve")
def solve_command(
    recording: Annotated[Path, typer.Argument(help="A recording's folder, or its recording.toml.")],
    method: flags.OneMethod = "ml",
    fit: Annotated[str | None, typer.Option(metavar="A,B", help=_FIT_HELP)] = None,
    known: Annotated[
        list[str] | None,
        typer.Option(metavar="z_mm=142", help="A coordinate measured otherwise, for an open direction."),
    ] = None,
    convention: flags.Convention = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write report.html and result.json.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Calibrate from a recording, real or simulated, or name the mistake in it."""
    from experiments.calibration import REPORT, calibrate
    from experiments.cli import terminal
    from experiments.cli.show_result import show_result
    from solvers.geometry.conventions import CONVENTIONS
    from solvers.results.solve import solve

    if convention is not None and (convention := convention.lower()) not in CONVENTIONS:
        raise InputError(f"--convention: {unknown_name('convention', convention, CONVENTIONS)}")
    choices = flags.one_method(method), None if fit is None else flags.parse_names(fit.replace("+", ","))
    values = flags.parse_known(known)
    result = (
        solve(recording, *choices, known=values) if out is None else calibrate(recording, out, *choices, known=values)
    )
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        show_result(result, convention)
        if out is not None:
            terminal.say(f"Report: {out / REPORT}")
    if result.status != "ok":
        raise typer.Exit(flags.NOT_TRUSTED)


@app.command("view")
def view_command(
    scene: flags.SceneName,
    png: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a picture instead of opening a window.")
    ] = None,
    set_: flags.Set = None,
) -> None:
    """Run the scene's poses in PyBullet's window, or draw the cell."""
    from experiments.single import view

    view(scene, png, values=flags.parse_set(set_))
    if png is not None:
        typer.echo(f"Wrote {png}")


app.command("board")(camera_commands.board_command)
app.command("intrinsics")(camera_commands.intrinsics_command)


def main() -> None:
    """Bad input ends in its message alone, and a warning about input is one plain line."""
    # By default the collector spends a quarter of a short command on the libraries' own objects.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console has no σ
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {message}", err=True)
        try:
            app(prog_name="calibench")
        except InputError as error:
            typer.echo(f"Error: {error}", err=True)
            sys.exit(flags.BAD_INPUT)
        except Stopped as error:
            typer.echo(f"Stopped: {error}", err=True)
            sys.exit(flags.NOT_TRUSTED)
