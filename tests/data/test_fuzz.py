"""Seeded properties: any way of writing a series reads back; damage gives only InputError."""

import csv
import io
import os
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from setpoint.data.case_file import read_case
from setpoint.data.errors import InputError
from setpoint.data.series import read_series
from setpoint.data.tables import read_frame

ROUNDS = int(os.environ.get("SETPOINT_FUZZ_ROUNDS", 150))
FORMATS = ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"]
FORMATS += ["%Y-%m-%dT%H:%M:%S%z", "%d-%b-%y %H:%M", "%Y/%m/%d %H:%M"]
ZONES = ["Europe/Rome", "Europe/London", "America/New_York", "Australia/Sydney", "Asia/Kolkata"]
DAYS = ["2025-03-08", "2025-03-29", "2025-04-05", "2025-10-04", "2025-10-25", "2025-11-01"]


def test_any_spelling_reads_back(write):
    for seed in range(ROUNDS):
        pick = random.Random(seed).choice
        zone, minutes, form = pick(ZONES), pick([30, 60]), pick(FORMATS)
        times = pd.date_range(pick(DAYS), periods=1800 // minutes, freq=f"{minutes}min", tz=zone)
        values = np.random.default_rng(seed).normal(0, 2000, len(times)).round(2)
        number = pick(["{:.2f}", "{:,.2f}"])
        marks = str.maketrans(",.", pick([",.", ".,", " ,", "'."]))
        apart = pick([True, False]) and " " in form
        rows = [
            [*t.strftime(form).split(" ", apart), number.format(v).translate(marks)]
            for t, v in zip(times, values, strict=True)
        ]
        header = pick([[], [["Date", "Time"][: apart + 1] + ["Power"]]])
        text = io.StringIO()
        writer = csv.writer(text, delimiter=pick(",;\t|"), quoting=pick([0, csv.QUOTE_ALL]))
        writer.writerows(pick([[], [["Export of 2025"], []]]) + header + rows[:: pick([1, -1])])
        path = write(text.getvalue(), encoding=pick(["utf-8", "utf-8-sig", "utf-16"]))
        series = read_series(path, timezone=zone)
        assert series.to_dict() == dict(zip(times, values, strict=True)), seed


SAMPLES = [
    "time,load\n" + "".join(f"2025-10-26 0{h}:00+01:00,{h}.5\n" for h in range(5)),
    "Title\nDate;Hour;kWh\n" + "".join(f"30/03/2025;{h};{h},5\n" for h in range(1, 6)),
    "MTU (CET),W\n"
    + "".join(f"26.10.2025 0{h}:00 - 26.10.2025 0{h + 1}:00,1\n" for h in (1, 2, 2)),
    "day," + ",".join(f"{h}:00" for h in range(24)) + "\n2025-03-29" + ",1" * 24,
    "Year,Month,Day,Hour,Minute,kW\n2025,1,1,0,0,1\n2025,1,1,0,30,2\n",
    "time,reading kWh\n1736726400,10\n1736730000,11\n1736733600,13\n",
    "hour,demand\n1,10\n2,20\n3,30\n",
    "time;kW\n00:00;1\n06:00;2\n12:00;3\n",
    "LOCATION,a,b,c,d,e,45,8,1,2\nDATA PERIODS,1,1\n2001,1,1,1,60,?,5\n2001,1,1,2,60,?,6\n",
    "200,N1,E1,1,E1,,1,kWh,30,\n300,20250113," + "1," * 48 + "V\n400,1,2,N\n",
    '{"unit": "kW", "data": [{"t": "2025-01-13T00:00Z", "p": 1}, {"t": "2025-01-13T01:00Z"}]}',
    "Month,Day,Hour,kW\n2,28,23,1\n2,29,0,2\n2,29,1,3\nTotals,,,6\n",
    "Market;13/01/2025\n;1;2;3\nkW;1;2;3\n",
    ",a,b\nend kW,[W],[W]\n2025-01-13 01:00,1,2\n2025-01-13 02:00,1,2\n",
    "date time kW\n2025-01-13 00:00 1\n2025-01-13 01:00 2\n",
    'model = "a"\nload = [1, 2]\n[[pv]]\nname = "b"\n',
]
PIECES = [*'\n\n,;\t"-:./# 0129²\0é[=', "", "", "nan", "1e999", "99999999999999999999", "24:00"]


def damaged(text, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(PIECES) + text[at + rng.choice([0, 1, 1, 5, 40]) :]
    return text


@pytest.mark.filterwarnings("error", "ignore::setpoint.InputWarning")
@pytest.mark.parametrize("sample", SAMPLES, ids=range(len(SAMPLES)))
def test_damage_is_read_or_refused(write, site, sample):
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        path = write(damaged(sample, rng), "damaged.toml")
        for read in (read_case, read_frame):
            with suppress(InputError):
                read(path)
        with suppress(InputError):
            index = read_series(path, timezone="CET").index
            assert index.is_monotonic_increasing and index.is_unique, seed
        options = rng.choice([{}, {"fill": "linear"}, {"repeat": True}, {"stamps": "end"}])
        with suppress(InputError):
            case = site(load={"file": path.name, **options}, hours=2)
            assert case.load.shape == (2,) and np.isfinite(case.load).all(), seed


def test_damaged_workbooks_are_read_or_refused(tmp_path):
    path = tmp_path / "book.xlsx"
    pd.DataFrame({"a": [1.0, 2.0]}).to_excel(path, index=False)
    content = path.read_bytes()
    for seed in range(ROUNDS // 3):
        at = random.Random(seed).randrange(4, len(content))
        path.write_bytes(content[:at] + b"\x07" + content[at + 1 :])
        with suppress(InputError):
            assert read_frame(path)["a"].tolist() == [1, 2]
