"""Typical years and files without a year, on any horizon. All files are synthetic."""

import pandas as pd
import pytest

from setpoint import InputError, InputWarning, read_series

pytestmark = pytest.mark.usefixtures("quiet")

# February comes from a leap year, as it may in a typical year, but has no 29th.
DAYS = ["2009-01-01", "2012-02-28", "2007-03-01", "2015-06-30", "2008-07-01", "2011-12-31"]
TIMES = [t for day in DAYS for t in pd.date_range(day, periods=24, freq="h")]
HOUR = pd.Timedelta(hours=1)


def value(t):
    """Month, day and hour: 22813 from 13:00 on 28 February."""
    return 10_000 * t.month + 100 * t.day + t.hour


def epw(t):
    return f"{t.year},{t.month},{t.day},{t.hour + 1},60,?,{t.hour},1,80,101000,0,0,300,{t.hour}0"


STATION = '700000,"SOME PLACE, AP",XX,1.0,45.000,8.000,250'
LAYOUTS = {
    "pvgis": ("month,year\n1,2009\ntime(UTC),G(h)", lambda t: f"{t:%Y%m%d:%H%M},{value(t)}", 0),
    "tmy3": (
        f"{STATION}\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)",
        lambda t: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{value(t)}",
        1,
    ),
    "nsrdb": (
        "Source,Time Zone,GHI Units\nNSRDB,1,w/m2\nYear,Month,Day,Hour,Minute,GHI",
        lambda t: f"{t.year},{t.month},{t.day},{t.hour},30,{value(t)}",
        1,
    ),
    "pvwatts": (
        "PVWatts: Hourly PV Performance Data,,,\nLat (deg N):,45,,\nMonth,Day,Hour,Sun (W/m^2)",
        lambda t: f"{t.month},{t.day},{t.hour},{value(t)}",
        1,
    ),
    "month and day": (
        "Time (LST),W/m2",
        lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00,{value(t)}",
        1,
    ),
    "day and month": ("Zeit (UTC+1);W/m2", lambda t: f"{t:%d.%m. %R};{value(t)}", 1),
    "plain": ("time (UTC),W/m2", lambda t: f"{t},{value(t)}", 0),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2025-02-28 23:00", [22823, 30100]),
        ("2028-02-28 23:00", [22823, 22800]),
        ("2028-02-29 23:00", [22823, 30100]),
        ("2025-06-30 23:00", [63023, 70100]),
        ("2025-12-31 23:00", [123123, 10100]),
    ],
)
def test_any_year_across_month_ends_and_leap_days(site, write, layout, start, expected):
    head, row, ahead = LAYOUTS[layout]
    write([head, *map(row, TIMES), "Totals, , ,1"])
    utc = pd.Timestamp(start, tz="UTC") - ahead * HOUR
    case = site(irradiance="series.csv", timezone="Europe/Rome", start=utc, hours=2)
    assert case.irradiance.tolist() == expected


def test_other_files_set_the_horizon(site, write):
    head, row, _ = LAYOUTS["tmy3"]
    write([head, *map(row, TIMES)])
    write(["MTU (CET/CEST),EUR/MWh", "01.07.2031 12:00,5", "01.07.2031 13:00,6"], "price.csv")
    case = site(irradiance="series.csv", grid={"buy": "price.csv"})
    assert case.horizon.stamps()[0] == "2031-07-01T12:00:00+02:00"
    assert case.irradiance.tolist() == [70111, 70112]


@pytest.mark.parametrize("year", [2008, 2030])
def test_its_own_start_may_be_in_any_year(site, write, year):
    head, row, _ = LAYOUTS["pvgis"]
    write([head, *map(row, TIMES)])
    sun = {"file": "series.csv", "start": f"{year}-07-01 05:00"}
    assert site(irradiance=sun, hours=2).irradiance.tolist() == [70105, 70106]


def test_a_typical_year_stays_one_through_read_series(site, write):
    head, row, _ = LAYOUTS["nsrdb"]
    sun = read_series(write([head, *map(row, TIMES)]), timezone="Europe/Rome")
    assert sun.index[0].isoformat() == "2007-03-01T00:30:00+01:00"
    assert site(irradiance=sun, start="2025-07-01", hours=2).irradiance.tolist() == [63023, 70100]


