"""Series in a case: the horizon, units, resampling, gaps and clock changes."""

import numpy as np
import pandas as pd
import pytest

from setpoint.data.errors import InputError
from setpoint.data.horizon import Horizon, minutes_of
from setpoint.data.series import read_series
from setpoint.data.tables import write_csv


def dated(heading, values, minutes=60, start="2025-01-13"):
    times = pd.date_range(start, periods=len(values), freq=f"{minutes}min", tz="UTC")
    return [f"time,{heading}", *(f"{t},{v}" for t, v in zip(times, values, strict=True))]


def test_numbers_fill_the_horizon_that_lists_set(site):
    case = site(load=[1, 2, 3], grid={"buy": 0.2})
    assert case.grid.buy.tolist() == [0.2] * 3
    assert site(step_minutes=15).horizon.steps == 96
    with pytest.raises(InputError, match="load has 3 steps, but grid.buy has 2"):
        site(load=[1, 2, 3], grid={"buy": [1, 2]})


@pytest.mark.parametrize(("day", "steps"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_clock_change_days(site, tmp_path, day, steps):
    keys = {"start": day, "timezone": "Europe/Rome", "step_minutes": 15}
    for more in ({}, {"hours": 24}, {"hours": steps / 4}, {"load": [1] * steps}):
        assert site(**keys, **more).horizon.steps == steps
    for more in ({}, {"hours": 24}):
        with pytest.raises(InputError, match=f"96 values, but the horizon has {steps} steps"):
            site(**keys, **more, load=[1] * 96)
    horizon = site(**keys).horizon
    write_csv(pd.DataFrame({"time": horizon.stamps(), "kw": range(steps)}), tmp_path / "saved.csv")
    again = site(load="saved.csv", step_minutes=15)
    assert again.load.tolist() == list(range(steps))
    assert again.horizon.stamps() == horizon.stamps()
    assert horizon.step_at("18:00") == steps - 24
    assert len({horizon.label(t) for t in range(steps)}) == steps


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), True, "", -1])
def test_a_bad_number_names_the_series_and_step(site, write, bad):
    write(["hour,load", "1,1", f"2,{bad}", "3,1"], "counted.csv")
    write(["load", "1", f"{bad}", "1", "1"], "bare.csv")
    for load in ([1, bad, 1], "counted.csv", "bare.csv"):
        with pytest.raises(InputError, match=r"case.toml, load: .*step 2"):
            site(load=load)


@pytest.mark.parametrize("step", [5, 15, 20, 60, 120])
@pytest.mark.parametrize("minutes", [10, 30, 60])
def test_resampling_conserves_energy(site, write, minutes, step):
    energies = np.random.default_rng(1).integers(0, 900, 240 // minutes)
    write(dated("Energy (Wh)", energies, minutes))
    case = site(load="series.csv", step_minutes=step)
    by_minute = np.repeat(energies * 60 / minutes / 1000, minutes)
    assert case.load == pytest.approx(by_minute.reshape(-1, step).mean(axis=1))


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("[EUR/MWh]", 0.05),
        ("price (p/kWh)", 0.5),
        ("ct/kWh", 0.5),
        ("nok_mwh", 0.05),
        ("$/kWh", 50),
        ("gr/kWh", 0.5),
        ("PriceEurPerMWh", 0.05),
    ],
)
def test_price_units(site, write, heading, expected):
    write(dated(heading, [50, 50]))
    assert site(grid={"buy": "series.csv"}).grid.buy == pytest.approx([expected] * 2)


def test_other_units_and_the_column_they_pick(site, write):
    write(dated("P (W),sun [kW/m²],temp_air_f", ["1500,0.25,50"] * 2))
    case = site(load="series.csv", irradiance="series.csv", air="series.csv")
    assert (case.load[0], case.irradiance[0], case.air[0]) == pytest.approx((1.5, 250, 10))
    with pytest.raises(InputError, match="in W, which is not a unit of price"):
        site(grid={"buy": {"file": "series.csv", "column": "P"}})


def test_a_doubtful_unit_is_asked_for(site, write):
    write(dated("SYS", [45, 50]))
    with pytest.raises(InputError, match="Set unit"):
        site(grid={"buy": "series.csv"})
    buy = {"file": "series.csv", "unit": "EUR/MWh", "scale": 2, "add": 0.1}
    assert site(grid={"buy": buy}).grid.buy == pytest.approx([0.19, 0.2])


