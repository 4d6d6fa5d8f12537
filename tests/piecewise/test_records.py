"""The record schedules pass the audit, and the ten-unit one passes a check in plain NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import setpoint

ROOT = Path(__file__).parents[2]
RECORDS = ROOT / "benchmarks" / "records"


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem == "uc100"))
        for path in sorted(RECORDS.glob("*.csv"))
    ],
)
def test_a_record_is_feasible(path):
    assert setpoint.check(path.stem, path).feasible


def test_the_ten_unit_record_is_below_the_best_published_cost():
    units = pd.read_csv(ROOT / "data/cases/ded10/units.csv", index_col="name")
    demand = pd.read_csv(ROOT / "data/cases/ded10/demand.csv")["demand"]
    p = pd.read_csv(RECORDS / "ded10.csv")[units.index]
    assert np.abs(p.sum(axis=1) - demand).max() <= 1e-6
    assert ((p >= units.p_min) & (p <= units.p_max)).all(axis=None)
    change = p.diff().iloc[1:]
    assert ((change <= units.ramp_up + 1e-6) & (change >= -units.ramp_down - 1e-6)).all(axis=None)
    valve = np.abs(units.valve_amp * np.sin(units.valve_freq * (units.p_min - p)))
    cost = units.cost_const + units.cost_lin * p + units.cost_quad * p**2 + valve
    assert cost.sum().sum() < 1_016_207
