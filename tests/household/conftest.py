import pytest

from setpoint.data.schema import validate
from setpoint.models.household import Inputs, build


@pytest.fixture
def home():
    """Builds a household from case keys, in one-hour steps unless they say otherwise."""

    def make(*appliances, **keys):
        values = {"model": "household", "step_minutes": 60, "appliance": list(appliances), **keys}
        return build(validate(Inputs, values, "case"), "home")

    return make


@pytest.fixture
def small(home):
    """Six hours in which every source, a profile, an order and a preference all matter."""

    def make(**changes):
        keys = {
            "price": [0.1, 0.5, 0.3, 0.3, 0.9, 0.8],
            "pv": [0, 1.0, 2.5, 1.5, 0, 0],
            "battery": {
                "capacity_kwh": 4,
                "soc_min": 0.25,
                "soc_initial": 0.5,
                "charge_efficiency": 0.9,
                "wear_cost": 0.02,
            },
            "converters": {
                "pv_inverter_efficiency": 0.95,
                "battery_inverter_efficiency": 0.9,
                "charger_kw": 1,
                "charger": "fixed",
            },
        }
        return home(
            {"name": "fridge", "power_kw": 0.4, "always_on": True},
            {"name": "washer", "power_kw": [2, 0.5], "preferred": "03:00"},
            {"name": "dryer", "power_kw": 1.5, "minutes": 60, "after": "washer"},
            {"name": "oven", "power_kw": 2, "minutes": 60, "start": "05:00"},
            **keys | changes,
        )

    return make