def test_meter_readings(site, write):
    def load(readings, **keys):
        write(dated("state", readings, 30))
        return site(load={"file": "series.csv", "unit": "kWh", **keys}, step_minutes=30).load

    assert load([5000, 5001, 5003]).tolist() == [2, 4]
    assert load([7, 9, 1, 2], meter=True).tolist() == [4, 2, 2]
    assert load([5000, 5001, 0, 5002, 5003], meter=True).tolist() == [2, 1, 1, 2]
    with pytest.raises(InputError, match="no value at 2025-01-13 00:30"):
        load([10, 11, "unavailable", "", 20, 21, 22])
    assert load([10, 11, "", "", 20, 21, 22], fill="linear").sum() / 2 == 12
    write(dated("kWh", range(24)))
    with pytest.raises(InputError, match="Set meter"):
        site(load="series.csv")


@pytest.mark.parametrize(
    ("fill", "middle"), [("linear", [4, 6]), ("previous", [2, 2]), ("zero", [0, 0])]
)
def test_a_gap_is_an_error_unless_filled(site, write, fill, middle):
    lines = dated("kW", [1, 2, 0, 0, 8, 9])
    write(lines[:3] + lines[5:])
    with pytest.raises(InputError, match="no value at 2025-01-13 02:00 UTC.*fill"):
        site(load="series.csv")
    assert site(load="series.csv", hours=2).load.tolist() == [1, 2]
    assert site(load={"file": "series.csv", "fill": fill}).load.tolist() == [1, 2, *middle, 8, 9]


def test_a_market_that_changes_its_step(site, write):
    write(dated("kW", [1] * 24) + dated("kW", [2] * 96, 15, "2025-01-14")[1:])
    assert site(load="series.csv").load.tolist() == [1] * 24 + [2] * 24


def test_files_from_different_years_and_clocks(site, write):
    write(["MTU (CET),EUR/MWh", *(f"01.07.2025 {h:02}:00,{h}" for h in range(24))], "price.csv")
    pvgis = [f"202306{12 + h // 24}:{h % 24:02}11,{h}" for h in range(48)]
    write(["time,G(i)", *pvgis, "", "G(i): Global irradiance (W/m2)"], "sun.csv")
    with pytest.raises(InputError, match="its own start"):
        site(grid={"buy": "price.csv"}, irradiance="sun.csv")
    case = site(grid={"buy": "price.csv"}, irradiance={"file": "sun.csv", "start": "2023-06-13"})
    assert case.irradiance.tolist() == list(range(22, 46))  # local midnight is 22:00 UTC
    with pytest.raises(InputError, match="does not cover the step at 2025-07-02 00:00"):
        site(grid={"buy": "price.csv"}, start="2025-07-01 12:00", hours=13)


def test_a_file_without_a_clock_beside_one_with_needs_a_timezone(site, write):
    write(dated("kW", [1, 2]))
    write("time,price\n2025-01-13 01:00,1\n2025-01-13 02:00,2", "price.csv")
    with pytest.raises(InputError, match="price.csv does not say.*timezone"):
        site(load="series.csv", grid={"buy": "price.csv"})
    assert site(load="series.csv", grid={"buy": "price.csv"}, timezone="CET").load.tolist() == [
        1,
        2,
    ]


@pytest.mark.parametrize("step", [60, 30, 15])
def test_hours_are_not_steps(site, write, step):
    write("hour,load\n1,2\n2,4")
    for load in ("series.csv", {"values": [2, 4], "step_minutes": 60}):
        case = site(load=load, step_minutes=step)
        assert (case.horizon.hours, case.load.sum() * case.horizon.step_hours) == (2, 6)


def test_a_daily_tariff_follows_the_clock(site, write):
    write("from,price\n00:00,1\n07:00,2\n23:00,1")
    keys = {"start": "2025-10-26", "hours": 48, "timezone": "Europe/Rome"}
    day = [1] * 7 + [2] * 16 + [1]
    for buy in ("series.csv", {"values": day, "step_minutes": 60, "repeat": True}):
        assert site(grid={"buy": buy}, **keys).grid.buy.tolist() == [1] + day + day


def test_a_series_timezone_is_the_clock_of_a_case_without_one(site, write):
    write(dated("kW", range(1, 6)))
    case = site(load={"file": "series.csv", "timezone": "CET"}, start="2025-01-13 02:00", hours=1)
    assert case.load.tolist() == [2]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["2,5", "3,25"], "commas may be decimal marks"),
        (["hour", "1", "2"], "no column of values"),
        (["hour,load", "1,1", "2,1", "4,1"], "hour 4 follows 2"),
        (["date,period,kW", "2025-01-13,1,1", "2025-01-13,2,1"], "length of a period is unknown"),
        ([dated("kW", [1] * 11)[n] for n in (0, 1, 2, 4, 7, 11)], "no value at 2025-01-13 02:00"),
        (["time,load", "2025-01-13 00:00" + " " * 100_000 + "x,1"], "not a date"),
        (["time,load", "01-13 00:00,1", "01-13 00:15,1"], "series.csv, row"),
        (["time,load", "W03/1 00:00,1", "W03/1 00:15,1"], "not a date"),
    ],
)
def test_doubtful_files_are_refused(site, write, lines, message):
    with pytest.raises(InputError, match=message):
        site(load=write(lines).name)


