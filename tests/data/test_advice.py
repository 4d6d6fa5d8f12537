"""Messages give the true cause, and their advice, pasted as written, gives the right numbers."""

import ast
import re
import tomllib
from contextlib import nullcontext

import pandas as pd
import pytest

import setpoint
from setpoint import InputError, InputWarning, read_series

pytestmark = pytest.mark.usefixtures("quiet")

T0, T1, T2 = (f"2025-01-13 0{h}:00" for h in range(3))
SPRING = pd.date_range("2025-03-30", "2025-03-31 01:00", freq="h", tz="Europe/Rome")
COUNT = list(range(len(SPRING)))


def refusal(work, **keys):
    with pytest.raises(InputError) as caught:
        work(**keys)
    return str(caught.value)


def settings(message):
    """Every `key = value` in a message, as a case file would read it."""
    return [tomllib.loads(text) for text in re.findall(r'\w+ = (?:"[^"]*"|true|false)', message)]


def offered_columns(message):
    listed = re.search(r"Set column to one of (.*)\. A list", message)[1]
    return [tomllib.loads(f"c = {c!r}")["c"] for c in ast.literal_eval(f"[{listed}]")]


@pytest.mark.parametrize(
    ("lines", "first", "right"),
    [
        (["time,area,a,b", f"{T0},X,1,2", f"{T0},Y,3,4"], None, [1, 2, 3, 4]),
        (["time,area,a,b", f"{T0},X,1,2", f"{T0},Y,3,4"], "Y", [3, 4]),
        (["time,area,a,b", f"{T0},X,1,2", f"{T0},Y,3,4"], "b", [2, 4]),
        (["time,meter id,kW", f"{T0},7001,1", f"{T0},7002,2"], None, [1, 2]),
        (["time,meter id,kW", f"{T0},1,5", f"{T0},2,6"], None, [5, 6]),
        (["time,use,use,pv", f"{T0},1,2,3"], None, [1, 2, 3]),
        (["time,use,use,pv", f"{T0},1,2,3"], "use", [1, 2]),
        (["Year,Month,Day,Hour,Minute,use,use", "2025,1,13,0,0,1,2"], None, [1, 2]),
    ],
)
def test_every_column_on_offer_works(site, write, lines, first, right):
    file = write(lines).name
    offers = offered_columns(refusal(site, load={"file": file, "column": first}))
    assert [site(load={"file": file, "column": c}).load[0] for c in offers] == right


def test_a_register_that_takes_turns_is_not_to_be_filled(site, write):
    turns = [(0, "night"), (1, "night"), (2, "day"), (3, "night"), (4, "night")]
    write(["time,register,kWh", *(f"2025-01-13 0{h}:00,{name},{h}" for h, name in turns)])
    message = refusal(site, load={"file": "series.csv", "column": "night"})
    assert "fill" not in message and "has 'day' instead. Set column to a list" in message
    load = {"file": "series.csv", "column": ["night", "day"]}
    assert site(load=load).load.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (["date,hour,kW", *(f"{t:%F},{n % 23 + 1},{n}" for n, t in enumerate(SPRING))], {}),
        (
            ["date,hour,kW", *(f"2025-03-30,{n + 1},{n}" for n in range(23))],
            {"start": "2025-03-30"},
        ),
        (["time,kW", *(f"{t:%F %R},{n}" for n, t in enumerate(SPRING))], {}),
    ],
)
def test_a_clock_change_without_a_zone(site, write, lines, keys):
    write(lines)
    message = refusal(site, load="series.csv", **keys)
    assert "clocks go forward" in message and "fill" not in message
    zone = re.search(r'Set timezone to .* such as "(.*)"', message)[1]
    for more in (
        {"timezone": zone, "load": "series.csv"},
        {"load": {"file": "series.csv", "timezone": zone}},
    ):
        assert site(**keys, **more).load.tolist() == COUNT[: len(lines) - 1]


@pytest.mark.parametrize("heading", ["time", "time (CET)", "time (CET/CEST)"])
def test_a_value_in_the_skipped_hour(site, write, heading):
    write([f"{heading},kW", *(f"2025-03-30 0{h}:00,{h}" for h in (1, 2, 3))])
    keys = {"timezone": "Europe/Rome", "start": "2025-03-30 01:00", "hours": 2}
    with pytest.warns(InputWarning) if heading != "time (CET/CEST)" else nullcontext():
        (advice,) = settings(refusal(site, load="series.csv", **keys))
    assert site(load={"file": "series.csv", **advice}, **keys).load.tolist() == [1, 2]


