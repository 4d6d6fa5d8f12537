"""Unit tables, schedules, case files and workbooks, in and out."""

import zipfile
from typing import Literal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pydantic import Field, field_validator, model_validator

from setpoint.data import limits
from setpoint.data.case_file import copy_case, parse_value, read_case
from setpoint.data.errors import InputError
from setpoint.data.files import atomic, check_writable
from setpoint.data.horizon import TimeOfDay
from setpoint.data.schema import Section, validate
from setpoint.data.tables import matrix, read_frame, rows, write_csv
from setpoint.data.timed import PowerKw, TimedCase
from setpoint.data.workbook import write_sheets, write_workbook


class Unit(Section):
    name: str
    p_min: float
    p_max: float = Field(description="Greatest output [MW]")
    ramp: float | None = None

    @model_validator(mode="after")
    def ordered(self):
        if self.p_min > self.p_max:
            raise ValueError(f"p_min {self.p_min:g} is above p_max {self.p_max:g}.")
        return self


class Battery(Section):
    name: str
    capacity_kwh: float = Field(description="Size of the store [kWh]")
    opens: TimeOfDay = "00:00"
    kind: Literal["lead_acid", "lithium"] = "lithium"
    curve: list[list[float]] = []
    backups: list[Unit] = []


class Plant(TimedCase):
    demand: PowerKw | None = None
    units: list[Unit] = []
    loss: np.ndarray | None = None
    battery: list[Battery] = []

    @field_validator("units", mode="before")
    @classmethod
    def read_units(cls, source, info):
        return rows(source, Unit, info)

    @field_validator("loss", mode="before")
    @classmethod
    def read_loss(cls, source, info):
        return matrix(source, info)


def plant(folder, **keys):
    return validate(Plant, {"model": "plant", **keys}, "case.toml", folder)


def load(path, overrides=None):
    case = read_case(path, overrides)
    return validate(Plant, case.values, case.path.name, case.path.parent)


UNITS = "name,p_min,p_max,ramp\nG1,0.5,1200,\nG2,10,30,5\n"
CASE = """# A made-up plant.
model = "plant"
units = "tables/units.csv"  # MW
loss = 'tables/loss.csv'
step_minutes = 30
demand = { values = [0.1, 0.30000000000000004], step_minutes = 60 }
[[battery]]
name = "=store"
capacity_kwh = 8
opens = "06:30"
curve = [[0, 0.5], [1, 0.9]]
backups = [{ name = "007", p_min = 1, p_max = 2 }]
[[battery]]
name = "spare"
capacity_kwh = 2
"""


