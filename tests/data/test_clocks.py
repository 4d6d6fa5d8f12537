"""Whose clock a file is on, and which end of a row its time marks. All files are synthetic."""

import pandas as pd
import pytest

from setpoint import InputError, InputWarning, read_series

pytestmark = pytest.mark.usefixtures("quiet")

NOON = {"start": "2025-07-01 12:00", "hours": 2}


def rows(first, last, form="{t:%F %R},{t.hour}", freq="h", tz=None):
    return [form.format(t=t) for t in pd.date_range(first, last, freq=freq, tz=tz)]


JULY = rows("2025-07-01", "2025-07-01 23:00")
EVEN = rows("2025-03-30", "2025-03-30 23:00") + JULY  # with a value at 02:00, which Europe skips


@pytest.mark.parametrize(
    "head",
    [
        "Source,Latitude,Time Zone,Local Time Zone\nsatellite,40.5,-7,-6\ntime,kW",
        "Source,Local Time Zone,Time Zone,Remark\nsatellite,-6,-7\ntime,kW",
        "Time zone,-7.0\n\ntime,kW",
        "UTC offset (h): -7\ntime,kW",
        "# timezone: -07:00\ntime,kW",
        "Time zone: Etc/GMT+7\ntime,kW",
        "Time zone: America/Phoenix\ntime,kW",
        "time (UTC-0700),kW",
        "time (LST),kW",
        "All times are in local standard time\ntime,kW",
        "lat,utc_offset_seconds,timezone\n40,-25200,America/Denver\n\ntime,kW",
    ],
)
def test_standard_time_stated_above_the_data(site, write, head):
    write([head, *JULY])
    assert site(load="series.csv", timezone="America/Denver", **NOON).load.tolist() == [11, 12]


def test_an_offset_of_part_of_an_hour(write):
    series = read_series(write(["Latitude,Time Zone", "19.1,5.5", "time,kW", *JULY]))
    assert series.index[0] == pd.Timestamp("2025-06-30 18:30Z")


@pytest.mark.parametrize(
    ("name", "zone", "assumed"), [("EST", "America/New_York", 11), ("CET", "Europe/Rome", 12)]
)
def test_the_name_of_winter_time_in_summer(site, write, name, zone, assumed):
    write([f"time ({name}),kW", *JULY])
    with pytest.warns(InputWarning, match="summer_time = false.*summer_time = true"):
        assert site(load="series.csv", timezone=zone, **NOON).load[0] == assumed
    for summer_time, first in ((False, 11), (True, 12)):
        load = {"file": "series.csv", "summer_time": summer_time}
        assert site(load=load, timezone=zone, **NOON).load[0] == first


@pytest.mark.parametrize("head", ["time (EST),kW", "Time zone: (UTC-05:00) Eastern\ntime,kW"])
def test_rows_that_show_the_change_outweigh_the_name(site, write, head):
    zone = "America/New_York"
    write([head, *rows("2025-03-09", "2025-03-09 23:00", tz=zone), *JULY])
    assert site(load="series.csv", timezone=zone, **NOON).load.tolist() == [12, 13]


def test_a_missing_hour_elsewhere_in_the_day_shows_no_change(site, write):
    write(["time (UTC+1),kW", *EVEN[:15], *EVEN[16:]])
    assert site(load="series.csv", timezone="Europe/Rome", **NOON).load.tolist() == [11, 12]


def test_windows_calls_the_clock_standard_time_all_year(site, write):
    write(["Time zone: W. Europe Standard Time", "time,kW", *JULY])
    with pytest.warns(InputWarning, match="read with summer time"):
        assert site(load="series.csv", timezone="Europe/Rome", **NOON).load.tolist() == [12, 13]


def test_a_number_in_the_notes_is_no_offset(site, write):
    write(["Scaled 3 times 5", "0,kW", *JULY])
    assert site(load="series.csv", timezone="Europe/Rome", **NOON).load.tolist() == [12, 13]


def test_chinas_cst_is_not_chicagos(site, write):
    write(["time (CST),kW", *JULY])
    assert site(load="series.csv", timezone="Asia/Shanghai", **NOON).load.tolist() == [12, 13]


