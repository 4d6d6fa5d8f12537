"""What comparisons, sweeps and Pareto fronts share: results, tables, a plot and a report."""

import html
import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from setpoint.data.files import atomic
from setpoint.data.tables import write_csv
from setpoint.solvers.result import FORMAT_VERSION, Result, plain
from setpoint.studies.report import as_text, page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN_COLUMNS = (
    "seed",
    "status",
    "objective",
    "bound",
    "gap",
    "seconds",
    "evaluations",
    "stopped_by",
)


class Study(ABC):
    """What comparisons, sweeps and Pareto fronts share. Print one to see its tables.

    Each kind also has a `summary`, which is its main table, and a `plot()`.

    Attributes:
        title: A line that says what was run.
        runs: The result of each finished run.
        interrupted: Whether Ctrl-C ended the study before all its runs had finished.
    """

    def __init__(
        self, title: str, labels: Sequence[dict[str, Any]], results: Sequence[Result | None]
    ) -> None:
        self.title = title
        self.runs = [result for result in results if result is not None]
        self.interrupted = len(self.runs) < len(results)
        self._labels = [label for label, r in zip(labels, results, strict=True) if r is not None]
        self._planned = len(results)

    @property
    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @abstractmethod
    def plot(self) -> "Figure": ...

    @property
    def table(self) -> pd.DataFrame:
        """One row per run."""
        rows = [
            {**label, **{key: getattr(run, key) for key in (*RUN_COLUMNS, "message")}}
            for label, run in zip(self._labels, self.runs, strict=True)
        ]
        table = pd.DataFrame(rows, columns=None if rows else [*RUN_COLUMNS, "message"])
        return table.astype(dict.fromkeys(("objective", "bound", "gap"), float))

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables to show, by name."""
        return {"summary": self.summary}

    def _notes(self) -> list[str]:
        """Sentences to read with the tables."""
        notes = [
            f"{run.solver}, seed {run.seed}: {run.message}"
            for run in self.runs
            if run.stopped_by == "error"
        ]
        if self.interrupted:
            notes.append(f"Interrupted after {len(self.runs)} of {self._planned} runs.")
        return notes

    def to_dict(self) -> dict[str, Any]:
        """The study in plain JSON types."""
        tables = {name: plain(table.to_dict("records")) for name, table in self._tables().items()}
        runs = [run.to_dict() for run in self.runs]
        return {"format_version": FORMAT_VERSION, "runs": runs, **tables, "notes": self._notes()}

    def save(self, folder: str | Path) -> Path:
        """Write the tables as CSV, the plot, and a self-contained report. Returns its path."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        tables = {**self._tables(), "runs": self.table}
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv")
        figures = {"": self.plot()}
        with atomic(folder / "plot.png") as draft:
            figures[""].savefig(draft, format="png", dpi=130)
        if (best := self._showpiece()) is not None:
            figures[f"Best schedule ({best.solver}, seed {best.seed})"] = best.plot()
        with atomic(folder / "report.html") as draft:
            draft.write_text(page(self.title, self._notes(), tables, figures), encoding="utf-8")
        return folder / "report.html"

    def _showpiece(self) -> Result | None:
        """The run whose schedule the report draws."""
        return None

    def __repr__(self) -> str:
        tables = [as_text(t).to_string(index=False) for t in self._tables().values() if len(t)]
        return "\n\n".join([self.title, *tables, "\n".join(self._notes())]).strip()

    def _repr_html_(self) -> str:
        tables = [as_text(t).to_html(index=False) for t in self._tables().values() if len(t)]
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "".join([f"<p><b>{html.escape(self.title)}</b></p>", *tables, *notes])


def describe(value: Any) -> Any:
    """A case's value as one cell of a table."""
    return value if isinstance(value, str | int | float) else json.dumps(plain(value))