def test_a_repeated_day_follows_the_clock(site):
    day = {"values": list(range(24)), "step_minutes": 60, "repeat": True}
    assert site(load=day, start="22:00", hours=3, step_minutes=60).load.tolist() == [22, 23, 0]


def test_a_unit_does_not_survive_arithmetic(site, write):
    watts = read_series(write(dated("Power (W)", [2000, 4000])), timezone="UTC")
    assert site(load=watts, step_minutes=60).load.tolist() == [2, 4]
    with pytest.raises(InputError, match="changed since"):
        site(load=watts / 1000)
    assert site(load={"values": watts / 1000, "unit": "kW"}, step_minutes=60).load.tolist() == [
        2,
        4,
    ]


def test_a_pandas_series(site):
    series = pd.Series([1.0, 3.0], pd.date_range("2025-01-13", periods=2, freq="30min", tz="CET"))
    assert site(load=series).load.tolist() == [2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hours": 1e9}, "above the limit"),
        ({"hours": 1.5}, "not a whole number of steps"),
        ({"step_minutes": 0}, "step_minutes: must be"),
        ({"timezone": "Europe/Rom"}, "Did you mean 'Europe/Rome'"),
        ({"start": "01/02/2025"}, "not a date"),
        ({"start": "2025-03-30 02:30", "timezone": "CET"}, "clocks skip"),
        ({"load": {"flie": "a.csv"}}, "Did you mean 'file'"),
        ({"load": "absent.csv"}, "no such file"),
        ({"grid": {"by": 1}}, "Did you mean 'buy'"),
    ],
)
def test_refusals(site, keys, message):
    with pytest.raises(InputError, match=message):
        site(**keys)


def test_windows_and_labels():
    two_days = Horizon(48, 60)
    assert two_days.windows("22:00", "01:00") == [[0, 1], [22, 23, 24, 25], [46, 47]]
    assert Horizon(4, 60).windows("08:00", "09:00") == []
    assert (Horizon(24, 60).label(18), two_days.label(42)) == ("18:00", "day 2 18:00")
    assert Horizon(4, 15).steps_for(50) == 4
    assert minutes_of("6:30 PM") == 1110
    with pytest.raises(InputError, match="HH:MM"):
        minutes_of("25:00")


@pytest.mark.parametrize(
    ("title", "heading", "kw"),
    [
        ([], "Power (Watts)", 0.05),
        ([], "kilowatt-hours", 200),
        ([], "Load (kWh/h)", 50),
        ([], "MWel", 50_000),
        ([], "importKWh", 200),
        (["Load (W)"], "house", 0.05),
        (["Meter,Kind,Unit", "17,power,W"], "house", 0.05),
        (["Site 7, rated 5 (MW)"], "house", 50),
    ],
)
def test_other_ways_to_state_a_unit(site, write, title, heading, kw):
    write([*title, f"time,{heading}", "2025-06-14 00:00,50", "2025-06-14 00:15,50"])
    assert site(step_minutes=15, load="series.csv").load == pytest.approx([kw] * 2)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Load (all times UTC)\ntime,kW", "2025-06-14 {}:00,1"),
        ("latitude,timezone,elevation\n52.5,GMT,38\n\ntime,kW", "2025-06-14T{}:00,1"),
        ("time,Time zone,kW", "2025-06-14 {}:00,UTC,1"),
        ("Date,Timestamp,kW", "2025-06-14,2025-06-14T{}:00Z,1"),
        ("Date (UTC);kW", "20250614{};1"),
    ],
)
def test_other_ways_to_state_a_time(site, write, head, row):
    write([head, *map(row.format, (10, 11, 12))])
    horizon = site(timezone="Europe/Rome", load="series.csv").horizon
    assert horizon.stamps() == [f"2025-06-14T{hour}:00:00+02:00" for hour in (12, 13, 14)]


def test_values_that_no_solver_could_take(site, write):
    write(dated("load", ["5 kW", "6 kW"]))
    with pytest.raises(InputError, match="row 2: '5 kW' is not a number"):
        site(load="series.csv")
    with pytest.raises(InputError, match=r"1e\+22 is too large"):
        site(load=1e22)
