"""report.html of a comparison of targets."""

from experiments.comparison import ranking, verdict
from experiments.reports import plots
from experiments.reports.page import embedded_figure, embedded_png, render_page
from experiments.sweeps import findings
from experiments.sweeps.design import SCENE_KEY
from experiments.sweeps.measures import measures_of
from experiments.sweeps.outcome import Run
from scenes.viewing import cell_png
from solvers.methods.registry import TASKS

_CHARTS = {
    "shape_rms_mm": "Shape of a scan, RMS (mm)",
    "translation_rms_mm": "Mounting position, RMS (mm)",
    "rotation_rms_deg": "Mounting angle, RMS (°)",
}


def comparison_report(run: Run) -> str:
    design, lead = run.design, findings.lead_method(run)
    order = [rank.row.point for rank in ranking(run, lead)]
    figure, axes = plots.panels(len(_CHARTS))
    for panel, (column, title) in zip(axes, _CHARTS.items(), strict=True):
        curves = {name: [run.rows[point, name].figures[column] for point in order] for name in design.methods}
        plots.draw_curves(panel, [design.vary[SCENE_KEY][point] for point in order], curves)
        plots.name_axes(panel, title, "")
    plots.add_legend(figure)
    cells = [run.cells[point] for point in order]
    return render_page(
        "comparison.html",
        design=design,
        cell=run.cells[0],
        headline=verdict(run, lead),
        details=[verdict(run, name) for name in design.methods if name != lead] + findings.troubles(run),
        warnings=run.warnings,
        pictures=[(cell, embedded_png(cell_png(cell.layout))) for cell in cells],
        chart=embedded_figure(figure),
        rows=[run.rows[point, name] for point in order for name in design.methods],
        reference=order[0],
        methods={
            name: TASKS[design.scene.task].methods[name].summary for name in design.methods if name != "published"
        },
        measures=measures_of(design.scene),
        fits_arm=False,
        varied=set(),
        sizes={name: size for cell in reversed(run.cells) for name, size in cell.scene.errors.items()},
        sources={name: source for cell in cells for name, source in cell.scene.error_sources().items()},
    )
