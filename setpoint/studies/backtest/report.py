"""The result of a backtest: what was carried out, beside the simple rule and perfect foresight."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pyomo.core.expr import identify_variables

from setpoint.formulations.audit import Violation
from setpoint.formulations.display.chart import Panel
from setpoint.formulations.program import Program
from setpoint.models.timed_problem import TimedProblem
from setpoint.solvers.result import Result, plain
from setpoint.studies.backtest.replay import Replay
from setpoint.studies.backtest.series import Uncertain
from setpoint.studies.windows.changing import Changing
from setpoint.studies.windows.cutter import summands

MOST_NAMED = 5
MOST_SERIES = 4


def state_effort(result: Result, replay: Replay) -> None:
    controller = replay.controller
    result.evaluations = controller.evaluations
    result.details |= {
        "plans": controller.plans,
        "plans_short_of_the_gap": controller.short_of_gap,
        "look_ahead": controller.cutter.outlook.source,
    }
    if replay.stop is not None:
        result.stopped_by, result.message = replay.stop.stopped_by, replay.stop.message


def state_schedule(result: Result, program: Program, replay: Replay) -> None:
    """Fill a result from the audit on the measured series, whatever that finds."""
    audit = program.audit(x := replay.controller.x)
    result.status = "feasible" if audit.feasible else "violated"
    result.objective, result.terms = audit.objective, audit.terms
    result.max_violation = audit.max_violation
    result.schedule, result.variables = program.schedule(x), program.variables(x)
    result.report, result.tables = program.report(x), program.tables(x)
    result.chart = program.chart(x)
    result.details["violations"] = plain(audit.violations)
    if audit.violations:
        result.message = _in_words(audit.violations)
        if replay.controller.given_up:
            result.message += (
                "\nSome solves ended without a schedule or a proof that none exists, "
                "so a longer time limit may help."
            )


def _in_words(violations: list[Violation]) -> str:
    """Each broken limit once, with its worst step."""
    stems = [v.name.rpartition("[")[0] or v.name for v in violations]
    counts, lines = Counter(stems), []
    for stem, count in counts.most_common(MOST_NAMED):
        own = (v for v, name in zip(violations, stems, strict=True) if name == stem)
        often = f"In {count} steps, at worst: " * (count > 1)
        lines.append(f"{often}{max(own, key=lambda v: v.amount)}")
    more = [f"And {len(counts) - MOST_NAMED} more."] * (len(counts) > MOST_NAMED)
    return "\n".join(["Not every limit could be kept.", *lines, *more])


def compare(result: Result, program: Program, x: NDArray, perfect: Result) -> None:
    """Add the cost with perfect foresight, and how all the costs add up over time."""
    assert isinstance(problem := program.problem, TimedProblem) and result.objective is not None
    report, points = result.report, {"carried out": x}
    if "baseline_cost" in report and (rule := program.by_rule()) is not None:
        points["simple rule"] = rule
    if perfect.feasible and (best := program.from_variables(perfect.variables)) is not None:
        assert perfect.objective is not None
        points["perfect foresight"] = best[: len(x)]
        report["perfect_foresight_cost"] = perfect.objective
        if perfect.status != "optimal":
            report["perfect_foresight_bound"] = perfect.bound
        report["cost_above_perfect_foresight"] = result.objective - perfect.objective
    else:
        report["perfect_foresight"] = f"none: {perfect.message}"
    if program.objective is not None and result.chart is not None:
        costs = _running_costs(program, points, problem.horizon.steps)
        result.tables["Cost so far"] = problem.table(costs)
        lines = {name: np.append(0.0, values) for name, values in costs.items()}
        panels = [Panel("Cost so far", lines=dict(lines)), *result.chart.panels]
        result.chart = replace(result.chart, panels=panels)


def _running_costs(program: Program, points: dict[str, NDArray], steps: int) -> dict[str, NDArray]:
    """Each term counts in the last step that it holds. One without any counts at the end."""
    terms = list(summands(program, Changing(program)))
    held = (identify_variables(term, include_fixed=False) for _, term in terms)
    when = [max((program.steps[program.position[id(v)]] for v in vs), default=-1) for vs in held]
    weights, costs = program.sense * np.array([weight for weight, _ in terms]), {}
    for name, x in points.items():
        amounts = weights * program.point(x).array(term for _, term in terms)
        costs[name] = np.bincount(np.array(when) % steps, amounts, steps).cumsum()
    return costs


def show_forecasts(result: Result, problem: TimedProblem, series: Uncertain, seen: NDArray) -> None:
    """Set the measured series beside the forecasts `seen` of them, if those were ever wrong."""
    columns: dict[str, NDArray] = {}
    panels = []
    for name, measured, forecast in zip(series.parameters, series.measured.T, seen.T, strict=True):
        if not np.allclose(measured, forecast):
            columns |= {name: measured, f"{name} forecast": forecast}
            panels.append(Panel(name, lines={"measured": measured, "forecast": forecast}))
    if columns and result.chart is not None:
        result.tables["Forecasts"] = problem.table(columns)
        result.chart = replace(result.chart, panels=[*result.chart.panels, *panels[:MOST_SERIES]])