def test_a_file_that_runs_evenly_through_the_change_is_on_standard_time(site, write):
    write(["time,kW", *EVEN])
    with pytest.warns(InputWarning, match='standard time.*timezone = "\\+01:00"'):
        assert site(load="series.csv", timezone="Europe/Rome", **NOON).load.tolist() == [11, 12]
    for keys, first in (({"timezone": "+01:00"}, 11), ({"summer_time": True}, 12)):
        load = {"file": "series.csv", **keys}
        assert site(load=load, timezone="Europe/Rome", **NOON).load[0] == first


def test_a_year_of_pv_shows_standard_time_by_both_changes(site, write):
    days = [pd.date_range(day, periods=24, freq="h") for day in ("2025-03-30", "2025-10-26")]
    spring, autumn = ([f"{t},{t.hour * (6 < t.hour < 20)}" for t in day] for day in days)
    for lines, first in ((spring + JULY + autumn, 11), (JULY + autumn, 12)):
        write(["time,kW", *lines])
        with pytest.warns(InputWarning, match="has 24 hours on"):
            assert site(load="series.csv", timezone="Europe/Rome", **NOON).load[0] == first


def test_numbered_hours_on_standard_time(site, write):
    days = [f"{day},{h + 1},{h}" for day in ("2025-03-30", "2025-07-01") for h in range(24)]
    write(["date,hour,kW", *days])
    with pytest.warns(InputWarning, match="standard time"):
        assert site(load="series.csv", timezone="Europe/Rome", **NOON).load.tolist() == [11, 12]


def test_a_column_gives_each_row_its_clock(write):
    shown = [("00", "EDT"), ("01", "EST"), ("01", "EDT"), ("02", "EST")]
    lines = [f"2025-11-02 {hour}:00,{name},{n}" for n, (hour, name) in enumerate(shown)]
    series = read_series(write(["Time Stamp,Time Zone,Load", *lines]))
    assert series.tolist() == [0, 2, 1, 3]
    assert series.index.tz_convert("UTC").hour.tolist() == [4, 5, 6, 7]


LATE = rows("2025-07-01 01:00", "2025-07-02 00:00")


def test_rows_from_one_step_after_midnight_to_midnight_are_stamped_at_their_end(site, write):
    write(["time,kW", *LATE])
    with pytest.warns(InputWarning, match='stamps = "end"'):
        assert site(load="series.csv", **NOON).load.tolist() == [13, 14]
    for stamps, first in (("end", 13), ("start", 12)):
        assert site(load={"file": "series.csv", "stamps": stamps}, **NOON).load[0] == first


@pytest.mark.parametrize(
    ("head", "first"),
    [
        ("Interval start,kW", 12),
        ("IntervalEnd,kW", 13),
        ("Eindtijd,kW", 13),
        ("Timestamps mark the end of each interval\ntime,kW", 13),
    ],
)
def test_a_heading_or_a_note_settles_the_end(site, write, head, first):
    write([head, *LATE])
    assert site(load="series.csv", **NOON).load[0] == first


def test_a_case_that_needs_every_row_from_the_first_stamp_reads_starts(site, write):
    write(["time,kW", *LATE])
    with pytest.warns(InputWarning, match="read as the start"):
        assert site(load="series.csv", start="2025-07-01 01:00", hours=24).load[0] == 1


def test_a_late_first_row_alone_is_only_doubted(site, write):
    write(["time,kW", *rows("2025-07-01 01:00", "2025-07-02 09:00")])
    with pytest.warns(InputWarning, match='read as the start.*stamps = "end"'):
        assert site(load="series.csv", **NOON).load[0] == 12


@pytest.mark.parametrize("last", ["2025-07-01 24:00", "2025-07-01 00:00"])
def test_a_days_last_row_may_keep_its_date(site, write, last):
    write(["time,kW", *LATE[9:-1], f"{last},24"])
    assert site(load="series.csv").load.tolist() == list(range(10, 25))


def test_a_day_that_was_downloaded_twice_keeps_its_midnight(write):
    series = read_series(write(["time (UTC),kW", *JULY, *JULY]))
    assert series.index.hour.tolist() == series.tolist() == list(range(24))


