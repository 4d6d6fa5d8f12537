"""One result on the screen, and in the files that `--out` writes."""

import json
import sys
from pathlib import Path

import pandas as pd

from setpoint.data.files import atomic
from setpoint.data.sheets import write_sheets
from setpoint.data.tables import write_csv
from setpoint.solvers.result import Result


def present_result(result: Result, out: Path | None, as_json: bool) -> None:
    print(json.dumps(result.to_dict()) if as_json else result)
    if out is not None:
        print("Wrote " + ", ".join(map(str, write_result(result, out))), file=sys.stderr)
        if result.schedule is None and (out / "schedule.csv").exists():
            print(f"{out / 'schedule.csv'} is left from an earlier solve.", file=sys.stderr)
    elif result.schedule is not None and not as_json:
        named = any(result.schedule.index.names)
        shape = {"max_rows": 48, "max_cols": 12, "index": named}
        print("\n" + result.schedule.to_string(float_format="{:.3f}".format, **shape))


def write_result(result: Result, folder: Path) -> list[Path]:
    """Write the result and, if it has a schedule, that, its plot and a workbook."""
    folder.mkdir(parents=True, exist_ok=True)
    result.save(folder / "result.json")
    if result.schedule is None:
        return [folder / "result.json"]
    write_csv(result.schedule, folder / "schedule.csv")
    with atomic(folder / "schedule.png") as draft:
        result.plot().savefig(draft, format="png", dpi=130)
    sheets = {"summary": _facts(result), "schedule": result.schedule, **result.tables}
    write_sheets({**sheets, "iterations": pd.DataFrame(result.history)}, folder / "results.xlsx")
    return [folder / f for f in ("result.json", "schedule.csv", "schedule.png", "results.xlsx")]


def _facts(result: Result) -> pd.DataFrame:
    """The result's single values, as numbers where they are."""
    terms = {f"term {name}": value for name, value in (result.terms or {}).items()}
    values = {**vars(result), **terms, **result.report, **result.details}
    rows = [(key, value) for key, value in values.items() if isinstance(value, str | int | float)]
    return pd.DataFrame(rows, columns=["key", "value"])
