import pytest

import setpoint
from setpoint.data.schema import validate
from setpoint.models import district as model


@pytest.fixture
def district():
    """Builds a district from keys. A device is one table, named after its kind, or a list."""

    def build(grid, step_minutes=60, **keys):
        for key, value in keys.items():
            if isinstance(value, dict) and key != "weather":
                keys[key] = [{"name": key} | value]
        values = {"model": "district", "step_minutes": step_minutes, "grid": grid, **keys}
        return model.build(validate(model.Inputs, values, "case.toml"), "case")

    return build


@pytest.fixture
def best(district):
    """The proven optimum of a district."""

    def solve(*args, **keys):
        result = setpoint.solve(district(*args, **keys), gap=1e-6)
        assert result.status == "optimal", result.message
        return result

    return solve
