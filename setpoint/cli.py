"""The `setpoint` command. It exits with 0 for a feasible schedule, 1 for none, 2 for bad input.

Each command imports what it needs, so that `--help` answers at once.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import setpoint
from setpoint import arguments as arg
from setpoint import study_commands
from setpoint.data.errors import InputError
from setpoint.data.files import check_writable

app = typer.Typer(
    help="Energy scheduling: one model, every solver, an audited schedule.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    from importlib.metadata import version

    if wanted:
        print(f"setpoint {version('setpoint')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def cases() -> None:
    """List the bundled cases."""
    from setpoint.data.case_file import bundled_cases, read_case
    from setpoint.terminal import print_table

    found = {name: read_case(name).values for name in bundled_cases()}
    rows = [(name, keys["model"], keys.get("description", "")) for name, keys in found.items()]
    print_table(("Case", "Model", "Description"), sorted(rows, key=lambda row: row[1]))


@app.command()
def solvers(
    name: Annotated[str | None, typer.Argument(help="Show this solver's options.")] = None,
) -> None:
    """List the solvers, or the options of one."""
    from setpoint.solvers import all_solvers, get_solver
    from setpoint.solvers.result import plain
    from setpoint.terminal import print_table

    if name is None:
        rows = [
            (s.name, ", ".join(sorted(f.name.lower() for f in s.takes)), s.summary)
            for s in all_solvers().values()
        ]
        rows.append(("pyomo:NAME", "", "Any solver that Pyomo can drive, such as pyomo:cbc"))
        print_table(("Solver", "Takes", "Method"), rows)
        return
    solver = get_solver(name)
    print(f"{solver.name}: {solver.summary}\n")
    fields = solver.options.model_fields.items()
    options = [(key, json.dumps(plain(f.default)), f.description or "") for key, f in fields]
    print_table(("Option", "Default", "Meaning"), options)
    for preset, values in solver.options.presets.items():
        if values:
            print(
                f"\npreset={preset}: "
                + ", ".join(f"{k}={json.dumps(v)}" for k, v in values.items())
            )


@app.command()
def solve(
    case: arg.Case,
    solver: arg.SolverName = "auto",
    time_limit: arg.TimeLimit = None,
    gap: arg.Gap = 1e-4,
    seed: arg.Seed = 0,
    start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a schedule or a result.json.")
    ] = None,
    changes: arg.Changes = None,
    options: arg.SolverOptions = None,
    out: arg.Out = None,
    as_json: arg.AsJson = False,
) -> None:
    """Solve a case. Ctrl-C returns the best schedule so far."""
    from setpoint.output import present_result
    from setpoint.solving import Private
    from setpoint.terminal import describe_progress, status_line

    problem = setpoint.load(case, arg.assignments(changes, "--set"))
    if out:
        check_writable(out)
    with status_line(f"{solver} on {problem.name}") as show:
        result = setpoint.solve(
            Private(problem),
            solver,
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            start=start,
            options=arg.assignments(options, "--option"),
            progress=lambda row: show(describe_progress(row)),
        )
    present_result(result, out, as_json)
    raise typer.Exit(0 if result.feasible else 1)


@app.command()
def check(
    case: arg.Case,
    schedule: Annotated[Path, typer.Argument(help="A schedule (CSV or Excel), or a result.json.")],
    changes: arg.Changes = None,
    as_json: arg.AsJson = False,
) -> None:
    """Audit a schedule: its cost, and each constraint that it breaks."""
    from setpoint.solvers.result import figure, plain

    audit = setpoint.check(setpoint.load(case, arg.assignments(changes, "--set")), schedule)
    if as_json:
        print(json.dumps({"feasible": audit.feasible, **plain(audit)}))
    else:
        print(f"Objective          {figure(audit.objective)}")
        for name, value in audit.terms.items() if len(audit.terms) > 1 else ():
            print(f"  {name:16} {figure(value)}")
        print(f"Largest violation  {audit.max_violation:.3g}")
        print(f"Verdict            {'feasible' if audit.feasible else 'not feasible'}")
        for violation in audit.violations:
            print(f"  {violation}")
    raise typer.Exit(0 if audit.feasible else 1)


@app.command()
def init(
    case: Annotated[str, typer.Argument(help="A bundled name, or a case file.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    excel: Annotated[bool, typer.Option("--excel", help="Write a workbook, not TOML.")] = False,
) -> None:
    """Write an editable copy of a case. Nothing is overwritten."""
    from setpoint.data.case_file import copy_case, read_case
    from setpoint.data.workbook import write_workbook
    from setpoint.models import model_of

    if excel:
        source = read_case(case)
        path = write_workbook(source, model_of(source).Inputs, folder / "case.xlsx")
    else:
        path = copy_case(case, folder)
    print(f"Wrote {path}. Solve it with: setpoint solve {path}")


for study in (
    study_commands.compare,
    study_commands.sweep,
    study_commands.pareto,
    study_commands.rolling,
    study_commands.backtest,
):
    app.command()(study)


def _warning_line(message: Warning | str, *_: object, **__: object) -> str:
    return f"Warning: {message}\n"


def main() -> None:
    warnings.formatwarning = _warning_line
    try:
        app()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
