"""report.html of a sweep or of a comparison of targets."""

from collections.abc import Mapping
from itertools import combinations, islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments import plots
from experiments.reports.page import embedded_figure, render_page
from experiments.reports.snapshots import description_of
from experiments.reports.viewer.content import View
from experiments.studies.comparison import ranked_by, ranking, verdict
from experiments.sweeps import findings
from experiments.sweeps.design import SCENE_KEY
from experiments.sweeps.outcome import Measure, Run, measures_of
from experiments.wording import JOB_ERRORS, label, name_and_unit, settings_phrase
from scenes.overrides import full_key
from scenes.parts.assembly import parts_of
from solvers.fitting.parameters import FIXED_SENSOR
from solvers.methods.registry import TASKS

_MOST_HEAT_MAPS = 3


def _chart(run: Run, figure: Figure, title: str, caption: str, *keys: str) -> dict[str, str]:
    """Prepare a chart over `keys` for the template. Its caption says where the other keys are held."""
    reference = run.design.points[run.design.reference].values
    held = {key: value for key, value in reference.items() if key not in keys}
    if held:
        caption = f"At {settings_phrase(held)}. {caption}"
    return {"title": title, "image": embedded_figure(figure), "caption": caption}


def _error_against(run: Run, measures: list[Measure], key: str) -> dict[str, str]:
    points = run.design.along(key)
    caption = f"Bands and bars are 95 % confidence intervals over {run.trials_text} trials at each point."
    if any(run.bound(point, measures[0].column) > 0 for point in points):
        caption += " The dashed line is the Cramér–Rao bound: the least error that the random noise allows."
    return _chart(
        run,
        run.plot(key),
        f"Error against {name_and_unit(key)[0]}",
        caption,
        key,
    )


def _distributions(run: Run, measures: list[Measure]) -> dict[str, str]:
    methods = list(run.design.methods)
    measures = list({measure.per_trial: measure for measure in measures}.values())[:3]
    figure, axes = plots.panels(len(measures))
    for panel, measure in zip(axes, measures, strict=True):
        errors = (getattr(run.scores[run.design.reference, name], measure.per_trial) for name in methods)
        plots.draw_distributions(panel, methods, errors)
        y_label = "share below (%)" if panel is axes[0] else ""
        plots.name_axes(panel, f"{measure.title} ({measure.unit})", "error", y_label)
    plots.add_legend(figure)
    caption = "Each trial samples another arm and sensor from the same tolerances; your cell will be one of them."
    return _chart(run, figure, "From one cell to the next", caption)


def _heat_map(run: Run, measure: Measure, across: str, down: str) -> dict[str, str]:
    design, vary = run.design, run.design.vary
    held = design.points[design.reference].values
    points = [[design.index_of(held | {across: x, down: y}) for x in vary[across]] for y in vary[down]]
    values, is_troubled = {}, {}
    for name in design.methods:
        grid = [[run.rows[point, name] for point in line] for line in points]
        values[name] = np.array([[row.figures[measure.column].value for row in line] for line in grid])
        is_troubled[name] = np.array([[row.failed + row.undetermined > 0 for row in line] for line in grid])
    figure = plots.heat_maps(values, is_troubled, (label(across), vary[across]), (label(down), vary[down]))
    caption = f"{measure.title}, {measure.statistic} ({measure.unit})."
    if any(map(np.any, is_troubled.values())):
        caption += " A star marks failed or undetermined trials."
    title = f"Error against {name_and_unit(across)[0]} and {name_and_unit(down)[0]}"
    return _chart(run, figure, title, caption, across, down)


def _sweep_content(run: Run, measures: list[Measure]) -> dict[str, Any]:
    design = run.design
    pairs = combinations([key for key, values in design.vary.items() if len(values) > 1], 2)
    charts = [_error_against(run, measures, key) for key in design.vary]
    charts += [_heat_map(run, measures[0], *pair) for pair in islice(pairs, _MOST_HEAT_MAPS)]
    return {
        "headline": findings.headline(run),
        "details": findings.details(run),
        "description": description_of(design.points[design.reference].scene),
        "charts": [*charts, _distributions(run, measures)],
        "rows": list(run.rows.values()),
        "reference": design.reference,
        "varied": {full_key(design.scene, key, key) for key in design.vary},
    }


def _comparison_content(run: Run, measures: list[Measure]) -> dict[str, Any]:
    design, lead = run.design, run.design.lead_method
    order = [rank.row.point for rank in ranking(run, lead)]
    deciding = ranked_by(design.scene)
    others = [each for each in measures if each.statistic == "RMS" and each != deciding]
    return {
        "headline": verdict(run, lead),
        "details": [verdict(run, name) for name in design.methods if name != lead] + findings.troubles(run),
        "order": order,
        "deciding": deciding.word,
        "chart": embedded_figure(run.curves([deciding, *others], SCENE_KEY, order)),
        "rows": [run.rows[point, name] for point in order for name in design.methods],
        "reference": order[0],
        "varied": set(),
    }


def report_of(run: Run, views: Mapping[int, View] | None = None) -> str:
    """Render the run's report.html, with any 3-D `views` of its cells, by point."""
    design, is_comparison = run.design, run.design.is_comparison
    scenes = [point.scene for point in design.points]
    scene = scenes[design.reference]
    shown = reversed(scenes) if is_comparison else [scene]
    errors = {name: size for each in shown for name, size in each.errors.items()}
    task, measures, parts = TASKS[scene.task], measures_of(scene), [parts_of(each) for each in scenes]
    # Varying the mounting changes what is calibrated.
    measurands = list(dict.fromkeys(each.procedure.measurand for each in parts))
    content = (_comparison_content if is_comparison else _sweep_content)(run, measures)
    shown_points = content.get("order", [design.reference])
    return render_page(
        "comparison.html" if is_comparison else "sweep.html",
        run=run,
        design=design,
        scene=scene,
        measurands=measurands,
        jobs={each.job.kind: JOB_ERRORS[each.job.kind] for each in scenes},
        has_fixed_profiler=FIXED_SENSOR in measurands,
        payload=parts[design.reference].mounting.payload.housing.name,
        snapshot=run.snapshots[design.reference],
        verdicts=findings.verdicts(run),
        times_the_bound=findings.times_the_bound,
        measures=measures,
        task=task,
        sizes={name: size for name, size in errors.items() if not all(name in each.idle_sources for each in parts)},
        sources={name: source for each in scenes for name, source in each.error_sources().items()},
        views=[views[point] for point in shown_points if views and point in views],
        **content,
    )
