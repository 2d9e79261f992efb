"""What report.html shows of a sweep."""

from itertools import combinations, islice
from typing import Any

import numpy as np

from experiments.reports import plots
from experiments.reports.heat import heat_maps
from experiments.reports.page import embedded_figure
from experiments.sweeps import findings
from experiments.sweeps.measures import measures_of
from experiments.sweeps.outcome import Run
from experiments.wording import label, name_and_unit, settings_phrase
from scenes.overrides import full_key

_MOST_HEAT_MAPS = 3


def _against(run: Run, key: str) -> dict[str, str]:
    design, measures = run.design, measures_of(run.design.scene)[:3]
    figure, axes = plots.panels(len(measures))
    for panel, measure in zip(axes, measures, strict=True):
        curves = {
            name: [run.rows[point, name].figures[measure.column] for point in design.along(key)]
            for name in design.methods
        }
        plots.draw_curves(
            panel, design.vary[key], curves, [run.bounds[point].of(measure.column).value for point in design.along(key)]
        )
        plots.name_axes(panel, f"{measure.title}, {measure.statistic} ({measure.unit})", label(key))
    plots.add_legend(figure)
    held = {other: value for other, value in design.points[design.reference].values.items() if other != key}
    caption = f"Bands and bars are 95 % Monte-Carlo intervals over {run.trials_text} trials at each point."
    if any(bound.of(measures[0].column).value > 0 for bound in run.bounds):
        caption += " The dashed line is the least that the random noise allows."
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
        errors = {
            name: plots.quantiles(getattr(run.scores[design.reference, name], measure.per_trial))
            for name in design.methods
        }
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


def _heat_map(run: Run, across: str, down: str) -> dict[str, str]:
    design, measure = run.design, measures_of(run.design.scene)[0]
    held = design.points[design.reference].values
    points = [[design.index_of(held | {across: x, down: y}) for x in design.vary[across]] for y in design.vary[down]]
    grids = {name: [[run.rows[point, name] for point in line] for line in points] for name in design.methods}
    values = {
        name: np.array([[row.figures[measure.column].value for row in line] for line in grid])
        for name, grid in grids.items()
    }
    is_troubled = {
        name: np.array([[row.failed + row.undetermined > 0 for row in line] for line in grid])
        for name, grid in grids.items()
    }
    figure = heat_maps(values, is_troubled, (label(across), design.vary[across]), (label(down), design.vary[down]))
    caption = f"{measure.title}, {measure.statistic} ({measure.unit})."
    others = {key: value for key, value in held.items() if key not in (across, down)}
    caption += f" Held at {settings_phrase(others)}." if others else ""
    caption += " A star marks failed or undetermined trials." if any(map(np.any, is_troubled.values())) else ""
    title = f"Error against {name_and_unit(across)[0]} and {name_and_unit(down)[0]}"
    return {"title": title, "image": embedded_figure(figure), "caption": caption}


def sweep_content(run: Run) -> dict[str, Any]:
    design = run.design
    pairs = combinations([key for key, values in design.vary.items() if len(values) > 1], 2)
    heat = (_heat_map(run, *pair) for pair in islice(pairs, _MOST_HEAT_MAPS))
    return {
        "headline": findings.headline(run),
        "details": findings.details(run),
        "charts": [*(_against(run, key) for key in design.vary), *heat, _spread(run)],
        "rows": list(run.rows.values()),
        "reference": design.reference,
        "varied": {full_key(design.scene, key, key) for key in design.vary},
    }
