"""A study as one HTML page that needs no network and runs no script."""

import base64
import html
import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from setpoint.solvers.result import figure, in_words, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERCENTAGES = ("gap", "mean_gap", "feasible_share", "win_share")
HEADINGS = {
    "feasible_share": "Feasible",
    "std": "Std. deviation",
    "win_share": "First wins",
    "p_value": "p-value",
}
"""For a column of Setpoint's own whose name, with spaces, would not say it."""
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem; background: white }
h1 { font-size: 1.5rem } h2 { font-size: 1.1rem; margin-top: 2rem }
div { overflow-x: auto } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.25rem 0.7rem; text-align: right; border-bottom: 1px solid #d9dee5 }
th:first-child, td:first-child { text-align: left } th { background: #f1f4f8 }
"""


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A table for reading, with words for headings and its numbers rounded."""

    def cell(column: str, value: Any) -> str:
        if pd.isna(value):
            return "-"
        if column in PERCENTAGES:
            return percent(value)
        if column == "evaluations":
            return f"{value:,.0f}"
        if column == "std":
            return figure(round(value, 9))
        if column in ("seconds", "p_value"):
            return f"{value:.3g}"
        return figure(value) if isinstance(value, float) else str(value)

    text = pd.DataFrame({str(c): [cell(str(c), v) for v in values] for c, values in table.items()})
    return text.rename(columns=_words)


def _words(column: str) -> str:
    """A heading. A path such as `battery.soc_min` stays as it was written."""
    return HEADINGS.get(column, in_words(column)) if column.isidentifier() else column


def page(
    title: str,
    notes: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, "Figure"],
) -> str:
    """The first table, then the notes and figures, then the other tables."""
    first, *others = [
        _heading(in_words(name)) + f"<div>{as_text(table).to_html(index=False, border=0)}</div>"
        if len(table)
        else ""
        for name, table in tables.items()
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(title)}</title><style>{STYLE}</style></head><body>",
            f"<h1>{html.escape(title)}</h1>",
            first,
            *(f"<p>{html.escape(note)}</p>" for note in notes),
            *(_heading(name) + _image(drawing, name or title) for name, drawing in figures.items()),
            *others,
            "</body></html>\n",
        ]
    )


def _heading(text: str) -> str:
    return f"<h2>{html.escape(text)}</h2>" if text else ""


def _image(drawing: "Figure", description: str) -> str:
    image = io.BytesIO()
    drawing.savefig(image, format="png", dpi=110)
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">'
