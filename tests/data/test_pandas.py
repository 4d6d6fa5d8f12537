"""pandas objects and open files are read as the file of the same table would be."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest

import setpoint
from setpoint import InputError, InputWarning, read_series

pytestmark = pytest.mark.usefixtures("quiet")

TIMES = pd.date_range("2025-03-30", periods=4, freq="h", tz="Europe/Rome")  # 02:00 is skipped
NAIVE = TIMES.tz_localize(None)
INDEXES = {
    "aware": TIMES,
    "naive": NAIVE,
    "text with offsets": TIMES.astype(str),
    "day first": NAIVE.strftime("%d.%m.%Y %H:%M"),
    "datetimes": pd.Index([dt.datetime.fromisoformat(str(t)) for t in TIMES], dtype=object),
    "periods": NAIVE.to_period("h"),
    "intervals": pd.IntervalIndex.from_arrays(TIMES, TIMES + pd.Timedelta(hours=1)),
    "date and time": pd.MultiIndex.from_arrays([NAIVE.date, NAIVE.time]),
    "date and hour": pd.MultiIndex.from_arrays([NAIVE.date, NAIVE.hour], names=["date", "hour"]),
    "unix": pd.Index([int(t.timestamp()) for t in TIMES]),
}
TEXT = "time,Power (W)\n2025-01-13 00:00,1500\n2025-01-13 01:00,2500\n"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("index", INDEXES)
def test_any_index_of_dates(site, index, order):
    series = pd.Series([1, 2, 0.1 + 0.2, 4], INDEXES[index])[::order]
    for load in (series, series.to_frame()):
        case = site(load=load, timezone="Europe/Rome", step_minutes=30)
        assert case.horizon.times[::2].tolist() == TIMES.tolist()
        assert case.load[::2].tolist() == [1, 2, 0.1 + 0.2, 4]


def test_the_zone_of_an_index_is_the_clock_of_the_case(site):
    series = pd.Series(1.0, pd.date_range("2025-07-01", periods=2, freq="h", tz="Europe/Rome"))
    assert str(site(load=series).horizon.start.tzinfo) == "Europe/Rome"


@pytest.mark.parametrize(
    "index",
    [
        ["06:00", "07:00"],
        [dt.time(6), dt.time(7)],
        pd.to_timedelta([6, 7], unit="h"),
        pd.to_timedelta([0, 1], unit="h"),
        pd.Index([0, 1], name="hour"),
    ],
)
def test_an_index_of_times_of_day_or_hours(site, index):
    case = site(load=pd.Series([1, 2], index), start="06:00", step_minutes=30)
    assert case.load.tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize("index", [None, [7, 3], ["a", "b"]])
def test_any_other_index_is_a_list(site, index):
    series = pd.Series([1500, 2500], index, name="Power (W)")
    for load in (series, series.to_frame()):
        assert site(load=load, step_minutes=15).load.tolist() == [1.5, 2.5]


def test_a_frame_with_column(site):
    frame = pd.DataFrame({"time": TIMES, "a (W)": 500, "b (kW)": [1, 2, 3, 4], "EUR/MWh": 80})
    for table in (frame, frame.set_index("time")):
        case = site(load={"values": table, "column": ["b", "a"]}, grid={"buy": table})
        assert (case.load.tolist(), case.grid.buy[0]) == ([1.5, 2.5, 3.5, 4.5], 0.08)
        assert read_series(table, "b").to_dict() == dict(zip(TIMES, [1, 2, 3, 4], strict=True))
        with pytest.raises(InputError, match=r"DataFrame has several.*'a \(W\)', 'b \(kW\)'"):
            site(load=table)


def test_a_frame_of_bare_numbers_keeps_its_rows(site):
    assert site(load=pd.DataFrame([1, 2, 3])).load.tolist() == [1, 2, 3]
    frame = pd.DataFrame([[1, 2], [np.nan, np.nan], [5, 6]])
    assert site(load={"values": frame, "column": 1, "fill": "linear"}).load.tolist() == [2, 4, 6]


def test_a_stacked_series(site):
    series = pd.DataFrame({"north": 1.0, "south": [5, 6, 7, 8]}, TIMES).stack()
    assert site(load={"values": series, "column": "south"}).load.tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize("name", ["runtime", "hour", 0, "start", pd.Timestamp("2025-01-01")])
def test_no_name_turns_values_into_times(site, name):
    for values in ([1, 2, 3, 4], [45_000] * 4):
        load = {"values": pd.Series(values, TIMES, name=name), "unit": "kW"}
        assert site(load=load).load.tolist() == values


def test_gaps_and_faults(site):
    series = pd.Series([np.nan, 2, None, 4], TIMES, dtype="Float64")
    assert site(load={"values": series, "fill": "zero"}).load.tolist() == [0, 2, 0, 4]
    for broken, message in [
        (series, "no value at 2025-03-30 00:00"),
        (series * np.nan, "holds no numbers"),
        (series[:0], "empty"),
        (pd.Series([1, "x", 3, 4], TIMES), "the series, row 2.*'x' is not a finite number"),
        (pd.Series([1, 2], TIMES[[0, 0]]), "row 2.*also in row 1"),
        (pd.Series([1, 2, 3], [TIMES[0], pd.NaT, TIMES[2]]), "row 2.*not a date"),
    ]:
        with pytest.raises(InputError, match=message):
            site(load=broken)


def test_a_unit_in_the_name_that_arithmetic_has_outdated(site):
    prices = pd.Series(85.0, TIMES, name="price (EUR/MWh)")
    assert site(grid={"buy": prices}).grid.buy[0] == 0.085
    with pytest.warns(InputWarning, match="read as per kWh"):
        assert site(grid={"buy": prices / 1000}).grid.buy[0] == 0.085
    with pytest.warns(InputWarning, match="does not state the unit"):
        assert site(grid={"buy": prices.rename("price")}).grid.buy[0] == 85


def test_rows_are_not_moved_twice(site):
    ends = pd.Series(range(1, 25), pd.date_range("2025-01-13 01:00", periods=24, freq="h"))
    with pytest.warns(InputWarning, match="end of its row"):
        assert site(load=ends, start="2025-01-13 12:00", hours=1).load.tolist() == [13]
    starts = read_series(ends, timezone="UTC", stamps="start")
    assert site(load=starts, start="2025-01-13 12:00", hours=1).load.tolist() == [12]


def test_a_converted_day_of_utc_keeps_its_times(site):
    day = pd.Series(range(24), pd.date_range("2025-01-13", periods=24, freq="h", tz="UTC"))
    with pytest.warns(InputWarning, match="read as the start"):
        case = site(load=day.tz_convert("Europe/Rome"), start="2025-01-13 12:00", hours=1)
    assert case.load.tolist() == [11]


def test_open_files(site, write):
    path = write(TEXT)
    written = io.StringIO()
    written.write(TEXT)
    with path.open() as text, path.open("rb") as binary:
        for file in (text, binary, io.StringIO(TEXT), written):
            assert read_series(file, timezone="UTC").tolist() == [1500, 2500]
            for load in (file, {"file": file}):
                assert site(load=load).load.tolist() == [1.5, 2.5]
    with pytest.raises(InputError, match="series.csv cannot be read.*closed file"):
        read_series(text)
    with pytest.raises(InputError, match="reads a file or a pandas object, not 5"):
        read_series(5)


def test_load_takes_an_open_file(write):
    with write("demand (MW)\n750\n850\n").open() as file:
        horizon = setpoint.load("eld3", demand=file).horizon
    assert horizon.steps == 2
