"""Render a report's template to a self-contained page."""

from base64 import b64encode
from importlib.metadata import version
from importlib.resources import files
from io import BytesIO
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from experiments import wording
from experiments.reports.prose import without_flags
from experiments.reports.viewer.library import three_js


def embedded_image(content: bytes) -> str:
    return f"data:image/png;base64,{b64encode(content).decode()}"


def embedded_figure(figure: Figure) -> str:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=170, metadata={"Software": None})
    return embedded_image(buffer.getvalue())


def _only_embedded(source: str) -> str:
    """Drop any image that is not embedded, so that a stored run cannot make the page load anything."""
    return source if str(source).startswith("data:image/png;") else ""


def _own_script(name: str) -> str:
    """One of our scripts as it stands, since Jinja would read some of its braces as its own."""
    return files("experiments.reports").joinpath("templates", name).read_text("utf-8")


def render_page(template: str, **content: Any) -> str:
    """Fill a template. Everything in `content` is escaped, and the page loads nothing from elsewhere."""
    environment = Environment(
        loader=PackageLoader("experiments.reports"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters.update(number=wording.number, percent=wording.percent, label=wording.label, plain=wording.plain)
    environment.filters.update(image=_only_embedded, without_flags=without_flags)
    environment.filters.update(as_data=lambda models: [model.model_dump(mode="json") for model in models])
    environment.globals.update(three_js=three_js, own_script=_own_script)
    return environment.get_template(template).render(version=version("calibench"), **content)
