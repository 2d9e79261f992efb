"""The commands. Each imports what it needs when it runs, so that --help is instant."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import flags
from solvers.messages import InputError, InputWarning

NOT_TRUSTED, BAD_INPUT = 1, 2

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


@app.command("sweep")
def sweep_command(
    scene: flags.SceneName,
    vary: flags.Vary = None,
    set_: flags.Set = None,
    errors: flags.Errors = None,
    methods: flags.Methods = None,
    trials: flags.Trials = None,
    seed: flags.Seed = 0,
    workers: flags.Workers = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Run Monte-Carlo trials over scene keys, and write a report.

    With no --vary, --errors or --methods it runs the scene's own sweep. With no --out it writes under runs/.
    """
    from experiments.cli import terminal
    from experiments.cli.show_run import show_run
    from experiments.sweeps import findings, store
    from experiments.sweeps.design import design_sweep
    from experiments.sweeps.run import run_sweep

    grid, values = flags.parse_vary(vary), flags.parse_set(set_)
    design = design_sweep(scene, grid, values, flags.parse_names(errors), flags.parse_names(methods), trials, seed)
    out = out or Path("runs", f"{Path(scene).stem}-{store.fingerprint(design)[:6]}")
    with terminal.progress_display() as progress:
        run = run_sweep(design, out, workers, progress)
    if as_json:
        summary = {"finding": findings.headline(run), "summary": run.summary, "warnings": run.warnings}
        terminal.print_json({"format": store.RUN_FORMAT, "out": str(out), **summary})
    else:
        show_run(run)
        terminal.say(f"Report: {out / store.REPORT}")
    if all(row.failed == row.trials for row in run.rows.values()):
        raise typer.Exit(NOT_TRUSTED)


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
    method: Annotated[str, typer.Option("--methods", "--method", metavar="NAME", help="The method to use.")] = "ml",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write result.json there.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Calibrate from a recording, real or simulated."""
    from experiments.cli import terminal
    from experiments.cli.show_result import show_result
    from solvers.results.solve import solve

    if "," in method:
        raise InputError(f"--methods {method}: solve takes one method at a time.")
    result = solve(recording, method)
    if out is not None:
        result.write(out)
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        show_result(result)
    if result.status != "ok":
        raise typer.Exit(NOT_TRUSTED)


@app.command("view")
def view_command(
    scene: flags.SceneName,
    png: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a picture instead of opening a window.")
    ] = None,
    set_: flags.Set = None,
) -> None:
    """Show the cell and its poses in PyBullet's window, or as a picture."""
    from experiments.single import view

    view(scene, png, values=flags.parse_set(set_))
    if png is not None:
        typer.echo(f"Wrote {png}")


def main() -> None:
    """Bad input ends in its message alone, and a warning about input is one plain line."""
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
            sys.exit(BAD_INPUT)
