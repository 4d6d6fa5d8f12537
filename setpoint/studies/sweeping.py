"""One solver over a grid of a case's parameters, or over scenario files."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from setpoint.data.case_file import read_scenario
from setpoint.data.errors import InputError
from setpoint.loading import as_problem, load
from setpoint.solvers.contract import Solver
from setpoint.solvers.result import Result
from setpoint.studies.plots import objective_by_setting
from setpoint.studies.runner import Job, Parcel, Progress, Runner, check_size
from setpoint.studies.study import Study, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sweep(
    case: str | Path | Mapping[str, Any] | Callable[..., Any],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenarios: Sequence[str | Path] = (),
    overrides: Mapping[str, Any] | None = None,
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
) -> "Sweep":
    """Solve a case for every combination of the values in `vary` and the `scenarios`.

    Args:
        case: A case's name, file or dict. To sweep an edited model, pass a function instead. It is
            called with the keys as keywords, and returns the problem.
        vary: The values to try, by dotted key, as in `{"battery.capacity_kwh": [5, 10]}`.
        scenarios: TOML files, each with the keys in which one scenario differs from the case.
        overrides: Changes to the case that apply to every run.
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
        The runs, with a summary that has a row for each combination.
    """
    if not (isinstance(case, str | Path | Mapping) or callable(case)):
        raise InputError(
            "A sweep needs a case's name, file or dict, or a function that makes the problem."
        )
    grid = {}
    for key, values in (vary or {}).items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"The values of {key} must be a list, not {values!r:.60}.")
        grid[key] = [getattr(value, "tolist", lambda v=value: v)() for value in values]
    if not (grid or scenarios):
        raise InputError("Nothing varies: give keys with their values, or scenario files.")
    check_size(max(1, len(scenarios)) * math.prod(map(len, grid.values())))
    runner = Runner(workers, scheduler, executor, out, progress)

    labels, jobs = [], []
    for scenario, *values in itertools.product(scenarios or [""], *grid.values()):
        setting = dict(zip(grid, values, strict=True))
        keys = {**(overrides or {}), **(read_scenario(scenario) if scenario else {}), **setting}
        problem = as_problem(case(**keys)) if callable(case) else load(case, keys)
        label = {key: describe(value) for key, value in setting.items()}
        labels.append(label | ({"scenario": _name(scenario, scenarios)} if scenario else {}))
        jobs.append(Job(Parcel(problem), solver, seed, time_limit, gap, dict(options or {})))
    study = Sweep(
        f"{jobs[0].parcel.name}: sweep with {jobs[0].method.name}", labels, runner.run(jobs)
    )
    if out is not None:
        study.save(out)
    return study


def _name(scenario: str | Path, scenarios: Sequence[str | Path]) -> str:
    stems = [Path(other).stem for other in scenarios]
    return Path(scenario).stem if len(set(stems)) == len(stems) else str(scenario)


class Sweep(Study):
    """What `sweep` returns. It also has everything that a `Study` has."""

    def __init__(
        self, title: str, labels: Sequence[dict[str, Any]], results: Sequence[Result | None]
    ) -> None:
        super().__init__(title, labels, results)
        self._keys = list(labels[0])

    @property
    def summary(self) -> pd.DataFrame:
        """Per setting: the objective, its gap and terms, and the figures that the model reports."""
        rows = []
        for label, run in zip(self._labels, self.runs, strict=True):
            row = {**label, "status": run.status, "objective": run.objective, "gap": run.gap}
            terms = run.terms if run.terms and len(run.terms) > 1 else {}
            figures = {k: v for k, v in {**terms, **run.report}.items() if isinstance(v, float)}
            rows.append(row | {key: value for key, value in figures.items() if key not in row})
        return pd.DataFrame(rows).astype({"objective": float, "gap": float} if rows else {})

    def plot(self) -> "Figure":
        """The objective along the first key that varies."""
        return objective_by_setting(self.title, self.summary, self._keys)
