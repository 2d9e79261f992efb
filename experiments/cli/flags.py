"""The commands' flags, and the parsers of their values."""

import tomllib
from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from solvers.messages import InputError

NOT_TRUSTED, BAD_INPUT = 1, 2  # exit codes
RUNS = Path("runs")  # where files go when there is no --out

SceneName = Annotated[
    str, typer.Argument(metavar="SCENE", help="A built-in scene or a scene file.", show_default=False)
]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a scene key; may be repeated.")
]
Vary = Annotated[list[str] | None, typer.Option(metavar="KEY=V1,V2,…", help="Sweep a scene key; repeat for a grid.")]
Job = Annotated[
    str | None, typer.Option(metavar="KIND", help="How the error is counted: locate, datum, scan or guide.")
]
Errors = Annotated[str | None, typer.Option(metavar="A,B", help="Only these error sources; 'none' for none.")]
Methods = Annotated[
    str | None, typer.Option(metavar="A,B", help="Only these methods; your own as package.module:function.")
]
OneMethod = Annotated[str, typer.Option("--methods", "--method", metavar="NAME", help="The method to use.")]


def _if_typed(context: typer.Context, value: str) -> str:
    """The method if it was typed, and otherwise nothing, so that the scene's own may hold."""
    source = context.get_parameter_source("method")
    return value if source and source.name == "COMMANDLINE" else ""


ScenesMethod = Annotated[
    str,
    typer.Option(
        "--methods", "--method", metavar="NAME", callback=_if_typed, help="The scene's method goes before the default."
    ),
]
RecordingPath = Annotated[Path, typer.Argument(help="A recording's folder, or its recording.toml.")]
StoredResult = Annotated[Path, typer.Argument(help="The folder that solve --out wrote, or its result.json.")]
Trials = Annotated[int | None, typer.Option(help="Trials of each variant of the cell; by default the scene's.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same draws.")]
Workers = Annotated[int | None, typer.Option(help="Processes; by default one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to write.")]
Convention = Annotated[
    str | None, typer.Option(metavar="VENDOR", help="How poses are written: abb, fanuc, kuka, ur, …")
]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a sweep or a comparison.")]
Precision = Annotated[
    str | None, typer.Option(metavar="SHARE", help="Go on until every confidence interval is this narrow: 0.05 or 5%.")
]
Baseline = Annotated[Path | None, typer.Option(metavar="DIR", help="Exit 1 if significantly worse than this run.")]
_FIT_HELP = (
    "What else to fit. Of the arm: geometry, zeros, lengths, angles, compliance, gears, ripple, backlash. "
    "Of a profiler: scale, shear. Of a camera: lens."
)
Fit = Annotated[str | None, typer.Option(metavar="A,B", help=_FIT_HELP)]
Known = Annotated[list[str] | None, typer.Option(metavar="z_mm=142", help="Your value of an unobservable coordinate.")]
Paper = Annotated[str | None, typer.Argument(help="1 to 5, or tracker, edges, plane, board, stereo; by default all.")]
BenchmarkParts = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Some of sphere, handeye, geometry, arms, workers, scenes, waits, kinhec."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


def _value(text: str) -> Any:
    """Parse a number, or a TOML list, string or boolean. Anything else stays plain text."""
    text = text.strip()
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    if text.startswith(("[", '"', "'")) or text in ("true", "false"):
        with suppress(ValueError):
            return tomllib.loads(f"v = {text}")["v"]
    return text


def _pairs(flag: str, items: list[str], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
        key, _, text = (part.strip() for part in item.partition("="))
        if not key or not text:
            raise InputError(f"{flag} {item}: needs a key and a value, as in {flag} {example}.")
        if key in pairs:
            raise InputError(f"{flag}: {key} is given twice. Give it once.")
        pairs[key] = text
    return pairs


def parse_set(items: list[str] | None) -> dict[str, Any]:
    return {key: _value(text) for key, text in _pairs("--set", items or [], "plan.poses=30").items()}


def parse_known(items: list[str] | None) -> dict[str, Any]:
    pairs = _pairs("--known", items or [], "z_mm=142")
    return {f"{key.removesuffix('_mm')}_mm": _value(text) for key, text in pairs.items()}


def parse_vary(items: list[str] | None) -> dict[str, list[Any]] | None:
    if not items:
        return None
    grid = {}
    for key, text in _pairs("--vary", items, "plan.poses=10,20,40").items():
        lists = _value(f"[{text}]") if text.startswith("[") else None
        grid[key] = lists if isinstance(lists, list) else [_value(part) for part in text.split(",") if part.strip()]
    return grid


def parse_names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def parse_numbers(text: str | None) -> list[float] | str | None:
    """Parse numbers between commas. Any other text stays as it is."""
    with suppress(ValueError):
        return None if text is None else [float(part) for part in text.split(",")]
    return text


def cell_choices(set_: list[str] | None, errors: str | None, job: str | None = None) -> dict[str, Any]:
    """Parse --set, --errors and --job into the keywords that the functions take."""
    return {"values": parse_set([*(set_ or ()), *([f"job.kind={job}"] if job else [])]), "errors": parse_names(errors)}


def with_run_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of every run of trials. It receives them as `options`, ready for its function."""

    def with_flags(
        *,
        set_: Set = None,
        job: Job = None,
        errors: Errors = None,
        trials: Trials = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        out: Out = None,
        **own: Any,
    ) -> None:
        options = {"trials": trials, "workers": workers, "scheduler": scheduler, "out": out, "under": RUNS}
        command(options=cell_choices(set_, errors, job) | options, **own)

    _, *own = signature(command).parameters.values()
    *shared, _ = signature(with_flags).parameters.values()
    with_flags.__signature__ = Signature([*own, *shared])  # type: ignore[attr-defined]
    return update_wrapper(with_flags, command, assigned=("__name__", "__doc__"))


def one_method(text: str) -> str:
    if "," in text:
        raise InputError(f"--methods {text}: this command takes one method at a time.")
    return text


def parse_share(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag} {text}: should be a share, such as 0.05 or 5%.") from None
