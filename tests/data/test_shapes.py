"""Tables of other shapes than a column per series and a row per time. All are synthetic."""

import json

import pandas as pd
import pytest

from setpoint import InputError, InputWarning, read_series

pytestmark = pytest.mark.usefixtures("quiet")

T0, T1, T2 = (f"2025-01-13 0{h}:00" for h in range(3))
UTC = [pd.Timestamp(t, tz="UTC") for t in (T0, T1)]


def read(path, column=None, **keys):
    return read_series(path, column, "UTC", **keys).to_dict()


def hourly(*values):
    return dict(zip(UTC, values, strict=True))


STACKED = ["time,Name,PTID,Price ($/MWHr),Losses ($/MWHr)"]
STACKED += [f"{T0},EAST,611,10,1", f"{T0},WEST,612,20,2", f"{T1},EAST,611,30,3"]
STACKED += [f"{T1},WEST,612,40,4"]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        (["WEST", "Price"], (20, 40)),
        (["losses", "east"], (1, 3)),
        (["612", 4], (20, 40)),
        (["WEST", "Price", "Losses"], (22, 44)),
        (["EAST", "WEST", "Price"], (30, 70)),
    ],
)
def test_a_label_and_a_heading(write, column, values):
    series = read_series(write(STACKED), column, "UTC")
    assert (series.to_dict(), series.attrs["unit"]) == (hourly(*values), "per MWh")


def test_labels_of_two_columns_narrow_the_choice(write):
    kinds = [("a", "in"), ("a", "out"), ("b", "in"), ("b", "out")]
    lines = [f"{t},{m},{way},{n}" for t in (T0, T1) for n, (m, way) in enumerate(kinds)]
    assert read(write(["time,meter,way,kW", *lines]), ["b", "in"]) == hourly(2, 2)


@pytest.mark.parametrize(
    ("lines", "kw"),
    [
        (["time,a (kW),b (W)", f"{T0},1,500", f"{T1},2,0"], [1.5, 2]),
        (["time,a (kWh),b (kWh)", f"{T0},1,", f"{T1},,2"], [1, 2]),
        (["hour,a,b", "1,1,2", "2,3,4"], [3, 7]),
        (
            ["time,register,volume,unit", f"{T0},a,1,kWh", f"{T0},c,9,kWh", f"{T1},b,2000,Wh"],
            [1, 2],
        ),
    ],
)
def test_a_list_is_a_sum(site, write, lines, kw):
    assert site(load={"file": write(lines).name, "column": ["a", "b"]}).load.tolist() == kw


def test_running_totals_are_summed_even_if_each_is_silent_in_turn(site, write):
    readings = [("day", 0, 500), ("day", 1, 502), ("night", 1, 70), ("night", 2, 73)]
    lines = [f"sensor.{name},{kwh},2025-01-13T0{h}:00:00Z" for name, h, kwh in readings]
    write(["entity_id,state,last_changed", *lines])
    load = {"file": "series.csv", "column": ["sensor.day", "sensor.night"], "unit": "kWh"}
    assert site(load=load).load.tolist() == [2, 3]


def test_a_sum_has_a_gap_where_one_phase_has(site, write):
    write(["time,a (kW),b (kW),c (°C)", f"{T0},1,1,5", f"{T1},1,,5", f"{T2},1,1,5"])
    with pytest.raises(InputError, match="no value at 2025-01-13 01:00"):
        site(load={"file": "series.csv", "column": ["a", "b"]})
    with pytest.raises(InputError, match="are in kW and °C"):
        site(load={"file": "series.csv", "column": ["a", "c"]})
    with pytest.raises(InputError, match="twice"):
        site(load={"file": "series.csv", "column": ["a", 2]})


def test_repeated_headings_take_the_unit_and_length_after_them(site, write):
    quarters = [f"2025-01-13 00:{m},-,-,-,500,Wh,15min" for m in (15, 30, 45)]
    write(["Start" + ",Usage,Units,Interval" * 2, f"{T0},3,kWh,60min,250,Wh,15min", *quarters])
    for column, kw in ((2, [3] * 4), (5, [1, 2, 2, 2])):
        load = {"file": "series.csv", "column": column}
        assert site(load=load, step_minutes=15).load.tolist() == kw


