"""The on/off block against the rules stated in words, over every sequence of a short horizon."""

import itertools

import pyomo.environ as pyo
import pytest

from setpoint.formulations.blocks.on_off import add_on_off, on_off_values, whole_steps


def unit(n, **rules):
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, n - 1)
    m.unit = pyo.Block()
    add_on_off(m.unit, m.steps, **rules)
    return m


def accepted(m, states):
    for var, value in on_off_values(m.unit, states).items():
        var.value = value
    return all(c.slack() >= 0 for c in m.component_data_objects(pyo.Constraint))


def obeys(states, up, down, longest, starts, was_on, age):
    runs = [(k, len(list(g))) for k, g in itertools.groupby([was_on] * age + list(states))]
    return (
        all(length >= (up if on else down) for on, length in runs[:-1])
        and all(length <= (longest or 99) for on, length in runs if on)
        and sum(on for on, _ in runs[1:]) <= (99 if starts is None else starts)
    )


@pytest.mark.parametrize("was_on", [0, 1])
@pytest.mark.parametrize(
    "up, down, longest, starts, age",
    [(1, 1, None, None, 1), (3, 2, None, None, 1), (2, 4, None, 1, 2), (2, 2, 3, 2, 2)],
)
def test_exactly_the_lawful_sequences_are_accepted(up, down, longest, starts, age, was_on):
    m = unit(
        7,
        min_up_steps=up,
        min_down_steps=down,
        max_up_steps=longest,
        max_starts=starts,
        initially_on=was_on,
        steps_in_state=age,
    )
    for states in itertools.product([0, 1], repeat=7):
        assert accepted(m, states) == obeys(states, up, down, longest, starts, was_on, age), states


@pytest.mark.parametrize("profitable, steps_on", [(0, 4), (4, 4), (9, 1)])
def test_minimum_up_time_at_the_edges(profitable, steps_on):
    m = unit(10, min_up_steps=4)
    m.cost = pyo.Objective(expr=sum(m.unit.on.values()) - 100 * m.unit.on[profitable])
    pyo.SolverFactory("highs").solve(m)
    assert m.cost() == pytest.approx(steps_on - 100)


def test_an_exact_multiple_of_the_step_is_not_rounded_up():
    assert [whole_steps(minutes, 15) for minutes in (0, 45, 46)] == [0, 3, 4]
    assert whole_steps(0.1 + 0.2, 0.1) == 3
