"""What the commands show: tables, and a progress line on terminals."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from setpoint.solvers.result import figure, percent
from setpoint.solvers.run import relative_gap


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print rows under headers. Cells are text, never markup, and only a terminal wraps them."""
    table = Table(*headers, box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console()
    if console.is_terminal:
        console.print(table)
        return
    console = Console(width=10_000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def status_line(title: str) -> Iterator[Callable[[str], None]]:
    """A line on standard error, if that is a terminal, and the function that updates it."""
    console = Console(stderr=True)
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
        refresh_per_second=5,
    ) as progress:
        task = progress.add_task(title)
        yield lambda text: progress.update(task, description=f"{title}: {text}")


def describe_progress(row: dict[str, Any]) -> str:
    """A row of the history in a few words."""
    objective, bound = row["objective"], row["bound"]
    parts = ["no schedule yet" if objective is None else f"best {figure(objective)}"]
    if bound is not None:
        parts.append(f"bound {figure(bound)}")
    if objective is not None and bound is not None:
        parts.append(f"gap {percent(relative_gap(objective, bound))}")
    if row["evaluations"]:
        parts.append(f"{row['evaluations']:,} evaluations")
    return ", ".join(parts)
