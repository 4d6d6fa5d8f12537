"""Solvers times seeds on one problem."""

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from setpoint.data.errors import InputError, suggest
from setpoint.loading import as_problem
from setpoint.solvers import THROUGH_PYOMO, SolverLike, get_solver
from setpoint.solvers.contract import Solver
from setpoint.solvers.execute import require_fit
from setpoint.solvers.result import Result, figure
from setpoint.solvers.run import relative_gap
from setpoint.solvers.search import SearchOptions
from setpoint.studies.plots import cost_against_time
from setpoint.studies.runner import Job, Parcel, Progress, Runner, check_size
from setpoint.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_SOLVERS = ("auto", "de", "pso", "cso", "sa")
USUAL_SECONDS = 10.0
SIGNIFICANCE = 0.05


def compare(
    problem: Any,
    solvers: Sequence[SolverLike] | str | None = None,
    *,
    runs: int = 5,
    seed: int = 0,
    time_limit: float | None = None,
    evaluations: int | None = None,
    gap: float = 1e-4,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> "Comparison":
    """Run several solvers on one problem, each with several seeds, and compare what they reach.

    With neither `time_limit` nor `evaluations`, each solver named keeps its own default limits. A
    solver that cannot take the problem gets a row with the reason.

    Args:
        problem: A problem, or anything else that `solve` takes.
        solvers: The solvers, in any form that `solve` takes. A name may carry a preset, as in
            "de:adaptive". By default "auto", "de", "pso", "cso" and "sa", with 10 s a run.
        runs: The number of runs of each solver.
        seed: The seed of each solver's first run. Later runs take `seed + 1` and so on.
        time_limit: Seconds for each run. Heuristics use all of them, unless they converge or stall.
        evaluations: The number of candidates that each run of a heuristic may score.
        gap: The relative gap at which a solver that proves a bound stops.
        options: Options by solver, as in `{"de": {"population": 30}}`.
        workers: The number of local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        executor: A `concurrent.futures` executor, to run there instead.
        out: A folder. Each run is saved there as it ends, so that a repeated call resumes. The
            tables, a plot and a report follow at the end.
        progress: Called with the number of finished runs and the number of all runs.

    Returns:
        The runs, with a summary for each solver and rank tests between the heuristics.
    """
    if solvers is None:
        solvers = USUAL_SOLVERS
        time_limit = USUAL_SECONDS if time_limit is None and evaluations is None else time_limit
    entries = _entries(solvers, options or {}, time_limit, evaluations)
    check_size(runs * len(entries))
    runner = Runner(workers, scheduler, executor, out, progress)
    parcel = Parcel(as_problem(problem))
    refusals = {label: solver.refusal(parcel.snapshot) for label, (solver, _) in entries.items()}
    refusals = {label: reason for label, reason in refusals.items() if reason}
    if len(refusals) == len(entries):
        require_fit(next(iter(entries.values()))[0], parcel.snapshot)
    listed, entries = list(entries), {k: v for k, v in entries.items() if k not in refusals}
    labels = [{"solver": label} for label in entries for _ in range(runs)]
    jobs = [
        Job(parcel, solver, seed + k, time_limit, gap, settings)
        for solver, settings in entries.values()
        for k in range(runs)
    ]
    limits = [f"{time_limit:g} s"] if time_limit is not None else []
    limits += [f"{evaluations:,} evaluations"] if evaluations is not None else []
    title = f"{parcel.name}: {runs} runs per solver, {' and '.join(limits) or 'default limits'}"
    heuristics = [label for label, (solver, _) in entries.items() if _is_heuristic(solver)]
    study = Comparison(
        title,
        labels,
        runner.run(jobs),
        parcel.snapshot.sense,
        heuristics,
        {label: refusals.get(label) for label in listed},
    )
    if out is not None:
        study.save(out)
    return study


def _is_heuristic(solver: Solver) -> bool:
    return issubclass(solver.options, SearchOptions)


def _name_and_preset(label: str) -> tuple[str, str]:
    name, _, preset = label.partition(":")
    return (label, "") if label.lower().startswith(THROUGH_PYOMO) else (name, preset)


def _entries(
    solvers: Sequence[SolverLike] | str,
    options: Mapping[str, Mapping[str, Any]],
    time_limit: float | None,
    evaluations: int | None,
) -> dict[str, tuple[Solver, dict[str, Any]]]:
    """Each solver with its settings, by its label in the tables."""
    entries = {}
    for entry in solvers.split(",") if isinstance(solvers, str) else solvers:
        label = entry.strip() if isinstance(entry, str) else get_solver(entry).name
        name, preset = _name_and_preset(label)
        solver = get_solver(name if isinstance(entry, str) else entry)
        if label in entries:
            raise InputError(f"The solver {label} is listed twice.")
        settings: dict[str, Any] = {"preset": preset} if preset else {}
        settings |= {**options.get(name, {}), **options.get(label, {})}
        if _is_heuristic(solver) and evaluations is not None:
            settings.setdefault("evaluations", evaluations)
        elif _is_heuristic(solver) and time_limit is not None and "iterations" not in settings:
            settings.setdefault("use_all_time", True)
        entries[label] = solver, settings
    for key in options.keys() - {*entries, *(_name_and_preset(label)[0] for label in entries)}:
        raise InputError(
            f"There are options for {key!r}, which is not compared. {suggest(key, entries)}"
        )
    return entries


class Comparison(Study):
    """What `compare` returns. It also has everything that a `Study` has."""

    def __init__(
        self,
        title: str,
        labels: Sequence[dict[str, Any]],
        results: Sequence[Result | None],
        sense: float,
        heuristics: Sequence[str],
        refusals: Mapping[str, str | None] | None = None,
    ) -> None:
        """`refusals` has, in the order of the rows, why each solver could not take the problem."""
        super().__init__(title, labels, results)
        self._sense = sense
        self._by_solver: dict[str, list[Result]] = {}
        for label, run in zip(self._labels, self.runs, strict=True):
            self._by_solver.setdefault(label["solver"], []).append(run)
        self._heuristics = [label for label in heuristics if label in self._by_solver]
        self._refusals = {**(refusals or {})} or dict.fromkeys(self._by_solver)

    def _cost(self, run: Result) -> float:
        """The objective as something to minimise. A run without a schedule ranks last."""
        return np.inf if run.objective is None else self._sense * run.objective

    @property
    def best(self) -> Result | None:
        """The run with the best schedule."""
        return min((run for run in self.runs if run.feasible), key=self._cost, default=None)

    @property
    def bound(self) -> float | None:
        """The best bound that any run proved."""
        bounds = [self._sense * run.bound for run in self.runs if run.bound is not None]
        return self._sense * max(bounds) if bounds else None

    def _gap(self, objective: float) -> float:
        known = self.bound is not None and np.isfinite(objective)
        return relative_gap(objective, self.bound or 0.0) if known else np.nan

    @property
    def summary(self) -> pd.DataFrame:
        """Per solver: the objectives of its feasible runs, its effort, and its gaps to `bound`."""
        rows = []
        for label, refusal in self._refusals.items():
            if refusal:
                rows.append({"solver": label, "runs": 0, "note": f"Refused: {refusal}."})
            if not (runs := self._by_solver.get(label)):
                continue
            helpers = dict.fromkeys(filter(None, (run.details.get("helped_by") for run in runs)))
            remarks = [f"Helped by an {helper}." for helper in helpers]
            remarks += ["Adapted."] * any(run.details.get("adapted") for run in runs)
            costs = pd.Series([self._cost(run) for run in runs if run.feasible], dtype=float)
            best, mean, worst = self._sense * costs.agg(["min", "mean", "max"])
            rows.append(
                {
                    "solver": label,
                    "runs": len(runs),
                    "feasible_share": len(costs) / len(runs),
                    "best": best,
                    "mean": mean,
                    "std": costs.std(),
                    "worst": worst,
                    "gap": self._gap(best),
                    "mean_gap": self._gap(mean),
                    "seconds": np.mean([run.seconds for run in runs]),
                    "evaluations": np.mean([run.evaluations for run in runs]),
                    "note": " ".join(remarks),
                }
            )
        table = pd.DataFrame(rows)
        notes = table.pop("note") if rows else pd.Series()
        return table.assign(note=notes) if notes.any() else table

    @property
    def rank_tests(self) -> pd.DataFrame:
        """A two-sided Mann-Whitney test for each pair of heuristics, with Holm's correction.

        `win_share` is how often a run of the first beats a run of the second, ties counting half.
        """
        from scipy.stats import mannwhitneyu  # slow to import

        def costs(label: str) -> list[float]:  # rounded, so that noise breaks no tie
            return [float(f"{self._cost(run):.9g}") for run in self._by_solver[label]]

        rows = []
        for first, second in itertools.combinations(self._heuristics, 2):
            test = mannwhitneyu(costs(second), costs(first))
            share = test.statistic / (len(costs(first)) * len(costs(second)))
            rows.append((first, second, share, np.nan_to_num(test.pvalue, nan=1.0)))
        table = pd.DataFrame(rows, columns=["first", "second", "win_share", "p_value"])
        ordered = table["p_value"].sort_values()
        table["p_value"] = (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)
        better = table["first"].where(table["win_share"] > 0.5, table["second"])
        table["better"] = better.where(table["p_value"] < SIGNIFICANCE, "undecided")
        return table

    def plot(self) -> "Figure":
        """The best objective so far against time, with the proven bound."""
        return cost_against_time(self.title, self._by_solver, self.bound, self._sense)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary, "rank_tests": self.rank_tests}

    def _showpiece(self) -> Result | None:
        return self.best

    def _notes(self) -> list[str]:
        notes = ["No run proved a bound, so there are no gaps."]
        if self.bound is not None:
            notes = [
                f"Gaps are of the best and the mean run to the proven bound, {figure(self.bound)}."
            ]
        if len(self._heuristics) > 1:
            notes.append("Rank tests are Mann-Whitney's, with Holm's correction, at the 5% level.")
        notes += dict.fromkeys(run.message for run in self.runs if run.feasible and run.message)
        refuted = (run.message for run in self.runs if run.status in ("infeasible", "unbounded"))
        return [*notes, *itertools.islice(refuted, 1), *super()._notes()]