@pytest.mark.parametrize(
    ("head", "column", "name"),
    [
        (
            ",Model 6,Model 6\n,123,123\n,Yield,Power\n,Analog,Analog\nDD.MM.YYYY,[Wh],[W]",
            "Power",
            "Power [W]",
        ),
        (",Yield,Power\n,Counter,Analog\nhh:mm,[Wh],[W]", "Power", "Power Analog [W]"),
        (",North,South\ntime,load,load", "South", "South [load]"),
        ("region,DE,FR\nvariable,load,load\ntime,actual,actual", "FR", "FR [actual]"),
        (",house,house\n,pv,load\ntime,,", "load", "house [load]"),
        (",Report,of today\ntime,pv,load", "load", "load"),
    ],
)
def test_several_heading_rows(write, head, column, name):
    series = read_series(write([head, f"{T0},1,2", f"{T1},3,4"]), column, "UTC")
    assert (series.name, series.to_dict()) == (name, hourly(2, 4))


def test_a_merged_heading_spans_its_columns(write):
    path = write([",Import,,Export,", "time,T1,T2,T1,T2", f"{T0},1,2,3,4", f"{T1},5,6,7,8"])
    assert read(path, "Export [T2]") == hourly(4, 8)


def test_a_damaged_date_that_begins_with_a_word_is_no_heading(write):
    lines = [f"Mon 13 {month} 2025 0{h}:00,1" for h, month in enumerate(["Jan", "Ja", "Jan"])]
    with pytest.raises(InputError, match="row 3"):
        read(write(["time,kW", *lines]))


def test_dates_above_and_below_the_data(site, write):
    above = ["Client,X1", "From,2025-01-13", "To,2025-01-13", "Made,2025-02-01,7", ""]
    lines = [f"77,2025/01/13,{t},{n},Real" for n, t in enumerate(["00:30", "01:00"], start=1)]
    lines += ["77,2025/01/13,01:30,3,Real", "77,2025/01/13,02:00,4,Real"]
    write([*above, "Meter,Date,Time,Load (kW),State", *lines, "", "Exported,2025-02-01"])
    with pytest.warns(InputWarning, match="end of its row"):
        case = site(load="series.csv")
    assert (case.horizon.start, case.load.tolist()) == (pd.Timestamp(T0), [1.5, 3.5])


@pytest.mark.parametrize(
    "total", ["Total,,9", "Summe 13.01.,,9", "2025-01-13,Total,9", ",Totals,9"]
)
def test_rows_of_totals(write, total):
    path = write(["date,time,kW", "2025-01-13,00:00,1", total, "2025-01-13,01:00,2", total])
    assert read(path) == hourly(1, 2)


@pytest.mark.parametrize(
    "lines",
    [
        ["Market;Issued :12/01/2025 - 13:00;;13/01/2025", ";1;2;3;", "a;7;7;7;", "b; 1,5; 2;-;"],
        ["Day,2025-01-13", "series,00:00,01:00,02:00,Total", "a,7,7,7,21", "b,1.5,2,,3.5"],
        [f"series,{T0},{T1},{T2}", "a,7,7,7", "b,1.5,2,"],
    ],
)
def test_times_across_the_page(write, lines):
    assert read_series(write(lines), "b", "UTC").dropna().to_dict() == hourly(1.5, 2)


def test_days_across_and_hours_down(site, write):
    write(["hour,2025-01-13,2025-01-14,2025-01-15", *(f"{h + 1},1,2,{h}" for h in range(24))])
    keys = {"file": "series.csv", "unit": "kW"}
    assert site(load=keys).load.tolist() == [1] * 24 + [2] * 24 + list(range(24))
    assert site(load=keys | {"column": "2025-01-14"}).load.tolist() == [2] * 24


@pytest.mark.parametrize(("day", "count"), [("30/03/2025", 23), ("26/10/2025", 100)])
def test_iberian_prices_on_the_days_when_clocks_change(write, day, count):
    slots = [f"H{n // 4 + 1}Q{n % 4 + 1}" if count > 25 else str(n + 1) for n in range(count)]
    values = [f"{n},5" for n in range(count)]
    across = [
        f"OMIE - Mercado;;{day}",
        ";" + ";".join(slots),
        "Precio (EUR/MWh);" + ";".join(values),
    ]
    date = ";".join(reversed(day.split("/")))
    down = ["MARGINALPDBC;", *(f"{date};{n + 1};0;{n}.5;" for n in range(count)), "*"]
    midnight = pd.to_datetime(day, dayfirst=True).tz_localize("Europe/Madrid")
    times = pd.date_range(midnight, periods=count, freq="15min" if count > 25 else "h")
    for lines, column in ((across, None), (down, "Spain")):
        series = read_series(write(lines), column)
        assert series.to_dict() == {t: n + 0.5 for n, t in enumerate(times)}
        assert series.attrs["unit"] == "per MWh"


