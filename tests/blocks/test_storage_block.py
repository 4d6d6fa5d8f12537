"""The storage block under prices that tempt a solver to cheat."""

import pyomo.environ as pyo
import pytest

from setpoint.formulations.blocks.storage import add_storage


def trader(prices, **store):
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, len(prices) - 1)
    m.store = b = pyo.Block()
    add_storage(b, m.steps, **{"step_hours": 1, "capacity_kwh": 10} | store)
    m.cost = pyo.Objective(
        expr=sum(p * b.step_hours * (b.charge[t] - b.discharge[t]) for t, p in enumerate(prices))
    )
    return m


def cost(m):
    pyo.SolverFactory("highs").solve(m)
    return m.cost()


def test_a_full_store_does_not_burn_energy_at_a_negative_price():
    m = trader(
        [-0.1], soc_initial=1, charge_limit_kw=5, charge_efficiency=0.9, discharge_efficiency=0.9
    )
    assert cost(m) == pytest.approx(0)


def test_losses_are_paid_each_way():
    m = trader([1, 3], soc_initial=0, charge_efficiency=0.8, discharge_efficiency=0.5)
    assert cost(m) == pytest.approx(12.5 - 3 * 5)


@pytest.mark.parametrize("per_hour", [1, 2, 4])
def test_self_discharge_is_per_hour_whatever_the_step(per_hour):
    m = trader(
        [0] * 2 * per_hour,
        step_hours=1 / per_hour,
        soc_initial=1,
        charge_limit_kw=0,
        discharge_limit_kw=0,
        self_discharge_per_hour=0.1,
    )
    m.cost.expr = m.store.stored[2 * per_hour - 1]
    assert cost(m) == pytest.approx(8.1)


@pytest.mark.parametrize("leak", [0, 0.01])
def test_below_the_band_the_true_charge_is_kept_and_not_sold(leak):
    m = trader([5, 5], soc_initial=0.14, soc_min=0.15, self_discharge_per_hour=leak)
    assert cost(m) == pytest.approx(0)
    assert m.store.stored[1].value == pytest.approx(1.4 * (1 - leak) ** 2)


def test_back_in_the_band_the_floor_holds():
    m = trader([1, 5], soc_initial=0.14, soc_min=0.15)
    assert cost(m) == pytest.approx(8.6 - 5 * 8.5)


def test_above_the_band_the_store_is_not_refilled():
    m = trader([-1, 1, -1], soc_initial=0.9, soc_max=0.8)
    assert cost(m) == pytest.approx(-9 - 8)


def test_a_store_that_starts_in_the_band_makes_up_its_leakage():
    m = trader([1], soc_initial=0.5, soc_min=0.5, self_discharge_per_hour=0.1)
    assert cost(m) == pytest.approx(0.5)


def test_edits_reach_constraints_and_bounds():
    m = trader([1], soc_initial=1)
    m.store.capacity_kwh, m.store.soc_min = 100, 0.25
    assert cost(m) == pytest.approx(-75)
    m.store.soc_final = 0.5
    assert cost(m) == pytest.approx(-50)
