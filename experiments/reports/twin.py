"""report.html of a twin."""

from experiments.reports.page import render_page
from experiments.reports.viewer.content import View
from experiments.twins.outcome import Twin
from sim.errors.registry import ERROR_SOURCES


def twin_report(twin: Twin, view: View | None = None) -> str:
    sources = {f"errors.{name}": source for name, source in ERROR_SOURCES.items()}
    sizes = sorted(twin.sizes.items(), key=lambda item: item[1].interval is None)
    views = [view] if view else []
    return render_page("twin.html", twin=twin, result=twin.result, sizes=sizes, sources=sources, views=views)
