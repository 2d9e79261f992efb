"""report.html of a sweep."""

from experiments.reports import plots
from experiments.reports.page import embedded_figure, embedded_png, render_page
from experiments.reports.sample import sample
from experiments.sweeps import findings
from experiments.sweeps.measures import measures_of
from experiments.sweeps.outcome import Run
from experiments.wording import label, name_and_unit, settings_phrase
from scenes.overrides import full_key
from scenes.viewing import cell_png
from solvers.methods.registry import TASKS


def _against(run: Run, key: str) -> dict[str, str]:
    design, measures = run.design, measures_of(run.design.scene)[:3]
    figure, axes = plots.panels(len(measures))
    for panel, measure in zip(axes, measures, strict=True):
        curves = {
            name: [run.rows[point, name].figures[measure.column] for point in design.along(key)]
            for name in design.methods
        }
        plots.draw_curves(panel, design.vary[key], curves)
        plots.name_axes(panel, f"{measure.title}, {measure.statistic} ({measure.unit})", label(key))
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
    measures = list({measure.per_trial: measure for measure in measures_of(design.scene)}.values())[:3]
    figure, axes = plots.panels(len(measures))
    for panel, measure in zip(axes, measures, strict=True):
        errors = {name: getattr(run.scores[design.reference, name], measure.per_trial) for name in design.methods}
        plots.draw_distributions(panel, errors)
        plots.name_axes(
            panel, f"{measure.title} ({measure.unit})", "error", "share below (%)" if panel is axes[0] else ""
        )
    plots.add_legend(figure)
    values = design.points[design.reference].values
    caption = "Each trial is another arm and sensor drawn from the same tolerances; your cell will be one of them."
    return {
        "title": "From one cell to the next",
        "image": embedded_figure(figure),
        "caption": f"At {settings_phrase(values)}. {caption}" if values else caption,
    }


def sweep_report(run: Run) -> str:
    design = run.design
    cell = run.cells[design.reference]
    seen = sample(cell, design.seed)
    task = TASKS[cell.scene.task]
    return render_page(
        "sweep.html",
        design=design,
        cell=cell,
        headline=findings.headline(run),
        details=findings.details(run),
        warnings=run.warnings,
        picture=embedded_png(cell_png(cell.layout, seen.pose)),
        sample=seen,
        measures=measures_of(cell.scene),
        fits_arm=task.fits_arm,
        charts=[*(_against(run, key) for key in design.vary), _spread(run)],
        rows=list(run.rows.values()),
        reference=design.reference,
        methods={name: task.methods[name].summary for name in design.methods},
        varied={full_key(design.scene, key, key) for key in design.vary},
        sizes={
            name: size
            for name, size in cell.scene.errors.items()
            if not all(name in each.scene.idle_sources() for each in run.cells)
        },
        sources=cell.scene.error_sources(),
    )
