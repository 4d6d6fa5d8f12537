"""The files that `--out` writes for one result."""

from pathlib import Path

from setpoint.data.files import atomic
from setpoint.data.tables import write_csv
from setpoint.solvers.result import Result


def write_result(result: Result, folder: Path) -> list[Path]:
    """Write the result and, if it has one, its schedule and plot. Returns the files written."""
    folder.mkdir(parents=True, exist_ok=True)
    result.save(folder / "result.json")
    if result.schedule is None:
        return [folder / "result.json"]
    write_csv(result.schedule, folder / "schedule.csv")
    with atomic(folder / "schedule.png") as draft:
        result.plot().savefig(draft, format="png", dpi=130)
    return [folder / name for name in ("result.json", "schedule.csv", "schedule.png")]
