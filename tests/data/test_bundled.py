"""The readers under the real models."""

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel

from setpoint.data.case_file import bundled_cases, copy_case, read_case
from setpoint.data.schema import validate
from setpoint.data.workbook import write_workbook
from setpoint.models import model_of


def inputs(case):
    return validate(model_of(case).Inputs, case.values, case.name, case.path.parent)


def unpacked(value):
    if isinstance(value, BaseModel):
        return {key: unpacked(item) for key, item in value}
    if isinstance(value, list | tuple):
        return [unpacked(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


@pytest.mark.parametrize("name", bundled_cases())
def test_copies_and_workbooks_give_exactly_the_same_inputs(name, tmp_path):
    case = read_case(name)
    workbook = write_workbook(case, model_of(case).Inputs, tmp_path / "excel" / "case.xlsx")
    original = unpacked(inputs(case))
    for copy in (copy_case(name, tmp_path / "toml"), workbook):
        assert unpacked(inputs(read_case(copy))) == original


def test_three_files_at_three_steps_drive_home(write):
    def stamps(day, step, form):
        return pd.date_range(day, periods=2880 // step, freq=f"{step}min").strftime(form)

    prices = [f"{t},20" for t in stamps("2025-10-25", 30, "%d/%m/%Y %H:%M")]
    sun = [f"{t},500" for t in stamps("2023-06-13", 60, "%Y%m%d:%H11")]
    meter = [f"{t},100" for t in stamps("2024-01-11", 10, "%F %R")]
    files = {
        "grid.buy": {"file": write(["From (UTC),p/kWh", *prices], "prices.csv")},
        "weather.irradiance": {
            "file": write(["time,G(i)", *sun], "sun.csv"),
            "start": "2023-06-13 06:00",
        },
        "load.power_kw": {
            "file": write(["UTC,Wh", *meter], "meter.csv"),
            "start": "2024-01-11 06:00",
        },
    }
    home = inputs(read_case("home", files | {"start": "2025-10-26", "timezone": "Europe/Rome"}))
    assert home.grid.buy == pytest.approx([0.2] * 100)
    assert home.weather.irradiance == pytest.approx([500] * 100)
    assert home.load[0].power_kw == pytest.approx([0.6] * 100)
