"""report.html of a sweep."""

import numpy as np

from experiments.reports import plots
from experiments.reports.page import embedded_figure, embedded_png, render_page
from experiments.sweeps import findings
from experiments.sweeps.outcome import Run
from experiments.wording import label, name_and_unit, settings_phrase
from scenes.cell import Cell
from scenes.overrides import full_key
from scenes.viewing import cell_png
from solvers.methods.registry import TASKS

_CHARTS = {
    "translation_rms_mm": "Mounting position, RMS (mm)",
    "rotation_rms_deg": "Mounting angle, RMS (°)",
    "task_p95_mm": "Workpiece points, 95 % within (mm)",
}


def _against(run: Run, key: str) -> dict[str, str]:
    design = run.design
    figure, axes = plots.panels(len(_CHARTS))
    for panel, (column, title) in zip(axes, _CHARTS.items(), strict=True):
        curves = {
            name: [run.rows[point, name].figures[column] for point in design.along(key)] for name in design.methods
        }
        plots.draw_curves(panel, design.vary[key], curves)
        plots.name_axes(panel, title, label(key))
    plots.add_legend(figure)
    held = {other: value for other, value in design.points[design.reference].values.items() if other != key}
    caption = f"Bands and bars are 95 % Monte-Carlo intervals over {design.trials} trials at each point."
    return {
        "title": f"Error against {name_and_unit(key)[0]}",
        "image": embedded_figure(figure),
        "caption": f"Held at {settings_phrase(held)}. {caption}" if held else caption,
    }


def _spread(run: Run) -> dict[str, str]:
    design = run.design
    figure, axes = plots.panels(3)
    columns = {
        "translation_mm": "Mounting position (mm)",
        "rotation_deg": "Mounting angle (°)",
        "task_errors_mm": "Workpiece points (mm)",
    }
    for panel, (column, title) in zip(axes, columns.items(), strict=True):
        plots.draw_distributions(
            panel, {name: getattr(run.scores[design.reference, name], column) for name in design.methods}
        )
        plots.name_axes(panel, title, "error", "share below (%)" if panel is axes[0] else "")
    plots.add_legend(figure)
    values = design.points[design.reference].values
    caption = "Each trial is another arm and sensor drawn from the same tolerances; your cell will be one of them."
    return {
        "title": "From one cell to the next",
        "image": embedded_figure(figure),
        "caption": f"At {settings_phrase(values)}. {caption}" if values else caption,
    }


def _sample(cell: Cell, seed: int) -> tuple[int, str | None]:
    """The pose of the first trial with the most in view, and a plot of its profile if it has one."""
    recording, _ = cell.simulate(seed, [0])
    if recording.profiles is None:
        return len(recording.ids) - 1, None
    evidence = TASKS[recording.task].extract(recording)
    x_mm, z_mm = recording.profiles.x_mm[0], recording.profiles.z_mm[0]
    pose = int(np.argmax(np.isfinite(z_mm).sum(-1) * (1 + evidence.seen[0])))
    outline = evidence.outline(pose) if evidence.seen[0, pose] else None
    return pose, embedded_figure(plots.profile_figure(cell.scene.sensor, x_mm[pose], z_mm[pose], outline))


def sweep_report(run: Run) -> str:
    design = run.design
    cell = run.cells[design.reference]
    pose, profile = _sample(cell, design.seed)
    task = TASKS[cell.scene.task]
    return render_page(
        "sweep.html",
        design=design,
        cell=cell,
        headline=findings.headline(run),
        details=findings.details(run),
        warnings=run.warnings,
        picture=embedded_png(cell_png(cell.layout, pose)),
        pose=pose + 1,
        profile=profile,
        charts=[*(_against(run, key) for key in design.vary), _spread(run)],
        rows=list(run.rows.values()),
        reference=design.reference,
        methods={name: task.methods[name].summary for name in design.methods},
        varied={full_key(design.scene, key, key) for key in design.vary},
        sizes=cell.scene.errors,
        sources=cell.scene.error_sources(),
    )
