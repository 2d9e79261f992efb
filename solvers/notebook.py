"""How a result shows itself at a prompt and in a notebook: a short repr, an HTML one, and a table for pandas."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from solvers.messages import number

_MOST_ROWS, _MOST_REMARKS = 24, 8


@dataclass(frozen=True)
class Display:
    """A result in brief: one `line`, a small table of `rows` by column, and `remarks` such as warnings."""

    line: str
    rows: Sequence[dict[str, Any]] = ()
    remarks: Sequence[str] = ()


def _text(cell: Any) -> str:
    return escape(number(cell, 3) if cell is None or isinstance(cell, float) else str(cell))


def _html_table(rows: Sequence[dict[str, Any]]) -> str:
    header = "".join(f"<th>{escape(name)}</th>" for name in rows[0])
    body = "".join(
        f"<tr>{''.join(f'<td>{_text(cell)}</td>' for cell in row.values())}</tr>" for row in rows[:_MOST_ROWS]
    )
    more = f"<p>The first {_MOST_ROWS} of {len(rows)} rows.</p>" if len(rows) > _MOST_ROWS else ""
    return f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>{more}"


class Displayed(ABC):
    """A result with a short repr and an HTML one. A dataclass that inherits this needs `repr=False`."""

    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._display().line}>"

    def _repr_html_(self) -> str:
        display = self._display()
        table = _html_table(display.rows) if display.rows else ""
        remarks = [*display.remarks[:_MOST_REMARKS], *(["…"] if len(display.remarks) > _MOST_REMARKS else [])]
        items = "".join(f"<li>{escape(text)}</li>" for text in remarks)
        # The classes keep Jupyter from reading a user's dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{type(self).__name__}:</b> {escape(display.line)}</p>'
            f"{table}{f'<ul>{items}</ul>' if items else ''}</div>"
        )


class Tabulated(Displayed):
    """A result that has a table too."""

    @property
    @abstractmethod
    def table(self) -> list[dict[str, Any]]:
        """Its rows by column, as plain values."""

    def to_pandas(self) -> Any:
        """The `table` as a pandas DataFrame. pandas is not installed with calibench."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas. Without it, use .table.") from None
        return pandas.DataFrame(self.table)
