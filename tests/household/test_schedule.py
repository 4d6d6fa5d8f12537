"""The schedule table, and auditing one that someone else made."""

import pandas as pd
import pytest

import setpoint
from setpoint import InputError


@pytest.fixture
def table():
    """A feasible schedule of the small home, worked by hand."""
    return pd.DataFrame(
        {
            "source.fridge": ["grid", "pv", "pv", "pv", "battery", "grid"],
            "source.washer": ["off", "off", "grid", "pv", "off", "off"],
            "source.dryer": ["off", "off", "off", "off", "battery", "off"],
            "source.oven": ["off", "off", "off", "off", "off", "grid"],
            "pv_charge_kw": [0, 0, 1, 0, 0, 0],
            "grid_charge_kw": [1, 0, 0, 0, 0, 0],
            "stored_kwh": [2.9, 2.9, 3.8, 3.8, 3.8 - 1.9 / 0.9, 3.8 - 1.9 / 0.9],
        }
    )


def test_a_schedule_worked_by_hand(small, table):
    for given in (table, table.drop(columns="stored_kwh"), table.rename(columns=str.upper)):
        verdict = setpoint.check(small(), given)
        assert verdict.feasible
        assert verdict.objective == pytest.approx(0.14 + 0.6 + 1.92 + 0.02 * 1.9 / 0.9)


@pytest.mark.parametrize(
    ("column", "step", "cell", "broken"),
    [
        ("source.fridge", 0, "pv", "pv_limit[0]"),
        ("source.fridge", 0, "battery", "grid_charges_alone[0]"),
        ("source.fridge", 2, "battery", "pv_charges_alone[2]"),
        ("source.fridge", 3, "off", "one_source[fridge,3]"),
        ("source.oven", 5, "off", "job[oven].once"),
        ("source.oven", 1, "grid", "job[oven].once"),
        ("source.washer", 5, "grid", "one_source[washer,5]"),
        ("source.dryer", 3, "grid", "job[dryer].after[3]"),
        ("source.oven", 5, "battery", "battery.balance[5]"),
        ("grid_charge_kw", 0, 0.5, "charger[0]"),
        ("stored_kwh", 5, 0.5, "battery.floor[5]"),
    ],
)
def test_each_broken_rule_is_named(small, table, column, step, cell, broken):
    table = table.astype(object)
    table.loc[step, column] = cell
    assert broken in [violation.name for violation in setpoint.check(small(), table).violations]


def test_the_shared_wiring_refuses_two_sources_at_once(small, table):
    violations = setpoint.check(small(wiring="shared"), table).violations
    assert [violation.name for violation in violations] == ["one_bus[2]"]


def test_unreadable_schedules(small, table):
    for given, message in [
        (table.drop(columns="source.oven"), "no column 'source.oven'"),
        (table.replace("battery", "batery"), "row 5, source.fridge: 'batery'.*battery"),
        (table.iloc[:5], "5 rows.*6 steps"),
    ]:
        with pytest.raises(InputError, match=message):
            setpoint.check(small(), given)


def test_the_table_and_its_chart(small, table):
    result = setpoint.solve(small())
    assert list(result.schedule) == list(table)
    labels = [axes.get_ylabel() for axes in result.plot().axes]
    assert labels == ["Appliance", "Power [kW]", "Stored [kWh]", "Price [per kWh]"]


def test_the_papers_baseline_on_the_grid_alone(cli, tmp_path):
    slots = {  # Table 1
        "water_heater": [(31, 42), (104, 115)],
        "stove": [(32, 34), (113, 117)],
        "washing_machine": [(109, 114)],
        "dryer": [(116, 118)],
        "refrigerator": [(1, 144)],
        "television": [(104, 121)],
        "dishwasher": [(116, 130)],
        "bread_maker": [(118, 132)],
    }
    columns = {
        f"source.{name}": [
            "grid" if any(a <= k <= b for a, b in runs) else "off" for k in range(1, 145)
        ]
        for name, runs in slots.items()
    }
    rest = {"pv_charge_kw": 0, "grid_charge_kw": 0, "stored_kwh": 3.024}
    pd.DataFrame(columns | rest).to_csv(tmp_path / "baseline.csv", index=False)
    status, output, _ = cli("check", "household-grid", tmp_path / "baseline.csv")
    assert status == 0
    assert "28.083" in output  # 12 + 10/3 + 0.5 + 1 + 2.4 + 0.6 + 4.5 + 3.75 kWh