def test_a_file_without_year_or_clock_is_on_standard_time(site, write):
    write(["month,day,hour,kW", *(f"{t.month},{t.day},{t.hour},{t.hour}" for t in TIMES)])
    keys = {"timezone": "Europe/Rome", "start": "2025-07-01 12:00", "hours": 1}
    with pytest.warns(InputWarning, match="fits any year.*standard time"):
        assert site(load="series.csv", **keys).load.tolist() == [11]
    assert site(load={"file": "series.csv", "timezone": "+01:00"}, **keys).load.tolist() == [11]
    assert site(load={"file": "series.csv", "summer_time": True}, **keys).load.tolist() == [12]


def test_a_leap_day_in_the_file_is_used_or_left_out(site, write):
    write(["month,day,kW", "2,28,1", "2,29,2", "3,1,3"])
    for year, expected in ((2028, [1, 2]), (2027, [1, 3])):
        case = site(load="series.csv", start=f"{year}-02-28", hours=48, step_minutes=1440)
        assert case.load.tolist() == expected


EPW = ["LOCATION,TOWN,-,XXX,made up,0,45.0,8.0,-3.5,2", "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31"]


def test_epw(site, write):
    path = write([*EPW, *map(epw, TIMES)], "town.epw")
    case = site(air="town.epw", irradiance="town.epw", start="2026-07-01 15:30Z", hours=2)
    assert (case.air.tolist(), case.irradiance.tolist()) == ([12, 13], [120, 130])
    assert read_series(path, 7).equals(read_series(path, "dry bulb"))


def test_epw_quarter_hours_and_missing_values(write):
    lines = [f"2020,1,1,1,{15 * n},?,{v}" for n, v in enumerate([5, 99.9, 7, 8], start=1)]
    series = read_series(write([EPW[0], "DATA PERIODS,1,4,Data", *lines]))
    assert series.index.minute.tolist() == [0, 15, 30, 45]
    assert series.fillna(0).tolist() == [5, 0, 7, 8]


def test_a_faulty_row_is_named_in_any_year(site, write):
    head, row, _ = LAYOUTS["pvgis"]
    write([head, *(row(t) + "x" * (value(t) == 70105) for t in TIMES)])
    assert site(irradiance="series.csv", start="2030-07-01 06:00", hours=1).irradiance == [70106]
    with pytest.raises(InputError, match="'70105x' is not a finite number"):
        site(irradiance="series.csv", start="2030-07-01")


def test_a_real_year_fits_no_other(site, write):
    times = pd.date_range("2023-07-01", "2024-06-30", freq="D")
    write(["time,kW", *(f"{t},1" for t in times)])
    with pytest.raises(InputError, match="does not cover"):
        site(load="series.csv", start="2025-07-01")


@pytest.mark.parametrize("fill", [None, "linear", "previous", "zero"])
def test_fill_is_neither_advised_nor_used_for_an_absurd_gap(site, write, fill):
    head, row, _ = LAYOUTS["pvgis"]
    write([head, *map(row, TIMES)], "typical.csv")
    write(["time,kW", *(f"{t},1" for t in TIMES[:24] + TIMES[-24:])])
    write(["time,Reading (kWh)", *(f"{t},{value(t)}" for t in TIMES[:24] + TIMES[-24:])], "m.csv")
    with pytest.raises(InputError, match="fits any year, but has no values for 2025-01-02 00:00"):
        site(irradiance={"file": "typical.csv", "fill": fill}, start="2025-01-01", hours=26)
    for file in ("series.csv", "m.csv"):
        with pytest.raises(InputError, match="to 2011-12-31 00:00, which is too long to fill"):
            site(load={"file": file, "fill": fill}, start="2009-01-01", hours=26)


def test_filling_several_days_is_told(site, write):
    write(["time,kW", *(f"2025-01-{d} 0{h}:00,{d}" for d in (13, 20) for h in range(4))])
    with pytest.warns(InputWarning, match="from 2025-01-13 04:00 to 2025-01-20 00:00"):
        case = site(load={"file": "series.csv", "fill": "previous"}, start="2025-01-15", hours=1)
    assert case.load.tolist() == [13]