def test_date_parts_that_pandas_saved_as_floats(write):
    lines = [f"2025.0,1.0,13.0,{h}.0,0.0,{h + 1}" for h in range(2)]
    assert read(write(["Year,Month,Day,Hour,Minute,kW", *lines])) == hourly(1, 2)


def test_a_first_row_without_its_month_is_no_heading(write):
    with pytest.raises(InputError, match="row 2"):
        read(write(["Year,Month,Day,Hour,kW", "2025,,13,0,1", "2025,1,13,1,2", "2025,1,13,2,3"]))


def test_times_of_day_without_a_colon(write):
    path = write(["date,time,kW", *(f"20250113,{h * 100},{h}" for h in range(12))])
    assert read_series(path, timezone="UTC").index.hour.tolist() == list(range(12))


def nem12_day(date, value, count=48, quality="A"):
    return f"300,{date}," + f"{value}," * count + f"{quality},,,20250201000000,"


NEM12 = [
    "100,NEM12,202502010000,FROM,TO",
    "200,6000000001,E1E2B1,1,E1,N1,M1,KWH,30,",
    nem12_day(20250113, 0.5),
    nem12_day(20250114, 0.5, quality="V"),
    "400,1,46,A,,",
    "400,47,48,N,,",
    nem12_day(20250115, 0.5, count=40),
    "200,6000000001,E1E2B1,2,E2,N1,M1,WH,30,",
    nem12_day(20250113, 999),
    nem12_day(20250113, 250),
    "200,6000000001,E1E2B1,3,B1,N1,M1,KWH,15,",
    nem12_day(20250113, 1, count=96),
    "900",
]


@pytest.mark.parametrize(("column", "kw"), [("E1", 1), ("B1", 4), (["E1", "E2"], 1.5)])
def test_nem12(site, write, column, kw):
    load = {"file": write(NEM12).name, "column": column}
    case = site(load=load, timezone="Australia/Sydney", start="2025-01-13 01:00", hours=24)
    assert case.load.tolist() == [kw] * 24


@pytest.mark.parametrize(
    ("column", "start", "message"),
    [
        (None, "2025-01-13", "Set column to one of 'B1', 'E1', 'E2'"),
        ("E1", "2025-01-14", "no value at 2025-01-14 23:00"),
        ("E1", "2025-01-15", "row 7: 40 values, but a day has 48 intervals"),
        (["E1", "B1"], "2025-01-13", "rows of different lengths"),
    ],
)
def test_nem12_refusals(site, write, column, start, message):
    with pytest.raises(InputError, match=message):
        site(load={"file": write(NEM12).name, "column": column}, start=start)


