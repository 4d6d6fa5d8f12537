"""SLP on set points: the sigmoid, the two phases, and districts."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations import InputError
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.solvers.gradient.slp.sigmoid import SigmoidSlopes


def test_a_switch_keeps_its_value_and_takes_the_sigmoids_slope():
    x = ca.SX.sym("x", 2)
    on = x[0] >= 0.4
    slopes = SigmoidSlopes(x, ca.vertcat(on * x[1] ** 2, ca.sin(x[1]) + (x[1] < on), 7))
    sigmoid = 1 / (1 + np.exp(-20 * 0.05))
    slope = 20 * sigmoid * (1 - sigmoid)
    expected = [[slope * 1, 2], [0, np.cos(1) - 5], [0, 0]]  # x[1] < on sits at its step
    assert slopes(np.array([0.45, 1]), np.arange(3), 20) == pytest.approx(np.array(expected))
    assert slopes(np.array([0.35, 3]), np.array([0]), 20)[0] == pytest.approx([9 * slope, 0])


class Plant(PyomoProblem):
    """A generator of 4 to 10 kW at 0.1 a kWh, a battery, and a grid at 0.3, for a load of 12 kW."""

    def __init__(self):
        m = pyo.ConcreteModel()
        m.on = pyo.Var(within=pyo.Binary, initialize=0)
        m.power = pyo.Var(bounds=(0, 10), initialize=0)
        m.charge = pyo.Var(bounds=(-1, 1), initialize=0)
        m.least = pyo.Constraint(expr=m.power >= 4 * m.on)
        m.most = pyo.Constraint(expr=m.power <= 10 * m.on)
        m.cost = pyo.Objective(expr=0.1 * m.power + 0.3 * (12 + m.charge - m.power))
        super().__init__(m)

    def encode(self, encoding):
        m = self.model
        alpha = encoding.gene(0, 1, start=m.power / 10)
        encoding.set(m.on, alpha >= 0.4)
        encoding.set(m.power, 10 * alpha * (alpha >= 0.4))
        encoding.set(m.charge, encoding.gene(-1, 1, start=m.charge, group="storage"))


def test_only_the_sigmoid_sees_that_a_generator_should_start():
    options = {"start": {"power": 3.5}, "preset": "paper"}
    assert setpoint.solve(Plant(), "slp", **options).objective == pytest.approx(1.3)
    assert setpoint.solve(Plant(), "slp", **options, steepness=0).objective == pytest.approx(3.3)


def test_crosses_the_plateau_below_the_technical_minimum():
    start = {"power": 1, "charge": -1}
    assert setpoint.solve(Plant(), "slp", start=start).objective == pytest.approx(1.3)
    assert setpoint.solve(Plant(), "slp", start=start, preset="paper").objective == pytest.approx(
        3.3
    )


def test_storage_rests_in_the_first_phase():
    plant = Plant()
    plant.model.power.value, plant.model.on.value = 5, 1
    result = setpoint.solve(plant, "slp")
    ends = {row["phase"]: row["iterate"] for row in result.history if "phase" in row}
    assert ends == pytest.approx({"storage at rest": 1.6, "set points": 1.3})
    single = setpoint.solve(plant, "slp", two_phase=False)
    assert {row.get("phase") for row in single.history} == {None, "set points"}


@pytest.mark.parametrize("variant", ["penalty", "feasible"])
@pytest.mark.parametrize("polish", [0, 30])
def test_a_constraint_added_by_the_modeler_is_met(variant, polish):
    plant = Plant()
    plant.model.cap = pyo.Constraint(expr=plant.model.power**2 <= 49)
    result = setpoint.solve(
        plant, "slp", start={"power": 5, "on": 1}, variant=variant, polish=polish
    )
    assert result.objective == pytest.approx(1.9)
    if polish:
        assert result.multipliers["cap"] == pytest.approx(-0.2 / 14, rel=1e-3)


def test_integers_without_set_points_are_refused():
    with pytest.raises(InputError, match="integer variables.*Solvers that can:.*highs"):
        setpoint.solve(Plant().model, "slp")


def test_a_continuous_model_can_be_run_on_its_encoding():
    result = setpoint.solve("eld3", "slp", formulation="setpoints")
    assert result.history[1]["phase"] == "set points"
    assert 8234.07 <= result.objective < 8700


def test_random_starts_follow_the_seed():
    problem = setpoint.load("rastrigin", dimension=4)
    first, again, other = (
        setpoint.solve(problem, "slp", random_start=True, seed=seed) for seed in (1, 1, 2)
    )
    assert first.objective == again.objective != other.objective
    assert first.schedule["value"].to_numpy() == pytest.approx(
        first.schedule["value"].round(), abs=0.03
    )


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("district-hot4", {}),
        ("district-pisa", {"variant": "feasible"}),
        ("district-pisa", {"preset": "paper"}),
        ("district-electric", {}),
    ],
)
@pytest.mark.slow
def test_saves_on_a_district(case, options):
    result = setpoint.solve(case, "slp", **options)
    assert (result.status, result.bound) == ("feasible", None)
    assert result.max_violation <= 1e-6
    assert result.objective < 0.99 * result.report["baseline_cost"]
