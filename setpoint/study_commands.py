"""The commands that run many solves: `compare`, `sweep`, `pareto`, `rolling` and `backtest`."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import setpoint
from setpoint import arguments as arg
from setpoint.data.errors import InputError
from setpoint.data.files import check_writable

if TYPE_CHECKING:
    from setpoint.studies.runner import Progress
    from setpoint.studies.study import Study

Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes [default: cores].")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def compare(
    case: arg.Case,
    solvers: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="Names, each perhaps with :preset.")
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Seeds per solver.")] = 5,
    seed: arg.Seed = 0,
    time_limit: arg.TimeLimit = None,
    evaluations: Annotated[
        int | None, typer.Option(metavar="N", help="Fitness values per run of a heuristic.")
    ] = None,
    gap: arg.Gap = 1e-4,
    changes: arg.Changes = None,
    options: Annotated[
        list[str] | None,
        typer.Option("--option", metavar="SOLVER.KEY=VALUE", help="Set one solver's option."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: arg.Out = None,
    as_json: arg.AsJson = False,
) -> None:
    """Compare solvers over several seeds. With --out, the same command resumes after Ctrl-C."""
    by_solver: dict[str, dict[str, Any]] = {}
    for key, value in arg.assignments(options, "--option").items():
        solver, _, option = key.rpartition(".")
        if not solver:
            raise InputError(f"--option {key}: name the solver too, as in de.{key}.")
        by_solver.setdefault(solver, {})[option] = value
    with _counting("runs") as progress:
        study = setpoint.compare(
            setpoint.load(case, arg.assignments(changes, "--set")),
            solvers,
            runs=runs,
            seed=seed,
            time_limit=time_limit,
            evaluations=evaluations,
            gap=gap,
            options=by_solver,
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    _present(study, out, as_json)


def sweep(
    case: arg.Case,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY.PATH=A,B,C", help="The values of one key.")
    ] = None,
    scenario: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A TOML file of the keys that differ.")
    ] = None,
    solver: arg.SolverName = "auto",
    time_limit: arg.TimeLimit = None,
    gap: arg.Gap = 1e-4,
    seed: arg.Seed = 0,
    changes: arg.Changes = None,
    options: arg.SolverOptions = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: arg.Out = None,
    as_json: arg.AsJson = False,
) -> None:
    """Solve a case for every combination of parameter values and scenarios."""
    with _counting("runs") as progress:
        study = setpoint.sweep(
            case,
            arg.assignments(vary, "--vary", _values),
            scenarios=scenario or (),
            overrides=arg.assignments(changes, "--set"),
            solver=solver,
            seed=seed,
            time_limit=time_limit,
            gap=gap,
            options=arg.assignments(options, "--option"),
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    _present(study, out, as_json)


def _values(text: str) -> list[Any]:
    from setpoint.data.case_file import parse_value

    if text.lstrip().startswith(("[", "{")):
        return parse_value(f"[{text}]")
    return [parse_value(value) for value in text.split(",")]


def pareto(
    case: arg.Case,
    first: Annotated[str, typer.Argument(help="The term to optimise.")],
    second: Annotated[str, typer.Argument(help="The term to limit.")],
    points: Annotated[int, typer.Option(metavar="N", help="Limits on the second term.")] = 7,
    solver: arg.SolverName = "auto",
    time_limit: arg.TimeLimit = None,
    gap: arg.Gap = 1e-4,
    seed: arg.Seed = 0,
    changes: arg.Changes = None,
    options: arg.SolverOptions = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: arg.Out = None,
    as_json: arg.AsJson = False,
) -> None:
    """Trace the Pareto front between two terms of the objective."""
    with _counting("runs") as progress:
        study = setpoint.pareto(
            setpoint.load(case, arg.assignments(changes, "--set")),
            first,
            second,
            points=points,
            solver=solver,
            seed=seed,
            time_limit=time_limit,
            gap=gap,
            options=arg.assignments(options, "--option"),
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    _present(study, out, as_json)


def rolling(
    case: arg.Case,
    window_hours: Annotated[float, typer.Option(metavar="H", help="How far each window looks.")],
    commit_hours: Annotated[
        float | None, typer.Option(metavar="H", help="How much of it is kept [default: half].")
    ] = None,
    solver: arg.SolverName = "auto",
    time_limit: arg.TimeLimit = None,
    gap: arg.Gap = 1e-4,
    seed: arg.Seed = 0,
    changes: arg.Changes = None,
    options: arg.SolverOptions = None,
    out: arg.Out = None,
    as_json: arg.AsJson = False,
) -> None:
    """Solve a case window by window, and audit the joined schedule."""
    from setpoint.output import present_result

    problem = setpoint.load(case, arg.assignments(changes, "--set"))
    if out:
        check_writable(out)
    with _counting("steps") as progress:
        result = setpoint.rolling(
            problem,
            window_hours,
            commit_hours,
            solver=solver,
            seed=seed,
            time_limit=time_limit,
            gap=gap,
            options=arg.assignments(options, "--option"),
            progress=progress,
        )
    present_result(result, out, as_json)
    raise typer.Exit(0 if result.feasible else 1)


def backtest(
    case: arg.Case,
    window_hours: Annotated[float, typer.Option(metavar="H", help="How far each plan looks.")] = 24,
    commit_hours: Annotated[
        float | None, typer.Option(metavar="H", help="Time between plans [default: a step].")
    ] = None,
    forecast: Annotated[
        str, typer.Option(metavar="NAME", help="perfect, yesterday or profile.")
    ] = "profile",
    uncertain: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Forecast this too, such as grid.buy.")
    ] = None,
    history_days: Annotated[
        float, typer.Option(metavar="D", help="Days that a forecast learns from.")
    ] = 30,
    solver: arg.SolverName = "auto",
    time_limit: arg.TimeLimit = None,
    gap: arg.Gap = 1e-4,
    seed: arg.Seed = 0,
    changes: arg.Changes = None,
    options: arg.SolverOptions = None,
    out: arg.Out = None,
    as_json: arg.AsJson = False,
) -> None:
    """Plan on forecasts, carry the plans out against the measured series, and cost the outcome."""
    from setpoint.output import present_result

    problem = setpoint.load(case, arg.assignments(changes, "--set"))
    if out:
        check_writable(out)
    with _counting("steps") as progress:
        result = setpoint.backtest(
            problem,
            window_hours,
            commit_hours,
            forecast,
            uncertain=uncertain or (),
            history_days=history_days,
            solver=solver,
            seed=seed,
            time_limit=time_limit,
            gap=gap,
            options=arg.assignments(options, "--option"),
            progress=progress,
        )
    present_result(result, out, as_json)
    raise typer.Exit(0 if result.feasible else 1)


@contextmanager
def _counting(things: str) -> Iterator["Progress"]:
    from setpoint.terminal import status_line

    with status_line("Solving") as show:
        yield lambda done, total: show(f"{done} of {total} {things}")


def _present(study: "Study", out: Path | None, as_json: bool) -> None:
    print(json.dumps(study.to_dict()) if as_json else study)
    if out:
        print(f"Wrote {out / 'report.html'}, with the tables and runs beside it", file=sys.stderr)
    raise typer.Exit(0 if any(run.feasible for run in study.runs) else 1)
