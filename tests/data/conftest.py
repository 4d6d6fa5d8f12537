import warnings
from typing import Annotated

import pytest
from pydantic import Field

from setpoint.data.errors import InputWarning
from setpoint.data.schema import Section, validate
from setpoint.data.timed import (
    Irradiance,
    NonNegative,
    PowerKw,
    PricePerKwh,
    Temperature,
    TimedCase,
)


class Grid(Section):
    buy: PricePerKwh = Field(0, validate_default=True)


class Site(TimedCase):
    load: Annotated[PowerKw, NonNegative] = Field(0, validate_default=True)
    grid: Grid | None = None
    irradiance: Irradiance | None = None
    air: Temperature | None = None


@pytest.fixture
def write(tmp_path):
    """Save text or lines as a file. All data in these tests is synthetic."""

    def save(content, name="series.csv", encoding="utf-8"):
        text = content if isinstance(content, str) else "\n".join(content) + "\n"
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.fixture
def site(tmp_path):
    return lambda **keys: validate(Site, {"model": "site", **keys}, "case.toml", tmp_path)


@pytest.fixture
def quiet():
    """Fail on any InputWarning that the test does not expect."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        yield