def test_a_repeated_hour_that_the_file_has_once(site, write):
    write(["time,kW", *(f"2025-10-26 0{h}:00,{h}" for h in range(6))])
    keys = {"timezone": "Europe/Rome", "start": "2025-10-26 01:00", "hours": 4}
    message = refusal(site, load="series.csv", **keys)
    assert "clocks go back" in message
    load = {"file": "series.csv", **settings(message)[0]}
    assert site(load=load, **keys).load.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("heading", "change", "first"),
    [
        ("EUR/MWh", lambda s: s / 1000, 0.08),
        ("EUR/MWh", lambda s: s + 20, 0.1),
        ("EUR/MWh", lambda s: s[1:], 0.09),
        ("ct/kWh", lambda s: s / 100, 0.8),
    ],
)
def test_the_example_for_a_changed_series(site, write, heading, change, first):
    series = change(read_series(write([f"UTC,{heading}", f"{T0},80", f"{T1},90"])))
    example = re.search(r"\{.*\}", refusal(site, grid={"buy": series}))[0]
    assert site(grid={"buy": eval(example, {"series": series})}).grid.buy[0] == pytest.approx(first)


def test_a_table_with_only_its_header(write):
    path = write("name,p_min,p_max,cost_const,cost_lin,cost_quad\n", "units.csv")
    with pytest.raises(InputError, match="units: units.csv has a header but no rows.$"):
        setpoint.load("eld3", units=path)
    with pytest.raises(InputError, match="units: has 0 entries, but needs 1.$"):
        setpoint.load("eld3", units=[])


def test_an_encoding_is_not_blamed_on_quotation_marks(write):
    text = 'model = "microgrid"\ndescription = "東京のあすの予定表"\n'
    with pytest.raises(InputError, match="not in UTF-8, and line 2.*Save the file as UTF-8.$"):
        setpoint.load(write(text, "case.toml", "cp932"))
    with pytest.raises(InputError, match="Use straight quotation marks"):
        setpoint.load(write("model = “microgrid”", "case.toml", "cp1252"))


def test_dates_beside_text_are_not_called_missing(write):
    with pytest.raises(
        InputError, match="row 2: '2025-01-13 00:00, 5 kW' has a date but no number"
    ):
        read_series(write(["time,load", f"{T0},5 kW", f"{T1},6 kW"]))


def test_a_mistyped_label_in_a_list(write):
    path = write(["time,register,kWh", f"{T0},night,1", f"{T1},daytime,2"])
    with pytest.raises(InputError, match="Did you mean 'daytime'"):
        read_series(path, ["night", "daytiem"])


def test_an_archive_is_not_called_a_damaged_workbook(tmp_path):
    pd.DataFrame({"a": [1]}).to_csv(tmp_path / "data.zip")
    with pytest.raises(InputError, match="data.zip is a zip archive.*Unpack it"):
        read_series(tmp_path / "data.zip")


def test_the_account_of_each_reading(site, write):
    write(["end (UTC),Import (Wh),Price [EUR/MWh]", f"{T1},500,80", f"{T2},1000,90"])
    assert site(load="series.csv", grid={"buy": "series.csv"}, air=20).readings == {
        "load": "series.csv: column 'Import (Wh)', unit Wh, clock UTC, stamped at the end, "
        "step 60 min, total 1.5 kWh",
        "grid.buy": "series.csv: column 'Price [EUR/MWh]', unit per MWh, clock UTC, "
        "stamped at the end, step 60 min, mean 0.085 per kWh",
    }


def test_the_summary_of_a_solve_shows_the_readings(write, tmp_path):
    demand = write(["time (UTC),Demand (GW)", f"{T0},0.75", f"{T1},0.5"])
    setpoint.solve(setpoint.load("eld3", demand=demand), "ipopt").save(tmp_path / "result.json")
    assert setpoint.Result.load(tmp_path / "result.json").summary()["demand"] == (
        "series.csv: column 'Demand (GW)', unit GW, clock UTC, step 60 min, total 1,250 MWh"
    )