@pytest.fixture
def case(write, tmp_path):
    (tmp_path / "tables").mkdir()
    write(UNITS, "tables/units.csv")
    write("0.1,0.000017\n0.000017,2\n", "tables/loss.csv")
    return write(CASE, "plant.toml")


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff Name , P_MIN ,P Max,Ramp\r\n\r\n G1 , 0.5,1200\r\n,,,\r\nG2,10,30,5",
        "My units;;;\n\nname;p_min;p_max;ramp\nG1;0,5;1.200;-\nG2;10;30;5\n\nMade up in 2025",
        "name,p_min (MW),p_max [MW],ramp,Notes\nG1,0.5,1200,,old\nG2,10,30,5",
        "name,p_min,p_max,ramp\n-,MW,MW,MW/h\nG1,0.5,1200\nG2,10,30,5",
        'sep=,\n,name,p_max,p_min,ramp\n0,G1,"1,200",0.5,\n1,G2,30,10,5',
        "\tname\tp_min\tp_max\tramp\n\tG1\t5e-1\t1 200\t\n\tG2\t10\t30\t5",
    ],
)
def test_untidy_tables_read_like_clean_ones(write, tmp_path, text):
    assert plant(tmp_path, units=write(text).name).units == [
        Unit(name="G1", p_min=0.5, p_max=1200),
        Unit(name="G2", p_min=10, p_max=30, ramp=5),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UNITS + "G3,175,30", r"units.csv, row 4 \(G3\): p_min 175 is above p_max 30\."),
        (UNITS + "G3,,30", r"row 4 \(G3\), p_min: a value is required"),
        (UNITS + "G3,1,lots", "row 4, column p_max: 'lots' is not a finite number"),
        (UNITS + "G3,1,30,NaN", "row 4: ramp is NaN"),
        (UNITS + "G3,1,5,30,5", "row 4: 5 cells"),
        (UNITS + "Total,10.5,1230", "row of totals"),
        (UNITS.replace("ramp", "rmap"), "Did you mean 'ramp'"),
        (UNITS.replace("p_max", "p_max (kW)"), "p_max is in kW. Give it in MW"),
        ("name,p_min\nG1,1", "no column p_max"),
        ("name;p_min;p_max\nG1;1;1.200", "decimal mark or a thousands mark"),
    ],
)
def test_table_faults(write, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        plant(tmp_path, units=write(text, "units.csv").name)


def test_rows_from_a_dataframe(tmp_path):
    frame = pd.DataFrame({"name": ["G1"], "p_min": [1], "p_max": [2], "ramp": [np.nan]})
    assert plant(tmp_path, units=frame).units == [Unit(name="G1", p_min=1, p_max=2)]


@pytest.mark.parametrize(
    "text", ["0.5,2\n3,4", "0,5;2\n3;4", "B matrix\n0.5 2\n3 4", ",a,b\na,0.5,2\nb,3,4"]
)
def test_matrices(write, tmp_path, text):
    assert plant(tmp_path, loss=write(text).name).loss.tolist() == [[0.5, 2], [3, 4]]


def test_matrix_faults(write, tmp_path):
    for loss in ([[1, 2], [3]], [1, True], write("1,2\n3").name, write("1,,2", "b.csv").name):
        with pytest.raises(InputError, match="loss: .*row"):
            plant(tmp_path, loss=loss)


def test_text_stays_text_and_numbers_stay_exact(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'d", "é, e"]
    frame = pd.DataFrame({"=name": names, "-kw": np.random.default_rng(0).normal(size=6)})
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8").startswith("'=name,'-kw\n'=1+1,")
    pd.testing.assert_frame_equal(read_frame(tmp_path / "out.csv"), frame, check_exact=True)
    write_sheets({"a/b": frame, "A:B": frame}, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["a b", "A B 2"]
    assert [(c.value, c.data_type) for c in book.active["A"][1:]] == [(n, "s") for n in names]
    pd.testing.assert_frame_equal(read_frame(tmp_path / "out.xlsx"), frame, check_exact=True)


def test_a_results_workbook_gives_its_schedule(tmp_path):
    frames = {"summary": pd.DataFrame({"a": ["b"]}), "Schedule": pd.DataFrame({"kw": [1.5]})}
    write_sheets(frames, tmp_path / "results.xlsx")
    assert read_frame(tmp_path / "results.xlsx").to_dict("list") == {"kw": [1.5]}


def test_a_failed_write_keeps_the_old_file(write, tmp_path):
    path = write("old")
    with pytest.raises(KeyError), atomic(path) as draft:
        draft.write_text("new")
        raise KeyError
    check_writable(tmp_path / "new" / "folder")
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
    with pytest.raises(InputError, match="is not a folder"):
        check_writable(path / "out")


def test_overrides(case):
    changes = {"battery.spare.capacity_kwh": 3, "battery__1__kind": "Lead Acid", "demand.scale": 10}
    changed = load(case, changes | {"battery": {"=store": {"opens": None}}})
    first, second = changed.battery
    assert (first.kind, first.opens, second.capacity_kwh) == ("lead_acid", "00:00", 3)
    assert changed.demand[0] == 1
    for key, message in [("battery.sprae.x", "Did you mean 'spare'"), ("model.x", "not a table")]:
        with pytest.raises(InputError, match=message):
            load(case, {key: 1})
    with pytest.raises(InputError, match=r"battery.spare: capacity_kwh cannot be true"):
        load(case, {"battery[2].capacity_kwh": True})


def test_parse_value():
    texts = ["1", ".5", "True", "[1, 2]", "06:00", "a.csv", "{ a = 1 }"]
    assert list(map(parse_value, texts)) == [1, 0.5, True, [1, 2], "06:00", "a.csv", {"a": 1}]


def test_toml_from_windows(case, write):
    text = CASE.replace("tables/", "tables\\").replace("capacity_kwh", "Capacity_kWh")
    assert repr(load(write(text.replace("\n", "\r\n"), "w.toml", "utf-16"))) == repr(load(case))
    with pytest.raises(InputError, match="line 5.*0,5\nWrite numbers with a decimal point"):
        load(write(CASE.replace("= 30", "= 0,5"), "w.toml"))


def test_copy_keeps_comments_and_never_overwrites(case, tmp_path):
    copy = copy_case(case, tmp_path / "copy")
    assert 'units = "units.csv"  # MW' in copy.read_text()
    assert repr(load(copy)) == repr(load(case))
    copy.unlink()
    with pytest.raises(InputError, match="already holds units.csv"):
        copy_case(case, copy.parent)
    assert not copy.exists()


@pytest.fixture
def workbook(case, tmp_path):
    return write_workbook(read_case(case), Plant, tmp_path / "excel" / "case.xlsx")


def test_a_workbook_gives_the_same_case(case, workbook):
    np.testing.assert_equal(dict(load(workbook)), dict(load(case)))
    described = ("capacity_kwh", 2, "kWh", "Size of the store")
    assert described in openpyxl.load_workbook(workbook)["battery spare"].values
    with pytest.raises(InputError, match="already holds"):
        write_workbook(read_case(case), Plant, workbook)


def test_editing_a_workbook(workbook):
    book = openpyxl.load_workbook(workbook)
    third = book.copy_worksheet(book["battery spare"])
    third["B3"], third["B4"] = " third ", "2,5"
    third.insert_rows(1, 2)
    third["A1"] = "My new battery"
    book.save(workbook)
    assert load(workbook).battery[2] == Battery(name="third", capacity_kwh=2.5)


@pytest.mark.parametrize(
    ("sheet", "cell", "value", "message"),
    [
        ("Series", "B2", None, r"sheet Series, row 2 \(step 1\), column demand: no value"),
        ("Series", "A3", 3, "row 3: step 3 follows 1"),
        ("battery spare", "B4", "#DIV/0!", "row 4: the formula gives #DIV/0!"),
        ("units", "B3", 99, r"sheet units, row 3 \(G2\): p_min 99"),
        ("units", "D2", "=1+1", "cell D2: the formula"),
        ("battery spare", "B2", None, "no row whose key is section"),
        ("battery spare", "B4", "big", "battery.spare.capacity_kwh: must be a number"),
    ],
)
def test_workbook_faults(workbook, sheet, cell, value, message):
    book = openpyxl.load_workbook(workbook)
    book[sheet][cell] = value
    book.save(workbook)
    with pytest.raises(InputError, match=message):
        load(workbook)


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="bytes is above the limit"):
        read_frame(tmp_path / "big.csv")
    with pytest.raises(InputError, match="entries in battery is above the limit"):
        plant(tmp_path, battery=[{}] * (limits.DEVICES + 1))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 20_000)
    with pytest.raises(InputError, match="bytes unpacked is above the limit"):
        read_frame(tmp_path / "big.xlsx")


def test_an_escape_in_a_file_name_is_no_folder(write):
    case = write(r'load = "data\caf\u00e9.csv"', "escaped.toml")
    assert read_case(case).values["load"] == "data/café.csv"