def test_ends_keep_their_energy_when_the_step_changes(site, write):
    hours = rows("2025-07-01 01:00", "2025-07-02 00:00", "{t:%F %R},1")
    quarters = rows("2025-07-02 00:15", "2025-07-03 00:00", "{t:%F %R},0.5", "15min")
    write(["end,kWh", *hours, *quarters])
    case = site(load="series.csv")
    assert case.horizon.start == pd.Timestamp("2025-07-01")
    assert case.load.tolist() == [1] * 24 + [2] * 24


@pytest.mark.parametrize("head", ["time", "interval end"])
def test_a_meter_is_read_at_the_time_that_its_row_shows(site, write, head):
    times = pd.date_range("2025-07-01 01:00", periods=24, freq="h")
    write([f"{head},Reading (kWh)", *(f"{t},{n * n}" for n, t in enumerate(times, start=1))])
    assert site(load="series.csv", **NOON).load.tolist() == [13**2 - 12**2, 14**2 - 13**2]


def test_ends_with_two_offsets_keep_their_clock(write):
    lines = rows("2025-03-30", "2025-03-30 05:00", "{t},1", tz="CET")
    assert str(read_series(write(["end,kW", *lines])).index.tz) == "CET"


def test_australian_market_time(site, write):
    lines = rows("2025-01-15 10:30", "2025-01-15 13:00", "NSW1,{t:%Y/%m/%d %T},9,{t:%H%M}", "30min")
    write(["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", *lines])
    keys = {"timezone": "Australia/Sydney", "start": "2025-01-15 12:00", "step_minutes": 30}
    with pytest.warns(InputWarning, match="AEMO.*end of its row, on UTC\\+10:00"):
        case = site(grid={"buy": "series.csv"}, hours=1, **keys)
    assert case.grid.buy == pytest.approx([1.13, 1.2])


def test_a_french_load_curve_that_begins_at_any_time(site, write):
    facts = "Identifiant PRM;Date de debut;Unite;Pas en minutes\n00000000000000;01/07/2025;W;"
    lines = rows("2025-07-01", "2025-07-01 20:00", "{t:%FT%T}+02:00;{t.hour}000")
    write([facts, "Horodate;Valeur", *lines])
    with pytest.warns(InputWarning, match="Enedis"):
        assert site(load="series.csv", **NOON).load.tolist() == [13, 14]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2025-07-01 05:00,broken", "row 7.*'broken' is not a finite number"),
        ("2025-07-01 05:00,1\n2025-07-01 05:00,2", "row 8.*also in row 7"),
        ("2025-07-01 05:7x,1", "row 7.*not a date and time"),
        ("2025-07-41 05:00,1", "row 7.*no date"),
        ("2025-07-01 05:00,1,5", "row 7: 3 cells under 2 headings"),
    ],
)
def test_a_faulty_row_blocks_only_a_horizon_that_holds_it(site, write, row, cause):
    write(["time,kW", *JULY[:5], row, *JULY[6:]])
    assert site(load="series.csv", start="2025-07-01 06:00", hours=2).load.tolist() == [6, 7]
    assert site(load="series.csv", start="2025-07-01 03:00", hours=2).load.tolist() == [3, 4]
    for load in ("series.csv", {"file": "series.csv", "fill": "linear"}):
        with pytest.raises(InputError, match=cause):
            site(load=load)


def test_a_damaged_last_row_does_not_shorten_the_horizon(site, write):
    write(["time,kW", *JULY[:5], "2025-07-01 5:7x,1"])
    with pytest.raises(InputError, match="row 7"):
        site(load="series.csv")


def test_a_value_in_the_skipped_hour_blocks_only_that_night(site, write):
    write(["MTU (CET/CEST),kW", *EVEN])
    assert site(load="series.csv", **NOON).load.tolist() == [12, 13]
    with pytest.raises(InputError, match="row 4: 2025-03-30 02:00 does not exist"):
        site(load="series.csv", start="2025-03-30")


def test_a_repeated_hour_without_a_zone_blocks_only_that_night(site, write):
    write(["time,kW", *JULY, *rows("2025-10-26", "2025-10-26 23:00", tz="CET")])
    assert site(load="series.csv", **NOON).load.tolist() == [12, 13]
    with pytest.raises(InputError, match="set timezone"):
        site(load="series.csv", start="2025-10-26")
