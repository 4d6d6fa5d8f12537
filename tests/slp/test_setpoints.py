"""SLP on set points: the sigmoid, the two phases, and districts."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations import InputError
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.solvers import get_solver
from setpoint.solvers.execute import execute
from setpoint.solvers.gradient.slp.forms import SetPoints
from setpoint.solvers.gradient.slp.options import SlpOptions
from setpoint.solvers.gradient.slp.sigmoid import OnOffSlopes, SigmoidSlopes
from setpoint.solvers.run import Run


def test_a_switch_keeps_its_value_and_takes_the_sigmoids_slope():
    x = ca.SX.sym("x", 2)
    on = x[0] >= 0.4
    slopes = SigmoidSlopes(x, ca.vertcat(on * x[1] ** 2, ca.sin(x[1]) + (x[1] < on), 7))
    sigmoid = 1 / (1 + np.exp(-20 * 0.05))
    slope = 20 * sigmoid * (1 - sigmoid)
    expected = [[slope * 1, 2], [0, np.cos(1) - 5], [0, 0]]  # x[1] < on sits at its step
    assert slopes(np.array([0.45, 1]), np.arange(3), 20) == pytest.approx(np.array(expected))
    assert slopes(np.array([0.35, 3]), np.array([0]), 20)[0] == pytest.approx([9 * slope, 0])


def test_the_thesis_smooths_only_a_set_point_against_a_number():
    x = ca.SX.sym("x", 2)
    on, rounded, repaired = x[0] >= 0.4, 8 * x[1] >= 7.9, x[0] >= x[1] / 2
    outputs = on * x[1] ** 2, rounded * x[0], repaired * x[0], ca.if_else(on, x[1], 3 * x[1])
    slopes = OnOffSlopes(x, ca.vertcat(*outputs))
    sigmoid = 1 / (1 + np.exp(20 * 0.05))
    expected = [[20 * sigmoid * (1 - sigmoid), 2 * sigmoid], [1, 0], [0, 0], [0, 3]]
    assert slopes(np.array([0.35, 1]), np.arange(4), 20) == pytest.approx(np.array(expected))


def test_a_slope_does_not_double_in_each_step_after_a_machines_last_start():
    site = {"model": "district", "hours": 24, "step_minutes": 60, "grid": {"buy": 0.2}}
    generator = {"rated_kw": 10, "min_kw": 4, "fuel_price": 0.1, "efficiency": 0.25}
    site["generator"] = [{"name": "diesel", "max_starts": 1, **generator}]
    site["load"] = [{"name": "office", "power_kw": 10}]
    form = SetPoints(setpoint.load(site).freeze().fitness(), SlpOptions())
    setpoints = np.array([0.45, *[0.0] * 22, 1.0])  # it starts, and idles until it is wanted again
    steepest = np.abs(form.slopes(setpoints, 0.1).gradient).max()
    assert steepest < 5 * (24 * 10 * 0.4)  # the sigmoid's steepest, times all that can be at stake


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


DISTRICTS = ["electric", *(f"hot{k}" for k in range(1, 9)), *(f"cold{k}" for k in range(1, 5))]


@pytest.mark.slow
@pytest.mark.parametrize("district", [*DISTRICTS, "pisa"])
def test_the_thesis_method_descends_from_a_random_start(district):
    snapshot, slp = setpoint.load(f"district-{district}").freeze(), get_solver("slp")
    start, *ends = (
        execute(slp, SlpOptions(preset="paper", random_start=True, **options), Run(snapshot))
        for options in ({"iterations": 0}, {"variant": "feasible"}, {"variant": "penalty"})
    )
    for end in ends:
        assert end.max_violation <= 1e-6
        assert end.objective < 0.98 * start.objective
        assert sum(row.get("accepted", False) for row in end.history) >= 5
