"""The Pareto front between two terms of the objective, by the epsilon-constraint method."""

import copy
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from setpoint.data.errors import InputError, suggest
from setpoint.formulations.problem import Problem
from setpoint.formulations.program import Program
from setpoint.formulations.translate import Translator
from setpoint.loading import as_problem
from setpoint.solvers.contract import Solver
from setpoint.solvers.result import Result
from setpoint.studies.plots import front
from setpoint.studies.runner import Job, Parcel, Progress, Runner, check_size
from setpoint.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TIE = 1e-6
"""Values this close, relative to their size, count as equal."""


def pareto(
    problem: Any,
    first: str,
    second: str,
    *,
    points: int = 7,
    solver: str | Solver = "auto",
    seed: int = 0,
    time_limit: float | None = None,
    gap: float = 1e-4,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> "Front":
    """Trace the Pareto front between two terms, by the epsilon-constraint method.

    A term is a key of a result's `terms`, or the name of a scalar expression or variable in the
    model. Both terms are minimised, or both maximised, as the model's objective is. The objective's
    other terms are left out.

    Args:
        problem: A problem with a Pyomo model, its case, or the model itself.
        first: The term to optimise.
        second: The term to limit.
        points: The number of evenly spaced limits. They run from the best `second` there is to the
            best `second` at the optimum of `first`.
        solver: The solver of every run.
        seed: The seed of the random numbers.
        time_limit: Seconds for each run.
        gap: The relative gap at which each run stops.
        options: The solver's own options.
        workers: The number of local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        executor: A `concurrent.futures` executor, to run there instead.
        out: A folder. Each run is saved there as it ends, so that a repeated call resumes. The
            tables, a plot and a report follow at the end.
        progress: Called with the number of finished runs and the number of all runs.

    Returns:
        The runs, with a summary of the points that no other dominates.
    """
    problem = as_problem(problem)
    program = problem.freeze()
    if not isinstance(program, Program):
        raise InputError("A Pareto front needs a Pyomo model.")
    if points < 2 or first == second:
        raise InputError("A Pareto front needs two different terms and at least 2 points.")
    check_size(points)
    for name in (first, second):
        if isinstance(Translator(program.symbol)(_term(program.model, name)).value, float):
            raise InputError(f"The term {name} is constant in this case. Is its weight 0?")
    labels: list[dict[str, Any]] = []
    results: list[Result | None] = []

    def start_for(goal: str, limit: tuple[str, float] | None) -> dict[str, float] | None:
        """The best schedule so far within the limit: under a tight one, few are easy to find."""
        if limit is None:
            return None
        (name, value), sense = limit, program.sense
        within = [
            (sense * label[goal], result.variables)
            for label, result in zip(labels, results, strict=True)
            if result and sense * label[name] <= sense * value
        ]
        return min(within, key=lambda pair: pair[0], default=(None, None))[1]

    def solve_all(goals: Sequence[tuple[str, tuple[str, float] | None]]) -> bool:
        """Solve for each term under its limit. Tells whether all gave a schedule."""
        settings = solver, seed, time_limit, gap, dict(options or {})
        jobs = [
            Job(Parcel(_aimed(problem, int(program.sense), *aim)), *settings, start_for(*aim))
            for aim in goals
        ]
        ended = runner.run(jobs)
        for (goal, limit), result in zip(goals, ended, strict=True):
            x = program.from_variables(result.variables) if result else None
            x = None if x is None else program.completed(x)
            values = {
                name: np.nan if x is None else program.point(x)(_term(program.model, name))
                for name in (first, second)
            }
            labels.append({"optimised": goal, "limit": limit[1] if limit else np.nan, **values})
        results.extend(ended)
        return all(result and result.feasible for result in ended)

    with Runner(workers, scheduler, executor, out, progress).kept_open(points) as runner:
        if solve_all([(first, None), (second, None)]):
            best = min((label[first] for label in labels), key=lambda value: program.sense * value)
            solve_all([(second, (first, best))])
            if results[-1] is not None:
                loosest = labels[2 if results[2] and results[2].feasible else 0][second]
                limits = np.linspace(labels[1][second], loosest, points)[:-1]
                solve_all([(first, (second, limit)) for limit in dict.fromkeys(limits.tolist())])
    title = f"{program.problem.name}: {first} against {second}"
    study = Front(title, labels, results, (first, second), program.sense)
    if out is not None:
        study.save(out)
    return study


def _term(model: Any, name: str) -> Any:
    terms = model.component("terms")
    named = {str(key): term for key, term in terms.items()} if terms is not None else {}
    term = named.get(name)
    if term is None:
        with suppress(AssertionError, TypeError, ValueError, OSError):  # a name Pyomo cannot parse
            term = model.find_component(name)
    if term is None or term.is_indexed() or not term.is_numeric_type():
        raise InputError(f"The model has no term named {name!r}. {suggest(name, named)}")
    return term


def _aimed(problem: Problem, sense: int, goal: str, limit: tuple[str, float] | None) -> Any:
    """A copy of the problem that optimises one term, perhaps with a limit on another."""
    problem = copy.deepcopy(problem)
    m = problem.model
    for objective in m.component_objects(pyo.Objective):
        objective.deactivate()
    m.add_component(
        unique_component_name(m, "goal"), pyo.Objective(expr=_term(m, goal), sense=sense)
    )
    if limit is not None:
        name, value = limit
        within = sense * _term(m, name) <= sense * value + TIE * max(1.0, abs(value)) / 2
        constraint = pyo.Constraint(expr=within, doc=f"The term {name} keeps within its limit.")
        m.add_component(unique_component_name(m, "epsilon"), constraint)
    return problem


class Front(Study):
    """What `pareto` returns. It also has everything that a `Study` has."""

    def __init__(
        self,
        title: str,
        labels: Sequence[dict[str, Any]],
        results: Sequence[Result | None],
        terms: tuple[str, str],
        sense: float,
    ) -> None:
        super().__init__(title, labels, results)
        self._terms, self._sense = terms, sense

    @property
    def summary(self) -> pd.DataFrame:
        """The front, from the best second term to the best first. `run` is a position in `runs`."""
        costs = {
            k: self._sense * np.array([self._labels[k][term] for term in self._terms])
            for k, run in enumerate(self.runs)
            if run.feasible
        }

        def covers(a: int, b: int) -> bool:
            return bool(np.all(costs[a] <= costs[b] + TIE * np.maximum(1.0, np.abs(costs[b]))))

        kept: list[int] = []
        for k in costs:
            if not any(covers(other, k) for other in kept):
                kept = [other for other in kept if not covers(k, other)] + [k]
        rows = [
            (*self._sense * costs[k], self.runs[k].status, self.runs[k].gap, k)
            for k in sorted(kept, key=lambda k: costs[k][1])
        ]
        return pd.DataFrame(rows, columns=[*self._terms, "status", "gap", "run"])

    def plot(self) -> "Figure":
        """The front."""
        return front(self.title, self.summary, *self._terms)

    def _notes(self) -> list[str]:
        ends = zip(self._labels[:2], self.runs, strict=False)
        lacking = [
            f"For {label['optimised']} alone: {r.message}" for label, r in ends if not r.feasible
        ]
        return lacking + super()._notes()
