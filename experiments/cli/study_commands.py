"""The commands that put the bench to a set test."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import flags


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

    from experiments.cli import terminal
    from experiments.cli.show_studies import show_accepted
    from experiments.studies.acceptance import accept

    choices = flags.cell_choices(set_, errors)
    results = accept(scene, methods=flags.parse_names(methods), trials=trials, seed=seed, **choices)
    if as_json:
        terminal.print_json({"methods": [asdict(result) for result in results]})
    else:
        show_accepted(results)
    if all(result.failed == trials for result in results):
        raise typer.Exit(flags.NOT_TRUSTED)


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

    out = out or flags.RUNS / "reproduction"
    with terminal.progress_display() as progress:
        result = reproduce(paper, trials=trials, seed=seed, workers=workers, out=out, progress=progress)
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        show_reproduction(result)
        terminal.say(f"Report: {out / 'reproduction.html'}")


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
