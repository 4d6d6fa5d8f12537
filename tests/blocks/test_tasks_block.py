"""Timed tasks: profiles, windows and order."""

import itertools

import pyomo.environ as pyo
import pytest

from setpoint.data.errors import InputError
from setpoint.formulations.blocks.tasks import (
    add_precedence,
    add_task,
    allowed_starts,
    step_profile,
)

DAY = range(0, 24 * 60, 60)


def test_a_duration_off_the_grid_keeps_its_energy():
    assert step_profile(3, 50, 15) == [3, 3, 3, 1]
    assert step_profile(3, 45, 15) == [3, 3, 3]


def test_phases_are_averaged_over_steps():
    assert step_profile([4, 1], [10, 20], 15) == [3, 1]
    assert step_profile([4, 2], 30, 10) == [4, 3, 2]
    assert step_profile([4, 2], None, 10) == [4, 2]


def test_an_overnight_window_takes_both_ends_of_the_day():
    assert allowed_starts("job", DAY, 2, 22 * 60, 6 * 60) == [0, 1, 2, 3, 4, 5, 6, 22]


def test_an_overnight_window_is_one_stretch_from_noon_to_noon():
    assert allowed_starts("job", range(720, 2160, 60), 2, 22 * 60, 6 * 60) == list(range(10, 19))


def test_a_window_outside_the_horizon_is_reported():
    with pytest.raises(InputError, match="kiln: no step begins .* 22:00 to 06:00"):
        allowed_starts("kiln", range(480, 720, 60), 2, 22 * 60, 6 * 60)
    with pytest.raises(InputError, match="takes 3 steps, but only 2 remain"):
        allowed_starts("kiln", DAY, 3, 22 * 60, None)


@pytest.mark.parametrize("gap", [0, 2])
def test_precedence_accepts_exactly_the_ordered_starts(gap):
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, 9)
    m.wash, m.dry = pyo.Block(), pyo.Block()
    add_task(m.wash, m.steps, profile_kw=[2, 1], starts=[1, 2, 5])
    add_task(m.dry, m.steps, profile_kw=[3], starts=range(10))
    add_precedence(m.dry, m.wash, gap_steps=gap)
    for wash, dry in itertools.product(m.wash.starts, m.dry.starts):
        m.wash.start.set_values({s: int(s == wash) for s in m.wash.starts})
        m.dry.start.set_values({s: int(s == dry) for s in m.dry.starts})
        accepted = all(c.slack() >= 0 for c in m.component_data_objects(pyo.Constraint))
        assert accepted == (dry >= wash + 2 + gap)
        assert [m.wash.power[t]() for t in m.steps] == [0] * wash + [2, 1] + [0] * (8 - wash)
