"""The twin of a real recording: its scene, with error sizes that are estimated from the data."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from experiments import folders
from experiments.folders import REPORT
from experiments.reports.viewer.cell import cell_view
from experiments.reports.viewer.content import View
from experiments.twins.check import check_against
from experiments.twins.geometry import cell_of
from experiments.twins.noise import noise_sizes
from experiments.twins.outcome import POSES_NAME, SCENE_NAME, TWIN_NAME, URDF_NAME, Size, Twin, scene_text
from experiments.twins.recorded import recorded, refuse_other_tasks
from experiments.twins.residuals import residual_sizes
from scenes.cell import Cell, prepare
from scenes.loading import load_scene
from scenes.planning.site import Layout
from sim.errors.placement import PLACEMENT
from solvers.files.text import json_text, write_file
from solvers.messages import InputError
from solvers.recordings.read import as_recording
from solvers.recordings.recording import Recording
from solvers.results.lens import with_lens_of
from solvers.results.result import Result
from solvers.results.solve import solve, with_images_read

_TWIN_KEYS = ("format", "task", "status", "scene", "sizes")


def _refuse_others_files(folder: Path) -> None:
    """Raise InputError if the folder holds no earlier twin, but a file of the same name as one of a twin's."""
    folders.refuse_foreign_page(folder / REPORT)
    if not folders.own_json(folder / TWIN_NAME, _TWIN_KEYS):
        for name in (SCENE_NAME, POSES_NAME, URDF_NAME, REPORT):
            if (folder / name).exists():
                folders.refuse_to_overwrite(folder / name, "is not a twin's")


def _assumed(cell: Cell, result: Result) -> dict[str, Size]:
    """The size of each error source before the data are asked."""
    sizes = {name: Size(size) for name, size in cell.scene.errors.items()}
    sizes |= {name: Size(sizes[name].value, None, "it does not act here") for name in cell.parts.idle_sources}
    if result.status == "ok":  # otherwise they are the error of the directions that the poses leave open
        sizes |= {name: Size(0.0, None, "the cell stands as it was calibrated") for name in PLACEMENT if name in sizes}
    if "slip_rate" in sizes:
        sizes["slip_rate"] = Size(0.0, None, "the touches that slipped are left out")
    return {f"errors.{name}": size for name, size in sizes.items()}


def _sized(cell: Cell, sizes: dict[str, Size]) -> Cell:
    return cell.with_settings(errors={name: sizes[f"errors.{name}"].value for name in cell.scene.errors})


def _made(recording: Recording) -> tuple[Twin, dict[str, str], View | None]:
    """The twin, and the files of its scene."""
    size_px = None if recording.images is None else (recording.images.shape[-1], recording.images.shape[-2])
    recording = with_images_read(recording)
    result = solve(recording)
    if result.status == "suspect":
        return Twin(result), {}, None
    real = recorded(with_lens_of(result.lens, result.on_its_clock(recording)), result)
    settings, arm, notes = cell_of(real, size_px)
    notes = [*notes, *real.notes]
    if result.status == "partial":
        notes.append("The poses leave a direction of the answer open, and along it the twin's cell is arbitrary.")
    layouts: dict[str, Layout] = {}
    with TemporaryDirectory() as scratch:
        for name, text in (arm.files | {SCENE_NAME: scene_text(settings, {}, [])}).items():
            write_file(Path(scratch, name), text)
        try:
            cell = prepare(load_scene(Path(scratch, SCENE_NAME)), layouts)
        except InputError as error:
            advice = " ".join(dict.fromkeys(each.advice for each in result.undetermined))
            cause = f"the poses leave its place open. {advice}" if advice else str(error).replace(scratch, "")
            raise InputError(f"{recording.origin.layer.source}: its cell cannot be simulated: {cause}") from None
        sizes = _assumed(cell, result)
        told = residual_sizes(real, _sized(cell, sizes))
        sizes |= {f"errors.{name}": size for name, size in told.items()}
        sizes |= noise_sizes(real, _sized(cell, sizes))
        values = {key: size.value for key, size in sizes.items()}
        sized = prepare(load_scene(cell.scene, values), layouts)
        check, view = check_against(real.recording, sized), cell_view(sized)
    files = arm.files | {SCENE_NAME: scene_text(settings, sizes, notes)}
    has_stand_in, T_base_recorded = recording.arm.joints is None, arm.T_base_recorded.tolist()
    return Twin(result, cell.scene, sizes, len(arm.joints), has_stand_in, T_base_recorded, notes, check), files, view


def twin(recording: Recording | Path | str, out: Path | str) -> Twin:
    """Write the scene of a real recording: its poses, mounting, target and sensor, and the sizes of its errors.

    Args:
        recording: A recording, its folder, or its recording.toml. Of a batch, the first trial is taken.
        out: The folder for scene.toml, poses.csv, twin.json and report.html. An earlier twin there is replaced, and
            its edited files are kept under other names. If any other file would be replaced, nothing is written.

    Returns:
        The twin. That of a suspect recording has no scene, and its result names the mistakes.

    Raises:
        InputError: The recording cannot be solved, or its task is not one for which a twin can be made.
    """
    from experiments.reports.twin import twin_report  # matplotlib is slow to import

    recording, folder = as_recording(recording)[:1], Path(out)
    refuse_other_tasks(recording)
    _refuse_others_files(folder)
    with threadpool_limits(1):
        made, files, view = _made(recording)
    with folders.locked(folder):
        stale = dict.fromkeys(name for name in (SCENE_NAME, POSES_NAME, URDF_NAME) if name in folders.checksums(folder))
        folders.replace_files(
            folder, {TWIN_NAME: json_text(made.to_dict()), **stale, **files, REPORT: twin_report(made, view)}
        )
    return replace(made, scene=made.scene and load_scene(folder / SCENE_NAME), folder=folder)
