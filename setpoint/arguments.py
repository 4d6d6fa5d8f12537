"""The arguments that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from setpoint.data.errors import InputError

Case = Annotated[
    str, typer.Argument(help="A bundled name, or a .toml, .xlsx, .py, .nl, .lp or .mps file.")
]
SolverName = Annotated[str, typer.Option("--solver", help="See `setpoint solvers`.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Seconds for each solve.")]
Gap = Annotated[float, typer.Option(metavar="G", help="Stop at this proven relative gap.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the random numbers.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change the case.")
]
SolverOptions = Annotated[
    list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="Set a solver option.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results here.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]


def assignments(
    texts: list[str] | None, flag: str, parse: Callable[[str], Any] | None = None
) -> dict[str, Any]:
    """The values of a repeated `KEY=VALUE` flag, by key."""
    from setpoint.data.case_file import parse_value

    values = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"{flag} {text!r}: write it as KEY=VALUE.")
        values[key.strip()] = (parse or parse_value)(value)
    return values
