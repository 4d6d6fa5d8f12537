"""The outcome of a solve, and its JSON form."""

from __future__ import annotations

import dataclasses
import html
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import casadi as ca
import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from setpoint.formulations import InputError, atomic
from setpoint.formulations.display.chart import Chart
from setpoint.formulations.exchange import opti
from setpoint.formulations.exchange.variables import set_values, value_by_names
from setpoint.formulations.problem import Problem
from setpoint.solvers.deferred import Deferring

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
PRICES = "Marginal prices"
SPELLINGS = {"kw": "[kW]", "kwh": "[kWh]", "mwh": "[MWh]", "percent": "[%]", "sqp": "SQP"}

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "no_solution", "violated"]


@dataclass(repr=False, eq=False, kw_only=True)
class Result(Deferring):
    """The outcome of a solve: a schedule audited against its model, and what is proven about it.

    Print it for a summary.

    Attributes:
        status: "optimal" (proven to be within the gap), "feasible", "infeasible" (proven),
            "unbounded" (proven), or "no_solution" (none found, and nothing proven). A backtest that
            broke a limit is "violated".
        stopped_by: Why the solve ended, such as "gap", "time limit", "iterations", "evaluations",
            "convergence" or "interrupt".
        schedule: The solution as a table, by time step in most bundled models. None if there is
            no schedule.
        objective: The objective, evaluated on the original model. None without a schedule.
        terms: The parts of the objective, by name.
        bound: A proven bound on the objective of the original model, or None.
        gap: `abs(objective - bound) / abs(objective)`, or None.
        max_violation: The largest violation of any constraint, bound or integrality requirement.
        message: Why there is no schedule, or a caution about the one that there is.
        variables: Every variable's value, by its Pyomo name.
        multipliers: The rate at which the objective changes as each constraint's limit rises, by
            name. Only some solvers give them.
        report: The model's further figures, such as its saving against a simple rule.
        tables: The model's further tables, by name.
        details: The solver's further facts, such as the route that "auto" took.
        history: The progress of the solve, as rows of `seconds`, `evaluations`, `objective` and
            `bound`, with any figures of the method's own.
        readings: How each file of the case was read: its column, unit, time zone, step and total.
        problem: The problem's name.
        sense: Whether the objective is minimised or maximised.
        solver: The solver's name.
        seed: The seed that was used.
        options: The solver's options, with all defaults filled in.
        seconds: The time that the whole call took.
        evaluations: The number of fitness values computed, or of subproblems solved.
        chart: The data that `plot` draws.
    """

    status: Status
    stopped_by: str
    problem: str
    sense: Literal["minimize", "maximize"] = "minimize"
    objective: float | None = None
    terms: dict[str, float] | None = None
    bound: float | None = None
    gap: float | None = None
    max_violation: float | None = None
    schedule: pd.DataFrame | None = None
    solver: str
    seed: int
    options: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    evaluations: int = 0
    history: list[dict[str, Any]] = field(default_factory=list)
    message: str = ""
    report: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    multipliers: dict[str, float] = field(default_factory=dict)
    variables: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    readings: dict[str, str] = field(default_factory=dict)
    chart: Chart | None = None

    @property
    def feasible(self) -> bool:
        """Whether there is a schedule that keeps every limit."""
        return self.status in ("optimal", "feasible")

    @property
    def marginal_prices(self) -> pd.DataFrame | None:
        """What one more kWh or MWh of demand would cost in each step, with the integers fixed.

        It is None if the solver gave neither a bound nor multipliers, as with a heuristic.
        """
        return self.tables.get(PRICES)

    def plot(self) -> Figure:
        """The schedule as a Matplotlib figure. Call its `savefig` to write it to a file."""
        if self.chart is None:
            raise InputError(f"There is no schedule to plot. {self.message}")
        facts = [f"{self.solver}: objective {figure(self.objective or 0.0)}"]
        proof = "no proven gap" if self.gap is None else f"gap {percent(self.gap)}"
        facts.append("not every limit was kept" if self.status == "violated" else proof)
        title = f"{self.chart.title}\n{', '.join(facts)}"
        return dataclasses.replace(self.chart, title=title).draw()

    def write_to(self, model: Any) -> None:
        """Put the solution into a model.

        Args:
            model: A Pyomo model or a problem, whose variables are set unless they are fixed. Or a
                CasADi `Opti`, whose initial values are set.
        """
        values = self._values()
        if isinstance(model, ca.Opti):
            opti.set_initial(model, self.report.get("symbols", {}))
        elif isinstance(block := model.model if isinstance(model, Problem) else model, BlockData):
            set_values(block, values)
        else:
            raise InputError(
                f"Cannot write to a {type(block).__name__}: give a Pyomo model, a problem that "
                "has one, or an Opti."
            )

    def value(self, expression: Any) -> Any:
        """Evaluate an expression at the solution, without changing the model.

        Args:
            expression: A Pyomo variable or expression, or an expression of a CasADi `Opti`.

        Returns:
            A number, or a dict by index for an indexed Pyomo component. For an `Opti`, what
                CasADi's own `sol.value` gives.
        """
        values = self._values()
        if isinstance(expression, ca.MX):
            return opti.evaluate(expression, self.report.get("symbols", {}))
        return value_by_names(expression, values)

    def _values(self) -> dict[str, float]:
        if not (self.feasible or self.variables):
            raise InputError(f"The result has no values: its status is {self.status}.")
        return self.variables

    def summary(self) -> dict[str, str]:
        """The main facts as text, by label."""
        facts = {"Problem": self.problem, **self.readings, "Solver": self.solver}
        facts["Status"] = f"{self.status} (stopped by: {self.stopped_by})"
        if self.objective is not None:
            facts["Objective"] = figure(self.objective)
        if self.terms and len(self.terms) > 1:
            facts |= {f"  {name}": figure(value) for name, value in self.terms.items()}
            total, size = sum(self.terms.values()), sum(map(abs, self.terms.values()))
            if self.objective is not None and abs(total - self.objective) > 1e-9 * size:
                facts["Sum of the terms"] = f"{figure(total)}, which is not the objective"
        facts["Bound"] = "none proven" if self.bound is None else figure(self.bound)
        if self.gap is not None:
            facts["Gap"] = percent(self.gap)
        if self.max_violation is not None:
            facts["Largest violation"] = f"{self.max_violation:.1e}"
        for name, value in {**self.report, **self.details}.items():
            if isinstance(value, str | int | float):
                text = figure(value) if isinstance(value, float) else str(value)
                facts[in_words(name)] = text
        counted = f", {self.evaluations:,} evaluations" if self.evaluations else ""
        facts["Effort"] = f"{self.seconds:.2f} s{counted}, seed {self.seed}"
        return facts | ({"Message": self.message} if self.message else {})

    def __repr__(self) -> str:
        facts = self.summary()
        width = max(map(len, facts))
        lines = (f"{label:{width}}  {text}" for label, text in facts.items())
        return "\n".join(line.replace("\n", "\n" + " " * (width + 2)) for line in lines)

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left; white-space: pre-wrap"'
        rows = (
            f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(text)}</td></tr>"
            for label, text in self.summary().items()
        )
        facts = f"<table>{''.join(rows)}</table>"
        if self.schedule is not None:
            facts += self.schedule.to_html(max_rows=12, max_cols=16, float_format="{:.6g}".format)
        return f'<div class="tex2jax_ignore mathjax_ignore">{facts}</div>'

    def to_dict(self) -> dict[str, Any]:
        """The result in plain JSON types."""
        values = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        values["index"] = None if self.schedule is None else _index_of(self.schedule)
        values["table_indexes"] = {name: _index_of(table) for name, table in self.tables.items()}
        return plain({"format_version": FORMAT_VERSION, **values})

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Result:
        """The result that `to_dict` gave these values for."""
        if saved["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"The result has format version {saved['format_version']}, and this release reads "
                f"version {FORMAT_VERSION}. Upgrade Setpoint."
            )
        values = {f.name: saved[f.name] for f in dataclasses.fields(cls) if f.name in saved}
        if saved["schedule"] is not None:
            values["schedule"] = _table(saved["schedule"], saved["index"])
        values["tables"] = {
            name: _table(columns, saved["table_indexes"][name])
            for name, columns in saved["tables"].items()
        }
        if saved["terms"]:
            values["terms"] = {k: math.nan if v is None else v for k, v in saved["terms"].items()}
        values["chart"] = saved["chart"] and Chart.from_dict(saved["chart"])
        return cls(**values)

    def save(self, path: str | Path) -> None:
        """Write the result to a JSON file, which `Result.load` reads back."""
        with atomic(Path(path)) as temporary:
            temporary.write_text(json.dumps(self.to_dict()) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> Result:
        """Read a result that `save`, `--out` or `--json` wrote."""
        try:
            return cls.from_dict(json.loads(Path(path).read_bytes()))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a saved result: {error!r}.") from None


def figure(value: float) -> str:
    """A number with enough digits to compare solvers by."""
    return f"{value:,.2f}" if abs(value) >= 1e3 else f"{value + 0.0:.6g}"


def percent(share: float) -> str:
    """A share as a percentage, without digits that are only rounding error."""
    return f"{round(100 * share, 6):.3g}%"


def in_words(key: str) -> str:
    """A key such as `grid_kwh` as a label."""
    text = " ".join(SPELLINGS.get(word, word) for word in key.split("_"))
    return text[:1].upper() + text[1:]


def plain(value: Any) -> Any:
    """Any of our values in JSON's types. What is not finite becomes null."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if isinstance(value, pd.DataFrame | Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if dataclasses.is_dataclass(value):
        return plain(vars(value))
    return [plain(entry) for entry in value] if np.iterable(value) else str(value)


def _index_of(table: pd.DataFrame) -> dict[str, Any]:
    zone = getattr(table.index, "tz", None)
    return {"name": table.index.name, "values": table.index, "timezone": zone and str(zone)}


def _table(columns: Mapping[str, list[Any]], index: Mapping[str, Any]) -> pd.DataFrame:
    labels = pd.Index(index["values"], name=index["name"])
    if index["timezone"]:
        labels = pd.to_datetime(labels, utc=True).tz_convert(index["timezone"])
    return pd.DataFrame(columns, index=labels)
