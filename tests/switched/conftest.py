import pytest

from setpoint.formulations.switched import SwitchedSystem


@pytest.fixture
def ramp():
    """Builds x' = -1 or +1 from x = 0, for which plans can be worked out by hand."""

    def build(horizon=4, switches=2, **rules):
        system = SwitchedSystem(["down", "up"], horizon, switches, **rules)
        x = system.state("x", initial=0)
        system.rate["x"] = system.control("speed", [-1, 1])
        system.running_cost["distance"] = x**2
        return system

    return build