ISO = [t.isoformat() for t in (*UTC, pd.Timestamp(T2, tz="UTC"))]
UNIX = [1736726400 + 3600 * h for h in range(3)]
PAIRS = list(zip(range(2), (80, 90.5), strict=True))
JSON = {
    "records": ([{"time": ISO[n], "EUR_per_MWh": v} for n, v in PAIRS], None),
    "milliseconds with ends": (
        {
            "data": [
                {
                    "start_timestamp": UNIX[n] * 1000,
                    "end_timestamp": UNIX[n + 1] * 1000,
                    "price": v,
                    "unit": "Eur/MWh",
                }
                for n, v in PAIRS
            ]
        },
        None,
    ),
    "newest first": (
        {
            "count": 2,
            "results": [
                {
                    "value_exc_vat": 1,
                    "value_inc_vat": v / 10,
                    "valid_from": ISO[n],
                    "valid_to": ISO[n + 1],
                }
                for n, v in reversed(PAIRS)
            ],
        },
        "value_inc_vat",
    ),
    "today and tomorrow": (
        {
            "homes": [
                {
                    "prices": {
                        "today": [{"total": 0.08, "startsAt": ISO[0], "level": "LOW"}],
                        "tomorrow": [{"total": 0.0905, "startsAt": ISO[1], "level": "HIGH"}],
                    }
                }
            ]
        },
        None,
    ),
    "parallel lists": ({"unix_seconds": UNIX[:2], "price": [80, 90.5], "unit": "EUR / MWh"}, None),
    "lists with units": (
        {
            "timezone": "Europe/Berlin",
            "hourly_units": {"time": "iso8601", "p": "EUR/MWh"},
            "hourly": {"time": ["2025-01-13T01:00", "2025-01-13T02:00"], "p": [80, 90.5]},
            "daily": {"time": ["2025-01-13"], "p": [85]},
        },
        None,
    ),
    "named columns": ({"columns": ["EUR/MWh"], "index": ISO[:2], "data": [[80], [90.5]]}, None),
    "keyed by time": ({"result": {"EUR/MWh": {ISO[n]: v for n, v in PAIRS}}}, None),
    "pairs": ({"unit": "EUR/MWh", "series": [[UNIX[n] * 1000, v] for n, v in PAIRS]}, None),
    "nested areas": (
        {
            "unit": "EUR/MWh",
            "entries": [{"deliveryStart": ISO[n], "area": {"A": 1, "B": v}} for n, v in PAIRS],
        },
        "B",
    ),
    "titled lists": (
        {
            "included": [
                {"type": name, "values": [{"datetime": ISO[n], "€/MWh": v * k} for n, v in PAIRS]}
                for name, k in (("retail", 2), ("spot", 1))
            ]
        },
        "spot",
    ),
    "period ends": (
        {
            "forecasts": [
                {"p": v / 1000, "period_end": ISO[n + 1], "period": "PT60M"} for n, v in PAIRS
            ]
        },
        None,
    ),
}


@pytest.mark.parametrize("shape", JSON)
def test_json(site, write, shape):
    document, column = JSON[shape]
    write(json.dumps(document, indent=1), "prices.json")
    case = site(grid={"buy": {"file": "prices.json", "column": column}})
    assert case.horizon.start == UTC[0]
    assert case.grid.buy == pytest.approx([0.08, 0.0905])


def test_json_lines_and_plain_lists(site, write):
    assert read(write([json.dumps({"time": ISO[n], "p": v}) for n, v in PAIRS])) == hourly(80, 90.5)
    assert site(load=write("[1, 2.5]").name).load.tolist() == [1, 2.5]


def test_radiation_of_the_hour_before_is_pointed_out(write):
    hours = {"time": [T0, T1], "shortwave_radiation": [1, 2], "temperature_2m": [3, 4]}
    path = write(json.dumps({"utc_offset_seconds": 0, "timezone": "GMT", "hourly": hours}))
    assert read(path, "temperature_2m") == hourly(3, 4)
    with pytest.warns(InputWarning, match='mean before each time.*stamps = "end"'):
        assert read(path, "shortwave_radiation") == hourly(1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"error": "wrong key"}', "holds no list of values.*wrong key"),
        ('{"data": [\n{"a": 1},\n{"a": }]}', "line 3: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=["error", "broken", "deep"],
)
def test_json_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_series(write(text))


@pytest.mark.parametrize(
    "lines",
    [
        ["time load", f"{T0} 1.5", f"{T1} 2"],
        ["Export of site 7", "date time pv load (kW)", f"{T0} 9 1,5", f"{T1} 9 2"],
        ["# time   pv   load", f"{ISO[0]}   9   1.5", f"{ISO[1]}   9   2"],
        ["Local time          Solar power   House load", f"{T0}    9    1.5", f"{T1}    9    2"],
        ["year month day hour load", "2025 1 13 0 1.5", "2025 1 13 1 2"],
    ],
)
def test_cells_set_apart_by_spaces(write, lines):
    assert read(write(lines), "load") == hourly(1.5, 2)


@pytest.mark.parametrize(
    ("lines", "kw"),
    [
        (["hour load", "1 100", "2 200", "3 300"], [100, 200, 300]),
        (["Load kW", "1 100", "1 200", "2 300"], [1100, 1200, 2300]),
        (["Load kW", "950", "1 200,5", "975"], [950, 1200.5, 975]),
        (["00:00 1", "01:00 2"], [1, 2]),
        (["4 5.5 6"], [4, 5.5, 6]),
    ],
)
def test_a_space_may_also_mark_thousands(site, write, lines, kw):
    assert site(load=write(lines).name).load.tolist() == kw
