"""Synthetic files in publishers' layouts, against the instants they were written from."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from setpoint.data.errors import InputError
from setpoint.data.series import read_series

HOUR = pd.Timedelta(hours=1)


def hours(day, zone="Europe/Berlin", freq="h"):
    first = pd.Timestamp(day)
    return pd.date_range(first, first + 48 * HOUR, freq=freq, tz=zone, inclusive="left")


def comma(value):
    return str(value).replace(".", ",")


def wall_end(t):
    return t.tz_localize(None) + HOUR


def ordinal(t):
    return (t - t.normalize()) // HOUR + 1


# Each layout: the lines above the data, one row, the column, and the encoding.
LAYOUTS = {
    "entsoe old": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"',
        lambda t, v: f'"{t:%d.%m.%Y %H:%M} - {wall_end(t):%d.%m.%Y %H:%M}","{v}","EUR"',
    ),
    "entsoe new": (
        '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        lambda t, v: f'"{t:%d/%m/%Y %T (%Z)} - {t + HOUR:%d/%m/%Y %T (%Z)}","BZN|XX","{v}",""',
    ),
    "smard": (
        "\ufeffDatum von;Datum bis;Land [€/MWh] Originalauflösungen;Leer [€/MWh]",
        lambda t, v: f"{t:%d.%m.%Y %H:%M};{t + HOUR:%d.%m.%Y %H:%M};{comma(v)};-",
    ),
    "smard old": (
        "Datum;Anfang;Ende;Land [€/MWh]",
        lambda t, v: f"{t:%d.%m.%Y;%H:%M};{t + HOUR:%H:%M};{comma(v)}",
    ),
    "smard english": (
        "Start date;End date;Land [€/MWh]",
        lambda t, v: f"{t:%b %d, %Y %I:%M %p};{t + HOUR:%b %d, %Y %I:%M %p};{v:,}",
    ),
    "nord pool": (
        "Prices in EUR/MWh;;\nUpdated 01.01.2026;;\n;Hours;SYS",
        lambda t, v: f"{t:%d-%m-%Y;%H}\u00a0-\u00a0{wall_end(t):%H};{comma(v)}",
    ),
    "numbered hours": ("Data;Ora;PUN", lambda t, v: f"{t:%Y%m%d};{ordinal(t)};{comma(v)}"),
    "lettered hours": ("date,hour,price", lambda t, v: f"{t:%F},{t.hour + 1}{'B' * t.fold},{v}"),
    "hour and minute": ("date,hour,minute,price", lambda t, v: f"{t:%F},{t.hour},0,{v}"),
    "clock hours": ("date,hour,price", lambda t, v: f"{t:%F},{t.hour},{v}"),
    "headerless hours": ("", lambda t, v: f"{t:%F};{ordinal(t)};{v};"),
    "emhass": ("", lambda t, v: f"{t.tz_convert('UTC')},{v}"),
    "home assistant": (
        "entity_id,state,last_changed",
        lambda t, v: f"sensor.a,{v},{t.tz_convert('UTC'):%FT%T}.000Z",
    ),
    "value first": (
        " Consumption (kWh), Start, End",
        lambda t, v: f"{v}, {t.isoformat()}, {(t + HOUR).isoformat()}",
    ),
    "green button": (
        'Name,A B\nAddress,"1 Rd, Town"\nAccount,123\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS',
        lambda t, v: f"Electric usage,{t:%m/%d/%Y,%H:%M,%H}:59,{v},kWh",
    ),
    "interval ends": (
        "MPRN,Read Value,Read Type,Read Date and End Time",
        lambda t, v: f"10000000001,{v},Import (kW),{t + HOUR:%d-%m-%Y %H:%M}",
    ),
    "ends at 24:00": ("Tag;Zeit;kW", lambda t, v: f"{t:%d.%m.%y};{t.hour + 1:02}:00;{comma(v)}"),
    "unix": ("timestamp,power", lambda t, v: f"{t.timestamp():.0f},{v}"),
    "unix ms, no header": ("", lambda t, v: f"{t.timestamp() * 1000:.0f},{v}"),
    "split date": (
        "Year,Month,Day,Hour,Minute,GHI",
        lambda t, v: f"{t.year},{t.month},{t.day},{t.hour},0,{v}",
    ),
    "units row": ("Time\tPower\n[dd.MM.yyyy]\t[W]", lambda t, v: f"{t:%d.%m.%Y %H:%M}\t{comma(v)}"),
    "weekday": ("when|load", lambda t, v: f"{t:%a %d %b %Y %H:%M}|{v}"),
    "compact": ("id;stamp;value", lambda t, v: f"44;{t:%Y%m%d%H%M};{v}"),
    "pandas index": (",time,load", lambda t, v: f"{round((v - 999.5) / 1.25)},{t},{v}"),
    "ninja": (
        '# Units: time in UTC, local_time in Europe/Paris, power in kW\n# {"a": "c", "d": 1}\n'
        "time,local_time,power",
        lambda t, v: f"{t.tz_convert('UTC'):%F %R},{t:%F %R},{v}",
    ),
    "pvgis": (
        "Latitude (decimal degrees):\t45.000\nElevation (m):\t26\n\nmonth,year\n1,2009\ntime,P",
        lambda t, v: f"{t.tz_convert('UTC'):%Y%m%d:%H%M},{v}",
    ),
}


@pytest.mark.parametrize("day", ["2025-03-29", "2025-07-01", "2025-10-25"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(write, layout, day):
    head, row = LAYOUTS[layout]
    times = hours(day)
    values = 999.5 + 1.25 * np.arange(len(times))
    lines = [head, *map(row, times, values.tolist()), "", "Source: made up, 2001-2026"]
    series = read_series(write(lines), timezone="Europe/Berlin")
    assert series.index.tolist() == times.tolist()
    assert series.tolist() == values.tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, end):
    text = end.join(["Zeit (UTC);Wärme [€/MWh]", "13.01.2025 00:00;1.234,5", "13.01.2025 01:00;-2"])
    series = read_series(write(text, encoding=encoding), "wärme")
    assert series.tolist() == [1234.5, -2]
    assert series.attrs["unit"] == "per MWh"


def test_newest_row_first_across_the_repeated_hour(write):
    times = hours("2025-10-25", freq="30min")
    rows = [f"{t:%F %R},{n}" for n, t in enumerate(times)]
    series = read_series(write(["time,kW", *reversed(rows)]), timezone="Europe/Berlin")
    assert series.to_dict() == {t: n for n, t in enumerate(times)}


def test_blank_row_for_the_skipped_hour_is_dropped_but_a_value_there_is_refused(write):
    rows = ["time (CET),price", "30.03.2025 01:00,1", "30.03.2025 02:00,{}", "30.03.2025 03:00,3"]
    assert read_series(write("\n".join(rows).format(""))).tolist() == [1, 3]
    with pytest.raises(InputError, match="row 3: 30.03.2025 02:00 does not exist"):
        read_series(write("\n".join(rows).format(2)))


@pytest.mark.parametrize("slot", ["{0:02}:00-{1:02}:00", "{0:02}:00", "H{1}", "{1}"])
def test_one_row_per_day(write, slot):
    head = ";".join(["Giorno", *(slot.format(h, h + 1) for h in range(24))])
    days = [f'"0{d}/09/2024";' + "".join(f'"{d},{h:02}";' for h in range(24)) for d in (1, 2)]
    series = read_series(write([head, *days]), timezone="Europe/Rome")
    assert series.index.tolist() == hours("2024-09-01", "Europe/Rome").tolist()
    assert series.tolist() == pytest.approx([d + h / 100 for d in (1, 2) for h in range(24)])


def test_workbook_with_several_sheets_and_typed_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Legend"])
    prices, meter = book.create_sheet("Prices"), book.create_sheet("Meter")
    prices.append(["   Data/Date\n(YYYYMMDD)", "Ora\nHour", "PUN", "NORD"])
    meter.append(["Day", "Time", "Load"])
    for hour in range(25):
        prices.append([20251026, hour + 1, 1.125 + hour, 0])
        meter.append([dt.date(2025, 1, 1 + hour // 24), dt.time(hour % 24), hour])
    book.save(path := tmp_path / "year.xlsx")
    series = read_series(path, "pun", "Europe/Rome")
    assert series.to_dict() == {t: 1.125 + n for n, t in enumerate(hours("2025-10-26")[:25])}
    assert read_series(path, "load", "UTC").index[-1] == pd.Timestamp("2025-01-02", tz="UTC")
    with pytest.raises(InputError, match="Set sheet"):
        read_series(path, timezone="UTC")


def test_a_stated_clock_wins_and_timezone_converts(write):
    series = read_series(write("MTU (CET/CEST),p\n13.01.2025 00:00,1"), timezone="Europe/Helsinki")
    assert series.index[0].isoformat() == "2025-01-13T01:00:00+02:00"


def test_negative_offsets_are_not_ranges(write):
    for form in ("2025-01-13T{}:00-05:00", "2025-01-13 {}:00:00-05:00", "2025-01-13 {}:00-05:00"):
        series = read_series(write([f"{form.format(h)},1" for h in ("03", "04", "05")]))
        assert series.index.tz_convert("UTC").hour.tolist() == [8, 9, 10]


def test_stacked_series_are_chosen_by_label(write):
    rows = [f"sensor.{n},{v},2025-01-01T0{v}:00:00Z" for n, v in ("a1", "a2", "b3")]
    path = write(["entity_id,state,last_changed", *rows])
    assert read_series(path, "sensor.a").tolist() == [1, 2]
    with pytest.raises(InputError, match="Set column to one of 'sensor.a', 'sensor.b'"):
        read_series(path)


@pytest.mark.parametrize(
    ("text", "key", "settled", "first"),
    [
        ("t,a\n2025-01-02 00:00,1", "timezone", {"timezone": "UTC"}, 1),
        ("UTC,a\n02/01/2025 00:00,1\n02/01/2025 01:00,2", "day_first", {"day_first": True}, 1),
        ("UTC,a,b\n2025-01-02 00:00,1,2", "column", {"column": 3}, 2),
        ("UTC;a\n2025-01-02 00:00;1.036\n2025-01-02 01:00;975", "decimal", {"decimal": ","}, 1036),
    ],
)
def test_an_ambiguity_names_the_key_that_settles_it(write, text, key, settled, first):
    with pytest.raises(InputError, match=f"Set {key}"):
        read_series(write(text))
    assert read_series(write(text), **settled)["2025-01-02 00:00Z"] == first


@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize(
    "bad",
    ["2025-02-31 00:00,1", "2025-01-13 27:00,1", "2025-01-1x 05:00,1", "2025-01-13 05:00,inf"],
)
def test_a_damaged_row_is_named_and_never_dropped(write, row, bad):
    rows = [f"2025-01-13 0{h}:00,1" for h in range(3)]
    rows[row] = bad
    with pytest.raises(InputError, match=f"series.csv, row {row + 2}"):
        read_series(write(["time UTC,load", *rows]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("<html><body>Sign in", "HTML"),
        ("a,b\n1,2", "no rows with a date"),
        ("UTC,load\n2025-01-13 00:00,1,5", "3 cells under 2 headings"),
        ("UTC,load\n2025-01-13 00:00,1\n2025-01-13 00:00,2", "row 3.*also in row 2"),
        ('UTC,load\n2025-01-13 00:00,"1\n2025-01-13 01:00,2\n', "never closed"),
        ("PK\x03\x04 broken", "not a readable .xlsx"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_series(write(text))
