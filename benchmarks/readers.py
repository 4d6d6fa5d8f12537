"""How fast a year of one-minute data is read, and how fast oversized input is refused.

The files are synthetic and are written to a temporary folder.
"""

import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from setpoint.data import limits
from setpoint.data.errors import InputError
from setpoint.data.schema import validate
from setpoint.data.series import read_series
from setpoint.data.timed import PowerKw, TimedCase

ZONE = "Europe/Berlin"


class Site(TimedCase):
    load: PowerKw


def site(**keys: object) -> Site:
    return validate(Site, {"model": "site", "timezone": ZONE, **keys}, "case")


def report(task: str, work: Callable[[], str]) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    try:
        outcome = work()
    except InputError as error:
        outcome = "refused" if "above the limit" in str(error) else f"WRONG: {error}"
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"| {task} | {wall:.2f} | {cpu:.2f} | {outcome} |", flush=True)


def year(folder: Path) -> None:
    times = pd.date_range("2025", "2026", freq="min", tz=ZONE, inclusive="left")
    watts = np.random.default_rng(0).uniform(50, 4000, len(times)).round(1)
    local = np.datetime_as_string(times.tz_localize(None).to_numpy(), unit="m")
    utc = np.datetime_as_string(times.tz_convert(None).to_numpy(), unit="s")
    iso, german = folder / "iso.csv", folder / "german.csv"
    iso.write_text("time,W\n" + "".join(f"{t}Z,{w}\n" for t, w in zip(utc, watts, strict=True)))
    rows = (f"{t[8:10]}.{t[5:7]}.{t[:4]};{t[11:]};{w}\n" for t, w in zip(local, watts, strict=True))
    german.write_text("Datum;Zeit;W\n" + "".join(r[:11] + r[11:].replace(".", ",") for r in rows))

    def read(path: Path) -> str:
        series = read_series(path, timezone=ZONE)
        same = (series.index == times).all() and (series == watts).all()
        return f"{len(series):,} rows, exact" if same else "WRONG"

    def resample(given: object) -> str:
        load = site(load=given, step_minutes=15).load
        error = abs(load.sum() / 4 / (watts.sum() / 60_000) - 1)
        return f"{len(load):,} steps, relative energy error {error:.0e}"

    report("A year of minutes, ISO 8601", partial(read, iso))
    report("The same in local time, with decimal commas", partial(read, german))
    report("The ISO file in a case, at 15 minutes", partial(resample, str(iso)))
    report("The same from a pandas Series", partial(resample, pd.Series(watts, times, name="W")))


def oversized(folder: Path) -> None:
    big, packed = folder / "big.csv", folder / "packed.xlsx"
    with big.open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with (
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(limits.UNPACKED_BYTES // 10**6 + 1):
            sheet.write(b" " * 10**6)
    report("A file above the size limit", lambda: str(read_series(big)))
    report("A workbook that unpacks above the limit", lambda: str(read_series(packed)))
    report("A billion hours", lambda: str(site(load=1, hours=1e9)))


if __name__ == "__main__":
    print("| Task | Seconds | CPU seconds | Outcome |\n|---|---:|---:|---|")
    with tempfile.TemporaryDirectory() as scratch:
        year(Path(scratch))
        oversized(Path(scratch))
